"""Likelihoods of tagged fish: how many are recaptured, where and by which fleet, and at what length."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.base import TINY, CostAndDerivatives, Dispersion, Likelihood
from fe_fish.observations.likelihoods.compositions import Multinomial
from fe_fish.observations.likelihoods.quantiles import (
    as_normal,
    binomial,
    drawn_chances,
    negative_binomial,
)

_MOST_TERMS = 5000  # of the series for the information on a negative binomial's dispersion


class OverdispersedCounts(Likelihood):
    """The negative binomial whose variance is mean + mean^2 / dispersion."""

    name = "negative-binomial"

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        distribution = negative_binomial(np.maximum(expected, 0), dispersion["dispersion"])
        return as_normal(drawn_chances(self.observed, distribution, random))

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        return 1 / np.sqrt(expected + expected**2 / dispersion["dispersion"] + TINY)

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's observed less expected count, over its standard deviation."""
        return (self.observed - expected) * self.precision_root(expected, dispersion)

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted negative log-likelihood, and its derivatives by `expected` and by "dispersion"."""
        counts, mean, size = self.observed, expected + TINY, dispersion["dispersion"]
        log_binomial = special.gammaln(counts + size) - special.gammaln(size) - special.gammaln(counts + 1)
        cost = size * np.log1p(mean / size) + counts * (np.log(mean + size) - np.log(mean)) - log_binomial
        by_mean = (counts + size) / (mean + size) - counts / mean
        digammas = special.digamma(size) - special.digamma(counts + size)
        by_size = digammas + np.log1p(mean / size) + (counts - mean) / (mean + size)
        return cost.sum(), by_mean, {"dispersion": by_size.sum()}

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        """Return the square root (row,) of each count's Fisher information on the dispersion k.

        The information is the sum over j of P(count > j) / (k + j)^2, less mean / (k (mean + k)).
        """
        size = dispersion["dispersion"]
        odds = expected / (expected + size)
        information = -odds / size
        chance = (1 - odds) ** size  # that the count is exactly j
        chance_of_more = -np.expm1(-size * np.log1p(expected / size))
        for j in range(_MOST_TERMS):
            information += chance_of_more / (size + j) ** 2
            chance *= odds * (size + j) / (j + 1)
            chance_of_more -= chance
            if chance_of_more.max() < 1e-9:
                break
        return {"dispersion": np.sqrt(np.maximum(information + chance_of_more / (size + j + 1), 0))}

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        size = dispersion["dispersion"]
        return 1.0 * random.poisson(expected * random.gamma(size, 1 / size, len(expected)))


class ScaledCounts(Likelihood):
    """The negative binomial whose variance is a multiple of its mean. Its information is approximate.

    The column `overdispersion` has the whole dotted name of the parameter that is each row's multiple.
    """

    name = "negative-binomial"

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self._names, self._name_of_row = np.unique(dataset.rows["overdispersion"].to_numpy(), return_inverse=True)

    def dispersion_parameters(self, parameters: Mapping[str, Any]) -> Dispersion:
        """Return the overdispersions of the rows by their names."""
        return {name: parameters[name] for name in self._names}

    def _ratios(self, dispersion: Dispersion) -> Array:
        """Return each row's variance over its mean."""
        return np.array([dispersion[name] for name in self._names])[self._name_of_row]

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        return 1 / np.sqrt(self._ratios(dispersion) * expected + TINY)

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's observed less expected count, over its standard deviation."""
        return (self.observed - expected) * self.precision_root(expected, dispersion)

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        mean = np.maximum(expected, 0) + TINY
        distribution = negative_binomial(mean, mean / (self._ratios(dispersion) - 1))
        return as_normal(drawn_chances(self.observed, distribution, random))

    def _row_costs(self, expected: Array, dispersion: Dispersion) -> tuple[Array, Array, Array]:
        """Return each row's cost, and its derivatives by the row's expected count and by the overdispersion."""
        counts, ratio = self.observed, self._ratios(dispersion)
        size = (expected + TINY) / (ratio - 1)
        log_binomial = special.gammaln(counts + size) - special.gammaln(size) - special.gammaln(counts + 1)
        cost = (counts + size) * np.log(ratio) - counts * np.log(ratio - 1) - log_binomial
        by_mean = (np.log(ratio) + special.digamma(size) - special.digamma(counts + size)) / (ratio - 1)
        return cost, by_mean, (counts + size) / ratio - counts / (ratio - 1) - by_mean * size

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted negative log-likelihood, and its derivatives by `expected` and the dispersions."""
        cost, by_mean, by_ratio = self._row_costs(expected, dispersion)
        return cost.sum(), by_mean, dict(zip(self._names, np.bincount(self._name_of_row, by_ratio), strict=True))

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        """Return each count's score for the overdispersion. The expected sum of their squares is the information."""
        scores = self._row_costs(expected, dispersion)[2]
        return {name: scores * (self._name_of_row == number) for number, name in enumerate(self._names)}

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        excess = self._ratios(dispersion) - 1
        return 1.0 * random.poisson(random.gamma((expected + TINY) / excess, excess))


