"""The interface between the time stepping and a back end, which assembles, solves and differentiates an equation."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.errors import SolverError
from fe_fish.fem.forms.pointwise import Linear, Values
from fe_fish.fem.layout import Layout
from fe_fish.fem.stepping.limiter import SizeFlows
from fe_fish.parallel import together


class Couplings(NamedTuple):
    """The entries of a matrix between pairs of nodes.

    Fish go from the first node to the second at the rate conductance + drift, and back at conductance - drift.
    """

    conductance: Array
    drift: Array


@dataclass(frozen=True, eq=False)
class Galerkin:
    """An equation's matrix and source on this rank's patch, before any diffusion is added.

    Adjoint code also uses this class, for the derivatives of the objective function by these arrays.
    """

    reaction: Array  # (level, node): the column sums, which are the rates of loss times the mass
    across: Couplings  # (edge, level): between the nodes of a level
    along: Couplings | None = None  # (face, node): between levels, from below the slab's first to above its last
    source: Array | None = None  # (level, node): fish added in a second
    # What is left of entries between different nodes of different levels, after lumping: see `splitting`.
    remainder: sparse.csr_array | None = None


class GalerkinChange(NamedTuple):
    """The first-order change of each part of a Galerkin. A part that does not change is None."""

    reaction: Array | None = None
    across: Couplings | None = None
    along: Couplings | None = None
    source: Array | None = None
    remainder: sparse.csr_array | None = None


@dataclass(frozen=True, eq=False)
class EdgeFlows:
    """The Galerkin couplings within each level, and the non-negative rates made from them. All are (edge, level)."""

    conductance: Array
    drift: Array
    forward: Array  # from an edge's first node to its second
    backward: Array


class Return(NamedTuple):
    """The fish that leave through edges in open sea and come back, as `stepping.returning` describes.

    Both arrays are (level, node), and zero on the overlap between patches. Tangent and adjoint code also use this
    class, for the arrays' changes and for derivatives by them.
    """

    leaving: Array  # the coefficient of loss through those edges, which is part of the reaction
    shares: Array  # each node's share of the fish that leave its level


@dataclass(frozen=True, eq=False)
class Operator:
    """The discrete equation of one time step: (implicit part) y = storage * p_old + size inflow + recruits + source.

    The unknown is the intermediate density y = theta * p_new + (1 - theta) * p_old, on which every rate acts: see
    `stepping.midpoint`. The size inflow and the recruits depend on y, and are *lagged*: Picard iteration takes them
    from its previous pass. Arrays are (level, node).
    """

    step: float  # s
    theta: Array
    storage: Array  # mass / (theta * step)
    reaction: Array
    diagonal: Array  # of the implicit part, without the flows along edges
    across: EdgeFlows
    size: SizeFlows
    spawning: Array  # weights whose sum with the density over levels is the spawning output
    profile: Array  # recruits to each node of the mesh for a unit rate
    values: Values  # the fields and parameters that it was made from
    source: Array | None = None
    remainder: sparse.csr_array | None = None  # of the Galerkin matrix; it belongs to the implicit part
    returning: Return | None = None  # the fish that return through open edges; also implicit

    @cached_property
    def stride(self) -> Array:
        """1 / theta, of shape (level, node), so that p_new = p_old + stride * (y - p_old)."""
        return 1 / self.theta


class TermLoss(NamedTuple):
    """The fish that one term removes per second, as the sum of rates * density - source. Both are (level, node)."""

    rates: Any
    source: Any


class LinearSolver(Protocol):
    """A solver of linear systems whose matrix is an Operator's implicit part."""

    name: str  # of the method, for a run's summary
    is_exact: bool  # False if solutions are iterative, and so right only to a tolerance

    @property
    def iterations(self) -> int:
        """The number of linear iterations so far. A direct solve counts as one."""

    def factor(self, operator: Operator) -> Any:
        """Return the factors of an operator that `use` needs, which may be kept for when the operator recurs.

        All ranks must call this. It may raise SolverError, if the operator would not keep densities positive. It may
        drop or replace the operator that was in use, so call `use` before the next solve.
        """

    def use(self, operator: Operator, factors: Any) -> None:
        """Make later solves use this operator, and the `factors` that `factor` returned for it."""

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Solve for a `right` side (level, node), overwriting `solution`, which holds the first guess.

        With `transposed`, solve with the matrix's transpose, and do not fetch the solution on the overlap between
        patches. All ranks must call this.
        """

    def complete_lag(self, solution: Array, lagged: Array, transposed: bool = False) -> None:
        """Correct the `lagged` term (level, node) in place, for the flows that this solver treats differently.

        The caller computes the term as if all flows along edges were implicit and all inflows from other levels lagged.
        A solver that divides them otherwise adds the difference, at the density `solution`.
        """

    def bytes(self) -> int:
        """Return the memory in bytes that one operator's factors and remainder take."""


