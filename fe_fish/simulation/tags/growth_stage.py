"""The stage in which tagged fish grow in length."""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.simulation.driver.records import Changes, Record, State, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.tags.growth import MeanGrowth, grow
from fe_fish.simulation.tags.tagged_fish import TAGGED_LENGTHS, TaggedFish


class GrowingTags(Stage):
    """Advances the lengths of the tagged fish's `growers` at the mean rate of growth, while each is followed.

    The growers are single fish that stand for release groups, or for recaptures whose lengths are fitted.
    """

    def __init__(self, tagged: TaggedFish) -> None:
        self._tagged = tagged

    def initial_state(self) -> State:
        """Return TAGGED_LENGTHS, with each grower's length in metres at the time from which it is followed."""
        return {TAGGED_LENGTHS: self._tagged.growers.length}

    def state_bytes(self, period: Period) -> float:
        return self._tagged.growers.length.nbytes

    def _shares(self, period: Period) -> Array:
        """Return the fraction of a period in which each fish of `growers` is followed; zero or less if it is not."""
        growers = self._tagged.growers
        return (np.minimum(growers.end, period.end.index) - np.maximum(growers.start, period.index)) / period.months

    def acts_in(self, record: Record) -> bool:
        """Whether tagged fish grow and any is followed in the period. In a spin-up none is."""
        period = record.period
        return bool(self._tagged.growth) and not period.is_spin_up and bool((self._shares(period) > 0).any())

    @property
    def _growth(self) -> MeanGrowth:
        """The table of mean growth, which exists whenever this stage acts."""
        assert self._tagged.growth is not None
        return self._tagged.growth

    def forward(self, record: Record) -> None:
        """Replace the state's TAGGED_LENGTHS by those at the period's end, or when a fish ceases to be followed."""
        tagged, period = self._tagged, record.period
        shares = self._shares(period)
        growing = np.flatnonzero(shares > 0)
        lengths = record.state[TAGGED_LENGTHS] = record.state[TAGGED_LENGTHS].copy()
        seconds = shares[growing] * tagged.fishery.dynamics.seconds(period)
        table = self._growth.table(record.values)
        grown = grow(lengths[growing], tagged.ages_in(period, growing), seconds, table, tagged.levels)
        lengths[growing] = grown.lengths
        record.kept[self] = growing, grown, table.shape

    def linearised(self, record: Record, changes: Changes) -> None:
        """Advance the changes of TAGGED_LENGTHS, with the effect of any change in the rates of growth."""
        growing, grown, _ = record.kept[self]
        table_change = self._growth.linearised(record.values)
        lengths = changes.state[TAGGED_LENGTHS] = changes.state[TAGGED_LENGTHS].copy()
        for row, values in zip(lengths, changes.values, strict=True):
            row[growing] = grown.linearised(row[growing], table_change(values))

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Take the derivative by TAGGED_LENGTHS back to the period's start, and add those by the symbols of growth."""
        growing, grown, table_shape = record.kept[self]
        by_table = np.zeros(table_shape)
        by_lengths = weights.state[TAGGED_LENGTHS] = weights.state[TAGGED_LENGTHS].copy()
        by_lengths[growing] = grown.pull_back(by_lengths[growing], by_table)
        weights.add_values(self._growth.pull_back(record.values, by_table, weights.symbols))
