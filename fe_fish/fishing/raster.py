"""Map cells: the output grid, and the finer raster on which effort is constant and catches are integrated."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_MAP_CELLS
from fe_fish.errors import InputError
from fe_fish.fem.cells import cell_integrals, centred_cell_integrals, mixed_cell_integrals
from fe_fish.fem.layout import OceanLayout
from fe_fish.meshing.grid import grid_edges
from fe_fish.meshing.ocean import Ocean
from fe_fish.meshing.surface import Surface


def even_edges(start: float, end: float, width: float, clipped: bool = False) -> Array:
    """Return the edges of cells of one width from `start`. The last may reach beyond `end`, unless `clipped`.

    There is always at least one cell.
    """
    edges = start + width * np.arange(max(1, math.ceil((end - start) / width - 1e-9)) + 1)
    return np.minimum(edges, end) if clipped else edges


class Raster:
    """The grid that has every edge of some other grids, so that each of their cells is a sum of its own.

    Only cells with sea are kept, and `wet` has their flat indices in the full grid, whose edges are `lon` and `lat`.
    `areas` is their sea in m^2, and `centres` (cell, 2) their longitude and latitude. `integrals` (cell, node that this
    rank owns) integrates nodal values over each cell, and `to_nodes` (node, cell) averages the cells' values around
    each node.
    """

    def __init__(self, layout: OceanLayout, ocean: Ocean, grids: Iterable[tuple[Array, Array]]) -> None:
        """Merge the `grids`, each a pair of edges in longitude and latitude, within the ocean's bounds.

        An InputError is raised if that makes more than MOST_MAP_CELLS cells. All ranks must call this.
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
        on_patch = self._integrals_on(layout.patch.surface, ocean)
        areas = layout.plane.allreduce(on_patch[layout.own].sum(axis=1))
        self.wet = np.flatnonzero(areas)  # only these cells are kept
        self.areas = areas[self.wet]
        self.integrals = on_patch[self.wet][layout.own]  # of this rank's own basis functions
        # The mean under each basis function. The form then removes just the fish that the cells count as caught.
        masses = on_patch.sum(axis=0)
        self.to_nodes = sparse.diags_array(1 / np.where(masses > 0, masses, np.inf)) @ on_patch[self.wet].T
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
        number.flat[self.wet] = np.arange(len(self.wet))
        columns = np.searchsorted(_middles(self.lon), edges[:, :2])
        rows = np.searchsorted(_middles(self.lat), edges[:, 2:])
        blocks = (number[slice(*j), slice(*i)].ravel() for i, j in zip(columns, rows, strict=True))
        cells = [block[block >= 0] for block in blocks]
        starts = np.cumsum([0, *map(len, cells)])
        entries = np.ones(starts[-1]), np.concatenate([np.empty(0, int), *cells]), starts
        return sparse.csr_array(entries, (len(edges), len(self.wet)))

    def shares(self, area: Any) -> Array:
        """Return the fraction of each cell's rectangle, land included, that lies in a shapely polygon in degrees."""
        rows, columns = np.divmod(self.wet, len(self.lon) - 1)
        cells = shapely.box(self.lon[columns], self.lat[rows], self.lon[columns + 1], self.lat[rows + 1])
        shapely.prepare(area)
        share = shapely.contains(area, cells).astype(float)
        cut = shapely.intersects(area, cells) & (share == 0)
        share[cut] = shapely.area(shapely.intersection(cells[cut], area)) / shapely.area(cells[cut])
        return share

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
