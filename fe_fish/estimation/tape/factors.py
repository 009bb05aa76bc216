"""Parameters that act only after the model's run: the factors on predictions, and those of the likelihoods."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.estimation.tape.blocks import Linearised, Taped, apply
from fe_fish.estimation.tape.packing import Packing


class PredictionFactor(NamedTuple):
    """A parameter to which some predictions are in proportion, and on which nothing else depends."""

    slots: Array  # the indices of those predictions
    value: float  # with which the model is run


def without(free: Packing, values: Taped, names: Collection[str]) -> tuple[Packing, Taped]:
    """Record the removal of the named parameters from a taped vector, and return the rest's packing and the rest.

    `values` is packed by `free`. Any `names` that it does not have are ignored.
    """
    kept = np.ones(free.size, bool)
    for name in free.places.keys() & names:
        kept[free.places[name]] = False

    def pull_back(by_kept: Array) -> list[Array]:
        """Return the derivatives by the whole vector, given those by the entries that are kept."""
        by_all = np.zeros(free.size)
        by_all[kept] = by_kept
        return [by_all]

    rest = apply(lambda vector: Linearised(vector[kept], lambda changes: changes[:, kept], pull_back), values)
    return free.without(names), rest


def with_factors(predictions: Taped, factors: Mapping[str, PredictionFactor], free: Packing, values: Taped) -> Taped:
    """Record the scaling of predictions by those of the `factors` that are `free`, and return the taped result.

    The `predictions` are from a run with each factor's own value, and `values`, packed by `free`, has the values to
    scale them to. If no factor is free, the `predictions` themselves are returned.
    """
    by_index = {free.places[name]: factor for name, factor in factors.items() if name in free}

    def scaled(unscaled: Array, vector: Array) -> Linearised:
        """Return the scaled predictions, with their derivatives by the unscaled ones and by the packed `vector`."""
        multiples = np.ones(len(unscaled))
        for index, factor in by_index.items():
            multiples[factor.slots] = vector[index] / factor.value

        def push_forward(changes: Array, vector_changes: Array) -> Array:
            """Return the changes (direction, slot) of the scaled predictions."""
            total = multiples * changes
            for index, factor in by_index.items():
                total[:, factor.slots] += np.outer(vector_changes[:, index], unscaled[factor.slots] / factor.value)
            return total

        def pull_back(by_scaled: Array) -> tuple[Array, Array]:
            """Return the derivatives by the unscaled predictions and by the vector."""
            by_vector = np.zeros(len(vector))
            for index, factor in by_index.items():
                by_vector[index] = by_scaled[factor.slots] @ unscaled[factor.slots] / factor.value
            return multiples * by_scaled, by_vector

        return Linearised(multiples * unscaled, push_forward, pull_back)

    return apply(scaled, predictions, values) if by_index else predictions
