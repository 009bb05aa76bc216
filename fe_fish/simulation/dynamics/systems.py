"""A cache of the operators and their factors for periods that recur, kept within a budget of memory."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.case.months import Period
from fe_fish.fem.backend import Operator
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.stepping.time_stepping import System
from fe_fish.fishing.fleets import Fleets
from fe_fish.simulation.driver.memory import density_bytes
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.dynamics.variations import Variations

# Memory, counted in arrays of the size of a density.
_ARRAYS_IN_AN_OPERATOR = 24
_ARRAYS_IN_ITS_WEIGHTS = 13  # the derivatives by an operator, which an adjoint keeps beside it
_ARRAYS_IN_A_CHANGE = 10  # the tangent of an operator in one direction


def _is_equal(one: Any, other: Any) -> bool:
    """Return whether two numbers, or two fields, are equal."""
    return one == other if isinstance(one, float) and isinstance(other, float) else np.array_equal(one, other)


class SystemCache:
    """Makes the System of each period, which is its operator and factors, and keeps those that will recur.

    A kept System is used again for as long as the time step and all inputs of the operator are the same.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        fleets: Fleets,
        variations: Variations,
        state_symbols: Collection[str],
    ) -> None:
        """Make an empty cache.

        `state_symbols` are the symbols that are computed from the fish. An operator that depends on one never recurs.
        """
        self._dynamics = dynamics
        self._fleets = fleets
        self._variations = variations
        self.inputs = dynamics.formulation.equation.operator_inputs
        self._depends_on_state = not self.inputs.isdisjoint(state_symbols)
        room = 1e6 * dynamics.settings.solver.cache // (_ARRAYS_IN_A_CHANGE * density_bytes(dynamics.layout))
        self.room_for_changes = int(room)  # how many changes of operators a tangent-linear sweep may keep
        self._worth_keeping: set[Hashable] = set()
        self._kept: dict[Hashable, System] = {}
        self._latest: dict[Period, tuple[Values, System]] = {}  # from the oldest to the newest
        self._most_latest = 1
        self._reused: System | None = None  # the kept one that was returned last

    @cached_property
    def _inputs_as_recorded(self) -> set[str]:
        """The symbols that act on the operator while the fleets that their catches drive have no continuous effort."""
        equation = self._dynamics.formulation.equation
        return equation.operator_inputs_without(f"fleets.{name}.effort" for name in self._fleets.landings)

    @property
    def acting_inputs(self) -> set[str]:
        """The symbols whose changes can change the operator under the fleets' present regime."""
        return self._inputs_as_recorded if self._fleets.regime is self._fleets.recorded else self.inputs

    def plan(self, periods: Sequence[Period], revisits: bool) -> None:
        """Choose the most frequent Systems of the coming `periods` to keep, as memory allows, and drop all others.

        Those that are chosen and cached already stay. With `revisits`, every period will be needed again, as by an
        adjoint. If the operator depends on the fish, none recurs, and only the latest are kept. All ranks must call
        this.
        """
        dynamics = self._dynamics
        self._latest.clear()
        self._reused = None
        factors = dynamics.layout.comm.allreduce(dynamics.stepper.solver.bytes(), MPI.MAX)
        size = factors + (_ARRAYS_IN_AN_OPERATOR + revisits * _ARRAYS_IN_ITS_WEIGHTS) * density_bytes(dynamics.layout)
        room = int(dynamics.settings.solver.cache * 1e6 // size)
        if self._depends_on_state:
            self._most_latest = max(1, room * revisits)  # no operator recurs, but an adjoint needs each again
            return
        recurring = [key for key, count in Counter(map(self._key, periods)).most_common() if count > 1 or revisits]
        self._worth_keeping = set(recurring[:room])
        self._kept = {key: system for key, system in self._kept.items() if key in self._worth_keeping}

    def _key(self, period: Period) -> Hashable:
        """Return a key that is equal for periods that have the same operator, given the same parameters."""
        dynamics = self._dynamics
        inputs = self.inputs
        date = period if "year" in inputs else period.number if "season" in inputs else None
        fishing = period.is_fished, self._fleets.regime.key(period)
        return dynamics.key(period), date, fishing, dynamics.seconds(period), self._variations.key(period, inputs)

    def keeps(self, period: Period) -> bool:
        """Whether a period's System is one of those that the plan keeps."""
        return self._key(period) in self._worth_keeping

    def _still_holds(self, operator: Operator, step: float, values: Values) -> bool:
        """Return whether an operator was made for this `step` in seconds and for equal `values` of all its inputs.

        That must hold on every rank, and all ranks must call this.
        """
        made_for = operator.values
        others = [name for name in self.inputs & values.keys() if made_for[name] is not values[name]]
        is_same = operator.step == step and all(_is_equal(made_for[name], values[name]) for name in others)
        return self._dynamics.layout.everywhere(is_same)

    def system(self, period: Period, values: Values) -> System:
        """Return a period's operator and factors for these `values` of the symbols, from the cache or newly made.

        Making one may drop an older one, and raises a SolverError if the laws' values are invalid. All ranks must call
        this.
        """
        if period in self._latest and self._latest[period][0] is values:
            return self._latest[period][1]
        if self._reused and self._reused.values is values:  # a period's stages each ask for it
            return self._reused
        key = self._key(period)
        step = self._dynamics.time_steps(period)[1]
        if key in self._kept and self._still_holds(self._kept[key].operator, step, values):
            self._reused = dataclasses.replace(self._kept[key], values=values)
            return self._reused
        self._reused = None
        self._kept.pop(key, None)
        self._latest.pop(period, None)  # old systems are freed before the new one takes its memory
        if len(self._latest) == self._most_latest:
            del self._latest[next(iter(self._latest))]
        system = self._dynamics.stepper.prepare(values, step)
        if key in self._worth_keeping:
            self._kept[key] = system
        self._latest[period] = values, system
        return system
