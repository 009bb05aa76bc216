"""The outline of the sea, from a box, a mask, a bathymetry or a polygon."""

from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np
import shapely

from fe_fish.case.domain import Domain
from fe_fish.case.tables import Bathymetry, Mask
from fe_fish.errors import InputError, blame, warn
from fe_fish.io.grids.masks import sea_of
from fe_fish.io.grids.sampling import covers, interpolation
from fe_fish.io.grids.variables import GriddedVariable
from fe_fish.io.reuse import reused
from fe_fish.io.shapes import read_area
from fe_fish.io.sphere import Bounds, in_one_piece, near_longitude, polygons_in, within

MAX_LATITUDE = 85.0  # longitude and latitude degenerate at the poles
_NOTABLE = 0.1  # the share of the sea whose loss gets a warning; lakes and marginal seas are less


@dataclass(frozen=True)
class Outline:
    """The part of the sea that a case covers, as shapely geometries in degrees east and north."""

    shape: Any  # the polygon to mesh
    sea: Any  # the part of it that is water in the source's full detail; None if there is no land
    bounds: Bounds
    gridded: tuple[Any, ...] = ()  # the water of a mask and of a bathymetry, which reaches a little beyond the bounds
    drawn: Any = None  # the water of `domain.polygon`, up to a degree beyond the bounds; None without a polygon


def outline(domain: Domain) -> Outline:
    """Return the outline of a domain: one connected sea, with no more detail than a mesh of its resolution can show.

    Islands and straits that are small beside `domain.coast_detail`, or else the resolution, are dropped. The domain
    must not have a `mesh`. Of several separate seas, it keeps the one at `domain.inside`, or else the largest. Raises
    InputError if no sea is left, or if the domain reaches beyond MAX_LATITUDE.
    """
    return reused(repr(domain.model_copy(update={"adapt_nodes": None})), lambda: _read_outline(domain))


def _read_outline(domain: Domain) -> Outline:
    """Read the sources of a domain's coast, and return its `outline`."""
    bounds = domain.box.bounds if domain.box else None
    areas = [shapely.box(*bounds)] if bounds else []
    gridded = []
    drawn = None
    if domain.polygon:
        with blame("domain.polygon"):
            polygon = read_area(domain.polygon)
        areas.append(within(polygon, bounds) if bounds else in_one_piece(polygon))
        bounds = bounds or areas[-1].bounds
        drawn = within(polygon, (bounds[0] - 1, bounds[1] - 1, bounds[2] + 1, bounds[3] + 1))
    for name, source in (("mask", domain.mask), ("bathymetry", domain.bathymetry)):
        if source:
            with blame(f"domain.{name}"):
                water, bounds = _water_polygon(source, bounds)
            areas.append(water.intersection(shapely.box(*bounds)))
            gridded.append(water)
    assert bounds is not None
    if max(-bounds[1], bounds[3]) > MAX_LATITUDE:
        raise InputError(f"domain: it reaches beyond {MAX_LATITUDE:g} degrees of latitude; cut it with domain.box")
    if not (domain.polygon or domain.mask or domain.bathymetry):
        return Outline(areas[0], None, bounds)
    sea = shapely.intersection_all(areas)
    shape = _generalise(sea, domain.coast_detail or domain.resolution, domain.inside)
    return Outline(shape, sea.intersection(shape), bounds, tuple(gridded), drawn)


def _water_polygon(source: Mask | Bathymetry, bounds: Bounds | None) -> tuple[Any, Bounds]:
    """Return the polygon of the water in a mask or a bathymetry, in and just around `bounds`, and those bounds.

    A bathymetry's water is where it is deeper than `min_depth`. If `bounds` is None, the file's own are used. Raises
    InputError if the file does not cover them.
    """
    grid = GriddedVariable(source, bounds)
    values = grid.read()
    # The coast is the zero contour of `height`, which is positive at sea.
    if isinstance(source, Mask):
        height = sea_of(values, grid.attributes, source.sea) - 0.5
    else:
        labels = " ".join(grid.label(name) for name in ("standard_name", "long_name")) + grid.source.variable
        guess = "down" if "depth" in labels.lower() and not (values <= 0).all() else "up"
        positive = source.positive or grid.label("positive").lower() or guess
        sign = 1 if positive == "down" else -1
        depth = sign * values * grid.conversion("m")[0]
        height = np.nan_to_num(depth - source.min_depth, nan=-1.0)
        height[height == 0] = -1e-3
    if grid.regular:
        x = grid.edges[0]
        y = np.clip(grid.edges[1], -90, 90)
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
    return water, bounds


def _generalise(sea: Any, detail: float, inside: tuple[float, float] | None) -> Any:
    """Return one connected polygon of the `sea`, without islands and straits that are small beside `detail` (degrees).

    The part kept is the one at the point `inside` (longitude, latitude), or else the largest. An isthmus is never
    opened. Dropping more than a tenth of the sea without `inside` gets a warning. Raises InputError if no sea is left,
    or if `inside` is not in it.
    """
    islet = (detail / 2) ** 2
    sea = shapely.union_all([_without_islets(part, islet) for part in polygons_in(sea)])
    mitre: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 3}
    shrunk = sea.buffer(-detail / 4, **mitre)
    wide = shrunk.buffer(detail / 4 * (1 + 1e-9), **mitre).intersection(sea)
    parts = polygons_in(wide)
    if not parts:
        raise InputError("domain: no sea is left; check the box and the coast's source, or refine domain.resolution")
    if inside is None:
        kept = max(parts, key=lambda part: part.area)
        if (dropped := 1 - kept.area / wide.area) > _NOTABLE:
            warn(
                f"domain: {dropped:.0%} of the sea, in {len(parts) - 1} part(s), is not joined to the largest and is "
                "left out. Choose the sea to keep with domain.inside, or lower domain.coast_detail to open straits."
            )
    else:
        middle = (wide.bounds[0] + wide.bounds[2]) / 2
        point = shapely.Point(near_longitude(inside[0], middle), inside[1])
        kept = min(parts, key=point.distance)
        if point.distance(kept) > detail:
            raise InputError(f"domain.inside: {list(inside)} is not in the sea; give [longitude, latitude]")
    return _without_islets(kept.simplify(detail / 5), islet / 4)


def _without_islets(polygon: Any, smallest: float) -> Any:
    """Return the polygon without its holes of less than the `smallest` area, in square degrees."""
    islands = [ring for ring in polygon.interiors if shapely.Polygon(ring).area >= smallest]
    return shapely.Polygon(polygon.exterior, islands)
