"""Quotas, harvest control rules, drawn recruitment, and the stock's status."""

import numpy as np
import pandas as pd
import pytest

import fe_fish
from fe_fish import InputError
from fe_fish.advice.draws import draws_of
from fe_fish.case.declare import Measure
from fe_fish.case.months import Month
from fe_fish.case.varying import Varying
from fe_fish.simulation.dynamics.deviations import InTime
from tests.marks import long, slow

# Fish of one weight, all mature, in an even sea: their biomass obeys one ordinary differential equation.
M, STEEPNESS, SD, RECRUITS, KG = 0.8, 0.7, 0.5, 1e6, 10.0
RATE = 0.4  # the harvest rate of the rules, per year
B0 = RECRUITS * KG / M
EVEN = {
    "domain": {"box": {"west": 0, "east": 10, "south": 0, "north": 10}, "resolution": "10 degree"},
    "size": {"cells": 2},
    "time": {"start": "2000-01", "months": 24, "step": "31 day"},
    "spin_up": {"equilibrium": "fished"},
    "forcing": {"temperature": "25 degC", "forage": 1000},
    "parameters": {"growth": "0 m/s", "dispersion": "0 m^2/s", "natural_mortality": f"{M} / year"}
    | {"weight": f"{KG} kg", "maturity": 1, "recruit_length": "120 cm"},
    "recruitment": {"unfished": f"{RECRUITS} / year", "steepness": STEEPNESS},
    "fleets": {
        "seine": {"effort": 1, "catchability": "0.15 / year"},
        "line": {"effort": 1, "catchability": "0.05 / year"},
    },
    "estimate": {},
    "scenarios": {},
    "projection": {"years": 4, "impact": False, "reference_points": False},
}
VARYING = {"varying": {"recruitment.unfished": {"by": "year", "sd": SD}}}


def load(**changes):
    return fe_fish.load("box-basin", EVEN).with_entries(changes)


def recruited_kg(biomass):
    """Return the kg that recruit in a year at this biomass, by Beverton and Holt's curve."""
    return RECRUITS * KG * 4 * STEEPNESS * biomass / ((1 - STEEPNESS) * B0 + (5 * STEEPNESS - 1) * biomass)


def at_equilibrium(fishing):
    """Return the equilibrium biomass in kg at a fishing mortality per year."""
    return (4 * STEEPNESS * RECRUITS * KG / (M + fishing) - (1 - STEEPNESS) * B0) / (5 * STEEPNESS - 1)


def rule_without_space(rule, recruitment_factors, errors):
    """Return the annual mean biomass and catch under a harvest rule, integrated in 240 steps a year.

    `errors` has the factors by which the rule misjudges the stock. All arrays have the shape (year, run).
    """
    biomass = np.full(recruitment_factors.shape[1], at_equilibrium(0.2))
    means, catches, quota = [biomass] * 2, [], 0.2 * biomass
    for year in range(len(recruitment_factors)):
        if year % rule["every"] == 0:
            seen = means[-rule["lag"]] * errors[year]
            wanted = RATE * seen * np.interp(seen / B0, [rule["limit"], rule["trigger"]], [0, 1])
            held = np.clip(wanted, (1 - rule["max_change"]) * quota, (1 + rule["max_change"]) * quota)
            quota = np.where((wanted > 0) & (quota > 0), held, wanted)
        ends, catch = [], 0
        for _ in range(12):
            gain = recruitment_factors[year] * recruited_kg(biomass)
            for _ in range(20):
                taken = np.minimum(quota / 240, biomass / 3)
                biomass = biomass + (gain - M * biomass) / 240 - taken
                catch += taken
            ends.append(biomass)
        means.append(np.mean(ends, axis=0))
        catches.append(catch)
    return np.array(means[2:]), np.array(catches)


def projected_under_rule(rule, **changes):
    """Return the projected years of the even stock's result under a harvest rule."""
    case = load(scenarios={"rule": {"rule": {"harvest_rate": f"{RATE} / year", **rule}}}, **changes)
    return fe_fish.project(case).data.sel(scenario="rule", year=slice(2002, None))


@pytest.mark.parametrize("timing", [{"lag": 1, "every": 1, "max_change": 9}, {"lag": 2, "every": 2, "max_change": 0.4}])
def test_a_harvest_rule_without_randomness_follows_the_differential_equation(timing):
    rule = {"trigger": 0.7, "limit": 0.1, "error": 0, **timing}
    found = projected_under_rule(rule, **{"projection.years": 10}).isel(draw=0)
    biomass, catch = rule_without_space(rule, np.ones((10, 1)), np.ones((10, 1)))
    np.testing.assert_allclose(found["biomass"], biomass[:, 0], rtol=0.01)
    np.testing.assert_allclose(found["catch"].sum("fleet"), catch[:, 0], rtol=0.015)


