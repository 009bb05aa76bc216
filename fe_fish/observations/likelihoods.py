"""Negative log-likelihoods of catches and of length frequencies, with their derivatives.

Each is measured from that of a perfect prediction where there is one, so that costs are small near a good fit.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood
from fe_fish.errors import InputError
from fe_fish.observations.datasets import Dataset

type Cost = tuple[float, Array, dict[str, float]]  # its value, and its derivatives by predictions and by parameters

_TINY = 1e-280  # keeps the logarithm of a prediction of nothing finite, and changes no other


class Likelihood(Protocol):
    """The distribution of one dataset's observations, given their predictions."""

    observed: Array

    def expected(self, predicted: Array) -> Array:
        """The predictions on the scale of `observed`."""

    def cost(self, predicted: Array, parameters: Mapping[str, float]) -> Cost: ...

    def residuals(self, predicted: Array, parameters: Mapping[str, float]) -> Array:
        """Standardised residuals, whose mean square is about one if the likelihood suits the data."""

    def draw(self, predicted: Array, parameters: Mapping[str, float], random: np.random.Generator) -> Array:
        """Noisy observations, as a table would have them."""


class Whitened:
    """A likelihood with a transform whose Jacobian J gives Fisher's information as J'J."""

    observed: Array

    def transform(self, expected: Array) -> Array:
        raise NotImplementedError

    def transform_slope(self, expected: Array) -> Any:
        raise NotImplementedError

    def expected(self, predicted: Array) -> Array:
        return predicted

    def expected_changes(self, predicted: Array, changes: Array) -> Array:
        """The changes (direction, row) of `expected` for those of the predictions."""
        return changes

    def whiten(self, predicted: Array) -> Array:
        return self.transform(self.expected(predicted))

    def whitened_changes(self, predicted: Array, changes: Array) -> Array:
        """The changes (direction, row) of `whiten` for those of the predictions."""
        return self.transform_slope(self.expected(predicted)) * self.expected_changes(predicted, changes)

    def residuals(self, predicted: Array, parameters: Mapping[str, float]) -> Array:
        return self.transform(self.observed) - self.whiten(predicted)


def offset_of(observed: Array, settings: CatchLikelihood) -> float:
    """What the lognormal likelihood adds to both catches."""
    return float(1e-3 * observed.mean()) if settings.offset is None else settings.offset


class LogNormal(Whitened):
    """Normal errors on the logarithm of the catch plus an offset: equation (41)."""

    def __init__(self, observed: Array, settings: CatchLikelihood) -> None:
        self.observed = observed
        self._sd = settings.sd
        self._offset = offset_of(observed, settings)
        if self._offset == 0 and (observed == 0).any():
            raise InputError("catches of zero have no logarithm; give catch_likelihood.offset a value above zero")

    def transform(self, expected: Array) -> Array:
        return np.log(expected + self._offset + _TINY) / self._sd

    def transform_slope(self, expected: Array) -> Array:
        return 1 / (self._sd * (expected + self._offset + _TINY))

    def cost(self, predicted: Array, parameters: Mapping[str, float]) -> Cost:
        misfit = self.residuals(predicted, parameters)
        return misfit @ misfit / 2, -misfit / (self._sd * (predicted + self._offset + _TINY)), {}

    def draw(self, predicted: Array, parameters: Mapping[str, float], random: np.random.Generator) -> Array:
        """The noise is on the catch with its offset, so a catch far below that can come out negative."""
        return (predicted + self._offset) * random.lognormal(0, self._sd, len(predicted)) - self._offset


class Poisson(Whitened):
    """Catches as Poisson counts, in multiples of a unit."""

    def __init__(self, observed: Array, settings: CatchLikelihood) -> None:
        self.observed = observed
        self._unit = settings.unit

    def transform(self, expected: Array) -> Array:
        return 2 * np.sqrt(expected / self._unit)

    def transform_slope(self, expected: Array) -> Array:
        return 1 / np.sqrt(self._unit * (expected + _TINY))

    def cost(self, predicted: Array, parameters: Mapping[str, float]) -> Cost:
        predicted = predicted + _TINY
        deviance = special.kl_div(self.observed, predicted).sum() / self._unit
        return deviance, (1 - self.observed / predicted) / self._unit, {}

    def draw(self, predicted: Array, parameters: Mapping[str, float], random: np.random.Generator) -> Array:
        return self._unit * random.poisson(predicted / self._unit)


