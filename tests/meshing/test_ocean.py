import json

import numpy as np
import pytest
import shapely
import xarray as xr

from fe_fish import InputError
from fe_fish.case.domain import Domain
from fe_fish.case.numerics import Size
from fe_fish.meshing.mesher import write_msh
from fe_fish.meshing.ocean import build_ocean
from fe_fish.meshing.partition import bisect, count_slabs
from fe_fish.meshing.surface import extrude

BOX = {"west": 170, "east": -170, "south": -5, "north": 5}


def mesh(**domain):
    return build_ocean(Domain.model_validate(domain), Size().levels()).surface


def geojson(path, geometry):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": geometry}]}))
    return path


def test_a_box_is_filled_with_triangles_of_the_asked_side():
    surface = mesh(box={"west": 0, "east": 30, "south": 30, "north": 60}, resolution="111.2 km")
    assert surface.areas.sum() == pytest.approx(900)
    for band in (surface.points[:, 1] < 35, surface.points[:, 1] > 55):
        assert np.median(surface.spacing[band]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("source", ["mask", "elevation", "depth"])
def test_islands_stay_while_lakes_and_cut_off_seas_go(tmp_path, source):
    lon, lat = np.meshgrid(np.arange(-179.95, 180, 0.1), np.arange(-5.95, 6, 0.1))
    x = lon % 360
    island, islet = np.hypot(x - 178, lat) < 2, np.hypot(x - 173, lat - 3) < 0.15
    barrier, strait, lake = abs(x - 186) < 0.5, abs(lat) < 0.1, np.hypot(x - 178, lat) < 1
    land = (island & ~lake) | islet | (barrier & ~strait)
    values = {"mask": 1.0 - land, "elevation": np.where(land, 50, -50), "depth": np.where(land, -50, 50)}[source]
    xr.DataArray(values, {"lat": lat[:, 0], "lon": lon[0]}, name=source, attrs={"units": "m"}).to_netcdf(
        tmp_path / "c.nc"
    )
    coast = {"mask" if source == "mask" else "bathymetry": {"file": tmp_path / "c.nc", "variable": source}}
    sea = mesh(box=BOX, **coast).polygon()
    assert (sea.geom_type, len(sea.interiors)) == ("Polygon", 1)
    assert sea.area == pytest.approx(15.5 * 10 - 4 * np.pi, rel=0.02)
    assert mesh(box=BOX, inside=[-171, 0], **coast).areas.sum() == pytest.approx(35, rel=0.03)


@pytest.mark.parametrize(
    "geometry",
    [
        shapely.box(170, -5, 190, 5),
        shapely.Polygon([(170, -5), (-170, -5), (-170, 5), (170, 5)]),
        shapely.MultiPolygon([shapely.box(-180, -5, -170, 5), shapely.box(170, -5, 180, 5)]),
    ],
)
def test_a_polygon_across_the_dateline_gives_one_sea_however_it_is_written(tmp_path, geometry):
    surface = mesh(polygon=geojson(tmp_path / "p.json", shapely.geometry.mapping(geometry)))
    assert surface.bounds == pytest.approx((170, -5, 190, 5))
    assert surface.areas.sum() == pytest.approx(200)


def test_oblique_sides_stay_straight(tmp_path):
    triangle = shapely.Polygon([(0, 10), (40, 20), (15, 60)])
    surface = mesh(polygon=geojson(tmp_path / "p.json", shapely.geometry.mapping(triangle)))
    assert surface.polygon().symmetric_difference(triangle).area < 0.005 * triangle.area


def test_a_crossed_polygon_is_refused(tmp_path):
    bow = {"type": "Polygon", "coordinates": [[[0, 0], [9, 9], [9, 0], [0, 9], [0, 0]]]}
    with pytest.raises(InputError, match=r"domain.polygon: .*Self-intersection"):
        mesh(polygon=geojson(tmp_path / "p.json", bow))


@pytest.mark.parametrize("form", ["surface", "prisms", "wrapped"])
def test_written_msh_files_read_back_as_the_same_surface(tmp_path, form):
    surface = mesh(box=BOX, resolution="2 degree")
    wrapped = np.column_stack([(surface.points[:, 0] + 180) % 360 - 180, surface.points[:, 1]])
    content = {
        "surface": (surface.points, surface.triangles[:, ::-1]),
        "prisms": extrude(surface, np.array([40.0, 50, 70])),
        "wrapped": (wrapped, surface.triangles),
    }
    write_msh(tmp_path / "m.msh", *content[form])
    again = mesh(mesh=tmp_path / "m.msh")
    np.testing.assert_allclose(np.sort(again.areas), np.sort(surface.areas))
    assert again.bounds == pytest.approx(surface.bounds)


def test_a_gmsh_script_is_not_run(tmp_path):
    (tmp_path / "m.msh").write_text(f'Printf("ran") > "{tmp_path}/proof";\n')
    with pytest.raises(InputError, match="not a gmsh"):
        mesh(mesh=tmp_path / "m.msh")
    assert not (tmp_path / "proof").exists()


def test_a_mesh_too_large_for_memory_is_refused_before_it_is_made():
    with pytest.raises(InputError, match=r"domain.resolution and size.cells: .* GB"):
        mesh(box=BOX, resolution="10 m")


def test_graded_size_cells_grow_geometrically():
    np.testing.assert_allclose(Size(range=["10 cm", "80 cm"], cells=3, grading=4).levels(), [0.1, 0.2, 0.4, 0.8])


def test_the_split_over_ranks_prefers_slabs_and_gives_equal_patches():
    assert [count_slabs(ranks, 24, None) for ranks in (1, 2, 3, 4, 7, 8, 64)] == [1, 2, 3, 4, 1, 4, 4]
    assert set(np.bincount(bisect(np.random.default_rng(0).random((1000, 2)), 7))) <= {142, 143, 144}


def halves(shift=0.0, shared=False):
    """Two squares of two triangles each, side by side unless the second is shifted."""
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [1, 0], [2, 0], [2, 1], [1, 1]], float)
    points[4:, 0] += shift
    second = np.array([[1, 5, 6], [1, 6, 2]] if shared else [[4, 5, 6], [4, 6, 7]])
    return points, np.vstack([[[0, 1, 2], [0, 2, 3]], second])