@pytest.mark.long
@pytest.mark.timeout(1200)
def test_a_rules_long_run_catch_and_risk_are_those_of_a_model_without_space():
    draws, years = 24, 40
    rule = {"trigger": 0.6, "limit": 0.1, "error": 0.2, "lag": 1, "every": 1, "max_change": 9}
    settings = {"years": years, "draws": draws, "impact": False}
    found = projected_under_rule(rule, projection=settings, **VARYING).isel(draw=slice(1, None), year=slice(5, None))
    ours = float(found["catch"].sum("fleet").mean()), float((found["b_over_b0"] < 0.5).mean())

    case = load(scenarios={"rule": {"rule": {"harvest_rate": "1 / year", **rule}}}, projection=settings, **VARYING)
    normals = np.array([[draw.luck[0], draw.rule_errors] for draw in draws_of(case).may_run[1:]]).transpose(1, 2, 0)
    sds = np.array([SD, rule["error"]])[:, None, None]  # with other numbers, 24 draws would differ by about 3%
    biomass, catch = rule_without_space(rule, *np.exp(sds * normals - sds**2 / 2))
    assert ours[0] == pytest.approx(catch[5:].mean(), rel=0.01)
    assert ours[1] == pytest.approx((biomass[5:] < 0.5 * B0).mean(), abs=0.01)


@pytest.mark.parametrize("seed", [slow(0), long(1), long(2)])
def test_the_default_draws_give_the_bounds_and_chances_of_100000_runs_of_the_equation(seed):
    rule = {"trigger": 0.6, "limit": 0.1, "error": 0, "lag": 1, "every": 1, "max_change": 9}
    settings = {"years": 3, "impact": False, "reference_points": False, "thresholds": [0.6], "seed": seed}
    found = projected_under_rule(rule, projection=settings, **VARYING).isel(year=-1)
    factors = np.random.default_rng(0).lognormal(-(SD**2) / 2, SD, (3, 100_000))
    biomass = rule_without_space(rule, factors, np.ones((3, 1)))[0][-1]
    assert found.sizes["draw"] < 80
    np.testing.assert_allclose(found["spawning_biomass_interval"], np.quantile(biomass, [0.05, 0.95]), rtol=0.025)
    assert float(found["chance"][0]) == pytest.approx((biomass > 0.6 * B0).mean(), abs=0.015)


@pytest.fixture(scope="module")
def quotas(tmp_path_factory):
    """A projection of several scenarios with quotas, in three draws, and its folder."""
    scenarios = {
        "by fleet": {"quota": {"seine": {2003: "500 t", 2005: "0 t"}}, "effort": 0.5},
        "by year": {"quota": {"2002": "1 kt", "2004": "2 kt", "2030": "1 t"}},
    }
    covariance = {"parameters": ["recruitment.unfished"], "matrix": [[(0.1 * RECRUITS / 31557600) ** 2]]}
    settings = {"years": 4, "impact": False, "quotas": ["1200 t"], "covariance": covariance, "draws": 3}
    folder = tmp_path_factory.mktemp("quotas")
    return fe_fish.project(load(scenarios=scenarios, projection=settings, **VARYING), folder), folder


def test_quotas_are_taken_in_every_draw(quotas):
    tonnes = quotas[0].data["catch"].sel(year=slice(2001, None)) / 1e3
    seine = tonnes.sel(scenario="by fleet", fleet="seine").values
    np.testing.assert_allclose(seine[:, 1], seine[:, 0])  # it repeats the last catch until its first quota
    np.testing.assert_allclose(seine[:, 2:], [[500, 500, 0]] * 4)
    np.testing.assert_allclose(tonnes.sel(scenario="by year").sum("fleet")[:, 1:], [[1e3, 1e3, 2e3, 2e3]] * 4)
    np.testing.assert_allclose(tonnes.sel(scenario="quota of 1200 t")[:, 1:], np.tile([900, 300], (4, 4, 1)))
    assert any("2030" in warning and "has no effect" in warning for warning in quotas[0].summary["warnings"])