class GivenRecapture(Multinomial):
    """The multinomial likelihood of where, or by which fleet, fish are recaptured, given that they are.

    A sample has a row for each outcome that was observed, and one row for all others. So its information is estimated
    from the scores of the recaptures themselves. A share of the recaptures may be strays, which could be anywhere: the
    column `stray` has the chance that a recapture is a stray and falls in that row.
    """

    name = "conditional on recapture"

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self._stray = dataset.rows["stray"].to_numpy()
        self._shrinkage = 1 - self._sample_totals(self._stray)

    def _shares(self, predicted: Array) -> tuple[Array, Array]:
        """Return each row's predicted share of its sample, without strays, and the predicted total of that sample.

        The row for all other outcomes is a difference, which rounding can make negative. It then counts as zero.
        """
        predicted = np.maximum(predicted, 0) + TINY
        return predicted / self._sample_totals(predicted), self._sample_totals(predicted)

    def expected(self, predicted: Array, parameters: Mapping[str, Any] | None = None) -> Array:
        """Return each row's probability in its sample: its predicted share, mixed with the chance of a stray.

        Negative predictions count as zero, and `parameters` are not used.
        """
        return self._shrinkage * self._shares(predicted)[0] + self._stray

    def _without_added(self, shares: Array) -> Array:
        """Return the shares (row,) unchanged, since strays are observed too."""
        return shares

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Return the quantile residual (row,) of each count, given that it is not zero. It is NaN for a zero."""
        trials = np.maximum(np.round(self._size), 1)
        distribution = binomial(trials, expected)
        of_none = distribution(np.zeros(len(trials)))
        of_some = np.maximum(1 - of_none, 1e-12)
        chances = drawn_chances(np.maximum(trials * self.observed, 1), distribution, random)
        return np.where(self.observed > 0, as_normal(1 - (1 - chances) / of_some), np.nan)

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's estimate of the root of the information: the root of its count over its expected share.

        It is zero for a row without recaptures.
        """
        return np.sqrt(self._size * self.observed) / (expected + TINY)


class MeasuredLengths(Likelihood):
    """Normal errors on lengths at recapture. Each row stands for the number of fish in its column `tags`."""

    name = "normal"

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self._fish = dataset.rows["tags"].to_numpy()

    def degrees_of_freedom(self) -> float:
        """Return the number of fish, which may exceed the number of rows."""
        return float(self._fish.sum())

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's observed less expected length, over the sd of one fish, however many it stands for."""
        return (self.observed - expected) / dispersion["sd"]

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        return np.sqrt(self._fish) / dispersion["sd"]

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        return {"sd": np.sqrt(2 * self._fish) / dispersion["sd"]}

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost, and its derivatives by the expected lengths and by "sd".

        Each row counts once for each of its fish. The cost is zero for a perfect fit with the case's own `sd`.
        """
        residuals, sd = self.standardised(expected, dispersion), dispersion["sd"]
        cost = self._fish @ (residuals**2 / 2 + np.log(sd / self._stated["sd"]))
        return cost, -self._fish * residuals / sd, {"sd": self._fish @ (1 - residuals**2) / sd}

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Draw the mean length (row,) of each row's fish, whose error falls with the square root of their number."""
        return random.normal(expected, dispersion["sd"] / np.sqrt(self._fish))
