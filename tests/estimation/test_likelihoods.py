import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fe_fish import InputError
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods import likelihood_of

SEEN, PREDICTED = np.array([0.0, 3, 12, 7, 0, 1]), np.array([0.7, 4.2, 9, 7.5, 2, 1.1])
SAMPLE, OWN = np.array([0, 0, 0, 1, 1, 1]), {"dispersion": 0.6, "zero_share": 0.2}


def likelihood(settings, seen=SEEN, sample=SAMPLE):
    return likelihood_of(Dataset("d", pd.DataFrame({"value": seen, "sample": sample}), settings))


def zero_inflated(mean):
    chance = 0.8 * stats.nbinom.pmf(SEEN, 0.6 * mean / 0.8, 0.6 / 1.6) + 0.2 * (SEEN == 0)
    return np.log(chance).sum()


def multinomial(mean):
    return sum(
        stats.multinomial.logpmf(SEEN[i], SEEN[i].sum(), mean[i] / mean[i].sum()) for i in (SAMPLE == 0, SAMPLE == 1)
    )


def shares(counts):
    return counts / np.bincount(SAMPLE, counts)[SAMPLE]


CASES = [
    (CatchLikelihood(offset="1 kg"), lambda mean: stats.norm.logpdf(np.log(SEEN + 1), np.log(mean + 1), 0.1).sum()),
    (CatchLikelihood(type="poisson", unit="1 kg"), lambda mean: stats.poisson.logpmf(SEEN, mean).sum()),
    (CatchLikelihood(type="negative-binomial", unit="1 kg"), zero_inflated),
    (LengthLikelihood(), lambda mean: stats.norm.logpdf(shares(SEEN), shares(mean), 0.01).sum()),
    (LengthLikelihood(type="multinomial"), multinomial),
]


@pytest.mark.parametrize(("settings", "log_likelihood"), CASES)
def test_costs_are_scipys_up_to_a_constant(settings, log_likelihood):
    costs = [likelihood(settings).cost(mean, OWN)[0] + log_likelihood(mean) for mean in (PREDICTED, PREDICTED[::-1])]
    assert costs[0] == pytest.approx(costs[1], abs=1e-9)


def test_the_negative_binomials_own_derivatives_with_zeros():
    cost = likelihood(CASES[2][0]).cost
    for name, slope in cost(PREDICTED, OWN)[2].items():
        after, before = (cost(PREDICTED, OWN | {name: OWN[name] + h})[0] for h in (1e-6, -1e-6))
        assert slope == pytest.approx((after - before) / 2e-6, rel=1e-7)


@pytest.mark.parametrize("settings", [CatchLikelihood(offset="0 kg"), CASES[1][0], CASES[2][0]])
def test_draws_scatter_as_the_likelihood_says(settings):
    mean = np.full(100_000, 200.0)
    drawn = likelihood(settings, mean, 0).draw(mean, OWN, np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(200, rel=0.01)
    assert np.mean(likelihood(settings, drawn, 0).residuals(mean, OWN) ** 2) == pytest.approx(1, abs=0.02)


def test_large_samples_count_as_the_sample_size():
    raised, capped = (likelihood(LengthLikelihood(type="multinomial", sample_size=5), n * SEEN) for n in (1e6, 1))
    assert raised.cost(PREDICTED, {})[0] == pytest.approx(capped.cost(PREDICTED, {})[0])


def test_zeros_need_an_offset():
    with pytest.raises(InputError, match="offset"):
        likelihood(CatchLikelihood(offset="0 kg"))
