"""Areas in GeoJSON, which may cross the dateline."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from fe_fish.arrays import Array
from fe_fish.case.text import read_text
from fe_fish.errors import InputError


def read_area(path: Path) -> Any:
    """The union of the file's polygons, in longitudes that run on without a jump."""
    try:
        parts = [_polygon(rings) for rings in _polygons(json.loads(read_text(path)))]
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, shapely.errors.GEOSException) as error:
        raise InputError(f"{path} is not valid GeoJSON: {error}") from None
    if not parts:
        raise InputError(f"{path} has no Polygon or MultiPolygon")
    for part in parts:
        if max(abs(part.bounds[1]), abs(part.bounds[3])) > 90:
            raise InputError(f"{path} has latitudes beyond 90; positions must be [longitude, latitude] in degrees")
        if not part.is_valid:
            raise InputError(f"{path} has a faulty polygon: {shapely.is_valid_reason(part)}")
    # The standard cuts shapes at the dateline. Join them by starting at the part that gives the narrowest whole.
    wests, easts = shapely.bounds(parts)[:, [0, 2]].T
    turns = [360 * np.ceil((start - wests) / 360) for start in wests]
    best = min(turns, key=lambda turn: (easts + turn).max() - (wests + turn).min())
    return shapely.union_all([translate(part, shift) for part, shift in zip(parts, best, strict=True)])


def near_longitude(area: Any, lon: float) -> Any:
    """The area moved by whole turns to lie nearest `lon`."""
    return translate(area, 360 * round((lon - (area.bounds[0] + area.bounds[2]) / 2) / 360))


def _polygons(item: dict[str, Any]) -> Iterator[list[Any]]:
    if item["type"] == "Polygon":
        yield item["coordinates"]
    elif item["type"] == "MultiPolygon":
        yield from item["coordinates"]
    for inner in (*item.get("features", []), *item.get("geometries", []), item.get("geometry")):
        if inner:
            yield from _polygons(inner)


def _polygon(rings: list[Any]) -> Any:
    shell, *holes = (shapely.Polygon(_unwrap(np.array(ring, float)[:, :2])) for ring in rings)
    return shapely.Polygon(shell.exterior, [near_longitude(hole, shell.centroid.x).exterior for hole in holes])


def _unwrap(ring: Array) -> Array:
    """Take a step of over half a turn as crossing the seam, unless the longitudes already run on beyond 180."""
    steps = np.diff(ring[:, 0])
    jumps = (abs(steps) > (180 if abs(ring[:, 0]).max() <= 180 else 270)) & ~np.isclose(abs(steps), 360)
    turns = np.cumsum(np.sign(steps) * jumps)
    if turns[-1] == 0:
        ring[1:, 0] -= 360 * turns
    return ring
