"""Where Picard iteration is going, by Newton's method on each line of sizes alone. Long steps need that.

With A the implicit part of a step and J the slope of the lagged term, that term has yet to change by J z, where
(A - J) z is its last change. Here A is just a diagonal and J has upwind flows only, so A - J is tridiagonal.
"""

from functools import cached_property

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator
from fe_fish.fem.kernels import kernel
from fe_fish.fem.stepping.lines import LineFactors
from fe_fish.fem.stepping.midpoint import total_loss

_ACROSS = 0.5  # of the flows along edges, in that diagonal: a smooth change feels none, and a rough one twice all


class Shortcut:
    """That of an operator whose solves are within each level, along these `edges`."""

    def __init__(self, operator: Operator, edges: Array) -> None:
        self._operator = operator
        self._edges = edges

    @cached_property
    def _matrices(self) -> tuple[Array, LineFactors]:
        """A, and the factors of A - J."""
        operator = self._operator
        size = operator.size
        leaving = total_loss(
            np.zeros_like(operator.diagonal), operator.across.forward, operator.across.backward, self._edges
        )
        diagonal = operator.diagonal + _ACROSS * leaving
        upwind = diagonal - size.most_outflow + size.up[1:] + size.down[:-1]
        return diagonal, LineFactors.of(upwind, size.up, size.down)

    def take(self, change: Array, lagged: Array, floor: float, transposed: bool) -> None:
        """Move the `lagged` term (level, node) on beyond its last `change`, but not below a floor."""
        diagonal, lines = self._matrices
        z = np.empty_like(change)
        lines.solve(change, z, transposed)
        _move_on(diagonal, z, change, lagged, floor)


@kernel
def _move_on(diagonal: Array, z: Array, change: Array, lagged: Array, floor: float) -> None:
    for level in range(lagged.shape[0]):
        for i in range(lagged.shape[1]):
            moved = lagged[level, i] + (diagonal[level, i] * z[level, i] - change[level, i])
            lagged[level, i] = floor if moved < floor else moved
