"""Direct solves on any number of ranks, with the LU factors of whole levels.

Assembly splits the ocean, but the factors of a level need all of it. So for each solve the ranks exchange their parts,
until each holds a few whole levels, and afterwards exchange them back. The result does not depend on the ranks.
"""

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator, require_monotone
from fe_fish.fem.kernels import LANES
from fe_fish.fem.layout import OceanLayout
from fe_fish.fem.structured.factors import Factoriser, Factors


class _Exchange:
    """Moves an array (level, item) between a split of its items over the ranks and a split of its levels.

    An item is a node or an edge. `numbers` are those of this rank's items on the whole surface, and each item belongs
    to just one rank. `levels` (rank) says how many consecutive levels each rank gets. All ranks call each method.
    """

    def __init__(self, layout: OceanLayout, numbers: Array, levels: Array) -> None:
        self._comm = layout.comm
        self._numbers = layout.comm.allgather(numbers)
        items = np.array([len(each) for each in self._numbers])
        self._shape = levels[layout.comm.rank], items.sum()
        self._counts_by_patch = levels * len(numbers)  # of the numbers that go from this rank's patch to each rank
        self._counts_by_level = levels[layout.comm.rank] * items  # and from each rank's patch to this rank's levels

    def to_levels(self, part: Array) -> Array:
        """Return this rank's levels of all items, from the `part` (level, item) that has all levels of its items."""
        received = np.empty(self._counts_by_level.sum())
        self._comm.Alltoallv([np.ascontiguousarray(part), self._counts_by_patch], [received, self._counts_by_level])
        whole = np.empty(self._shape)
        for numbers, piece in zip(self._numbers, np.split(received, self._counts_by_level.cumsum()), strict=False):
            whole[:, numbers] = piece.reshape(len(whole), len(numbers))
        return whole

    def to_patches(self, whole: Array) -> Array:
        """Return all levels of this rank's items, from the array `whole` (level, item) with its levels of all items."""
        sent = np.concatenate([whole.take(numbers, axis=1) for numbers in self._numbers], axis=None)
        part = np.empty(self._counts_by_patch.sum())
        self._comm.Alltoallv([sent, self._counts_by_level], [part, self._counts_by_patch])
        return part.reshape(-1, len(self._numbers[self._comm.rank]))


class DirectSolver:
    """A LinearSolver with the exact factors of each level, which leaves out an operator's remainder.

    Levels are factorised in groups of LANES, so any ranks beyond the number of groups only exchange their parts.
    """

    name = "level LU"
    is_exact = True

    def __init__(self, layout: OceanLayout, tolerance: float) -> None:
        """Divide the levels among the ranks, and analyse the surface's pattern. All ranks must call this.

        `tolerance` is that of the Picard iteration. From 1e-7 up, the factors are stored in single precision.
        """
        self._layout = layout
        self.iterations = 0
        comm = layout.comm
        surface = layout.partition.surface
        groups = -(-layout.shape[0] // LANES)
        levels = np.diff(np.minimum(LANES * -(-groups * np.arange(comm.size + 1) // comm.size), layout.shape[0]))
        self._levels = int(levels[comm.rank])
        self._factoriser = Factoriser(surface, tolerance) if self._levels else None
        if comm.size > 1:
            # An edge belongs to the rank that owns its first node, which may be its second in the patch's numbering.
            ends = layout.node_numbers[layout.edges]
            self._own_edges = np.flatnonzero(layout.partition.owners[ends.min(axis=1)] == comm.rank)
            first, second = ends[self._own_edges].T
            self._is_reversed = first > second
            numbered = sparse.csr_array((np.arange(len(surface.edges)), surface.edges.T))
            edges = numbered[np.minimum(first, second), np.maximum(first, second)] if len(first) else first
            self._edges = _Exchange(layout, edges, levels)
            self._nodes = _Exchange(layout, layout.node_numbers[layout.own], levels)

    def _whole_levels(self, operator: Operator) -> tuple[Array, Array, Array]:
        """Return an operator's diagonal (level, node), and forward and backward rates (edge, level), on whole levels.

        They are the levels that this rank factorises. All ranks must call this.
        """
        across = operator.across
        if self._layout.comm.size == 1:
            return operator.diagonal, across.forward, across.backward
        rates = np.array([across.forward[self._own_edges], across.backward[self._own_edges]])
        rates[:, self._is_reversed] = rates[::-1, self._is_reversed]
        forward, backward = (self._edges.to_levels(each.T).T.copy() for each in rates)
        return self._nodes.to_levels(operator.diagonal[self._layout.own]), forward, backward

    def factor(self, operator: Operator) -> Factors | None:
        """Return the LU factors of this rank's levels of an operator, or None if it has no levels.

        All ranks must call this. Raises SolverError if the factors show that densities would not stay positive.
        """
        matrices = self._whole_levels(operator)
        factors = Factors(self._factoriser, *matrices) if self._factoriser else None
        require_monotone(self._layout, factors is None or factors.monotone)
        return factors

    def use(self, operator: Operator, factors: Factors | None) -> None:
        """Make later solves use these `factors`, which hold all that is needed of the operator."""
        self._factors = factors

    def solve_own(self, right: Array, solution: Array, transposed: bool) -> None:
        """Write into `solution` the solve for `right`, or the transposed one. Both are (level, node that is owned).

        It uses the factors that `use` was last given. All ranks must call this.
        """
        if self._factors and self._layout.comm.size == 1:
            self._factors.solve(right, solution, transposed)
            return
        whole = self._nodes.to_levels(right)
        solved = np.empty_like(whole)
        if self._factors:
            self._factors.solve(whole, solved, transposed)
        solution[:] = self._nodes.to_patches(solved)

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Write into `solution` the solve for a `right` side (level, node).

        With `transposed`, solve with the matrix's transpose, and leave `solution` unchanged at the nodes that other
        ranks own. All ranks must call this.
        """
        own = self._layout.own
        self.solve_own(right[own], solution[own], transposed)
        self.iterations += 1
        if not transposed:
            self._layout.fill_overlap(solution)

    def complete_lag(self, solution: Array, lagged: Array, transposed: bool = False) -> None:
        """Leave the lagged term as it is, since this solver treats exactly the flows along edges implicitly."""

    def bytes(self) -> int:
        """Return the memory in bytes that one operator's factors take on this rank."""
        return self._factoriser.bytes(self._levels) if self._factoriser else 0
