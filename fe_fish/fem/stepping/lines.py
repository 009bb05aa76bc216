"""Banded solves along each node's line of sizes, for all nodes at once, and the flows between those lines."""

from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.kernels import kernel


class LineFactors(NamedTuple):
    """The LU factors of a tridiagonal matrix along the levels of each node.

    Its entries off the diagonal are minus the rates `up` and `down` (face, node) through the faces between levels.
    """

    up: Array
    down: Array
    inverse: Array  # of the pivots

    @classmethod
    def of(cls, diagonal: Array, up: Array, down: Array) -> "LineFactors":
        """Factorise the matrix with this `diagonal` (level, node) and these rates through the faces (face, node)."""
        return cls(up, down, _inverse_pivots(diagonal, up, down))

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Write into `solution` the solve for a `right` side (level, node), with the matrix or with its transpose."""
        up, down = (self.down, self.up) if transposed else (self.up, self.down)
        _substitute(up, down, self.inverse, right, solution)


class LinearisedLines:
    """The LU factors of a `diagonal` (level, node) plus the linearised net loss through the faces between levels.

    `slopes` comes from `limiter.linearise`. The flow through a face depends on two levels on each side, so each node's
    matrix has five diagonals.
    """

    def __init__(self, diagonal: Array, slopes: Array) -> None:
        """Assemble the five diagonals and factorise them, without pivoting. The arguments are not changed."""
        self._bands = np.zeros((5, *diagonal.shape))  # from two levels below to two above
        self._bands[:4] -= slopes[:, :-1]
        self._bands[1:] += slopes[:, 1:]
        self._bands[2] += diagonal
        _eliminate(self._bands)

    def solve(self, right: Array, solution: Array) -> None:
        """Write into `solution` the solve for a `right` side (level, node)."""
        _substitute_bands(self._bands, right, solution)


@kernel
def _eliminate(bands: Array) -> None:
    """Factorise five-diagonal matrices, given as `bands` (5, level, node), in place and without pivoting.

    This leaves the multipliers below the diagonal, and the pivots' inverses on it.
    """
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
    """Write into `solution` the solve for `right` (level, node), with five-diagonal factors from `_eliminate`."""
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
    """Add to `gain` (level, node) the fish that arrive along the edges.

    `edges` (edge, 2) are pairs of nodes, and departures are not subtracted. The rates `forward` and `backward` are
    (edge, level), and act on the `density` (level, node).
    """
    for level in range(len(density)):
        for edge in range(len(edges)):
            first = np.uint64(edges[edge, 0])
            second = np.uint64(edges[edge, 1])
            gain[level, second] += forward[edge, level] * density[level, first]
            gain[level, first] += backward[edge, level] * density[level, second]


@kernel
def _inverse_pivots(diagonal: Array, up: Array, down: Array) -> Array:
    """Return the inverse pivots (level, node) of tridiagonal matrices whose off-diagonals are -up and -down.

    `diagonal` is (level, node). `up` and `down` (face, node) are the rates through the faces, of which face i lies
    below level i.
    """
    inverse = 1 / diagonal
    for level in range(1, len(diagonal)):
        inverse[level] = 1 / (diagonal[level] - up[level] * down[level] * inverse[level - 1])
    return inverse


@kernel
def _substitute(up: Array, down: Array, inverse: Array, right: Array, solution: Array) -> None:
    """Write into `solution` the tridiagonal solve for `right` (level, node), by Thomas's algorithm.

    The off-diagonals are -up and -down (face, node), and `inverse` holds the inverse pivots.
    """
    carried = np.zeros(right.shape[1])
    for level in range(len(right)):
        for i in range(len(carried)):
            carried[i] = (right[level, i] + up[level, i] * carried[i]) * inverse[level, i]
            solution[level, i] = carried[i]
    for level in range(len(right) - 2, -1, -1):
        for i in range(len(carried)):
            carried[i] = solution[level, i] + down[level + 1, i] * inverse[level, i] * carried[i]
            solution[level, i] = carried[i]
