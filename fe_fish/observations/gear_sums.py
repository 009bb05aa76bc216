"""Sums of what one gear catches over zones, periods and bins, with their tangent and their adjoint."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fishing.gears import BinnedYields
from fe_fish.fishing.zone_sums import ZoneSums
from fe_fish.memo import Memo
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import CATCHES, EXPOSURE, GEARS, PULSES, FleetCatch, add_to_effort, gear_weights


class Bins(NamedTuple):
    """Which fish each row of a table counts."""

    by_level: Array  # (bin, this rank's level): integrates over each bin's lengths
    of_rows: Array  # (row): each row's bin
    by_node: Array | None = None  # (own node, bin): a further factor, in a model whose ages lie along its nodes


class _MonthRows(NamedTuple):
    """The rows of a table whose periods hold one month."""

    slots: Array
    zones: Array  # the distinct ones
    where: Array  # each row's place in a flattened array (zone among those, bin)


class GearSums:
    """Predicts some rows, each of which sums what one gear catches in a zone, a period and a bin.

    A *zone* is a set of cells. A *slot* is the index of a row's prediction among all those of a fit.
    """

    def __init__(
        self, fishery: Fishery, gear: str, rows: pd.DataFrame, zones: sparse.csr_array, bins: Bins, in_kg: bool
    ) -> None:
        """`rows` have their `slot`, `first` month and `months`, and their `zone` among the `zones` (zone, cell).

        `gear` is a name among the case's gears, such as "fleets.net". Fish count with their weight if `in_kg`.
        """
        self._table, self._name = gear.split(".")[:2]
        self._bins, self._by_node, self._own = bins.by_level, bins.by_node, fishery.layout.own
        self._everywhere = np.ones(len(fishery.grounds.areas))
        self._sums = ZoneSums(zones, fishery.grounds.integrals)
        self._gears = fishery.fleets.gears
        self._number = self._gears.numbers[gear]
        self._in_kg = in_kg
        self._yields = Memo(lambda gears: self._binned(gears.yields(self._number, self._in_kg)))
        slots, zone = (rows[column].to_numpy(np.int32) for column in ("slot", "zone"))
        self._by_month = {}
        for month, active in by_month(rows, fishery.periods):
            chosen, position = np.unique(zone[active], return_inverse=True)
            where = (position * len(self._bins) + bins.of_rows[active]).astype(np.int32)
            self._by_month[month.index] = _MonthRows(slots[active], chosen.astype(np.int64), where)

    def catches(self, record: Record) -> Sequence[FleetCatch]:
        """Return the parts of what the gear takes in a period, each of which is an effort and an exposure.

        A fleet has one for continuous fishing, or one for each of a quota's two pulses. An index has an effort of 1 in
        every cell, and removes no fish.
        """
        return record[CATCHES][self._name] if self._table == "fleets" else [FleetCatch(self._everywhere, EXPOSURE)]

    def slots(self, period: Period) -> Array:
        """Return the indices of the predictions of the rows that cover a period's month. There may be none."""
        return self._by_month[period.index].slots if period.index in self._by_month else np.empty(0, np.int32)

    def _binned(self, yields: Array) -> BinnedYields:
        """Return the object that sums a gear's `yields` (level, node or 1) into the bins of these rows."""
        return BinnedYields(yields, self._bins, self._own, self._by_node)

    def predict(self, record: Record) -> Array:
        """Return this rank's share of the period's catch in the zone and the lengths of each row among its `slots`.

        It is in kg if the observations are by weight, and otherwise in fish. The period must have slots.
        """
        rows = self._by_month[record.period.index]
        yields = self._yields(record[GEARS])
        sums = [
            self._sums.of(rows.zones, part.effort, yields.of(record[part.exposure])) for part in self.catches(record)
        ]
        return sum(sums[1:], sums[0]).take(rows.where)

    def _summing(self, zones: Array, effort: Array) -> Callable[[BinnedYields, Array], Array]:
        """Return the function that gives this rank's share (direction, zone, bin) of an effort's catch in some zones.

        `zones` has their numbers, and `effort` is by cell. The function takes the gear's yields, and exposures
        (direction, level, node), which are integrals of the density over time. For speed, it sums into zones first
        unless they outnumber the bins.
        """
        if len(zones) <= len(self._bins) and self._by_node is None:
            return partial(BinnedYields.summed, weights=self._sums.weights(zones, effort))

        def by_bins_first(yields: BinnedYields, exposures: Array) -> Array:
            """Return the catches (direction, zone, bin), with the directions side by side as if they were bins."""
            amounts = np.ascontiguousarray(yields.of(exposures).swapaxes(0, 1))
            sums = self._sums.of(zones, effort, amounts.reshape(len(amounts), -1))
            return sums.reshape(len(zones), len(exposures), -1).swapaxes(0, 1)

        return by_bins_first

    def linearised(self, record: Record, changes: Changes) -> Array:
        """Return this rank's share of the changes (direction, slot) of what `predict` gives.

        They follow from the changes of the exposures, of the gears, and of the efforts that take any quota.
        """
        rows = self._by_month[record.period.index]
        gears = record[GEARS]
        yields = self._yields(gears)
        gear_changes = {
            row: self._binned(change)
            for row, of_gears in enumerate(changes[GEARS])
            if of_gears and (change := gears.yields_change(self._number, self._in_kg, of_gears)).any()
        }
        totals = np.zeros((len(changes.directions), len(rows.zones), len(self._bins)))
        for part in self.catches(record):
            exposure = record[part.exposure]
            summed = self._summing(rows.zones, part.effort)
            totals += summed(yields, changes[part.exposure])
            for row, yields_change in gear_changes.items():
                totals[row] += summed(yields_change, exposure[None])[0]
            if part.pulse is not None:
                efforts = np.ascontiguousarray(changes[PULSES[part.pulse].efforts][:, part.row])
                totals += self._sums.of_efforts(rows.zones, efforts, yields.of(exposure))
        return totals.reshape(len(totals), -1)[:, rows.where]

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        """Add to the derivatives in `weights` by the exposures, the gears, and the efforts that take any quota.

        `by_predictions` has the full derivative by each of the period's `slots`, the same on every rank.
        """
        rows = self._by_month[record.period.index]
        shape = len(rows.zones), len(self._bins)
        by_sums = np.bincount(rows.where, by_predictions, shape[0] * shape[1]).reshape(shape)
        gears = record[GEARS]
        yields = self._yields(gears)
        by_gears = gear_weights(self._gears, record, weights)
        for part in self.catches(record):
            exposure = record[part.exposure]
            by_amounts, by_effort = self._sums.pull_back(rows.zones, part.effort, yields.of(exposure), by_sums)
            yields.pull_back(by_amounts, weights.total(part.exposure, partial(np.zeros, exposure.shape)))
            add_to_effort(record, weights, part, by_effort)
            if by_gears:
                gears.pull_back_yields(self._number, self._in_kg, yields.by_yields(by_amounts, exposure), by_gears)


def by_month(rows: pd.DataFrame, months: Sequence[Period]) -> Iterator[tuple[Period, Array]]:
    """Yield each of the `months` that any row covers, with the positions of those rows.

    A row covers a number of `months` from its `first`, which is counted from January of year 0.
    """
    first = rows["first"].to_numpy()
    end = first + rows["months"].to_numpy()
    for month in months:
        if len(active := np.flatnonzero((first <= month.index) & (month.index < end))):
            yield month, active
