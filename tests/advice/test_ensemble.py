"""Ensembles: their members, their weights, their pooled errors, their resuming and their projections."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fe_fish
from fe_fish.advice.ensemble import pooling
from fe_fish.advice.ensemble.members import members_of, started_from
from fe_fish.io.output.summaries import EnsembleSummary
from fe_fish.simulation.case_parameters import values_of
from tests.stocks import BY_AGE, OF_ONE_KG, stock, stop_after, write_table
from tests.summaries import assert_as_declared
from tests.tags.tagged_cases import with_tags

R0, MORTALITY = "recruitment.unfished", "parameters.natural_mortality"
Z95 = stats.norm.ppf(0.95)
INDEX = np.exp(0.1 * np.array([1, -1, 1, -1]))
AXES = {
    "survey": {"as stated": {"weight": 3}, "half seen": {"changes": {"indices.survey.catchability": 5e-7}}},
    "deaths": {"slow": {}, "fast": {"changes": {"parameters": {"natural_mortality": "1.6 / year"}}}},
}


def surveyed(folder, changes=None):
    """Return an unfished stock of fish of 1 kg, of which a survey has counted about a million, each time to 20%."""
    rows = [(2001 + n // 2, 1 + 6 * (n % 2), value) for n, value in enumerate(INDEX)]
    survey = {"file": write_table(folder / "index.csv", "year,month,index", rows), "unit": "fish", "of": "abundance"}
    entries = OF_ONE_KG | {"size.cells": 2, "age.max": "6 month", "recruitment.steepness": 1, R0: "1e6 / year"}
    entries |= {"indices.survey": survey | {"sd": 0.2, "catchability": 1e-6}, "estimate.parameters": [R0]}
    return stock(folder, BY_AGE, entries | {"ensemble.axes": AXES} | (changes or {}))


def test_an_alternative_can_remove_a_whole_fleet(tmp_path):
    axis = {"all": {}, "fewer": {"remove": ["fleets.net"]}}
    case = surveyed(
        tmp_path, {"fleets.net": {"effort": 1, "catchability": "1 / year"}, "ensemble.axes": {"data": axis}}
    )
    fleets = [list(member.case.settings.fleets) for member in members_of(case)]
    assert fleets == [["net"], []]


def mixture_quantile(share):
    """Return a quantile of the tonnes of fish, which are 1,000 or at odds of 1 to 3 twice that, each to 10%."""

    def below(tonnes):
        return stats.lognorm.cdf(tonnes, 0.1, scale=[1e3, 2e3]) @ [0.75, 0.25] - share

    return optimize.brentq(below, 100, 1e4)


@pytest.mark.slow
def test_an_ensemble_pools_its_members_errors_in_its_series_and_its_projection(tmp_path):
    summary = fe_fish.ensemble(surveyed(tmp_path), tmp_path / "out")
    assert_as_declared(summary, EnsembleSummary, "ensemble")
    assert [member["weight"] for member in summary["members"]] == [0.375, 0.375, 0.125, 0.125]
    last = pd.read_csv(tmp_path / "out/stock.csv").iloc[-1]
    found = [last[f"spawning_biomass_t{end}"] for end in ("_lower", "", "_upper")]
    np.testing.assert_allclose(found, list(map(mixture_quantile, (0.05, 0.5, 0.95))), rtol=0.01)
    by_month = summary["series"]["by_month"]
    np.testing.assert_allclose([by_month[key][-1] for key in ("lower", "value", "upper")], found, rtol=0.01)
    np.testing.assert_allclose(np.sum(list(by_month["regions"].values()), axis=0), by_month["value"])
    between = 0.75 * 0.25 * np.log(2) ** 2
    expected = {"survey": between, "deaths": 0, pooling.JOINT: 0, pooling.WITHIN: 0.1**2}
    shares = {axis: variance / (between + 0.1**2) for axis, variance in expected.items()}
    assert summary["shares_of_variance"]["mature_biomass_t"] == pytest.approx(shares, abs=0.003)
    first, _, third, _ = (
        json.loads((tmp_path / "out" / each["folder"] / "summary.json").read_text()) for each in summary["members"]
    )
    assert third["estimates"][R0]["start"] == pytest.approx(first["estimates"][R0]["value"])

    result = fe_fish.project(fe_fish.load(tmp_path / "out/ensemble.toml", {"projection.draws": 40}))
    tonnes = result.data["spawning_biomass"].isel(scenario=0, year=-1).values / 1e3
    assert tonnes[0] == pytest.approx(1e3, rel=0.01)
    assert (tonnes[1:] > 1e3 * np.sqrt(2)).sum() == 10
    assert np.log(tonnes[1:31]).std() == pytest.approx(0.1, rel=0.35)
    assert not fe_fish.fit(fe_fish.load(tmp_path / "out/ensemble.toml")).case.settings.projection.members


def test_a_stopped_ensemble_resumes_to_the_unbroken_answer_on_two_ranks(tmp_path, saved, command):
    axes = {
        "survey": AXES["survey"]
        | {"unfinished": {"changes": {"estimate.max_iterations": 0, "indices.survey.catchability": 1e-7}}}
    }
    path = saved(surveyed(tmp_path, {"ensemble.axes": axes, "estimate.interval_runs": 1}), "both.toml")
    whole = fe_fish.ensemble(fe_fish.load(path), tmp_path / "whole")
    assert [member["failure"] for member in whole["members"]] == [None, None, "it did not converge"]
    assert "survey unfinished is left out" in (tmp_path / "whole/report.html").read_text()
    with pytest.raises(fe_fish.Stopped):
        fe_fish.ensemble(fe_fish.load(path), tmp_path / "parts", progress=stop_after(4))
    finished = (tmp_path / "parts/members/1-as-stated/summary.json").read_text()
    command("ensemble", path, "--out", tmp_path / "parts", "--resume", "--no-report", ranks=2)
    assert (tmp_path / "parts/members/1-as-stated/summary.json").read_text() == finished
    resumed = json.loads((tmp_path / "parts/summary.json").read_text())
    np.testing.assert_allclose(
        *([*each["series"]["mature_biomass_t"].values()] for each in (whole, resumed)), rtol=1e-9
    )


@pytest.mark.slow
def test_hindcast_weights_go_as_one_over_the_mase(tmp_path):
    rows = [(2001 + n, 1, value) for n, value in enumerate([1.2, 1 / 1.2, 0.9])]
    case = surveyed(tmp_path, {"time.months": 36, "estimate.interval_runs": 0})
    write_table(tmp_path / "index.csv", "year,month,index", rows)
    axes = {"size": {"fitted": {}, "held": {"changes": {R0: "1.6e6 / year"}, "estimate": ["indices.survey.sd"]}}}
    summary = fe_fish.ensemble(case.with_entries({"ensemble": {"axes": axes, "weights": "hindcast", "peels": 1}}))
    errors = np.log(np.array([1, 2]) / 0.9) / np.log(0.9 * 1.2)  # the fitted stock gives 1, and the held one 2
    np.testing.assert_allclose([member["mase"] for member in summary["members"]], errors, rtol=0.02)
    np.testing.assert_allclose(
        [member["weight"] for member in summary["members"]], errors[::-1] / errors.sum(), rtol=0.02
    )


def test_an_alternative_holds_what_it_changes_and_drops_what_it_removes(tmp_path):
    names = [R0, "natural_mortality", "varying.recruitment.unfished", "varying.recruitment.unfished.sd"]
    priors = {"natural_mortality": {"sd": "10 %"}}
    base = {
        "varying.recruitment.unfished": {"by": "year", "sd": 0.3},
        "estimate": {"parameters": names, "priors": priors},
    }
    (tmp_path / "other.toml").write_text(surveyed(tmp_path, base | {"recruitment.steepness": 0.6}).to_toml())
    steady = {"remove": ["varying.recruitment.unfished"], "estimate": ["growth.rate"]}
    axes = {"deaths": AXES["deaths"], "recruits": {"vary": {}, "steady": steady, "other": {"case": "other.toml"}}}
    members = members_of(surveyed(tmp_path, base | {"ensemble.axes": axes}))
    assert [member.neighbour for member in members] == [None, 0, 0, 0, 3, 3]
    settings = members[4].case.settings
    assert (settings.estimate.parameters, settings.estimate.priors, settings.varying) == ((R0, "growth.rate"), {}, {})
    other = members[5].case.settings
    assert (other.recruitment.steepness, other.ensemble, len(other.estimate.parameters)) == (0.6, None, 3)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"deaths": {"slow": {}}}, "two alternatives"),
        (
            {"deaths": {"slow": {}, "fast": {"changes": {MORTALITY: "3 kg"}}}},
            "ensemble, with deaths fast: .*natural_mortality",
        ),
        ({f"axis {n}": {"a": {}, "b": {}} for n in range(30)}, "1,073,741,824 members"),
        (None, "lists no alternatives"),
    ],
)
def test_a_faulty_ensemble_is_refused_before_any_fit(tmp_path, axes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.ensemble(surveyed(tmp_path).with_entries({"ensemble": axes and {"axes": axes}}), tmp_path / "out")
    assert not (tmp_path / "out/members").exists()


def test_members_that_differ_in_nothing_have_the_same_cost_although_a_spread_is_estimated(tmp_path):
    axes = {"order": {"first": {}, "second": {}}}
    case = surveyed(tmp_path, {"ensemble.axes": axes, "estimate.parameters": [R0, "indices.survey.sd"]})
    first, second = fe_fish.ensemble(case.with_entries({"estimate.interval_runs": 0}))["members"]
    assert second["cost"] == pytest.approx(first["cost"], abs=0.01)


def test_a_member_starts_from_its_neighbours_estimates_unless_it_gives_a_start_of_its_own(tmp_path):
    axes = {"start": {"usual": {}, "high": {"changes": {R0: "9e6 / year"}, "estimate": [R0]}}}
    first, second = members_of(surveyed(tmp_path, {"ensemble.axes": axes, "estimate.parameters": [R0, "growth.rate"]}))
    started = started_from(second, first, {R0: {"value": 0.01}, "growth.rate": {"value": 1e-8}})
    assert values_of(started.case)["growth.rate"] == pytest.approx(1e-8)
    assert values_of(started.case)[R0] == values_of(second.case)[R0]


@pytest.mark.slow
def test_an_ensemble_of_tagged_fish_alone_compares_its_members(tmp_path, saved, command):
    axes = {"returns": {"all": {}, "half": {"changes": {"tags.initial_loss": 0.5}}}}
    case = with_tags("atlantic-bigeye", tmp_path, False, "poisson")
    entries = {
        "tags.alone": True,
        "tags.growth": None,
        "varying": {},
        "estimate": {"parameters": ["tags.other_fleets"]},
    }
    entries |= {f"fleets.{name}.{key}": None for name in case.settings.fleets for key in ("catch", "lengths")}
    path = saved(case.with_entries(entries | {"ensemble.axes": axes}), "alone.toml")
    command("ensemble", path, "--out", tmp_path / "out", ranks=2)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert_as_declared(summary, EnsembleSummary, "ensemble")
    usual, halved = (member["estimates"]["tags.other_fleets"]["value"] for member in summary["members"])
    assert halved > 1.5 * usual
    assert "2 of 2 members can be used" in (tmp_path / "out/report.html").read_text()
