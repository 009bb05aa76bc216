"""The observed and the predicted catch of each fleet, as SEAPODYM's own files have them.

For a fleet with effort, both are by the squares of its records, and each square counts in the cell of its centre. The
predicted catch then differs from the fish that die. Fine records are first pooled into larger squares, which on average
lie half their side to the north-west of the records.
"""

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG, catch_unit
from fe_fish.case.tables import FisheryTable
from fe_fish.errors import blame
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.models.seapodym_4.constants import FLAT_DEGREE, STEP, share_below_one
from fe_fish.models.seapodym_4.dynamics import SeapodymDynamics
from fe_fish.models.seapodym_4.records import Records, centres, sides
from fe_fish.models.seapodym_4.settings import SeapodymFleet
from fe_fish.parallel import on_root
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import efforts_and_exposures


def _counts_tonnes(fleet: SeapodymFleet) -> bool:
    """Whether a fleet's catch is reported by weight, and not as a number of fish."""
    return catch_unit((fleet.catch and fleet.catch.unit) or "t").measure == KG


def _squares(records: Records, name: str) -> pd.DataFrame | None:
    """Return the `effort` and observed `catch` of the named fleet, with a row for each month and square at sea.

    A square is the box of a record, in the columns EDGES, and `first` is the month's index. Catches are in the file's
    unit. With reading = "published", the records of a fleet that effort drives are pooled into squares of side
    `pooled_squares` if they are finer. The result is None unless the fleet has records in SEAPODYM's layout.
    """
    settings = records.settings
    fleet = settings.fleets[name]
    source = fleet.catch if fleet.effort is None else fleet.effort
    if not isinstance(source, FisheryTable):
        return None
    with blame(f"fleets.{name}"):
        # With the unit "fish", the amounts are left as they are written.
        usable = records.usable(source.model_copy(update={"unit": "fish"}), "catch", name)
    if usable is None:
        return None
    rows = usable.rows.rename(columns={"value": "catch"})
    is_fine = sides(rows) < settings.pooled_squares
    if settings.on_cell_centres and not fleet.removes and is_fine.any():
        rows.loc[is_fine, EDGES] = _pooled(records, rows[is_fine])
    squares = rows.groupby(["first", *EDGES], as_index=False)[["effort", "catch"]].sum()
    return squares[records.grid.at_sea(*records.grid.cell_of(*centres(squares)))]


def _pooled(records: Records, rows: pd.DataFrame) -> Array:
    """Return the edges (row, 4) of the square into which SEAPODYM pools each row: west, east, south and north."""
    grid = records.grid
    side = records.settings.pooled_squares
    lon, lat = centres(rows)
    if any(fleet.removes for fleet in records.settings.fleets.values()):  # a cell's records then go with its last
        points = pd.DataFrame({"lon": lon, "lat": lat})
        lon, lat = points.groupby([rows["first"].to_numpy(), *grid.cell_of(lon, lat)]).transform("last").to_numpy().T
    first_lon = grid.lon[0] + grid.side / 2 + 0.5 + side / 2
    first_lat = grid.lat[-1] - grid.side / 2 + 0.5 - side / 2
    lon = first_lon + side * np.trunc((grid.in_range(lon) - first_lon) / side)
    lat = first_lat - side * np.trunc((first_lat - lat) / side)
    return np.column_stack([lon - side / 2, lon + side / 2, lat - side / 2, lat + side / 2])


