"""Recruitment by unfished level and steepness, and catches that go as a power of the fish."""

import numpy as np
import pytest
import xarray as xr

import fe_fish
from fe_fish.case.units import YEAR
from fe_fish.errors import Stopped
from fe_fish.simulation import run
from tests.derivatives import CASES, MAP, MONTHLY, check_derivatives, observing
from tests.helpers import simulator_of, uniform_sea
from tests.marks import slow
from tests.models.regional_case import REGIONAL

R0, STEEPNESS, DEATHS = 3e8, 0.6, 1.5  # a year
TABLE = {"unfished": f"{R0} / year", "steepness": STEEPNESS}
AREA = 6371e3**2 * np.radians(30) * 2 * np.sin(np.radians(10))
DYNAMIC = {
    "box-basin": {"time.step": "30 day", "domain.resolution": "14 degree", "size.cells": 4},
    "layered-basin": {"domain.resolution": "20 degree", "time.step": "30 day", "ages.months": [1, 1, 1, 4, 6, 6]},
    "atlantic-bigeye": {"age": {"max": "2 year"}, "size.cells": 5, "parameters.maturity_length": "50 cm"},
}


def even_sea(folder, changes):
    """Return an ocean case whose fish are all mature and weigh 1 kg, so that their numbers follow a single ODE."""
    parameters = {"natural_mortality": f"{DEATHS} / year", "weight": "1 kg", "maturity": 1}
    time = {"months": 12, "step": "15 day", "calendar": "julian"}
    coarse = {"domain.resolution": "10 degree", "size.cells": 3, "time": time}
    return uniform_sea(folder, coarse | {"parameters": parameters, "recruitment": TABLE} | changes)


def regional(folder, changes):
    """Return the case in two regions, with the table `[recruitment]` and some changes."""
    (folder / "regional.toml").write_text(REGIONAL)
    return fe_fish.load(folder / "regional.toml", {"recruitment": TABLE} | changes)


def fished_at(rate):
    """Return the changes that start a case at its equilibrium under this fishing mortality, per year."""
    net = {"catchability": f"{rate} / year", "effort": 1}
    return {"fleets.net": net, "spin_up": {"equilibrium": "fished", "tolerance": 1e-6}}


def settled_recruits(fishing, unfished_deaths=DEATHS):
    """Return Beverton and Holt's equilibrium recruits a year, where spawners for each recruit go as 1 / Z."""
    per_recruit = unfished_deaths / (DEATHS + fishing)
    return R0 * (4 * STEEPNESS * per_recruit - (1 - STEEPNESS)) / ((5 * STEEPNESS - 1) * per_recruit)


def mean_number_of_fish(result):
    return float(result.data["numbers"].sum(axis=1).mean())


@pytest.mark.parametrize("spawners", ["whole-stock", "local"])
@pytest.mark.parametrize("make", [even_sea, regional])
def test_a_fished_stock_settles_where_beverton_and_holt_say(tmp_path, make, spawners):
    result = fe_fish.run(make(tmp_path, fished_at(0.9) | {"recruitment.spawners": spawners}))
    assert mean_number_of_fish(result) == pytest.approx(settled_recruits(0.9) / (DEATHS + 0.9), rel=0.008)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("name", DYNAMIC)
def test_recruits_enter_in_the_months_that_the_case_gives(name):
    table = TABLE | {"steepness": 1, "by_month": [1, 3, *[0] * 10]}
    entries = {"recruitment": table, "time.start": "2001-02", "time.months": 3, "fleets": {}, "estimate": {}}
    entries["spin_up"] = {"equilibrium": "unfished"}
    summary = fe_fish.run(fe_fish.load(name, CASES[name] | DYNAMIC[name] | entries)).summary
    assert summary["balance"]["recruits"] == pytest.approx(0.75 * R0, rel=1e-6)


@pytest.mark.parametrize("name", DYNAMIC)
def test_an_unfished_stock_gets_r0_recruits_a_year_in_every_model(name):
    start = {"spin_up": {"equilibrium": "unfished", "tolerance": 1e-7}, "time.months": 12, "fleets": {}}
    table = TABLE | {"spawners": "local", "spread": "even" if name == "atlantic-bigeye" else "habitat"}
    case = fe_fish.load(name, CASES[name] | DYNAMIC[name] | start | {"recruitment": table, "estimate": {}})
    years = 1 if name == "atlantic-bigeye" else 360 / 365.25
    assert fe_fish.run(case).summary["balance"]["recruits"] == pytest.approx(R0 * years, rel=1e-6)


