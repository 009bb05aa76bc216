"""The outline of the sea, from a box, a mask, a bathymetry or a polygon."""

from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np
import shapely

from fe_fish.case.tables import Bathymetry, Domain, Mask
from fe_fish.errors import InputError, blame
from fe_fish.io.forcing import cell_edges
from fe_fish.io.geojson import near_longitude, read_area
from fe_fish.io.netcdf import Bounds, GriddedVariable
from fe_fish.io.sampling import covers, interpolation

MAX_LATITUDE = 85.0  # longitude and latitude degenerate at the poles


@dataclass(frozen=True)
class Outline:
    shape: Any  # the polygon to mesh
    sea: Any  # the part of it that is water in the source's full detail; None if there is no land
    bounds: Bounds


def outline(domain: Domain) -> Outline:
    """One connected sea, with no more detail than a mesh of the domain's resolution can show."""
    bounds = domain.box.bounds if domain.box else None
    areas = [shapely.box(*bounds)] if bounds else []
    if domain.polygon:
        with blame("domain.polygon"):
            polygon = read_area(domain.polygon)
        areas.append(near_longitude(polygon, areas[0].centroid.x) if areas else polygon)
        bounds = bounds or polygon.bounds
    for name, source in (("mask", domain.mask), ("bathymetry", domain.bathymetry)):
        if source:
            with blame(f"domain.{name}"):
                water, bounds = _contour(source, bounds)
            areas.append(water)
    assert bounds is not None
    if max(-bounds[1], bounds[3]) > MAX_LATITUDE:
        raise InputError(f"domain: it reaches beyond {MAX_LATITUDE:g} degrees of latitude; cut it with domain.box")
    if not (domain.polygon or domain.mask or domain.bathymetry):
        return Outline(areas[0], None, bounds)
    sea = shapely.intersection_all(areas)
    shape = _generalise(sea, domain.coast_detail or domain.resolution, domain.inside)
    return Outline(shape, sea.intersection(shape), bounds)


def _contour(source: Mask | Bathymetry, bounds: Bounds | None) -> tuple[Any, Bounds]:
    """The water of a gridded file, and the bounds that it was cut to."""
    grid = GriddedVariable(source, bounds)
    values = grid.read()
    if isinstance(source, Mask):
        wet = np.isin(values, source.sea) if source.sea else np.nan_to_num(values) != 0
        height = wet - 0.5
    else:
        labels = " ".join(grid.attributes.get(name, "") for name in ("standard_name", "long_name")) + source.variable
        guess = "down" if "depth" in labels.lower() and not (values <= 0).all() else "up"
        sign = 1 if (source.positive or grid.attributes.get("positive", guess).lower()) == "down" else -1
        height = np.nan_to_num(sign * values * grid.conversion("m")[0] - source.min_depth, nan=-1.0)
        height[height == 0] = -1e-3
    if grid.regular:
        x, y = cell_edges(grid.lon), np.clip(cell_edges(grid.lat), -90, 90)
        bounds = bounds or (max(x[0], x[-1] - 360), y[0], x[-1], y[-1])
    assert bounds is not None
    corners = np.array([(lon, lat) for lon in bounds[::2] for lat in bounds[1::2]])
    if not covers(grid, corners, 1.0).all():
        raise InputError(f"the file covers {grid.extent}, which is less than the domain; shrink domain.box")
    if grid.regular:
        lon, lat = (np.concatenate([[2 * a[0] - a[1]], a, [2 * a[-1] - a[-2]]]) for a in (grid.lon, grid.lat))
        height = np.pad(height, 1, mode="edge")
    else:
        step = grid.spacing / 2
        lon, lat = (np.arange(low - step, high + 2 * step, step) for low, high in (bounds[::2], bounds[1::2]))
        points = np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)
        height = (interpolation(grid, points) @ height.ravel()).reshape(len(lat), len(lon))
    filled: Any = contourpy.contour_generator(lon, lat, height, fill_type="OuterOffset").filled(0, np.inf)
    rings = [np.split(points, offsets[1:-1]) for points, offsets in zip(*filled, strict=True)]
    water = shapely.union_all([shapely.Polygon(shell, holes).buffer(0) for shell, *holes in rings])
    return water.intersection(shapely.box(*bounds)), bounds


def _generalise(sea: Any, detail: float, inside: tuple[float, float] | None) -> Any:
    """Drop small islands, close narrow straits, and keep one sea. An isthmus is never opened."""
    islet = (detail / 2) ** 2
    sea = shapely.union_all([_without_islets(part, islet) for part in _polygons(sea)])
    mitre: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 3}
    wide = sea.buffer(-detail / 4, **mitre).buffer(detail / 4 * (1 + 1e-9), **mitre).intersection(sea)
    parts = _polygons(wide)
    if not parts:
        raise InputError("domain: no sea is left; check the box and the coast's source, or refine domain.resolution")
    if inside is None:
        kept = max(parts, key=lambda part: part.area)
    else:
        point = near_longitude(shapely.Point(inside), wide.centroid.x)
        kept = min(parts, key=point.distance)
        if point.distance(kept) > detail:
            raise InputError(f"domain.inside: {list(inside)} is not in the sea; give [longitude, latitude]")
    return _without_islets(kept.simplify(detail / 5), islet / 4)


def _polygons(area: Any) -> list[Any]:
    return [part for part in shapely.get_parts(area) if part.geom_type == "Polygon" and part.area > 0]


def _without_islets(polygon: Any, smallest: float) -> Any:
    return shapely.Polygon(polygon.exterior, [i for i in polygon.interiors if shapely.Polygon(i).area >= smallest])
