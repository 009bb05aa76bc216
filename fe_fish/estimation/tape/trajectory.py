"""A run of many periods on the tape, within a budget of memory.

The tape holds the state at the start of each stretch of periods. Going back, a stretch is run again to find its
periods' starts, and a period again to find its steps. Spare memory keeps the last periods' steps, which saves that.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.errors import InputError
from fe_fish.estimation.tape.blocks import Linearised, Taped, apply, record
from fe_fish.estimation.tape.packing import Packing
from fe_fish.fem.forms.pointwise import added
from fe_fish.fem.layout import Layout
from fe_fish.observations.predictions import PREDICTIONS, Predicting
from fe_fish.simulation.driver.chain import AdjointSweep, Chain, TangentSweep
from fe_fish.simulation.driver.records import ParameterValues, Record, State


@dataclass(frozen=True)
class Plan:
    """Which states of a run the tape keeps."""

    stretch: int  # periods from one checkpoint to the next
    kept: int  # periods at the end whose steps stay in memory

    @classmethod
    def within(cls, budget: float, states: Sequence[float], steps: Sequence[float]) -> "Plan":
        """Return the plan that repeats least work, given the bytes of each period's state and of its steps."""
        periods, state, most_steps = len(states), max(states), max(steps)
        if sum(states) + sum(steps) + 2 * most_steps <= budget:
            return cls(1, periods)

        def needed(stretch: int) -> float:
            return (math.ceil(periods / stretch) + stretch) * state + 2 * most_steps

        stretch = next((length for length in range(1, periods + 1) if needed(length) <= budget), 0)
        if not stretch:
            least = min(map(needed, range(1, periods + 1)))
            raise InputError(f"estimate.memory: a gradient needs {math.ceil(least / 1e6)} MB on each rank; allow that")
        kept = min(periods, int((budget - needed(1)) // most_steps)) if stretch == 1 else 0
        return cls(stretch, kept if 4 * kept >= periods else 0)  # fewer would fill the memory and save next to nothing


class TapedRun:
    """Some `periods` of a chain whose last stage is `predicting`, as a function of the `free` parameters."""

    def __init__(
        self,
        chain: Chain,
        predicting: Predicting,
        periods: Sequence[Period],
        parameters: ParameterValues,
        free: Packing,
        layout: Layout,
    ) -> None:
        """`parameters` has the values of those that are not free."""
        self._chain = chain
        self._periods = periods
        self._slots = [predicting.slots(period) for period in periods]
        self._parameters = parameters
        self._free = free
        self._layout = layout

    def taped(self, start: Mapping[str, Taped], values: Taped, plan: Plan, count: int) -> Taped:
        """Put the run on the tape, and return its `count` predictions. `values` are those of the free parameters."""
        components = list(start)
        state = list(start.values())
        additions = []
        numbers = range(len(self._periods))
        for first in numbers[:: plan.stretch]:
            stretch = _Stretch(
                self, components, numbers[first : first + plan.stretch], first >= len(numbers) - plan.kept
            )
            for component in state:
                component.is_state = True
            *state, added = record(stretch, *state, values)
            additions.append(added)
        slots = np.concatenate(self._slots)
        cuts = np.cumsum([len(added.array) for added in additions[:-1]], dtype=int)

        def summed(parts: Sequence[Array]) -> Array:
            return np.bincount(slots, np.concatenate(parts), count)

        def push_forward(*changes: Array) -> Array:
            return np.array([summed(parts) for parts in zip(*changes, strict=True)])

        def pull_back(weight: Array) -> list[Array]:
            return np.split(weight[slots], cuts)

        return apply(lambda *parts: Linearised(summed(parts), push_forward, pull_back), *additions)

    def advance(self, number: int, start: State, values: Array, keeps_steps: bool) -> Record:
        """Simulate the period of this number, with these values of the free parameters."""
        parameters = {**self._parameters, **self._free.unpack(values)}
        return self._chain.advance(self._periods[number], start, parameters, keeps_steps)

    def size(self, number: int) -> int:
        """Return how many predictions the period of this number adds to."""
        return len(self._slots[number])

    def linearised(self, number: int, kept: Record, start: State, values: Array) -> tuple[State, Array]:
        """Return the changes of a period's end and of its predictions, from those of its start and of the values.

        All have a first axis of directions. The periods must be taken in order, from the first.
        """
        if number == 0:
            self._tangent = TangentSweep(self._chain, self._free, self._free.directions(values))
        changes = self._tangent.through(kept, start)
        predictions = self._tangent.in_all_directions(changes, changes.outputs.get(PREDICTIONS), (self.size(number),))
        return self._tangent.end_of(kept, changes), predictions

    def pull_back(self, number: int, kept: Record, by_end: State, by_predictions: Array) -> tuple[State, Array]:
        """Return the derivatives by a period's start and by the values, from those by its end and its predictions.

        The periods must be taken backwards, from the last. Those by the values are complete only with the first.
        """
        if number == len(self._periods) - 1:
            self._adjoint = AdjointSweep(self._chain, self._free, defers=True)
        weights = self._adjoint.weights(by_end)
        weights.outputs[PREDICTIONS] = by_predictions
        by_start, by_values = self._adjoint.through(kept, weights)
        if number == 0:
            by_values = added([by_values, self._adjoint.settle()])
        return by_start, self._layout.sum(self._free.pack(by_values))


class _Stretch:
    """The operation on the tape that goes through the periods of some `numbers`, between two checkpoints.

    It takes the `components` of the state and the free parameters, and gives the next state and the predictions.
    """

    def __init__(self, run: TapedRun, components: Sequence[str], numbers: range, keeps_steps: bool) -> None:
        self._run = run
        self._components = components
        self._numbers = numbers
        self._keeps_steps = keeps_steps  # only ever for a stretch of one period
        self._kept: Record | None = None

    def _named(self, arrays: Sequence[Array]) -> tuple[State, Array]:
        """Return a state and the array that follows it, from the inputs or the outputs of the operation."""
        return dict(zip(self._components, arrays[:-1], strict=True)), arrays[-1]

    def _listed(self, state: State, last: Array) -> list[Array]:
        """Return the inputs or the outputs of the operation, from a state and the array that follows it."""
        return [*(state[name] for name in self._components), last]

    def forward(self, *inputs: Array) -> Sequence[Array]:
        state, values = self._named(inputs)
        additions = []
        self._kept = None
        for number in self._numbers:
            latest = self._run.advance(number, state, values, self._keeps_steps)
            state = latest.end
            additions.append(latest.outputs.get(PREDICTIONS, np.empty(0)))
        self._kept = latest if self._keeps_steps else None
        return self._listed(state, np.concatenate(additions))

    def tangent(self, inputs: Sequence[Array], changes: Sequence[Array]) -> Sequence[Array]:
        state, values = self._named(inputs)
        state_changes, value_changes = self._named(changes)
        additions = []
        for number in self._numbers:
            kept = self._kept or self._run.advance(number, state, values, True)
            state = kept.end
            state_changes, added = self._run.linearised(number, kept, state_changes, value_changes)
            additions.append(added)
        return self._listed(state_changes, np.hstack(additions))

    def backward(self, inputs: Sequence[Array], weights: Sequence[Array]) -> Sequence[Array]:
        run = self._run
        start, values = self._named(inputs)
        by_state, by_predictions = self._named(weights)
        starts = [start]
        for number in self._numbers[:-1]:
            starts.append(run.advance(number, starts[-1], values, False).end)
        by_additions = np.split(by_predictions, np.cumsum(list(map(run.size, self._numbers[:-1])), dtype=int))
        by_values = np.zeros(len(values))
        for number in reversed(self._numbers):
            kept = self._kept or run.advance(number, starts.pop(), values, True)
            by_state, more = run.pull_back(number, kept, by_state, by_additions.pop())
            by_values += more
            del kept  # before the next period's steps take their memory
        return self._listed(by_state, by_values)
