"""Checks of a user's own mesh, whose faults would otherwise count fish twice or wall them in."""

import math

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components

from fe_fish.arrays import Array
from fe_fish.errors import InputError, warn
from fe_fish.meshing.surface import Surface

_PROBE = 1e-3  # distance from a coast, as a share of its edge, at which the mesh is looked for


def check_surface(surface: Surface, may_wrap: bool = True) -> None:
    """Raise InputError if triangles overlap, or if parts of the mesh meet without sharing their nodes.

    Separate seas get a warning. With `may_wrap`, so does a mesh round the globe whose two sides are not fully joined.
    """
    parts = connected_components(surface.neighbours, directed=False)[0]
    west, _, east, _ = surface.bounds
    turns = (0, -360, 360) if parts > 1 and not surface.wraps else (0,)
    on_seam = np.isclose(surface.points[surface.coast, 0] % 360, west % 360).all(axis=1)
    if may_wrap and math.isclose(east - west, 360) and on_seam.any():
        warn("the mesh goes round the globe, but fish cross its cut only where both sides have the same nodes.")
    surface = surface.unrolled()[0]
    sides = np.stack([surface.triangles, np.roll(surface.triangles, -1, axis=1)], axis=-1).reshape(-1, 2)
    distinct, uses = np.unique(sides, axis=0, return_counts=True)
    # Triangles all turn one way, so two that run along a side in the same direction lie on the same side of it.
    _refuse_overlap(surface.points[distinct[uses > 1]].mean(axis=1))

    edge_of_side = surface.triangle_edges.ravel()
    is_coast = np.bincount(edge_of_side)[edge_of_side] == 1
    start, end = surface.points[sides[is_coast].T]
    middles = (start + end) / 2
    outward = _PROBE * (end - start)[:, ::-1] * [1, -1]
    triangles = shapely.STRtree(shapely.polygons(surface.points[surface.triangles]))

    def triangles_at(points: Array) -> Array:
        """Return the number of triangles that contain each point."""
        return np.bincount(triangles.query(shapely.points(points), "within")[0], minlength=len(points))

    _refuse_overlap(middles[triangles_at(middles - outward) > 1])
    beyond_the_coast = sum(triangles_at(middles + outward + [turn, 0]) for turn in turns)
    unjoined = middles[beyond_the_coast > 0]
    if len(unjoined):
        raise InputError(
            f"two parts of the mesh meet near {_position(unjoined)} without sharing their nodes, so no fish could "
            "cross; join them in gmsh with Coherence or BooleanFragments, and in longitudes that run on across the "
            "dateline"
        )
    if parts > 1:
        warn(f"the mesh has {parts} separate seas, between which no fish can move.")


def _refuse_overlap(places: Array) -> None:
    """Raise InputError if there are any `places` (point, 2) at which triangles overlap."""
    if len(places):
        raise InputError(
            f"triangles overlap near {_position(places)}, so the sea there would count twice; "
            "merge the surfaces in gmsh with BooleanFragments, and mesh them once"
        )


def _position(points: Array) -> str:
    """Return the position of the first of some `points` (point, 2) in words, for a message."""
    return f"{points[0, 0]:.4g} east, {points[0, 1]:.4g} north"
