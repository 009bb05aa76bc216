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
from fe_fish.errors import InputError
from fe_fish.fem.backend import Operator
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import Program
from fe_fish.fem.forms.symbols import Expr
from fe_fish.fem.stepping.stabilisation import Scheme, galerkin_matrix
from fe_fish.fem.stepping.time_stepping import System
from fe_fish.fem.structured.assembly import StructuredBackend
from fe_fish.fem.structured.coefficients import coefficients_of
from fe_fish.population.open_edges import RETURNED
from fe_fish.simulation.case import Case
from fe_fish.simulation.simulator import Simulator

type Change = Callable[[Operator], Operator]
type FrozenBirths = Callable[[int], Array]  # those of each period, in place of the model's own

PERIODS = 24
# The entries that make a case fit for the theorems.
STRICT = {
    "time.scheme": "backward-euler",
    "time.months": 1,
    "solver": {"tolerance": 1e-13, "max_iterations": 2000},
    "spin_up": {},
}


class Subject(ABC):
    """A case on one rank. Its model has the laws "growth", "dispersion" and "mortality", and the entry `boundary`."""

    period: float  # s
    spawning: Array  # the weight of a fish in the spawning output
    weights: Array  # of the L2 norm
    stock_weights: Array  # of the integral that gives a spawning output
    stock_of_node: Array  # the number of the stock to which each node's fish belong, and which is born at that node
    blocks: list[Array]  # sets of nodes on which the form can be studied separately
    diffusions: tuple[tuple[str, str], ...]  # the laws of each diffusion, and of the velocity that goes with it
    births_are_a_source: bool  # in the equation; else they are the density on its boundary

    def __init__(self, case: Case, simulator: Simulator) -> None:
        simulator.settings.require_stock("a check of the theorems")
        if simulator.formulation.depends_on_stock:
            raise InputError("the theorems do not cover a law, other than recruitment, that asks for spawning_output")
        if simulator.censuses.symbols:
            raise InputError("the theorems cover neither a table [recruitment] nor a fleet's density_exponent")
        if simulator.formulation.equation.terms.keys() - {RETURNED}:
            raise InputError("the theorems cover neither open edges nor terms that are added to the weak form")
        self.case = case
        self.boundary = case.settings.written()["boundary"]
        self.simulator = simulator
        self.layout = simulator.layout
        self.stepper = simulator.dynamics.stepper
        self.values = simulator.values(simulator.months[0], simulator.parameters)
        self.space = simulator.formulation.equation.space
        self.mass = self.stepper.scheme.mass
        self.start = simulator.dynamics.initial(simulator.parameters)

    @abstractmethod
    def variant(self, changes: dict[str, Any]) -> "Subject":
        """The subject of the same case on the same mesh, with some entries changed."""

    def with_own_edges(self) -> "Subject":
        """The subject with the case's own edges in open sea, where the theorems have walls."""
        return self

    @abstractmethod
    def stock(self, density: Array) -> Array:
        """The spawning output of each stock."""

    @abstractmethod
    def births(self, stock: Array) -> Array:
        """The births (level, stock) of these spawning outputs."""

    @abstractmethod
    def births_norm(self, births: Array) -> float:
        """The L2 norm of some births (level, stock)."""

    @abstractmethod
    def extent(self) -> float:
        """The factor of the domain's size in the bound on recruitment's Lipschitz constant."""

    @abstractmethod
    def step(self, system: System, density: Array, refine: int, births: Array | None) -> Array:
        """The density at the next of the `times`, with these births in place of the model's own, if any."""

    @abstractmethod
    def carry(self, time_step: Any) -> Any:
        """The LinearOperator that takes fish through a period without births, given that of one time step."""

    @abstractmethod
    def one_region(self) -> Array:
        """Marks some of the nodes."""

    @abstractmethod
    def operator(self, refine: int = 1) -> Operator:
        """The operator of a time step, which is so many times shorter than the usual."""

    def times(self, refine: int = 1) -> Array:
        """The seconds from the start at which a trajectory has its densities."""
        return self.period * np.arange(PERIODS + 1)

    def norm(self, density: Array) -> float:
        return math.sqrt((self.weights * density**2).sum())

    def evaluate(self, expression: Expr) -> Array:
        """The array (component, level, node) of an expression's values."""
        parts = list(expression) if ufl.as_ufl(expression).ufl_shape else [expression]
        found = Program(self.space, dict(enumerate(parts)))(self.values)
        return np.array([value * np.ones(self.layout.shape) for value in found.values()])

    def trajectory(
        self, start: Array, change: Change = lambda same: same, births: FrozenBirths | None = None, refine: int = 1
    ) -> Array:
        """The densities (time, level, node) from a start, under a changed operator and perhaps with given births."""
        operator = change(self.operator(refine))
        if births:
            operator = dataclasses.replace(operator, profile=0 * operator.profile)
        system = self.stepper.factored(operator)
        states = [start]
        for index in range(1, len(self.times(refine))):
            states.append(self.step(system, states[-1], refine, births(index) if births else None))
        return np.array(states)

    def matrix(self, form: Any) -> Any:
        """The Galerkin matrix of another bilinear form."""
        equation = Equation(self.space, form)
        backend = StructuredBackend(equation, coefficients_of(equation), self.layout, self.stepper.solver)
        return galerkin_matrix(Scheme(equation, backend, "backward-euler").operator(self.values, 1.0), self.layout)

    def stiffnesses(self) -> list[Any]:
        """The matrices of the squared derivatives that go with `diffusions`."""
        space = self.space
        return [self.matrix(space.integral(space.d_length(space.trial) * space.d_length(space.test)))]


def with_mortality(subject: Subject, rate: Any) -> Change:
    """The change that adds this rate of death."""
    extra = subject.mass * rate
    return lambda op: dataclasses.replace(op, reaction=op.reaction + extra, diagonal=op.diagonal + extra)


def _with_size(operator: Operator, **changes: Array) -> Operator:
    size = dataclasses.replace(operator.size, share=0 * operator.size.share, **changes)
    return dataclasses.replace(operator, size=size, diagonal=operator.storage + operator.reaction + size.most_outflow)


def without_limiter(operator: Operator) -> Operator:
    """The operator that keeps all the diffusion that was added between sizes."""
    return _with_size(operator)


def plain_galerkin(operator: Operator) -> Operator:
    """The operator without the limiter and without any added diffusion."""
    size = operator.size
    across = operator.across
    drift = (size.up - size.down) / 2
    across = dataclasses.replace(
        across, forward=across.conductance + across.drift, backward=across.conductance - across.drift
    )
    return dataclasses.replace(
        _with_size(operator, up=size.conductance + drift, down=size.conductance - drift), across=across
    )