class CatchMaps:
    """Computes each fleet's catch in the cells of SEAPODYM's grid, in tonnes or in fish as that fleet reports it."""

    def __init__(self, fishery: Fishery) -> None:
        """Read each fleet's records of effort and catch on rank 0, and share them. All ranks must call this."""
        assert isinstance(fishery.dynamics, SeapodymDynamics)
        self._fishery = fishery
        self._dynamics = fishery.dynamics
        self._grid = self._dynamics.grid
        self._fleets = self._dynamics.settings.fleets
        records = Records(self._dynamics.settings)
        self._squares = on_root(fishery.layout.comm, lambda: {name: _squares(records, name) for name in self._fleets})

    def of(self, record: Record, start: Array) -> tuple[Array, Array, Array]:
        """Return a period's catch (fleet, cell) three times: as observed, as SEAPODYM predicts it, and as simulated.

        `start` is the density (this rank's class, cell) at the period's start. For a fleet without records in
        SEAPODYM's layout, the observed catch is zero. For such a fleet, and for one that its catch drives, the
        predicted catch is the simulated one. All ranks must call this.
        """
        observed, predicted, taken = np.zeros((3, len(self._fleets), self._grid.layers.size))
        for number, (name, fleet) in enumerate(self._fleets.items()):
            squares = self._squares[name]
            taken[number] = self._simulated(record, name)
            if squares is None or fleet.removes:
                predicted[number] = taken[number]
            if squares is None:
                continue
            squares = squares[squares["first"] == record.period.index]
            overlaps = self._grid.overlaps(squares[EDGES].to_numpy(float))
            cells = np.ravel_multi_index(self._grid.cell_of(*centres(squares)), self._grid.layers.shape)
            if fleet.removes:
                is_large = sides(squares) > self._grid.side
                observed[number] = overlaps.T @ (is_large * squares["catch"].to_numpy() / overlaps.sum(axis=1))
                np.add.at(observed[number], cells, ~is_large * squares["catch"].to_numpy())
                continue
            np.add.at(observed[number], cells, squares["catch"].to_numpy())
            intensity = squares["effort"].to_numpy() / overlaps.sum(axis=1)  # effort per square degree
            np.add.at(
                predicted[number],
                cells,
                self._predicted_in_squares(record, name, intensity, overlaps @ self._fish_per_square_degree(start).T),
            )
        return observed, predicted, taken

    def _simulated(self, record: Record, name: str) -> Array:
        """Return the simulated catch of the fleet of this name in each cell of the grid, in tonnes or in fish.

        It is the catch of the `record`'s period. All ranks must call this.
        """
        harvester = self._fishery.fleets.harvester
        unit, scale = (KG, 1e-3) if _counts_tonnes(self._fleets[name]) else ("fish", 1.0)
        parts = efforts_and_exposures(record, name)
        in_cells = sum(effort * harvester.yields(record.values, name, exposure, unit) for effort, exposure in parts)
        return scale * (self._dynamics.grid_cells @ in_cells)

    def _fish_per_square_degree(self, density: Array) -> Array:
        """Return the fish (class, cell) on one square degree of each cell, from a `density` (class, cell) per m^2."""
        grid = self._grid
        row_lat = grid.lat[1:] - (0 if self._dynamics.settings.on_cell_centres else grid.side / 2)
        return density * np.repeat(FLAT_DEGREE**2 * np.cos(np.radians(row_lat)), grid.layers.shape[1])

    def _predicted_in_squares(self, record: Record, name: str, intensity: Array, fish: Array) -> Array:
        """Return the catch that SEAPODYM predicts for the named fleet in each of some squares, in tonnes or in fish.

        A square is the box of a record of effort. `intensity` is each square's effort per square degree, and `fish`
        (square, this rank's class) is the number in it. The fraction caught of each class is 30 days of its fishing
        mortality, with the `record`'s catchability, smoothly capped at 1. All ranks must call this.
        """
        laws = self._fishery.fleets.gears
        gears = laws.at(record.values)
        share = STEP * intensity[:, None] * gears.catchability[laws.fleets[name]].mean(axis=1)
        per_fish = gears.weight.mean(axis=1) / 1e3 if _counts_tonnes(self._fleets[name]) else 1.0
        return self._fishery.layout.sum_slabs((share * share_below_one(share) * fish * per_fish).sum(axis=1))
