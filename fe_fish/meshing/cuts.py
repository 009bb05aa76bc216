"""The parts of a mesh's boundary that cut through open ocean, and so may let fish pass. Coasts never do.

Here an *edge* is a named part of the boundary, as in `domain.open`, and a *line* is one triangle's side on the
boundary.
"""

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

_SIDES = {"west": (0, -1), "south": (1, -1), "east": (0, 1), "north": (1, 1)}  # each side's axis and outward sign
_ON_IT = 1e-6  # degrees from an edge
_BEYOND = 1e-3  # degrees outside the domain, where the sea must go on
_OPEN, _COAST = "open", "coast|shore|land|wall|closed"  # what the names of a mesh's groups of curves may say of them

RETURNING = "(returning)"  # the name of all edges by which fish return, taken together


def outward_normals(domain: Domain, surface: Surface) -> dict[str, Array]:
    """Return the integral (axis, node) of the outward normal times each basis function, for each open edge by name.

    The integral runs along the edge, and the axes are east and north. The names are those of `domain.opened()`, and
    RETURNING for all edges through which fish return. Lengths are in degrees of the longitude-latitude plane. RETURNING
    is always there, with zeros if no edge returns fish. Raises InputError for a named edge that is not on the open
    boundary, or overlaps another.
    """
    is_outer = np.bincount(surface.triangle_edges.ravel())[surface.triangle_edges] == 1
    ends = np.stack([surface.triangles[is_outer], np.roll(surface.triangles, -1, axis=1)[is_outer]], axis=1)
    lines = np.stack([surface.corners[is_outer], np.roll(surface.corners, -1, axis=1)[is_outer]], axis=1)
    normals = (lines[:, 1] - lines[:, 0])[:, ::-1] * [1, -1]  # since the sea is on a line's left
    edges = _lines_of_edges(domain, surface, lines, normals)
    returning = [edges[name] for name, kind in domain.edges().items() if kind == RETURN]
    wanted = {name: edges[name] for name in domain.opened()}
    integrals = {}
    for name, chosen in (wanted | {RETURNING: np.any([np.zeros(len(lines), bool), *returning], axis=0)}).items():
        halves = np.repeat(normals[chosen] / 2, 2, axis=0).T
        integrals[name] = np.array([np.bincount(ends[chosen].ravel(), each, len(surface.points)) for each in halves])
    return integrals


def _lines_of_edges(domain: Domain, surface: Surface, lines: Array, normals: Array) -> dict[str, Array]:
    """Return a mask of the boundary `lines` (line, end, 2) that belong to each of the domain's edges, by name.

    `normals` (line, 2) point out of the sea. Lines in open sea that no named edge takes go under OTHERS. Raises
    InputError if two edges overlap, or if one that is not a wall has no line.
    """
    groups = read_groups(domain.mesh) if domain.mesh else {}
    coast = Outline(None, None, surface.bounds) if domain.mesh else outline(domain)
    is_open, is_coast = (_in_groups_like(words, lines, groups) for words in (_OPEN, _COAST))
    wraps = domain.wraps and coast.bounds[2] - coast.bounds[0] > 360 - _ON_IT
    sides = {name: _on_side(name, lines, coast, wraps) & (is_open | ~is_coast) for name in SIDES}
    is_cut = np.any([*sides.values(), is_open, _drawn_through_water(domain, lines, normals, coast)], axis=0)

    masks = {}
    is_taken = np.zeros(len(lines), bool)
    kinds = domain.edges()
    for name in sorted(kinds.keys() - {OTHERS}, key=lambda name: (name not in groups, name)):
        with blame(f"domain.open.{name}"):
            if name in groups or name not in SIDES:
                masks[name] = _in_group(name, lines, groups)
            else:
                masks[name] = sides[name] & ~is_taken
            if (masks[name] & is_taken).any():
                raise InputError("it shares lines with another open edge")
            if not masks[name].any() and kinds[name] != WALL:
                raise InputError(
                    "the sea is not cut on that side: it has only coast there, or it wraps round the globe"
                )
        is_taken |= masks[name]
    return masks | {OTHERS: is_cut & ~is_taken}


def _on_side(name: str, lines: Array, coast: Outline, wraps: bool) -> Array:
    """Return a mask of the boundary `lines` that lie on the side `name` of the bounds, such as "west", with sea beyond.

    `lines` is (line, end, 2) in degrees, and `coast` has the bounds and the water. A domain that `wraps` round the
    globe has no western or eastern side.
    """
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
    """Return a mask of the boundary `lines` that follow `domain.polygon` with open sea beyond it.

    A mask or a bathymetry tells where there is sea. Only the polygon's outer ring counts. `normals` (line, 2) point out
    of the domain.
    """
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


def _on_curves(curves: Array, lines: Array) -> tuple[Array, Array]:
    """Return a mask of the boundary `lines` that lie on some `curves`, and the curves shifted to the lines' longitudes.

    Both arguments are (line, end, 2), in degrees.
    """
    middles = lines.mean(axis=1)
    curves = curves.copy()
    curves[..., 0] = near_longitude(curves[..., 0], (middles[:, 0].min() + middles[:, 0].max()) / 2)
    return shapely.dwithin(shapely.multilinestrings(curves), shapely.points(middles), _ON_IT), curves


def _in_groups_like(words: str, lines: Array, groups: dict[str, Array]) -> Array:
    """Return a mask of the boundary `lines` on any gmsh physical group whose name matches the pattern `words`.

    `lines` is (line, end, 2) in degrees, and `groups` is the result of `read_groups`. Case is ignored.
    """
    masks = [_on_curves(curves, lines)[0] for name, curves in groups.items() if re.search(words, name, re.IGNORECASE)]
    return np.any([np.zeros(len(lines), bool), *masks], axis=0)


def _in_group(name: str, lines: Array, groups: dict[str, Array]) -> Array:
    """Return a mask of the boundary `lines` on the gmsh physical group `name`. The mesh may since have been refined.

    `lines` is (line, end, 2) in degrees, and `groups` is the result of `read_groups`. Raises InputError if there is no
    such group, or if it leaves the boundary.
    """
    if name not in groups:
        raise InputError(f"the mesh has no physical group of curves of this name. {suggest(name, groups)}")
    chosen, curves = _on_curves(groups[name], lines)
    if not shapely.dwithin(shapely.multilinestrings(lines[chosen]), shapely.points(curves.mean(axis=1)), _ON_IT).all():
        raise InputError("some of the group's lines are not on the edge of the mesh")
    return chosen
