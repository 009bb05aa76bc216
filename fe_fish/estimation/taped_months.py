"""A simulator's months as the periods of a run on the tape, each of which adds to some predictions."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.estimation.tape.packing import Packing
from fe_fish.fem.forms.pointwise import added
from fe_fish.observations.interface import Observations
from fe_fish.simulation.dynamics.base import MonthResult, ParameterValues
from fe_fish.simulation.month_adjoint import MonthAdjoint, MonthWeights
from fe_fish.simulation.month_tangent import MonthChanges, MonthTangent
from fe_fish.simulation.simulator import Simulator


class TapedMonths(ABC):
    """A Periodic model. A subclass says what each of its `months` adds, and gives the derivatives of that."""

    def __init__(self, simulator: Simulator, months: Sequence[Month]) -> None:
        self._simulator = simulator
        self.months = months

    @abstractmethod
    def slots(self, period: int) -> Array:
        """Which predictions a period adds to."""

    @abstractmethod
    def additions(self, period: int, result: MonthResult) -> Array:
        """What it adds to each."""

    @abstractmethod
    def tangent(self, period: int, result: MonthResult, changes: MonthChanges, starts: Array) -> Array:
        """The changes (direction, slot) of the additions. `starts` has those of the density at the start."""

    @abstractmethod
    def adjoint(
        self, period: int, result: MonthResult, by_additions: Array, weights: MonthWeights, wanted: Collection[str]
    ) -> Any:
        """Add to a month's `weights`, and return any derivative by the density at its start."""

    def step(self, period: int, state: Array, parameters: ParameterValues, keep: bool) -> tuple[Array, Array, Any]:
        (result,) = self._simulator.march([self.months[period]], state, parameters, keep)
        return result.end, self.additions(period, result), result.without_operator()

    def tangent_step(
        self, period: int, kept: MonthResult, states: Array, values: Array, free: Packing
    ) -> tuple[Array, Array]:
        return self.changes(period, kept, states, values, free)[1:]

    def changes(
        self, period: int, kept: MonthResult, states: Array, values: Array, free: Packing
    ) -> tuple[MonthChanges, Array, Array]:
        """The month's own, and what `tangent_step` gives."""
        if period == 0:
            self._tangent = MonthTangent(self._simulator, free, free.directions(values))
        ends = np.zeros(states.shape)
        additions = np.zeros((len(states), len(self.slots(period))))
        changes = self._tangent(kept, states)
        for change in changes.each:
            ends[change.direction] = change.density
        if changes.each:
            additions[[change.direction for change in changes.each]] = self.tangent(period, kept, changes, states)
        return changes, ends, additions

    def adjoint_step(
        self, period: int, kept: MonthResult, parameters: ParameterValues, weights: Sequence[Array], wanted: Packing
    ) -> tuple[Array, Array]:
        by_end, by_additions = weights
        return self.back_through(period, kept, self.weights(period, kept, by_end, wanted)[0], by_additions, wanted)

    def weights(self, period: int, kept: MonthResult, by_end: Array, wanted: Packing) -> tuple[MonthWeights, list[str]]:
        """The first half of `adjoint_step`: the weights of the month's end, and the symbols that are differentiated."""
        if period == len(self.months) - 1:
            self._adjoint = MonthAdjoint(self._simulator, wanted, defers=True)
        return self._adjoint.weights(kept, by_end), self._adjoint.symbols

    def back_through(
        self, period: int, kept: MonthResult, by_month: MonthWeights, by_additions: Array, wanted: Packing
    ) -> tuple[Array, Array]:
        """Its second half."""
        by_start = self.adjoint(period, kept, by_additions, by_month, self._adjoint.symbols)
        by_state, found = self._adjoint(kept, by_month)
        if period == 0:
            found = added([found, self._adjoint.settle()])
        return by_state + by_start, self._simulator.layout.sum(wanted.pack(found))


class ObservedMonths(TapedMonths):
    """Some months of a spin-up and then the case's own, which predict its `observations`."""

    def __init__(self, simulator: Simulator, spin_up: Sequence[Month], observations: Collection[Observations]) -> None:
        super().__init__(simulator, [*spin_up, *simulator.months])
        self._observed: list[list[tuple[Observations, Array]]] = [[] for _ in spin_up]  # each with its slots
        for month in simulator.months:
            self._observed.append([(each, slots) for each in observations if len(slots := each.slots(month))])

    def slots(self, period: int) -> Array:
        return np.concatenate([np.empty(0, np.int32), *(slots for _, slots in self._observed[period])])

    def additions(self, period: int, result: MonthResult) -> Array:
        shares = [each.predict(result) for each, _ in self._observed[period]]
        return self._simulator.layout.sum(np.concatenate([np.empty(0), *shares]))

    def tangent(self, period: int, result: MonthResult, changes: MonthChanges, starts: Array) -> Array:
        shares = [each.tangent(result, changes) for each, _ in self._observed[period]]
        return self._simulator.layout.sum(np.hstack([np.empty((len(changes.each), 0)), *shares]))

    def adjoint(
        self, period: int, result: MonthResult, by_additions: Array, weights: MonthWeights, wanted: Collection[str]
    ) -> float:
        first = 0
        for each, slots in self._observed[period]:
            if by_values := each.adjoint(result, by_additions[first : first + len(slots)], weights, wanted):
                weights.values = added([weights.values, by_values])
            first += len(slots)
        return 0.0


class VirginMonths(TapedMonths):
    """The year of the unfished stock, which predicts the unfished spawners."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator, simulator.virgin_year)
        self._spawners = simulator.censuses.spawners

    def slots(self, period: int) -> Array:
        count = self._spawners.count
        return (self.months[period].number - 1) * count + np.arange(count)

    def additions(self, period: int, result: MonthResult) -> Array:
        return self._spawners.totals(result.values, result.start)

    def tangent(self, period: int, result: MonthResult, changes: MonthChanges, starts: Array) -> Array:
        linear = self._spawners.linearised(result.values, result.start)
        return np.array([linear(change.values, starts[change.direction]) for change in changes.each])

    def adjoint(
        self, period: int, result: MonthResult, by_additions: Array, weights: MonthWeights, wanted: Collection[str]
    ) -> Array:
        by_start, weights.values = self._spawners.pull_back(result.values, result.start, by_additions, wanted)
        return by_start
