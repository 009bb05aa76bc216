"""Areas from GeoJSON, shapefiles and GeoPackages, in degrees east and north."""

import json
import unicodedata
import warnings
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.affinity import translate

from fe_fish.arrays import Array
from fe_fish.case.nesting import refusing_deep_nesting
from fe_fish.case.text import read_text
from fe_fish.errors import InputError, listing, warn
from fe_fish.io.sphere import polygons_in, position_in

_SHAPEFILE, _GEOPACKAGE, _ZIP = b"\x00\x00\x27\x0a", b"SQLi", b"PK\x03\x04"  # the first four bytes of each format
_LARGEST_REPAIR = 0.01  # the share of its area by which a repair may change a polygon
_WIDEST_SIDE = 270.0  # degrees; a longer one is more likely a step across the seam of the longitudes


class _Feature(NamedTuple):
    """One feature of a file."""

    shape: Any  # a Shapely geometry in degrees, or None
    attributes: Mapping[str, Any]


def read_area(path: Path) -> Any:
    """Return the union of the polygons in a GeoJSON file, shapefile or GeoPackage, as a Shapely geometry in degrees.

    The parts are not shifted to one range of longitudes, so one may lie at -170 and another at 190. Use `sphere.within`
    to shift them. Points and lines are left out with a warning. Raises InputError if the file is invalid or has no
    polygon.
    """
    return shapely.union_all([each.shape for each in _polygons_of(path)])


def read_named_areas(path: Path, attribute: str | None) -> dict[str, Any]:
    """Return the union of the features of each name in a file of shapes, as Shapely geometries in degrees.

    The names are the values of an `attribute`, in any case of letters. By default that is "name" or "geoname", or else
    the only one that is text. Raises InputError if there is no such attribute, or if a feature lacks its value.
    """
    polygons = _polygons_of(path)
    keys = {key.casefold(): key for each in polygons for key in each.attributes}
    of_text = {key.casefold() for each in polygons for key, value in each.attributes.items() if isinstance(value, str)}
    wanted = [attribute.casefold()] if attribute else ["name", "geoname", *(of_text if len(of_text) == 1 else ())]
    if (key := next((keys[each] for each in wanted if each in keys), None)) is None:
        has = f"the attributes {listing(list(keys.values()))}" if keys else "no attributes"
        raise InputError(f"name: say which attribute names the zones; the features of {path.name} have {has}")
    by_name = defaultdict(list)
    for shape, attributes in polygons:
        value = attributes.get(key)
        name = "" if value is None or value != value else f"{value:.12g}" if isinstance(value, float) else str(value)
        if not name.strip():
            raise InputError(f"the feature of {path.name} near {position_in(shape)} has no {key}; give each one a name")
        by_name[unicodedata.normalize("NFC", name.strip())].append(shape)
    return {name: shapely.union_all(shapes) for name, shapes in by_name.items()}


def _polygons_of(path: Path) -> list[_Feature]:
    """Return each polygon of a file as a valid geometry, with the attributes of its feature.

    Points and lines are left out with a warning. Raises InputError if the file is invalid or has no polygon.
    """
    with path.open("rb") as file:
        is_geojson = file.read(4) not in (_SHAPEFILE, _GEOPACKAGE, _ZIP)
    with refusing_deep_nesting(path):
        features = _from_geojson(path) if is_geojson else _from_gis(path)
        parts = [_Feature(part, attributes) for shape, attributes in features for part in _single_parts(shape)]
    polygons = [part for part in parts if part.shape is not None and part.shape.geom_type == "Polygon"]
    others = Counter("empty" if part.shape is None else part.shape.geom_type for part in parts)
    del others["Polygon"]
    if not polygons:
        raise InputError(f"{path} has no Polygon or MultiPolygon")
    if others:
        kinds = ", ".join(f"{count} {kind}" for kind, count in others.items())
        warn(f"{others.total()} of the {len(parts)} shapes in {path.name} are not areas, and are left out: {kinds}.")
    west, south, east, north = shapely.total_bounds([each.shape for each in polygons])
    if not (max(-south, north) <= 90.001 and max(-west, east) <= 720):
        raise InputError(f"{path} has latitudes beyond 90; positions must be [longitude, latitude] in degrees")
    return [_Feature(_area_of_polygon(shape, path, is_geojson), attributes) for shape, attributes in polygons]


