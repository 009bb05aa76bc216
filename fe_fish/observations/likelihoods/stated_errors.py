"""Likelihoods of observations that each come with their own standard error, or with their number of fish."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.case.estimation import ErrorLikelihood
from fe_fish.errors import InputError, SolverError
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.base import TINY, CostAndDerivatives, Dispersion, Likelihood
from fe_fish.observations.likelihoods.quantiles import (
    as_normal,
)


class StatedErrors(Likelihood):
    """Normal or Student's errors, on the values or on their logarithms, with each row's `sd` plus an `added_sd`.

    On the log scale, any column `offset` is first added to the observed and the predicted value.
    """

    def __init__(self, dataset: Dataset) -> None:
        """Take a dataset's rows. Raise an InputError if one has no logarithm that it needs, or no error."""
        super().__init__(dataset)
        settings = dataset.likelihood
        assert isinstance(settings, ErrorLikelihood)
        self._is_log = settings.type == "lognormal"
        self._freedom = settings.degrees_of_freedom
        self._centring = float(self._is_log and settings.centre == "mean")
        self._row_sd = dataset.rows["sd"].to_numpy()
        self._offset = dataset.rows["offset"].to_numpy() if "offset" in dataset.rows else 0.0
        self.name = settings.type + ", with Student's tails" * bool(self._freedom)
        if self._is_log and (self.observed + self._offset <= 0).any():
            raise InputError('values of zero have no logarithm; set the likelihood to "normal"')
        if not (self._row_sd + settings.added_sd > 0).all():
            raise InputError("give each row an error above zero, in a column sd or as the likelihood's added_sd")

    def _sd(self, dispersion: Dispersion) -> Array:
        """Return each row's standard deviation. Raises SolverError if a negative `added_sd` has used one up."""
        if not ((sd := self._row_sd + dispersion["added_sd"]) > 0).all():
            raise SolverError("added_sd makes a standard deviation negative")
        return sd

    def _on_scale(self, values: Array) -> Array:
        """Return values (row,) on the scale on which their errors are normal or Student's."""
        return np.log(values + self._offset + TINY) if self._is_log else values

    def _stretch(self, expected: Array) -> Any:
        """Return the derivative of `_on_scale` at the expected values."""
        return 1 / (expected + self._offset + TINY) if self._is_log else 1.0

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's distance from the centre of its distribution, over its standard deviation."""
        sd = self._sd(dispersion)
        return (self._on_scale(self.observed) - self._on_scale(expected)) / sd + self._centring * sd / 2

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        residuals = self.standardised(expected, dispersion)
        return as_normal(special.stdtr(self._freedom, residuals)) if self._freedom else residuals

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost, and its derivatives by the expected values and by "added_sd".

        The cost is zero for a perfect fit with the case's own `added_sd`.
        """
        sd, residuals = self._sd(dispersion), self.standardised(expected, dispersion)
        costs, slopes = residuals**2 / 2, residuals
        if freedom := self._freedom:
            costs = (freedom + 1) / 2 * np.log1p(residuals**2 / freedom)
            slopes = (freedom + 1) * residuals / (freedom + residuals**2)
        by_sd = (1 - slopes * residuals) / sd + self._centring * slopes
        cost = costs.sum() + np.log(sd / self._sd(self._stated)).sum()
        return cost, -slopes / sd * self._stretch(expected), {"added_sd": by_sd.sum()}

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        efficiency = (self._freedom + 1) / (self._freedom + 3) if self._freedom else 1.0
        return np.sqrt(efficiency) * self._stretch(expected) / self._sd(dispersion)

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        efficiency = self._freedom / (self._freedom + 3) if self._freedom else 1.0
        return {"added_sd": np.sqrt(2 * efficiency) / self._sd(dispersion)}

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        sd = self._sd(dispersion)
        noise = random.standard_t(self._freedom, len(sd)) if self._freedom else random.standard_normal(len(sd))
        drawn = self._on_scale(expected) + sd * noise - self._centring * sd**2 / 2
        return np.exp(drawn) - self._offset if self._is_log else drawn


class AboutOwnLevel(StatedErrors):
    """Lognormal errors of an index whose predictions have been scaled to suit all its observations."""

    def with_lasting_errors(self, expected: Array, dispersion: Dispersion, is_seen: Array) -> Array:
        """Return the expected values, scaled to suit only the rows that are seen."""
        sd = self._sd(dispersion)
        weights = is_seen / sd**2
        return expected * np.exp(weights @ (sd * self.standardised(expected, dispersion)) / (weights.sum() + TINY))


class _OfMoments(Likelihood):
    """A likelihood of mean sizes. Each row has three predictions: the fish, and the sums of their sizes and squares."""

    def _moments(self, predicted: Array) -> tuple[Array, Array, Array]:
        """Return each row's predicted number of fish, their mean size and their mean squared size."""
        fish, sizes, squares = predicted.reshape(-1, 3).T
        return fish + TINY, sizes / (fish + TINY), squares / (fish + TINY)

    def expected(self, predicted: Array, parameters: Mapping[str, Any] | None = None) -> Array:
        """Return each row's predicted mean size. `parameters` are not used."""
        return self._moments(predicted)[1]

    def expected_changes(self, predicted: Array, parameters: Mapping[str, Any], changes: Array) -> Array:
        """Return the changes (direction, row) of the mean sizes, from the predictions' (direction, 3 * row)."""
        fish, mean, _ = self._moments(predicted)
        return (changes[:, 1::3] - mean * changes[:, ::3]) / fish

    def by_predictions(self, predicted: Array, parameters: Mapping[str, Any], by_expected: Array) -> Array:
        """Convert derivatives (row,) by the mean sizes to derivatives (3 * row,) by the predictions."""
        fish, mean, _ = self._moments(predicted)
        return (np.array([-mean, np.ones(len(mean)), 0 * mean]) * by_expected / fish).T.ravel()


