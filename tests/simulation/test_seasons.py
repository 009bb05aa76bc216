"""Seasons longer than a month: their forcing, fishing, observations, tags, results and advice."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fe_fish
from fe_fish.plotting.results import month_names
from tests.age_structured.synthetic import crossed
from tests.derivatives import check_derivatives
from tests.estimation.test_samples import expected, regional
from tests.helpers import assert_impact_is_of_a_tonne, simulator_of, uniform_sea
from tests.marks import slow
from tests.tags.tagged_cases import with_tags

UNEVEN = {"time.seasons": [2, 4]}
STEADY = {
    "domain.resolution": "15 degree",
    "output.grid": "15 degree",
    "size.cells": 5,
    "time": {"start": "2000-01", "months": 12, "step": "30 day", "calendar": "360_day"},
    "solver.tolerance": 1e-11,
    "fleets.net": {"catchability": "1 / year", "effort": 1},
}
MANAGED = STEADY | {
    "recruitment": {"unfished": "1e8 / year", "steepness": 1},
    "spin_up": {"equilibrium": "fished", "tolerance": 1e-7},
    "projection": {"years": 2, "reference_points": False},
}
FIRSTS, ENDS = [0, 2, 6, 8], [1, 5, 7, 11]  # of the uneven seasons, as months from 0


def test_seasons_in_a_steady_sea_add_up_the_months_on_two_ranks(tmp_path, command, saved):
    case = uniform_sea(tmp_path, STEADY)
    months = fe_fish.run(case).data
    command("run", saved(case.with_entries(UNEVEN)), "--out", tmp_path / "out", ranks=2)
    seasons = fe_fish.open_result(tmp_path / "out").data
    assert month_names(seasons) == ["Jan-Feb 2000", "Mar-Jun 2000", "Jul-Aug 2000", "Sep-Dec 2000"]
    np.testing.assert_allclose(seasons["biomass"], months["biomass"][ENDS], rtol=1e-7)
    for name in ("catch", "effort"):
        np.testing.assert_allclose(seasons[name], np.add.reduceat(months[name].values, FIRSTS, axis=1), rtol=1e-7)
    rows = pd.read_csv(tmp_path / "out/catch.csv")[["month", "last_month"]].drop_duplicates()
    assert (rows.to_numpy() - 1).T.tolist() == [FIRSTS, ENDS]


def test_a_season_has_the_mean_of_its_months_forcing_by_their_days(tmp_path):
    degrees = 20.0 + 5 * (np.arange(12) % 2)
    coordinates = {"month": np.arange(1, 13), "lat": np.arange(-15, 16, 5.0), "lon": np.arange(45, 86, 5.0)}
    field = xr.DataArray(degrees[:, None, None] * np.ones((12, 7, 9)), coordinates, attrs={"units": "degC"})
    field.to_dataset(name="sst").to_netcdf(tmp_path / "sst.nc")
    changes = {"forcing.temperature": {"file": "sst.nc", "variable": "sst"}, "time.seasons": [3], "time.months": 3}
    simulator = simulator_of(uniform_sea(tmp_path, changes))
    found = simulator.dynamics.fields(simulator.periods[0])["temperature"]
    np.testing.assert_allclose(found, np.average(degrees[:3], weights=[31, 29, 31]), rtol=1e-6)


@pytest.mark.parametrize("driver", ["effort", "catch"])
def test_a_monthly_row_gets_its_months_share_of_the_seasons_fishing(tmp_path, driver):
    amounts = np.array([1.0, 2, 5, 0, 3, 1])
    rows = pd.DataFrame({"year": 2000, "month": range(1, 7), "effort": 300 * amounts, "catch_kg": 1e5 * amounts})
    rows.to_csv(tmp_path / "fishing.csv", index=False)
    fleet = {"catchability": "1 / year", "catch": "fishing.csv", driver: "fishing.csv"}
    changes = {"fleets.net": fleet, "time.months": 6, "time.seasons": [3], "estimate.parameters": ["swim_speed"]}
    case = uniform_sea(tmp_path, STEADY | changes)
    by_season = fe_fish.run(case).data["catch"].sum(["fleet", "lat", "lon"]).values
    shares = amounts.reshape(2, 3) / amounts.reshape(2, 3).sum(axis=1, keepdims=True)
    wanted = (shares * by_season[:, None]).ravel()
    np.testing.assert_allclose(expected(case)["fleets.net.catch"], wanted[amounts > 0], rtol=1e-6)
    assert driver == "effort" or by_season.tolist() == pytest.approx([8e5, 4e5])


def with_index(folder, changes, instant):
    """Return a steady sea with an index of its biomass in the first half of the year and in July."""
    crossed(year=2000, index=1).merge(pd.DataFrame({"month": [1, 7], "last_month": [6, 7]}), how="cross").to_csv(
        folder / "index.csv", index=False
    )
    index = {"file": "index.csv", "unit": "kg", "of": "abundance", "sd": 0.2, "catchability": 1, "instant": instant}
    index = {key: value for key, value in index.items() if value is not None}
    return uniform_sea(folder, STEADY | {"indices.survey": index, "estimate.parameters": ["swim_speed"]} | changes)


def test_an_index_over_several_seasons_is_the_mean_over_their_months(tmp_path):
    months, seasons = (expected(with_index(tmp_path, each, None))["indices.survey"] for each in ({}, UNEVEN))
    assert seasons[0] == pytest.approx(months[0], rel=1e-7)


@pytest.mark.parametrize("instant", [0, 0.5, 1])
def test_an_index_at_an_instant_counts_the_fish_of_that_instant(tmp_path, instant):
    case = with_index(tmp_path, UNEVEN | {"time.start": "1999-09", "time.months": 12}, instant)
    biomass = fe_fish.run(case).data["biomass"].sum(["lat", "lon"]).values
    months_passed = [6 * instant, 6 + instant]
    np.testing.assert_allclose(
        expected(case)["indices.survey"], np.interp(months_passed, [0, 2, 6, 8], biomass), rtol=1e-7
    )


def test_an_age_size_index_at_an_instant_counts_the_fish_of_that_instant(tmp_path):
    changes = {"indices.survey.instant": 1, "indices.survey.of": "abundance", "size.cells": 6}
    case = regional(tmp_path, changes | {"spin_up": {"equilibrium": "unfished", "tolerance": 1e-11}})
    fish = float(fe_fish.run(case).data["numbers"][1].sum())
    assert expected(case)["indices.survey"] == pytest.approx(1e-6 * fish, rel=1e-9)


def test_tags_in_a_steady_sea_come_back_as_they_do_month_by_month(tmp_path):
    releases = {"event": ["a", "b"], "date": ["2000-01-01", "2000-04-01"], "lon": 60, "lat": 0, "tags": 1000}
    pd.DataFrame(releases | {"length_cm": 60}).to_csv(tmp_path / "tags.csv", index=False)
    case = uniform_sea(tmp_path, STEADY | {"tags": {"file": "tags.csv", "shedding": "0.1 / year"}})

    def recaptures(changes, name):
        summary = fe_fish.run(case.with_entries(changes), tmp_path / name).summary["tags"]
        rows = pd.read_csv(tmp_path / name / "recaptures.csv")
        assert sum(summary["by_months_at_liberty"]["expected"]) == pytest.approx(rows["expected"].sum(), rel=1e-5)
        return rows.groupby(["event", np.searchsorted(FIRSTS, rows["month"])])["expected"].sum()

    np.testing.assert_allclose(recaptures(UNEVEN, "seasons"), recaptures({}, "months"), rtol=4e-3)


@pytest.mark.parametrize("name", ["box-basin", slow("atlantic-bigeye")])
def test_a_fit_by_seasons_has_exact_derivatives(tmp_path, name):
    case = with_tags(name, tmp_path, True, "poisson", {"time.months": 4})
    crossed(year=case.settings.time.start[:4], month=[1, 2, 4], index=3).to_csv(tmp_path / "index.csv", index=False)
    index = {"file": str(tmp_path / "index.csv"), "unit": "kg", "sd": 0.2, "instant": 0.3}
    names = [each for each in case.settings.estimate.parameters if not each.startswith("varying")]
    check_derivatives(case.with_entries({"time.seasons": [2], "indices.survey": index, "estimate.parameters": names}))


def test_an_age_size_stock_by_quarters_has_a_third_of_the_ages_and_the_same_fish(tmp_path):
    result = fe_fish.run(regional(tmp_path, {"time.seasons": [3], "time.months": 6, "size.cells": 4}))
    assert result.summary["mesh"]["ages"] == 4 * 4 + 1
    # The trapezoidal rule over ages a quarter apart, of R exp(-M a).
    trapezoidal = 1e6 * 0.125 / np.tanh(1.5 * 0.125)
    assert float(result.data["numbers"][-1].sum()) == pytest.approx(trapezoidal, rel=3e-3)


def test_ssb_is_the_mean_by_months_or_else_that_of_the_spawning_month(tmp_path):
    by_month = {"recruitment.by_month": [1, 2, *[0] * 10], "projection.impact": False, "projection.years": 1}
    case = uniform_sea(tmp_path, MANAGED | UNEVEN).with_entries(by_month)
    data = fe_fish.run(case).data
    ends = data["spawning_biomass"].sum(["lat", "lon"]).values
    assert np.ptp(ends) > 0.2 * ends.mean()
    for month, ssb in ((None, np.average(ends, weights=[2, 4, 2, 4])), (7, ends[1])):
        projected = fe_fish.project(case.with_entries({"time.spawning_month": month})).data
        found = projected["spawning_biomass"].sel(scenario="status quo").isel(draw=0)
        np.testing.assert_allclose(found, ssb, rtol=1e-5)


@pytest.mark.slow
def test_a_fits_ssb_and_b0_are_those_of_the_spawning_month(tmp_path):
    changes = MANAGED | UNEVEN | {"spin_up.equilibrium": "unfished", "time.months": 14, "time.spawning_month": 3}
    case = with_index(tmp_path, changes, None).with_entries({"recruitment.by_month": [1, 2, *[0] * 10]})
    series = fe_fish.fit(case.with_entries({"estimate.max_iterations": 0, "estimate.interval_runs": 0})).summary[
        "series"
    ]
    assert series["year"] == [2000]
    for key, fleets in (("mature_biomass_t", {}), ("unfished_spawning_biomass_t", {"fleets": {}})):
        end_of_february = float(fe_fish.run(case.with_entries(fleets)).data["spawning_biomass"][0].sum()) / 1e3
        found = series[key] if fleets else series[key]["value"][0]
        assert found == pytest.approx(end_of_february, rel=1e-4)


@pytest.mark.slow
def test_advice_by_seasons_is_that_by_months_in_a_steady_sea(tmp_path):
    closure = {"area": {"west": 50, "east": 80, "south": -10, "north": 10}, "months": [3, 4]}
    scenarios = {"closed": {"closure": [closure]}, "quota": {"quota": "20 kt"}}
    case = uniform_sea(
        tmp_path, MANAGED | {"scenarios": scenarios, "projection": {"years": 4}, "recruitment.steepness": 0.7}
    )
    months, seasons = (fe_fish.project(case.with_entries(each), tmp_path / str(len(each))) for each in ({}, UNEVEN))
    for name in ("spawning_biomass", "catch", "fishing_mortality"):
        settled = (each.data[name].sel(scenario=["status quo", *scenarios]).isel(year=-1) for each in (seasons, months))
        np.testing.assert_allclose(*settled, rtol=0.01)
    assert seasons.summary["status"]["msy_t"]["value"] == pytest.approx(
        months.summary["status"]["msy_t"]["value"], 1e-3
    )
    assert seasons.data["month"].values.tolist() == [1, 3, 7, 9]


@pytest.mark.slow
@pytest.mark.parametrize("spawning_month", [None, 3])
def test_the_impact_of_a_tonne_holds_by_seasons(tmp_path, spawning_month):
    changes = {"time.spawning_month": spawning_month, "time.step": "10 day", "time.seasons": [2]}
    assert_impact_is_of_a_tonne(uniform_sea(tmp_path, MANAGED).with_entries(changes), tolerance=0.05)


@pytest.mark.slow
def test_the_best_effort_goes_by_whole_seasons(tmp_path):
    case = uniform_sea(tmp_path, MANAGED | UNEVEN | {"optimise.max_iterations": 3, "time.spawning_month": 7})
    assert fe_fish.optimise(case).data["season"].values.tolist() == ["Jan to Jun", "Jul to Dec"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.seasons": [5]}, "make 5 months"),
        ({"time.seasons": [3], "time.start": "2000-02"}, "start must be a season's first month"),
        ({"time.seasons": [6], "time.spawning_month": 4}, "one of 1, 7"),
        ({"time.seasons": [4], "varying.swim_speed": {"by": "quarter", "sd": 1}}, "change within"),
        ({"time.seasons": [2], "varying.swim_speed": {"by": "season", "sd": 1}}, "change within"),
    ],
)
def test_what_does_not_fit_the_seasons_is_refused(tmp_path, changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        uniform_sea(tmp_path, changes)


def test_a_projection_from_the_middle_of_a_season_is_refused(tmp_path):
    with pytest.raises(fe_fish.InputError, match="must be whole"):
        fe_fish.project(uniform_sea(tmp_path, MANAGED | UNEVEN | {"time.months": 13}))
