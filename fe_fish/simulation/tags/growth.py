"""The growth of single fish at a model's mean rate, with its tangent and its adjoint."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.fem.forms.pointwise import Linear, Program, Values, remembering
from fe_fish.fem.stepping.slices import LevelInterpolation, MeshSlices
from fe_fish.simulation.dynamics.base import Dynamics

_MIDPOINT_STEPS = 2  # steps of the midpoint rule in each call of `grow`


class MeanGrowth:
    """A model's rate of growth as a table (level, age) in m/s, averaged over the sea where it differs by place.

    `table(values)` returns it for the symbols' values. All ranks must call that, and each gets the full table. `inputs`
    are the symbols that it depends on.
    """

    def __init__(self, dynamics: Dynamics, slices: MeshSlices) -> None:
        """Prepare the table for the ages of the mesh's `slices`. Raise an InputError if the model has no growth law."""
        formulation = dynamics.formulation
        if formulation.growth is None and "growth" not in formulation.law:
            raise InputError("tags: the model has no law 'growth' for tagged fish to follow; set grows = false")
        growth = formulation.law["growth"] if formulation.growth is None else formulation.growth
        self._law = Program(formulation.equation.space, {0: growth})
        self.inputs = self._law.inputs
        self._layout = layout = dynamics.layout
        self._of_age = 1.0 * (slices.ages[:, None] == np.arange(len(slices.nodes)))  # (node, age)
        self._weights = dynamics.stepper.owned * dynamics.stepper.scheme.mass
        self._weights = self._weights / (self._weighted_sums(1.0)[layout.slab] @ self._of_age.T)
        self.table = remembering(self._law, lambda law_values: self._weighted_sums(law_values[0]))

    def _weighted_sums(self, field: Any) -> Array:
        """Return the weighted sums (level, age) of a field (level, node) over all places and all ranks.

        Once the constructor has normalised the weights, these are the field's means.
        """
        sums = np.zeros((len(self._layout.all_levels), self._of_age.shape[1]))
        sums[self._layout.slab] = (self._weights * field) @ self._of_age
        return self._layout.sum(sums)

    def linearised(self, values: Values) -> Linear[Array | None]:
        """Return the function from changes of symbols to the change of the table, or to None if it does not change."""
        law = self._law.linearised(values)
        return lambda changes: self._weighted_sums(law_change[0]) if (law_change := law(changes)) else None

    def pull_back(self, values: Values, by_table: Array, wanted: Collection[str]) -> dict[str, Any]:
        """Return this rank's share of the derivatives by the `wanted` symbols, given the derivative by the table.

        `by_table` (level, age) must be the full derivative, the same on every rank.
        """
        return self._law.pull_back(values, {0: self._weights * (by_table[self._layout.slab] @ self._of_age.T)}, wanted)


class Grown(NamedTuple):
    """The lengths of some fish after a time of growth, with the derivatives of those lengths."""

    lengths: Array  # m
    by_start: Array  # the derivative of each final length by the initial one
    by_table: Array  # (fish, level): the derivative of each final length by the rates of growth at that fish's age
    ages: Array  # the index of each fish's age in the table of growth

    def linearised(self, start: Array, table: Array | None) -> Array:
        """Return the changes of the final lengths, given those of the initial lengths and of the table of growth.

        `table` is (level, age), or None if the rates of growth do not change.
        """
        through_start = self.by_start * start
        return through_start if table is None else through_start + (self.by_table * table[:, self.ages].T).sum(axis=1)

    def pull_back(self, weights: Array, by_table: Array) -> Array:
        """Return the derivatives by the initial lengths, given `weights`, the derivatives by the final lengths.

        The derivatives by the table of growth are added to `by_table` (level, age). This is the transpose of
        `linearised`.
        """
        np.add.at(by_table.T, self.ages, weights[:, None] * self.by_table)
        return self.by_start * weights


def grow(lengths: Array, ages: Array, seconds: Array, table: Array, levels: Array) -> Grown:
    """Let fish of these `lengths` grow, each for its own number of `seconds`, and return them as Grown.

    `table` (level, age) has the rates of growth in m/s at the lengths `levels`, and `ages` has each fish's index in it.
    The rate is interpolated linearly between the levels, and is constant beyond them.
    """
    rows = np.arange(len(lengths))
    rates = table[:, ages].T

    def moved(start: Grown, at: Grown, time: Array) -> Grown:
        """Return the fish `start` after growing for `time` seconds at the rates for the lengths of the fish `at`."""
        below, share, slope = LevelInterpolation.of(at.lengths, levels)
        lower, upper = rates[rows, below], rates[rows, below + 1]
        steepness = time * slope * (upper - lower)
        by_table = start.by_table + steepness[:, None] * at.by_table
        by_table[rows, below] += time * (1 - share)
        by_table[rows, below + 1] += time * share
        end = start.lengths + time * (lower + share * (upper - lower))
        return Grown(end, start.by_start + steepness * at.by_start, by_table, ages)

    fish = Grown(lengths, np.ones(len(lengths)), np.zeros(rates.shape), ages)
    for _ in range(_MIDPOINT_STEPS):
        fish = moved(fish, moved(fish, fish, seconds / (2 * _MIDPOINT_STEPS)), seconds / _MIDPOINT_STEPS)
    return fish
