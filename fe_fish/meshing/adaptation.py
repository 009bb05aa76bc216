"""A mesh and size levels that are fine where a pilot run found structure."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fe_fish.arrays import Array
from fe_fish.meshing.mesher import triangulate
from fe_fish.meshing.surface import Surface

_PIXELS = 3  # of the size field, along a side of the pilot's triangles


class Rule(NamedTuple):
    """A triangle's side goes as (crowding + background) ^ power."""

    background: float
    power: float
    gradation: float  # most growth of the side for each unit of distance, which keeps triangles acute
    smoothing: int  # gmsh's passes
    miss: float  # the share by which the number of nodes may be off without meshing again


# For a pilot's highest crowding over the months. Stopped runs of format 1 need this to make the same mesh again.
FOR_PEAKS = Rule(0.2, -0.3, 0.3, 5, 0.08)
# For the mean crowding, which is what the error of the biomass map weighs.
FOR_MEANS = Rule(0.15, -0.35, 0.35, 2, 0.25)


def adapt_surface(shape: Any, pilot: Surface, crowding: Array, nodes: int, rule: Rule = FOR_PEAKS) -> Surface:
    """A mesh of the polygon `shape` with about that many nodes, finest where the pilot run's fish were crowded.

    `crowding` is the pilot's density over its mean, at each of the pilot's nodes.
    """
    west, south, east, north = map(float, pilot.bounds)
    pixel = float(np.median(pilot.spacing)) / _PIXELS
    lon, lat = (np.arange(low, high + pixel, pixel) for low, high in ((west, east), (south, north)))
    distance, nearest = KDTree(pilot.points).query(np.stack(np.meshgrid(lon, lat), axis=-1))
    wet = distance < _PIXELS * pixel * 0.75
    # Blurred, since a coarse pilot misplaces patches.
    crowded = ndimage.gaussian_filter(crowding[nearest], _PIXELS / 2, mode="nearest")
    relative = (crowded + rule.background) ** rule.power
    area = shape.area * np.cos(np.radians(lat))[:, None] * wet / wet.sum()

    shore = wet & ~ndimage.binary_erosion(wet)

    def sides(target: float) -> Array:
        """The triangles' side at each pixel, in degrees, that gives about `target` nodes."""
        side = relative
        for _ in range(4):
            filling_the_area = (area / (math.sqrt(0.75) * side**2)).sum()
            along_the_coast = shape.length * np.mean(1 / side[shore])
            expected = filling_the_area + along_the_coast
            side = _graded(side * math.sqrt(expected / target), rule.gradation * pixel)
        return side

    def mesh(target: float) -> Surface:
        side = np.pad(sides(target), (0, 2), "edge").tolist()

        def side_at(x: float, y: float) -> float:
            row = max(0, round((y - south) / pixel))
            column = max(0, round((x - west) / pixel))
            return side[row][column]

        return triangulate(shape, side_at, rule.smoothing, pilot.wraps)

    surface = mesh(nodes)
    if abs(len(surface.points) / nodes - 1) > rule.miss:
        surface = mesh(nodes**2 / len(surface.points))  # aim off by the share that was missed
    return surface


def _graded(side: Array, rise: float) -> Array:
    """The largest field below `side` that rises by at most `rise` from one pixel to the next."""
    cone = -rise * np.hypot(*np.mgrid[-1:2, -1:2])
    while not np.array_equal(lower := ndimage.grey_erosion(side, structure=cone, mode="nearest"), side):
        side = lower
    return side


def adapt_levels(pilot: Array, distributions: Array, cells: int) -> Array:
    """Levels that share out the error of interpolating some distributions (row, level) on the pilot's even levels.

    Cells as dense as the square root of the curvature each have the same largest error.
    """
    shares = distributions / np.maximum(distributions.sum(axis=1, keepdims=True), 1e-300)
    curvature = np.pad(abs(np.diff(shares, 2)).mean(axis=0), 1, "edge")
    density = np.sqrt(curvature + 0.002 * curvature.mean() + 1e-12)
    reached = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return np.interp(np.linspace(0, reached[-1], cells + 1), reached, pilot)
