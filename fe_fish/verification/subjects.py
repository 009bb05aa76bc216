"""Each model as the theorems see it: a bilinear form, a recruitment operator, and trajectories.

The coefficients are those of the case's first month. Steps are backward Euler's, for which the proofs' energy
estimates carry over.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import Program
from fe_fish.fem.forms.symbols import Expr
from fe_fish.fem.stepping.stabilisation import Scheme, galerkin_matrix
from fe_fish.fem.stepping.time_stepping import System
from fe_fish.fem.structured.assembly import StructuredBackend
from fe_fish.fem.structured.coefficients import coefficients_of
from fe_fish.simulation.case import Case
from fe_fish.simulation.simulator import Simulator

type OperatorChange = Callable[[Operator], Operator]
type FrozenBirths = Callable[[int], Array]  # from a step's number to its births, in place of the model's own

PERIODS = 24
# The changes to a case under which the theorems apply to it, and the solver's error does not hide them.
THEOREM_ENTRIES = {
    "time.scheme": "backward-euler",
    "time.months": 1,
    "solver": {"tolerance": 1e-13, "max_iterations": 2000},
    "spin_up": {},
}


class Subject(ABC):
    """A case on one rank, with the operations on it that the checks of the theorems need.

    Its model must have the laws "growth", "dispersion" and "mortality", and its case file the entry `boundary`.
    Densities have the shape (level, node). A stock is the fish whose spawning output is pooled: those of one region, or
    of one node of an ocean.
    """

    period: float  # s
    spawning: Array  # (level, node): what one fish adds to the spawning output
    weights: Array  # (level, node): quadrature weights of the L2 norm
    stock_weights: Array  # (level, node): quadrature weights of the integral that gives a spawning output
    stock_of_node: Array  # the number of the stock to which each node's fish belong, and which is born at that node
    blocks: list[Array]  # sets of nodes on which the form can be studied separately
    diffusions: tuple[tuple[str, str], ...]  # for size and for any space: the laws of diffusion and of velocity
    births_are_a_source: bool  # whether births are a source term; otherwise they are the density at age zero

    def __init__(self, case: Case, simulator: Simulator) -> None:
        """Take the first month's values from the `simulator` of a case that has the papers' own equation."""
        self.case = case
        self.boundary = case.settings.written()["boundary"]
        self.simulator = simulator
        self.layout = simulator.layout
        self.stepper = simulator.dynamics.stepper
        self.values = simulator.fishery.first_values()
        self.space = simulator.formulation.equation.space
        self.mass = self.stepper.scheme.mass
        self.start = simulator.dynamics.initial(simulator.parameters)

    @abstractmethod
    def variant(self, changes: dict[str, Any]) -> "Subject":
        """Return the subject of the same case on the same mesh, with some entries changed."""

    def with_own_edges(self) -> "Subject":
        """Return the subject with the edges in open sea that the case states, in place of the theorems' walls.

        By default that is the subject itself.
        """
        return self

    @abstractmethod
    def stock(self, density: Array) -> Array:
        """Return the spawning output of each stock, for a density (level, node)."""

    @abstractmethod
    def births(self, stock: Array) -> Array:
        """Return the births (level, stock), given the spawning output of each stock."""

    @abstractmethod
    def births_norm(self, births: Array) -> float:
        """Return the L2 norm of some births (level, stock)."""

    @abstractmethod
    def extent(self) -> float:
        """Return the factor by which the domain's size enters the bound on recruitment's Lipschitz constant."""

    @abstractmethod
    def step(self, system: System, density: Array, refine: int, births: Array | None) -> Array:
        """Advance a density to the next of `times(refine)`, with the factored `system` of `operator(refine)`.

        Any `births` (level, stock) take the place of the model's recruitment.
        """

    @abstractmethod
    def carry(self, time_step: Any) -> Any:
        """Return the LinearOperator that takes fish through a period without births, given that of one time step."""

    @abstractmethod
    def one_region(self) -> Array:
        """Return a mask of the nodes in one part of the domain, for checks that treat that part differently."""

    @abstractmethod
    def operator(self, refine: int = 1) -> Operator:
        """Return the discrete operator of a time step that is `refine` times shorter than the usual one."""

    def times(self, refine: int = 1) -> Array:
        """Return the times (s) at which `trajectory` gives densities, for steps that are `refine` times shorter.

        By default they are the ends of PERIODS periods, from 0, whatever `refine` is.
        """
        return self.period * np.arange(PERIODS + 1)

    def norm(self, density: Array) -> float:
        """Return the L2 norm of a density (level, node)."""
        return math.sqrt((self.weights * density**2).sum())

    def evaluate(self, expression: Expr) -> Array:
        """Return the values (component, level, node) of a scalar or vector expression in the first month."""
        parts = list(expression) if ufl.as_ufl(expression).ufl_shape else [expression]
        components = Program(self.space, dict(enumerate(parts)))(self.values)
        return np.array([value * np.ones(self.layout.shape) for value in components.values()])

    def trajectory(
        self,
        start: Array,
        change: OperatorChange = lambda same: same,
        births: FrozenBirths | None = None,
        refine: int = 1,
    ) -> Array:
        """Return the densities (time, level, node) at `times(refine)`, beginning with `start`.

        `change` alters the operator first. If `births` is given, `births(n)` (level, stock) replaces the model's
        recruitment in step n, counted from 1.
        """
        operator = change(self.operator(refine))
        if births:
            operator = dataclasses.replace(operator, profile=0 * operator.profile)
        system = self.stepper.factored(operator)
        states = [start]
        for index in range(1, len(self.times(refine))):
            states.append(self.step(system, states[-1], refine, births(index) if births else None))
        return np.array(states)

    def matrix(self, form: Any) -> Any:
        """Return the sparse Galerkin matrix of any bilinear UFL form on the subject's mesh.

        Its symbols have the first month's values. Rows and columns are in the order of a flattened density (level,
        node).
        """
        equation = Equation(self.space, form)
        backend = StructuredBackend(equation, coefficients_of(equation), self.layout, self.stepper.solver)
        return galerkin_matrix(Scheme(equation, backend, "backward-euler").operator(self.values, 1.0), self.layout)

    def stiffnesses(self) -> list[Any]:
        """Return the stiffness matrix, of the squared derivative, along the axis of each of the `diffusions`.

        By default that is one matrix, along length.
        """
        space = self.space
        return [self.matrix(space.integral(space.d_length(space.trial) * space.d_length(space.test)))]


def with_mortality(subject: Subject, rate: Any) -> OperatorChange:
    """Return a function that adds this `rate` of death (1/s), a number or a field, to an operator."""
    extra = subject.mass * rate
    return lambda op: dataclasses.replace(op, reaction=op.reaction + extra, diagonal=op.diagonal + extra)


def _unlimited(operator: Operator, **changes: Array) -> Operator:
    """Return a copy of an operator with its limiter switched off, and with its diagonal updated to match.

    `changes` replace fields of `operator.size`, such as `up` and `down`, the rates of flow between neighbouring sizes.
    """
    size = dataclasses.replace(operator.size, share=0 * operator.size.share, **changes)
    return dataclasses.replace(operator, size=size, diagonal=operator.storage + operator.reaction + size.most_outflow)


def without_limiter(operator: Operator) -> Operator:
    """Return the operator without its limiter, so that it keeps all the diffusion that was added between sizes."""
    return _unlimited(operator)


def plain_galerkin(operator: Operator) -> Operator:
    """Return a copy of an operator without its limiter, and without added diffusion in size or across the map.

    Its steps may give negative densities.
    """
    size = operator.size
    across = operator.across
    drift = (size.up - size.down) / 2
    across = dataclasses.replace(
        across, forward=across.conductance + across.drift, backward=across.conductance - across.drift
    )
    return dataclasses.replace(
        _unlimited(operator, up=size.conductance + drift, down=size.conductance - drift), across=across
    )
