"""A shortcut for slow Picard iterations, as in long steps: an approximate Newton step along each line of sizes.

Let A be the implicit part of a step, and J the Jacobian of the lagged term. That term has yet to change by J z, where
(A - J) z is its last change. Here A is approximated by a diagonal and J by upwind flows, so A - J is tridiagonal.
"""

from functools import cached_property

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator
from fe_fish.fem.kernels import kernel
from fe_fish.fem.stepping.lines import LineFactors
from fe_fish.fem.stepping.midpoint import total_loss

_ACROSS = 0.5  # the weight in A of the flows along edges; a smooth change would need 0, and a rough one 2


class Shortcut:
    """Accelerates the Picard iteration of an `operator` whose linear solves couple only the nodes of each level."""

    def __init__(self, operator: Operator, edges: Array) -> None:
        self._operator = operator
        self._edges = edges

    @cached_property
    def _matrices(self) -> tuple[Array, LineFactors]:
        """The diagonal (level, node) that approximates the implicit part A, and the factors of A - J."""
        operator = self._operator
        size = operator.size
        leaving = total_loss(
            np.zeros_like(operator.diagonal), operator.across.forward, operator.across.backward, self._edges
        )
        diagonal = operator.diagonal + _ACROSS * leaving
        upwind = diagonal - size.most_outflow + size.up[1:] + size.down[:-1]
        return diagonal, LineFactors.of(upwind, size.up, size.down)

    def take(self, change: Array, lagged: Array, floor: float, transposed: bool) -> None:
        """Move the `lagged` term (level, node) in place towards its limit, as estimated from its last `change`.

        It is kept at or above `floor`. `transposed` is for the adjoint's iteration.
        """
        diagonal, lines = self._matrices
        z = np.empty_like(change)
        lines.solve(change, z, transposed)
        _extrapolate(diagonal, z, change, lagged, floor)


@kernel
def _extrapolate(diagonal: Array, z: Array, change: Array, lagged: Array, floor: float) -> None:
    """Add diagonal * z - change, which is J z, to `lagged` in place, and keep that at or above `floor`.

    All are (level, node). `change` is the lagged term's last change, `diagonal` approximates the implicit part A, and
    `z` solves (A - J) z = change, where J is the lagged term's Jacobian.
    """
    for level in range(lagged.shape[0]):
        for i in range(lagged.shape[1]):
            moved = lagged[level, i] + (diagonal[level, i] * z[level, i] - change[level, i])
            lagged[level, i] = floor if moved < floor else moved
