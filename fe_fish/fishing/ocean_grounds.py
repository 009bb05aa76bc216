"""Fishing grounds on a map: the raster that follows every table's cells, and each fleet's effort on it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_MAP_CELLS
from fe_fish.case.months import Month
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.tables import AMOUNT, Box, EffortTable
from fe_fish.case.zones import ELSEWHERE
from fe_fish.errors import InputError, blame
from fe_fish.fem.layout import OceanLayout
from fe_fish.fishing.coastal_rows import Coast, are_outside
from fe_fish.fishing.effort import MonthlyTable, TableEffort
from fe_fish.fishing.gridding import put_on_grid
from fe_fish.fishing.grounds import Grounds
from fe_fish.fishing.raster import Raster, even_edges
from fe_fish.fishing.reader import reader_of
from fe_fish.fishing.regions import Regions, cell_edges
from fe_fish.fishing.zone_shares import read_zones
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.grids.files import keeping_files_open
from fe_fish.io.grids.forcing import Field, open_field
from fe_fish.io.grids.monthly import MonthlyFields
from fe_fish.io.memory import available_memory
from fe_fish.io.tables.tally import RowCounts, Tally
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import on_root

_OBSERVED = " (observed)"  # after the entry of a table that is fitted, which may also drive its fleet


@dataclass(frozen=True)
class Places:
    """Where catches will be asked for, besides the places that the case's own fleets and output have."""

    observed: Mapping[str, Tally] = field(default_factory=dict)  # by the entry of the case; the rows may be gridded
    closed: Mapping[str, Box | Path] = field(default_factory=dict)  # by the entry of a scenario
    edges: Sequence[tuple[Array, Array]] = ()  # longitudes and latitudes of other cells