def _single_parts(shape: Any) -> Iterator[Any]:
    """Yield each point, line and polygon of a Shapely geometry, or one None if it is None or empty."""
    if shape is None or shape.is_empty:
        yield None
    elif hasattr(shape, "geoms"):
        for part in shape.geoms:
            yield from _single_parts(part)
    else:
        yield shape


def _from_geojson(path: Path) -> list[_Feature]:
    """Return the features of a GeoJSON file. Raises InputError if it is not valid."""

    def features(item: dict[str, Any] | None, attributes: Mapping[str, Any]) -> list[_Feature]:
        """Return the features in a GeoJSON collection, feature or geometry. A bare geometry gets the `attributes`."""
        if item and item["type"] == "FeatureCollection":
            return [each for feature in item["features"] for each in features(feature, {})]
        if item and item["type"] == "Feature":
            return features(item.get("geometry"), dict(item.get("properties") or {}))
        return [_Feature(shapely.geometry.shape(item) if item else None, attributes)]

    try:
        content = json.loads(read_text(path))
        found = features(content, {})
        system = ((content.get("crs") or {}).get("properties") or {}).get("name")
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is not valid GeoJSON, nor a shapefile or a GeoPackage: {error}") from None
    shapes = _in_degrees([each.shape for each in found], system, path)
    return [_Feature(shape, each.attributes) for shape, each in zip(shapes, found, strict=True)]


def _from_gis(path: Path) -> list[_Feature]:
    """Return the features of every layer of a shapefile or GeoPackage, which may be zipped.

    Only these two formats are opened, since others that GDAL knows can refer to further files or servers. Several
    layers of polygons get a warning. Raises InputError if the file cannot be read.
    """
    import pyogrio

    sources = [str(path)]
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                members = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
                members = [name for name in members if name.lower().endswith((".shp", ".gpkg"))]
                members = [name for name in members if archive.open(name).read(4) in (_SHAPEFILE, _GEOPACKAGE)]
            sources = [f"/vsizip/{{{path}}}/{name}" for name in members]
        features = []
        polygon_layers = []
        for source in sources:
            for layer, kind in pyogrio.list_layers(source):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # GDAL warns of dropped heights and of the order of rings
                    labels, _, shapes, columns = pyogrio.raw.read(source, layer=layer, force_2d=True)
                if kind is not None:
                    for row, shape in enumerate(_in_degrees(list(shapely.from_wkb(shapes)), labels["crs"], path)):
                        attributes = {key: each[row] for key, each in zip(labels["fields"], columns, strict=True)}
                        features.append(_Feature(shape, attributes))
                    if "Polygon" in kind:
                        polygon_layers.append(layer)
    except (RuntimeError, OSError, UnicodeError, zipfile.BadZipFile, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} cannot be read as a shapefile or a GeoPackage: {error}") from None
    if len(polygon_layers) > 1:
        warn(f"the layers {listing(polygon_layers)} of {path.name} are all taken together.")
    return features


def _in_degrees(shapes: list[Any], system: str | None, path: Path) -> list[Any]:
    """Return the shapes transformed from the coordinate `system` to degrees east and north.

    Sides that are straight in a projection curve in degrees, so they first get a point every 20 km. `path` names the
    file in messages. If `system` is None, the shapes are taken to be in degrees already.
    """
    if not system or system.upper().endswith(("CRS84", ":4326")):
        return shapes
    import pyproj

    try:
        crs = pyproj.CRS(system)
        transform = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{path} has a coordinate system that is not known ({error}); save it in WGS 84") from None
    if crs.is_projected:
        shapes = list(shapely.segmentize(shapes, 20e3 / crs.axis_info[0].unit_conversion_factor))
    return list(shapely.transform(shapes, transform, interleaved=False))


