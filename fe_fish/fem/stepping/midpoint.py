"""The implicit midpoint rule, leaning towards backward Euler only as far as positivity needs.

Each node's fish leave it in proportion to theta * p_new + (1 - theta) * p_old. That conserves them for any theta,
and stays positive if the explicit part cannot empty the node: (1 - theta) * turnover <= 1, where turnover is the
node's rate of loss times the step. So 1 - theta is a smooth minimum of 1/2 and 1 / turnover. It tends to 1/2 at the
fourth power of the step, so the rule is of second order, and it is never less accurate than backward Euler.
"""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.kernels import kernel

_MARGIN = 1.02  # on the turnover, so that rounding cannot make a density negative


@kernel
def total_loss(local: Array, forward: Array, backward: Array, edges: Array) -> Array:
    """Each node's rate of loss (level, node): its own, and that along its edges."""
    leaving = np.zeros(local.shape[::-1])
    for edge in range(len(edges)):
        first = leaving[edges[edge, 0]]
        second = leaving[edges[edge, 1]]
        for level in range(len(first)):
            first[level] += forward[edge, level]
            second[level] += backward[edge, level]
    return local + leaving.T


def _turnover(local: Array, forward: Array, backward: Array, edges: Array, step_per_mass: Array) -> Array:
    return _MARGIN * step_per_mass * total_loss(local, forward, backward, edges)


def weights(local: Array, forward: Array, backward: Array, edges: Array, step_per_mass: Array) -> Array:
    """Theta, from the rates of loss at each node and along each edge."""
    square = _turnover(local, forward, backward, edges, step_per_mass) ** 2
    return 1 - 1 / np.sqrt(np.sqrt(16 + square * square))


def weight_slopes(local: Array, forward: Array, backward: Array, edges: Array, step_per_mass: Array) -> Array:
    """The derivative of theta by a node's total rate of loss."""
    turnover = _turnover(local, forward, backward, edges, step_per_mass)
    square = turnover * turnover
    total = 16 + square * square
    return _MARGIN * step_per_mass * square * turnover / (total * np.sqrt(np.sqrt(total)))
