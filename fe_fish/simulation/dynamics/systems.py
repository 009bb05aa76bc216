"""The operators and factors of months that come round again, kept within a budget of memory."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import Any

from mpi4py import MPI

from fe_fish.case.months import Period
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.stepping.time_stepping import System
from fe_fish.fishing.fleets import Fleets
from fe_fish.simulation.driver.memory import density_bytes
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.dynamics.variations import Variations

_ARRAYS_IN_AN_OPERATOR = 24  # each of a density's size
_ARRAYS_IN_ITS_WEIGHTS = 13  # which an adjoint keeps beside it
_ARRAYS_IN_A_CHANGE = 10  # of an operator, in one direction


def _is_same(one: Any, other: Any) -> bool:
    """For numbers, and for fields, which are never changed in place."""
    return one is other or (isinstance(one, float) and one == other)


class SystemCache:
    """Makes each month's System. One that was kept is used again while the step and the `parameters` are the same."""

    def __init__(
        self,
        dynamics: Dynamics,
        fleets: Fleets,
        variations: Variations,
        parameters: Sequence[str],
        state_symbols: Collection[str],
    ) -> None:
        """An operator that depends on any of the `state_symbols` never recurs."""
        self._dynamics = dynamics
        self._fleets = fleets
        self._variations = variations
        self.inputs = dynamics.formulation.equation.operator_inputs
        self._parameters = [name for name in parameters if name in self.inputs]
        self._follows_the_fish = not self.inputs.isdisjoint(state_symbols)
        room = 1e6 * dynamics.settings.solver.cache // (_ARRAYS_IN_A_CHANGE * density_bytes(dynamics.layout))
        self.room_for_changes = int(room)  # how many changes of operators a tangent-linear sweep may keep
        self._worth_keeping: set[Hashable] = set()
        self._kept: dict[Hashable, tuple[list[Any], System]] = {}
        self._latest: dict[Period, tuple[Values, System]] = {}  # from the oldest to the newest
        self._most_latest = 1

    def plan(self, months: Sequence[Period], revisits: bool) -> None:
        """Forget all, and choose which of these months to keep. With `revisits` an adjoint will need each again."""
        dynamics = self._dynamics
        self._kept.clear()
        self._latest.clear()
        factors = dynamics.layout.comm.allreduce(dynamics.stepper.solver.bytes(), MPI.MAX)
        size = factors + (_ARRAYS_IN_AN_OPERATOR + revisits * _ARRAYS_IN_ITS_WEIGHTS) * density_bytes(dynamics.layout)
        room = int(dynamics.settings.solver.cache * 1e6 // size)
        if self._follows_the_fish:
            self._most_latest = max(1, room * revisits)  # no operator comes round again, but for the adjoint
            return
        recurring = [key for key, count in Counter(map(self._key, months)).most_common() if count > 1 or revisits]
        self._worth_keeping = set(recurring[:room])

    def _key(self, month: Period) -> Hashable:
        dynamics = self._dynamics
        inputs = self.inputs
        date = month if "year" in inputs else month.number if "season" in inputs else None
        fishing = month.is_fished, self._fleets.regime.key(month)
        return dynamics.key(month), date, fishing, dynamics.seconds(month), self._variations.key(month, inputs)

    def keeps(self, month: Period) -> bool:
        """Whether the month's System is one that is kept."""
        return self._key(month) in self._worth_keeping

    def system(self, month: Period, values: Values) -> System:
        """The month's operator and factors: those just made, those of an earlier month like it, or else new ones."""
        if month in self._latest and self._latest[month][0] is values:
            return self._latest[month][1]
        key = self._key(month)
        step = self._dynamics.time_steps(month)[1]
        parameters = [step, *(values[name] for name in self._parameters)]
        if key in self._kept and all(map(_is_same, self._kept[key][0], parameters)):
            return dataclasses.replace(self._kept[key][1], values=values)
        self._kept.pop(key, None)
        self._latest.pop(month, None)  # this and the oldest go before the next takes its memory
        if len(self._latest) == self._most_latest:
            del self._latest[next(iter(self._latest))]
        system = self._dynamics.stepper.prepare(values, step)
        if key in self._worth_keeping:
            self._kept[key] = parameters, system
        self._latest[month] = values, system
        return system
