"""The stages that turn a period's values into rates: the operator of its time steps, and the fleets' gears.

Many periods share these. The derivatives by a shared output are therefore summed, and pulled back to the laws once.
"""

from collections.abc import Callable, Collection, Hashable
from functools import cache, partial
from typing import Any

import numpy as np

from fe_fish.fem.stepping.stabilisation import OperatorWeights, Scheme
from fe_fish.fishing.gears import GearLaws
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.systems import SystemCache
from fe_fish.simulation.dynamics.variations import Variations
from fe_fish.simulation.stages.outputs import GEARS, SYSTEM


class _SharedRates(Stage):
    """A stage whose output depends on some symbols, its `inputs`, and is the same in periods where those are."""

    def __init__(self, inputs: Collection[str], variations: Variations) -> None:
        self._inputs = set(inputs)
        self._variations = variations

    def _pull_back_or_defer[Weight](
        self,
        record: Record,
        weights: Weights,
        shared: Hashable | None,
        by_output: Weight,
        pull_back: Callable[[Weight], dict[str, Any]],
    ) -> None:
        """Add to `weights` the derivatives by symbols that `pull_back` gives from `by_output`, or defer that.

        `shared` is a key for an output that other periods have too, or None. Such a derivative waits in the weights'
        backlog, if they have one and the output does not depend on the fish.
        """
        if shared is None or not (weights.backlog and weights.backlog.accepts(self._inputs)):
            weights.add_values(pull_back(by_output))
            return
        to_parameters = partial(self._variations.pull_back, record.period, record.parameters)
        key = shared, self._variations.key(record.period, self._inputs)
        weights.backlog.add(key, by_output, lambda total: to_parameters(pull_back(total)))


class Assembly(_SharedRates):
    """Gives the SYSTEM: a function that returns the operator and factors of a period's time steps, made on demand."""

    def __init__(self, scheme: Scheme, systems: SystemCache, variations: Variations) -> None:
        super().__init__(systems.inputs, variations)
        self._scheme = scheme
        self._systems = systems

    def forward(self, record: Record) -> None:
        """Set the record's SYSTEM to a function that fetches or makes it. Nothing is assembled yet."""
        record[SYSTEM] = partial(self._systems.system, record.period, record.values)

    def linearised(self, record: Record, changes: Changes) -> None:
        """Set `changes[SYSTEM]` to the list of each direction's change of the operator.

        The change is None in a direction that changes none of the operator's inputs. Those of a recurring operator are
        kept in `changes.memory` while there is room.
        """
        operator = record[SYSTEM]().operator
        linear = cache(lambda: self._scheme.linearised(operator, changes.symbols))
        kept = changes.memory.setdefault(self, {})
        recurs = self._systems.keeps(record.period)
        changes[SYSTEM] = []
        for direction, values in zip(changes.directions, changes.values, strict=True):
            change = None
            if not self._systems.acting_inputs.isdisjoint(values):
                change = kept.get((operator, direction)) or linear()(values)
                if recurs and len(kept) < self._systems.room_for_changes:
                    kept[operator, direction] = change
            changes[SYSTEM].append(change)

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Add to `weights` the derivatives by symbols that follow from any derivative by the SYSTEM.

        Those of an operator that recurs may wait in the weights' backlog instead.
        """
        by_operator: OperatorWeights | None = weights.get(SYSTEM)
        if by_operator and (wanted := [name for name in weights.symbols if name in self._systems.acting_inputs]):
            operator = record[SYSTEM]().operator
            pull_back = partial(self._scheme.pull_back, operator, wanted=wanted)
            shared = operator if self._systems.keeps(record.period) else None
            self._pull_back_or_defer(record, weights, shared, by_operator, pull_back)


class GearRates(_SharedRates):
    """Gives the GEARS: the catchability of each fleet and index at each length, and the weight of one fish."""

    def __init__(self, laws: GearLaws, variations: Variations) -> None:
        super().__init__(laws.inputs, variations)
        self._laws = laws

    def forward(self, record: Record) -> None:
        """Set the record's GEARS from its `values`."""
        record[GEARS] = self._laws.at(record.values)

    def linearised(self, record: Record, changes: Changes) -> None:
        """Set `changes[GEARS]` to the list of each direction's change of the gears, or None for no change.

        A direction's latest change is kept in `changes.memory`, and serves while the gears and its inputs' changes
        last.
        """
        linear = self._laws.linearised(record.values)
        kept = changes.memory.setdefault(self, {})
        changes[GEARS] = []
        for direction, values in zip(changes.directions, changes.values, strict=True):
            of_inputs = {name: change for name, change in values.items() if name in self._inputs}
            if of_inputs:
                key = record[GEARS], {name: np.asarray(change).tobytes() for name, change in of_inputs.items()}
                if direction not in kept or kept[direction][0] != key:
                    kept[direction] = key, linear(of_inputs)
            changes[GEARS].append(kept[direction][1] if of_inputs else None)

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Add to `weights` the derivatives by symbols that follow from any by the GEARS, or defer them."""
        if by_gears := weights.get(GEARS):
            pull_back = partial(self._laws.pull_back, record.values, wanted=weights.symbols)
            self._pull_back_or_defer(record, weights, record[GEARS], by_gears, pull_back)