class OceanGrounds(Grounds):
    """The cells of a raster on an ocean, and each fleet's effort in them. `lon` and `lat` are the result's edges."""

    @keeping_files_open()
    def __init__(
        self,
        settings: OceanSettings,
        ocean: Ocean,
        layout: OceanLayout,
        months: Sequence[Month],
        places: Places,
        landings: Mapping[str, MonthlyTable],
        revisits: bool,
    ) -> None:
        """Build the raster that follows all tables, regions and `places`, and open each fleet's effort for `months`.

        `landings` has the table of each fleet that is driven by its catch. Its rows and those of `places.observed` may
        be moved, in place, onto a grid or out to sea. With `revisits`, each month will be needed many times. All ranks
        must call this.
        """
        self._settings = settings
        self.ocean = ocean
        comm = layout.comm
        self.lon, self.lat = on_root(comm, self._output_grid)
        self.regions = on_root(comm, lambda: Regions(settings.regions, places.closed, ocean.bounds))
        tables = on_root(comm, lambda: self._read_tables(months))
        tallies = {table.entry: table.tally for table in (*tables.values(), *landings.values())}
        tallies |= {entry + _OBSERVED: tally for entry, tally in places.observed.items()}
        put_on_grid(tallies, ocean.bounds, settings.output.grid)
        rates = {table.entry for table in tables.values() if table.is_intensity}  # which mean nothing on land
        self._move_to_sea({name: t for name, t in tallies.items() if name.startswith("fleets.") and name not in rates})

        efforts: dict[str, Field | TableEffort] = {}  # on rank 0
        grids = [(self.lon, self.lat), self.regions.edges(), *places.edges]
        grids += [cell_edges(tally.rows, ocean.bounds) for tally in tallies.values()]
        grids += on_root(comm, lambda: self._open(tables, efforts))
        zones = on_root(comm, self._read_zones)
        self.raster = Raster(layout, ocean, grids, zones)
        self.areas = self.raster.areas
        self.integrals = self.raster.integrals
        self.to_nodes = self.raster.to_nodes
        self._zone_shares = self._shares_of_zones(list(zones))
        self.zone_names = list(self._zone_shares)
        self._zone_areas = list(zones.values()) or [self.regions.areas[name] for name in self.regions.names]
        self.row_counts = on_root(comm, lambda: self._put_on_raster(efforts))
        self._efforts = MonthlyFields(comm, efforts, months, lambda rows: rows[0], revisits, settings.time.calendar)

    def _read_zones(self) -> dict[str, Any]:
        """Return the polygons of any file of zones, by name. Raises InputError if one has the name of a region."""
        if (source := self._settings.zones) is None:
            return {}
        with blame("zones"):
            zones = read_zones(source, self.ocean.bounds)
            if both := zones.keys() & self._settings.regions.keys():
                raise InputError(f"a zone and a region are both called '{min(both)}'; rename the region")
        return zones

    def _shares_of_zones(self, of_file: list[str]) -> dict[str, sparse.csr_array]:
        """Return the matrix (1, cell) of the cells' shares in each zone that has sea, by its name.

        The zones are those `of_file`, or else the regions, and then ELSEWHERE. A region that is the whole sea makes
        none.
        """
        raster, regions = self.raster, {name: self.regions.areas[name] for name in self.regions.names}
        shares = {}
        if of_file:
            for number, name in enumerate([*of_file, ELSEWHERE]):
                shares[name] = sparse.csr_array(1.0 * (raster.zone_of_cell == number)[None])
        elif regions:
            shares = {name: raster.shares(area) for name, area in regions.items()}
            rest = 1 - raster.shares(shapely.union_all(list(regions.values()))).toarray()
            shares[ELSEWHERE] = sparse.csr_array(np.where(rest > 1e-9, rest, 0.0))
        shares = {name: each for name, each in shares.items() if each.count_nonzero()}
        return shares if len(shares) > 1 or of_file else {}

    def zone_borders(self) -> Array:
        """Return the points (point, 2) along the zones' borders in degrees, with a row of NaN between lines."""
        borders = shapely.intersection(shapely.boundary(self._zone_areas), shapely.box(*self.ocean.bounds))
        lines = shapely.get_parts(shapely.simplify(borders, 0.05))
        gap = np.full((1, 2), np.nan)
        return np.vstack([gap, *(part for line in lines for part in (shapely.get_coordinates(line), gap))])

    def named(self, names: Sequence[str]) -> sparse.csr_array:
        """Return the matrix (name, cell) with the share of each cell in some regions, zones or closed areas.

        Raises InputError for ELSEWHERE if the zones cover the sea.
        """
        if ELSEWHERE in names and ELSEWHERE not in self._zone_shares:
            raise InputError(f"there is no '{ELSEWHERE}', since the zones cover the sea")
        rows = [
            self._zone_shares[name] if name in self._zone_shares else self.raster.shares(self.regions.areas[name])
            for name in names
        ]
        return sparse.vstack([sparse.csr_array((0, len(self.areas))), *rows], format="csr")

    def _move_to_sea(self, tallies: Mapping[str, Tally]) -> None:
        """Move the rows of some fleets' tables that lie just inland, unless the model has rules of its own for them.

        `tallies` has the tables by their entries in the case, and they are changed in place.
        """
        domain = self._settings.domain
        if reader_of(self._settings).moves_rows_to_sea and any(t.rows["west"].notna().any() for t in tallies.values()):
            coast = Coast(self.ocean.surface, self.ocean.bounds, domain.coast_detail or domain.resolution)
            for entry, tally in tallies.items():
                coast.move_to_sea(entry.removesuffix(_OBSERVED), tally)

    def drop_rows_without_sea(self, tally: Tally, zones: sparse.csr_array) -> None:
        """Drop from a `tally` the rows that are "outside_the_domain", and then those that are "on_land".

        A row is on land if its column `zone` names one of the `zones` (zone, cell) that has no sea.
        """
        tally.drop("outside_the_domain", are_outside(tally.rows, self.ocean.bounds))
        tally.drop("on_land", (zones @ self.areas)[tally.rows["zone"]] == 0)

    def _output_grid(self) -> tuple[Array, Array]:
        """Return the longitudes and the latitudes of the edges of the result's cells.

        An InputError is raised if there are too many cells, or if a month's output would not fit in memory.
        """
        west, south, east, north = self.ocean.bounds
        smallest, largest = self._settings.size_range()
        output = self._settings.output
        cells = (east - west) * (north - south) / output.grid**2
        if cells > MOST_MAP_CELLS:
            raise InputError(f"output.grid: a map can have {MOST_MAP_CELLS:,} cells at most; widen them")
        values = cells * ((largest - smallest) / output.size_bins + 1) * max(1, len(self._settings.fleets))
        if 40 * values > available_memory():
            raise InputError("output.grid and output.size_bins: a month's output would not fit in memory; widen either")
        return even_edges(west, east, output.grid), even_edges(south, north, output.grid)

    def _read_tables(self, months: Sequence[Month]) -> dict[str, TableEffort]:
        """Return the table of each fleet whose effort or grounds are given as a table, by the fleet's name."""
        return {
            name: TableEffort(self._settings, name, fleet.effort_key, months)
            for name, fleet in self._settings.fleets.items()
            if isinstance(getattr(fleet, fleet.effort_key), EffortTable)
        }

    def _open(
        self, tables: Mapping[str, TableEffort], efforts: dict[str, Field | TableEffort]
    ) -> list[tuple[Array, Array]]:
        """Put each fleet's table or field of effort into `efforts`, and return the edges of the fields' cells.

        `tables` is from `_read_tables`. The edges are a pair of longitudes and latitudes for each field. A fleet with
        neither effort nor grounds gets a field of 1.
        """
        for name, fleet in self._settings.fleets.items():
            source = getattr(fleet, fleet.effort_key)
            source = 1.0 if source is None else source  # grounds that are not given are even
            entry = f"fleets.{name}.{fleet.effort_key}"
            efforts[name] = tables.get(name) or open_field(entry, source, AMOUNT, self.ocean.bounds, self.ocean.at_sea)
        return [effort.edges() for effort in efforts.values() if not isinstance(effort, TableEffort)]

    def _put_on_raster(self, efforts: Mapping[str, Field | TableEffort]) -> RowCounts:
        """Locate each fleet's effort in the raster's cells, and return the counts of rows used and left out.

        The `efforts` are changed in place, and the counts are by the entry of each one that is a table.
        """
        rows = {}
        for effort in efforts.values():
            if isinstance(effort, TableEffort):
                effort.on_grounds(self)
                rows[effort.entry] = effort.counts()
            else:
                effort.in_cells(self.raster.centres)
        return rows

    def key(self, month: Month) -> Hashable:
        return self._efforts.key(month)

    def recorded_effort(self, month: Month, fleet: str) -> Array:
        """Return a fleet's effort in each cell or, if its catch drives it, how its effort is spread over the cells.

        All ranks must call this, since rank 0 may have to read the month.
        """
        return self._efforts.at(month)[fleet]

    def effort_weights(self, month: Month, fleet: str) -> Array:
        """Return each cell's area of sea in m^2, times the month's length relative to a mean month, for any fleet."""
        return self.areas * month.relative_length(self._settings.time.calendar)

    def zones(self, rows: pd.DataFrame) -> tuple[Array, sparse.csr_array]:
        """Return each row's number among a table's distinct places, and the matrix (zone, raster cell) of those.

        A row's place is its cell, in the columns EDGES, or else its `region`, of which "" is the whole domain. The
        matrix has the share of each raster cell that lies in each place.
        """
        return self.regions.zones(rows, self.raster)

    @cached_property
    def _output_cells(self) -> sparse.csr_array:
        """The matrix that sums raster cells into those of the result."""
        return self.raster.grid_cells(self.lon, self.lat)

    def output_zones(self) -> tuple[pd.DataFrame, sparse.csr_array]:
        """Return the EDGES of every cell of the result's map, and the matrix (result's cell, raster cell).

        The result's cells go row by row from the south-west, and include those on land. Both are cached, and must not
        be changed.
        """
        return self._output_edges, self._output_cells

    @cached_property
    def _output_edges(self) -> pd.DataFrame:
        """The EDGES of every cell of the result's map, which must not be changed."""
        j, i = np.divmod(np.arange((len(self.lat) - 1) * (len(self.lon) - 1)), len(self.lon) - 1)
        edges = self.lon[i], self.lon[i + 1], self.lat[j], self.lat[j + 1]
        return pd.DataFrame(dict(zip(EDGES, edges, strict=True)))

    def map_of(self, zones: sparse.csr_array, zone: Array, values: Array) -> Array:
        """Return the mean (lat, lon) of some rows' `values` on the result's grid.

        `zone` has each row's number in the matrix `zones` (zone, cell). Each row counts by the area of sea that it
        shares with a cell, and a cell that no row touches is NaN.
        """
        spread = (self._output_cells * self.areas) @ zones.T
        total, count = (spread @ np.bincount(zone, each, zones.shape[0]) for each in (values, None))
        return (total / np.where(count > 0, count, np.nan)).reshape(len(self.lat) - 1, -1)
