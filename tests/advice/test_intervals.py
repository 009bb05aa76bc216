"""Random draws of parameters, and the 90% intervals that their outcomes give."""

import numpy as np
import pytest
from scipy import special, stats

import fe_fish
from fe_fish.advice.draws import Draw, draws_of
from fe_fish.advice.intervals import FitDraws, Spread, interval, is_stable
from fe_fish.simulation.case_parameters import values_of
from tests.estimation.test_indices import surveyed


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
    speed, exponent = np.array([list(draw.values.values()) for draw in draws.may_run[1:]]).T
    assert np.quantile(np.log(speed / 10), [0.1587, 0.5, 0.8413]) == pytest.approx([-0.8, 0, 0.8], abs=0.025)
    assert np.quantile(exponent, [0.1587, 0.5, 0.8413]) == pytest.approx([-0.5, 0, 0.5], abs=0.02)


@pytest.mark.parametrize("matrix", [[[4, 0.3], [0, 0.25]], [[4, 1.1], [1.1, 0.25]]])
def test_a_matrix_that_is_no_covariance_is_refused(small, matrix):
    covariance = {"parameters": ["swim_speed", "mortality_exponent"], "matrix": matrix}
    with pytest.raises(fe_fish.InputError, match="not symmetric and positive semi-definite"):
        draws_of(small.with_entries({"projection.covariance": covariance, "projection.draws": 2}))


def normal_scores(count, seed=0):
    """Return 4,096 evenly spread draws of so many standard normal numbers."""
    return special.ndtri(stats.qmc.Sobol(count, rng=seed).random(4096))


def spread_of(runs, scores, *outcomes):
    """Return the Spread of so many runs, and then each function's outcome in draw 0 and in those runs."""
    return Spread([FitDraws(runs, scores)]), *(each(np.vstack([0 * scores[0], scores[:runs]])) for each in outcomes)


def year_classes(scores):
    """Return a stock that is the sum of five lognormal year classes, less a catch."""
    return np.exp(0.6 * scores[:, :5] - 0.18) @ [0.15, 0.3, 0.4, 0.3, 0.05] - 0.3


@pytest.mark.parametrize("seed", range(3))
def test_24_runs_give_the_interval_of_a_skewed_outcome_within_its_stated_error(seed):
    spread, by_draw = spread_of(24, normal_scores(5, seed), year_classes)
    exact = np.quantile(year_classes(np.random.default_rng(0).standard_normal((400_000, 5))), [0.05, 0.95])
    np.testing.assert_allclose(spread.interval(by_draw), exact, rtol=0.025)
    assert is_stable(spread.errors(by_draw[:, None]))


def test_an_outcome_that_the_scores_do_not_explain_keeps_its_spread_and_is_not_called_stable():
    """A term for every eighth run widens it a little."""
    noise = np.random.default_rng(1).lognormal(0, 0.5, (193, 300))
    spread = Spread([FitDraws(192, normal_scores(400))])
    assert np.log(spread.interval(noise)).mean(axis=1) == pytest.approx([-0.5 * 1.645, 0.5 * 1.645], rel=0.05)
    assert not is_stable(spread.errors(noise[:, :1]))


def test_an_emulated_catch_stays_between_nothing_and_its_quota_and_a_missing_msy_stays_missing():
    outcomes = lambda x: np.clip(1 + 2 * x[:, 0], 0, 2), lambda x: np.where(x[:, 0] > 0, np.nan, 1)
    spread, catch, msy = spread_of(16, normal_scores(2), *outcomes)
    assert spread.interval(catch) == pytest.approx([0, 2], abs=1e-12)
    assert (np.isnan(spread.sample(msy)).mean(), spread.interval(msy).tolist()) == (0.5, [1, 1])


def test_the_members_of_an_ensemble_count_by_their_weights_and_not_by_their_runs():
    spread = Spread([FitDraws(12, normal_scores(1), 9.0), FitDraws(12, normal_scores(1), 1.0)])
    by_draw = np.concatenate([[0], 10 + normal_scores(1)[:12, 0], 20 + normal_scores(1)[:12, 0]])
    assert spread.interval(by_draw) == pytest.approx([10 + special.ndtri(0.05 / 0.9), 20], abs=0.02)
    assert spread.weights()[13:].sum() == pytest.approx(0.1)


def test_a_draws_shocks_are_independent_and_add_up_to_each_years_luck():
    random = np.random.default_rng(0)
    draws = [Draw(luck=random.standard_normal((1, 2)), seed=(0, number)) for number in range(4000)]
    shocks = np.array([draw.shocks()((5,)) for draw in draws])
    np.testing.assert_allclose(np.cov(shocks.T), np.eye(5), atol=0.07)
    np.testing.assert_allclose(shocks[:, :3].sum(axis=1) / np.sqrt(3), [draw.luck[0, 0] for draw in draws])


@pytest.mark.parametrize("seed", range(2))
def test_ten_runs_give_the_exact_bounds_of_one_estimate_even_if_the_stock_collapses(tmp_path, seed):
    names = ["natural_mortality", "indices.survey.catchability"]
    case = surveyed(tmp_path, catchability=1)
    mortality = values_of(case)["natural_mortality"]
    covariance = {"parameters": names, "matrix": [[(0.1 * mortality) ** 2, 0], [0, 0.01]]}
    draws = draws_of(case.with_entries({"projection": {"covariance": covariance, "seed": seed}}))

    def stock(factor):
        return 0.01 + np.sqrt(np.maximum(1.2 - factor, 0))

    by_draw = stock(np.array([draw.values.get(names[0], mortality) / mortality for draw in draws.may_run[:11]]))
    spread = Spread([FitDraws(draws.counts[0], draws.scores)])
    np.testing.assert_allclose(spread.interval(by_draw), stock(np.exp([0.1645, -0.1645])), rtol=0.01)
    assert is_stable(spread.errors(by_draw[:, None]))
