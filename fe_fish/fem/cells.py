"""Exact integrals of finite-element functions over the cells of a longitude-latitude grid, and over size bins."""

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.units import METRES_PER_DEGREE
from fe_fish.fem.kernels import inline, kernel
from fe_fish.meshing.surface import Surface


def cell_integrals(surface: Surface, lon: Array, lat: Array) -> sparse.csr_array:
    """Return the matrix (cell, node) from a field's nodal values to its integrals (m^2) over the cells of a grid.

    `lon` and `lat` are the cells' edges in degrees, and cells are numbered row by row from the south. The sphere's
    metric is taken at the nodes, as in the forms, so the cells add up to exactly the fish in the model. Any sea outside
    the grid is left out.
    """
    corners = surface.corners
    spans = []  # the first cell that a triangle meets along each axis, and the one after its last
    for edges, x in ((lon, corners[..., 0]), (lat, corners[..., 1])):
        spans.append(np.maximum(np.searchsorted(edges, x.min(axis=1), "right") - 1, 0))
        spans.append(np.minimum(np.searchsorted(edges, x.max(axis=1), "left"), len(edges) - 1))
    cells, triangles, weights = _overlay(corners, lon, lat, np.column_stack(spans))
    nodes = surface.triangles[triangles]
    weights *= (METRES_PER_DEGREE**2 * np.cos(np.radians(surface.points[:, 1])))[nodes]
    shape = (len(lon) - 1) * (len(lat) - 1), len(surface.points)
    return sparse.csr_array((weights.ravel(), (np.repeat(cells, 3), nodes.ravel())), shape=shape)


def mixed_cell_integrals(surface: Surface, grid: tuple[Array, Array], lon: Array, lat: Array) -> sparse.csr_array:
    """Return the matrix (cell, node) of integrals (m^2) over the cells between `lon` and `lat`, for a mesh on a grid.

    The mesh follows the cells between the edges `grid` (longitudes, latitudes), in each of which the fish are well
    mixed. So a node's fish count only in the grid cells that it lies in or borders, and are spread evenly over them.
    """
    corners = surface.corners
    masses = METRES_PER_DEGREE**2 * np.cos(np.radians(corners[..., 1])) * surface.areas[:, None] / 3
    # A corner may be on the edge of a cell, so each half of its mass is placed by a point just inside the triangle.
    after, before = (np.roll(corners, turn, axis=1) - corners for turn in (-1, 1))
    inside = corners + 1e-3 * np.array([2 * after + before, after + 2 * before])
    column, row = (np.searchsorted(edges, inside[..., axis]) - 1 for axis, edges in enumerate(grid))
    where = (row * (len(grid[0]) - 1) + column).ravel(), np.tile(surface.triangles.ravel(), 2)
    shares = sparse.kron(_overlaps(lat, grid[1]), _overlaps(lon, grid[0]), "csr")
    return shares @ sparse.csr_array((np.tile(masses.ravel() / 2, 2), where), (shares.shape[1], len(surface.points)))


def centred_cell_integrals(
    surface: Surface, is_wet: Array, grid: tuple[Array, Array], lon: Array, lat: Array
) -> sparse.csr_array:
    """Return the matrix (cell, node) of integrals (m^2) over the cells between `lon` and `lat`, for a mesh of centres.

    Each node is the centre of a cell between the edges `grid` (longitudes, latitudes), and its fish are spread evenly
    over that cell. Only the nodes marked in `is_wet` count.
    """
    areas = np.bincount(surface.triangles.ravel(), np.repeat(surface.areas / 3, 3))
    masses = METRES_PER_DEGREE**2 * np.cos(np.radians(surface.points[:, 1])) * areas
    wet = np.flatnonzero(is_wet)
    column, row = (np.searchsorted(edges, surface.points[wet, axis]) - 1 for axis, edges in enumerate(grid))
    shares = sparse.kron(_overlaps(lat, grid[1]), _overlaps(lon, grid[0]), "csr")
    where = row * (len(grid[0]) - 1) + column, wet
    return shares @ sparse.csr_array((masses[wet], where), (shares.shape[1], len(surface.points)))


def _overlaps(edges: Array, others: Array) -> sparse.csr_array:
    """Return the matrix (interval, other) of the fraction of each other interval that lies in each interval.

    The intervals lie between consecutive `edges`, and the other intervals between consecutive `others`. Fractions of up
    to 1e-8 are dropped.
    """
    shares = np.diff(np.clip(edges[:, None], others[:-1], others[1:]), axis=0) / np.diff(others)
    return sparse.csr_array(np.where(shares > 1e-8, shares, 0.0))


