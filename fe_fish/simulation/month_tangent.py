"""The tangent-linear model of a simulator's month, in any number of directions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.fixed_point import fixed_point
from fe_fish.fem.stabilisation import OperatorChange
from fe_fish.fem.symbols import STOCK
from fe_fish.fem.tangent import Tangent
from fe_fish.fem.time_stepping import System
from fe_fish.fishing.gears import Gears
from fe_fish.fishing.harvest import PulseChange
from fe_fish.simulation.dynamics import MonthResult
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.systems import state_bytes

_ARRAYS_IN_A_CHANGE = 10  # of an operator, each of a density's size


@dataclass(eq=False)
class MonthChange(Tangent):
    """One direction's changes of what a month gives. `density` is that at its end."""

    gears: Gears | None = None
    pulses: list[PulseChange] = field(default_factory=list)


class MonthTangent:
    """The tangents of a simulator's months. Each of the `directions` has changes of some of the `free` parameters."""

    def __init__(self, simulator: Simulator, free: Sequence[str], directions: Sequence[Mapping[str, float]]) -> None:
        self._simulator = simulator
        self._directions = directions
        self._symbols = simulator.differentiated(free)
        each = _ARRAYS_IN_A_CHANGE * state_bytes(simulator.layout) * max(1, len(directions))
        self._room = int(1e6 * simulator.settings.solver.cache // each)  # for so many months' changes
        self._operator_changes: dict[System, list[OperatorChange]] = {}

    def __call__(self, result: MonthResult, starts: Sequence[Array]) -> list[MonthChange]:
        """Each direction's changes in a month that was kept, given those of the density at its start."""
        changes = [MonthChange(dict(each), start) for each, start in zip(self._directions, starts, strict=True)]
        if self._simulator.formulation.depends_on_stock:
            return [self._with_its_stock(result, change) for change in changes]
        return self._month(result, changes)

    def _with_its_stock(self, result: MonthResult, given: MonthChange) -> MonthChange:
        """A month's laws get its mean spawning biomass, so its tangent is a fixed point too."""
        layout = self._simulator.layout
        dynamics = self._simulator.dynamics
        solver = self._simulator.settings.solver
        per_second = layout.widths / dynamics.seconds(result.month)
        spawning = dynamics.spawning_law(result.values)[0]
        more_spawning = dynamics.spawning_law.linearised(result.values)(given.values).get(0, 0.0)

        def with_stock(stock: Array) -> tuple[Array, MonthChange]:
            (change,) = self._month(result, [MonthChange(given.values | {STOCK: stock}, given.density)])
            spawners = per_second * (spawning * change.exposure + more_spawning * result.exposure)
            return dynamics.pooled(spawners.sum(axis=0)), change

        return fixed_point(with_stock, np.zeros(layout.shape[1]), layout, solver.tolerance, solver.max_iterations)

    def _month(self, result: MonthResult, changes: list[MonthChange]) -> list[MonthChange]:
        simulator = self._simulator
        dynamics = simulator.dynamics
        with_state = dynamics.linearised_with_state(result)
        for change in changes:
            with_state(change)
        system = simulator.systems.system(result.month, result.values)
        operators = self._changes_of_operator(result, system, changes)
        gears = simulator.fleets.gears.linearised(result.values)
        for change, operator in zip(changes, operators, strict=True):
            change.operator = operator
            change.gears = gears(change.values)
        self._through_pulse(result, 0, changes)
        dynamics.tangent_step(system, result, changes)
        self._through_pulse(result, 1, changes)
        end_month = dynamics.linearised_end_month(result)
        pulses = result.pulses if dynamics.needs_pulse_mortality else ()
        slopes = [simulator.fleets.harvester.mortality(pulse)[1] for pulse in pulses]
        for change in changes:
            end_month(change, sum(slope * pulse.asked for slope, pulse in zip(slopes, change.pulses, strict=False)))
            change.operator = None
        return changes

    def _changes_of_operator(self, result: MonthResult, system: System, changes: list[MonthChange]) -> Sequence[Any]:
        """They are kept for a system that comes round again, while there is room."""
        if system in self._operator_changes:
            return self._operator_changes[system]
        linear = self._simulator.dynamics.stepper.scheme.linearised(system.operator, self._symbols)
        found = [linear(change.values) for change in changes]
        if self._simulator.systems.keeps(result.month) and len(self._operator_changes) < self._room:
            self._operator_changes[system] = found
        return found

    def _through_pulse(self, result: MonthResult, index: int, changes: list[MonthChange]) -> None:
        if result.pulses:
            pulse = self._simulator.fleets.harvester.linearised(result.pulses[index])
            for change in changes:
                change.pulses.append(pulse(change.density, change.gears))
                change.density = change.pulses[-1].end
