"""The linear solves of models without an ocean, where growth is fast and migration slow: exact along each column."""

from dataclasses import dataclass

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import EdgeFlows, Operator, require_monotone
from fe_fish.fem.kernels import kernel
from fe_fish.fem.layout import Layout
from fe_fish.fem.stepping.lines import LineFactors, add_arrivals
from fe_fish.fem.stepping.midpoint import total_loss


@dataclass(frozen=True, eq=False)
class ColumnFactors:
    """What a ColumnSolver keeps of an operator."""

    lines: LineFactors  # with the part of the flows between sizes that is solved for
    across: EdgeFlows  # the flows along edges, which are lagged


class ColumnSolver:
    """The LinearSolver without an ocean.

    It solves for most of the flows between sizes, and lags the flows along edges.
    """

    name = "column LU"
    is_exact = True

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.iterations = 0

    def bytes(self) -> int:
        """Return an estimate of the memory in bytes that one operator's factors take."""
        return 8 * 12 * int(np.prod(self._layout.shape))

    def factor(self, operator: Operator) -> ColumnFactors:
        """Return the tridiagonal factors along each node's levels, with the least flows that the limiter allows.

        All ranks must call this. Raises SolverError if the operator would not keep densities positive.
        """
        (up, down) = operator.size.least_flows()
        across = operator.across
        lines = LineFactors.of(
            total_loss(operator.diagonal, across.forward, across.backward, self._layout.edges), up, down
        )
        require_monotone(self._layout, bool(lines.inverse.min() > 0))
        return ColumnFactors(lines, across)

    def use(self, operator: Operator, factors: ColumnFactors) -> None:
        """Make later solves use these `factors`, which hold all that is needed of the operator."""
        self._factors = factors

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Write into `solution` the direct solve along each node's levels, for a `right` side (level, node).

        With `transposed`, use the matrix's transpose. Arrivals from other nodes are left to `complete_lag`.
        """
        self._factors.lines.solve(right, solution, transposed)
        self.iterations += 1

    def complete_lag(self, solution: Array, lagged: Array, transposed: bool = False) -> None:
        """Correct the `lagged` term (level, node) in place, at the density `solution`, or for the transposed system.

        The inflow from other levels that `solve` includes is subtracted, and the arrivals along edges are added.
        """
        lines = self._factors.lines
        across = self._factors.across
        between = (lines.down, lines.up) if transposed else (lines.up, lines.down)
        along = (across.backward, across.forward) if transposed else (across.forward, across.backward)
        _subtract_implicit_inflow(*between, solution, lagged)
        if len(self._layout.edges):
            add_arrivals(*along, self._layout.edges, solution, lagged)


@kernel
def _subtract_implicit_inflow(up: Array, down: Array, solution: Array, lagged: Array) -> None:
    """Subtract from `lagged` (level, node) the inflow from neighbouring levels that the solve already includes.

    That inflow is the `solution` times the rates `up` and `down` (face, node).
    """
    levels, nodes = solution.shape
    for level in range(1, levels):
        for i in range(nodes):
            lagged[level, i] -= up[level, i] * solution[level - 1, i]
        for i in range(nodes):
            lagged[level - 1, i] -= down[level, i] * solution[level, i]
