"""Errors that allow for correlated residuals, the priors' share in them, and the SSB's errors from a Jacobian."""

import json

import numpy as np
import pandas as pd
import pytest

import fe_fish
from benchmarks import calibration
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood
from fe_fish.estimation import series
from fe_fish.estimation.correlated_residuals import excess_variance
from fe_fish.observations.datasets import INDEX, DataKind, Dataset
from fe_fish.observations.likelihoods import likelihood_of
from fe_fish.observations.likelihoods.mean_lognormal import LogNormalAboutMean
from tests.estimation.test_assessment import assessment
from tests.estimation.test_indices import surveyed

CELLS = pd.MultiIndex.from_product([range(30), range(0, 50, 5), (0, 5, 10)], names=["first", "west", "south"]).to_frame(
    False
)
CELLS = CELLS.assign(east=CELLS["west"] + 5, north=CELLS["south"] + 5)
LAGS = abs(np.subtract.outer(*[CELLS["first"].to_numpy()] * 2))
DEGREES = np.hypot(*(np.subtract.outer(*[CELLS[axis].to_numpy()] * 2) for axis in ("west", "south")))
CORRELATIONS = {
    "none": np.eye(len(CELLS)),
    "in time": 0.7**LAGS * (DEGREES == 0),
    "in space": np.exp(-DEGREES / 15) * (LAGS == 0),
    "lasting in each place": 0.7 * np.eye(len(CELLS)) + 0.3 * (DEGREES == 0),
    "in both": 0.6 * np.eye(len(CELLS)) + 0.4 * np.exp(-LAGS / 3 - DEGREES / 5),
}


def widening_of_a_mean(logs, weight=1):
    """Return the factor on the variance of the mean of some logarithms (cell and period), whose sd is stated as 1."""
    dataset = Dataset("d", INDEX, CELLS.assign(value=np.exp(logs)), CatchLikelihood(sd=1, offset="0 kg", weight=weight))
    root = np.full((1, len(logs)), len(logs) ** -0.5)
    return 1 + np.sum(excess_variance(dataset, likelihood_of(dataset), np.ones(len(logs)), {}, root)[1])


@pytest.mark.parametrize("name", CORRELATIONS)
def test_the_error_of_a_mean_is_that_of_the_true_correlations(name):
    """Removing the mean takes some correlation with it, and the ranges are tried in steps of three."""
    matrix = CORRELATIONS[name]
    drawn = np.random.default_rng(0).standard_normal((15, len(matrix))) @ np.linalg.cholesky(matrix).T
    found = np.median([widening_of_a_mean(logs) for logs in drawn])
    assert np.sqrt(found) == pytest.approx(np.sqrt(matrix.sum() / len(matrix)), rel=0.2 * (name != "none"))


def test_a_weight_that_already_allows_for_correlations_and_residuals_next_to_zero_widen_nothing():
    logs = np.linalg.cholesky(CORRELATIONS["in time"]) @ np.random.default_rng(0).standard_normal(len(CELLS))
    assert widening_of_a_mean(logs, 0.1) == pytest.approx(0.1 * widening_of_a_mean(logs))
    assert widening_of_a_mean(1e-3 * logs) == 1


