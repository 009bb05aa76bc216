"""Likelihoods of tagged fish: how many come back, from where, and how long."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.amounts import Poisson
from fe_fish.observations.likelihoods.base import TINY, Cost, Likelihood, Scatter
from fe_fish.observations.likelihoods.compositions import Multinomial

_MOST_TERMS = 5000  # of a series over counts


class PoissonCounts(Poisson):
    """Counts of which most are zero, so that their signs and their squares test nothing."""

    has_standard_residuals = False


class OverdispersedCounts(Likelihood):
    """The negative binomial whose variance is mean + mean^2 / dispersion."""

    name = "negative-binomial"
    has_standard_residuals = False

    def precision_root(self, expected: Array, scatter: Scatter) -> Array:
        return 1 / np.sqrt(expected + expected**2 / scatter["dispersion"] + TINY)

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        return (self.observed - expected) * self.precision_root(expected, scatter)

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        counts, mean, size = self.observed, expected + TINY, scatter["dispersion"]
        ways = special.gammaln(counts + size) - special.gammaln(size) - special.gammaln(counts + 1)
        cost = size * np.log1p(mean / size) + counts * (np.log(mean + size) - np.log(mean)) - ways
        by_mean = (counts + size) / (mean + size) - counts / mean
        digammas = special.digamma(size) - special.digamma(counts + size)
        by_size = digammas + np.log1p(mean / size) + (counts - mean) / (mean + size)
        return cost.sum(), by_mean, {"dispersion": by_size.sum()}

    def scatter_roots(self, expected: Array, scatter: Scatter) -> dict[str, Array]:
        """The information is the sum over j of P(count > j) / (dispersion + j)^2, less a term that is closed."""
        size = scatter["dispersion"]
        odds = expected / (expected + size)
        information = -odds / size
        chance = (1 - odds) ** size  # of just j
        beyond = -np.expm1(-size * np.log1p(expected / size))
        for j in range(_MOST_TERMS):
            information += beyond / (size + j) ** 2
            chance *= odds * (size + j) / (j + 1)
            beyond -= chance
            if beyond.max() < 1e-9:
                break
        return {"dispersion": np.sqrt(np.maximum(information + beyond / (size + j + 1), 0))}

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        size = scatter["dispersion"]
        return 1.0 * random.poisson(expected * random.gamma(size, 1 / size, len(expected)))


class GivenRecapture(Multinomial):
    """Where, or by whom, fish are recaptured, given that they are.

    A sample lists only what was seen, and one row for all else. So its information is taken from the recaptures'
    own scores. A row's `stray` chance is its share of the recaptures that could be anywhere.
    """

    name = "conditional on recapture"
    has_standard_residuals = False

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self._stray = dataset.rows["stray"].to_numpy()
        self._true = 1 - self._totals(self._stray)

    def _shares(self, predicted: Array) -> tuple[Array, Array]:
        """The model's own, and each sample's total. A row for all else is a difference, which can round below zero."""
        predicted = np.maximum(predicted, 0) + TINY
        return predicted / self._totals(predicted), self._totals(predicted)

    def expected(self, predicted: Array, parameters: Mapping[str, Any] | None = None) -> Array:
        return self._true * self._shares(predicted)[0] + self._stray

    def expected_changes(self, predicted: Array, parameters: Mapping[str, Any], changes: Array) -> Array:
        shares, totals = self._shares(predicted)
        total_changes = np.array([self._totals(row) for row in changes]).reshape(changes.shape)
        return self._true * (changes - shares * total_changes) / totals

    def by_predictions(self, predicted: Array, parameters: Mapping[str, Any], by_expected: Array) -> Array:
        shares, totals = self._shares(predicted)
        return self._true * (by_expected - self._totals(by_expected * shares)) / totals

    def precision_root(self, expected: Array, scatter: Scatter) -> Array:
        return np.sqrt(self._size * self.observed) / (expected + TINY)


class MeasuredLengths(Likelihood):
    """Normal errors on lengths, each of which stands for as many fish as its row has `tags`."""

    name = "normal"

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self._fish = dataset.rows["tags"].to_numpy()

    def degrees_of_freedom(self) -> float:
        return float(self._fish.sum())

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        return (self.observed - expected) / scatter["sd"]

    def precision_root(self, expected: Array, scatter: Scatter) -> Array:
        return np.sqrt(self._fish) / scatter["sd"]

    def scatter_roots(self, expected: Array, scatter: Scatter) -> dict[str, Array]:
        return {"sd": np.sqrt(2 * self._fish) / scatter["sd"]}

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        residuals, sd = self.standardised(expected, scatter), scatter["sd"]
        cost = self._fish @ (residuals**2 / 2 + np.log(sd / self._stated["sd"]))
        return cost, -self._fish * residuals / sd, {"sd": self._fish @ (1 - residuals**2) / sd}

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        return random.normal(expected, scatter["sd"] / np.sqrt(self._fish))
