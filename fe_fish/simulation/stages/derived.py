"""Fields that are worked out at the nodes at each month's start, one stage after another, with their derivatives."""

from collections.abc import Collection, Mapping
from typing import Any, Protocol

import numpy as np

from fe_fish.fem.backend import check_laws
from fe_fish.fem.forms.pointwise import Linear, Program, Values
from fe_fish.fem.forms.symbols import Expr, Line
from fe_fish.fem.layout import Layout


class Stage(Protocol):
    """Gives the fields of some `names` from the values so far, as a Program does."""

    names: Collection[str]

    def __call__(self, values: Values) -> dict[str, Any]: ...

    def linearised(self, values: Values) -> Linear[dict[str, Any]]: ...

    def pull_back(self, values: Values, weights: Mapping[str, Any], wanted: Collection[str]) -> dict[str, Any]: ...


class NodalLaws:
    """Some laws' values (level, node). One named "index" is a habitat."""

    def __init__(self, layout: Layout, space: Line, laws: Mapping[str, Expr]) -> None:
        self._layout = layout
        self._laws = Program(space, laws)
        self.names: Collection[str] = list(laws)

    def __call__(self, values: Values) -> dict[str, Any]:
        found = self._laws(values)
        check_laws(self._layout, found, ["index"], "habitat index")
        return self._whole(found)

    def _whole(self, found: dict[str, Any]) -> dict[str, Any]:
        shape = self._layout.shape
        return {name: each if np.shape(each) == shape else each + np.zeros(shape) for name, each in found.items()}

    def linearised(self, values: Values) -> Linear[dict[str, Any]]:
        laws = self._laws.linearised(values)
        return lambda changes: self._whole(laws(changes))

    def pull_back(self, values: Values, weights: Mapping[str, Any], wanted: Collection[str]) -> dict[str, Any]:
        return self._laws.pull_back(values, weights, wanted)


class ClassSums(NodalLaws):
    """Some laws' sums over all levels, at each node."""

    def _whole(self, found: dict[str, Any]) -> dict[str, Any]:
        return {name: self._layout.sum_slabs(each.sum(axis=0)) for name, each in super()._whole(found).items()}

    def pull_back(self, values: Values, weights: Mapping[str, Any], wanted: Collection[str]) -> dict[str, Any]:
        layout = self._layout
        totals = {name: layout.sum_slabs(weights.get(name, 0.0) * np.ones(layout.shape[1])) for name in self.names}
        return super().pull_back(values, super()._whole(totals), wanted)
