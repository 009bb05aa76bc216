"""The tangent-linear model of a simulator's month, in any number of directions."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.stepping.fixed_point import fixed_point
from fe_fish.fem.stepping.stabilisation import OperatorChange
from fe_fish.fem.stepping.tangent import Tangent
from fe_fish.fishing.gears import Gears
from fe_fish.fishing.harvest import Pulse, PulseChange
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stages.systems import state_bytes

_DIED_OUT = 5e-3  # of a direction's largest effect
_ARRAYS_IN_A_CHANGE = 10  # of an operator, each of a density's size


@dataclass(eq=False)
class MonthChange(Tangent):
    """One direction's changes of what a month gives. `density` is that at its end."""

    direction: int = 0  # its number
    gears: Gears | None = None
    counted: Array | None = None  # the exposure of a catch that is counted at the month's start


@dataclass(eq=False)
class MonthChanges:
    """The changes of a month in some directions: `each` one's own, and those of the month's `pulses` in all."""

    each: list[MonthChange]
    pulses: list[PulseChange] = field(default_factory=list)

    @cached_property
    def exposure(self) -> Array:
        """The array (direction, level, node)."""
        return np.array([change.exposure for change in self.each])

    @cached_property
    def counted(self) -> Array:
        """Likewise."""
        return np.array([change.counted for change in self.each])

    @classmethod
    def joined(cls, parts: Sequence["MonthChanges"]) -> "MonthChanges":
        pulses = zip(*(part.pulses for part in parts), strict=True)
        arrays = (map(np.concatenate, zip(*pulse, strict=True)) for pulse in pulses)
        return cls([change for part in parts for change in part.each], [PulseChange(*each) for each in arrays])


class MonthTangent:
    """The tangents of a simulator's months. Each of the `directions` has changes of some of the `free` parameters."""

    def __init__(self, simulator: Simulator, free: Collection[str], directions: Sequence[Mapping[str, Any]]) -> None:
        self._simulator = simulator
        self._directions = directions
        self._symbols = simulator.differentiated(free)
        each = _ARRAYS_IN_A_CHANGE * state_bytes(simulator.layout)
        self._room = int(1e6 * simulator.settings.solver.cache // each)  # for so many changes of operators
        self._largest = np.zeros(len(directions))  # change of the biomass so far
        self._operator_changes: dict[tuple[Operator, int], OperatorChange] = {}  # by operator and direction

    def __call__(self, result: MonthResult, starts: Array) -> MonthChanges:
        """The changes in a month that was kept, given those of the density at its start.

        A direction that changes nothing is left out, as that of a later year's deviation is. Where tangents may be
        rough, so is one whose effect has all but died out.
        """
        simulator = self._simulator
        has_begun = simulator.layout.sum(starts.any(axis=(1, 2))) > 0
        if simulator.dynamics.stepper.picard.rough_tangents and result.month.number == 1 and not result.month.typical:
            fish = simulator.dynamics.stepper.owned * simulator.dynamics.mass
            biomass = fish * simulator.fleets.gears.at(result.values).weight
            sizes = simulator.layout.sum(abs(starts).reshape(len(starts), -1) @ biomass.ravel())
            self._largest = np.maximum(self._largest, sizes)
            has_begun &= sizes >= _DIED_OUT * self._largest
        with_censuses = simulator.censuses.linearised(result)
        changes = []
        for number, (direction, start) in enumerate(zip(self._directions, starts, strict=True)):
            values = simulator.variations.push_forward(result.month, result.parameters, direction)
            if values or has_begun[number]:
                changes.append(MonthChange(with_censuses(values, start), start, direction=number))
        if simulator.formulation.depends_on_stock:
            return MonthChanges.joined([self._with_its_stock(result, change) for change in changes])
        return self._month(result, changes) if changes else MonthChanges([])

    def _with_its_stock(self, result: MonthResult, given: MonthChange) -> MonthChanges:
        """A month's laws get its mean spawning output, so its tangent is a fixed point too."""
        layout = self._simulator.layout
        dynamics = self._simulator.dynamics
        solver = self._simulator.settings.solver
        per_second = layout.widths / dynamics.seconds(result.month)
        spawning = dynamics.spawning_law(result.values)[0]
        more_spawning = dynamics.spawning_law.linearised(result.values)(given.values).get(0, 0.0)

        def with_stock(stock: Array) -> tuple[Array, MonthChanges]:
            change = MonthChange(given.values | {SPAWNING_OUTPUT: stock}, given.density, direction=given.direction)
            found = self._month(result, [change])
            spawners = per_second * (spawning * change.exposure + more_spawning * result.exposure)
            return dynamics.pooled(spawners.sum(axis=0)), found

        return fixed_point(with_stock, np.zeros(layout.shape[1]), layout, solver.tolerance, solver.max_iterations)

    def _month(self, result: MonthResult, changes: list[MonthChange]) -> MonthChanges:
        simulator = self._simulator
        dynamics = simulator.dynamics
        with_state = dynamics.linearised_with_state(result)
        for change in changes:
            with_state(change)
            if dynamics.counted_at_start:
                change.counted = dynamics.counting_time(result.month) * change.density
        system = simulator.systems.system(result.month, result.values)
        operators = self._changes_of_operator(result, system.operator, changes)
        gears = simulator.fleets.gears.linearised(result.values)
        for change, operator in zip(changes, operators, strict=True):
            change.operator = operator
            change.gears = gears(change.values)
        pulses = self._through_pulses(result.pulses[:1], changes)
        dynamics.tangent_step(system, result, changes)
        pulses += self._through_pulses(result.pulses[1:], changes)
        end_month = dynamics.linearised_end_month(result)
        slopes = [
            simulator.fleets.harvester.mortality(pulse)[1] for pulse in result.pulses if dynamics.needs_pulse_mortality
        ]
        for n, change in enumerate(changes):
            end_month(change, sum(slope * pulse.asked[n] for slope, pulse in zip(slopes, pulses, strict=False)))
        return MonthChanges(changes, pulses)

    def _changes_of_operator(
        self, result: MonthResult, operator: Operator, changes: list[MonthChange]
    ) -> Iterator[Any]:
        """They are kept for an operator that comes round again, while there is room. None stands for no change."""
        simulator = self._simulator
        linear = cache(lambda: simulator.dynamics.stepper.scheme.linearised(operator, self._symbols))
        is_kept = simulator.systems.keeps(result.month)
        for change in changes:
            if simulator.formulation.equation.operator_inputs.isdisjoint(change.values):
                yield None
                continue
            found = self._operator_changes.get((operator, change.direction)) or linear()(change.values)
            if is_kept and len(self._operator_changes) < self._room:
                self._operator_changes[operator, change.direction] = found
            yield found

    def _through_pulses(self, pulses: Sequence[Pulse], changes: list[MonthChange]) -> list[PulseChange]:
        found = []
        for pulse in pulses:
            linear = self._simulator.fleets.harvester.linearised(pulse)
            found.append(linear(np.array([each.density for each in changes]), [each.gears for each in changes]))
            for change, end in zip(changes, found[-1].end, strict=True):
                change.density = end
        return found
