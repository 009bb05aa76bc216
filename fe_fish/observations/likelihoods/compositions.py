"""Likelihoods of frequencies of lengths or ages, of which only the shares within each sample count."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse, special

from fe_fish.arrays import Array
from fe_fish.case.estimation import LengthLikelihood
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.base import TINY, CostAndDerivatives, Dispersion, Likelihood
from fe_fish.observations.likelihoods.quantiles import (
    Cumulative,
    as_normal,
    beta_binomial,
    binomial,
    drawn_chances,
)


class Composition(Likelihood):
    """A likelihood of the shares within samples: equation (40).

    `observed` has each row's share of its sample, and `fish` the number of fish in that sample. Observed and
    expected shares include any `added_share`, and add up to 1 with it.
    """

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        assert isinstance(dataset.likelihood, LengthLikelihood)
        self._sample = dataset.rows["sample"].to_numpy()
        self.fish = self._sample_totals(self.observed)
        self._added = dataset.likelihood.added_share
        self._shrinkage = 1 / (1 + self._added * self._sample_totals(np.ones(len(self.fish))))
        self.observed = self._shrinkage * (self.observed / self.fish + self._added)
        self._size = np.minimum(self.fish, dataset.likelihood.sample_size)  # of each row's sample, capped

    def _sample_totals(self, values: Array) -> Array:
        """Return for each row the sum of `values` (row,) over all rows of its sample."""
        return np.bincount(self._sample, values)[self._sample]

    def degrees_of_freedom(self) -> float:
        """Return the number of rows less the number of samples, since each sample's shares add up to 1."""
        return len(self.observed) - len(np.unique(self._sample))

    def _samples(self) -> Iterator[tuple[Array, int]]:
        """Yield the indices of each sample's rows, and its capped sample size, rounded to at least one fish."""
        order = np.argsort(self._sample, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self._sample[order])) + 1):
            yield rows, max(1, round(self._size[rows[0]]))

    def expected(self, predicted: Array, parameters: Mapping[str, Any] | None = None) -> Array:
        """Return each row's prediction as a share of its sample's total. `parameters` are not used.

        A sample whose predictions are all zero gets equal shares.
        """
        return self._shrinkage * (self._shares(predicted)[0] + self._added)

    def _shares(self, predicted: Array) -> tuple[Array, Array]:
        """Return each row's predicted share of its sample, with nothing added, and that sample's predicted total."""
        totals = self._sample_totals(predicted + TINY)
        return (predicted + TINY) / totals, totals

    def noiseless(self, predicted: Array, parameters: Mapping[str, Any]) -> Array:
        """Return the numbers of fish (row,) that divide each sample's observed total in the expected shares."""
        return self.fish * self._without_added(self.expected(predicted))

    def draw(self, predicted: Array, parameters: Mapping[str, Any], random: np.random.Generator) -> Array:
        """Draw observations (row,) about the predicted shares, to which nothing has been added yet."""
        return self.noisy(self._without_added(self.expected(predicted)), self.dispersion_parameters(parameters), random)

    def _without_added(self, shares: Array) -> Array:
        """Return shares (row,) as they were before the `added_share`."""
        return np.maximum(shares / self._shrinkage - self._added, TINY)

    def expected_changes(self, predicted: Array, parameters: Mapping[str, Any], changes: Array) -> Array:
        """Return the changes (direction, row) of the shares within samples, given those of the predictions."""
        shares, totals = self._shares(predicted)
        in_sample = sparse.csr_array((np.ones(len(shares)), (np.arange(len(shares)), self._sample)))
        return self._shrinkage / totals * (changes - shares * (changes @ in_sample)[:, self._sample])

    def by_predictions(self, predicted: Array, parameters: Mapping[str, Any], by_expected: Array) -> Array:
        """Convert derivatives (row,) by the shares within samples to derivatives by the predictions."""
        shares, totals = self._shares(predicted)
        return self._shrinkage * (by_expected - self._sample_totals(by_expected * shares)) / totals


