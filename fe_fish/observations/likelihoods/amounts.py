"""Likelihoods of catches and of indices."""

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.case.estimation import CatchLikelihood
from fe_fish.errors import InputError
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.base import TINY, Cost, Likelihood, Scatter


def offset_of(observed: Array, settings: CatchLikelihood) -> float:
    """What the lognormal likelihood adds to both catches."""
    return float(1e-3 * observed.mean()) if settings.offset is None else settings.offset


class OfAmounts(Likelihood):
    """One whose `settings` are a CatchLikelihood."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        assert isinstance(dataset.likelihood, CatchLikelihood)
        self.settings = dataset.likelihood


class LogNormal(OfAmounts):
    """Normal errors on the logarithm of the amount plus an offset: equation (41). A row's own `sd` adds in squares."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self._offset = offset_of(self.observed, self.settings)
        self._own_sd = dataset.rows["sd"].to_numpy() if "sd" in dataset.rows else np.zeros(len(self.observed))
        if self._offset == 0 and (self.observed == 0).any():
            raise InputError("catches of zero have no logarithm; give catch_likelihood.offset a value above zero")

    def _sd(self, scatter: Scatter) -> Array:
        return np.hypot(self._own_sd, scatter["sd"])

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        observed, expected = (np.log(each + self._offset + TINY) for each in (self.observed, expected))
        return (observed - expected) / self._sd(scatter)

    def precision_root(self, expected: Array, scatter: Scatter) -> Array:
        return 1 / (self._sd(scatter) * (expected + self._offset + TINY))

    def scatter_roots(self, expected: Array, scatter: Scatter) -> dict[str, Array]:
        return {"sd": np.sqrt(2) * scatter["sd"] / self._sd(scatter) ** 2}

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        residuals = self.standardised(expected, scatter)
        sd = self._sd(scatter)
        cost = residuals @ residuals / 2 + np.log(sd / self._sd(self._stated)).sum()
        by_sd = scatter["sd"] * ((1 - residuals**2) / sd**2).sum()
        return cost, -residuals * self.precision_root(expected, scatter), {"sd": by_sd}

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        """The noise is on the catch with its offset, so a catch far below that can come out negative."""
        return (expected + self._offset) * random.lognormal(0, self._sd(scatter)) - self._offset


class Poisson(OfAmounts):
    """Catches as Poisson counts, in multiples of a unit."""

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        return 2 * (np.sqrt(self.observed / self.settings.unit) - np.sqrt(expected / self.settings.unit))

    def precision_root(self, expected: Array, scatter: Scatter) -> Array:
        return 1 / np.sqrt(self.settings.unit * (expected + TINY))

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        expected = expected + TINY
        deviance = special.kl_div(self.observed, expected).sum() / self.settings.unit
        return deviance, (1 - self.observed / expected) / self.settings.unit, {}

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        return self.settings.unit * random.poisson(expected / self.settings.unit)


class NegativeBinomial(OfAmounts):
    """With extra zeros: equation (9) of Senina, Sibert and Lehodey (2008). Its mean is the prediction."""

    has_information = False

    def _shape(self, expected: Array, scatter: Scatter) -> tuple[float, float, Array]:
        beta = scatter["dispersion"]
        extra = scatter["zero_share"]
        return beta, extra, beta * (expected / self.settings.unit + TINY) / (1 - extra)

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        (beta, extra, k) = self._shape(expected, scatter)
        n = self.observed / self.settings.unit
        log_u = -np.log1p(1 / beta)
        zero = n == 0
        counted = np.log1p(-extra) + special.gammaln(n + k) - special.gammaln(k) - special.gammaln(n + 1)
        counted += k * log_u - n * np.log1p(beta)
        log_chance = np.where(zero, np.logaddexp(np.log(extra + TINY), counted), counted)
        share = np.exp(counted - log_chance)  # the chance that the count is the negative binomial's
        by_k = share * (special.digamma(n + k) - special.digamma(k) + log_u)
        by_beta = by_k @ k / beta + share @ (k / beta - n) / (1 + beta)
        by_extra = (by_k @ k - share.sum()) / (1 - extra) + np.exp(-log_chance[zero]).sum()
        by_scatter = {"dispersion": -by_beta, "zero_share": -by_extra}
        return -log_chance.sum(), -by_k * beta / (self.settings.unit * (1 - extra)), by_scatter

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        (beta, extra, _) = self._shape(expected, scatter)
        mean = expected / self.settings.unit + TINY
        return (self.observed / self.settings.unit - mean) / np.sqrt(mean * (1 + 1 / beta + mean * extra / (1 - extra)))

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        beta, extra, k = self._shape(expected, scatter)
        return self.settings.unit * random.poisson(random.gamma(k, 1 / beta)) * (random.random(len(k)) >= extra)
