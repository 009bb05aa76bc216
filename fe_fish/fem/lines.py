"""Tridiagonal solves along each line of sizes, for all nodes at once."""

from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.kernels import kernel


class LineFactors(NamedTuple):
    """Of a diagonal (level, node), less what arrives by flows `up` and `down` through the faces (face, node)."""

    up: Array
    down: Array
    inverse: Array  # of the pivots

    @classmethod
    def of(cls, diagonal: Array, up: Array, down: Array) -> "LineFactors":
        return cls(up, down, _pivots(diagonal, up, down))

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Solve for a `right` side (level, node)."""
        up, down = (self.down, self.up) if transposed else (self.up, self.down)
        _substitute(up, down, self.inverse, right, solution)


@kernel
def _pivots(diagonal: Array, up: Array, down: Array) -> Array:
    inverse = 1 / diagonal
    for level in range(1, len(diagonal)):
        inverse[level] = 1 / (diagonal[level] - up[level] * down[level] * inverse[level - 1])
    return inverse


@kernel
def _substitute(up: Array, down: Array, inverse: Array, right: Array, solution: Array) -> None:
    carried = np.zeros(right.shape[1])
    for level in range(len(right)):
        for i in range(len(carried)):
            carried[i] = (right[level, i] + up[level, i] * carried[i]) * inverse[level, i]
            solution[level, i] = carried[i]
    for level in range(len(right) - 2, -1, -1):
        for i in range(len(carried)):
            carried[i] = solution[level, i] + down[level + 1, i] * inverse[level, i] * carried[i]
            solution[level, i] = carried[i]
