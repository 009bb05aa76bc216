"""A run of many periods on the tape, within a budget of memory.

The tape holds the state at the start of each stretch of periods. In the adjoint, a stretch is run again to find the
state at the start of each period, and each period is run again to find its time steps. Any spare memory keeps the time
steps of the last periods, which then need not be run again.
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
class CheckpointPlan:
    """Which states of a run the tape keeps."""

    stretch: int  # number of periods from one checkpoint to the next
    kept: int  # number of periods at the end of the run whose time steps stay in memory

    @classmethod
    def within(cls, budget: float, state_bytes: Sequence[float], step_bytes: Sequence[float]) -> "CheckpointPlan":
        """Return the plan that repeats the least work within a `budget` of bytes, or raise InputError if none fits.

        `state_bytes` and `step_bytes` have the memory of each period's state, and of all its time steps.
        """
        periods, largest_state, largest_steps = len(state_bytes), max(state_bytes), max(step_bytes)
        if sum(state_bytes) + sum(step_bytes) + 2 * largest_steps <= budget:
            return cls(1, periods)

        def bytes_needed(stretch: int) -> float:
            """Return the memory that a gradient needs with a checkpoint every `stretch` periods."""
            return (math.ceil(periods / stretch) + stretch) * largest_state + 2 * largest_steps

        stretch = next((length for length in range(1, periods + 1) if bytes_needed(length) <= budget), 0)
        if not stretch:
            least = min(map(bytes_needed, range(1, periods + 1)))
            raise InputError(f"estimate.memory: a gradient needs {math.ceil(least / 1e6)} MB on each rank; allow that")
        kept = min(periods, int((budget - bytes_needed(1)) // largest_steps)) if stretch == 1 else 0
        # Keeping under a quarter of the periods would fill the memory and save little time.
        return cls(stretch, kept if 4 * kept >= periods else 0)


class TapedRun:
    """A run through some `periods`, as a function of the `free` parameters. Its chain must end with `predicting`."""

    def __init__(
        self,
        chain: Chain,
        predicting: Predicting,
        periods: Sequence[Period],
        parameters: ParameterValues,
        free: Packing,
        layout: Layout,
    ) -> None:
        """`parameters` has the values of the parameters that are not `free`."""
        self._chain = chain
        self._periods = periods
        self._slots = [predicting.slots(period) for period in periods]
        self._parameters = parameters
        self._free = free
        self._layout = layout

    def taped(self, start: Mapping[str, Taped], values: Taped, plan: CheckpointPlan, n_predictions: int) -> Taped:
        """Record the run on the working tape, and return the taped vector of all predictions.

        `start` has the components of the first period's state, and `values` is the packed vector of the free
        parameters. `plan` says which states to keep, and `n_predictions` is the length of the result.
        """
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
            *state, addition = record(stretch, *state, values)
            additions.append(addition)
        slots = np.concatenate(self._slots)
        cuts = np.cumsum([len(addition.array) for addition in additions[:-1]], dtype=int)

        def summed(parts: Sequence[Array]) -> Array:
            """Return the vector of all predictions, from what each stretch adds to some of them."""
            return np.bincount(slots, np.concatenate(parts), n_predictions)

        def push_forward(*changes: Array) -> Array:
            """Return the tangent (direction, prediction) of the result, given the changes in each stretch's part."""
            return np.array([summed(parts) for parts in zip(*changes, strict=True)])

        def pull_back(weight: Array) -> list[Array]:
            """Return the derivatives by each stretch's part, given the derivatives by all predictions."""
            return np.split(weight[slots], cuts)

        return apply(lambda *parts: Linearised(summed(parts), push_forward, pull_back), *additions)

    def advance(self, number: int, start: State, values: Array, keeps_steps: bool) -> Record:
        """Simulate the period with this index from the state `start`, and return its record.

        `values` is the packed vector of the free parameters. With `keeps_steps`, the record can be differentiated.
        """
        parameters = {**self._parameters, **self._free.unpack(values)}
        return self._chain.advance(self._periods[number], start, parameters, keeps_steps)

    def n_slots(self, number: int) -> int:
        """Return the number of predictions to which the period with this index adds."""
        return len(self._slots[number])

    def linearised(self, number: int, kept: Record, start: State, values: Array) -> tuple[State, Array]:
        """Return the tangents of a period's final state and of what the period adds to the predictions.

        `number` is the period's index, and `kept` its record with time steps. `start` and `values` are the changes in
        its initial state and in the free parameters. All changes have a first axis of directions. The periods must be
        taken in order, from the first.
        """
        if number == 0:
            self._tangent = TangentSweep(self._chain, self._free, self._free.directions(values))
        changes = self._tangent.through(kept, start)
        predictions = self._tangent.in_all_directions(
            changes, changes.outputs.get(PREDICTIONS), (self.n_slots(number),)
        )
        return self._tangent.end_of(kept, changes), predictions

    def pull_back(self, number: int, kept: Record, by_end: State, by_predictions: Array) -> tuple[State, Array]:
        """Return the derivatives of a scalar by a period's initial state and by the free parameters.

        `number` is the period's index, and `kept` its record with time steps. `by_end` and `by_predictions` are the
        derivatives by its final state and by what it adds to the predictions. The periods must be taken backwards, from
        the last. Parts of the derivatives by the parameters are deferred to the first period, so only the sum over all
        periods is meaningful. The packed derivatives by the parameters are summed over all ranks, which must call this
        together.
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
    """The Operation that simulates the periods between two checkpoints, whose indices are `numbers`.

    Its inputs are the `components` of the initial state, and then the free parameters. Its outputs are the components
    of the final state, and then what the periods add to the predictions.
    """

    def __init__(self, run: TapedRun, components: Sequence[str], numbers: range, keeps_steps: bool) -> None:
        self._run = run
        self._components = components
        self._numbers = numbers
        self._keeps_steps = keeps_steps  # only ever for a stretch of one period
        self._kept: Record | None = None

    def _split(self, arrays: Sequence[Array]) -> tuple[State, Array]:
        """Split the operation's inputs or outputs into the state by component, and the one array that follows it."""
        return dict(zip(self._components, arrays[:-1], strict=True)), arrays[-1]

    def _flattened(self, state: State, last: Array) -> list[Array]:
        """Return a state's components and one more array as a list, in the order of the inputs or the outputs."""
        return [*(state[name] for name in self._components), last]

    def forward(self, *inputs: Array) -> Sequence[Array]:
        """Simulate the periods, and return the outputs. With `keeps_steps`, keep the time steps for the derivatives."""
        state, values = self._split(inputs)
        additions = []
        self._kept = None
        for number in self._numbers:
            latest = self._run.advance(number, state, values, self._keeps_steps)
            state = latest.end
            additions.append(latest.outputs.get(PREDICTIONS, np.empty(0)))
        self._kept = latest if self._keeps_steps else None
        return self._flattened(state, np.concatenate(additions))

    def linearised(self, inputs: Sequence[Array], changes: Sequence[Array]) -> Sequence[Array]:
        """Return the changes (direction, ...) of the outputs, for the `changes` of the `inputs`.

        The periods are run again unless their steps were kept. A run's stretches must be taken in order, from the
        first.
        """
        state, values = self._split(inputs)
        state_changes, value_changes = self._split(changes)
        additions = []
        for number in self._numbers:
            kept = self._kept or self._run.advance(number, state, values, True)
            state = kept.end
            state_changes, addition = self._run.linearised(number, kept, state_changes, value_changes)
            additions.append(addition)
        return self._flattened(state_changes, np.hstack(additions))

    def pull_back(self, inputs: Sequence[Array], weights: Sequence[Array]) -> Sequence[Array]:
        """Return the derivatives by the `inputs`, given the derivatives `weights` by the outputs.

        The periods are run again unless their steps were kept. A run's stretches must be taken backwards, from the
        last, and only their summed derivatives by the parameters are meaningful.
        """
        run = self._run
        start, values = self._split(inputs)
        by_state, by_predictions = self._split(weights)
        starts = [start]
        for number in self._numbers[:-1]:
            starts.append(run.advance(number, starts[-1], values, False).end)
        by_additions = np.split(by_predictions, np.cumsum(list(map(run.n_slots, self._numbers[:-1])), dtype=int))
        by_values = np.zeros(len(values))
        for number in reversed(self._numbers):
            kept = self._kept or run.advance(number, starts.pop(), values, True)
            by_state, by_values_in_period = run.pull_back(number, kept, by_state, by_additions.pop())
            by_values += by_values_in_period
            del kept  # before the next period's steps take their memory
        return self._flattened(by_state, by_values)
