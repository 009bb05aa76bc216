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
    """Return each node's coefficient of loss (level, node): the `local` one, plus the rates of leaving along edges.

    `forward` and `backward` (edge, level) are the rates from the first and from the second node of each of the `edges`.
    """
    leaving = np.zeros(local.shape[::-1])
    for edge in range(len(edges)):
        first = leaving[edges[edge, 0]]
        second = leaving[edges[edge, 1]]
        for level in range(len(first)):
            first[level] += forward[edge, level]
            second[level] += backward[edge, level]
    return local + leaving.T


def _turnover(local: Array, forward: Array, backward: Array, edges: Array, step_per_mass: Array) -> Array:
    """Return each node's rate of loss times the step (level, node), with a small margin.

    The loss is `local` (level, node) plus the flows `forward` and `backward` (edge, level) along the `edges`.
    `step_per_mass` is the step in seconds divided by each node's mass.
    """
    return _MARGIN * step_per_mass * total_loss(local, forward, backward, edges)


def weights(local: Array, forward: Array, backward: Array, edges: Array, step_per_mass: Array) -> Array:
    """Return theta (level, node), the weight of a step's final density, which lies between 1/2 and 1.

    It grows with a node's loss: `local` (level, node) plus the flows `forward` and `backward` (edge, level) along the
    `edges`. `step_per_mass` is the step in seconds divided by each node's mass.
    """
    square = _turnover(local, forward, backward, edges, step_per_mass) ** 2
    return 1 - 1 / np.sqrt(np.sqrt(16 + square * square))


def weight_slopes(local: Array, forward: Array, backward: Array, edges: Array, step_per_mass: Array) -> Array:
    """Return the derivative (level, node) of the time weight theta by each node's total coefficient of loss.

    That loss is `local` (level, node) plus the flows `forward` and `backward` (edge, level) along the `edges`.
    `step_per_mass` is the step in seconds divided by each node's mass.
    """
    turnover = _turnover(local, forward, backward, edges, step_per_mass)
    square = turnover * turnover
    total = 16 + square * square
    return _MARGIN * step_per_mass * square * turnover / (total * np.sqrt(np.sqrt(total)))
