"""The lognormal likelihood of catches whose mean, and not whose median, is the model's catch.

The textbook correction lowers each median by exp(-sd^2 / 2). That holds only if the errors are lognormal in their
upper tail, and real catches, with their zeros and small values, can make it several times too large. So the likelihood
is split instead, into that of the total catch and that of its pattern over the rows. The ratio of the median to the
mean is then the data's own, and a free catchability removes just the reported total. The two parts are
not independent, since the total is made of the rows. So the errors of estimates need more than the cost's curvature.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.amounts import LogNormal
from fe_fish.observations.likelihoods.base import TINY, CostAndDerivatives, Dispersion


class LogNormalAboutMean(LogNormal):
    """Normal errors on the logarithm of the total catch, and on the rows' logarithms about their common level.

    The expected catches are thus the observations' means, and not their medians. A column `sd` of the rows is not used.
    """

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self._total = float(self.observed.sum()) + self._offset
        amounts = self.observed + self._offset
        self._concentration = float(amounts @ amounts / amounts.sum() ** 2)  # 1 / rows, if they are all equal

    def _variance_of_total(self, sd: float) -> float:
        """Return the variance of the logarithm of the total catch, if each row's error is lognormal with this sd."""
        return -np.expm1(-(sd**2)) * self._concentration

    def _log_variance_slope(self, sd: float) -> float:
        """Return the derivative of log(`_variance_of_total`) by the sd."""
        return 2 * sd * np.exp(-(sd**2)) / -np.expm1(-(sd**2))

    def _misfits(self, expected: Array) -> tuple[float, Array]:
        """Return the logarithm of the observed total over the expected total, and the misfit (row,) of the pattern.

        A row's misfit is the logarithm of observed over expected, after the expected catches have been scaled to the
        observed total. The misfits are centred on zero.
        """
        scale = self._total / self._expected_total(expected)
        rows = np.log(self.observed + self._offset + TINY) - np.log(scale * expected + self._offset + TINY)
        return np.log(scale), rows - rows.mean()

    def _expected_total(self, expected: Array) -> float:
        """Return the sum of the expected catches, plus the offset."""
        return float(expected.sum()) + self._offset + TINY

    def _slopes_of_rows(self, expected: Array) -> Array:
        """Return the derivative (row,) of each scaled catch's logarithm by its expected catch, at a fixed total."""
        scale = self._total / self._expected_total(expected)
        return scale / (scale * expected + self._offset + TINY)

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return each row's misfit in the pattern plus the misfit of the total, both as logarithms, over the sd."""
        total_misfit, row_misfits = self._misfits(expected)
        return (row_misfits + total_misfit) / dispersion["sd"]

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost of total and pattern, and its derivatives by the expected catches and by "sd"."""
        sd, stated_sd = dispersion["sd"], self._stated["sd"]
        total_misfit, row_misfits = self._misfits(expected)
        variance = self._variance_of_total(sd)
        squares = row_misfits @ row_misfits / sd**2
        freedom = len(expected) - 1
        normalisation = freedom * np.log(sd / stated_sd) + np.log(variance / self._variance_of_total(stated_sd)) / 2
        cost = (squares + total_misfit**2 / variance) / 2 + normalisation
        by_rows = -row_misfits * self._slopes_of_rows(expected) / sd**2
        by_expected = by_rows - (by_rows @ expected + total_misfit / variance) / self._expected_total(expected)
        by_sd = (freedom - squares) / sd + (1 - total_misfit**2 / variance) * self._log_variance_slope(sd) / 2
        return cost, by_expected, {"sd": by_sd}

    def whitened(self, expected: Array, dispersion: Dispersion, changes: Array) -> Array:
        """Return the changes weighted by their precision, with a column for each row and one more for the total."""
        total_changes = changes.sum(axis=1, keepdims=True) / self._expected_total(expected)
        row_changes = (changes - total_changes * expected) * self._slopes_of_rows(expected)
        row_changes -= row_changes.mean(axis=1, keepdims=True)
        return np.hstack(
            [row_changes / dispersion["sd"], total_changes / np.sqrt(self._variance_of_total(dispersion["sd"]))]
        )

    def _dependence(self, predicted: Array, parameters: Mapping[str, Any], root: Array) -> tuple[Array, Array]:
        """Return the correlations (row,) of the total's error with the rows', and how it moves the gradient.

        The second has the shape (direction,). The error moves the gradient directly, and also through the pattern:
        scaling to the observed total shifts the rows unevenly, since they have an offset. `root` is the result of
        `information_root`.
        """
        expected, sd = self.expected(predicted, parameters), self.dispersion_parameters(parameters)["sd"]
        shares = (expected + self._offset + TINY) / (expected + self._offset + TINY).sum()
        correlations = shares / np.linalg.norm(shares) * sd * np.exp(-(sd**2) / 2) / np.sqrt(-np.expm1(-(sd**2)))
        shifts = expected * self._slopes_of_rows(expected) * np.sqrt(self._variance_of_total(sd)) / sd
        return correlations, root[:, len(expected)] - root[:, : len(expected)] @ shifts

    def loadings(self, predicted: Array, parameters: Mapping[str, Any], root: Array) -> Array:
        """Return the gradient's change (direction, row) with each row's error, through both pattern and total."""
        correlations, by_total = self._dependence(predicted, parameters, root)
        return root[:, : len(correlations)] + np.outer(by_total, correlations)

    def variance_beyond_information(self, predicted: Array, parameters: Mapping[str, Any], root: Array) -> Array:
        """Return what the pattern's dependence on the total adds (direction, direction) to the gradient's variance."""
        correlations, by_total = self._dependence(predicted, parameters, root)
        of_pattern, of_total = root[:, : len(correlations)], root[:, len(correlations)]
        one_way = np.outer(of_pattern @ correlations, by_total)
        return one_way + one_way.T + np.outer(by_total, by_total) - np.outer(of_total, of_total)

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        """Return, for "sd", the square roots of Fisher's information from the pattern and from the total."""
        sd = dispersion["sd"]
        return {"sd": np.array([np.sqrt(2 * (len(expected) - 1)) / sd, self._log_variance_slope(sd) / np.sqrt(2)])}

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Draw amounts (row,) whose means are `expected`. With an offset, a small amount can come out negative."""
        sd = dispersion["sd"]
        return (expected + self._offset) * random.lognormal(-(sd**2) / 2, sd, len(expected)) - self._offset
