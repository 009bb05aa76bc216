"""The linear solves of a Picard pass where growth is fast and exchange slow: exact along each line of sizes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator, require_monotone
from fe_fish.fem.layout import Layout
from fe_fish.fem.lines import LineFactors


@dataclass(frozen=True, eq=False)
class ColumnFactors:
    lines: LineFactors  # with the part of the flows between sizes that is solved for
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
        lines = LineFactors.of(
            operator.diagonal + np.bincount(starts, rates, index.size).reshape(index.shape), up, down
        )
        require_monotone(self._layout, bool(lines.inverse.min() > 0))
        rows = np.concatenate([second, first, index[1:], index[:-1]], None)
        columns = np.concatenate([starts, index[:-1], index[1:]], None)
        entries = np.concatenate([rates, -up[1:-1], -down[1:-1]], None), (rows, columns)
        return ColumnFactors(lines, _banded(*entries, index.size))

    def use(self, operator: Operator, factors: ColumnFactors) -> None:
        self._factors = factors
        self._transposed: Any = None

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        self._factors.lines.solve(right, solution, transposed)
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
