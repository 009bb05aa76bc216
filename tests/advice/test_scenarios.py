"""Scenarios that ordinary cases ask for: after a closed year, with warming, and with another R0."""

import numpy as np
import pytest
import ufl
from scipy import optimize

import fe_fish
from tests.stocks import OF_ONE_KG, ON_A_MAP, stock, yearly_catch

FISHED = {"time.months": 12, "fleets.net": {"effort": 1, "catchability": "0.2 / year"}}


@pytest.mark.parametrize("last", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_closed_last_year_prevents_neither_a_quota_nor_msy(tmp_path, last):
    changes = {"fleets.net.catch": yearly_catch(tmp_path, [1e4, last]), "scenarios.reopen.quota": "5000 t"}
    case = stock(tmp_path, ON_A_MAP, OF_ONE_KG | changes | {"projection.reference_points": True})
    summary = fe_fish.project(case).summary
    assert summary["scenarios"]["reopen"]["catch_t"]["value"] == pytest.approx(5000)

    def lost_yield(fishing, m=0.8, h=0.75):  # of fish that weigh 1 kg and are all mature, in tonnes in 360 days
        per_recruit = m / (m + fishing)
        recruits = 4e7 * (4 * h * per_recruit - (1 - h)) / ((5 * h - 1) * per_recruit)
        return -recruits * fishing / (m + fishing) / 1e3 * 360 / 365.25

    best = optimize.minimize_scalar(lost_yield, bounds=(0.1, 5), method="bounded")
    assert summary["reference_points"]["msy"]["yield_t"] == pytest.approx(-best.fun, rel=0.01)


def test_warming_far_beyond_the_past_is_refused_unless_the_laws_have_a_limit(tmp_path):
    case = stock(tmp_path, ON_A_MAP, FISHED | {"scenarios.hot.warming": "20 K"})
    with pytest.raises(fe_fish.InputError, match=r"scenarios\.hot: .* 20 K beyond .* no upper limit"):
        fe_fish.project(case)
    limited = case.with_law("mortality", lambda temperature: 2.5e-8 * (1 + ufl.max_value(temperature - 30, 0)))
    outcome = fe_fish.project(limited).summary["scenarios"]["hot"]
    assert outcome["spawning_change"]["value"] < -0.5


def test_mild_warming_is_reported_with_the_processes_that_it_acts_on(tmp_path):
    summary = fe_fish.project(stock(tmp_path, ON_A_MAP, FISHED | {"scenarios.warm.warming": "2 K"})).summary
    (sentence,) = (warning for warning in summary["warnings"] if "'warm'" in warning)
    acted_on, spared = sentence.split("It has no direct effect on")
    assert "movement" in acted_on
    assert all(process in spared for process in ("growth", "natural mortality", "the number of recruits"))


def test_a_scenario_can_change_the_unfished_recruitment(tmp_path):
    """With a steepness of 1 the recruits of the scenario are half as many, and the stock relaxes to that."""
    changes = {"recruitment.steepness": 1, "scenarios.low.changes": {"recruitment.unfished": "2e7 / year"}}
    case = stock(tmp_path, ON_A_MAP, OF_ONE_KG | changes | {"time.months": 12, "fleets.net.effort": 0})
    years = np.arange(1, 13) * 30 / 365.25
    expected = np.mean(0.5 + 0.5 * np.exp(-0.8 * years))
    assert fe_fish.project(case).summary["scenarios"]["low"]["b_over_b0"]["value"] == pytest.approx(expected, rel=1e-3)


def test_a_closure_can_name_a_region_with_a_dot(tmp_path):
    regions = {"27.4": {"west": 50, "east": 80, "south": -15, "north": 15}}
    case = stock(tmp_path, ON_A_MAP, FISHED | {"regions": regions, "scenarios.shut.closure": {"area": "27.4"}})
    outcomes = fe_fish.project(case).summary["scenarios"]
    assert outcomes["shut"]["catch_t"]["value"] < 1e-9 * outcomes["status quo"]["catch_t"]["value"]
