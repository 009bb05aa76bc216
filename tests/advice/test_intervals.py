"""Random draws of parameters, and the 90% intervals that their outcomes give."""

import numpy as np
import pytest

import fe_fish
from fe_fish.advice.draws import draws_of, interval


@pytest.mark.parametrize("draws", [1, 3, 8, 18, 19, 20, 50])
@pytest.mark.parametrize("outcome", [lambda z: 5 + z, lambda z: np.exp(0.3 * z)], ids=["normal", "lognormal"])
def test_nine_outcomes_in_ten_fall_in_an_interval(draws, outcome):
    random, trials = np.random.default_rng(0), 40_000
    low, high = interval(outcome(np.vstack([np.zeros(trials), random.normal(size=(draws, trials))])))
    further = outcome(random.normal(size=trials))
    assert np.mean((low <= further) & (further <= high)) == pytest.approx(0.9, abs=0.012)


def test_an_interval_of_few_draws_is_cut_off_at_the_least_possible_value():
    assert interval(np.array([1.0, 0.1, 3.0]))[0] == 0
    assert interval(np.array([0.0, -0.9, 0.9]), least=-1)[0] == -1


def test_positive_parameters_are_drawn_on_the_log_scale_and_others_are_not(small):
    covariance = {"parameters": ["swim_speed", "mortality_exponent"], "matrix": [[64, 0], [0, 0.25]]}
    draws = draws_of(small.with_entries({"projection": {"covariance": covariance, "draws": 20_000}}))
    speed, exponent = np.array([list(draw.values()) for draw in draws]).T
    assert np.quantile(np.log(speed / 10), [0.1587, 0.5, 0.8413]) == pytest.approx([-0.8, 0, 0.8], abs=0.025)
    assert np.quantile(exponent, [0.1587, 0.5, 0.8413]) == pytest.approx([-0.5, 0, 0.5], abs=0.02)


@pytest.mark.parametrize("matrix", [[[4, 0.3], [0, 0.25]], [[4, 1.1], [1.1, 0.25]]])
def test_a_matrix_that_is_no_covariance_is_refused(small, matrix):
    covariance = {"parameters": ["swim_speed", "mortality_exponent"], "matrix": matrix}
    with pytest.raises(fe_fish.InputError, match="not symmetric and positive semi-definite"):
        draws_of(small.with_entries({"projection.covariance": covariance, "projection.draws": 2}))


@pytest.mark.slow
def test_a_projections_interval_spans_its_nineteen_draws(small):
    covariance = {"parameters": ["natural_mortality"], "matrix": [[1e-17]]}
    settings = {"covariance": covariance, "draws": 19, "years": 1, "impact": False, "reference_points": False}
    coarse = {"domain.resolution": "25 degree", "size.cells": 4, "time.months": 12, "time.step": "30 day"}
    result = fe_fish.project(small.with_entries(coarse | {"projection": settings, "scenarios": {}}))
    drawn = result.data["spawning_biomass"].values[0, 1:, -1] / 1e3
    # Of 19 draws, the least and the greatest each have a twentieth of all outcomes beyond them.
    assert result.summary["scenarios"]["status quo"]["spawning_biomass_t"]["interval"] == pytest.approx(
        [drawn.min(), drawn.max()]
    )
