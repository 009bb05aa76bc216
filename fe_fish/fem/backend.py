"""What a back end does for the time stepping: assemble an equation, solve with it, and differentiate it."""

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

    The derivatives of a functional by these arrays are held in a Galerkin too.
    """

    reaction: Array  # (level, node): the column sums, which are the rates of loss times the mass
    across: Couplings  # (edge, level): between the nodes of a level
    along: Couplings | None = None  # (face, node): between levels, from below the slab's first to above its last
    source: Array | None = None  # (level, node): fish added in a second
    # What is left of entries that join different nodes of different levels, once they are lumped into the above.
    remainder: sparse.csr_array | None = None


class GalerkinChange(NamedTuple):
    """The change of a Galerkin to first order. What does not change is None."""

    reaction: Array | None = None
    across: Couplings | None = None
    along: Couplings | None = None
    source: Array | None = None
    remainder: sparse.csr_array | None = None


@dataclass(frozen=True, eq=False)
class EdgeFlows:
    """The Galerkin couplings within each level, and the scheme's non-negative rates. All are arrays (edge, level)."""

    conductance: Array
    drift: Array
    forward: Array  # from an edge's first node to its second
    backward: Array


class Return(NamedTuple):
    """The fish that leave through edges in open sea and come back: see `returning`.

    Both arrays are (level, node), and zero on the overlap. Their changes and derivatives are held in a Return too.
    """

    leaving: Array  # the part of the reaction that is such a loss
    shares: Array  # of the fish that leave a level, which each of its nodes gets


@dataclass(frozen=True, eq=False)
class Operator:
    """One step: (implicit part) y = storage * p_old + lagged size inflow + recruits + source.

    Every rate acts on y = theta * p_new + (1 - theta) * p_old: see `midpoint`. Arrays are (level, node).
    """

    step: float  # s
    theta: Array
    storage: Array  # mass / (theta * step)
    reaction: Array
    diagonal: Array  # of the implicit part, without the flows along edges
    across: EdgeFlows
    size: SizeFlows
    spawning: Array  # weights of the stock's integral over length
    profile: Array  # recruits to each node of the mesh for a unit rate
    values: Values  # the fields and parameters that it was made from
    source: Array | None = None
    remainder: sparse.csr_array | None = None  # which is part of the implicit part
    returning: Return | None = None  # which is part of it too

    @cached_property
    def stride(self) -> Array:
        """How far a step's end lies from its start, in multiples of the way to y."""
        return 1 / self.theta


class TermLoss(NamedTuple):
    """The fish that one term removes in a second: the sum of rates * density - source. Both are (level, node)."""

    rates: Any
    source: Any


class LinearSolver(Protocol):
    """The solves with an operator's implicit part."""

    is_exact: bool  # else solutions are right only to a tolerance

    @property
    def iterations(self) -> int:
        """The number of its iterations so far."""

    def factor(self, operator: Operator) -> Any:
        """What `use` needs of an operator, and is worth keeping for the next time that it comes round."""

    def use(self, operator: Operator, factors: Any) -> None:
        """Solve with this operator from now on."""

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Solve in place; `solution` holds the first guess. A transposed solution is left alone on the overlap."""

    def complete_lag(self, solution: Array, lagged: Array, transposed: bool = False) -> None:
        """Correct `lagged` if the solver takes on other flows than just those along edges."""

    def bytes(self) -> int:
        """The size of what `factor` returns, with the operator's remainder."""


class Backend(Protocol):
    """One way to assemble, solve and differentiate an equation."""

    name: str  # as `solver.backend` has it
    layout: Layout
    solver: LinearSolver
    couples_levels: bool  # whether `assemble` gives `along`
    has_rates: bool  # whether `across` is of rates that are non-negative as they stand, and need no added diffusion

    def assemble(self, values: Values) -> Galerkin:
        """The equation for these values of its fields and parameters."""

    def linearised(self, values: Values, wanted: Collection[str]) -> Linear[GalerkinChange]:
        """The map from changes of any of the wanted symbols to that of what `assemble` gives."""

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        """From a functional's derivatives by what `assemble` gave, to this rank's share of those by some symbols."""

    def term_losses(self, values: Values) -> dict[str, TermLoss]:
        """What each of the equation's named terms does to the number of fish."""


def check_laws(layout: Layout, found: dict[Any, Any], never_negative: Collection[Any], what: str) -> None:
    """Fail on all ranks if an array that was `found` is not finite, or one that stands for `what` is negative."""
    with together(layout.comm):
        if not all(np.isfinite(value).all() for value in found.values()):
            raise SolverError("a law gives NaN or infinity; check the parameters against the forcing's range")
        if any(np.min(found.get(key, 0)) < 0 for key in never_negative):
            raise SolverError(f"a law gives a negative {what}")


def require_monotone(layout: Layout, is_monotone: bool) -> None:
    """Fail on all ranks unless the implicit part is an M-matrix on each."""
    with together(layout.comm):
        if not is_monotone:
            raise SolverError("fish enter or multiply too fast for this step to stay positive; shorten time.step")
