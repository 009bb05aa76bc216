"""The stage that works out fields at the nodes from the forcing and from the fish at a period's start."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from fe_fish.case.months import Period
from fe_fish.fem.backend import check_laws
from fe_fish.fem.forms.pointwise import Linear, Program, Values
from fe_fish.fem.forms.symbols import Expr, Line
from fe_fish.fem.layout import Layout
from fe_fish.simulation.driver.memory import density_bytes
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage


class FieldGroup(Protocol):
    """Some fields, by their `names`, that are worked out together from the values so far, as by a Program.

    Calling it with the symbols' values returns the fields by name. `linearised` returns the function from changes of
    symbols to changes of the fields. `pull_back` returns the derivatives by the `wanted` symbols, given the `weights`,
    which are those by the fields.
    """

    names: Collection[str]

    def __call__(self, values: Values) -> dict[str, Any]: ...

    def linearised(self, values: Values) -> Linear[dict[str, Any]]: ...

    def pull_back(self, values: Values, weights: Mapping[str, Any], wanted: Collection[str]) -> dict[str, Any]: ...


class NodalLaws:
    """A FieldGroup that is called for the values (level, node) of some `laws`, by name.

    The law named "index" is a habitat index.
    """

    def __init__(self, layout: Layout, space: Line, laws: Mapping[str, Expr]) -> None:
        self._layout = layout
        self._laws = Program(space, laws)
        self.names: Collection[str] = list(laws)

    def __call__(self, values: Values) -> dict[str, Any]:
        """Return each law's field by name, given the symbols' values. All ranks must call this.

        A SolverError is raised if any is not finite, or if "index" is negative.
        """
        found = self._laws(values)
        check_laws(self._layout, found, ["index"], "habitat index")
        return self._whole(found)

    def _whole(self, found: dict[str, Any]) -> dict[str, Any]:
        """Return the laws' values or changes by name, each broadcast to the full shape (level, node)."""
        shape = self._layout.shape
        return {name: each if np.shape(each) == shape else each + np.zeros(shape) for name, each in found.items()}

    def linearised(self, values: Values) -> Linear[dict[str, Any]]:
        """Return the function from changes of symbols to the changes of the fields, by name."""
        laws = self._laws.linearised(values)
        return lambda changes: self._whole(laws(changes))

    def pull_back(self, values: Values, weights: Mapping[str, Any], wanted: Collection[str]) -> dict[str, Any]:
        """Return this rank's share of the derivatives by the `wanted` symbols, given `weights`, those by the fields."""
        return self._laws.pull_back(values, weights, wanted)


class ClassSums(NodalLaws):
    """A FieldGroup of some laws' sums over all levels, each an array by node. All ranks must call its methods."""

    def _whole(self, found: dict[str, Any]) -> dict[str, Any]:
        """Return the laws' values or changes by name, each summed over the levels of all ranks to an array by node."""
        return {name: self._layout.sum_slabs(each.sum(axis=0)) for name, each in super()._whole(found).items()}

    def pull_back(self, values: Values, weights: Mapping[str, Any], wanted: Collection[str]) -> dict[str, Any]:
        """Return this rank's share of the derivatives by the `wanted` symbols, given `weights` (node) for the sums."""
        layout = self._layout
        totals = {name: layout.sum_slabs(weights.get(name, 0.0) * np.ones(layout.shape[1])) for name in self.names}
        return super().pull_back(values, super()._whole(totals), wanted)


class DerivedFields(Stage):
    """Gives the field "density", and then the fields of some groups, each of which may depend on those before it.

    "density" is the stock's (level, node). All are added to the record's `values`.
    """

    def __init__(self, groups: Sequence[FieldGroup], layout: Layout) -> None:
        self._groups = groups
        self.state_symbols = ["density", *(name for group in groups for name in group.names)]
        self._bytes = len(self.state_symbols) * density_bytes(layout)

    def forward(self, record: Record) -> None:
        """Add the stock's "density", and then each group's fields, to the record's `values`."""
        values = {**record.values, "density": record.state[STOCK]}
        for group in self._groups:
            values |= group(values)
        record.values = values

    def linearised(self, record: Record, changes: Changes) -> None:
        """Add the changes of "density" and of each group's fields to each direction's `values`."""
        linear_maps = [group.linearised(record.values) for group in self._groups]
        changes.values = [
            each | {"density": row} for each, row in zip(changes.values, changes.state[STOCK], strict=True)
        ]
        for values in changes.values:
            for linear in linear_maps:
                values |= linear(values)

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Replace the derivatives by the fields in `weights.values` with those by other symbols and by the stock."""
        for group in reversed(self._groups):
            by_fields = {name: weights.values.pop(name) for name in group.names if name in weights.values}
            weights.add_values(group.pull_back(record.values, by_fields, weights.symbols))
        weights.add_state(STOCK, weights.values.pop("density", 0.0))

    def bytes_kept(self, period: Period) -> float:
        return self._bytes
