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
    """About that many nodes in the polygon. `crowding` is the pilot's highest density over its mean, by node."""
    west, south, east, north = pilot.bounds
    pixel = float(np.median(pilot.spacing)) / _PIXELS
    lon, lat = (np.arange(low, high + pixel, pixel) for low, high in ((west, east), (south, north)))
    distance, nearest = KDTree(pilot.points).query(np.stack(np.meshgrid(lon, lat), axis=-1))
    wet = distance < _PIXELS * pixel * 0.75
    crowded = ndimage.gaussian_filter(
        crowding[nearest], _PIXELS / 2, mode="nearest"
    )  # a coarse pilot misplaces patches
    relative = (crowded + _BACKGROUND) ** _POWER
    area = shape.area * np.cos(np.radians(lat))[:, None] * wet / wet.sum()

    shore = wet & ~ndimage.binary_erosion(wet)

    def sides(target: float) -> Array:
        """Scaled to that many nodes: those that fill the area, and about a row more along the coast."""
        side = relative
        for _ in range(4):
            expected = (area / (math.sqrt(0.75) * side**2)).sum() + shape.length * np.mean(1 / side[shore])
            side = _graded(side * math.sqrt(expected / target), _GRADATION * pixel)
        return side

    def mesh(side: list[list[float]]) -> Surface:
        return triangulate(
            shape, lambda x, y: side[max(0, round((y - south) / pixel))][max(0, round((x - west) / pixel))]
        )

    surface = mesh(np.pad(sides(nodes), (0, 2), "edge").tolist())
    if abs(len(surface.points) / nodes - 1) > 0.08:
        surface = mesh(np.pad(sides(nodes**2 / len(surface.points)), (0, 2), "edge").tolist())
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
