"""The last stage of a fit's period, which adds to the predictions of its observations."""

from collections.abc import Collection, Sequence
from typing import Protocol

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fem.layout import Layout
from fe_fish.simulation.driver.records import ArrayOutput, Changes, Output, Record, Weights
from fe_fish.simulation.driver.stage import Stage

PREDICTIONS: ArrayOutput = Output("predictions")  # what a period adds to each of its slots, whole on every rank


class Predictable(Protocol):
    """What a run predicts, such as a set of Observations, whose methods of these names say what each must do."""

    def slots(self, period: Period) -> Array: ...

    def predict(self, record: Record) -> Array: ...

    def linearised(self, record: Record, changes: Changes) -> Array: ...

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None: ...


class Predicting(Stage):
    """Gives the PREDICTIONS of some observations, in each of the case's periods that adds to any.

    A *slot* is the index of one prediction, which is the sum of what all periods add to it.
    """

    def __init__(self, observations: Collection[Predictable], periods: Sequence[Period], layout: Layout) -> None:
        self._layout = layout
        self._observed = {
            period: [(each, slots) for each in observations if len(slots := each.slots(period))] for period in periods
        }

    def _observed_in(self, period: Period) -> list[tuple[Predictable, Array]]:
        """Return the observations to which a period adds, each with the slots of those predictions."""
        return [] if period.is_spin_up else self._observed[period]

    def slots(self, period: Period) -> Array:
        """Return the numbers of the predictions to which a period adds.

        They are in the order of PREDICTIONS. A period of a spin-up has none.
        """
        return np.concatenate([np.empty(0, np.int32), *(slots for _, slots in self._observed_in(period))])

    def acts_in(self, record: Record) -> bool:
        """Whether the record's period adds to any prediction. One of a spin-up does not."""
        return bool(self._observed_in(record.period))

    def forward(self, record: Record) -> None:
        """Set the record's PREDICTIONS to what the period adds to each of its `slots`, summed over the ranks."""
        shares = [each.predict(record) for each, _ in self._observed_in(record.period)]
        record[PREDICTIONS] = self._layout.sum(np.concatenate(shares))

    def linearised(self, record: Record, changes: Changes) -> None:
        """Set the changes (direction, slot) of the PREDICTIONS, summed over the ranks."""
        shares = [each.linearised(record, changes) for each, _ in self._observed_in(record.period)]
        changes[PREDICTIONS] = self._layout.sum(np.hstack(shares))

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Let each set of observations add to `weights`, from its part of any derivative by the PREDICTIONS."""
        if (by_predictions := weights.get(PREDICTIONS)) is None:
            return
        first = 0
        for each, slots in self._observed_in(record.period):
            each.pull_back(record, by_predictions[first : first + len(slots)], weights)
            first += len(slots)
