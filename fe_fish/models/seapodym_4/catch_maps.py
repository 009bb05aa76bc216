"""The observed and the predicted catch of each fleet, as SEAPODYM's own files have them.

For a fleet with effort those are by squares, each in the cell of its centre, and the prediction is not the fish that
die. Fine records are first pooled, into squares that lie half their side to the north-west of them on average.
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
    """Whether its catch is in tonnes, and not in fish."""
    return catch_unit((fleet.catch and fleet.catch.unit) or "t").measure == KG


def _squares(records: Records, name: str) -> pd.DataFrame | None:
    """A fleet's `effort` and observed `catch` by month and square; None unless it has records in SEAPODYM's layout."""
    settings = records.settings
    fleet = settings.fleets[name]
    source = fleet.catch if fleet.effort is None else fleet.effort
    if not isinstance(source, FisheryTable):
        return None
    with blame(f"fleets.{name}"):
        usable = records.usable(source.model_copy(update={"unit": "fish"}), "catch", name)  # so as it is written
    if usable is None:
        return None
    rows = usable.rows.rename(columns={"value": "catch"})
    is_fine = sides(rows) < settings.pooled_squares
    if settings.on_cell_centres and not fleet.removes and is_fine.any():
        rows.loc[is_fine, EDGES] = _pooled(records, rows[is_fine])
    squares = rows.groupby(["first", *EDGES], as_index=False)[["effort", "catch"]].sum()
    return squares[records.grid.at_sea(*records.grid.cell_of(*centres(squares)))]


def _pooled(records: Records, rows: pd.DataFrame) -> Array:
    """The edges of the square into which each record is pooled."""
    grid = records.grid
    side = records.settings.pooled_squares
    lon, lat = centres(rows)
    if any(fleet.removes for fleet in records.settings.fleets.values()):  # then a cell's records go with its last
        points = pd.DataFrame({"lon": lon, "lat": lat})
        lon, lat = points.groupby([rows["first"].to_numpy(), *grid.cell_of(lon, lat)]).transform("last").to_numpy().T
    first_lon = grid.lon[0] + grid.side / 2 + 0.5 + side / 2
    first_lat = grid.lat[-1] - grid.side / 2 + 0.5 - side / 2
    lon = first_lon + side * np.trunc((grid.in_range(lon) - first_lon) / side)
    lat = first_lat - side * np.trunc((first_lat - lat) / side)
    return np.column_stack([lon - side / 2, lon + side / 2, lat - side / 2, lat + side / 2])


class CatchMaps:
    """Maps of the cells of a fishery's grid, in tonnes or in fish."""

    def __init__(self, fishery: Fishery) -> None:
        assert isinstance(fishery.dynamics, SeapodymDynamics)
        self._fishery = fishery
        self._dynamics = fishery.dynamics
        self._grid = self._dynamics.grid
        self._fleets = self._dynamics.settings.fleets
        records = Records(self._dynamics.settings)
        self._squares = on_root(fishery.layout.comm, lambda: {name: _squares(records, name) for name in self._fleets})

    def of(self, record: Record, start: Array) -> tuple[Array, Array, Array]:
        """The catch (fleet, cell) that is observed, that SEAPODYM would predict, and that the result has.

        `start` is the density (own class, cell) at the month's start.
        """
        observed, predicted, taken = np.zeros((3, len(self._fleets), self._grid.layers.size))
        for number, (name, fleet) in enumerate(self._fleets.items()):
            squares = self._squares[name]
            taken[number] = self._taken(record, name)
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
            crowding = squares["effort"].to_numpy() / overlaps.sum(axis=1)  # on each square degree
            np.add.at(predicted[number], cells, self._reckoned(record, name, crowding, overlaps @ self._fish(start).T))
        return observed, predicted, taken

    def _taken(self, record: Record, name: str) -> Array:
        """The fleet's catch as the result has it."""
        harvester = self._fishery.fleets.harvester
        unit, scale = (KG, 1e-3) if _counts_tonnes(self._fleets[name]) else ("fish", 1.0)
        parts = efforts_and_exposures(record, name)
        in_cells = sum(effort * harvester.yields(record.values, name, exposure, unit) for effort, exposure in parts)
        return scale * (self._dynamics.grid_cells @ in_cells)

    def _fish(self, density: Array) -> Array:
        """Those on a square degree of each cell."""
        grid = self._grid
        row_lat = grid.lat[1:] - (0 if self._dynamics.settings.on_cell_centres else grid.side / 2)
        return density * np.repeat(FLAT_DEGREE**2 * np.cos(np.radians(row_lat)), grid.layers.shape[1])

    def _reckoned(self, record: Record, name: str, crowding: Array, fish: Array) -> Array:
        """The catch in some squares, from their effort on a square degree, and their fish (square, own class)."""
        laws = self._fishery.fleets.gears
        gears = laws.at(record.values)
        share = STEP * crowding[:, None] * gears.catchability[laws.fleets[name]].mean(axis=1)
        each = gears.weight.mean(axis=1) / 1e3 if _counts_tonnes(self._fleets[name]) else 1.0
        return self._fishery.layout.sum_slabs((share * share_below_one(share) * fish * each).sum(axis=1))
