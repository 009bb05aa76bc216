"""The seam of an outline that goes round the globe, whose two sides need nodes at the same latitudes."""

from collections.abc import Callable

import numpy as np
import shapely

from fe_fish.arrays import Array

_ON_IT = 1e-6  # degrees from the seam
_SLIVER = 0.3  # of a triangle's side. A corner that is nearer to a node of the seam is left out.


def with_seam(ring: Array, side: Callable[[float, float], float]) -> tuple[Array, Array]:
    """Return a ring's corners (corner, 2) with nodes added along its seam, and a mask of the seam's nodes.

    The seam is where both the western and the eastern edge are sea. Its nodes are about `side(lon, lat)` degrees apart.
    The first corner is not repeated at the end. A ring that does not go round the globe is returned unchanged.
    Otherwise corners that lie along either edge, or very near a new node, are dropped.
    """
    west = ring[:, 0].min()
    edge = np.select(
        [ring[:, 0] < west + _ON_IT, ring[:, 0] > west + 360 - _ON_IT], [-1, 1]
    )  # -1 on the west, 1 on the east
    if edge.max() < 1:
        return ring, np.zeros(len(ring), bool)
    is_corner = (edge == 0) | (edge != np.roll(edge, 1)) | (edge != np.roll(edge, -1))
    ring, edge = ring[is_corner], edge[is_corner]
    following = np.roll(ring, -1, axis=0)
    is_along = (edge != 0) & (edge == np.roll(edge, -1))
    spans = np.sort(np.column_stack([ring[:, 1], following[:, 1]]), axis=1)
    sides = [
        shapely.union_all(shapely.box(0, spans[chosen, 0], 1, spans[chosen, 1]))
        for chosen in (is_along & (edge < 0), is_along & (edge > 0))
    ]
    shared = shapely.bounds(shapely.get_parts(shapely.intersection(*sides)))[:, 1::2]
    nodes = np.concatenate([np.empty(0), *(_latitudes(west, low, high, side) for low, high in shared if high > low)])

    corners = []
    for start, end, along in zip(ring, following, is_along, strict=True):
        corners.append(start)
        if along:
            between = np.sort(nodes[(nodes - start[1]) * (nodes - end[1]) < 0])[:: 1 if end[1] > start[1] else -1]
            corners += [np.array([start[0], lat]) for lat in between]
    points = np.array(corners)
    is_on_edge = (points[:, 0] < west + _ON_IT) | (points[:, 0] > west + 360 - _ON_IT)
    points[is_on_edge, 0] = west + 360 * np.round((points[is_on_edge, 0] - west) / 360)
    is_node = is_on_edge & np.isin(points[:, 1], nodes)
    gaps = np.minimum(
        *(abs(points[:, 1] - np.roll(points[:, 1], way)) + 360 * ~np.roll(is_node, way) for way in (1, -1))
    )
    is_sliver = is_on_edge & ~is_node & (gaps < _SLIVER * np.array([side(*corner) for corner in points]))
    return points[~is_sliver], is_node[~is_sliver]


def _latitudes(lon: float, south: float, north: float, side: Callable[[float, float], float]) -> Array:
    """Return the latitudes of nodes along the meridian `lon`, from `south` to `north`, about `side(lon, lat)` apart."""
    fine = np.linspace(south, north, 200)
    density = np.array([1 / side(lon, lat) for lat in fine])
    count = np.concatenate([[0], np.cumsum(np.diff(fine) * (density[1:] + density[:-1]) / 2)])
    return np.interp(np.linspace(0, count[-1], max(1, round(count[-1])) + 1), count, fine)