def astride_the_dateline(shift=0.0):
    """Two triangles that touch along it, the eastern one shifted north."""
    points = np.array([[179, 0], [180, 0], [180, 1], [-180, 0], [-179, 0], [-180, 1.0]])
    points[3:, 1] += shift
    return points, np.arange(6).reshape(2, 3)


def test_parts_whose_nodes_agree_on_the_dateline_are_joined(tmp_path):
    write_msh(tmp_path / "m.msh", *astride_the_dateline())
    surface = mesh(mesh=tmp_path / "m.msh")
    assert len(surface.points) == 4
    assert surface.areas.tolist() == [0.5, 0.5]


def test_a_triangle_listed_twice_counts_once(tmp_path):
    points, triangles = halves(shared=True)
    write_msh(tmp_path / "m.msh", points, np.vstack([triangles, triangles[2:]]))
    assert mesh(mesh=tmp_path / "m.msh").areas.sum() == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (halves(), "meet near 1 east, 0.5 north without sharing"),
        (halves(-0.4), "overlap"),
        (halves(-1), "overlap"),
        ((halves()[0], np.array([[0, 1, 2], [0, 1, 3]])), "overlap"),
        (astride_the_dateline(shift=0.2), "meet"),
    ],
)
def test_overlapping_or_unjoined_parts_are_refused(tmp_path, content, message):
    write_msh(tmp_path / "m.msh", *content)
    with pytest.raises(InputError, match=message):
        mesh(mesh=tmp_path / "m.msh")


def test_separate_seas_are_warned_of(tmp_path):
    write_msh(tmp_path / "m.msh", *halves(0.5))
    with pytest.warns(UserWarning, match="2 separate seas"):
        mesh(mesh=tmp_path / "m.msh")
    parts = shapely.MultiPolygon([shapely.box(0, 0, 6, 5), shapely.box(10, 0, 14, 5)])
    with pytest.warns(UserWarning, match="40% of the sea"):
        mesh(polygon=geojson(tmp_path / "p.json", shapely.geometry.mapping(parts)))


def test_a_land_mask_is_not_meshed_for_sea(tmp_path):
    lon, lat = np.arange(160.5, 200), np.arange(-9.5, 10)
    land = xr.DataArray(1.0 * (lon > 185) + 0 * lat[:, None], {"lat": lat, "lon": lon}, name="lsm")
    land.assign_attrs(standard_name="land_binary_mask").to_netcdf(tmp_path / "m.nc")
    assert mesh(box=BOX, mask=tmp_path / "m.nc").areas.sum() == pytest.approx(150)