class NegativeBinomial:
    """With extra zeros: equation (9) of Senina, Sibert and Lehodey (2008). Its mean is the prediction."""

    def __init__(self, observed: Array, settings: CatchLikelihood, prefix: str) -> None:
        self.observed = observed
        self._unit = settings.unit
        self._names = (f"{prefix}dispersion", f"{prefix}zero_share")

    def expected(self, predicted: Array) -> Array:
        return predicted

    def _shape(self, predicted: Array, parameters: Mapping[str, float]) -> tuple[float, float, Array]:
        beta, extra = (parameters[name] for name in self._names)
        return beta, extra, beta * (predicted / self._unit + _TINY) / (1 - extra)

    def cost(self, predicted: Array, parameters: Mapping[str, float]) -> Cost:
        (beta, extra, k) = self._shape(predicted, parameters)
        n = self.observed / self._unit
        log_u = -np.log1p(1 / beta)
        zero = n == 0
        counted = np.log1p(-extra) + special.gammaln(n + k) - special.gammaln(k) - special.gammaln(n + 1)
        counted += k * log_u - n * np.log1p(beta)
        log_chance = np.where(zero, np.logaddexp(np.log(extra + _TINY), counted), counted)
        share = np.exp(counted - log_chance)  # the chance that the count is the negative binomial's
        by_k = share * (special.digamma(n + k) - special.digamma(k) + log_u)
        by_beta = by_k @ k / beta + share @ (k / beta - n) / (1 + beta)
        by_extra = (by_k @ k - share.sum()) / (1 - extra) + np.exp(-log_chance[zero]).sum()
        by_parameters = dict(zip(self._names, (-by_beta, -by_extra), strict=True))
        return -log_chance.sum(), -by_k * beta / (self._unit * (1 - extra)), by_parameters

    def residuals(self, predicted: Array, parameters: Mapping[str, float]) -> Array:
        (beta, extra, _) = self._shape(predicted, parameters)
        mean = predicted / self._unit + _TINY
        return (self.observed / self._unit - mean) / np.sqrt(mean * (1 + 1 / beta + mean * extra / (1 - extra)))

    def draw(self, predicted: Array, parameters: Mapping[str, float], random: np.random.Generator) -> Array:
        beta, extra, k = self._shape(predicted, parameters)
        return self._unit * random.poisson(random.gamma(k, 1 / beta)) * (random.random(len(k)) >= extra)


class Composition(Whitened):
    """Shares within samples: equation (40)."""

    def __init__(self, counts: Array, sample: Array) -> None:
        self._sample = sample
        self.fish = self._totals(counts)
        self.observed = counts / self.fish

    def _totals(self, values: Array) -> Array:
        return np.bincount(self._sample, values)[self._sample]

    def expected(self, predicted: Array) -> Array:
        return (predicted + _TINY) / self._totals(predicted + _TINY)

    def expected_changes(self, predicted: Array, changes: Array) -> Array:
        total_changes = np.array([self._totals(row) for row in changes]).reshape(changes.shape)
        return (changes - self.expected(predicted) * total_changes) / self._totals(predicted + _TINY)

    def by_predictions(self, predicted: Array, by_shares: Array) -> Array:
        return (by_shares - self._totals(by_shares * self.expected(predicted))) / self._totals(predicted + _TINY)


class Normal(Composition):
    """Normal errors on the shares at length: equation (42)."""

    def __init__(self, counts: Array, sample: Array, settings: LengthLikelihood) -> None:
        super().__init__(counts, sample)
        self._sd = settings.sd

    def transform(self, expected: Array) -> Array:
        return expected / self._sd

    def transform_slope(self, expected: Array) -> float:
        return 1 / self._sd

    def cost(self, predicted: Array, parameters: Mapping[str, float]) -> Cost:
        misfit = self.residuals(predicted, parameters)
        return misfit @ misfit / 2, self.by_predictions(predicted, -misfit / self._sd), {}

    def draw(self, predicted: Array, parameters: Mapping[str, float], random: np.random.Generator) -> Array:
        """The errors of a sample add up to nothing. As in (42), a share can come out negative."""
        noise = random.normal(0, self._sd, len(predicted))
        return self.expected(predicted) + noise - self._totals(noise) / self._totals(np.ones(len(noise)))


class Multinomial(Composition):
    """Counts at length as a multinomial sample, of at most `sample_size` fish."""

    def __init__(self, counts: Array, sample: Array, settings: LengthLikelihood) -> None:
        super().__init__(counts, sample)
        self._size = np.minimum(self.fish, settings.sample_size)

    def transform(self, expected: Array) -> Array:
        return 2 * np.sqrt(self._size * expected)

    def transform_slope(self, expected: Array) -> Array:
        return np.sqrt(self._size / (expected + _TINY))

    def cost(self, predicted: Array, parameters: Mapping[str, float]) -> Cost:
        shares = self.expected(predicted)
        slope = self._size * (1 / self._totals(predicted + _TINY) - self.observed / (predicted + _TINY))
        return self._size @ special.kl_div(self.observed, shares), slope, {}

    def draw(self, predicted: Array, parameters: Mapping[str, float], random: np.random.Generator) -> Array:
        shares = self.expected(predicted)
        counts = np.empty(len(predicted))
        order = np.argsort(self._sample, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self._sample[order])) + 1):
            counts[rows] = random.multinomial(max(1, round(self._size[rows[0]])), shares[rows])
        return counts


def likelihood_of(dataset: Dataset) -> Likelihood:
    """The likelihood that a dataset's settings name, with its observations."""
    observed = dataset.rows["value"].to_numpy()
    settings = dataset.likelihood
    if isinstance(settings, LengthLikelihood):
        kind = Normal if settings.type == "normal" else Multinomial
        return kind(observed, dataset.rows["sample"].to_numpy(), settings)
    if settings.type == "negative-binomial":
        return NegativeBinomial(observed, settings, dataset.prefix)
    return (LogNormal if settings.type == "lognormal" else Poisson)(observed, settings)
