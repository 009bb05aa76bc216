"""Points and polygons on the globe, where longitudes that differ by 360 degrees are the same place."""

import math
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from fe_fish.arrays import Array
from fe_fish.case.units import EARTH_RADIUS

type Bounds = tuple[float, float, float, float]  # west, south, east, north, in degrees


def polygons_in(shape: Any) -> list[Any]:
    """Return the polygons of non-zero area that a Shapely geometry contains."""
    parts = shapely.get_parts(shapely.get_parts(shape))  # a collection may hold a multipolygon
    return [part for part in parts if part.geom_type == "Polygon" and part.area > 0]


def within(area: Any, bounds: Bounds) -> Any:
    """Return the part of a Shapely `area` inside `bounds`, shifted by multiples of 360 degrees to their longitudes.

    `bounds` is (west, south, east, north) in degrees. The result is an empty polygon if they do not overlap.
    """
    window = shapely.box(*bounds)
    pieces = []
    for part in polygons_in(area):
        west, _, east, _ = part.bounds
        first_turn = math.ceil((bounds[0] - east) / 360)
        last_turn = math.floor((bounds[2] - west) / 360)
        for turn in range(first_turn, last_turn + 1):
            pieces += polygons_in(translate(part, 360 * turn).intersection(window))
    return shapely.union_all(pieces) if pieces else shapely.Polygon()


def in_one_piece(area: Any) -> Any:
    """Return a Shapely `area` with its parts shifted by multiples of 360 degrees so that they lie together.

    The longitudes start after the widest gap between the parts, which joins parts that were cut at the dateline.
    """
    wests, easts = shapely.bounds(polygons_in(area))[:, [0, 2]].T
    order = np.argsort(wests % 360)
    starts = wests[order] % 360
    ends = starts + (easts - wests)[order]
    # How far east anything before each part reaches, including what wraps round from the last ones.
    reach = np.maximum.accumulate(np.concatenate([[ends.max() - 360], ends[:-1]]))
    gaps = starts - reach
    west = wests[order][gaps.argmax()] if gaps.max() > 1e-9 else wests.min()
    return within(area, (west, -90.0, west + 360, 90.0))


def near_longitude(lon: Any, middle: float) -> Any:
    """Return longitudes shifted by multiples of 360 degrees to lie nearest the longitude `middle`."""
    return lon + 360 * np.round((middle - lon) / 360)


def distances(first: Array, second: Array) -> Array:
    """Return the great-circle distances in metres between points (..., 2) of longitude and latitude in degrees."""
    lon, lat = np.moveaxis(np.radians(first - second), -1, 0)
    cosines = np.cos(np.radians(first[..., 1])) * np.cos(np.radians(second[..., 1]))
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(np.sin(lat / 2) ** 2 + cosines * np.sin(lon / 2) ** 2, 1)))


def mean_positions(weights: Any, points: Array) -> Array:
    """Return weighted means on the sphere, as longitude and latitude in degrees of shape (mean, 2).

    `weights` is a dense or sparse matrix (mean, point), and `points` has shape (point, 2). The longitudes run from -180
    to 180, and the weights need not add up to 1.
    """
    lon, lat = np.radians(points).T
    x, y, z = (weights @ np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])).T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def boxes_within(edges: Array, bounds: Bounds) -> tuple[Array, Array]:
    """Return the boxes that overlap the longitudes of `bounds`, shifted to them, and each one's row in `edges`.

    `edges` and the shifted boxes have shape (box, 4): west, east, south and north in degrees. `bounds` has another
    order, (west, south, east, north), and its latitudes are ignored. Boxes are not cut. Shifts are multiples of 360
    degrees. A wide box that meets the bounds at both of its ends is returned twice.
    """
    centres = edges[:, :2].mean(axis=1)
    nearest = near_longitude(centres, (bounds[0] + bounds[2]) / 2) - centres
    pieces = np.concatenate([edges + np.outer(nearest + turn, [1, 1, 0, 0]) for turn in (0, -360, 360)])
    meets = (pieces[:, 1] > bounds[0]) & (pieces[:, 0] < bounds[2])
    return pieces[meets], np.tile(np.arange(len(edges)), 3)[meets]


def position_in(area: Any) -> str:
    """Return the longitude and the latitude of a point in a Shapely area, as text."""
    point = area.representative_point()
    return f"{point.x:.1f} east, {point.y:.1f} north"
