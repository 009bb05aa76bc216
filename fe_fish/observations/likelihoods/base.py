"""The base class of likelihoods. A subclass gives the distribution of observations about their expected values."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.observations.datasets import Dataset

# A cost, its derivative by the value of each row, and its derivatives by the likelihood's parameters.
type CostAndDerivatives = tuple[float, Array, dict[str, float]]
# The parameters of a likelihood itself, such as "sd", "power" or an index's "exponent", by their keys in its table.
type Dispersion = Mapping[str, float]

TINY = 1e-280  # added to predictions, so that zero has a finite logarithm; too small to change any other value

_NO_PARAMETERS: Mapping[str, Any] = MappingProxyType({})


class Likelihood(ABC):
    """The distribution of one dataset's observations, given their predictions and the model's `parameters`.

    `predicted` is what the model gives for each row. `expected` is that prediction on the scale of `observed`: a share
    of its sample, a power of the prediction, or the prediction itself. All three have shape (row,). `by_x` is the
    derivative of the cost by x. The cost is the negative log-likelihood, up to a constant. `dispersion` has the
    likelihood's own parameters, as `dispersion_parameters` returns them.
    """

    has_information = True  # whether Fisher's information is known: see `precision_root` and `dispersion_roots`
    name = ""  # what reports call the likelihood, if that differs from the dataset's `likelihood.type`

    def __init__(self, dataset: Dataset) -> None:
        self.observed: Array = dataset.rows["value"].to_numpy()
        self.weight = dataset.likelihood.weight
        self._prefix = dataset.prefix
        self._stated = {key: value for key, (value, _) in dataset.likelihood.likelihood_parameters().items()}
        self._power_law = dataset.power_law
        if self._power_law:
            self._stated["exponent"] = self._power_law.exponent

    def dispersion_parameters(self, parameters: Mapping[str, Any]) -> Dispersion:
        """Return this likelihood's parameters by key: from `parameters` if they are there, or else from the case."""
        return {key: parameters.get(self._prefix + key, value) for key, value in self._stated.items()}

    def degrees_of_freedom(self) -> float:
        """Return the number of independent residuals."""
        return len(self.observed)

    @abstractmethod
    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost, and its derivatives by the expected values and by the dispersion parameters."""

    @abstractmethod
    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return the residuals (row,), scaled to a mean square of about one if the likelihood suits the data.

        They are positive where an observation exceeds its expected value.
        """

    def quantiles(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Return the quantile residuals (row,), which are standard normal if the likelihood suits the data.

        Those of counts are randomised. By default they are the standardised residuals, as is right for normal errors.
        """
        return self.standardised(expected, dispersion)

    @abstractmethod
    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Draw observations (row,) about the expected values, in the form of a dataset's column `value`."""

    def precision_root(self, expected: Array, dispersion: Dispersion) -> Any:
        """Return the square root of Fisher's information on each expected value: an array (row,), or one for all.

        A subclass without `has_information` raises NotImplementedError.
        """
        raise NotImplementedError

    def whitened(self, expected: Array, dispersion: Dispersion, changes: Array) -> Array:
        """Return changes (direction, row) of the expected values, weighted by the precision of the observations.

        The result W has shape (direction, column), and W W' is Fisher's information along those directions.
        """
        return self.precision_root(expected, dispersion) * changes

    def with_lasting_errors(self, expected: Array, dispersion: Dispersion, is_seen: Array) -> Array:
        """Return a forecast of each row: its expected value, corrected for any errors that rows have in common.

        Those errors are estimated from the rows for which `is_seen` is true. By default rows have none in common.
        """
        return expected

    def dispersion_roots(self, expected: Array, dispersion: Dispersion) -> dict[str, Array]:
        """Return a vector for each dispersion parameter, such that their inner products are Fisher's information.

        They are by the parameters' keys, and all have one length. The default of {} is for a likelihood without such
        parameters or without `has_information`.
        """
        return {}

    def expected(self, predicted: Array, parameters: Mapping[str, Any] = _NO_PARAMETERS) -> Array:
        """Return the predictions (row,) on the scale of `observed`.

        They are unchanged, unless the dataset has a `power_law`: then they are typical * (predicted / typical) **
        exponent.
        """
        if not self._power_law:
            return predicted
        typical = self._power_law.typical
        return typical * ((predicted + TINY) / typical) ** self.dispersion_parameters(parameters)["exponent"]

    def _power_law_slopes(self, predicted: Array, parameters: Mapping[str, Any]) -> tuple[Any, dict[str, Array]]:
        """Return the derivative of each expected value by its prediction, and by the "exponent" if there is one.

        The second is in a dict by that key. Without a power law, the result is 1 and {}.
        """
        if not self._power_law:
            return 1.0, {}
        expected = self.expected(predicted, parameters)
        by_predicted = self.dispersion_parameters(parameters)["exponent"] * expected / (predicted + TINY)
        return by_predicted, {"exponent": expected * np.log((predicted + TINY) / self._power_law.typical)}

    def expected_changes(self, predicted: Array, parameters: Mapping[str, Any], changes: Array) -> Array:
        """Return the tangent (direction, row) of `expected`, given changes (direction, row) in the predictions."""
        return self._power_law_slopes(predicted, parameters)[0] * changes

    def by_predictions(self, predicted: Array, parameters: Mapping[str, Any], by_expected: Array) -> Array:
        """Convert derivatives (row,) by the expected values to derivatives by the predictions."""
        return self._power_law_slopes(predicted, parameters)[0] * by_expected

    def cost(self, predicted: Array, parameters: Mapping[str, Any]) -> CostAndDerivatives:
        """Return the cost times the dataset's weight, and its derivatives by the predictions and by parameter name.

        The parameters are the likelihood's own, by their dotted names in the case.
        """
        cost, by_expected, by_dispersion = self.misfit(
            self.expected(predicted, parameters), self.dispersion_parameters(parameters)
        )
        parameter_slopes = self._power_law_slopes(predicted, parameters)[1]
        by_dispersion |= {key: float(by_expected @ slopes) for key, slopes in parameter_slopes.items()}
        by_parameters = {self._prefix + key: self.weight * by for key, by in by_dispersion.items()}
        return self.weight * cost, self.weight * self.by_predictions(predicted, parameters, by_expected), by_parameters

    def information_root(
        self, predicted: Array, parameters: Mapping[str, Any], changes: Array, parameter_changes: Mapping[str, Array]
    ) -> Array:
        """Return a matrix J (direction, column) such that J J' is the dataset's weighted Fisher information.

        `changes` (direction, row) are those of the predictions. `parameter_changes` has the changes (direction,) of the
        estimated parameters by name, of which only this likelihood's own are used.
        """
        expected = self.expected(predicted, parameters)
        dispersion = self.dispersion_parameters(parameters)
        dispersion_changes = {
            key: parameter_changes[self._prefix + key] for key in dispersion if self._prefix + key in parameter_changes
        }
        expected_changes = self.expected_changes(predicted, parameters, changes)
        if "exponent" in dispersion_changes:
            expected_changes = expected_changes + np.outer(
                dispersion_changes.pop("exponent"), self._power_law_slopes(predicted, parameters)[1]["exponent"]
            )
        columns: list[Any] = [self.whitened(expected, dispersion, expected_changes)]
        if dispersion_changes:
            roots = self.dispersion_roots(expected, dispersion)
            columns.append(sum(np.outer(change, roots[key]) for key, change in dispersion_changes.items()))
        return np.sqrt(self.weight) * np.hstack(columns)

    def loadings(self, predicted: Array, parameters: Mapping[str, Any], root: Array) -> Array:
        """Return the change (direction, row) of the cost's gradient for one standard deviation of each row's error.

        `root` (direction, column) is the result of `information_root`.
        """
        return root[:, : len(self.observed)]

    def variance_beyond_information(
        self, predicted: Array, parameters: Mapping[str, Any], root: Array
    ) -> Array | float:
        """Return the variance (direction, direction) of the cost's gradient less J J', if the rows are independent.

        J is the `root` that `information_root` gives. The result is zero unless the cost has parts that depend on each
        other.
        """
        return 0.0

    def residuals(self, predicted: Array, parameters: Mapping[str, Any]) -> Array:
        """Return the standardised residuals (row,) of the observations about these predictions.

        They are positive where an observation exceeds its expected value.
        """
        return self.standardised(self.expected(predicted, parameters), self.dispersion_parameters(parameters))

    def quantile_residuals(self, predicted: Array, parameters: Mapping[str, Any]) -> Array:
        """Return the quantile residuals (row,) of the observations about these predictions, with a fixed seed."""
        expected, dispersion = self.expected(predicted, parameters), self.dispersion_parameters(parameters)
        return self.quantiles(expected, dispersion, np.random.default_rng(0))

    def noiseless(self, predicted: Array, parameters: Mapping[str, Any]) -> Array:
        """Return observations (row,) that equal their expected values, in the form of a dataset's column `value`."""
        return self.expected(predicted, parameters)

    def draw(self, predicted: Array, parameters: Mapping[str, Any], random: np.random.Generator) -> Array:
        """Draw observations (row,) about these predictions, in the form of a dataset's column `value`."""
        return self.noisy(self.expected(predicted, parameters), self.dispersion_parameters(parameters), random)
