"""Places mean the same whichever way their longitudes are written, and their cost grows only with their rows."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fe_fish
from fe_fish.simulation.provenance import identity_of
from tests.helpers import simulator_of, uniform_sea


def wrapped(lon, start):
    """Return a longitude as it is written between `start` and `start` + 360."""
    return (lon - start) % 360 + start


def shifted_world(folder, shift, start):
    """Return a case whose longitudes are all moved by `shift`, and written between `start` and `start` + 360."""

    def box(west, east, south, north):
        return {
            "west": wrapped(west + shift, start),
            "east": wrapped(east + shift, start),
            "south": south,
            "north": north,
        }

    def cut_at_the_seam(shape):
        moved = shapely.affinity.translate(shape, wrapped(shape.bounds[0] + shift, start) - shape.bounds[0])
        window = shapely.box(start, -90, start + 360, 90)
        parts = [shapely.affinity.translate(moved, turn).intersection(window) for turn in (0, -360)]
        return json.dumps(shapely.geometry.mapping(shapely.GeometryCollection([p for p in parts if p.area])))

    lon, lat = np.arange(0.0, 360, 4), np.arange(-20.0, 21, 4)
    warmth = 22 + 5 * np.sin(np.radians(6 * lon)) + 0.1 * lat[:, None]
    field = xr.DataArray(warmth, {"lat": lat, "lon": wrapped(lon + shift, start)}, name="t", attrs={"units": "degC"})
    field.sortby("lon").to_netcdf(folder / "t.nc")
    (folder / "reserve.geojson").write_text(cut_at_the_seam(shapely.Polygon([(52, -8), (77, -3), (60, 9)])))
    rows = [
        box(55, 65, -5, 5) | {"effort": 40},
        box(70, 95, 0, 15) | {"effort": 30},
        box(75, 415, -9, -6) | {"effort": 9},
    ]
    pd.DataFrame(rows).to_csv(folder / "effort.csv", index=False)
    (folder / "catch.csv").write_text("region,catch_t\nband,9000\nreserve,4000\n")
    band = {"west": start, "east": start + 360, "south": 2, "north": 90}
    return uniform_sea(
        folder,
        {
            "domain.box": box(50, 80, -10, 10),
            "forcing.temperature": "t.nc",
            "regions": {"band": band, "reserve": "reserve.geojson"},
            "fleets": {"a": {"effort": "effort.csv"}, "b": {"catch": "catch.csv"}},
            "time.months": 12,
            "projection": {"years": 1, "impact": False, "reference_points": False},
            "scenarios": {
                "box": {"closure": {"area": box(60, 400, 0, 5)}},
                "file": {"closure": {"area": "reserve.geojson"}},
            },
        },
    )


@pytest.fixture(scope="module")
def unshifted(tmp_path_factory):
    return fe_fish.project(shifted_world(tmp_path_factory.mktemp("world"), 0, -180))


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(-3600, 3600).map(lambda tenths: tenths / 10), st.sampled_from([-180, 0]))
@example(115.3, -180)  # across the dateline
@example(-62.5, 0)  # across Greenwich
def test_shifting_all_longitudes_changes_no_result(unshifted, tmp_path_factory, shift, start):
    result = fe_fish.project(shifted_world(tmp_path_factory.mktemp("world"), shift, start))
    for name in ("catch", "spawning_map"):
        np.testing.assert_allclose(result.data[name].values, unshifted.data[name].values, rtol=1e-6)
    assert result.summary["warnings"] == unshifted.summary["warnings"] == []


def test_effort_in_a_box_that_wraps_round_the_globe_reaches_the_sea_at_both_ends(tmp_path):
    (tmp_path / "effort.csv").write_text("west,east,south,north,effort\n70,55,-5,5,9\n")
    data = fe_fish.run(uniform_sea(tmp_path, {"fleets.a.effort": "effort.csv"})).data
    fished = data["effort"][0, 0].sum("lat")
    sea = data["sea_area"].sel(lat=slice(-5, 5)).sum("lat") * np.array([1, 0, 0, 0, 1, 1])
    np.testing.assert_allclose(fished / fished.sum(), sea / sea.sum(), atol=1e-12)


def test_a_run_reads_a_zarr_store_and_can_tell_when_it_has_changed(tmp_path):
    def stored_at(degrees):
        grid = {"lat": np.arange(-20.0, 21, 10), "lon": np.arange(40.0, 91, 10)}
        field = xr.DataArray(np.full((5, 6), degrees), grid, name="t", attrs={"units": "degC"})
        field.to_zarr(tmp_path / "t.zarr", mode="w", consolidated=False)
        return uniform_sea(tmp_path, {"forcing.temperature": "t.zarr"})

    given, stored = fe_fish.run(uniform_sea(tmp_path, {})), fe_fish.run(stored_at(25.0))
    np.testing.assert_allclose(stored.data["biomass"], given.data["biomass"], rtol=1e-12)
    warm, again, cold = (identity_of(stored_at(degrees), "run") for degrees in (25.0, 25.0, 20.0))
    assert warm == again != cold


def test_a_closure_round_the_globe_stops_all_catch_and_an_unusable_shape_gives_a_warning(tmp_path):
    point = {"type": "Point", "coordinates": [170, 0]}
    shapes = [point, shapely.geometry.mapping(shapely.box(-180, -20, 180, 20))]
    (tmp_path / "a.b.geojson").write_text(json.dumps({"type": "GeometryCollection", "geometries": shapes}))
    changes = {
        "domain.box": {"west": 150, "east": -150, "south": -10, "north": 10},
        "fleets.a.effort": 0.1,
        "time.months": 12,
        "projection": {"years": 1, "impact": False, "reference_points": False},
        "scenarios.shut.closure.area": "a.b.geojson",
    }
    summary = fe_fish.project(uniform_sea(tmp_path, changes)).summary
    assert (
        summary["scenarios"]["shut"]["catch_t"]["value"] == 0 < summary["scenarios"]["status quo"]["catch_t"]["value"]
    )
    (warning,) = summary["warnings"]
    assert warning.startswith("scenarios.shut.closure.area: 1 of the 2 shapes in a.b.geojson")


@pytest.fixture
def sets(tmp_path):
    """Return five thousand fishing sets, each with its own position, and the case's entry for their table."""
    random, count = np.random.default_rng(0), 5000
    where = {"lon": random.uniform(51, 79, count), "lat": random.uniform(-9, 9, count)}
    rows = pd.DataFrame({"year": 2000, "month": 1 + np.arange(count) % 2, **where, "effort": 0.01}).round(3)
    rows.assign(catch_t=random.uniform(100, 200, count)).to_csv(tmp_path / "sets.csv", index=False)
    return rows, {"file": "sets.csv", "cell": "0.1 degree"}


