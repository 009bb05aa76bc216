"""Fish that follow the mean growth from their own lengths, with the tangent and the adjoint of that."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.fem.forms.pointwise import Linear, Program, Values, remembering
from fe_fish.fem.stepping.slices import LevelInterpolation, MeshSlices
from fe_fish.simulation.dynamics.base import Dynamics

_PARTS = 2  # steps of the midpoint rule in a month


class MeanGrowth:
    """A model's growth as a table (level, age), in m/s. Where it differs by place, it is the mean over the sea."""

    def __init__(self, dynamics: Dynamics, slices: MeshSlices) -> None:
        formulation = dynamics.formulation
        if formulation.growth is None and "growth" not in formulation.law:
            raise InputError("tags: the model has no law 'growth' for tagged fish to follow; set grows = false")
        growth = formulation.law["growth"] if formulation.growth is None else formulation.growth
        self._law = Program(formulation.equation.space, {0: growth})
        self.inputs = self._law.inputs
        self._layout = layout = dynamics.layout
        self._of_age = 1.0 * (slices.ages[:, None] == np.arange(len(slices.nodes)))  # (node, age)
        self._weights = dynamics.stepper.owned * dynamics.stepper.scheme.mass
        self._weights = self._weights / (self._totals(1.0)[layout.slab] @ self._of_age.T)
        self.table = remembering(self._law, lambda found: self._totals(found[0]))

    def _totals(self, field: Any) -> Array:
        found = np.zeros((len(self._layout.all_levels), self._of_age.shape[1]))
        found[self._layout.slab] = (self._weights * field) @ self._of_age
        return self._layout.sum(found)

    def linearised(self, values: Values) -> Linear[Array | None]:
        """The map from changes of symbols to that of the table, which is None if it does not change."""
        law = self._law.linearised(values)
        return lambda changes: self._totals(found[0]) if (found := law(changes)) else None

    def pull_back(self, values: Values, by_table: Array, wanted: Collection[str]) -> dict[str, Any]:
        """This rank's share of the derivatives by symbols."""
        return self._law.pull_back(values, {0: self._weights * (by_table[self._layout.slab] @ self._of_age.T)}, wanted)


class Grown(NamedTuple):
    """Some fish after they have grown for a while."""

    lengths: Array
    by_start: Array  # the derivative of each by its length before
    by_table: Array  # (fish, level): and by the table of growth, at its own age
    ages: Array

    def change(self, start: Array, table: Array | None) -> Array:
        """That of the lengths, for those of the lengths before and of the table."""
        found = self.by_start * start
        return found if table is None else found + (self.by_table * table[:, self.ages].T).sum(axis=1)

    def pull_back(self, weights: Array, by_table: Array) -> Array:
        """The transpose of `change`. It adds to `by_table`, and returns the derivatives by the lengths before."""
        np.add.at(by_table.T, self.ages, weights[:, None] * self.by_table)
        return self.by_start * weights


def grow(lengths: Array, ages: Array, seconds: Array, table: Array, levels: Array) -> Grown:
    """Let each fish grow for its own time. Growth is linear between the levels, and constant beyond them."""
    rows = np.arange(len(lengths))
    rates = table[:, ages].T

    def moved(start: Grown, at: Grown, time: Array) -> Grown:
        """From `start`, at the rate of growth that holds `at` other lengths."""
        below, share, slope = LevelInterpolation.of(at.lengths, levels)
        lower, upper = rates[rows, below], rates[rows, below + 1]
        steepness = time * slope * (upper - lower)
        by_table = start.by_table + steepness[:, None] * at.by_table
        by_table[rows, below] += time * (1 - share)
        by_table[rows, below + 1] += time * share
        end = start.lengths + time * (lower + share * (upper - lower))
        return Grown(end, start.by_start + steepness * at.by_start, by_table, ages)

    fish = Grown(lengths, np.ones(len(lengths)), np.zeros(rates.shape), ages)
    for _ in range(_PARTS):
        fish = moved(fish, moved(fish, fish, seconds / (2 * _PARTS)), seconds / _PARTS)
    return fish