def test_the_whole_stock_spawns_for_a_region_that_is_fished_out(tmp_path):
    changes = fished_at(30) | {"fleets.net.effort": {"north": 1, "south": 0}, "time.step": "1 day"}
    changes |= {"recruitment.spread": {"north": 1, "south": 3}, "age.max": "7 year"}
    south = {}
    for spawners in ("local", "whole-stock"):
        data = fe_fish.run(regional(tmp_path, changes | {"recruitment.spawners": spawners})).data
        north, south[spawners] = data["numbers_at_age"].sum("age").mean("time").values
        assert (north > 1e-3 * south[spawners]) == (spawners == "whole-stock")
    assert south["local"] == pytest.approx(0.75 * R0 / DEATHS, rel=0.005)
    left = np.tanh(DEATHS / 24) / np.tanh((DEATHS + 30) / 24)  # of the north's fish, by the trapezoid rule over age
    per_recruit = 0.75 + 0.25 * left
    recruits = (4 * STEEPNESS * per_recruit - (1 - STEEPNESS)) / ((5 * STEEPNESS - 1) * per_recruit)
    assert south["whole-stock"] / south["local"] == pytest.approx(recruits, rel=1e-3)


def test_recruits_are_spread_by_a_field_times_a_map(tmp_path):
    lon, lat = np.arange(49.0, 82), np.arange(-11.0, 12)
    field = np.outer(np.ones(len(lat)), lon - 40)
    xr.DataArray(field, {"lat": lat, "lon": lon}, name="nursery").to_netcdf(tmp_path / "nursery.nc")
    still = {"parameters.diffusion_min": "0 m^2/s", "parameters.diffusion_max": "0 m^2/s"}
    changes = {
        "forcing.nursery": {"file": "nursery.nc", "unit": "1"},
        "recruitment.spread": "nursery",
        "spin_up.equilibrium": "unfished",
    }
    case = even_sea(tmp_path, changes | still | {"domain.resolution": "2.5 degree", "recruitment.map": 7})
    result = fe_fish.run(case)
    by_lon = result.data["biomass"].mean(["time", "lat"])
    np.testing.assert_allclose(by_lon / by_lon.mean(), (by_lon["lon"] - 40) / 25, rtol=0.01)
    assert mean_number_of_fish(result) == pytest.approx(R0 / DEATHS, rel=0.003)
    assert result.summary["warnings"] == []


def test_another_curve_can_take_the_place_of_beverton_and_holts(tmp_path):
    case = even_sea(tmp_path, fished_at(0.9)).with_law("recruitment.curve", lambda depletion: depletion**0.5)
    assert mean_number_of_fish(fe_fish.run(case)) == pytest.approx(R0 * DEATHS / (DEATHS + 0.9) ** 2, rel=0.005)


def test_a_scenario_keeps_the_unfished_stock_of_the_past(tmp_path):
    projection = {"years": 20, "impact": False, "reference_points": False, "forcing": "repeated"}
    worse = {"changes": {"parameters.natural_mortality": f"{DEATHS + 0.9} / year"}}
    case = even_sea(tmp_path, fished_at(1e-6) | {"projection": projection, "scenarios.worse": worse})
    last = fe_fish.project(case).data["spawning_biomass"].sel(scenario="worse").squeeze()[-1]
    assert float(last) == pytest.approx(settled_recruits(0.9) / (DEATHS + 0.9), rel=0.005)


@pytest.mark.parametrize("start", ["fished", "unfished"])
def test_a_run_that_is_stopped_at_every_step_ends_as_an_unbroken_one(tmp_path, monkeypatch, start):
    case = even_sea(tmp_path, fished_at(0.9) | {"spin_up": {"equilibrium": start}, "time.months": 2})
    unbroken = fe_fish.run(case)
    step = run._Run.step

    def step_and_stop(self, progress):
        step(self, progress)
        raise Stopped("by the test")

    with monkeypatch.context() as patch:
        patch.setattr(run._Run, "step", step_and_stop)
        for stop in range(40):
            try:
                resumed = fe_fish.run(case, tmp_path / "out", resume=stop > 0)
                break
            except Stopped:
                pass
    assert stop > 2
    xr.testing.assert_allclose(resumed.data["numbers"], unbroken.data["numbers"], rtol=1e-12)


@pytest.mark.parametrize(("make", "typical"), [(even_sea, f"{1e8 / AREA} kg / m^2"), (regional, "5e7 kg")])
def test_catch_goes_as_a_power_of_the_fish(tmp_path, make, typical):
    """With a steepness of 1, the fish settle where R0 = M N + q N0 (N / N0)^exponent."""
    power = {"fleets.net.density_exponent": 0.3, "fleets.net.reference_density": typical, "recruitment.steepness": 1}
    result = fe_fish.run(make(tmp_path, fished_at(0.4) | power))
    numbers = mean_number_of_fish(result)
    assert numbers > 1.5e8
    assert float(result.data["catch"].sum()) == pytest.approx(0.4e8 * (numbers / 1e8) ** 0.3, rel=0.025)
    assert float(result.data["catch"].sum()) == pytest.approx(R0 - DEATHS * numbers, rel=0.025)


