"""Adapted meshes: triangles and size levels that are fine where a coarse pilot run found structure."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fe_fish.arrays import Array
from fe_fish.meshing.mesher import joinable, triangulate
from fe_fish.meshing.surface import Surface

_PIXELS = 3  # pixels of the raster of triangle sizes, along one side of the pilot's triangles


class SizingRule(NamedTuple):
    """How triangles are sized: their side is proportional to (crowding + background) ^ power."""

    background: float
    power: float
    gradation: float  # most growth of the side for each unit of distance, which keeps triangles acute
    blur: float  # of the crowding, in sides of the pilot's triangles
    is_pilot_even: bool  # whether the pilot's triangles all have about the same size
    smoothing: int  # gmsh's passes
    miss: float  # the share by which the number of nodes may be off without meshing again


# For a pilot's highest crowding over the months. A resumed run of format 1 relies on these exact values.
FOR_PEAKS = SizingRule(0.2, -0.3, 0.3, 0.5, True, 5, 0.08)
# For the mean crowding, which is what the error of the biomass map weighs. The mean is smooth already, and
# a blur would hide the thin layers in which fish gather against a coast.
FOR_MEANS = SizingRule(0.03, -0.35, 0.35, 0.0, False, 2, 0.25)


def adapt_surface(shape: Any, pilot: Surface, crowding: Array, nodes: int, rule: SizingRule = FOR_PEAKS) -> Surface:
    """Return a mesh of the polygon `shape` with about so many `nodes`, finest where a pilot run's fish were crowded.

    `crowding` is the pilot's density divided by its mean, at each node of the `pilot` mesh. `shape` is a Shapely
    polygon in degrees, and `rule` says how the triangles' side follows the crowding. If the number of nodes is off by
    more than `rule.miss`, the shape is meshed once more, and that mesh is returned.
    """
    west, south, east, north = map(float, pilot.bounds)
    pixel = float(np.median(pilot.spacing)) / _PIXELS
    lon, lat = (np.arange(low, high + pixel, pixel) for low, high in ((west, east), (south, north)))
    distance, nearest = KDTree(pilot.points).query(np.stack(np.meshgrid(lon, lat), axis=-1))
    wet = distance < (_PIXELS * pixel if rule.is_pilot_even else pilot.spacing[nearest]) * 0.75
    crowded = ndimage.gaussian_filter(crowding[nearest], _PIXELS * rule.blur, mode="nearest")
    relative = (crowded + rule.background) ** rule.power
    area = shape.area * np.cos(np.radians(lat))[:, None] * wet / wet.sum()

    shore = wet & ~ndimage.binary_erosion(wet)

    def sides(target: float) -> Array:
        """Return the triangles' side at each pixel, in degrees, that gives about `target` nodes."""
        side = relative
        for _ in range(4):
            filling_the_area = (area / (math.sqrt(0.75) * side**2)).sum()
            along_the_coast = shape.length * np.mean(1 / side[shore])
            expected = filling_the_area + along_the_coast
            side = _graded(side * math.sqrt(expected / target), rule.gradation * pixel)
        return side

    def mesh(target: float) -> Surface:
        """Triangulate the shape, aiming at `target` nodes."""
        side = np.pad(sides(target), (0, 2), "edge").tolist()

        def side_at(x: float, y: float) -> float:
            """Return the triangles' side, in degrees, at the pixel nearest longitude x and latitude y."""
            row = max(0, round((y - south) / pixel))
            column = max(0, round((x - west) / pixel))
            return side[row][column]

        return triangulate(shape, joinable(shape, side_at), rule.smoothing, pilot.wraps)

    surface = mesh(nodes)
    if abs(len(surface.points) / nodes - 1) > rule.miss:
        surface = mesh(nodes**2 / len(surface.points))  # aim off by the share that was missed
    return surface


def _graded(side: Array, rise: float) -> Array:
    """Return the largest raster that is nowhere above `side`, and rises by at most `rise` from pixel to pixel.

    A diagonal step may rise by sqrt(2) times as much.
    """
    side = side.copy()
    diagonal = rise * np.hypot(1, 1)
    for lines in (side, side[::-1], side.T, side.T[::-1]):  # sweep the raster in each direction
        for before, line in pairwise(lines):
            np.minimum(line, before + rise, out=line)
            np.minimum(line[1:], before[:-1] + diagonal, out=line[1:])
            np.minimum(line[:-1], before[1:] + diagonal, out=line[:-1])
    # Sums in another order may still be lower by their rounding.
    cone = -rise * np.hypot(*np.mgrid[-1:2, -1:2])
    while not np.array_equal(lower := ndimage.grey_erosion(side, structure=cone, mode="nearest"), side):
        side = lower
    return side


def adapt_levels(pilot: Array, distributions: Array, cells: int) -> Array:
    """Return `cells` + 1 levels that spread the error of interpolating some size distributions evenly.

    `distributions` (row, level) are given on the evenly spaced levels `pilot`, and each is scaled to add up to 1. Cells
    whose density follows the square root of the curvature all have the same largest error. The new levels ascend, and
    have the pilot's two ends.
    """
    shares = distributions / np.maximum(distributions.sum(axis=1, keepdims=True), 1e-300)
    curvature = np.pad(abs(np.diff(shares, 2)).mean(axis=0), 1, "edge")
    density = np.sqrt(curvature + 0.002 * curvature.mean() + 1e-12)
    reached = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return np.interp(np.linspace(0, reached[-1], cells + 1), reached, pilot)
