"""The dispersion of a dataset whose case does not state one. It is profiled out of the cost at every point.

At its best value the cost has no slope along it, so the gradient by the other parameters needs no further term.
"""

import math
from collections.abc import Mapping
from typing import Any

from scipy import optimize

from fe_fish.arrays import Array
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.base import Likelihood

_ENOUGH_FREEDOM = 10  # degrees of it. With fewer, the data can show more scatter than is nominal, but not less.
_LEAST_SD = 0.1  # times the nominal one, so that data without any noise still have a finite cost
_WIDEST = 1e6  # factor by which any other dispersion may differ from its nominal value
_MOST_THETA = 1e4


class ProfiledDispersion:
    """The estimate of one dataset's dispersion, which is the parameter `name`.

    As in restricted maximum likelihood, the dataset loses the degrees of freedom that the `fitted` parameters take.
    """

    def __init__(self, dataset: Dataset, likelihood: Likelihood, fitted: float) -> None:
        assert dataset.unstated_dispersion is not None
        self._key = dataset.unstated_dispersion
        self.name = dataset.prefix + self._key
        self.unit = dataset.likelihood.likelihood_parameters()[self._key][1].unit
        self._likelihood = likelihood
        self._nominal = likelihood.dispersion_parameters({})[self._key]
        self._fitted = fitted
        self._freedom = likelihood.degrees_of_freedom() - fitted
        # The power of the dispersion to which the residuals' variance is about proportional.
        self._power = 2 if self._key == "sd" else 1 if dataset.likelihood.type == "tweedie" else -1

    def _range(self) -> tuple[float, float]:
        """The least and the greatest value that the estimate may have."""
        nominal = self._nominal
        least = nominal * _LEAST_SD if self._key == "sd" else nominal / _WIDEST
        most = _MOST_THETA if self._key == "theta" else nominal * _WIDEST
        if self._freedom < 1:
            return nominal, nominal
        if self._freedom < _ENOUGH_FREEDOM:
            return (nominal, most) if self._power > 0 else (least, nominal)
        return least, most

    def best(self, predicted: Array, parameters: Mapping[str, Any]) -> float:
        """The value that gives the least cost for these predictions."""
        expected = self._likelihood.expected(predicted, parameters)
        scatter = self._likelihood.dispersion_parameters(parameters)

        def slope(logarithm: float) -> float:
            value = math.exp(logarithm)
            by_value = self._likelihood.misfit(expected, {**scatter, self._key: value})[2][self._key]
            return float(value * by_value) - self._fitted * self._power / 2

        # The search goes outwards from the nominal value, and so finds the minimum that is nearest to that.
        least, most = map(math.log, self._range())
        near = math.log(self._nominal)
        is_rising = slope(near) > 0
        for distance in (1, 2, 4, 8, 16):
            far = max(near - distance, least) if is_rising else min(near + distance, most)
            if far == near:
                break
            if (slope(far) > 0) != is_rising:
                return math.exp(optimize.brentq(slope, min(near, far), max(near, far), xtol=1e-11))
            near = far
        return math.exp(near)

    def cost(self, value: float) -> float:
        """What the estimate adds to the dataset's own cost: the allowance for the fitted parameters, and a constant.

        With that constant, normal errors have a cost of zero for a perfect fit, as they do with a stated sd.
        """
        allowance = -self._fitted * self._power / 2 * math.log(value / self._nominal)
        constant = self._freedom * math.log(self._nominal / self._range()[0]) if self._key == "sd" else 0.0
        return self._likelihood.weight * (allowance + constant)