def case_to_fit(name, folder, spawners, start):
    """Return a case with data that estimates recruitment, a fleet's exponent, and the unfished stock's biology."""
    case = fe_fish.load(name, CASES[name] | DYNAMIC[name] | {"estimate": {}})
    fleet = f"fleets.{next(iter(case.settings.fleets))}"
    is_regional = name == "atlantic-bigeye"
    table = TABLE | {"spawners": spawners, "spread": "even" if is_regional else "habitat"}
    power = {f"{fleet}.density_exponent": 0.5, f"{fleet}.reference_density": "1e6 kg" if is_regional else "1 kg/km^2"}
    case = case.with_entries({"recruitment": table, "spin_up": start} | (power if spawners == "local" else {}))
    biology = {
        "box-basin": ["natural_mortality", "temperature_threshold", "maturity_length"],
        "layered-basin": ["predation_max", "spawning_temperature"],
        "atlantic-bigeye": ["natural_mortality.old", "recruit_length"],
    }
    names = ["recruitment.unfished", "recruitment.steepness", f"{fleet}.catchability", *biology[name]]
    names += ["varying.recruitment.unfished", "varying.recruitment.map", *list(power)[: spawners == "local"]]
    places = {"by": "place", "sd": 0.3} if is_regional else MAP | {"range": "200 degree", "spacing": "200 degree"}
    varying = {"recruitment.unfished": MONTHLY, "recruitment.map": places}
    return observing(case, folder, names=["recruitment.unfished"]).with_entries(
        {"varying": varying, "estimate.parameters": names}
    )


@pytest.mark.parametrize(
    ("name", "spawners", "start"),
    [
        ("box-basin", "whole-stock", {"equilibrium": "fished"}),
        slow("box-basin", "local", {"equilibrium": "unfished"}),
        slow("layered-basin", "local", {"years": 1}),
        ("atlantic-bigeye", "local", {"equilibrium": "unfished", "years": 1}),
    ],
)
def test_derivatives_through_recruitment_and_the_start_are_exact(tmp_path, name, spawners, start):
    check_derivatives(case_to_fit(name, tmp_path, spawners, start), away=0.02)


@pytest.mark.slow
def test_derivatives_through_recruitment_are_exact_on_two_ranks(on_ranks, saved, tmp_path):
    splits = [
        ("box-basin", "whole-stock", {"solver.size_ranks": 1}),
        ("box-basin", "local", {"solver.size_ranks": 2}),
        ("atlantic-bigeye", "whole-stock", {}),
    ]
    cases = []
    for number, (name, spawners, split) in enumerate(splits):
        case = case_to_fit(name, tmp_path / str(number), spawners, {"equilibrium": "unfished", "years": 1})
        cases.append(saved(case.with_entries(split), f"{number}.toml"))
    script = "import sys, fe_fish; from tests.derivatives import check_derivatives\n"
    script += "for name in sys.argv[1:]: check_derivatives(fe_fish.load(name), away=0.02)"
    on_ranks("-c", script, *cases, ranks=2)


@pytest.mark.parametrize(
    ("make", "changes", "message"),
    [
        (even_sea, {"recruitment.steepness": 0.2}, "must be above 0.2"),
        (even_sea, {"recruitment.spread": "habitats"}, "Did you mean 'habitat'"),
        (even_sea, {"recruitment.spread": "velocity"}, "not one number in each place"),
        (even_sea, {"recruitment.spread": "spawning_biomass"}, "follows from the fish"),
        (even_sea, {"recruitment.spread": {"north": 1}}, "this model has a map"),
        (even_sea, {"recruitment.spread": "forage", "forcing.forage": 0}, "nowhere to go"),
        (even_sea, {"fleets.net": {"effort": 1, "density_exponent": 0.5}}, "reference_density"),
        (regional, {"recruitment.spread": {"nort": 1}}, "Did you mean 'north'"),
        (regional, {"recruitment.spread": {"north": 0}}, "one must be above"),
        (regional, {"parameters.maturity": 0}, "has no spawners"),
        (regional, {"recruitment": None}, "recruitment_max: this key is required"),
    ],
)
def test_bad_recruitment_or_density_dependence_is_refused_by_name(tmp_path, make, changes, message):
    with pytest.raises(fe_fish.FishError, match=message):
        fe_fish.run(make(tmp_path, changes))


def test_a_parameter_or_law_that_the_recruitment_table_replaces_is_reported(tmp_path):
    case = even_sea(tmp_path, {"parameters.recruitment_max": "1e-9 / m^3 / s", "spin_up.equilibrium": "unfished"})
    assert fe_fish.run(case).summary["warnings"] == [
        "parameters.recruitment_max has no effect: [recruitment] takes its place."
    ]
    with pytest.raises(fe_fish.InputError, match=r"replace 'recruitment\.curve' instead"):
        case.with_law("recruitment", lambda: 1.0)


def test_the_unfished_stock_of_another_r0_is_found_in_one_year(tmp_path):
    simulator = simulator_of(even_sea(tmp_path, {"spin_up": {"equilibrium": "unfished", "tolerance": 1e-6}}))
    first = simulator.start()
    doubled = first.nearby(simulator.parameters | {"recruitment.unfished": 2 * R0 / YEAR})
    np.testing.assert_allclose(doubled.density(), 2 * first.density(), rtol=1e-5)
    assert len(doubled.equilibrium.errors) == 1 < len(first.equilibrium.errors)