def test_samples_whose_mean_lengths_err_together_widen_the_error_of_their_mean_alone():
    random, count = np.random.default_rng(0), 400
    shifts = np.repeat(random.normal(0, 0.05, count // 4), 4)  # as large as the sampling error of a mean
    chances = np.array([0.25 - shifts / 2, 0.5 + 0 * shifts, 0.25 + shifts / 2]).T
    rows = pd.DataFrame({"sample": np.arange(3 * count) // 3, "shortest": np.tile([0, 1, 2], count)})
    rows = rows.assign(first=rows["sample"], value=random.multinomial(200, chances).ravel())
    settings = LengthLikelihood(type="multinomial", sample_size=200)
    dataset = Dataset("d", DataKind("lengths", is_by_length=True), rows, settings)
    likelihood, predicted = likelihood_of(dataset), np.tile([1.0, 2, 1], count)
    root = likelihood.information_root(predicted, {}, np.tile([[-1.0, 0, 1], [1, -2, 1]], count), {})
    of_mean, of_spread = 1 + excess_variance(dataset, likelihood, predicted, {}, root)[1].diagonal() / (root**2).sum(1)
    assert of_mean == pytest.approx((1 + 4) / (1 + 1), rel=0.3)
    assert of_spread == pytest.approx(1)


@pytest.mark.parametrize("sd", [0.1, 0.4])
def test_the_gradient_of_a_likelihood_of_mean_catches_varies_as_it_does_in_simulations(sd):
    """The catches span five decades, and their slopes are by their level and by their trend."""
    random, trend = np.random.default_rng(0), np.linspace(-1, 1, 200)
    predicted = 10 ** (2.5 * trend)
    slopes, settings = np.array([predicted, predicted * trend]), CatchLikelihood(sd=sd, offset="0.5 kg")

    def likelihood(values):
        return LogNormalAboutMean(Dataset("d", INDEX, pd.DataFrame({"value": values}), settings))

    exact = likelihood(predicted)
    draws = np.array([exact.draw(predicted, {}, random) for _ in range(2000)])
    gradients = np.array([slopes @ likelihood(values).cost(predicted, {})[1] for values in draws])
    root = exact.information_root(predicted, {}, slopes, {})
    variance = root @ root.T + exact.variance_beyond_information(predicted, {}, root)
    np.testing.assert_allclose(np.cov(gradients.T), variance, rtol=0.15)
    assert not np.allclose(root @ root.T, variance, rtol=0.3)
    of_largest = np.log((draws + 0.5) / (predicted + 0.5))[:, -20:].sum(axis=1) / sd
    covariances = np.cov(of_largest, gradients.T)[0, 1:]
    np.testing.assert_allclose(-covariances, exact.loadings(predicted, {}, root)[:, -20:].sum(axis=1), rtol=0.15)


def test_a_fit_widens_its_errors_for_an_index_that_errs_in_runs_on_two_ranks_too(tmp_path, command, saved):
    when = pd.DataFrame({"year": 2000 + np.arange(36) // 12, "month": 1 + np.arange(36) % 12})
    logs = 0.2 * np.repeat([1, -1, -1, 1, 1, -1, -1, 1, 1, -1, -1, 1], 3) - 0.1 * np.arange(36)
    changes = {"time.months": 36, "time.step": "30 day", "size.cells": 2, "domain.resolution": "15 degree"}
    case = surveyed(tmp_path, when.assign(index=np.exp(logs)).to_csv(index=False), changes)
    plain = fe_fish.fit(case.with_entries({"estimate.residuals": "independent"})).summary
    command("fit", saved(case), "--out", tmp_path / "out", "--no-report", ranks=2)
    honest = json.loads((tmp_path / "out/summary.json").read_text())
    assert (plain["correlated_residuals"], list(honest["correlated_residuals"])) == ({}, ["indices.survey"])
    first, second = (each["estimates"]["natural_mortality"] for each in (plain, honest))
    assert second["value"] == pytest.approx(first["value"], rel=1e-5)
    assert 1.3 < second["sd"] / first["sd"] < 2.5


def test_a_priors_share_is_its_part_of_the_precision(tmp_path):
    """Two observations of a logarithm with an sd of 0.1 have a precision of 200, and the prior has one of 100."""
    case = calibration.case_with(calibration.expected_index(1.5, 1e-3), tmp_path)
    name = calibration.CATCHABILITY
    estimate = {"parameters": [name], "priors": {name: {"type": "lognormal", "sd": 0.1}}}
    summary = fe_fish.fit(case.with_entries({"estimate": estimate})).summary
    assert summary["estimates"][name]["prior_share"] == pytest.approx(1 / 3, rel=1e-3)


@pytest.mark.parametrize("further", [{}, pytest.param({"time.spawning_month": 4}, marks=pytest.mark.slow)])
def test_a_jacobian_gives_the_ssbs_intervals_and_the_priors_share_as_a_run_on_every_axis_does(
    tmp_path, monkeypatch, further
):
    monkeypatch.setattr(series, "_STEP", 0.002)  # since the runs give one-sided differences
    case = assessment(tmp_path)[0].with_entries({"time.months": 48, "time.step": "30 day"} | further)
    case = case.with_law("weight", lambda weight_coefficient: weight_coefficient)
    case = case.with_entries({"parameters.weight_coefficient": "1 kg"})
    names = [*case.settings.estimate.parameters, "weight_coefficient"]
    case = case.with_entries({"estimate.parameters": names, "estimate.priors.weight_coefficient": {"sd": "2 %"}})
    every, one = (fe_fish.fit(case.with_entries({"estimate.interval_runs": n})).summary["series"] for n in (30, 1))
    assert 0.02 < every["prior_share"] == pytest.approx(one["prior_share"], rel=0.02)
    for name in ("mature_biomass_t", "by_month"):
        widths = [np.log(np.divide(each[name]["upper"], each[name]["lower"])) for each in (every, one)]
        np.testing.assert_allclose(*widths, rtol=0.02)
