"""Each likelihood's cost, derivatives, information and draws, against SciPy and differences."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from fe_fish import InputError
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood
from fe_fish.observations.datasets import DataKind, Dataset
from fe_fish.observations.likelihoods import likelihood_of

SEEN, PREDICTED = np.array([0.0, 3, 12, 7, 0, 1]), np.array([0.7, 4.2, 9, 7.5, 2, 1.1])
SAMPLE, DISPERSIONS = np.array([0, 0, 0, 1, 1, 1]), {"dispersion": 0.6, "zero_share": 0.2, "power": 1.3, "theta": 0.7}


def likelihood(settings, seen=SEEN, sample=SAMPLE):
    """Return the Likelihood with these settings, for the observations `seen` in these samples."""
    return likelihood_of(Dataset("d", DataKind("any"), pd.DataFrame({"value": seen, "sample": sample}), settings))


def zero_inflated(mean):
    """Return SciPy's log-likelihood of SEEN under a negative binomial with extra zeros."""
    chance = 0.8 * stats.nbinom.pmf(SEEN, 0.6 * mean / 0.8, 0.6 / 1.6) + 0.2 * (SEEN == 0)
    return np.log(chance).sum()


def multinomial(mean):
    return sum(
        stats.multinomial.logpmf(SEEN[i], SEEN[i].sum(), mean[i] / mean[i].sum()) for i in (SAMPLE == 0, SAMPLE == 1)
    )


def shares(counts):
    return counts / np.bincount(SAMPLE, counts)[SAMPLE]


def tweedie(mean, seen=SEEN, phi=0.6, p=1.3):
    """Return the Tweedie log-likelihood by its definition: a Poisson number of gamma-distributed amounts."""
    hauls = np.arange(1, 20_000)[:, None]
    rate = mean ** (2 - p) / (phi * (2 - p))
    sums = stats.gamma.logpdf(seen + (seen == 0), hauls * (2 - p) / (p - 1), scale=phi * (p - 1) * mean ** (p - 1))
    return np.where(seen == 0, -rate, special.logsumexp(stats.poisson.logpmf(hauls, rate) + sums, axis=0)).sum()


def dirichlet_multinomial(mean):
    samples = [(SEEN[i].astype(int), mean[i] / mean[i].sum()) for i in (SAMPLE == 0, SAMPLE == 1)]
    return sum(stats.dirichlet_multinomial.logpmf(n, 0.7 * n.sum() * chance, n.sum()) for n, chance in samples)


CASES = [
    (CatchLikelihood(offset="1 kg"), lambda mean: stats.norm.logpdf(np.log(SEEN + 1), np.log(mean + 1), 0.1).sum()),
    (CatchLikelihood(type="poisson", unit="1 kg"), lambda mean: stats.poisson.logpmf(SEEN, mean).sum()),
    (CatchLikelihood(type="negative-binomial", unit="1 kg"), zero_inflated),
    (LengthLikelihood(), lambda mean: stats.norm.logpdf(shares(SEEN), shares(mean), 0.01).sum()),
    (LengthLikelihood(type="multinomial"), multinomial),
    (CatchLikelihood(type="tweedie", unit="1 kg"), tweedie),
    (LengthLikelihood(type="dirichlet-multinomial"), dirichlet_multinomial),
]


@pytest.mark.parametrize(("settings", "log_likelihood"), CASES)
def test_costs_match_scipys_log_likelihoods_up_to_a_constant(settings, log_likelihood):
    costs = [
        likelihood(settings).cost(mean, DISPERSIONS)[0] + log_likelihood(mean) for mean in (PREDICTED, PREDICTED[::-1])
    ]
    assert costs[0] == pytest.approx(costs[1], abs=1e-9)


@pytest.mark.parametrize("settings", [each for each, _ in CASES])
def test_derivatives_by_predictions_and_by_the_dispersion_are_exact(settings):
    cost, dispersions = likelihood(settings.model_copy(update={"weight": 0.4})).cost, DISPERSIONS | {"sd": 0.3}
    here, by_predictions, by_dispersion = cost(PREDICTED, dispersions)
    assert here == pytest.approx(0.4 * likelihood(settings).cost(PREDICTED, dispersions)[0])
    assert by_dispersion.keys() == settings.likelihood_parameters().keys()
    for name, slope in by_dispersion.items():
        after, before = (cost(PREDICTED, dispersions | {name: dispersions[name] + h})[0] for h in (1e-6, -1e-6))
        assert slope == pytest.approx((after - before) / 2e-6, rel=1e-6)
    differences = [
        (cost(PREDICTED + h, dispersions)[0] - cost(PREDICTED - h, dispersions)[0]) / 2e-6 for h in 1e-6 * np.eye(6)
    ]
    np.testing.assert_allclose(by_predictions, differences, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("phi", "p"), [(0.6, 1.3), (0.002, 1.05), (30, 1.9), (1e-3, 1.6)])
def test_the_tweedie_series_matches_its_definition_however_many_terms_matter(phi, p):
    found = likelihood(CASES[5][0]).cost(PREDICTED, {"dispersion": phi, "power": p})[0]
    assert found == pytest.approx(-tweedie(PREDICTED, phi=phi, p=p), rel=1e-9)


@pytest.mark.parametrize(("case", "key"), [(0, "sd"), (3, "sd"), (5, "dispersion"), (5, "power"), (6, "theta")])
def test_the_dispersion_of_draws_is_recovered_within_the_error_from_the_information(case, key):
    random, dispersions = np.random.default_rng(0), DISPERSIONS | {"sd": 0.01}
    settings, sample = CASES[case][0], np.repeat(np.arange(400), 5)
    mean = np.tile([10.0, 20, 40, 20, 10], 400) / (10 if case == 5 else 1)
    errors = []
    for _ in range(100):
        drawn = likelihood(settings, likelihood(settings, mean, sample).draw(mean, dispersions, random), sample)
        root = drawn.information_root(mean, dispersions, np.zeros((1, len(mean))), {key: np.ones(1)})
        errors.append(drawn.cost(mean, dispersions)[2][key] / np.linalg.norm(root))  # a Newton step, in standard errors
    assert np.mean(errors) == pytest.approx(0, abs=0.3)
    assert np.std(errors) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("settings", [CatchLikelihood(offset="0 kg"), CASES[1][0], CASES[2][0], CASES[5][0]])
def test_draws_have_the_likelihoods_mean_and_variance(settings):
    mean = np.full(100_000, 200.0)
    drawn = likelihood(settings, mean, 0).draw(mean, DISPERSIONS, np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(200, rel=0.01)
    assert np.mean(likelihood(settings, drawn, 0).residuals(mean, DISPERSIONS) ** 2) == pytest.approx(1, abs=0.02)


def test_samples_larger_than_sample_size_are_capped():
    raised, capped = (likelihood(LengthLikelihood(type="multinomial", sample_size=5), n * SEEN) for n in (1e6, 1))
    assert raised.cost(PREDICTED, {})[0] == pytest.approx(capped.cost(PREDICTED, {})[0])


def test_lognormal_catches_of_zero_are_refused_without_an_offset():
    with pytest.raises(InputError, match="offset"):
        likelihood(CatchLikelihood(offset="0 kg"))
