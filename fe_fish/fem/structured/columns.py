"""The linear solves of a Picard pass where growth is fast and exchange slow: exact along each line of sizes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator, require_monotone
from fe_fish.fem.kernels import kernel
from fe_fish.fem.layout import Layout


@dataclass(frozen=True, eq=False)
class ColumnFactors:
    up: Array  # (face, node): the part of the flows between sizes that is solved for
    down: Array
    inverse: Array  # of the pivots
    unlagged: sparse.dia_array  # what arrives along edges, less that part


class ColumnSolver:
    """The LinearSolver on lines. It solves for most of the flows between sizes, and lags those along edges."""

    is_exact = True

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.iterations = 0

    def bytes(self) -> int:
        return 8 * 12 * int(np.prod(self._layout.shape))

    def factor(self, operator: Operator) -> ColumnFactors:
        (up, down) = operator.size.least_flows()
        across = operator.across
        (i, j) = self._layout.edges.T
        index = np.arange(operator.diagonal.size).reshape(self._layout.shape)
        first = index[:, i].T
        second = index[:, j].T
        rates = np.concatenate([across.forward, across.backward], None)
        starts = np.concatenate([first, second], None)
        inverse = _pivots(operator.diagonal + np.bincount(starts, rates, index.size).reshape(index.shape), up, down)
        require_monotone(self._layout, bool(inverse.min() > 0))
        rows = np.concatenate([second, first, index[1:], index[:-1]], None)
        columns = np.concatenate([starts, index[:-1], index[1:]], None)
        entries = np.concatenate([rates, -up[1:-1], -down[1:-1]], None), (rows, columns)
        return ColumnFactors(up, down, inverse, _banded(*entries, index.size))

    def use(self, operator: Operator, factors: ColumnFactors) -> None:
        self._factors = factors
        self._transposed: Any = None

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        factors = self._factors
        _substitute(
            *((factors.down, factors.up) if transposed else (factors.up, factors.down)),
            factors.inverse,
            right,
            solution,
        )
        self.iterations += 1

    def complete_lag(self, solution: Array, lagged: Array, transposed: bool = False) -> None:
        if transposed and self._transposed is None:
            self._transposed = self._factors.unlagged.T
        lagged += ((self._transposed if transposed else self._factors.unlagged) @ solution.ravel()).reshape(
            lagged.shape
        )


def _banded(values: Array, where: tuple[Array, Array], size: int) -> sparse.dia_array:
    offsets, band = np.unique(where[1] - where[0], return_inverse=True)
    data = np.zeros((len(offsets), size))
    data[band, where[1]] = values
    return sparse.dia_array((data, offsets), shape=(size, size))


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
