"""The lognormal likelihood of catches whose mean, and not whose median, is the model's catch.

The textbook correction lowers each median by exp(-sd^2 / 2). That holds only if the errors are lognormal in their
upper tail, and real catches, with their zeros and small values, can make it several times too large. So the likelihood
is split instead, into that of the total catch and that of its pattern over the rows. The ratio of the median to the
mean is then the data's own, and a free catchability removes just the reported total.
"""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.amounts import LogNormal
from fe_fish.observations.likelihoods.base import TINY, Cost, Scatter


class LogNormalAboutMean(LogNormal):
    """Normal errors on the logarithm of the total catch, and on the rows' logarithms about their common level."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self._total = float(self.observed.sum()) + self._offset
        amounts = self.observed + self._offset
        self._concentration = float(amounts @ amounts / amounts.sum() ** 2)  # 1 / rows, if they are all equal

    def _variance_of_total(self, sd: float) -> float:
        """The variance of the logarithm of the total, if each row's error is lognormal with this sd."""
        return -np.expm1(-(sd**2)) * self._concentration

    def _log_variance_slope(self, sd: float) -> float:
        """The derivative by the sd of the logarithm of the total's variance."""
        return 2 * sd * np.exp(-(sd**2)) / -np.expm1(-(sd**2))

    def _misfits(self, expected: Array) -> tuple[float, Array]:
        """The logarithm of the observed total over the expected one, and each row's misfit in the pattern."""
        scale = self._total / self._expected_total(expected)
        rows = np.log(self.observed + self._offset + TINY) - np.log(scale * expected + self._offset + TINY)
        return np.log(scale), rows - rows.mean()

    def _expected_total(self, expected: Array) -> float:
        return float(expected.sum()) + self._offset + TINY

    def _slopes_of_rows(self, expected: Array) -> Array:
        """The derivative of each row's logarithm by its expected catch, were the expected total to stay as it is."""
        scale = self._total / self._expected_total(expected)
        return scale / (scale * expected + self._offset + TINY)

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        of_total, of_rows = self._misfits(expected)
        return (of_rows + of_total) / scatter["sd"]

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        sd, stated_sd = scatter["sd"], self._stated["sd"]
        of_total, of_rows = self._misfits(expected)
        variance = self._variance_of_total(sd)
        squares = of_rows @ of_rows / sd**2
        freedom = len(expected) - 1
        spread = freedom * np.log(sd / stated_sd) + np.log(variance / self._variance_of_total(stated_sd)) / 2
        cost = (squares + of_total**2 / variance) / 2 + spread
        by_rows = -of_rows * self._slopes_of_rows(expected) / sd**2
        by_expected = by_rows - (by_rows @ expected + of_total / variance) / self._expected_total(expected)
        by_sd = (freedom - squares) / sd + (1 - of_total**2 / variance) * self._log_variance_slope(sd) / 2
        return cost, by_expected, {"sd": by_sd}

    def whitened(self, expected: Array, scatter: Scatter, changes: Array) -> Array:
        """The result has a column for each row, and one more for the total."""
        of_total = changes.sum(axis=1, keepdims=True) / self._expected_total(expected)
        of_rows = (changes - of_total * expected) * self._slopes_of_rows(expected)
        of_rows -= of_rows.mean(axis=1, keepdims=True)
        return np.hstack([of_rows / scatter["sd"], of_total / np.sqrt(self._variance_of_total(scatter["sd"]))])

    def scatter_roots(self, expected: Array, scatter: Scatter) -> dict[str, Array]:
        sd = scatter["sd"]
        return {"sd": np.array([np.sqrt(2 * (len(expected) - 1)) / sd, self._log_variance_slope(sd) / np.sqrt(2)])}

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        sd = scatter["sd"]
        return (expected + self._offset) * random.lognormal(-(sd**2) / 2, sd, len(expected)) - self._offset
