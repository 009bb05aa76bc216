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

# With fewer degrees of freedom, the estimate may show more noise than the nominal dispersion, but not less.
_ENOUGH_DEGREES_OF_FREEDOM = 10
_MIN_SD_SHARE = 0.1  # the smallest sd over the nominal sd, so that data without noise still have a finite cost
_MAX_FACTOR = 1e6  # by which a dispersion may otherwise differ from its nominal value
_MAX_THETA = 1e4  # of the Dirichlet-multinomial, as in a case file


class ProfiledDispersion:
    """The estimator of one dataset's dispersion, which is the parameter with the dotted `name`.

    As in restricted maximum likelihood, the dataset loses `n_fitted` degrees of freedom: its share of the number of
    estimated parameters.
    """

    def __init__(self, dataset: Dataset, likelihood: Likelihood, n_fitted: float) -> None:
        assert dataset.unstated_dispersion is not None
        self._key = dataset.unstated_dispersion
        self.name = dataset.prefix + self._key
        self.unit = dataset.likelihood.likelihood_parameters()[self._key][1].unit
        self._likelihood = likelihood
        self._nominal = likelihood.dispersion_parameters({})[self._key]
        self._n_fitted = n_fitted
        self._degrees_of_freedom = likelihood.degrees_of_freedom() - n_fitted
        # The residuals' variance is about proportional to the dispersion to this power.
        self._variance_power = 2 if self._key == "sd" else 1 if dataset.likelihood.type == "tweedie" else -1

    def _range(self) -> tuple[float, float]:
        """Return the lower and the upper limit of the estimate.

        With under ten degrees of freedom it may show more noise than the nominal (default) dispersion, but not less.
        With under one, both limits are the nominal value.
        """
        nominal = self._nominal
        least = nominal * _MIN_SD_SHARE if self._key == "sd" else nominal / _MAX_FACTOR
        most = _MAX_THETA if self._key == "theta" else nominal * _MAX_FACTOR
        if self._degrees_of_freedom < 1:
            return nominal, nominal
        if self._degrees_of_freedom < _ENOUGH_DEGREES_OF_FREEDOM:
            return (nominal, most) if self._variance_power > 0 else (least, nominal)
        return least, most

    def best(self, predicted: Array, parameters: Mapping[str, Any]) -> float:
        """Return the dispersion that minimises the dataset's cost, given its predictions (row,) and all parameters.

        It is the minimum nearest to the nominal value, or the limit of `_range` if the cost falls all the way to that.
        """
        expected = self._likelihood.expected(predicted, parameters)
        dispersion = self._likelihood.dispersion_parameters(parameters)

        def slope(logarithm: float) -> float:
            """Return the derivative of the cost by the logarithm of the dispersion."""
            value = math.exp(logarithm)
            by_value = self._likelihood.misfit(expected, {**dispersion, self._key: value})[2][self._key]
            return float(value * by_value) - self._n_fitted * self._variance_power / 2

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
        """Return the term that is added to the dataset's cost when its estimated dispersion has this value.

        It is the allowance for the lost degrees of freedom, plus a constant. The constant gives normal errors a cost of
        zero for a perfect fit, as they have with a stated sd.
        """
        allowance = -self._n_fitted * self._variance_power / 2 * math.log(value / self._nominal)
        constant = self._degrees_of_freedom * math.log(self._nominal / self._range()[0]) if self._key == "sd" else 0.0
        return self._likelihood.weight * (allowance + constant)