def bin_integrals(levels: Array, edges: Array) -> Array:
    """Return the matrix (bin, level) of the integral of each level's hat function over each bin between the `edges`.

    `levels` and `edges` are ascending lengths in the same unit, which is also that of the result. Any part of a bin
    beyond the levels adds nothing.
    """
    cells = np.diff(levels)
    covered = np.clip(edges[:, None] - levels[:-1], 0, cells)
    rising = covered**2 / (2 * cells)
    return np.diff(np.pad(covered - rising, ((0, 0), (0, 1))) + np.pad(rising, ((0, 0), (1, 0))), axis=0)


@inline
def _clip(polygon: Array, count: int, axis: int, limit: float, sign: float, kept: Array) -> int:
    """Clip a convex polygon to the half-plane sign * (coordinate - limit) >= 0, and return its new number of corners.

    The polygon is the first `count` rows of `polygon` (corner, 2), and `axis` chooses the coordinate. The new corners
    are written into `kept`.
    """
    n_kept = 0
    for k in range(count):
        after = k + 1 if k + 1 < count else 0
        here = sign * (polygon[k, axis] - limit)
        there = sign * (polygon[after, axis] - limit)
        if here >= 0:
            kept[n_kept, 0] = polygon[k, 0]
            kept[n_kept, 1] = polygon[k, 1]
            n_kept += 1
        if here * there < 0:
            for c in range(2):
                kept[n_kept, c] = polygon[k, c] + here / (here - there) * (polygon[after, c] - polygon[k, c])
            n_kept += 1
    return n_kept


@kernel
def _overlay(corners: Array, lon: Array, lat: Array, spans: Array) -> tuple[Array, Array, Array]:
    """Cut triangles by the cells of a grid, and return each piece's cell, its triangle, and its integrals (piece, 3).

    The integrals are of the triangle's three hat functions, in square degrees. `corners` is (triangle, 3, 2), and `lon`
    and `lat` are the cells' edges. `spans` (triangle, 4) gives the range of columns, and then of rows, that each
    triangle may meet.
    """
    most_pieces = ((spans[:, 1] - spans[:, 0]) * (spans[:, 3] - spans[:, 2])).sum()
    cells = np.empty(most_pieces, np.int64)
    triangles = np.empty(most_pieces, np.int64)
    weights = np.empty((most_pieces, 3))
    scratch = np.empty((12, 2))
    strip = np.empty((12, 2))
    piece = np.empty((12, 2))
    n_pieces = 0
    for t in range(len(corners)):
        x = corners[t, 0, 0]
        y = corners[t, 0, 1]
        ax = corners[t, 1, 0] - x
        ay = corners[t, 1, 1] - y
        bx = corners[t, 2, 0] - x
        by = corners[t, 2, 1] - y
        twice_area = ax * by - ay * bx
        for j in range(spans[t, 2], spans[t, 3]):
            sides = _clip(scratch, _clip(corners[t], 3, 1, lat[j], 1.0, scratch), 1, lat[j + 1], -1.0, strip)
            for i in range(spans[t, 0], spans[t, 1]):
                n = _clip(scratch, _clip(strip, sides, 0, lon[i], 1.0, scratch), 0, lon[i + 1], -1.0, piece)
                area = moment_x = moment_y = 0.0
                for k in range(1, n - 1):
                    ux = piece[k, 0] - piece[0, 0]
                    uy = piece[k, 1] - piece[0, 1]
                    vx = piece[k + 1, 0] - piece[0, 0]
                    vy = piece[k + 1, 1] - piece[0, 1]
                    part = (ux * vy - uy * vx) / 2
                    area += part
                    moment_x += part * (piece[0, 0] - x + (ux + vx) / 3)
                    moment_y += part * (piece[0, 1] - y + (uy + vy) / 3)
                if area > 1e-13 * twice_area:
                    second = (moment_x * by - moment_y * bx) / twice_area
                    third = (moment_y * ax - moment_x * ay) / twice_area
                    cells[n_pieces] = j * (len(lon) - 1) + i
                    triangles[n_pieces] = t
                    weights[n_pieces, 0] = area - second - third
                    weights[n_pieces, 1] = second
                    weights[n_pieces, 2] = third
                    n_pieces += 1
    return cells[:n_pieces], triangles[:n_pieces], weights[:n_pieces]