class Normal(Composition):
    """Normal errors on the shares at length: equation (42)."""

    def _freedom_of_rows(self) -> Array:
        """Return each row's degrees of freedom: 1 - 1/n in a sample of n rows, whose shares add up to 1."""
        return 1 - 1 / self._sample_totals(np.ones(len(self.observed)))

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's observed less expected share, over "sd"."""
        return (self.observed - expected) / dispersion["sd"]

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Return the standardised residuals (row,), allowing for their adding up to zero in each sample."""
        return self.standardised(expected, dispersion) / np.sqrt(self._freedom_of_rows() + TINY)

    def precision_root(self, expected: Array, dispersion: Dispersion) -> float:
        return 1 / dispersion["sd"]

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        return {"sd": np.sqrt(2 * self._freedom_of_rows()) / dispersion["sd"]}

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost, and its derivatives by the expected shares and by "sd".

        The cost is zero for a perfect fit with the case's own `sd`. Each sample has one degree of freedom fewer than it
        has rows.
        """
        residuals = self.standardised(expected, dispersion)
        sd = dispersion["sd"]
        squares = residuals @ residuals
        freedom = self._freedom_of_rows().sum()
        return (
            squares / 2 + freedom * np.log(sd / self._stated["sd"]),
            -residuals / sd,
            {"sd": (freedom - squares) / sd},
        )

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Draw shares (row,) whose errors add up to zero in each sample. As in (42), a share can come out negative."""
        noise = random.normal(0, dispersion["sd"], len(expected))
        return expected + noise - self._sample_totals(noise) / self._sample_totals(np.ones(len(noise)))


class Multinomial(Composition):
    """Counts at length as a multinomial sample, of at most `sample_size` fish."""

    def _effective_size(self, dispersion: Dispersion) -> Array:
        """Return for each row the size of a multinomial sample that is as informative as the row's sample."""
        return self._size

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return 2 sqrt(n) (sqrt(observed) - sqrt(expected)) for each row, where n is the effective sample size."""
        return 2 * np.sqrt(self._effective_size(dispersion)) * (np.sqrt(self.observed) - np.sqrt(expected))

    def _distribution(self, trials: Array, shares: Array, dispersion: Dispersion) -> Cumulative:
        """Return the distribution of each row's count by itself, in a sample of so many `trials`."""
        return binomial(trials, shares)

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Return the quantile residual (row,) of each count by itself. Sample sizes are capped, and rounded."""
        trials = np.maximum(np.round(self._size), 1)
        distribution = self._distribution(trials, self._without_added(expected), dispersion)
        return as_normal(drawn_chances(trials * self._without_added(self.observed), distribution, random))

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        return np.sqrt(self._effective_size(dispersion) / (expected + TINY))

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return half the deviance for the capped sample sizes, its derivatives by the expected shares, and {}."""
        return self._size @ special.kl_div(self.observed, expected), self._size * (1 - self.observed / expected), {}

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Draw counts (row,) with the `expected` shares. Each sample's total is its size, capped at `sample_size`."""
        counts = np.empty(len(expected))
        for rows, size in self._samples():
            counts[rows] = random.multinomial(size, expected[rows])
        return counts


class DirichletMultinomial(Multinomial):
    """A multinomial whose probabilities are random too, in the linear form of Thorson and others (2017).

    A sample of n fish is about as informative as a multinomial sample of (1 + theta n) / (1 + theta).
    """

    def _effective_size(self, dispersion: Dispersion) -> Array:
        """Return for each row (1 + theta n) / (1 + theta), where n is the capped size of its sample."""
        return (1 + dispersion["theta"] * self._size) / (1 + dispersion["theta"])

    def _distribution(self, trials: Array, shares: Array, dispersion: Dispersion) -> Cumulative:
        concentration = dispersion["theta"] * trials
        return beta_binomial(trials, concentration * shares, concentration * np.maximum(1 - shares, TINY))

    def _row_costs(self, expected: Array, dispersion: Dispersion) -> tuple[Array, Array, Array]:
        """Return each row's part of the cost, and the derivatives by the row's expected share and by theta."""
        theta = dispersion["theta"]
        size = self._size
        counts = size * self.observed
        alpha_sum = theta * size
        alpha = alpha_sum * expected
        sample_cost = special.gammaln(size + alpha_sum) - special.gammaln(alpha_sum) - special.gammaln(size + 1)
        cost = special.gammaln(alpha) - special.gammaln(counts + alpha) + special.gammaln(counts + 1)
        by_alpha = special.digamma(alpha) - special.digamma(counts + alpha)
        by_alpha_sum = special.digamma(size + alpha_sum) - special.digamma(alpha_sum)
        by_theta = size * (expected * by_alpha + self.observed * by_alpha_sum)
        return cost + self.observed * sample_cost, alpha_sum * by_alpha, by_theta

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted negative log-likelihood, and its derivatives by the expected shares and by "theta"."""
        cost, by_expected, by_theta = self._row_costs(expected, dispersion)
        return cost.sum(), by_expected, {"theta": by_theta.sum()}

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        """Return each sample's score for theta. The expected sum of the squared scores is Fisher's information."""
        return {"theta": np.bincount(self._sample, self._row_costs(expected, dispersion)[2])}

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Draw counts (row,) with shares that are themselves drawn about the `expected` ones.

        Each sample's total is its size, capped at `sample_size`.
        """
        counts = np.empty(len(expected))
        for rows, size in self._samples():
            counts[rows] = random.multinomial(size, random.dirichlet(dispersion["theta"] * size * expected[rows]))
        return counts
