"""Implicit steps through a stretch of time in which the operator is constant."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.numerics import Iteration
from fe_fish.fem.backend import Backend, LinearSolver, Operator
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import Linear, Values
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.kernels import kernel
from fe_fish.fem.layout import OceanLayout
from fe_fish.fem.stepping.limiter import lagged_inflow
from fe_fish.fem.stepping.picard import Forecast, Picard
from fe_fish.fem.stepping.returning import ReturningSolver
from fe_fish.fem.stepping.shortcut import Shortcut
from fe_fish.fem.stepping.stabilisation import Scheme
from fe_fish.meshing.partition import HALO


@dataclass(frozen=True, eq=False)
class System:
    """An Operator with its factors, ready for any number of time steps."""

    operator: Operator
    factors: Any
    shortcut: Shortcut | None
    values: Values  # of the recruitment law's symbols, which may have changed since the operator was made


@dataclass(frozen=True, eq=False)
class Stretch:
    """The result of some time steps that were taken with one operator. Arrays are (level, node)."""

    start: Array
    end: Array  # the density after the last step
    exposure: Array  # the density's integral over time (s), to which deaths and catches are proportional
    recruits: Array  # (node): the fish that were added at this rank's levels; zero on the overlap
    lowest: float  # the least density after any step, on this rank
    history: Array  # (step, level + 2 HALO, node): each step's intermediate density y; empty unless it was kept


class Renewal(NamedTuple):
    """The rate of recruitment in each step of a stretch, with what its derivatives need. Arrays are (step, node)."""

    values: Values  # of the recruitment law's symbols, with each step's spawning output
    rates: Array
    slopes: Array  # of the rates by the spawning output
    linearised: Linear[dict[Any, Any]]  # the tangent-linear map of the recruitment law


class Stepper:
    """Takes implicit time steps of an equation on a back end.

    `settings` has the Picard iteration's tolerance and limit on passes. `time_scheme` is "midpoint" or
    "backward-euler".
    """

    def __init__(self, equation: Equation, backend: Backend, settings: Iteration, time_scheme: str) -> None:
        self.backend = backend
        self.layout = layout = backend.layout
        self.solver: LinearSolver = ReturningSolver(backend.solver, layout) if equation.crossing else backend.solver
        self.scheme = Scheme(equation, backend, time_scheme)
        self.picard = Picard(layout, settings.tolerance, settings.max_iterations)
        self.steps = 0  # taken so far
        levels, nodes = layout.shape
        self._padded, self._inflow = np.zeros((2, levels + 2 * HALO, nodes))
        self._density = self._padded[HALO:-HALO]
        self.owned = np.zeros(layout.shape)  # one at this rank's own nodes, and zero on the overlap
        self.owned[layout.own] = 1.0
        self._rate = np.zeros(nodes)
        lags_sizes = backend.couples_levels and (equation.limited or isinstance(layout, OceanLayout))
        self.lags = lags_sizes or self.scheme.renews or bool(equation.exchange)  # whether steps need Picard iteration

    def prepare(self, values: Values, step: float) -> System:
        """Assemble and factorise the System for steps of `step` seconds, at these values of fields and parameters.

        All ranks must call this. Raises SolverError for laws with invalid values, or for a step too long to stay
        positive.
        """
        return self.factored(self.scheme.operator(values, step))

    def factored(self, operator: Operator) -> System:
        """Return the System of an assembled operator, by factorising its implicit part.

        All ranks must call this. Raises SolverError if the operator would not keep densities positive.
        """
        solves_levels = self.backend.couples_levels and isinstance(self.layout, OceanLayout)
        shortcut = Shortcut(operator, self.layout.edges) if solves_levels else None
        return System(operator, self.solver.factor(operator), shortcut, operator.values)

    @np.errstate(all="ignore")  # Picard iteration notices what is not finite
    def advance(
        self,
        system: System,
        start: Array,
        steps: int,
        source: Callable[[Array], Array] | None = None,
        keep: bool = False,
    ) -> Stretch:
        """Take `steps` time steps from the density `start` (level, node), and return them as a Stretch.

        `source(t)` gives a further gain of density per second, at the times t (level, node) counted in steps. With
        `keep`, the stretch holds every step's intermediate density, as the tangent and the adjoint need. `start` is not
        changed. All ranks must call this. Raises SolverError if a step's iteration does not converge.
        """
        operator = system.operator
        density = self._density
        self.solver.use(operator, system.factors)
        # An iterative solve can fall below zero by its tolerance where the exact solution is known not to.
        clips_negatives = not self.solver.is_exact and source is None and self._stays_positive(operator, start)

        def solve(right: Array) -> None:
            """Solve the implicit part for a `right` side, into `density`."""
            self.solver.solve(right, density)
            if clips_negatives:
                np.maximum(density, 0.0, out=density)

        def sweep(right: Array) -> Array:
            """Make one Picard pass: solve for a `right` side, and return the new lagged term."""
            solve(right)
            return self._lagged_term(operator, recruitment)

        density[:] = start
        recruitment = known_recruits = None
        if self.scheme.rate_follows_spawners:
            recruitment = self.scheme.rate.function_of(SPAWNING_OUTPUT, system.values, "rate")
        elif self.scheme.renews:
            self._rate[:] = self.scheme.rate(system.values)["rate"]
            known_recruits = operator.profile * self._rate
        forecast = Forecast(self._lagged_term(operator, recruitment)) if self.lags else None
        history = np.empty((steps * keep, *self._padded.shape))
        sum_of_y = np.zeros_like(density)
        sum_of_rates = np.zeros_like(self._rate)
        lowest = np.inf
        end = start.copy()
        fixed_right = operator.storage * start
        for step in range(steps):
            if operator.source is not None:
                fixed_right += operator.source
            if known_recruits is not None:
                fixed_right += known_recruits
            if source is not None:
                fixed_right += self.scheme.mass * source(step + operator.theta)
            if forecast:
                lagged = forecast.guess(floor=0.0)  # so that every iterate is non-negative, not only the limit
                self.picard.iterate(fixed_right, lagged, sweep, self.owned, system.shortcut, "density")
                forecast.record(lagged)
            else:
                solve(fixed_right)
                self.picard.passes += 1
            if keep:
                history[step] = self._padded
            complete_step(density, operator.stride, operator.storage, end, fixed_right, sum_of_y)
            if clips_negatives:
                np.maximum(end, 0.0, out=end)
                np.maximum(fixed_right, 0.0, out=fixed_right)
            sum_of_rates += self._rate
            lowest = min(lowest, end[self.layout.own].min())
        self.steps += steps
        self.layout.fill_overlap(end)  # the outermost nodes lack some of their edges, and so have a wrong theta
        recruits = operator.step * sum_of_rates * self.owned[0]
        if self.scheme.renews:
            recruits *= operator.profile.sum(axis=0)
        return Stretch(start, end, operator.step * sum_of_y, recruits, lowest, history)

    def recruitment(self, system: System, stretch: Stretch) -> Renewal:
        """Return the rate of recruitment and its derivatives in each step of a stretch taken with `keep=True`.

        If the law does not depend on the spawning output, that output and the slopes by it are zero. All ranks must
        call this.
        """
        spawning_outputs = np.zeros((len(stretch.history), self.layout.shape[1]))
        if self.scheme.rate_follows_spawners:
            spawning_outputs[:] = [sum_levels(system.operator.spawning, y[HALO:-HALO]) for y in stretch.history]
            self.layout.sum_slabs(spawning_outputs)
        values = {**system.values, SPAWNING_OUTPUT: spawning_outputs}
        law = self.scheme.rate.linearised(values)
        zeros = np.zeros_like(spawning_outputs)
        return Renewal(
            values, zeros + self.scheme.rate(values)["rate"], zeros + law({SPAWNING_OUTPUT: 1.0}).get("rate", 0.0), law
        )

    def _stays_positive(self, operator: Operator, start: Array) -> bool:
        """Return whether exact solves with this operator would keep the density non-negative, from `start` on.

        All ranks must call this.
        """
        is_monotone = operator.remainder is None or not operator.remainder.data.any()
        adds_only = operator.source is None or operator.source.min() >= 0
        return self.layout.everywhere(is_monotone and adds_only and start.min() >= 0)

    def _lagged_term(self, operator: Operator, recruitment: Callable[[Array], Any] | None) -> Array:
        """Return the fish (level, node) per second that the implicit part leaves to the current Picard iterate.

        They are the arrivals from other levels, the part of `most_outflow` that did not leave, and any flows that the
        solver lags. If `recruitment` is given, which maps the spawning output (node) to the rate of recruitment, the
        recruits are added and that rate is stored. The result is a buffer that the next call overwrites. All ranks must
        call this.
        """
        size = operator.size
        inflow = self._inflow[HALO:-HALO]
        self.layout.fill_halo(self._padded)
        lagged_inflow(self._padded, size.up, size.down, size.share, size.stencil, self._inflow)
        self.solver.complete_lag(self._density, inflow)
        if recruitment:
            spawning_output = self.layout.sum_slabs(sum_levels(operator.spawning, self._density))
            self._rate[:] = recruitment(spawning_output)
            add_to_levels(operator.profile, self._rate, inflow)
        return inflow


@kernel
def departures(start: Array, history: Array, stride: Array) -> Array:
    """Return y - p_old (step, level, node) for each step, from a Stretch's `start` and `history`.

    y is the step's intermediate density, and p_old the density at its start. `stride` is 1 / theta.
    """
    density = start.copy()
    differences = np.empty((len(history), start.shape[0], start.shape[1]))
    for step in range(len(history)):
        for level in range(start.shape[0]):
            for i in range(start.shape[1]):
                differences[step, level, i] = history[step, HALO + level, i] - density[level, i]
                density[level, i] += stride[level, i] * differences[step, level, i]
    return differences


@kernel
def complete_step(y: Array, stride: Array, storage: Array, density: Array, fixed: Array, total: Array) -> None:
    """Finish a time step in place, from its intermediate density `y`. All arrays are (level, node).

    `density` goes from the step's start to its end, `fixed` becomes storage * density for the next step's right side,
    and `y` is added to `total`. `stride` is 1 / theta.
    """
    for level in range(y.shape[0]):
        for i in range(y.shape[1]):
            density[level, i] = stride[level, i] * y[level, i] - (stride[level, i] - 1) * density[level, i]
        for i in range(y.shape[1]):
            fixed[level, i] = storage[level, i] * density[level, i]
        for i in range(y.shape[1]):
            total[level, i] += y[level, i]


@kernel
def sum_levels(weights: Array, field: Array) -> Array:
    """Return the sum (node) over this rank's levels of weights * field, which are both (level, node)."""
    total = np.zeros(field.shape[1])
    for level in range(field.shape[0]):
        for i in range(field.shape[1]):
            total[i] += weights[level, i] * field[level, i]
    return total


@kernel
def add_to_levels(weights: Array, values: Array, field: Array) -> None:
    """Add weights (level, node) times values (node) to a field, in place."""
    for level in range(field.shape[0]):
        for i in range(field.shape[1]):
            field[level, i] += weights[level, i] * values[i]