class MeansWithErrors(_OfMoments, StatedErrors):
    """Mean sizes with stated standard errors."""


class MeansOfSamples(_OfMoments):
    """Mean sizes with normal errors, which follow from the model's spread of sizes and each row's number of `fish`.

    Methods that take `expected` values use the spread of the predictions that were last passed to `expected`.
    """

    name = "normal"

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self._fish = dataset.rows["fish"].to_numpy()
        self._sd = np.ones(len(self._fish))

    def expected(self, predicted: Array, parameters: Mapping[str, Any] | None = None) -> Array:
        """Return each row's predicted mean size, and keep its standard error. `parameters` are not used."""
        _, mean, square = self._moments(predicted)
        self._sd = np.sqrt((np.maximum(square - mean**2, 0) + (1e-6 * self.observed) ** 2) / self._fish)
        return mean

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's observed less expected mean, over its standard error."""
        return (self.observed - expected) / self._sd

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Array:
        return 1 / self._sd

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost, and its derivatives by the expected means at fixed standard errors."""
        residuals = self.standardised(expected, dispersion)
        return (residuals**2 / 2 + np.log(self._sd / self.observed)).sum(), -residuals / self._sd, {}

    def _slopes_of_log_sd(self, predicted: Array) -> Array:
        """Return the derivatives (row, 3) of the logarithm of each row's standard error by its three predictions."""
        fish, mean, square = self._moments(predicted)
        return (np.array([2 * mean**2 - square, -2 * mean, 1 + 0 * mean]) / (2 * fish * self._fish * self._sd**2)).T

    def cost(self, predicted: Array, parameters: Mapping[str, Any]) -> CostAndDerivatives:
        """Return the weighted cost and its derivatives by the predictions, which also act through the spread."""
        cost, by_predictions, _ = super().cost(predicted, parameters)
        by_log_sd = self.weight * (1 - self.residuals(predicted, parameters) ** 2)
        return cost, by_predictions + (by_log_sd[:, None] * self._slopes_of_log_sd(predicted)).ravel(), {}

    def information_root(
        self, predicted: Array, parameters: Mapping[str, Any], changes: Array, parameter_changes: Mapping[str, Array]
    ) -> Array:
        """Return a matrix J (direction, column) such that J J' is the information of the means and of their spread."""
        of_means = super().information_root(predicted, parameters, changes, parameter_changes)
        of_spread = (changes.reshape(len(changes), -1, 3) * self._slopes_of_log_sd(predicted)).sum(axis=2)
        return np.hstack([of_means, np.sqrt(2 * self.weight) * of_spread])

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        return random.normal(expected, self._sd)
