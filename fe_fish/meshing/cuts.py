"""The edges of a mesh that cut through open ocean, and so may let fish pass. Coasts never do."""

import numpy as np
import shapely

from fe_fish.arrays import Array
from fe_fish.case.domain import Domain
from fe_fish.errors import InputError, blame, suggest
from fe_fish.io.sphere import near_longitude
from fe_fish.meshing.coast import Outline, outline
from fe_fish.meshing.mesher import read_groups
from fe_fish.meshing.surface import Surface

_SIDES = {"west": (0, -1), "south": (1, -1), "east": (0, 1), "north": (1, 1)}  # each one's axis, and its way out
_ON_IT = 1e-6  # degrees from an edge
_BEYOND = 1e-3  # degrees outside the domain, where the sea must go on


def outward_normals(domain: Domain, surface: Surface) -> dict[str, Array]:
    """For each open edge: the integral (axis, node) along it of the outward normal times each basis function.

    Lengths are in degrees of the longitude-latitude plane.
    """
    is_outer = np.bincount(surface.triangle_edges.ravel())[surface.triangle_edges] == 1
    ends = np.stack([surface.triangles[is_outer], np.roll(surface.triangles, -1, axis=1)[is_outer]], axis=1)
    lines = np.stack([surface.corners[is_outer], np.roll(surface.corners, -1, axis=1)[is_outer]], axis=1)
    normals = (lines[:, 1] - lines[:, 0])[:, ::-1] * [1, -1]  # since the sea is on a line's left
    groups = read_groups(domain.mesh) if domain.mesh else {}
    coast = None if domain.mesh else outline(domain)
    found = {}
    is_taken = np.zeros(len(lines), bool)
    for name in domain.open or ():
        with blame(f"domain.open.{name}"):
            chosen = _on_side(name, lines, coast) if coast else _in_group(name, lines, groups)
            if (chosen & is_taken).any():
                raise InputError("it shares lines with another open edge")
        is_taken |= chosen
        halves = np.repeat(normals[chosen] / 2, 2, axis=0).T
        found[name] = np.array([np.bincount(ends[chosen].ravel(), each, len(surface.points)) for each in halves])
    return found


def _on_side(name: str, lines: Array, coast: Outline) -> Array:
    """Which of a mesh's outer lines lie on a side of the domain's bounds, with more sea beyond it."""
    axis, way = _SIDES[name]
    limit = coast.bounds[axis + 2 * (way > 0)]
    chosen = (abs(lines[..., axis] - limit) < _ON_IT).all(axis=1)
    beyond = lines.mean(axis=1) + way * _BEYOND * np.eye(2)[axis]
    # A polygon that is drawn to end on that side cannot say what lies beyond it.
    goes_on = coast.drawn is not None and way * (coast.drawn.bounds[axis + 2 * (way > 0)] - limit) > _BEYOND
    for water in (*coast.gridded, *[coast.drawn] * bool(goes_on)):
        chosen &= shapely.intersects_xy(water, *beyond.T)
    if not chosen.any():
        raise InputError("the sea is not cut on that side: it has only coast there, or it wraps round the globe")
    return chosen


def _in_group(name: str, lines: Array, groups: dict[str, Array]) -> Array:
    """Which of a mesh's outer lines lie on those of a physical group. The mesh may have been refined since."""
    if name not in groups:
        raise InputError(f"the mesh has no physical group of curves of this name. {suggest(name, groups)}")
    middles = lines.mean(axis=1)
    own = groups[name].copy()
    own[..., 0] = near_longitude(own[..., 0], (middles[:, 0].min() + middles[:, 0].max()) / 2)
    chosen = shapely.dwithin(shapely.multilinestrings(own), shapely.points(middles), _ON_IT)
    if not shapely.dwithin(shapely.multilinestrings(lines[chosen]), shapely.points(own.mean(axis=1)), _ON_IT).all():
        raise InputError("some of the group's lines are not on the edge of the mesh")
    return chosen
