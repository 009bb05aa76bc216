"""A mesh that follows a grid of cells, for data that are given by those cells.

Each cell of sea has a node at its centre, and more on any coast that it has. The triangles are right-angled, so
diffusion joins a cell to its four neighbours only, as in a scheme of finite volumes.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from fe_fish.arrays import Array
from fe_fish.errors import InputError, warn
from fe_fish.io.sphere import Bounds
from fe_fish.meshing.surface import Surface

# A node is named by its place in half cells from the south-west, and by a number that tells apart the nodes of two
# cells that touch at a corner only.
type Node = tuple[int, int, int]

_AROUND = (-1, -1), (1, -1), (1, 1), (-1, 1)  # the four cells at a corner of the grid, anticlockwise


def grid_edges(bounds: Bounds, side: float) -> tuple[Array, Array]:
    """Return the longitudes and latitudes of the edges of the cells, of `side` degrees, that fill some bounds.

    Raises InputError unless a whole number of cells fits each way.
    """
    west, south, east, north = bounds
    counts = np.array([east - west, north - south]) / side
    if not np.allclose(counts, np.round(counts), rtol=0, atol=1e-3):
        raise InputError(
            f"domain.on_grid: the domain is {east - west:g} by {north - south:g} degrees, which cells of {side:g} "
            "degree do not fill; change domain.resolution, or put domain.box on the cells' edges"
        )
    return np.linspace(west, east, round(counts[0]) + 1), np.linspace(south, north, round(counts[1]) + 1)


def grid_surface(sea: Any, bounds: Bounds, side: float, wraps: bool) -> Surface:
    """Return the mesh of the grid cells, of `side` degrees, whose centres lie in the polygon `sea`.

    With `wraps`, a mesh that goes round the globe is joined at its seam. Only the largest set of cells that are joined
    by their sides, not counting the seam, is kept, with a warning of any others. Raises InputError if the cells do not
    fill `bounds`, or if none is at sea.
    """
    lon, lat = grid_edges(bounds, side)
    centres = np.meshgrid((lon[1:] + lon[:-1]) / 2, (lat[1:] + lat[:-1]) / 2, indexing="ij")
    is_sea = np.pad(_largest_connected(shapely.intersects_xy(sea, *centres)), 1)
    corners = [
        triangle
        for column, row in np.ndindex(len(lon), len(lat))
        for triangle in _triangles_around(2 * column, 2 * row, is_sea[column : column + 2, row : row + 2])
    ]
    nodes, triangles = np.unique(np.reshape(corners, (-1, 3)), axis=0, return_inverse=True)
    points = [np.interp(nodes[:, axis] / 2, np.arange(len(edges)), edges) for axis, edges in enumerate((lon, lat))]
    surface = Surface.tidy(np.column_stack(points), triangles.reshape(-1, 3))
    return surface.joined() if wraps else surface


def _largest_connected(is_sea: Array) -> Array:
    """Return the mask of the largest set of sea cells that are joined by their sides. Warn of any others.

    Raises InputError if there is no sea cell.
    """
    parts, count = ndimage.label(is_sea)
    if not count:
        raise InputError("domain.on_grid: no cell has its centre at sea; refine domain.resolution")
    is_kept = parts == np.bincount(parts[is_sea]).argmax()
    if count > 1:
        warn(f"domain.on_grid: {is_sea.sum() - is_kept.sum()} cell(s) are not joined to the rest, and are left out.")
    return is_kept


def _triangles_around(x: int, y: int, is_sea: Array) -> Iterator[tuple[Node, Node, Node]]:
    """Yield the triangles that cover the sea between the centres of the four cells around a corner of the grid.

    The corner is at (x, y), in half cells from the south-west. `is_sea` (column, row) marks which of the four cells are
    sea. Each triangle is three Nodes: a place in half cells, and a number that tells apart nodes at one corner.
    """
    wet = [is_sea[int(east > 0), int(north > 0)] for east, north in _AROUND]

    def centre(cell: int) -> Node:
        """Return the node at the centre of one of the four cells, which are numbered anticlockwise modulo 4."""
        east, north = _AROUND[cell % 4]
        return x + east, y + north, 0

    def between(cell: int, other: int) -> Node:
        """Return the node halfway between the centres of two cells."""
        return (centre(cell)[0] + centre(other)[0]) // 2, (centre(cell)[1] + centre(other)[1]) // 2, 0

    if all(wet):
        yield from _fan([centre(cell) for cell in range(4)])
    for first in (cell for cell in range(4) if wet[cell] and not wet[cell - 1]):
        land = next(cell for cell in range(first, first + 4) if not wet[cell % 4])
        rim = [between(first - 1, first), *map(centre, range(first, land)), between(land - 1, land)]
        is_straight = land - first == 2
        yield from _fan(rim if is_straight else [(x, y, first), *rim])


def _fan(polygon: list[Node]) -> Iterator[tuple[Node, Node, Node]]:
    """Yield the triangles from a polygon's first corner to each of its far sides."""
    return ((polygon[0], one, other) for one, other in pairwise(polygon[1:]))
