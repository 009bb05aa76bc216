"""A run of many periods on the tape, within a budget of memory.

The tape holds the state at the start of each stretch of periods. Going back, a stretch is run again to find its
periods' starts, and a period again to find its steps. Spare memory keeps the last periods' steps, which saves that.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.estimation.tape.blocks import Linearised, Taped, apply, record
from fe_fish.estimation.tape.packing import Packing


class Periodic(Protocol):
    """A model that goes from period to period, and in each adds to some of the predictions."""

    def slots(self, period: int) -> Array:
        """Which predictions a period adds to."""

    def step(self, period: int, state: Array, parameters: Mapping[str, Any], keep: bool) -> tuple[Array, Array, Any]:
        """The next state, the additions to the predictions, and with `keep` what `adjoint_step` needs."""

    def tangent_step(self, period: int, kept: Any, states: Array, values: Array, free: Packing) -> tuple[Array, Array]:
        """From changes of the state and the free parameters to those of the next state and the additions.

        All have a first axis of directions.
        """

    def adjoint_step(
        self, period: int, kept: Any, parameters: Mapping[str, Any], weights: Sequence[Array], wanted: Packing
    ) -> tuple[Array, Array]:
        """From the derivatives by the next state and the additions, to those by the state and the wanted parameters."""


@dataclass(frozen=True)
class Plan:
    """Which states of a run the tape keeps."""

    stretch: int  # periods from one checkpoint to the next
    kept: int  # periods at the end whose steps stay in memory

    @classmethod
    def within(cls, budget: float, periods: int, state: float, steps: float) -> "Plan":
        """The plan that repeats least work, given the bytes of a state and of one period's steps."""

        def needed(stretch: int) -> float:
            return (math.ceil(periods / stretch) + stretch) * state + 2 * steps

        stretch = next((length for length in range(1, periods + 1) if needed(length) <= budget), 0)
        if not stretch:
            least = min(map(needed, range(1, periods + 1)))
            raise InputError(f"estimate.memory: a gradient needs {math.ceil(least / 1e6)} MB on each rank; allow that")
        kept = min(periods, int((budget - needed(1)) // steps)) if stretch == 1 else 0
        return cls(stretch, kept if 4 * kept >= periods else 0)  # fewer would fill the memory and save next to nothing


class _Segment:
    """The operation on the tape that goes through the periods between two checkpoints."""

    def __init__(self, model: Periodic, periods: range, fixed: Mapping[str, Any], free: Packing, keep: bool) -> None:
        self._model = model
        self._periods = periods
        self._fixed = fixed
        self._free = free
        self._keep = keep
        self._kept: Any = None

    def _parameters(self, values: Array) -> dict[str, Any]:
        return {**self._fixed, **self._free.unpack(values)}

    def forward(self, state: Array, values: Array) -> Sequence[Array]:
        additions = []
        self._kept = None
        for period in self._periods:
            state, added, kept = self._model.step(period, state, self._parameters(values), self._keep)
            additions.append(added)
        self._kept = kept if self._keep else None
        return state, np.concatenate(additions)

    def tangent(self, inputs: Sequence[Array], changes: Sequence[Array]) -> Sequence[Array]:
        state, values = inputs
        states, value_changes = changes
        additions = []
        for period in self._periods:
            kept = self._kept
            if kept is None:
                state, _, kept = self._model.step(period, state, self._parameters(values), True)
            states, added = self._model.tangent_step(period, kept, states, value_changes, self._free)
            additions.append(added)
        return states, np.hstack(additions)

    def backward(self, inputs: Sequence[Array], weights: Sequence[Array]) -> Sequence[Array]:
        model = self._model
        starts = [inputs[0]]
        parameters = self._parameters(inputs[1])
        for period in self._periods[:-1]:
            starts.append(model.step(period, starts[-1], parameters, False)[0])
        by_state = weights[0]
        by_values = np.zeros(self._free.size)
        by_additions = np.split(
            weights[1], np.cumsum([len(model.slots(period)) for period in self._periods[:-1]], dtype=int)
        )
        for period in reversed(self._periods):
            kept = self._kept or model.step(period, starts.pop(), parameters, True)[2]
            by_state, more = model.adjoint_step(period, kept, parameters, (by_state, by_additions.pop()), self._free)
            by_values += more
            del kept
        return by_state, by_values


def record_run(
    model: Periodic,
    periods: range,
    plan: Plan,
    start: Taped,
    fixed: Mapping[str, Any],
    free: Packing,
    values: Taped,
    predictions: int,
) -> Taped:
    """Tape a run, and return its predictions. `values` are those of the `free` parameters."""
    state = start
    additions = []
    for first in range(0, len(periods), plan.stretch):
        stretch = _Segment(model, periods[first : first + plan.stretch], fixed, free, first >= len(periods) - plan.kept)
        state.is_state = True
        state, added = record(stretch, state, values)
        additions.append(added)
    slots = np.concatenate([model.slots(period) for period in periods])
    cuts = np.cumsum([len(added.array) for added in additions[:-1]], dtype=int)

    def summed(parts: Sequence[Array]) -> Array:
        return np.bincount(slots, np.concatenate(parts), predictions)

    def push_forward(*changes: Array) -> Array:
        return np.array([summed(parts) for parts in zip(*changes, strict=True)])

    def pull_back(weight: Array) -> list[Array]:
        return np.split(weight[slots], cuts)

    return apply(lambda *parts: Linearised(summed(parts), push_forward, pull_back), *additions)