def _area_of_polygon(polygon: Any, path: Path, is_geojson: bool) -> Any:
    """Return the valid Shapely geometry inside a polygon's outer ring and outside its holes.

    Rings that step across the dateline are unwrapped by `_unwrap_ring`, which explains the other arguments.
    """
    area = _area_inside_ring(np.array(polygon.exterior.coords)[:, :2], path, is_geojson)
    for ring in polygon.interiors:
        hole = _area_inside_ring(np.array(ring.coords)[::-1, :2], path, is_geojson)
        area = area.difference(shapely.union_all([translate(hole, turn) for turn in (-360, 0, 360)]))
    return area


def _area_inside_ring(ring: Array, path: Path, is_geojson: bool) -> Any:
    """Return the Shapely geometry inside a ring of shape (point, 2), in degrees.

    A ring that touches itself, or crosses itself very slightly, is repaired. Any other crossing is refused. `path` and
    `is_geojson` are as for `_unwrap_ring`. A repair may change the area by 1% at most.
    """
    drawn = shapely.Polygon(_unwrap_ring(ring, path, is_geojson))
    if drawn.is_valid:
        return drawn
    mended = shapely.union_all(polygons_in(shapely.make_valid(drawn)))
    if abs(mended.area - drawn.area) > _LARGEST_REPAIR * mended.area:
        raise InputError(
            f"{path} has a polygon whose inside is in doubt ({shapely.is_valid_reason(drawn)}); "
            "redraw it so that no two sides cross"
        )
    return mended


def _unwrap_ring(ring: Array, path: Path, is_geojson: bool) -> Array:
    """Return a ring (point, 2) of longitudes and latitudes without its jumps across the dateline or Greenwich.

    A side of over 180 degrees may be meant literally, or as a short step across the seam of the longitudes. RFC 7946
    has every side straight in the plane, outer rings anticlockwise, and shapes cut at the dateline. But many files step
    from 170 to -170 instead. A ring that keeps the standard's rules is returned as it is; its direction counts only if
    the file `is_geojson`. `path` names the file in messages. A doubtful side gets a warning, and a ring round a pole
    that is not closed along the dateline is refused.
    """
    lon = ring[:, 0]
    steps = np.diff(lon)
    if lon.max() <= 180:
        seam = (-180, 180)
        longest_side = 180.0
    else:
        seam = (0, 360)
        longest_side = _WIDEST_SIDE
    is_long = (abs(steps) > longest_side) & ~np.isclose(abs(steps), 360)
    turns = np.concatenate([[0], np.cumsum(np.sign(steps) * is_long)])
    if not is_long.any():
        return ring
    as_written = shapely.Polygon(ring)
    stepped = np.column_stack([lon - 360 * turns, ring[:, 1]])
    is_cut = bool(np.isclose(lon[:, None], seam).any())
    if turns[-1] != 0:
        if not is_cut and abs(steps).max() > _WIDEST_SIDE:
            raise InputError(f"{path} has a ring round a pole; close it along the dateline and the pole's latitude")
        return ring
    if not as_written.is_valid or not shapely.Polygon(stepped).is_valid:
        return ring if as_written.is_valid else stepped
    keeps_the_rules = as_written.exterior.is_ccw or not is_geojson
    is_very_long = abs(steps).max() > _WIDEST_SIDE
    is_literal = (is_cut and keeps_the_rules) if is_very_long else (is_cut or keeps_the_rules)
    if not is_cut and keeps_the_rules:
        chosen = ring if is_literal else stepped
        warn(
            f"a side in {path.name} spans over 180 degrees, and its polygon is taken to run east from "
            f"{chosen[:, 0].min():g} to {chosen[:, 0].max():g}. Add points along that side to settle which way it goes."
        )
    return ring if is_literal else stepped
