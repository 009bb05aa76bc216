"""Quantile residuals are standard normal for draws from their own likelihood, however sparse those are."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from fe_fish.case.estimation import CatchLikelihood, ErrorLikelihood, LengthLikelihood
from fe_fish.observations.datasets import DataKind, Dataset
from fe_fish.observations.likelihoods import likelihood_of
from fe_fish.observations.likelihoods.quantiles import beta_binomial
from fe_fish.observations.likelihoods.recaptures import GivenRecapture, OverdispersedCounts, ScaledCounts
from fe_fish.observations.likelihoods.stated_errors import StatedErrors

MEANS = np.tile([0.02, 0.4, 1.5, 3, 9], 2000)
ROWS = pd.DataFrame({"sample": np.arange(len(MEANS)) // 5, "sd": 0.3, "overdispersion": "ratio", "stray": 0.0})
PARAMETERS = {"dispersion": 0.6, "zero_share": 0.2, "power": 1.3, "theta": 0.7, "ratio": 3.0}
LIKELIHOODS = {
    "poisson": (CatchLikelihood(type="poisson", unit="2 kg"), None),
    "with extra zeros": (CatchLikelihood(type="negative-binomial", unit="2 kg"), None),
    "tweedie": (CatchLikelihood(type="tweedie", unit="2 kg"), None),
    "tweedie of many hauls": (CatchLikelihood(type="tweedie", unit="0.1 g"), None),
    "normal shares": (LengthLikelihood(), None),
    "multinomial": (LengthLikelihood(type="multinomial"), None),
    "dirichlet-multinomial": (LengthLikelihood(type="dirichlet-multinomial"), None),
    "student": (ErrorLikelihood(degrees_of_freedom=3), StatedErrors),
    "tag counts": (CatchLikelihood(type="negative-binomial"), OverdispersedCounts),
    "scaled tag counts": (CatchLikelihood(type="negative-binomial"), ScaledCounts),
    "places of tags": (LengthLikelihood(type="multinomial"), GivenRecapture),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_residuals_of_the_right_model_are_standard_normal_and_those_of_a_wrong_one_are_not(name):
    settings, distribution = LIKELIHOODS[name]

    def likelihood(values):
        return likelihood_of(Dataset("d", DataKind("any"), ROWS.assign(value=values), settings, "", None, distribution))

    drawn = likelihood(likelihood(MEANS).draw(MEANS, PARAMETERS, np.random.default_rng(1)))
    right, wrong = (drawn.quantile_residuals(means, PARAMETERS) for means in (MEANS, MEANS**1.3))
    assert np.isfinite(right).mean() > 0.5
    assert stats.kstest(right, "norm", nan_policy="omit").pvalue > 0.01
    assert stats.kstest(wrong, "norm", nan_policy="omit").pvalue < 1e-4


def test_the_beta_binomial_is_scipys():
    trials, counts, alpha, beta = np.array([[1, 7, 7, 900], [0, 3, 9, 300], [0.2, 2, 2, 30], [3, 0.5, 1, 70]])
    expected = stats.betabinom.cdf(counts, trials, alpha, beta)
    np.testing.assert_allclose(beta_binomial(trials, alpha, beta)(counts), expected, rtol=1e-9)


def test_a_large_count_has_the_normal_quantile_of_its_chance():
    counts = Dataset("d", DataKind("any"), pd.DataFrame({"value": [20_400.0]}), LIKELIHOODS["poisson"][0])
    (found,) = likelihood_of(counts).quantile_residuals(np.array([20_000.0]), {})
    assert found == pytest.approx(special.ndtri(stats.poisson.cdf(10_200, 10_000)), abs=0.011)
