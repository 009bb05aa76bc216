"""SEAPODYM's grid of cells. Rows are counted from the south here, and from the north in its files."""

from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.foreign.dym import Dym
from fe_fish.io.sphere import near_longitude
from fe_fish.memo import Memo
from fe_fish.meshing.cell_centres import goes_round, mask_of
from fe_fish.meshing.grid import grid_edges
from fe_fish.models.seapodym_4.settings import Seapodym

_ON_AN_EDGE = 1e-9  # a point within this share of a cell from an edge counts as on it


class Grid:
    """The regular grid of a case, with its land and sea.

    `layers` (row, column) is the number of depth layers in each cell, and is zero on land. `lon` and `lat` are the
    cells' edges in degrees. Cells are numbered row by row from the south-west.
    """

    def __init__(self, settings: Seapodym) -> None:
        domain = settings.domain
        self.side = domain.resolution  # degrees
        self.layers = np.minimum(mask_of(domain), len(settings.forcing.temperature))
        self.is_sea = self.layers > 0
        assert domain.box is not None
        self.lon, self.lat = grid_edges(domain.box.bounds, self.side)
        self.wraps = goes_round(domain)
        self.interpolation = Memo(self._interpolation, 1)  # since every forcing field needs it for the same points

    def in_range(self, lon: Array) -> Array:
        """Return longitudes (degrees) moved by multiples of 360 to lie nearest to the grid's middle."""
        return near_longitude(lon, (self.lon[0] + self.lon[-1]) / 2)

    def cell_of(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Return the row and the column of each point, given in degrees. They may be off the grid, and so negative.

        A point on an edge belongs to the cell south or east of it.
        """
        from_the_north = np.floor((self.lat[-1] - lat) / self.side + _ON_AN_EDGE)
        column = np.floor((self.in_range(lon) - self.lon[0]) / self.side + _ON_AN_EDGE)
        return (len(self.layers) - 1 - from_the_north).astype(int), column.astype(int)

    def at_sea(self, row: Array, column: Array, margin: Array | int = 0) -> Array:
        """Return whether each cell is on the grid and at sea, with at least `margin` cells to every edge."""
        rows, columns = self.layers.shape
        is_inside = np.minimum(np.minimum(row, rows - 1 - row), np.minimum(column, columns - 1 - column)) >= margin
        return is_inside & self.is_sea[row % rows, column % columns]

    def edges_of(self, row: Array, column: Array) -> Array:
        """Return the western, eastern, southern and northern edges of some cells, as an array (cell, 4) of degrees."""
        return np.column_stack([self.lon[column], self.lon[column + 1], self.lat[row], self.lat[row + 1]])

    def overlaps(self, squares: Array) -> sparse.csr_array:
        """Return the sparse matrix (square, cell) of the square degrees of each cell that each square covers.

        It is zero for cells of land. A square is any box of longitude and latitude, and `squares` (square, 4) has their
        western, eastern, southern and northern edges in degrees.
        """
        west = self.in_range(squares[:, :2].mean(axis=1)) - np.diff(squares[:, :2])[:, 0] / 2
        along_rows = _overlap_lengths(west, west + np.diff(squares[:, :2])[:, 0], self.lon)
        along_columns = _overlap_lengths(squares[:, 2], squares[:, 3], self.lat)
        square, row = np.nonzero(along_columns)
        strip, column = np.nonzero((along_rows > 0)[square] & self.is_sea[row])  # a strip is a square's part of a row
        square, row = square[strip], row[strip]
        areas = along_columns[square, row] * along_rows[square, column]
        cell = np.ravel_multi_index((row, column), self.layers.shape)
        return sparse.csr_array((areas, (square, cell)), (len(squares), self.layers.size))

    @cached_property
    def _sea_centres(self) -> KDTree:
        """A search tree of the row and the column of each cell of sea."""
        return KDTree(np.argwhere(self.is_sea))

    def _positions(self, points: Array) -> Array:
        """Convert points (point, 2) in degrees to rows and columns, with whole numbers at the cells' centres."""
        return (points[:, ::-1] - [self.lat[0], self.lon[0]]) / self.side - 0.5

    def nearest(self, points: Array) -> Array:
        """Return the number of the cell of sea that is nearest to each of the points (point, 2), in degrees."""
        return np.flatnonzero(self.is_sea)[self._sea_centres.query(self._positions(points))[1]]

    def _interpolation(self, points: Array) -> sparse.csr_array:
        """Return the matrix (point, cell) that interpolates from cells to points (point, 2), in degrees.

        It is bilinear between the centres of cells of sea, and constant beyond them.
        """
        positions = self._positions(points)
        below = np.floor(positions).astype(int)
        cells = [self.nearest(points)]
        weights = [np.full(len(points), 1e-12)]  # for a point that has no sea around it
        for corner in np.ndindex(2, 2):
            row, column = (below + corner).T
            column = column % self.layers.shape[1] if self.wraps else column
            cells.append(np.ravel_multi_index((row, column), self.layers.shape, "clip"))
            weights.append(self.at_sea(row, column) * (1 - abs(positions - below - corner)).prod(axis=1))
        shares = np.array(weights) / np.sum(weights, axis=0)
        where = np.tile(np.arange(len(points)), len(cells)), np.concatenate(cells)
        return sparse.csr_array((shares.ravel(), where), (len(points), self.layers.size))

    def values_of(self, dym: Dym, path: Path) -> Array:
        """Return a DYM file's values (time level, row, column), with rows from the south.

        Its coordinates are ignored. Unless it has the grid's shape, an InputError is raised that names its `path`.
        """
        if dym.values.shape[1:] != self.layers.shape:
            raise InputError(
                f"{path} has {dym.values.shape[2]} by {dym.values.shape[1]} cells, "
                f"but the mask has {self.layers.shape[1]} by {self.layers.shape[0]}"
            )
        return dym.values[:, ::-1]

    def count_leaky(self) -> int:
        """Return the number of cells of sea that have land on both sides along an axis.

        SEAPODYM loses fish from such cells. The outside of the grid does not count as land.
        """
        is_land = np.pad(~self.is_sea, 1)
        is_between = (is_land[1:-1, :-2] & is_land[1:-1, 2:]) | (is_land[:-2, 1:-1] & is_land[2:, 1:-1])
        return int((self.is_sea & is_between).sum())


def _overlap_lengths(low: Array, high: Array, edges: Array) -> Array:
    """Return the matrix (span, interval) of how much of each span from `low` to `high` lies between each two edges."""
    lengths = np.diff(np.clip(edges, low[:, None], high[:, None]), axis=1)
    return np.where(lengths > _ON_AN_EDGE, lengths, 0.0)
