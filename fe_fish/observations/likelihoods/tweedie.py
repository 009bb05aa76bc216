"""Tweedie's distribution for a power between 1 and 2: a Poisson number of gamma-distributed amounts, or none."""

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.observations.likelihoods.amounts import AmountLikelihood
from fe_fish.observations.likelihoods.base import TINY, CostAndDerivatives, Dispersion
from fe_fish.observations.likelihoods.quantiles import (
    as_normal,
)

_SERIES_TERMS = 64  # that are summed, around the largest term


class Tweedie(AmountLikelihood):
    """Amounts whose variance is dispersion * mean ^ power, when they are measured in multiples of a unit."""

    def _row_costs(self, expected: Array, dispersion: Dispersion) -> tuple[Array, Array, Array]:
        """Return each row's cost, and its derivatives by the dispersion and by the power."""
        phi = dispersion["dispersion"]
        p = dispersion["power"]
        y = self.observed / self.settings.unit
        mean = expected / self.settings.unit + TINY
        first = y * mean ** (1 - p) / (p - 1) / phi
        second = mean ** (2 - p) / (2 - p) / phi
        cost = first + second
        by_phi = -cost / phi
        by_p = second / (2 - p) - first / (p - 1) - cost * np.log(mean)
        positive = y > 0
        for total, part in zip((cost, by_phi, by_p), _log_series(y[positive], phi, p), strict=True):
            total[positive] -= part
        return cost, by_phi, by_p

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost, and its derivatives by the expected values, "dispersion" and "power"."""
        cost, by_phi, by_p = self._row_costs(expected, dispersion)
        root = self.precision_root(expected, dispersion)
        by_expected = (expected - self.observed) * root * root
        return cost.sum(), by_expected, {"dispersion": by_phi.sum(), "power": by_p.sum()}

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        unit = self.settings.unit
        return (expected / unit + TINY) ** (-dispersion["power"] / 2) / (unit * np.sqrt(dispersion["dispersion"]))

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        """Return each row's scores for the dispersion and the power. Their inner products estimate the information."""
        return dict(zip(("dispersion", "power"), self._row_costs(expected, dispersion)[1:], strict=True))

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's observed less expected amount, over its standard deviation."""
        return (self.observed - expected) * self.precision_root(expected, dispersion)

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Return the quantile residuals (row,), from a sum over the likely numbers of hauls. Zeros are randomised."""
        phi, p = dispersion["dispersion"], dispersion["power"]
        amounts, mean = self.observed[:, None] / self.settings.unit, expected[:, None] / self.settings.unit + TINY
        rate = mean ** (2 - p) / (phi * (2 - p))
        stride = np.ceil(np.sqrt(rate) / 5)
        hauls = np.maximum(np.round(rate) - stride * (_SERIES_TERMS // 2), 1) + stride * np.arange(_SERIES_TERMS)
        of_hauls = stride * np.exp(hauls * np.log(rate) - rate - special.gammaln(hauls + 1))
        of_less = special.gammainc(hauls * (2 - p) / (p - 1), amounts / (phi * (p - 1) * mean ** (p - 1)))
        of_none = np.exp(-rate[:, 0]) * np.where(self.observed > 0, 1, random.random(len(rate)))
        return as_normal(of_none + (of_hauls * of_less).sum(axis=1))

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        phi = dispersion["dispersion"]
        p = dispersion["power"]
        mean = expected / self.settings.unit
        hauls = random.poisson(mean ** (2 - p) / (phi * (2 - p)))
        return self.settings.unit * random.gamma(hauls * (2 - p) / (p - 1), phi * (p - 1) * mean ** (p - 1))


def _log_series(y: Array, phi: float, p: float) -> tuple[Array, Array, Array]:
    """Return the log of the density's factor that does not depend on the mean, and its derivatives by phi and by p.

    `y` has positive amounts, `phi` is the dispersion and `p` the power. The factor is Dunn and Smyth's (2005) sum over
    the number of hauls. Where many terms matter they lie on a smooth bell, so only every few are summed.
    """
    shape = (2 - p) / (p - 1)
    log_scaled = np.log(y / (phi * (p - 1)))[:, None]
    largest = y ** (2 - p) / (phi * (2 - p))
    stride = np.maximum(np.floor(np.sqrt(largest / (1 + shape)) / 2), 1)[:, None]
    hauls = np.maximum(np.round(largest)[:, None] - stride * (_SERIES_TERMS // 2), 1) + stride * np.arange(
        _SERIES_TERMS
    )
    terms = hauls * (shape * log_scaled - np.log(phi * (2 - p)))
    terms -= special.gammaln(hauls + 1) + special.gammaln(hauls * shape)
    total = special.logsumexp(terms, axis=1, keepdims=True)
    weighted = np.exp(terms - total) * hauls
    by_shape = log_scaled - special.digamma(hauls * shape)
    by_p = weighted * (1 / (2 - p) - shape / (p - 1) - by_shape / (p - 1) ** 2)
    return (total + np.log(stride))[:, 0] - np.log(y), -(1 + shape) / phi * weighted.sum(axis=1), by_p.sum(axis=1)
