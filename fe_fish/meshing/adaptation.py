"""A mesh and size levels that are fine where a pilot run found structure."""

import math
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fe_fish.arrays import Array
from fe_fish.meshing.mesher import triangulate
from fe_fish.meshing.surface import Surface

# A triangle's side goes as (relative density + _BACKGROUND) ^ _POWER.
_BACKGROUND, _POWER = 0.2, -0.3
_GRADATION = 0.3  # most growth of the side for each unit of distance, which keeps triangles acute
_PIXELS = 3  # of the size field, along a side of the pilot's triangles


def adapt_surface(shape: Any, pilot: Surface, crowding: Array, nodes: int) -> Surface:
    """A mesh of the polygon `shape` with about that many nodes, finest where the pilot run's fish were crowded.

    `crowding` is the pilot's highest density over its mean, at each of the pilot's nodes.
    """
    west, south, east, north = pilot.bounds
    pixel = float(np.median(pilot.spacing)) / _PIXELS
    lon, lat = (np.arange(low, high + pixel, pixel) for low, high in ((west, east), (south, north)))
    distance, nearest = KDTree(pilot.points).query(np.stack(np.meshgrid(lon, lat), axis=-1))
    wet = distance < _PIXELS * pixel * 0.75
    # Blurred, since a coarse pilot misplaces patches.
    crowded = ndimage.gaussian_filter(crowding[nearest], _PIXELS / 2, mode="nearest")
    relative = (crowded + _BACKGROUND) ** _POWER
    area = shape.area * np.cos(np.radians(lat))[:, None] * wet / wet.sum()

    shore = wet & ~ndimage.binary_erosion(wet)

    def sides(target: float) -> Array:
        """The triangles' side at each pixel, in degrees, that gives about `target` nodes."""
        side = relative
        for _ in range(4):
            filling_the_area = (area / (math.sqrt(0.75) * side**2)).sum()
            along_the_coast = shape.length * np.mean(1 / side[shore])
            expected = filling_the_area + along_the_coast
            side = _graded(side * math.sqrt(expected / target), _GRADATION * pixel)
        return side

    def mesh(target: float) -> Surface:
        side = np.pad(sides(target), (0, 2), "edge").tolist()

        def side_at(x: float, y: float) -> float:
            row = max(0, round((y - south) / pixel))
            column = max(0, round((x - west) / pixel))
            return side[row][column]

        return triangulate(shape, side_at)

    surface = mesh(nodes)
    if abs(len(surface.points) / nodes - 1) > 0.08:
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
