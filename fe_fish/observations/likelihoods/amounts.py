"""Likelihoods of catches and of indices."""

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.case.estimation import CatchLikelihood
from fe_fish.errors import InputError
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.base import TINY, CostAndDerivatives, Dispersion, Likelihood
from fe_fish.observations.likelihoods.quantiles import (
    as_normal,
    drawn_chances,
    negative_binomial,
)


def offset_of(observed: Array, settings: CatchLikelihood) -> float:
    """Return what the lognormal likelihood adds to observed and predicted amounts: by default 1/1000 of the mean.

    It is `settings.offset` if that is given, and the mean is that of the `observed` amounts.
    """
    return float(1e-3 * observed.mean()) if settings.offset is None else settings.offset


class AmountLikelihood(Likelihood):
    """A likelihood of amounts, such as catches or indices, whose `settings` are a CatchLikelihood."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        assert isinstance(dataset.likelihood, CatchLikelihood)
        self.settings = dataset.likelihood


class LogNormal(AmountLikelihood):
    """Normal errors on the logarithm of the amount plus an offset: equation (41).

    If the rows have a column `sd`, its variance is added to that of the likelihood's `sd`.
    """

    def __init__(self, dataset: Dataset) -> None:
        """Take a dataset's rows. Raise an InputError if an amount is zero and the offset is zero too."""
        super().__init__(dataset)
        self._offset = offset_of(self.observed, self.settings)
        self._row_sd = dataset.rows["sd"].to_numpy() if "sd" in dataset.rows else np.zeros(len(self.observed))
        if self._offset == 0 and (self.observed == 0).any():
            raise InputError("catches of zero have no logarithm; give catch_likelihood.offset a value above zero")

    def _sd(self, dispersion: Dispersion) -> Array:
        """Return the standard deviation (row,) of each logarithm, from the row's sd and the likelihood's together."""
        return np.hypot(self._row_sd, dispersion["sd"])

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return log(observed + offset) less log(expected + offset) for each row, over its standard deviation."""
        observed, expected = (np.log(amounts + self._offset + TINY) for amounts in (self.observed, expected))
        return (observed - expected) / self._sd(dispersion)

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return the root (row,) of Fisher's information on each expected value: 1 / (sd * (expected + offset))."""
        return 1 / (self._sd(dispersion) * (expected + self._offset + TINY))

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        """Return, under the key "sd", the square root (row,) of each row's Fisher information on that parameter."""
        return {"sd": np.sqrt(2) * dispersion["sd"] / self._sd(dispersion) ** 2}

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost, and its derivatives by the expected values and by "sd".

        The cost omits constants, so that it is zero for a perfect fit with the case's own `sd`.
        """
        residuals = self.standardised(expected, dispersion)
        sd = self._sd(dispersion)
        cost = residuals @ residuals / 2 + np.log(sd / self._sd(self._stated)).sum()
        by_sd = dispersion["sd"] * ((1 - residuals**2) / sd**2).sum()
        return cost, -residuals * self.precision_root(expected, dispersion), {"sd": by_sd}

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Draw amounts (row,). The noise multiplies amount plus offset, so a small amount can come out negative."""
        return (expected + self._offset) * random.lognormal(0, self._sd(dispersion)) - self._offset


class Poisson(AmountLikelihood):
    """Catches as Poisson counts, in multiples of a unit."""

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return the residuals (row,) of the counts' square roots, times 2, which have a variance of about one."""
        return 2 * (np.sqrt(self.observed / self.settings.unit) - np.sqrt(expected / self.settings.unit))

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        counts, mean = self.observed / self.settings.unit, np.maximum(expected, 0) / self.settings.unit
        return as_normal(drawn_chances(counts, lambda whole: special.pdtr(whole, mean), random))

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        return 1 / np.sqrt(self.settings.unit * (expected + TINY))

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return half the deviance of the counts, its derivatives by the expected values, and {} for no dispersion."""
        expected = expected + TINY
        deviance = special.kl_div(self.observed, expected).sum() / self.settings.unit
        return deviance, (1 - self.observed / expected) / self.settings.unit, {}

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Draw amounts (row,) with the `expected` means, each a Poisson count times the likelihood's `unit`."""
        return self.settings.unit * random.poisson(expected / self.settings.unit)


class NegativeBinomial(AmountLikelihood):
    """The zero-inflated negative binomial: equation (9) of Senina, Sibert and Lehodey (2008).

    Its mean, with the extra zeros included, is the prediction. Amounts are counted in multiples of the likelihood's
    `unit`. Fisher's information is not known, so `precision_root` and `whitened` raise NotImplementedError.
    """

    has_information = False

    def _distribution_parameters(self, expected: Array, dispersion: Dispersion) -> tuple[float, float, Array]:
        """Return the dispersion beta, the chance of an extra zero, and the negative binomial's size k for each row.

        The size is beta * expected / (1 - that chance), with `expected` in multiples of the `unit`.
        """
        beta = dispersion["dispersion"]
        zero_share = dispersion["zero_share"]
        return beta, zero_share, beta * (expected / self.settings.unit + TINY) / (1 - zero_share)

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost, and its derivatives by the expected values, "dispersion" and "zero_share"."""
        (beta, zero_share, k) = self._distribution_parameters(expected, dispersion)
        n = self.observed / self.settings.unit
        log_u = -np.log1p(1 / beta)
        is_zero = n == 0
        log_count_chance = np.log1p(-zero_share) + special.gammaln(n + k) - special.gammaln(k) - special.gammaln(n + 1)
        log_count_chance += k * log_u - n * np.log1p(beta)
        log_chance = np.where(is_zero, np.logaddexp(np.log(zero_share + TINY), log_count_chance), log_count_chance)
        share = np.exp(log_count_chance - log_chance)  # the chance that the count is not an extra zero
        by_k = share * (special.digamma(n + k) - special.digamma(k) + log_u)
        by_beta = by_k @ k / beta + share @ (k / beta - n) / (1 + beta)
        by_zero_share = (by_k @ k - share.sum()) / (1 - zero_share) + np.exp(-log_chance[is_zero]).sum()
        by_dispersion = {"dispersion": -by_beta, "zero_share": -by_zero_share}
        return -log_chance.sum(), -by_k * beta / (self.settings.unit * (1 - zero_share)), by_dispersion

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's observed less expected amount, over its standard deviation, extra zeros included."""
        (beta, zero_share, _) = self._distribution_parameters(expected, dispersion)
        mean = expected / self.settings.unit + TINY
        return (self.observed / self.settings.unit - mean) / np.sqrt(
            mean * (1 + 1 / beta + mean * zero_share / (1 - zero_share))
        )

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        beta, zero_share, k = self._distribution_parameters(expected, dispersion)
        counts, of_counts = self.observed / self.settings.unit, negative_binomial(k / beta, k)
        return as_normal(drawn_chances(counts, lambda whole: zero_share + (1 - zero_share) * of_counts(whole), random))

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        beta, zero_share, k = self._distribution_parameters(expected, dispersion)
        return self.settings.unit * random.poisson(random.gamma(k, 1 / beta)) * (random.random(len(k)) >= zero_share)
