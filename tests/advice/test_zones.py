"""Results by zone: their totals, the origins and costs of their catches, and quotas that are shared between them."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import fe_fish
from fe_fish.io.output.summaries import ProjectionSummary
from tests.advice.short_cases import CASES
from tests.advice.test_ensemble import AXES, surveyed
from tests.age_structured.synthetic import CATCH_T, YEARS, M, plain_case, predicted
from tests.stocks import BY_AGE, OF_ONE_KG, ON_A_MAP, stock, write_table, yearly_catch
from tests.summaries import assert_as_declared

# Of the sea from 50 to 80 east and within 15 degrees of the equator, each triangle has a quarter.
TRIANGLES = {"West": [(50, -15), (65, 0), (50, 15)], "=East": [(80, -15), (80, 15), (65, 0)]}
ZONES = [*TRIANGLES, "(elsewhere)"]
NETTED = {"fleets.net": {"effort": 1, "catchability": "0.4 / year"}}


def write_zones(folder, polygons=TRIANGLES, key="GEONAME"):
    features = [
        {"type": "Feature", "properties": {key: name, "id": n}, "geometry": shapely.Polygon(ring).__geo_interface__}
        for n, (name, ring) in enumerate(polygons.items())
    ]
    (folder / "zones.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return "zones.geojson"


def zoned(folder, changes=None):
    entries = NETTED | {"zones": write_zones(folder), "output.grid": "5 degree", "time.months": 12}
    return stock(folder, ON_A_MAP, entries | {"projection.between_zones": False} | (changes or {}))


def test_zones_of_an_even_sea_have_their_shares_of_its_area_and_add_up_to_its_totals(tmp_path):
    noise = {"varying.recruitment.unfished": {"by": "year", "sd": 0.3}, "projection.draws": 3}
    result = fe_fish.project(zoned(tmp_path, noise), tmp_path / "out", report=False)
    assert_as_declared(result.summary, ProjectionSummary, "projection")
    data = result.data
    assert list(data["zone"].values) == ZONES
    for name in ("spawning_biomass", "catch"):
        np.testing.assert_allclose(data[f"zone_{name}"].sum("zone"), data[name], rtol=1e-10)
    first = data.isel(scenario=0, draw=0, year=0)
    np.testing.assert_allclose(first["zone_recruits"] / 4e7, [0.25, 0.25, 0.5], rtol=0.03)
    np.testing.assert_allclose(first["zone_b_over_b0"], float(first["b_over_b0"]), rtol=1e-3)
    np.testing.assert_allclose(data["catch_map"].sum(["lat", "lon"]), data["catch"][:, 0].sum("fleet"), rtol=1e-10)
    last = pd.read_csv(tmp_path / "out/zones.csv").query("scenario == 'status quo' and zone == \"'=East\"").iloc[-1]
    outcome = result.summary["zones"]["=East"]["status quo"]["fleets_catch_t"]["net"]
    ends = [last[f"catch_t of net{ending}"] for ending in ("_lower", "", "_upper")]
    assert ends == pytest.approx([outcome["interval"][0], outcome["value"], outcome["interval"][1]])
    assert ends[0] < ends[1] < ends[2]


def test_a_quota_is_shared_between_zones_and_a_closed_zone_has_no_catch(tmp_path):
    scenarios = {"shared": {"quota": "200 t", "shares": {"West": 0.7}}, "closed": {"closure": {"area": "West"}}}
    data = fe_fish.project(zoned(tmp_path, {"scenarios": scenarios})).data
    catch = data["zone_catch"].isel(draw=0, year=-1, fleet=0) / 1e3
    assert catch.sel(scenario="shared").values == pytest.approx([140, 20, 40], rel=0.02)
    assert float(catch.sel(scenario="shared", zone="West")) == pytest.approx(140, rel=1e-6)
    assert catch.sel(scenario="closed").values[0] == 0


def test_changes_are_measured_from_the_baseline_and_a_collapsed_one_gets_a_warning(tmp_path):
    scenarios = {"large": {"quota": "200 t"}, "small": {"quota": "50 t"}, "ruin": {"effort": 200}}
    case = zoned(tmp_path, {"scenarios": scenarios, "projection.baseline": "large"})
    result = fe_fish.project(case)
    for outcomes in (result.summary["scenarios"], result.summary["zones"]["West"]):
        assert outcomes["small"]["catch_change"]["value"] == pytest.approx(-0.75, rel=1e-3)
    maps = [image.get_array() for axes in fe_fish.plot(result, "change").axes for image in axes.images]
    small = result.summary["scenarios"]["small"]["spawning_change"]["value"]
    assert maps[2].mean() == pytest.approx(100 * small, rel=1e-2)
    assert not any("collapses" in warning for warning in result.summary["warnings"])
    ruined = fe_fish.project(case.with_entries({"projection.baseline": "ruin"}))
    assert any("In 'ruin' the stock collapses" in warning for warning in ruined.summary["warnings"])
    assert "over +1000%" in ruined._repr_html_()


def test_what_fishing_in_a_zone_costs_is_what_its_closure_gives(tmp_path):
    changes = {"projection.between_zones": True, "projection.years": 2, "scenarios.closed.closure.area": "West"}
    summary = fe_fish.project(zoned(tmp_path, changes)).summary
    between = summary["between_zones"]
    for zone, by_scenario in summary["zones"].items():
        for table, outcome in (("catch_cost_t", "catch_t"), ("spawning_cost_t", "spawning_biomass_t")):
            change = by_scenario["closed"][outcome]["value"] - by_scenario["status quo"][outcome]["value"]
            assert between[table]["West"][zone] == pytest.approx(change, rel=1e-4)
    assert between["catch_cost_t"]["West"]["=East"] > 0
    assert between["origin"]["West"]["West"] == pytest.approx(between["origin"]["=East"]["=East"], rel=0.1)
    assert between["origin"]["West"]["West"] > between["origin"]["West"]["=East"] > 0


def one_way(folder, steepness):
    """Return a stock whose fish die at 2 a year, are fished at 1, and move from the north to the south at 1.5."""
    entries = OF_ONE_KG | {"regions": ["north", "south"], "migration.north.south": "1.5 / year", "size.cells": 2}
    entries |= {"recruitment.spread": {"north": 3, "south": 1}, "recruitment.steepness": steepness}
    entries |= {"parameters.natural_mortality": "2 / year", "fleets.net": {"effort": 1, "catchability": "1 / year"}}
    entries |= {"time.months": 12, "age.max": "2 year", "spin_up.equilibrium": "fished", "projection.years": 3}
    return stock(folder, BY_AGE, entries | {"time.step": "10 day"})


@pytest.mark.parametrize("steepness", [1, 0.6])
def test_origins_and_costs_are_those_of_two_boxes(tmp_path, steepness):
    between = fe_fish.project(one_way(tmp_path, steepness)).summary["between_zones"]
    arriving = 1.5 * 3e7 / (2 + 1 + 1.5)
    from_north = arriving / (arriving + 1e7)
    assert between["origin"]["north"] == pytest.approx({"north": 1, "south": 0}, abs=1e-6)
    assert between["origin"]["south"] == pytest.approx({"north": from_north, "south": 1 - from_north}, rel=0.02)
    if steepness == 1:
        spared = (1.5 * 3e7 / (2 + 1.5) - arriving) / (2 + 1) / 1e3
        assert between["catch_cost_t"]["north"]["south"] == pytest.approx(spared, rel=0.02)
        assert between["catch_cost_t"]["south"]["north"] == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_fish_that_stay_are_caught_where_they_were_recruited_on_two_ranks_too(tmp_path, saved, command):
    still = {f"parameters.diffusion_{end}": "0 m^2/s" for end in ("min", "max")}
    halves = {"domain.resolution": "5 degree", "domain.on_grid": True, "projection.between_zones": True}
    case = zoned(tmp_path, still | halves)
    write_zones(tmp_path, {"West": [(50, -15), (65, -15), (65, 15), (50, 15)]})
    whole = fe_fish.project(case)
    assert whole.summary["between_zones"]["origin"]["West"]["West"] > 0.9  # the nodes on the border serve both
    command("project", saved(case), "--out", tmp_path / "two", "--set", "projection.ranks_each=2", ranks=2)
    with xr.open_dataset(tmp_path / "two/result.nc") as shared:
        for name in ("zone_spawning_biomass", "zone_recruits", "zone_catch", "zone_b_over_b0"):
            np.testing.assert_allclose(shared[name], whole.data[name], rtol=1e-3)
    between = json.loads((tmp_path / "two/summary.json").read_text())["between_zones"]
    assert between["origin"]["West"] == pytest.approx(whole.summary["between_zones"]["origin"]["West"], abs=1e-3)


def test_a_fit_gives_each_zone_its_part_of_the_stock_and_of_its_errors(tmp_path):
    rows = [(2001, month, value) for month, value in ((1, 1.1), (7, 0.9))]
    survey = {"file": write_table(tmp_path / "index.csv", "year,month,index", rows), "unit": "fish", "of": "abundance"}
    changes = {
        "indices.survey": survey | {"sd": 0.2, "catchability": 2e-8},
        "fleets.net": {"catch": yearly_catch(tmp_path, [90])},
    }
    case = zoned(tmp_path, changes | {"estimate.parameters": ["recruitment.unfished"]})
    series = fe_fish.fit(case, tmp_path / "out", report=False).summary["series"]
    for key in ("value", "lower", "upper"):
        for name in ("mature_biomass_t", "recruits"):
            parts = [zone[name][key] for zone in series["zones"].values()]
            np.testing.assert_allclose(np.sum(parts, axis=0), series[name][key], rtol=1e-4)
    table = pd.read_csv(tmp_path / "out/zones.csv")
    assert table["catch_t of net"].sum() == pytest.approx(90)
    assert table["b_over_b0"].to_numpy() == pytest.approx(series["b_over_b0"]["value"][0], rel=1e-3)


@pytest.mark.slow
def test_an_ensemble_pools_each_zone_as_it_does_the_stock(tmp_path):
    changes = {
        "regions": ["north", "south"],
        "recruitment.spread": {"north": 3, "south": 1},
        "ensemble.axes": {"survey": AXES["survey"]},
    }
    fe_fish.ensemble(surveyed(tmp_path, NETTED | changes), tmp_path / "out", report=False)
    whole, zones = (pd.read_csv(tmp_path / f"out/{name}.csv").query("year == 2002") for name in ("stock", "zones"))
    columns = [f"spawning_biomass_t{ending}" for ending in ("_lower", "", "_upper")]
    np.testing.assert_allclose(zones[columns], np.outer([0.75, 0.25], whole[columns]), rtol=2e-3)

    pooled = fe_fish.project(fe_fish.load(tmp_path / "out/ensemble.toml", {"projection.draws": 2}))
    central = fe_fish.project(fe_fish.load(tmp_path / "out/members/1-as-stated/fitted.toml", {"projection.draws": 0}))
    costs = [each.summary["between_zones"]["spawning_cost_t"]["north"] for each in (pooled, central)]
    assert costs[0] == pytest.approx(costs[1])
    assert costs[0]["north"] > 0


def test_an_age_structured_stock_has_its_regions_as_zones(tmp_path):
    regions = {"north": "seine", "south": "line"}
    gear = {"catch": {"file": "catch.csv", "unit": "t"}}
    changes = {"regions": list(regions), "fleets": {fleet: gear | {"region": name} for name, fleet in regions.items()}}
    scenarios = {"shared": {"quota": "50 t", "shares": {"north": 0.8}}, "closed": {"closure": {"area": "north"}}}
    scenarios["poor"] = {"factors": {"recruitment.unfished": 0.5}}
    changes |= {"scenarios": scenarios, "projection": {"years": 3, "hold": "effort"}, "recruitment.steepness": 1}
    case = plain_case(tmp_path, changes, catch={"year": YEARS, "season": 1, "catch": CATCH_T / 4})
    result = fe_fish.project(case)
    data = result.data.isel(draw=0, year=-1)
    np.testing.assert_allclose(data["zone_spawning_biomass"].sum("zone"), data["spawning_biomass"])
    np.testing.assert_allclose(data["zone_catch"].sel(scenario="shared"), [[40e3, 0], [0, 10e3]], rtol=1e-5)
    np.testing.assert_allclose(data["zone_recruits"].sel(scenario=["status quo", "poor"]), [[5e5] * 2, [2.5e5] * 2])
    gain = data["zone_spawning_biomass"].sel(scenario=["status quo", "closed"]).diff("scenario").values[0] / 1e3
    costs = result.summary["between_zones"]["spawning_cost_t"]["north"]
    assert list(costs.values()) == pytest.approx([gain[0], 0], abs=1e-6)
    assert gain[0] > 0


def test_the_origins_of_an_age_structured_catch_are_those_of_a_geometric_series(tmp_path):
    """All fish weigh the same and are fully selected, and at each year's end a fifth of those in the north go south."""
    gear = {"catch": {"file": "catch.csv", "unit": "t"}}
    changes = {"regions": ["north", "south"], "fleets": {name: gear | {"region": name} for name in ("north", "south")}}
    changes |= {"settlements": {"a": {"region": "north", "share": 3}, "b": {"region": "south"}}}
    changes |= {"migration.drift": {"origin": "north", "destination": "south", "young": 0.25}}
    changes |= {"groups.all.weight_coefficient": "1 kg", "groups.all.weight_exponent": 1e-9, "projection.years": 2}
    case = plain_case(tmp_path, changes, catch={"year": YEARS, "season": 1, "catch": 3 * CATCH_T})
    survival = np.exp(-M - predicted(case)[1].history.apical[-1, 0])
    arriving = 3 * 0.2 * survival / (1 - 0.8 * survival)
    origin = fe_fish.project(case).summary["between_zones"]["origin"]
    assert origin["north"] == pytest.approx({"north": 1, "south": 0})
    assert origin["south"] == pytest.approx({"north": arriving / (arriving + 1), "south": 1 / (arriving + 1)})


