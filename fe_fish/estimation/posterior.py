"""The posterior of a fit's controls, in coordinates in which it is unbounded and nearly a standard normal."""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy import linalg, special

from fe_fish.arrays import Array
from fe_fish.case.scales import Scale
from fe_fish.errors import SolverError
from fe_fish.estimation import priors
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.problem import Problem

_GRADIENT_TOLERANCE = 1e-6  # of the adjoint; its error only lowers the chance of acceptance


class _Unbounded:
    """The map from unbounded variables to controls: by logits between two bounds, or by logarithms beyond one."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._is_between = np.isfinite(upper - lower)
        self.is_bounded = np.isfinite(lower) | np.isfinite(upper)
        self._origin = np.where(np.isfinite(lower), lower, np.nan_to_num(upper, posinf=0.0))
        self._span = np.where(self._is_between, upper - lower, np.where(np.isfinite(upper), -1.0, 1.0))

    def variables(self, k: Array) -> Array:
        """Return the variables of the controls k, which must lie strictly within their bounds."""
        share = (k - self._origin) / self._span
        with np.errstate(all="ignore"):
            return np.select([self._is_between, self.is_bounded], [special.logit(share), np.log(share)], k)

    def controls(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the controls of the variables z, their slopes by z, and the slopes of the logarithms of those."""
        kinds = [self._is_between, self.is_bounded]
        with np.errstate(over="ignore"):
            share = np.select(kinds, [special.expit(z), np.exp(z)], z)
        slope = np.select(kinds, [share * special.expit(-z), share], 1.0)
        return self._origin + self._span * share, self._span * slope, np.select(kinds, [1 - 2 * share, 1.0], 0.0)


def _scales_of(controls: Controls) -> dict[int, Scale]:
    """Return the scale on which each single parameter's prior is stated, by the index of its control.

    Without a prior it is the scale on which the parameter is flat: the logarithm if it must be above zero and is no
    share.
    """
    scales = {}
    for index in controls.scalar_indices:
        least, most = sorted(controls.scale[index] * np.array([controls.lower[index], controls.upper[index]]))
        is_share = controls.units[index] == "1" and most <= 1 + 1e-9
        flat_on = Scale("log" if least > 0 and not is_share else "linear")
        scales[index] = controls.scalar_priors[index].scale if index in controls.scalar_priors else flat_on
    return scales


class Posterior:
    """The posterior density of a problem's controls, as a function of `size` whitened coordinates x.

    The origin is near the case's values, which should be a fit's estimates. All ranks of the problem must call
    `cost_and_gradient` together.
    """

    def __init__(self, problem: Problem, hessian: Array) -> None:
        """`hessian` is that of the problem's cost at the start of its controls. The model is run there."""
        self._problem = problem
        controls = problem.controls
        self.size = len(controls.start)
        self._scales = _scales_of(controls)
        # A fit corrects each deviation for a part of its lognormal bias. Draws have all their variance, and need all.
        self._deviation_priors = [
            dataclasses.replace(prior, mean=np.full(len(prior.mean), -prior.has_bias * prior.sd**2 / 2))
            for prior in controls.deviation_priors
        ]
        self._map = _Unbounded(controls.lower, controls.upper)

        # An estimate on a bound has no variable, so the origin lies about one standard error inside.
        k = controls.start
        stiffness = np.maximum(np.sqrt(abs(hessian.diagonal())), abs(problem.gradient(k, _GRADIENT_TOLERANCE)))
        sizes = controls.typical_sizes(k)
        margin = np.minimum(1 / np.maximum(stiffness, 4 / sizes), (controls.upper - controls.lower) / 4)
        self._origin = self._map.variables(np.clip(k, controls.lower + margin, controls.upper - margin))
        slopes = self._map.controls(self._origin)[1]
        least = np.where(self._map.is_bounded, 0.5, sizes**-2.0)  # the curvature of a flat prior, after the map
        metric = priors.positive_definite(hessian, hessian.diagonal()) * np.outer(slopes, slopes) + np.diag(least)
        self._root = linalg.solve_triangular(linalg.cholesky(metric), np.eye(self.size))

    def controls(self, x: Array) -> Array:
        """Return the controls k at the coordinates x."""
        return self._map.controls(self._origin + self._root @ x)[0]

    def _prior_terms(self, k: Array) -> tuple[float, Array]:
        """Return what the negative log density of the controls k has beyond the problem's cost, and its gradient.

        The cost has each prior's density on that prior's own scale, and the deviations' priors as the case states them.
        """
        controls = self._problem.controls
        (cost, gradient), (stated, stated_gradient) = (
            priors.total_cost(each, k) for each in (self._deviation_priors, controls.deviation_priors)
        )
        cost, gradient = cost - stated, gradient - stated_gradient
        for index, scale in self._scales.items():
            value = controls.scale[index] * k[index]
            cost -= np.log(scale.stretch(value))
            gradient[index] -= controls.scale[index] * scale.log_stretch_slope(value)
        return cost, gradient

    def cost_and_gradient(self, x: Array) -> tuple[float, Any]:
        """Return the negative logarithm of the density at x, up to a constant, and its gradient.

        The first is infinite where the model cannot be solved.
        """
        k, slopes, log_slopes = self._map.controls(self._origin + self._root @ x)
        try:
            if not (np.isfinite(k).all() and slopes.all()):
                raise SolverError("a parameter has overflowed")
            cost, gradient = self._problem.cost(k), self._problem.gradient(k, _GRADIENT_TOLERANCE)
        except SolverError:
            return math.inf, np.zeros(self.size)
        of_priors, prior_gradient = self._prior_terms(k)
        by_variables = (gradient + prior_gradient) * slopes - log_slopes
        return float(cost + of_priors - np.log(abs(slopes)).sum()), by_variables @ self._root
