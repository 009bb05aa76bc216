"""Sums of what one gear catches over zones, periods and bins, with their tangent and their adjoint."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
from fe_fish.simulation.driver.records import ArrayOutput, Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import CATCHES, EXPOSURE, GEARS, PULSES, FleetCatch, add_to_effort, gear_weights
from fe_fish.simulation.stages.standing_stock import AT_END, AT_START
from fe_fish.simulation.stock import ratio


class Bins(NamedTuple):
    """Which fish each row of a table counts."""

    by_level: Array  # (bin, this rank's level): integrates over each bin's lengths
    of_rows: Array  # (row): each row's bin
    by_node: Array | None = None  # (own node, bin): a further factor, in a model whose ages lie along its nodes


class _PeriodRows(NamedTuple):
    """The rows of a table to which one period adds."""

    slots: Array
    zones: Array  # the distinct ones
    where: Array  # each row's place in a flattened array (zone among those, bin)
    shares: Mapping[ArrayOutput, Array]  # by exposure, the factor (row) on what is caught from it; 1 if not listed


class GearSums:
    """Predicts some rows, each of which sums what one gear catches in a zone, a period and a bin.

    A *zone* is a set of cells. A *slot* is the index of a row's prediction among all those of a fit.
    """

    def __init__(
        self, fishery: Fishery, gear: str, rows: pd.DataFrame, zones: sparse.csr_array, bins: Bins, in_kg: bool
    ) -> None:
        """`rows` have their `slot`, `first` month and `months`, and their `zone` among the `zones` (zone, cell).

        `gear` is a name among the case's gears, such as "fleets.net". Fish count with their weight if `in_kg`. All
        ranks must call this.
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
        self._fishery = fishery
        self._instant = fishery.settings.indices[self._name].instant if self._table == "indices" else None
        first, months = (rows[column].to_numpy() for column in ("first", "months"))
        self._by_period = {}
        for period, active in by_period(rows, fishery.periods):
            if self._instant is None:
                shares = self._shares_of_period(period, first[active], months[active], zones, zone[active])
            else:
                is_in_period, shares = self._shares_at_instant(period, first[active], months[active], self._instant)
                active = active[is_in_period]
            chosen, position = np.unique(zone[active], return_inverse=True)
            where = (position * len(self._bins) + bins.of_rows[active]).astype(np.int32)
            self._by_period[period.index] = _PeriodRows(slots[active], chosen.astype(np.int64), where, shares)

    def _shares_of_period(
        self, period: Period, first: Array, months: Array, zones: sparse.csr_array, zone: Array
    ) -> dict[ArrayOutput, Array]:
        """Return, for every exposure, each row's share of a period's catch; or {} if all rows cover the whole period.

        The rows have some `months` from their `first`, and their `zone` among the `zones` (zone, cell). A fleet's catch
        is shared between the months as its fishing in that zone is, and an index's evenly. All ranks must call this.
        """
        each_month = period.index + np.arange(period.months)[:, None]
        is_covered = (first <= each_month) & (each_month < first + months)
        if is_covered.all():
            return {}
        fishing = np.ones(is_covered.shape)
        if self._table == "fleets":
            fishing = (zones @ self._fishery.fleets.fishing_by_month(period, self._name).T)[zone].T
        shares = ratio((is_covered * fishing).sum(axis=0), fishing.sum(axis=0))
        return dict.fromkeys([EXPOSURE, *(pulse.exposure for pulse in PULSES)], shares)

    def _shares_at_instant(
        self, period: Period, first: Array, months: Array, instant: float
    ) -> tuple[Array, dict[ArrayOutput, Array]]:
        """Return whether each row's instant is in a period, and those rows' factors on the fish at its two ends.

        The rows have some `months` from their `first`, of which the share `instant` has passed at their instant. The
        factors interpolate linearly, and let the fish of that instant stand for the whole time of the row.
        """
        passed = (first + instant * months - period.index) / period.months
        is_in_period = (passed >= 0) & ((passed < 1) | ((passed == 1) & (instant == 1)))
        seconds = self._fishery.dynamics.seconds(period) * months[is_in_period] / period.months
        return is_in_period, {AT_START: seconds * (1 - passed[is_in_period]), AT_END: seconds * passed[is_in_period]}

    def catches(self, record: Record) -> Sequence[FleetCatch]:
        """Return the parts of what the gear takes in a period, each of which is an effort and an exposure.

        A fleet has one for continuous fishing, or one for each of a quota's pulses. An index has an effort of 1 in
        every cell, and removes no fish. If it counts them at an instant, it has a part for each end of the period.
        """
        if self._table == "fleets":
            return record[CATCHES][self._name]
        return [
            FleetCatch(self._everywhere, each) for each in ([EXPOSURE] if self._instant is None else [AT_START, AT_END])
        ]

    def slots(self, period: Period) -> Array:
        """Return the indices of the predictions of the rows to which a period adds. There may be none."""
        return self._by_period[period.index].slots if period.index in self._by_period else np.empty(0, np.int32)

    def _binned(self, yields: Array) -> BinnedYields:
        """Return the object that sums a gear's `yields` (level, node or 1) into the bins of these rows."""
        return BinnedYields(yields, self._bins, self._own, self._by_node)

    def predict(self, record: Record) -> Array:
        """Return this rank's share of the period's catch in the zone and the lengths of each row among its `slots`.

        It is in kg if the observations are by weight, and otherwise in fish. The period must have slots.
        """
        rows = self._by_period[record.period.index]
        yields = self._yields(record[GEARS])
        predicted = np.zeros(len(rows.slots))
        for part in self.catches(record):
            sums = self._sums.of(rows.zones, part.effort, yields.of(record[part.exposure]))
            predicted += rows.shares.get(part.exposure, 1.0) * sums.take(rows.where)
        return predicted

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
        rows = self._by_period[record.period.index]
        gears = record[GEARS]
        yields = self._yields(gears)
        gear_changes = {
            row: self._binned(change)
            for row, of_gears in enumerate(changes[GEARS])
            if of_gears and (change := gears.yields_change(self._number, self._in_kg, of_gears)).any()
        }
        by_row = np.zeros((len(changes.directions), len(rows.slots)))
        for part in self.catches(record):
            exposure = record[part.exposure]
            summed = self._summing(rows.zones, part.effort)
            totals = summed(yields, changes[part.exposure])
            for row, yields_change in gear_changes.items():
                totals[row] += summed(yields_change, exposure[None])[0]
            if part.pulse is not None:
                efforts = np.ascontiguousarray(changes[PULSES[part.pulse].efforts][:, part.row])
                totals += self._sums.of_efforts(rows.zones, efforts, yields.of(exposure))
            by_row += rows.shares.get(part.exposure, 1.0) * totals.reshape(len(totals), -1)[:, rows.where]
        return by_row

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        """Add to the derivatives in `weights` by the exposures, the gears, and the efforts that take any quota.

        `by_predictions` has the full derivative by each of the period's `slots`, the same on every rank.
        """
        rows = self._by_period[record.period.index]
        shape = len(rows.zones), len(self._bins)
        gears = record[GEARS]
        yields = self._yields(gears)
        by_gears = gear_weights(self._gears, record, weights)
        for part in self.catches(record):
            exposure = record[part.exposure]
            by_rows = rows.shares.get(part.exposure, 1.0) * by_predictions
            by_sums = np.bincount(rows.where, by_rows, shape[0] * shape[1]).reshape(shape)
            by_amounts, by_effort = self._sums.pull_back(rows.zones, part.effort, yields.of(exposure), by_sums)
            yields.pull_back(by_amounts, weights.total(part.exposure, partial(np.zeros, exposure.shape)))
            add_to_effort(record, weights, part, by_effort)
            if by_gears:
                gears.pull_back_yields(self._number, self._in_kg, yields.by_yields(by_amounts, exposure), by_gears)


def by_period(rows: pd.DataFrame, periods: Sequence[Period]) -> Iterator[tuple[Period, Array]]:
    """Yield each of the `periods` that any row covers in whole or in part, with the positions of those rows.

    A row covers a number of `months` from its `first`, which is counted from January of year 0.
    """
    first = rows["first"].to_numpy()
    end = first + rows["months"].to_numpy()
    for period in periods:
        if len(active := np.flatnonzero((first < period.index + period.months) & (period.index < end))):
            yield period, active