class Backend(Protocol):
    """One way to assemble, solve and differentiate an equation."""

    name: str  # as `solver.backend` has it
    layout: Layout
    solver: LinearSolver
    couples_levels: bool  # whether `assemble` gives `along`
    has_rates: bool  # whether `across` gives non-negative rates as it stands, and so needs no added diffusion

    def assemble(self, values: Values) -> Galerkin:
        """Return the equation's matrix and source for these values of its fields and parameters.

        All ranks must call this. Raises SolverError if a law is not finite, or gives a negative diffusion.
        """

    def linearised(self, values: Values, wanted: Collection[str]) -> Linear[GalerkinChange]:
        """Return the tangent-linear map of `assemble` at `values`, for changes of any of the `wanted` symbols.

        The map takes the changes by the symbols' names, and returns a GalerkinChange. All ranks must call this.
        """

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        """Apply the adjoint of `assemble` at `values`, and return the derivative by each `wanted` symbol.

        `weights` holds the derivatives of the objective function by the arrays that `assemble` returned. The results
        are this rank's contributions, still to be summed over the ranks. Symbols that have no effect may be left out.
        """

    def term_losses(self, values: Values) -> dict[str, TermLoss]:
        """Return the fish that each of the equation's named terms removes per second, by the term's name."""


def check_laws(layout: Layout, results: dict[Any, Any], never_negative: Collection[Any], what: str) -> None:
    """Raise SolverError on all ranks if any of the laws' `results` is not finite, or is wrongly negative.

    `never_negative` lists the keys of the results that must not be negative, and `what` names them in the message. All
    ranks must call this.
    """
    with together(layout.comm):
        if not all(np.isfinite(value).all() for value in results.values()):
            raise SolverError("a law gives NaN or infinity; check the parameters against the forcing's range")
        if any(np.min(results.get(key, 0)) < 0 for key in never_negative):
            raise SolverError(f"a law gives a negative {what}")


def require_monotone(layout: Layout, is_monotone: bool) -> None:
    """Raise SolverError on all ranks unless `is_monotone` (the implicit part is an M-matrix) holds on every rank.

    All ranks must call this.
    """
    with together(layout.comm):
        if not is_monotone:
            raise SolverError("fish enter or multiply too fast for this step to stay positive; shorten time.step")


def require_monotone_by_trial(layout: Layout, solver: LinearSolver, operator: Operator) -> None:
    """Raise SolverError on all ranks unless an operator keeps densities positive, for a `solver` without factors.

    All ranks must call this. It may make one solve, after which the solver uses this operator.
    """
    if layout.everywhere((operator.storage + operator.reaction)[layout.own].min() > 0):
        return  # the columns are diagonally dominant
    solver.use(operator, None)
    trial = np.ones(layout.shape)
    solver.solve(operator.storage, trial)
    require_monotone(layout, bool(trial.min() > 0))  # with these signs, only an M-matrix gives that
