"""Banded solves along each line of sizes, for all nodes at once, and the flows between lines."""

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


class LinearisedLines:
    """The factors of a diagonal (level, node) plus the net loss through the faces, whose flows have these `slopes`.

    The flow through a face depends on two levels on each side, so the matrix has five diagonals.
    """

    def __init__(self, diagonal: Array, slopes: Array) -> None:
        self._bands = np.zeros((5, *diagonal.shape))  # from two levels below to two above
        self._bands[:4] -= slopes[:, :-1]
        self._bands[1:] += slopes[:, 1:]
        self._bands[2] += diagonal
        _eliminate(self._bands)

    def solve(self, right: Array, solution: Array) -> None:
        """Solve for a `right` side (level, node)."""
        _substitute_bands(self._bands, right, solution)


@kernel
def _eliminate(bands: Array) -> None:
    """Gauss's elimination in place. It leaves the multipliers below the diagonal, and the pivots' inverses on it."""
    _, levels, nodes = bands.shape
    for level in range(levels):
        for back in range(min(level, 2), 0, -1):
            for i in range(nodes):
                multiplier = bands[2 - back, level, i] * bands[2, level - back, i]
                bands[2 - back, level, i] = multiplier
                bands[3 - back, level, i] -= multiplier * bands[3, level - back, i]
                bands[4 - back, level, i] -= multiplier * bands[4, level - back, i]
        for i in range(nodes):
            bands[2, level, i] = 1 / bands[2, level, i]


@kernel
def _substitute_bands(bands: Array, right: Array, solution: Array) -> None:
    levels, nodes = right.shape
    last = np.zeros(nodes)
    before = np.zeros(nodes)
    for level in range(levels):
        for i in range(nodes):
            value = right[level, i] - bands[1, level, i] * last[i] - bands[0, level, i] * before[i]
            before[i] = last[i]
            last[i] = value
            solution[level, i] = value
    last[:] = 0.0
    before[:] = 0.0
    for level in range(levels - 1, -1, -1):
        for i in range(nodes):
            known = bands[3, level, i] * last[i] + bands[4, level, i] * before[i]
            before[i] = last[i]
            last[i] = (solution[level, i] - known) * bands[2, level, i]
            solution[level, i] = last[i]


@kernel
def add_arrivals(forward: Array, backward: Array, edges: Array, density: Array, gain: Array) -> None:
    """Add to `gain` (level, node) the fish that arrive along the edges, at these rates (edge, level)."""
    for level in range(len(density)):
        for edge in range(len(edges)):
            first = np.uint64(edges[edge, 0])
            second = np.uint64(edges[edge, 1])
            gain[level, second] += forward[edge, level] * density[level, first]
            gain[level, first] += backward[edge, level] * density[level, second]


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
