"""The change that integrating out the deviations, by Laplace's method, makes to the size of a fitted stock.

That method adds half the logarithm of the determinant of the deviations' Hessian to the cost. The same catches make a
smaller stock more sensitive to its deviations, so without this term a fit favours stocks that are too small. Its whole
gradient would need a Jacobian for each parameter. Its effect on one quantity, the stock's size, needs only one more.
"""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.rounds import TunedCost

_PROBE = 0.5  # standard errors, over which the slope of Laplace's term is measured
_LONGEST = 2.0  # standard errors, beyond which the cost's quadratic model is not trusted
_HALVINGS = 4


def size_direction(size_slopes: Array, covariance: Array, scalars: Array) -> Array:
    """Return the change (control,) that raises the stock's size by the standard error which it owes to some `scalars`.

    Those are the indices of the controls that are no deviations. The deviations follow, so that they stay at their best
    values. `size_slopes` (control,) are the size's derivatives. The result is zero if the scalars do not affect it.
    """
    sd = np.sqrt(covariance.diagonal()[scalars])
    scalars, sd = scalars[sd > 0], sd[sd > 0]
    columns = covariance[:, scalars] / sd
    direction = columns @ np.linalg.lstsq(columns[scalars] / sd[:, None], size_slopes @ columns, 1e-10)[0]
    variance = size_slopes @ direction
    return direction / np.sqrt(variance) if variance > 0 else 0 * direction


def _moved(controls: Controls, k: Array, change: Array) -> Array:
    """Return the controls k after a change, within their bounds. Those that must be positive move by factors."""
    by_factor = (controls.lower >= 0) & (k > 0)
    factors = np.exp(np.where(by_factor, change, 0) / np.where(by_factor, k, 1))
    return np.clip(np.where(by_factor, k * factors, k + change), controls.lower, controls.upper)


def integrated(cost: TunedCost, controls: Controls, k: Array, near: Array, direction: Array) -> Array:
    """Return the controls at which the cost with Laplace's term is least, along a `direction` from its own minimum k.

    That direction (control,) is one standard error long. `near` is a point close to k whose information is known.
    Raises SolverError if a run fails. All ranks must call this.
    """
    deviations = np.setdiff1d(np.arange(len(k)), controls.scalar_indices)

    def laplaces_term(point: Array) -> float:
        """Return half the logarithm of the determinant of the deviations' information at some controls."""
        return float(np.linalg.slogdet(cost.information(point)[np.ix_(deviations, deviations)])[1] / 2)

    slope = (laplaces_term(_moved(controls, near, _PROBE * direction)) - laplaces_term(near)) / _PROBE
    newton = -slope - cost.gradient(k) @ direction
    for step in np.clip(newton, -_LONGEST, _LONGEST) / 2 ** np.arange(_HALVINGS):
        if cost.cost(point := _moved(controls, k, step * direction)) + slope * step < cost.cost(k):
            return point
    return k
