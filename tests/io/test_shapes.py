"""Areas from GeoJSON, shapefiles and GeoPackages, on either side of the dateline."""

import json
import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from fe_fish import InputError
from fe_fish.errors import collecting_warnings
from fe_fish.io.shapes import read_area
from fe_fish.io.sphere import in_one_piece, within

WORLD = -180, -90, 180, 90


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("shapes") / "a.geojson"

    def write_and_read(*shapes):
        features = [{"type": "Feature", "geometry": shape and shapely.geometry.mapping(shape)} for shape in shapes]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        with collecting_warnings() as warnings:
            return read_area(path), " ".join(warnings)

    return write_and_read


@given(st.integers(-180, 179), st.integers(1, 359), st.integers(-360, 360), st.integers(1, 360))
def test_a_box_cut_at_the_dateline_covers_the_same_in_any_window(read, west, width, start, reach):
    parts = [shapely.box(west, -5, min(west + width, 180), 5)]
    parts += [shapely.box(-180, -5, west + width - 360, 5)] if west + width > 180 else []
    is_cut = any(abs(part.bounds[side]) == 180 for part in parts for side in (0, 2))
    area = read(*(parts if is_cut else [part.segmentize(90) for part in parts]))[0]
    degrees = np.arange(start, start + reach)
    assert within(area, (start, -90, start + reach, 90)).area == 10 * ((degrees - west) % 360 < width).sum()
    assert in_one_piece(area).bounds == (west, -5, west + width, 5)


def test_a_wide_shape_cut_at_the_dateline_is_read_as_written(read):
    area, warnings = read(shapely.MultiPolygon([shapely.box(-20, -60, 180, -40), shapely.box(-180, -60, -150, -40)]))
    assert (in_one_piece(area).bounds, area.area, warnings) == ((-20, -60, 210, -40), 4600, "")


def test_a_side_that_could_go_either_way_is_warned_of(read):
    area, warnings = read(shapely.box(-100, 0, 100, 1))
    assert area.area == 200
    assert "from -100 to 100" in warnings


def test_a_hole_in_a_world_ocean_stays_in_shifted_longitudes(read):
    ocean = read(shapely.box(-180, -80, 180, 80).difference(shapely.box(-170, 0, -160, 10)))[0]
    assert within(ocean, (150, -10, 210, 10)).area == 1200 - 100


def test_features_that_are_not_areas_are_counted(read):
    area, warnings = read(shapely.box(0, 0, 1, 1), shapely.MultiPoint([(3, 3), (4, 4)]), None)
    assert area.area == 1
    assert warnings == "3 of the 4 shapes in a.geojson are not areas, and are left out: 2 Point, 1 empty."


def test_a_ring_that_touches_itself_is_mended(read):
    ring = [(50, -5), (60, -5), (60, 5), (55, 5), (57, 0), (53, 0), (55, 5), (50, 5)]
    assert read(shapely.Polygon(ring))[0].area == pytest.approx(90)


def test_a_ring_round_a_pole_is_refused(read):
    with pytest.raises(InputError, match="round a pole"):
        read(shapely.Polygon([(lon, -60 - lon % 7) for lon in range(-175, 180, 10)]))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3832"])
@pytest.mark.parametrize("name", ["reserve.shp", "reserve.gpkg", "reserve.zip"])
def test_shapefiles_and_geopackages_are_read_in_any_projection(tmp_path, name, crs):
    reserve = shapely.box(170, -5, 179, 5).difference(shapely.box(172, 0, 174, 2))
    if crs != "EPSG:4326":  # Mercator's about the Pacific, in which it can lie across the dateline
        reserve = reserve.union(shapely.box(179, -5, 190, 5))
    transform = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    shape = np.array([shapely.to_wkb(shapely.transform(reserve, transform, interleaved=False))], object)
    file = tmp_path / name.replace(".zip", ".shp")
    pyogrio.raw.write(str(file), shape, [], [], geometry_type="Polygon", crs=crs)
    with zipfile.ZipFile(tmp_path / "reserve.zip", "w") as archive:
        for part in tmp_path.glob("reserve.[dps]*"):
            archive.write(part, f"inside/{part.name}")
    assert within(read_area(tmp_path / name), (100, -90, 260, 90)).symmetric_difference(reserve).area < 1e-6
