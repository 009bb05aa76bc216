"""Exact integrals of finite-element functions over the cells of a longitude-latitude grid, and over size bins."""

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.units import METRES_PER_DEGREE
from fe_fish.fem.kernels import inline, kernel
from fe_fish.meshing.surface import Surface


def cell_integrals(surface: Surface, lon: Array, lat: Array) -> sparse.csr_array:
    """The matrix from nodal values to their integrals (m^2) over the cells between these edges, latitude first.

    The sphere's metric is taken at the nodes, as in the forms, so the cells add up to just the fish in the model.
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
    """The same for a mesh that follows the cells between the edges `grid`, in each of which the fish are well mixed.

    So a node's fish count only in the cell that it lies in, or on the edge of, and evenly all over that.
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
    """The same for a mesh whose nodes are the centres of those cells. Only those that are wet count."""
    areas = np.bincount(surface.triangles.ravel(), np.repeat(surface.areas / 3, 3))
    masses = METRES_PER_DEGREE**2 * np.cos(np.radians(surface.points[:, 1])) * areas
    wet = np.flatnonzero(is_wet)
    column, row = (np.searchsorted(edges, surface.points[wet, axis]) - 1 for axis, edges in enumerate(grid))
    shares = sparse.kron(_overlaps(lat, grid[1]), _overlaps(lon, grid[0]), "csr")
    where = row * (len(grid[0]) - 1) + column, wet
    return shares @ sparse.csr_array((masses[wet], where), (shares.shape[1], len(surface.points)))


def _overlaps(edges: Array, others: Array) -> sparse.csr_array:
    """The share (interval, other) of each interval between the `others` that lies in each between the `edges`."""
    shares = np.diff(np.clip(edges[:, None], others[:-1], others[1:]), axis=0) / np.diff(others)
    return sparse.csr_array(np.where(shares > 1e-8, shares, 0.0))


def bin_integrals(levels: Array, edges: Array) -> Array:
    """The matrix (bin, level) of the integrals of each level's hat function between these edges."""
    cells = np.diff(levels)
    covered = np.clip(edges[:, None] - levels[:-1], 0, cells)
    rising = covered**2 / (2 * cells)
    return np.diff(np.pad(covered - rising, ((0, 0), (0, 1))) + np.pad(rising, ((0, 0), (1, 0))), axis=0)


@inline
def _clip(polygon: Array, count: int, axis: int, limit: float, sign: float, kept: Array) -> int:
    """Write into `kept` the part of a convex polygon where sign * (coordinate - limit) >= 0, and count its corners."""
    found = 0
    for k in range(count):
        after = k + 1 if k + 1 < count else 0
        here = sign * (polygon[k, axis] - limit)
        there = sign * (polygon[after, axis] - limit)
        if here >= 0:
            kept[found, 0] = polygon[k, 0]
            kept[found, 1] = polygon[k, 1]
            found += 1
        if here * there < 0:
            for c in range(2):
                kept[found, c] = polygon[k, c] + here / (here - there) * (polygon[after, c] - polygon[k, c])
            found += 1
    return found


@kernel
def _overlay(corners: Array, lon: Array, lat: Array, spans: Array) -> tuple[Array, Array, Array]:
    """For each piece of a triangle in a cell: the cell, the triangle, and the integrals of its three hats."""
    most = ((spans[:, 1] - spans[:, 0]) * (spans[:, 3] - spans[:, 2])).sum()
    cells = np.empty(most, np.int64)
    triangles = np.empty(most, np.int64)
    weights = np.empty((most, 3))
    scratch = np.empty((12, 2))
    strip = np.empty((12, 2))
    piece = np.empty((12, 2))
    found = 0
    for t in range(len(corners)):
        x = corners[t, 0, 0]
        y = corners[t, 0, 1]
        ax = corners[t, 1, 0] - x
        ay = corners[t, 1, 1] - y
        bx = corners[t, 2, 0] - x
        by = corners[t, 2, 1] - y
        twice = ax * by - ay * bx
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
                if area > 1e-13 * twice:
                    second = (moment_x * by - moment_y * bx) / twice
                    third = (moment_y * ax - moment_x * ay) / twice
                    cells[found] = j * (len(lon) - 1) + i
                    triangles[found] = t
                    weights[found, 0] = area - second - third
                    weights[found, 1] = second
                    weights[found, 2] = third
                    found += 1
    return cells[:found], triangles[:found], weights[:found]