def test_single_sets_stay_in_their_cells_of_the_output_on_a_small_raster(sets, tmp_path, command, saved):
    rows, table = sets
    case = uniform_sea(tmp_path, {"fleets.a.effort": table})
    assert len(simulator_of(case).fishery.grounds.areas) < 50_000
    command("run", saved(case), "--out", tmp_path / "out", ranks=2)
    result = fe_fish.open_result(tmp_path / "out")
    in_cells = rows.groupby(["month", rows["lat"] // 5, rows["lon"] // 5])["effort"].sum()
    np.testing.assert_allclose(result.data["effort"].values.ravel(), in_cells)
    assert any("added up in cells of 0.125 degree" in warning for warning in result.summary["warnings"])


def test_single_sets_are_each_compared_with_their_own_effort(sets, tmp_path):
    changes = {"fleets.a": {"effort": sets[1], "catch": sets[1]}, "estimate.parameters": ["fleets.a.catchability"]}
    case = uniform_sea(tmp_path, changes | {"estimate.max_iterations": 0})
    (table,) = fe_fish.fit(case).tables.values()
    assert table["predicted"].sum() == pytest.approx(float(fe_fish.run(case).data["catch"].sum()))
    assert table["observed"].sum() == pytest.approx(1e3 * pd.read_csv(tmp_path / "sets.csv")["catch_t"].sum())