def test_each_draw_has_its_own_reference_points(quotas):
    result, folder = quotas
    rates = np.linspace(0.01, 3, 3000)
    fmsy = rates[(rates * at_equilibrium(rates)).argmax()]
    status = result.summary["status"]
    assert status["b0_t"]["value"] == pytest.approx(B0 / 1e3, rel=0.005)
    assert np.ptp(status["b0_t"]["interval"]) > 0.05 * B0 / 1e3
    now = result.data.sel(scenario="status quo", year=2001)  # its ratios do not depend on the drawn R0
    np.testing.assert_allclose(now["b_over_bmsy"], at_equilibrium(0.2) / at_equilibrium(fmsy), rtol=0.02)
    np.testing.assert_allclose(now["f_over_fmsy"], 0.2 / fmsy, rtol=0.03)
    table = pd.read_csv(folder / "scenarios.csv").set_index(["scenario", "year"])
    assert table.loc[("status quo", 2001), "chance of B > BMSY and F < FMSY"] == 1
    assert "The chance of staying on the safe side" in (folder / "report.html").read_text()


def test_future_deviations_are_correlated_and_have_a_mean_factor_of_one():
    table = Varying(by="year", sd=SD, correlation=0.6)
    deviations = InTime("x", table, Measure("1", above=0), [Month(2000, 1)])
    drawn = deviations.to_come(np.array([50.0]), 100_000, np.random.default_rng(0).standard_normal)[1:]
    assert drawn[0] == pytest.approx(30, abs=2)
    drawn = drawn[100:]
    assert (np.exp(drawn).mean(), drawn.std()) == pytest.approx((1, SD), rel=0.015)
    assert np.corrcoef(drawn[1:], drawn[:-1])[0, 1] == pytest.approx(0.6, abs=0.01)


def test_draws_of_fitted_deviations_keep_the_mean_of_their_factors():
    fitted = {"recruitment.unfished": {"by": "year", "sd": SD, "values": [0.3, -0.2]}}
    covariance = {"parameters": ["varying.recruitment.unfished"], "matrix": [[0.25, -0.2], [-0.2, 0.25]]}
    draws = draws_of(load(varying=fitted, projection={"covariance": covariance, "draws": 20_000}))
    factors = np.exp([draw.values["varying.recruitment.unfished"] for draw in draws.may_run[1:]])
    np.testing.assert_allclose(factors.mean(axis=0), np.exp([0.3, -0.2]), rtol=0.015)


def test_rounding_errors_in_the_covariance_do_not_change_the_draws():
    """Two deviations have equal variances, so a rounding error turns their principal axes by 45 degrees."""

    def drawn(error):
        fitted = {"recruitment.unfished": {"by": "year", "sd": SD, "values": [0, 0]}}
        covariance = {"parameters": ["varying.recruitment.unfished"], "matrix": [[0.25, error], [error, 0.25]]}
        draws = draws_of(load(varying=fitted, projection={"covariance": covariance, "draws": 5}))
        return [draw.values["varying.recruitment.unfished"] for draw in draws.may_run[1:]]

    np.testing.assert_allclose(drawn(1e-12), drawn(0), atol=1e-10)


@pytest.mark.slow
def test_two_ranks_draw_the_same_futures(command, saved, tmp_path):
    rule = {"harvest_rate": "0.3 / year", "error": 0.3}
    case = load(scenarios={"rule": {"rule": rule}}, **VARYING, **{"projection.draws": 2})
    said = command("project", saved(case), "--out", tmp_path / "two", ranks=2).stdout
    assert "The scenarios in 2005:" in said
    alone = fe_fish.project(case).data["catch"]
    np.testing.assert_allclose(fe_fish.open_result(tmp_path / "two").data["catch"], alone, rtol=1e-6)
    assert len(np.unique(alone.sel(scenario="rule", year=2004, fleet="seine"))) == 3


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"quota": 500}, "give it a unit"),
        ({"quota": "5 m"}, "kg"),
        ({"quota": "-1 t"}, "at least"),
        ({"quota": {"sein": "1 t"}}, "no fleet 'sein'"),
        ({"quota": {"seine": {"soon": "1 t"}}}, "some years"),
        ({"quota": "1 t", "effort": 0.5}, "both a quota and a factor"),
        ({"quota": {"seine": "1 t"}, "catch": {"seine": 2}}, "both a quota and a factor"),
        ({"quota": "1 t", "rule": {"harvest_rate": "0.1 / year"}}, "single fleets only"),
        ({"rule": {"harvest_rate": "0.1 / year", "limit": 0.5}}, "above the trigger"),
        ({"rule": {"harvest_rate": "0.1 / year", "lag": 3}}, "only 2 year"),
    ],
)
def test_faulty_quotas_and_harvest_rules_are_refused(scenario, words):
    with pytest.raises(InputError, match=words):
        fe_fish.project(load(scenarios={"x": scenario}))


def test_a_fleet_that_caught_nothing_cannot_be_given_a_quota():
    with pytest.raises(InputError, match="caught nothing"):
        fe_fish.project(load(scenarios={"x": {"quota": {"line": "1 t"}}}, **{"fleets.line.effort": 0}))
