"""Likelihoods of length frequencies, of which only the shares within each sample count."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.case.estimation import LengthLikelihood
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.base import TINY, Cost, Likelihood, Scatter


class Composition(Likelihood):
    """Shares within samples: equation (40). `fish` has each row's sample's."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        assert isinstance(dataset.likelihood, LengthLikelihood)
        self._sample = dataset.rows["sample"].to_numpy()
        self.fish = self._totals(self.observed)
        self.observed = self.observed / self.fish
        self._size = np.minimum(self.fish, dataset.likelihood.sample_size)  # the fish that it counts as

    def _totals(self, values: Array) -> Array:
        return np.bincount(self._sample, values)[self._sample]

    def degrees_of_freedom(self) -> float:
        """The shares of a sample add up to 1, so one of them is not free."""
        return len(self.observed) - len(np.unique(self._sample))

    def _samples(self) -> Iterator[tuple[Array, int]]:
        """Each sample's rows, and the whole number of fish that it counts as."""
        order = np.argsort(self._sample, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self._sample[order])) + 1):
            yield rows, max(1, round(self._size[rows[0]]))

    def expected(self, predicted: Array, parameters: Mapping[str, Any] | None = None) -> Array:
        return (predicted + TINY) / self._totals(predicted + TINY)

    def noiseless(self, predicted: Array, parameters: Mapping[str, Any]) -> Array:
        return self.fish * self.expected(predicted)

    def expected_changes(self, predicted: Array, parameters: Mapping[str, Any], changes: Array) -> Array:
        total_changes = np.array([self._totals(row) for row in changes]).reshape(changes.shape)
        return (changes - self.expected(predicted) * total_changes) / self._totals(predicted + TINY)

    def by_predictions(self, predicted: Array, parameters: Mapping[str, Any], by_expected: Array) -> Array:
        return (by_expected - self._totals(by_expected * self.expected(predicted))) / self._totals(predicted + TINY)


class Normal(Composition):
    """Normal errors on the shares at length: equation (42). A sample's add up to 1, so one of them is not free."""

    def _freedom(self) -> Array:
        return 1 - 1 / self._totals(np.ones(len(self.observed)))

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        return (self.observed - expected) / scatter["sd"]

    def precision_root(self, expected: Array, scatter: Scatter) -> float:
        return 1 / scatter["sd"]

    def scatter_roots(self, expected: Array, scatter: Scatter) -> dict[str, Array]:
        return {"sd": np.sqrt(2 * self._freedom()) / scatter["sd"]}

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        residuals = self.standardised(expected, scatter)
        sd = scatter["sd"]
        squares = residuals @ residuals
        freedom = self._freedom().sum()
        return (
            squares / 2 + freedom * np.log(sd / self._stated["sd"]),
            -residuals / sd,
            {"sd": (freedom - squares) / sd},
        )

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        """The errors of a sample add up to nothing. As in (42), a share can come out negative."""
        noise = random.normal(0, scatter["sd"], len(expected))
        return expected + noise - self._totals(noise) / self._totals(np.ones(len(noise)))


class Multinomial(Composition):
    """Counts at length as a multinomial sample, of at most `sample_size` fish."""

    def _effective_size(self, scatter: Scatter) -> Array:
        return self._size

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        return 2 * np.sqrt(self._effective_size(scatter)) * (np.sqrt(self.observed) - np.sqrt(expected))

    def precision_root(self, expected: Array, scatter: Scatter) -> Array:
        return np.sqrt(self._effective_size(scatter) / (expected + TINY))

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        return self._size @ special.kl_div(self.observed, expected), self._size * (1 - self.observed / expected), {}

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        counts = np.empty(len(expected))
        for rows, size in self._samples():
            counts[rows] = random.multinomial(size, expected[rows])
        return counts


class DirichletMultinomial(Multinomial):
    """A multinomial whose chances scatter too, in the linear form of Thorson and others (2017).

    A sample of n fish tells about as much as a multinomial one of (1 + theta n) / (1 + theta).
    """

    def _effective_size(self, scatter: Scatter) -> Array:
        return (1 + scatter["theta"] * self._size) / (1 + scatter["theta"])

    def _by_rows(self, expected: Array, scatter: Scatter) -> tuple[Array, Array, Array]:
        """Each row's share of the cost, and its derivatives by the row's expected share and by theta."""
        theta = scatter["theta"]
        size = self._size
        counts = size * self.observed
        whole = theta * size
        own = whole * expected
        of_sample = special.gammaln(size + whole) - special.gammaln(whole) - special.gammaln(size + 1)
        cost = special.gammaln(own) - special.gammaln(counts + own) + special.gammaln(counts + 1)
        by_own = special.digamma(own) - special.digamma(counts + own)
        by_whole = special.digamma(size + whole) - special.digamma(whole)
        by_theta = size * (expected * by_own + self.observed * by_whole)
        return cost + self.observed * of_sample, whole * by_own, by_theta

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        cost, by_expected, by_theta = self._by_rows(expected, scatter)
        return cost.sum(), by_expected, {"theta": by_theta.sum()}

    def scatter_roots(self, expected: Array, scatter: Scatter) -> dict[str, Array]:
        """The samples' scores, whose squares have the information as their mean."""
        return {"theta": np.bincount(self._sample, self._by_rows(expected, scatter)[2])}

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        counts = np.empty(len(expected))
        for rows, size in self._samples():
            counts[rows] = random.multinomial(size, random.dirichlet(scatter["theta"] * size * expected[rows]))
        return counts
