"""Fish that a current carries out through an edge in open sea, and that come back with the water that replaces it.

In each level the fish that leave in a second are the sum of `leaving` * density, and each node gets its share of them.
That adds a matrix of rank one to the level's, which Sherman and Morrison's formula takes into each solve exactly.
"""

from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import LinearSolver, Operator, Return, require_monotone
from fe_fish.fem.forms.equation import Crossing
from fe_fish.fem.forms.pointwise import Linear, Program, Values
from fe_fish.fem.forms.symbols import Line
from fe_fish.fem.kernels import kernel
from fe_fish.fem.layout import Layout, OceanLayout
from fe_fish.meshing.slopes import slope_integrals

_ROUNDING = 1e-12  # of a flow, relative to another


class _WaterBudget(NamedTuple):
    """The flows of a current, in m^2/s, as arrays (level, node) or (level, 1).

    If the current is the same in all levels, the arrays have just one level.
    """

    outward: Array  # through the edges by which fish return, at each node
    divergence: Array  # in the sea around each node, where a coast that the current leaves counts too
    brought: Array  # the net inflow through the other open edges
    surplus: Array  # of the outflow over both inflows, which the divergence supplies
    upwelling: Array  # the sum of the positive divergences, or 1 if there are none
    total: Array  # both inflows and the surplus, or 1 if there are none
    shares: Array  # of the total, that enter at each node


