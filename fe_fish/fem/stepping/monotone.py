"""The least added diffusion that turns a Galerkin operator into flows at non-negative rates.

Between two nodes the Galerkin matrix moves fish at the rates conductance + drift one way and conductance - drift
the other. Raising the conductance to |drift| where it falls short makes an M-matrix and moves no extra fish on
balance. The maximum is taken as an 8-norm: that is smooth, as gradients need, never below the true one, and
exceeds a resolved conductance only at the eighth order in the cell's Peclet number.
"""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.kernels import inline, kernel

# A negative conductance (an obtuse triangle) is replaced by this share of its size, to round the kink at no drift.
ROUNDING = 0.05


@inline
def _raised(conductance: float, drift: float) -> float:
    """Return the monotone conductance of one pair of nodes: a smooth maximum of `conductance` and |drift|.

    It is their 8-norm. A negative conductance counts as ROUNDING times its magnitude.
    """
    c = max(conductance, -ROUNDING * conductance)
    k = abs(drift)
    larger = max(c, k)
    ratio = min(c, k) / (larger + 1e-300)
    square = ratio * ratio
    return larger * np.sqrt(np.sqrt(np.sqrt(1 + (square * square) * (square * square)))) + 0 * (conductance + drift)


@kernel
def raise_conductance(conductance: Array, drift: Array) -> Array:
    """Return the monotone conductance, a smooth maximum of `conductance` and |drift|, for 2D arrays. NaN propagates.

    It is their 8-norm, element by element. A negative conductance counts as ROUNDING times its magnitude.
    """
    raised = np.empty_like(conductance)
    for i in range(conductance.shape[0]):
        for j in range(conductance.shape[1]):
            raised[i, j] = _raised(conductance[i, j], drift[i, j])
    return raised


@inline
def _slopes(conductance: float, drift: float) -> tuple[float, float]:
    """Return the derivatives of the monotone conductance by the Galerkin conductance and by the drift."""
    inverse = 1 / (_raised(conductance, drift) + 1e-300)
    factor = 1.0 if conductance > 0 else -ROUNDING
    return factor * (factor * conductance * inverse) ** 7, (drift * inverse) ** 7


@kernel
def raised_change(conductance: Array, drift: Array, conductance_change: Array, drift_change: Array) -> Array:
    """Return the first-order change of raise_conductance(conductance, drift), for changes of both arguments.

    All are 2D arrays of one shape.
    """
    change = np.empty(conductance.shape)
    for i in range(conductance.shape[0]):
        for j in range(conductance.shape[1]):
            by_conductance, by_drift = _slopes(conductance[i, j], drift[i, j])
            change[i, j] = by_conductance * conductance_change[i, j] + by_drift * drift_change[i, j]
    return change


@kernel
def pull_back_raised(conductance: Array, drift: Array, weight: Array, by_conductance: Array, by_drift: Array) -> None:
    """Add the derivatives of sum(weight * raise_conductance(conductance, drift)) to `by_conductance` and `by_drift`.

    All are 2D arrays of one shape.
    """
    for i in range(conductance.shape[0]):
        for j in range(conductance.shape[1]):
            slopes = _slopes(conductance[i, j], drift[i, j])
            by_conductance[i, j] += weight[i, j] * slopes[0]
            by_drift[i, j] += weight[i, j] * slopes[1]
