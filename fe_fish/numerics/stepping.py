"""Implicit steps through a stretch of time in which the operator is constant."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.tables import Iteration, Solver
from fe_fish.meshing.partition import HALO
from fe_fish.numerics.assembly import Assembler, Operator
from fe_fish.numerics.columns import ColumnSolver
from fe_fish.numerics.kernels import kernel
from fe_fish.numerics.layout import Layout, Lines
from fe_fish.numerics.limiter import lagged_inflow
from fe_fish.numerics.picard import Forecast, Picard
from fe_fish.numerics.pointwise import Values
from fe_fish.numerics.solver import LevelSolver
from fe_fish.numerics.symbols import STOCK, Equation


@dataclass(frozen=True, eq=False)
class System:
    """An operator with its factors, ready for any number of steps."""

    operator: Operator
    factors: Any


@dataclass(frozen=True, eq=False)
class Stretch:
    start: Array
    end: Array  # the density after the last step
    exposure: Array  # its integral over time, to which deaths and catches are proportional
    recruits: Array  # the fish added at each node of the mesh
    lowest: float  # the least density after any step, on this rank
    history: Array  # each step's y, with HALO more levels at each end; empty unless it was kept


class Stepper:
    def __init__(self, equation: Equation, layout: Lines, settings: Iteration, scheme: str) -> None:
        self.layout = layout
        self.assembler = Assembler(equation, layout, scheme)
        petsc = settings.petsc if isinstance(settings, Solver) else {}
        self.solver = (
            LevelSolver(layout, petsc, settings.tolerance) if isinstance(layout, Layout) else ColumnSolver(layout)
        )
        self.picard = Picard(layout, settings.tolerance, settings.max_iterations)
        self.steps = 0
        levels, nodes = layout.shape
        self._padded, self._inflow = np.zeros((2, levels + 2 * HALO, nodes))
        self._density = self._padded[HALO:-HALO]
        self.owned = np.zeros(layout.shape)
        self.owned[layout.own] = 1.0
        self._rate = np.zeros(nodes)
        self.lags = (
            (self.assembler.grows and equation.limited) or self.assembler.renews or bool(equation.exchange)
        )  # else a step is one solve

    def prepare(self, values: Values, step: float) -> System:
        return self.factored(self.assembler.operator(values, step))

    def factored(self, operator: Operator) -> System:
        return System(operator, self.solver.factor(operator))

    def advance(
        self,
        system: System,
        start: Array,
        steps: int,
        source: Callable[[Array], Array] | None = None,
        keep: bool = False,
    ) -> Stretch:
        """Take `steps` steps. `source(t)` is a further gain of density per second at the times t, counted in steps.

        With `keep` the stretch holds every step's density, as the adjoint needs.
        """
        operator, density = system.operator, self._density
        self.solver.use(operator, system.factors)

        def sweep(right: Array) -> Array:
            self.solver.solve(right, density)
            return self._lagged(operator)

        density[:] = start
        forecast = Forecast(self._lagged(operator)) if self.lags else None
        total, rates, lowest = np.zeros_like(density), np.zeros_like(self._rate), np.inf
        history = np.empty((steps * keep, *self._padded.shape))
        end, fixed, stride = start.copy(), operator.storage * start, 1 / operator.theta
        for step in range(steps):
            if source is not None:
                fixed += self.assembler.mass * source(step + operator.theta)
            if forecast:
                lagged = forecast.guess(floor=0.0)  # so that every iterate is non-negative, not only the limit
                self.picard.iterate(fixed, lagged, sweep, self.owned)
                forecast.record(lagged)
            else:
                self.solver.solve(fixed, density)
                self.picard.passes += 1
            if keep:
                history[step] = self._padded
            _complete(density, stride, operator.storage, end, fixed, total)
            rates += self._rate
            lowest = min(lowest, end[self.layout.own].min())
        self.steps += steps
        return Stretch(start, end, operator.step * total, operator.step * rates * operator.profile, lowest, history)

    def _lagged(self, operator: Operator) -> Array:
        size, inflow = operator.size, self._inflow[HALO:-HALO]
        self.layout.fill_halo(self._padded)
        lagged_inflow(self._padded, size.up, size.down, size.share, size.stencil, self._inflow)
        self.solver.complete_lag(self._density, inflow)
        if self.assembler.renews:
            stock = self.layout.sum_slabs(sum_levels(operator.spawning, self._density))
            self._rate[:] = self.assembler.rate({**operator.values, STOCK: stock})["rate"]
            add_to_levels(operator.profile, self._rate, inflow)
        return inflow


@kernel
def _complete(y: Array, stride: Array, storage: Array, density: Array, fixed: Array, total: Array) -> None:
    """Go on from y to the end of the step, and set up the next."""
    for level in range(y.shape[0]):
        for i in range(y.shape[1]):
            density[level, i] = stride[level, i] * y[level, i] - (stride[level, i] - 1) * density[level, i]
        for i in range(y.shape[1]):
            fixed[level, i] = storage[level, i] * density[level, i]
        for i in range(y.shape[1]):
            total[level, i] += y[level, i]


@kernel
def sum_levels(weights: Array, field: Array) -> Array:
    total = np.zeros(field.shape[1])
    for level in range(field.shape[0]):
        for i in range(field.shape[1]):
            total[i] += weights[level, i] * field[level, i]
    return total


@kernel
def add_to_levels(weights: Array, values: Array, field: Array) -> None:
    for level in range(field.shape[0]):
        for i in range(field.shape[1]):
            field[level, i] += weights[level, i] * values[i]
