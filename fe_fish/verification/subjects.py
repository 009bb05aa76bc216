"""Each model as the theorems see it: a bilinear form, a recruitment operator, and trajectories.

The coefficients are those of the case's first month. Steps are backward Euler's, for which the proofs' energy
estimates carry over.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.units import DAY
from fe_fish.errors import InputError
from fe_fish.meshing.mesher import triangulate
from fe_fish.meshing.surface import size_levels
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.models.ocean_size.settings import OceanSize
from fe_fish.numerics.assembly import Assembler, Operator, galerkin_matrix
from fe_fish.numerics.pointwise import Program
from fe_fish.numerics.stepping import System
from fe_fish.numerics.symbols import AT_CENTRES, STOCK, Equation, Expr
from fe_fish.simulation.case import Case
from fe_fish.simulation.kinds import simulator_of
from fe_fish.simulation.meshes import ocean_of

type Change = Callable[[Operator], Operator]
type Births = Callable[[int], Array]  # those of each period, in place of the model's own

PERIODS = 24
_NODES, _CELLS = 100, 8  # of the ocean's mesh, so that its eigenvalues can be found in full
_STRICT = {"time.scheme": "backward-euler", "solver": {"tolerance": 1e-13, "max_iterations": 2000}, "spin_up": {}}


class Subject:
    period: float  # s
    spawning: Array  # the weight in the spawning biomass
    weights: Array  # of the L2 norm
    blocks: list[Array]  # sets of nodes on which the form can be studied separately
    diffusions: tuple[tuple[str, str], ...]  # the laws of each diffusion, and of the velocity that goes with it

    def __init__(self, case: Case, simulator: Any) -> None:
        if simulator.model.depends_on_stock:
            raise InputError("the theorems do not cover a law, other than recruitment, that asks for spawning_biomass")
        self.case, self.simulator, self.layout, self.stepper = case, simulator, simulator.layout, simulator.stepper
        self.values, self.space = (
            simulator.values(simulator.months[0], simulator.parameters),
            simulator.model.equation.space,
        )
        self.mass, self.start = self.stepper.assembler.mass, simulator.initial()

    def variant(self, changes: dict[str, Any]) -> "Subject":
        raise NotImplementedError

    def stock(self, density: Array) -> Array:
        raise NotImplementedError

    def births(self, stock: Array) -> Array:
        raise NotImplementedError

    def births_norm(self, births: Array) -> float:
        raise NotImplementedError

    def extent(self) -> float:
        """The factor of the domain's size in the bound on recruitment's Lipschitz constant."""
        raise NotImplementedError

    def step(self, system: System, density: Array, refine: int, births: Array | None) -> Array:
        raise NotImplementedError

    def one_region(self) -> Array:
        """Marks some of the nodes."""
        raise NotImplementedError

    def times(self, refine: int = 1) -> Array:
        return self.period * np.arange(PERIODS + 1)

    def operator(self, refine: int = 1) -> Operator:
        raise NotImplementedError

    def norm(self, density: Array) -> float:
        return math.sqrt((self.weights * density**2).sum())

    def evaluate(self, expression: Expr) -> Array:
        """Its components at all nodes."""
        parts = list(expression) if ufl.as_ufl(expression).ufl_shape else [expression]
        found = Program(self.space, dict(enumerate(parts)))(self.values)
        return np.array([value * np.ones(self.layout.shape) for value in found.values()])

    def trajectory(
        self, start: Array, change: Change = lambda same: same, births: Births | None = None, refine: int = 1
    ) -> Array:
        operator = change(self.operator(refine))
        if births:
            operator = dataclasses.replace(operator, profile=0 * operator.profile)
        system, states = self.stepper.factored(operator), [start]
        for index in range(1, len(self.times(refine))):
            states.append(self.step(system, states[-1], refine, births(index) if births else None))
        return np.array(states)

    def matrix(self, form: Any) -> Any:
        return galerkin_matrix(
            Assembler(Equation(self.space, form), self.layout, "").operator(self.values, 1.0), self.layout
        )

    def stiffnesses(self) -> list[Any]:
        """The matrices of the squared derivatives that go with `diffusions`."""
        return [
            self.matrix(
                self.space.integral(self.space.d_length(self.space.trial) * self.space.d_length(self.space.test))
            )
        ]


class OceanSubject(Subject):
    diffusions = (("dispersion", "growth"), ("diffusion", "velocity"))

    def __init__(self, case: Case, ocean: Any = None) -> None:
        case = case.with_entries(_STRICT | {"size.cells": min(case.settings.size.cells, _CELLS), "time.months": 1})
        if ocean is None:
            ocean = ocean_of(case.with_entries({"domain.adapt_nodes": None, "domain.adapted": None}), MPI.COMM_SELF)
            if len(ocean.surface.points) > 2 * _NODES:
                shape = max(
                    getattr(ocean.surface.polygon(), "geoms", [ocean.surface.polygon()]), key=lambda part: part.area
                )
                side = math.sqrt(shape.area / _NODES)
                ocean = dataclasses.replace(ocean, surface=triangulate(shape.simplify(side / 6), lambda lon, lat: side))
            ocean = dataclasses.replace(ocean, levels=size_levels(case.settings.size))
        super().__init__(case, simulator_of(case, MPI.COMM_SELF, ocean=ocean))
        self.period = case.settings.time.step if case.settings.boundary == "neumann" else 10 * DAY
        self.weights, self.blocks = self.mass, [np.arange(self.layout.shape[1])]
        equation = self.simulator.model.equation
        self.spawning, self._profile = (self.evaluate(law)[0] for law in (equation.spawning, equation.profile))

    def variant(self, changes: dict[str, Any]) -> Subject:
        return OceanSubject(self.case.with_entries(changes), self.simulator.ocean)

    def stock(self, density: Array) -> Array:
        return (self.layout.widths * self.spawning * density).sum(axis=0)

    def births(self, stock: Array) -> Array:
        return self._profile * self.stepper.assembler.rate({**self.values, STOCK: stock})["rate"]

    def births_norm(self, births: Array) -> float:
        return self.norm(births)

    def extent(self) -> float:
        return float(np.ptp(self.layout.all_levels))

    def times(self, refine: int = 1) -> Array:
        return self.period / refine * np.arange(refine * PERIODS + 1)

    def operator(self, refine: int = 1) -> Operator:
        return self.stepper.assembler.operator(self.values, self.period / refine)

    def step(self, system: System, density: Array, refine: int, births: Array | None) -> Array:
        return self.stepper.advance(system, density, 1, None if births is None else lambda when: births).end

    def one_region(self) -> Array:
        return self.values["lon"] < np.median(self.values["lon"])

    def stiffnesses(self) -> list[Any]:
        space: Any = self.space
        horizontal = space.integral(ufl.dot(space.grad(space.trial), space.grad(space.test)), AT_CENTRES)
        return [*super().stiffnesses(), self.matrix(horizontal)]


class AgeSubject(Subject):
    diffusions = (("dispersion", "growth"),)

    def __init__(self, case: Case) -> None:
        case = case.with_entries(_STRICT | {"size.cells": min(case.settings.size.cells, 3 * _CELLS), "time.months": 1})
        super().__init__(case, simulator_of(case, MPI.COMM_SELF))
        simulator = self.simulator
        self.period, self.weights = simulator.age_step, self.layout.widths * simulator.trapezoid
        self._now, self._at_birth = simulator.birth_values(simulator.months[0], simulator.parameters, 0)
        self.spawning = Program(self.space, {0: simulator.model.law["spawning"]})(self._now)[0] * np.ones(
            self.layout.shape
        )
        self.blocks = [
            np.flatnonzero(simulator.age_index == age) for age in {0, simulator.oldest // 2, simulator.oldest}
        ]

    def variant(self, changes: dict[str, Any]) -> Subject:
        return AgeSubject(self.case.with_entries(changes))

    def stock(self, density: Array) -> Array:
        return self.simulator.stock(density, self._now)

    def births(self, stock: Array) -> Array:
        return self.simulator.newborn(stock, self._at_birth)

    def births_norm(self, births: Array) -> float:
        return math.sqrt((self.layout.widths * births**2).sum())

    def extent(self) -> float:
        return float(np.ptp(self.layout.all_levels)) * math.sqrt(self.period * self.simulator.oldest)

    def operator(self, refine: int = 1) -> Operator:
        return self.stepper.assembler.operator(self.values, self.period / (2 * refine))

    def step(self, system: System, density: Array, refine: int, births: Array | None) -> Array:
        aged = self.simulator.shift(self.stepper.advance(system, density, 2 * refine).end, 1)
        if births is None:
            self.simulator.give_birth(aged, self._now, self._at_birth)
        else:
            aged[:, : self.simulator.count] = births
        return aged

    def one_region(self) -> Array:
        return self.simulator.region == self.stock(self.start).argmax()


def subject_of(case: Case) -> Subject:
    if not isinstance(case.settings, OceanSize | AgeSize):
        raise InputError("model: the theorems are those of 'ocean-size' and 'age-size'")
    return OceanSubject(case) if isinstance(case.settings, OceanSize) else AgeSubject(case)


def with_mortality(subject: Subject, rate: Any) -> Change:
    extra = subject.mass * rate
    return lambda op: dataclasses.replace(op, reaction=op.reaction + extra, diagonal=op.diagonal + extra)


def _with_size(operator: Operator, **changes: Array) -> Operator:
    size = dataclasses.replace(operator.size, share=0 * operator.size.share, **changes)
    return dataclasses.replace(operator, size=size, diagonal=operator.storage + operator.reaction + size.most_outflow())


def without_limiter(operator: Operator) -> Operator:
    return _with_size(operator)


def plain_galerkin(operator: Operator) -> Operator:
    """Without the added diffusion either."""
    size, across = operator.size, operator.across
    drift = (size.up - size.down) / 2
    across = dataclasses.replace(
        across, forward=across.conductance + across.drift, backward=across.conductance - across.drift
    )
    return dataclasses.replace(
        _with_size(operator, up=size.conductance + drift, down=size.conductance - drift), across=across
    )
