"""Map cells: the output grid, and the finer raster on which effort is constant and catches are integrated."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_MAP_CELLS
from fe_fish.errors import InputError, blame
from fe_fish.fem.cells import cell_integrals, centred_cell_integrals, mixed_cell_integrals
from fe_fish.fem.layout import OceanLayout
from fe_fish.fishing.zone_shares import partition, shares_of_sea
from fe_fish.meshing.grid import grid_edges
from fe_fish.meshing.ocean import Ocean
from fe_fish.meshing.surface import Surface
from fe_fish.parallel import on_root


def even_edges(start: float, end: float, width: float, clipped: bool = False) -> Array:
    """Return the edges of cells of one width from `start`. The last may reach beyond `end`, unless `clipped`.

    There is always at least one cell.
    """
    edges = start + width * np.arange(max(1, math.ceil((end - start) / width - 1e-9)) + 1)
    return np.minimum(edges, end) if clipped else edges


class Raster:
    """The grid that has every edge of some other grids, so that each of their cells is a sum of its own.

    Only cells with sea are kept, and `wet` has their flat indices in the full grid, whose edges are `lon` and `lat`. A
    cell that the edge of a zone crosses is kept once for each zone, with that zone's share of its sea, and
    `zone_of_cell` has the zones' numbers. `areas` is the cells' sea in m^2, and `centres` (cell, 2) their longitude and
    latitude. `integrals` (cell, node that this rank owns) integrates nodal values over each cell, and `to_nodes` (node,
    cell) averages the cells' values around each node.
    """

    def __init__(
        self, layout: OceanLayout, ocean: Ocean, grids: Iterable[tuple[Array, Array]], zones: Mapping[str, Any]
    ) -> None:
        """Merge the `grids`, each a pair of edges in longitude and latitude, within the ocean's bounds.

        `zones` has polygons that do not overlap, and the sea outside them has the number after theirs. An InputError
        is raised if there would be more than MOST_MAP_CELLS cells. All ranks must call this.
        """
        bounds = ocean.bounds
        lons, lats = zip(*grids, strict=True)
        self.lon = _merge(lons, *bounds[::2])
        self.lat = _merge(lats, *bounds[1::2])
        if (len(self.lon) - 1) * (len(self.lat) - 1) > MOST_MAP_CELLS:
            raise InputError(
                f"the cells of effort, of catches and of output.grid cut the domain into {len(self.lon) - 1:,} "
                f"by {len(self.lat) - 1:,} pieces, and the limit is {MOST_MAP_CELLS:,}; use coarser or common cells"
            )
        self._sea = ocean.sea
        on_patch = self._integrals_on(layout.patch.surface, ocean)
        self.wet = np.flatnonzero(layout.plane.allreduce(on_patch[layout.own].sum(axis=1)))
        self.zone_of_cell = np.zeros(len(self.wet), int)
        on_patch = on_patch[self.wet]
        if zones:
            with blame("zones"):
                pieces = sparse.csr_array(
                    on_root(layout.comm, lambda: partition(self._rectangles(), self._sea, zones)).T
                )
            cell, self.zone_of_cell = pieces.nonzero()
            self.wet = self.wet[cell]
            on_patch = sparse.csr_array(sparse.diags_array(pieces[cell, self.zone_of_cell]) @ on_patch[cell])
        self.integrals = on_patch[layout.own]  # of this rank's own basis functions
        self.areas = layout.plane.allreduce(self.integrals.sum(axis=1))
        # The mean under each basis function. The form then removes just the fish that the cells count as caught.
        masses = on_patch.sum(axis=0)
        self.to_nodes = sparse.diags_array(1 / np.where(masses > 0, masses, np.inf)) @ on_patch.T
        rows, columns = np.divmod(self.wet, len(self.lon) - 1)
        self.centres = np.column_stack([_middles(self.lon)[columns], _middles(self.lat)[rows]])

    def _integrals_on(self, patch: Surface, ocean: Ocean) -> sparse.csr_array:
        """Return the matrix (cell, node) that integrates nodal values on a patch of the ocean over each cell.

        The cells are all those of the grid, with sea or without.
        """
        if ocean.cell is None:
            return cell_integrals(patch, self.lon, self.lat)
        grid = grid_edges(ocean.bounds, ocean.cell)
        if ocean.has_dry_nodes:
            return centred_cell_integrals(patch, ocean.at_sea(*patch.points.T), grid, self.lon, self.lat)
        return mixed_cell_integrals(patch, grid, self.lon, self.lat)

    def boxes(self, edges: Array) -> sparse.csr_array:
        """Return the matrix (box, cell) that sums cells into boxes, given as rows of west, east, south and north.

        A cell belongs to a box if its centre does. The edges are in degrees, in the domain's longitudes.
        """
        number = np.full((len(self.lat) - 1, len(self.lon) - 1), -1)
        distinct, of_piece = np.unique(self.wet, return_inverse=True)
        number.flat[distinct] = np.arange(len(distinct))
        columns = np.searchsorted(_middles(self.lon), edges[:, :2])
        rows = np.searchsorted(_middles(self.lat), edges[:, 2:])
        blocks = (number[slice(*j), slice(*i)].ravel() for i, j in zip(columns, rows, strict=True))
        cells = [block[block >= 0] for block in blocks]
        starts = np.cumsum([0, *map(len, cells)])
        entries = np.ones(starts[-1]), np.concatenate([np.empty(0, int), *cells]), starts
        in_boxes = sparse.csr_array(entries, (len(edges), len(distinct)))
        return in_boxes if len(distinct) == len(self.wet) else in_boxes[:, of_piece]

    def _rectangles(self) -> Array:
        """Return the Shapely rectangle of each cell, in degrees."""
        rows, columns = np.divmod(self.wet, len(self.lon) - 1)
        return shapely.box(self.lon[columns], self.lat[rows], self.lon[columns + 1], self.lat[rows + 1])

    def shares(self, area: Any) -> sparse.csr_array:
        """Return the matrix (1, cell) of the share of each cell's sea that lies in a Shapely polygon in degrees."""
        return shares_of_sea(self._rectangles(), self._sea, [area])

    def grid_cells(self, lon: Array, lat: Array) -> sparse.csr_array:
        """Return the matrix that sums raster cells into those between these edges, numbered row by row of latitude.

        The grid must cover the whole raster. Each raster cell goes to the cell that holds its centre.
        """
        columns = np.searchsorted(lon, self.centres[:, 0]) - 1
        rows = np.searchsorted(lat, self.centres[:, 1]) - 1
        where = rows * (len(lon) - 1) + columns, np.arange(len(self.wet))
        return sparse.csr_array((np.ones(len(self.wet)), where), ((len(lon) - 1) * (len(lat) - 1), len(self.wet)))


def _middles(edges: Array) -> Array:
    """Return the points halfway between consecutive edges."""
    return (edges[1:] + edges[:-1]) / 2


def _merge(edges: Iterable[Array], low: float, high: float) -> Array:
    """Return the distinct edges of several grids from `low` to `high`, including those two, in order."""
    return np.unique(np.round(np.clip(np.concatenate([[low, high], *edges]), low, high), 9))