@pytest.mark.slow
def test_an_ocean_of_age_classes_has_zones_and_origins(tmp_path):
    changes = CASES["layered-basin"] | {"time.months": 12, "spin_up.years": 0, "projection": ON_A_MAP["projection"]}
    west, south, east, north = fe_fish.load("layered-basin").settings.domain.box.bounds
    half = shapely.box(west, south, (west + east) / 2, north).exterior.coords
    changes["zones.file"] = str(tmp_path / write_zones(tmp_path, {"West": half}))
    result = fe_fish.project(fe_fish.load("layered-basin", changes))
    for name in ("spawning_biomass", "catch"):
        np.testing.assert_allclose(result.data[f"zone_{name}"].sum("zone"), result.data[name], rtol=1e-10)
    origin = result.summary["between_zones"]["origin"]
    assert origin["West"]["West"] > origin["(elsewhere)"]["West"] > 0


@pytest.mark.parametrize(
    ("polygons", "changes", "message"),
    [
        (TRIANGLES | {"Both": [(55, -5), (75, -5), (75, 5)]}, {}, "overlap near"),
        ({"Far": [(0, 0), (5, 0), (5, 5)]}, {}, "no feature of zones.geojson lies in the domain"),
        (TRIANGLES, {"projection.baseline": "status"}, "no scenario 'status'. Did you mean 'status quo'"),
        (TRIANGLES, {"scenarios.a.quota": {"West": "1 t"}}, "`shares` divides a quota between zones"),
        (TRIANGLES, {"zones.name": "country"}, "attributes 'GEONAME', 'id'"),
        ({"": TRIANGLES["West"]}, {}, "has no GEONAME"),
        (TRIANGLES, {"scenarios.a.closure.area": "Wests"}, "no region or file 'Wests'. Did you mean 'West'"),
        (TRIANGLES, {"scenarios.a": {"shares": {"West": 0.5}}}, "give a quota or a rule"),
        (TRIANGLES, {"scenarios.a": {"quota": "1 t", "shares": {"West": 0.6, "=East": 0.6}}}, "add up to 1.2"),
    ],
)
def test_faulty_zones_are_refused(tmp_path, polygons, changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.project(stock(tmp_path, ON_A_MAP, NETTED | {"zones.file": write_zones(tmp_path, polygons)} | changes))
