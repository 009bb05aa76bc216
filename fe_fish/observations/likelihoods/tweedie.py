"""Tweedie's distribution for a power between 1 and 2: a Poisson number of gamma-distributed amounts, or none."""

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.observations.likelihoods.amounts import OfAmounts
from fe_fish.observations.likelihoods.base import TINY, Cost, Scatter

_TERMS = 64  # of the series, around its largest


class Tweedie(OfAmounts):
    """In multiples of a unit, its variance is dispersion * mean ^ power."""

    def _by_rows(self, expected: Array, scatter: Scatter) -> tuple[Array, Array, Array]:
        """Each row's cost, and its derivatives by the dispersion and by the power."""
        phi = scatter["dispersion"]
        p = scatter["power"]
        y = self.observed / self.settings.unit
        mean = expected / self.settings.unit + TINY
        first = y * mean ** (1 - p) / (p - 1) / phi
        second = mean ** (2 - p) / (2 - p) / phi
        cost = first + second
        by_phi = -cost / phi
        by_p = second / (2 - p) - first / (p - 1) - cost * np.log(mean)
        positive = y > 0
        for total, part in zip((cost, by_phi, by_p), _series(y[positive], phi, p), strict=True):
            total[positive] -= part
        return cost, by_phi, by_p

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        cost, by_phi, by_p = self._by_rows(expected, scatter)
        root = self.precision_root(expected, scatter)
        by_expected = (expected - self.observed) * root * root
        return cost.sum(), by_expected, {"dispersion": by_phi.sum(), "power": by_p.sum()}

    def precision_root(self, expected: Array, scatter: Scatter) -> Array:
        unit = self.settings.unit
        return (expected / unit + TINY) ** (-scatter["power"] / 2) / (unit * np.sqrt(scatter["dispersion"]))

    def scatter_roots(self, expected: Array, scatter: Scatter) -> dict[str, Array]:
        """The rows' scores, whose products have the information as their mean."""
        return dict(zip(("dispersion", "power"), self._by_rows(expected, scatter)[1:], strict=True))

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        return (self.observed - expected) * self.precision_root(expected, scatter)

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        phi = scatter["dispersion"]
        p = scatter["power"]
        mean = expected / self.settings.unit
        hauls = random.poisson(mean ** (2 - p) / (phi * (2 - p)))
        return self.settings.unit * random.gamma(hauls * (2 - p) / (p - 1), phi * (p - 1) * mean ** (p - 1))


def _series(y: Array, phi: float, p: float) -> tuple[Array, Array, Array]:
    """The logarithm of the factor of the density that has no mean in it, and its derivatives by phi and by p.

    It is Dunn and Smyth's (2005) sum over the number of hauls. Where many terms matter they lie on a smooth bell, and
    every few of them stand for those between.
    """
    shape = (2 - p) / (p - 1)
    log_scaled = np.log(y / (phi * (p - 1)))[:, None]
    largest = y ** (2 - p) / (phi * (2 - p))
    stride = np.maximum(np.floor(np.sqrt(largest / (1 + shape)) / 2), 1)[:, None]
    hauls = np.maximum(np.round(largest)[:, None] - stride * (_TERMS // 2), 1) + stride * np.arange(_TERMS)
    terms = hauls * (shape * log_scaled - np.log(phi * (2 - p)))
    terms -= special.gammaln(hauls + 1) + special.gammaln(hauls * shape)
    total = special.logsumexp(terms, axis=1, keepdims=True)
    weighted = np.exp(terms - total) * hauls
    by_shape = log_scaled - special.digamma(hauls * shape)
    by_p = weighted * (1 / (2 - p) - shape / (p - 1) - by_shape / (p - 1) ** 2)
    return (total + np.log(stride))[:, 0] - np.log(y), -(1 + shape) / phi * weighted.sum(axis=1), by_p.sum(axis=1)