class ReturnFlow:
    """Computes the Return of an equation's `crossing` for each operator, with its tangent and its adjoint.

    Water enters through the edges, and any excess that leaves has welled up where the current diverges. Fish return in
    proportion to both, so no water comes back with more of them than it had on average when it left. The other open
    edges bring their own fish, and the share of their net inflow does not return.
    """

    def __init__(self, space: Line, crossing: Crossing, layout: OceanLayout) -> None:
        self._layout = layout
        rates = {"outward": crossing.outward * space.area, "elsewhere": crossing.elsewhere * space.area}
        self._laws = Program(space, {**rates, 0: crossing.current[0], 1: crossing.current[1]})
        self._integrals = slope_integrals(layout.patch.surface)
        self._owned = 1.0 * (np.arange(layout.shape[1]) < layout.patch.owned)
        self._areas = self._owned * layout.areas

    def _flows(self, outputs: dict[Any, Any]) -> tuple[Array, Array, Array]:
        """Return the `outward`, `divergence` and `brought` of a _WaterBudget, from the current's laws' `outputs`.

        The map is linear, so it also turns changes of the outputs into changes of the flows. All ranks with this slab
        must call this.
        """
        zero = np.zeros((1, len(self._areas)))
        outward, elsewhere = (self._areas * (outputs.get(name, 0.0) + zero) for name in ("outward", "elsewhere"))
        arriving = sum((outputs.get(axis, 0.0) + zero) @ matrix for axis, matrix in enumerate(self._integrals))
        return outward, outward + elsewhere - self._owned * arriving, -self._sum(elsewhere)

    def _sum(self, field: Array) -> Array:
        """Return the sum (level, 1) of a field over the nodes of all patches. The field must be zero on the overlap.

        All ranks with this slab must call this.
        """
        return self._layout.sum_patches(field.sum(axis=-1, keepdims=True))

    def _water_budget(self, outputs: dict[Any, Any]) -> _WaterBudget:
        """Return where water leaves and enters the domain, from the `outputs` of the current's laws.

        All ranks with this slab must call this.
        """
        outward, divergence, brought = self._flows(outputs)
        entering, rising = np.maximum(-outward, 0), np.maximum(divergence, 0)
        outflow = self._sum(np.maximum(outward, 0))
        inflow = self._sum(entering) + np.maximum(brought, 0)
        surplus = np.where(outflow > (1 + _ROUNDING) * inflow, outflow - inflow, 0.0)
        upwelling, total = (np.where(each > 0, each, 1.0) for each in (self._sum(rising), inflow + surplus))
        shares = (entering + surplus / upwelling * rising) / total
        return _WaterBudget(outward, divergence, brought, surplus, upwelling, total, shares)

    def at(self, values: Values, storage: Array) -> Return | None:
        """Return the Return for these values of the symbols, or None if next to no fish leave through the edges.

        The operator's `storage` (level, node) sets the scale of what is negligible. All ranks must call this.
        """
        outputs = self._laws(values)
        leaving = self._layout.widths * self._areas * np.maximum(outputs["outward"], 0)
        if self._layout.everywhere((leaving <= _ROUNDING * storage).all()):
            return None
        return Return(leaving, self._water_budget(outputs).shares + np.zeros_like(leaving))

    def linearised(self, values: Values) -> Linear[Return | None]:
        """Return the tangent-linear map from changes of symbols to the change of the Return (None for no change).

        It is taken at these `values` of the symbols. All ranks must call this, and the map, together.
        """
        laws = self._laws.linearised(values)
        water = self._water_budget(self._laws(values))
        is_out, is_rising, is_brought = _slopes_of_positive_parts(water)
        rising = np.maximum(water.divergence, 0) / water.upwelling
        zero = np.zeros(self._layout.shape)

        def push_forward(changes: Values) -> Return | None:
            """Return the change of the Return for these changes of symbols, or None if the current does not change."""
            if not (outputs := laws(changes)):
                return None
            outward, divergence, brought = self._flows(outputs)
            entering = (is_out - 1) * outward
            inflow = self._sum(entering) + is_brought * brought
            surplus = (water.surplus > 0) * (self._sum(is_out * outward) - inflow)
            moved = is_rising * divergence - rising * self._sum(is_rising * divergence)
            arriving = entering + surplus * rising + water.surplus / water.upwelling * moved
            shares = (arriving - water.shares * (inflow + surplus)) / water.total
            return Return(self._layout.widths * is_out * outward + zero, shares + zero)

        return push_forward

    def pull_back(self, values: Values, weights: Return, wanted: Collection[str]) -> dict[str, Any]:
        """Return this rank's contribution to the derivative by each `wanted` symbol, at these `values`.

        `weights` holds the derivatives by the arrays of the Return. Symbols on which the current does not depend are
        left out. All ranks must call this.
        """
        if self._laws.inputs.isdisjoint(wanted):
            return {}
        water = self._water_budget(self._laws(values))
        is_out, is_rising, is_brought = _slopes_of_positive_parts(water)
        by_arriving = weights.shares / water.total
        by_total = -self._sum(by_arriving * water.shares)
        by_risen = self._sum(by_arriving * np.maximum(water.divergence, 0)) / water.upwelling
        by_outflow = (water.surplus > 0) * (by_risen + by_total)
        by_inflow = by_total - by_outflow
        by_divergence = self._owned * is_rising * water.surplus / water.upwelling * (by_arriving - by_risen)
        by_leaving = self._layout.widths * weights.leaving + by_outflow
        by_laws: dict[Any, Array] = {
            "outward": self._areas * (is_out * by_leaving + (is_out - 1) * (by_arriving + by_inflow) + by_divergence),
            "elsewhere": self._areas * (by_divergence - is_brought * by_inflow),
        }
        by_laws |= {axis: -by_divergence @ matrix.T for axis, matrix in enumerate(self._integrals)}
        return self._laws.pull_back(values, by_laws, wanted)


def _slopes_of_positive_parts(water: _WaterBudget) -> list[Array]:
    """Return the derivative of max(x, 0) at `outward`, `divergence` and `brought`. At zero it is a half, as in laws."""
    return [np.heaviside(each, 0.5) for each in (water.outward, water.divergence, water.brought)]


def returned(layout: Layout, leaving: Array, shares: Array, density: Array) -> Array:
    """Return the fish (level, node) that come back per second: each level's sum of leaving * density, times `shares`.

    All three are (level, node): `leaving` is the coefficient of loss through open edges, and `shares` the fraction of a
    level's returning fish that each node gets. All ranks with this slab must call this. Swapping `leaving` and `shares`
    gives the transpose.
    """
    return shares * layout.sum_patches(_sum_nodes(leaving, density))


