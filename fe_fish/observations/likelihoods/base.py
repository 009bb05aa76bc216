"""What all likelihoods do. A subclass says how observations scatter about what is expected of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.observations.datasets import Dataset

type Cost = tuple[float, Array, dict[str, float]]  # its value, and its derivatives by an array and by parameters
type Scatter = Mapping[str, float]  # a likelihood's own parameters, by their keys in its table

TINY = 1e-280  # keeps the logarithm of a prediction of nothing finite, and changes no other

_NONE: Mapping[str, Any] = MappingProxyType({})


class Likelihood(ABC):
    """The distribution of one dataset's observations, given their predictions and the model's `parameters`."""

    has_information = True  # whether `precision_root` and `scatter_roots` are known
    has_standard_residuals = True  # else their size and their signs say nothing of the fit
    name = ""  # for reports, if the dataset's `likelihood.type` is not that

    def __init__(self, dataset: Dataset) -> None:
        self.observed: Array = dataset.rows["value"].to_numpy()
        self.weight = dataset.likelihood.weight
        self._prefix = dataset.prefix
        self._stated = {key: value for key, (value, _) in dataset.likelihood.likelihood_parameters().items()}
        self._power_law = dataset.power_law
        if self._power_law:
            self._stated["exponent"] = self._power_law.exponent

    def scatter(self, parameters: Mapping[str, Any]) -> Scatter:
        """Its own parameters: as they are estimated, or else as the case states them."""
        return {key: parameters.get(self._prefix + key, value) for key, value in self._stated.items()}

    def degrees_of_freedom(self) -> float:
        """The number of independent residuals."""
        return len(self.observed)

    @abstractmethod
    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        """The cost, with its derivatives by what is expected and by the scatter."""

    @abstractmethod
    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        """Residuals whose mean square is about one, if the likelihood suits the data."""

    @abstractmethod
    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        """Observations as a table would have them."""

    def precision_root(self, expected: Array, scatter: Scatter) -> Any:
        """The square root of Fisher's information on each expected value."""
        raise NotImplementedError

    def whitened(self, expected: Array, scatter: Scatter, changes: Array) -> Array:
        """Changes (direction, row) of what is expected, such that their inner products are the information."""
        return self.precision_root(expected, scatter) * changes

    def with_lasting_errors(self, expected: Array, scatter: Scatter, is_seen: Array) -> Array:
        """The forecast of each row, given what the rows that have been seen say of errors that rows share."""
        return expected

    def scatter_roots(self, expected: Array, scatter: Scatter) -> dict[str, Array]:
        """For each key of the scatter a vector, such that their inner products are the information on those."""
        return {}

    def expected(self, predicted: Array, parameters: Mapping[str, Any] = _NONE) -> Array:
        """The predictions on the scale of `observed`."""
        if not self._power_law:
            return predicted
        typical = self._power_law.typical
        return typical * ((predicted + TINY) / typical) ** self.scatter(parameters)["exponent"]

    def _slopes(self, predicted: Array, parameters: Mapping[str, Any]) -> tuple[Any, dict[str, Array]]:
        """The derivatives of `expected` by each prediction, and by any exponent."""
        if not self._power_law:
            return 1.0, {}
        expected = self.expected(predicted, parameters)
        by_predicted = self.scatter(parameters)["exponent"] * expected / (predicted + TINY)
        return by_predicted, {"exponent": expected * np.log((predicted + TINY) / self._power_law.typical)}

    def expected_changes(self, predicted: Array, parameters: Mapping[str, Any], changes: Array) -> Array:
        """The changes (direction, row) of `expected` for those of the predictions."""
        return self._slopes(predicted, parameters)[0] * changes

    def by_predictions(self, predicted: Array, parameters: Mapping[str, Any], by_expected: Array) -> Array:
        """The transpose of `expected_changes`."""
        return self._slopes(predicted, parameters)[0] * by_expected

    def cost(self, predicted: Array, parameters: Mapping[str, Any]) -> Cost:
        """The weighted cost, with its derivatives by the predictions and by parameters."""
        cost, by_expected, by_scatter = self.misfit(self.expected(predicted, parameters), self.scatter(parameters))
        by_scatter |= {key: float(by_expected @ each) for key, each in self._slopes(predicted, parameters)[1].items()}
        by_parameters = {self._prefix + key: self.weight * by for key, by in by_scatter.items()}
        return self.weight * cost, self.weight * self.by_predictions(predicted, parameters, by_expected), by_parameters

    def information_root(
        self, predicted: Array, parameters: Mapping[str, Any], changes: Array, own_changes: Mapping[str, Array]
    ) -> Array:
        """J (direction, column) such that J J' is Fisher's information, from the changes (direction, row) of the
        predictions and those (direction) of parameters by name.
        """
        expected = self.expected(predicted, parameters)
        scatter = self.scatter(parameters)
        own = {key: own_changes[self._prefix + key] for key in scatter if self._prefix + key in own_changes}
        more = self.expected_changes(predicted, parameters, changes)
        if "exponent" in own:
            more = more + np.outer(own.pop("exponent"), self._slopes(predicted, parameters)[1]["exponent"])
        columns: list[Any] = [self.whitened(expected, scatter, more)]
        if own:
            roots = self.scatter_roots(expected, scatter)
            columns.append(sum(np.outer(change, roots[key]) for key, change in own.items()))
        return np.sqrt(self.weight) * np.hstack(columns)

    def residuals(self, predicted: Array, parameters: Mapping[str, Any]) -> Array:
        """Standardised residuals."""
        return self.standardised(self.expected(predicted, parameters), self.scatter(parameters))

    def noiseless(self, predicted: Array, parameters: Mapping[str, Any]) -> Array:
        """Observations that are just what is expected, as a table would have them."""
        return self.expected(predicted, parameters)

    def draw(self, predicted: Array, parameters: Mapping[str, Any], random: np.random.Generator) -> Array:
        """Noisy observations."""
        return self.noisy(self.expected(predicted, parameters), self.scatter(parameters), random)
