"""The edges of a mesh that cut through open ocean, and so may let fish pass. Coasts never do."""

import re

import numpy as np
import shapely

from fe_fish.arrays import Array
from fe_fish.case.domain import OTHERS, RETURN, SIDES, WALL, Domain
from fe_fish.errors import InputError, blame, suggest
from fe_fish.io.sphere import near_longitude, polygons_in
from fe_fish.meshing.coast import Outline, outline
from fe_fish.meshing.mesher import read_groups
from fe_fish.meshing.surface import Surface

_SIDES = {"west": (0, -1), "south": (1, -1), "east": (0, 1), "north": (1, 1)}  # each one's axis, and its way out
_ON_IT = 1e-6  # degrees from an edge
_BEYOND = 1e-3  # degrees outside the domain, where the sea must go on
_OPEN, _COAST = "open", "coast|shore|land|wall|closed"  # what the names of a mesh's groups of curves may say of them

RETURNING = "(returning)"  # the name of all edges by which fish return, taken together


def outward_normals(domain: Domain, surface: Surface) -> dict[str, Array]:
    """For each `opened` edge and RETURNING: the integral (axis, node) of the outward normal times each basis function.

    Lengths are in degrees of the longitude-latitude plane.
    """
    is_outer = np.bincount(surface.triangle_edges.ravel())[surface.triangle_edges] == 1
    ends = np.stack([surface.triangles[is_outer], np.roll(surface.triangles, -1, axis=1)[is_outer]], axis=1)
    lines = np.stack([surface.corners[is_outer], np.roll(surface.corners, -1, axis=1)[is_outer]], axis=1)
    normals = (lines[:, 1] - lines[:, 0])[:, ::-1] * [1, -1]  # since the sea is on a line's left
    edges = _lines_of_edges(domain, surface, lines, normals)
    returning = [edges[name] for name, kind in domain.edges().items() if kind == RETURN]
    wanted = {name: edges[name] for name in domain.opened()}
    found = {}
    for name, chosen in (wanted | {RETURNING: np.any([np.zeros(len(lines), bool), *returning], axis=0)}).items():
        halves = np.repeat(normals[chosen] / 2, 2, axis=0).T
        found[name] = np.array([np.bincount(ends[chosen].ravel(), each, len(surface.points)) for each in halves])
    return found


def _lines_of_edges(domain: Domain, surface: Surface, lines: Array, normals: Array) -> dict[str, Array]:
    """Which of a mesh's outer lines (line, end, 2) belong to each of the domain's `edges`."""
    groups = read_groups(domain.mesh) if domain.mesh else {}
    coast = Outline(None, None, surface.bounds) if domain.mesh else outline(domain)
    is_open, is_coast = (_in_groups_like(words, lines, groups) for words in (_OPEN, _COAST))
    wraps = domain.wraps and coast.bounds[2] - coast.bounds[0] > 360 - _ON_IT
    sides = {name: _on_side(name, lines, coast, wraps) & (is_open | ~is_coast) for name in SIDES}
    is_cut = np.any([*sides.values(), is_open, _drawn_through_water(domain, lines, normals, coast)], axis=0)

    found = {}
    is_taken = np.zeros(len(lines), bool)
    kinds = domain.edges()
    for name in sorted(kinds.keys() - {OTHERS}, key=lambda name: (name not in groups, name)):
        with blame(f"domain.open.{name}"):
            if name in groups or name not in SIDES:
                found[name] = _in_group(name, lines, groups)
            else:
                found[name] = sides[name] & ~is_taken
            if (found[name] & is_taken).any():
                raise InputError("it shares lines with another open edge")
            if not found[name].any() and kinds[name] != WALL:
                raise InputError(
                    "the sea is not cut on that side: it has only coast there, or it wraps round the globe"
                )
        is_taken |= found[name]
    return found | {OTHERS: is_cut & ~is_taken}


def _on_side(name: str, lines: Array, coast: Outline, wraps: bool) -> Array:
    """Which of a mesh's outer lines lie on a side of the domain's bounds, with no land beyond it."""
    axis, way = _SIDES[name]
    limit = coast.bounds[axis + 2 * (way > 0)]
    chosen = (abs(lines[..., axis] - limit) < _ON_IT).all(axis=1) & (axis == 1 or not wraps)
    beyond = lines.mean(axis=1) + way * _BEYOND * np.eye(2)[axis]
    # A polygon that is drawn to end on that side cannot say what lies beyond it.
    goes_on = coast.drawn is not None and way * (coast.drawn.bounds[axis + 2 * (way > 0)] - limit) > _BEYOND
    for water in (*coast.gridded, *[coast.drawn] * bool(goes_on)):
        chosen &= shapely.intersects_xy(water, *beyond.T)
    return chosen


def _drawn_through_water(domain: Domain, lines: Array, normals: Array, coast: Outline) -> Array:
    """Which of a mesh's outer lines follow a polygon's outer ring, where a mask or a bathymetry has sea beyond it."""
    if coast.drawn is None or not coast.gridded:
        return np.zeros(len(lines), bool)
    detail = domain.coast_detail or domain.resolution
    steps = detail * normals / np.linalg.norm(normals, axis=1, keepdims=True)
    beyond = lines.mean(axis=1) + np.multiply.outer([0.25, 0.5, 1.0], steps)  # the outline is off by up to a fifth
    filled = shapely.union_all([shapely.Polygon(part.exterior) for part in polygons_in(coast.drawn)])
    within_bounds = np.clip(beyond, coast.bounds[:2], coast.bounds[2:])
    is_wet = [shapely.intersects_xy(water, *within_bounds.T).all(axis=1) for water in coast.gridded]
    is_on_bounds = (abs(np.tile(lines, 2) - coast.bounds) < _ON_IT).all(axis=1).any(axis=1)  # which `_on_side` judges
    return np.all(is_wet, axis=0) & ~is_on_bounds & ~shapely.intersects_xy(filled, *beyond[-1].T)


def _along(curves: Array, lines: Array) -> tuple[Array, Array]:
    """Which of a mesh's outer lines lie on some curves (line, end, 2), and those curves in the lines' longitudes."""
    middles = lines.mean(axis=1)
    curves = curves.copy()
    curves[..., 0] = near_longitude(curves[..., 0], (middles[:, 0].min() + middles[:, 0].max()) / 2)
    return shapely.dwithin(shapely.multilinestrings(curves), shapely.points(middles), _ON_IT), curves


def _in_groups_like(words: str, lines: Array, groups: dict[str, Array]) -> Array:
    """Which of a mesh's outer lines lie on a physical group whose name holds one of the words."""
    found = [_along(curves, lines)[0] for name, curves in groups.items() if re.search(words, name, re.IGNORECASE)]
    return np.any([np.zeros(len(lines), bool), *found], axis=0)


def _in_group(name: str, lines: Array, groups: dict[str, Array]) -> Array:
    """Which of a mesh's outer lines lie on those of a physical group. The mesh may have been refined since."""
    if name not in groups:
        raise InputError(f"the mesh has no physical group of curves of this name. {suggest(name, groups)}")
    chosen, own = _along(groups[name], lines)
    if not shapely.dwithin(shapely.multilinestrings(lines[chosen]), shapely.points(own.mean(axis=1)), _ON_IT).all():
        raise InputError("some of the group's lines are not on the edge of the mesh")
    return chosen