class ReturningSolver:
    """A LinearSolver that wraps another, and includes the fish that return through open edges in each solve.

    If an operator has a remainder, its levels are not independent, and the returning fish are lagged as recruits are.
    """

    def __init__(self, solver: LinearSolver, layout: Layout) -> None:
        self._solver = solver
        self._layout = layout
        self.name = solver.name
        self.is_exact = solver.is_exact
        self.factor = solver.factor
        self.bytes = solver.bytes

    @property
    def iterations(self) -> int:
        """The number of linear iterations that the wrapped solver has made so far."""
        return self._solver.iterations

    def use(self, operator: Operator, factors: Any) -> None:
        """Make later solves use this operator, with its returning fish, and the wrapped solver's `factors` for it."""
        self._solver.use(operator, factors)
        self._solved = operator.returning if operator.remainder is None else None
        self._lagged = None if operator.remainder is None else operator.returning
        self._responses = cache(self._unit_response)

    def _unit_response(self, transposed: bool) -> tuple[Array, Array, Array, Array]:
        """Return the four arrays of the Sherman-Morrison formula, for the current operator or its transpose.

        They are the nodes from which fish leave, the weights (level, node) that sum those fish, the solution (level,
        node) for one returning fish in each level, and the share (level, 1) of that fish that does not leave again.
        Raises SolverError if that share is not positive. It makes one solve, so all ranks must call this.
        """
        assert self._solved is not None
        leaving, shares = self._solved[:: -1 if transposed else 1]
        response = np.zeros(self._layout.shape)
        self._solver.solve(shares, response, transposed)
        staying = 1 - self._layout.sum_patches(_sum_nodes(leaving, response))
        require_monotone(self._layout, bool(staying.min() > 0))
        return np.flatnonzero(leaving.any(axis=0)).astype(np.uint32), leaving, response, staying

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Solve for a `right` side (level, node), or with the transpose, overwriting the first guess in `solution`.

        The returning fish are included unless the operator has a remainder. All ranks must call this. Raises
        SolverError if the return would not keep densities positive.
        """
        if self._solved is None:
            self._solver.solve(right, solution, transposed)
            return
        nodes, leaving, response, staying = self._responses(transposed)
        if not self.is_exact:  # the first guess is then for the solve without the return
            _add_multiples(response, -self._layout.sum_patches(_sum_at(nodes, leaving, solution)), solution)
        self._solver.solve(right, solution, transposed)
        _add_multiples(response, self._layout.sum_patches(_sum_at(nodes, leaving, solution)) / staying, solution)

    def complete_lag(self, solution: Array, lagged: Array, transposed: bool = False) -> None:
        """Correct the `lagged` term (level, node) in place as the wrapped solver does, at the density `solution`.

        If the operator has a remainder, also add the returning fish, which `solve` then leaves out.
        """
        self._solver.complete_lag(solution, lagged, transposed)
        if self._lagged is not None:
            leaving, shares = self._lagged[:: -1 if transposed else 1]
            lagged += returned(self._layout, leaving, shares, solution)


def _sum_nodes(weights: Array, field: Array) -> Array:
    """Return the sum (level, 1) of weights * field over this rank's nodes."""
    return np.vecdot(weights, field)[:, None]


@kernel
def _sum_at(nodes: Array, weights: Array, field: Array) -> Array:
    """Return the sum (level, 1) of weights * field, which are both (level, node), over only these `nodes`."""
    sums = np.empty((len(field), 1))
    for level in range(len(field)):
        total = 0.0
        for node in nodes:
            total += weights[level, node] * field[level, node]
        sums[level, 0] = total
    return sums


@kernel
def _add_multiples(pattern: Array, amounts: Array, field: Array) -> None:
    """Add a pattern (level, node) times amounts (level, 1) to a field, in place."""
    for level in range(field.shape[0]):
        for i in range(field.shape[1]):
            field[level, i] += pattern[level, i] * amounts[level, 0]
