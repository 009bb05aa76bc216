"""What all observations of a fleet's catch share: each row integrates it over a zone, a period and some lengths."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG
from fe_fish.case.months import Period, months_from_start
from fe_fish.case.settings import FishedSettings
from fe_fish.case.tables import FisheryTable
from fe_fish.errors import InputError, blame, warn
from fe_fish.fishing.gears import BinnedYields
from fe_fish.fishing.ocean_grounds import OceanGrounds
from fe_fish.fishing.reader import reader_of
from fe_fish.fishing.zone_sums import ZoneSums
from fe_fish.io.fishery.fleet_tables import PLACE_AND_TIME
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.tables.tally import Tally
from fe_fish.memo import Memo
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.interface import Observations
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import CATCHES, GEARS, PULSES, FleetCatch, add_to_effort, gear_weights

SAME_TOTAL = ["first", "months", "zone"]  # the columns that say when and where

_NEGLIGIBLE = 5e-4  # share of a table's total


class _MonthRows(NamedTuple):
    """The rows of a table whose periods hold one month."""

    slots: Array
    zones: Array  # the distinct ones
    where: Array  # each row's place in a flattened array (zone among those, bin)


class FleetObservations(Observations):
    """Observations of what one gear catches. A subclass says which lengths each row counts, and in which unit.

    A *zone* is the set of cells that a row refers to. `fleet` is the name of the fleet or of the index.
    """

    key: ClassVar[str]  # of a fleet's table in the case file
    amount: ClassVar[str] = "its total"  # what its values add up to, for messages
    bin_columns: ClassVar[list[str]] = []  # those that tell apart the rows of one place and period

    def __init__(self, fishery: Fishery, entry: str, rows: pd.DataFrame, zones: sparse.csr_array) -> None:
        """`rows` have their `slot`, and their `zone` among the `zones` (zone, cell). `entry` is the table's name."""
        self.fishery = fishery
        self.fleet = fleet_of(entry)  # or index
        self.zones = zones
        with blame(entry):
            self.dataset = self.as_dataset(entry, rows)
        self.datasets = [self.dataset]
        self._bins, bin_numbers = self.bins(rows)
        self._sums = ZoneSums(zones, fishery.grounds.integrals)
        self._gears = fishery.fleets.gears
        self._number = self._gears.numbers[self.gear_path()]
        self._in_kg = self.weighs(rows)
        self._yields = Memo(lambda gears: self._binned(gears.yields(self._number, self._in_kg)))
        slots, zone = (rows[column].to_numpy(np.int32) for column in ("slot", "zone"))
        self._by_month = {}
        for month, active in by_month(rows, fishery.periods):
            chosen, position = np.unique(zone[active], return_inverse=True)
            where = (position * len(self._bins) + bin_numbers[active]).astype(np.int32)
            self._by_month[month.index] = _MonthRows(slots[active], chosen.astype(np.int64), where)

    @abstractmethod
    def as_dataset(self, entry: str, rows: pd.DataFrame) -> Dataset:
        """Return the rows of the table `entry` as a dataset, with their likelihood."""

    def gear_path(self) -> str:
        """Return the name, among the case's gears, of the catchability by which its fish are counted."""
        return f"fleets.{self.fleet}"

    def weighs(self, rows: pd.DataFrame) -> bool:
        """Return whether each fish counts with its weight in these rows, and not as one."""
        return bool("unit" in rows and rows["unit"].iloc[0] == KG)

    def catches(self, record: Record) -> Sequence[FleetCatch]:
        """Return the parts of what its gear takes in a period.

        Each is an effort and an exposure: one for continuous fishing, or one for each of a quota's two pulses.
        """
        return record[CATCHES][self.fleet]

    @abstractmethod
    def bins(self, rows: pd.DataFrame) -> tuple[Array, Array]:
        """Return the matrix (bin, this rank's level) that integrates over each bin's lengths, and each row's bin."""

    @classmethod
    @abstractmethod
    def completed(cls, fishery: Fishery, tally: Tally, missing: pd.DataFrame, zones: Any) -> pd.DataFrame:
        """Return one row for each place, period and bin, from the usable rows of a `tally`.

        `missing` has the table's rows without a value, and `zones` is the matrix (zone, cell) of its places.
        """

    @classmethod
    @abstractmethod
    def unobserved(cls, fishery: Fishery, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows to predict in a twin experiment, given one row for each place and month that is fished."""

    @classmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        """Return "fleets.NAME.KEY", with this class's `key`, for every fleet, whether or not it gives such a table."""
        return [f"fleets.{fleet}.{cls.key}" for fleet in settings.fleets]

    @classmethod
    def source(cls, settings: FishedSettings, fleet: str) -> FisheryTable | None:
        """Return the case's table that names a fleet's file of these observations, or None if there is none."""
        return getattr(settings.fleets[fleet], cls.key)

    @classmethod
    def read(cls, settings: FishedSettings, entry: str) -> dict[str, Tally]:
        """Return an entry's table by its name, without the rows that are skipped or reach outside the case's months.

        Skipped rows are those that begin in the first `estimate.skip_months`. The result is {} if there is no table to
        fit, or if the fleet is idle. An InputError is raised if the table has no dates.
        """
        fleet = fleet_of(entry)
        if not (source := cls.source(settings, fleet)):
            return {}
        months = months_from_start(settings.time, settings.time.months)
        with blame(entry):
            if (rows := reader_of(settings).fishery(source, cls.key, fleet)) is None or rows.attrs.get("is_idle"):
                return {}
            tally = Tally(rows)
            if not tally.rows.attrs["dated"]:
                raise InputError("observations need a column year, or date")
        first = tally.rows["first"]
        last = first + tally.rows["months"] - 1
        tally.drop("outside_the_period", (first < months[0].index) | (last > months[-1].index))
        tally.drop("in_the_skipped_months", tally.rows["first"] < months[0].index + settings.estimate.skip_months)
        return {entry: tally}

    @classmethod
    def of(cls, fishery: Fishery, entry: str, tables: Mapping[str, Tally], first_slot: int) -> Self | None:
        """Return the observations of an entry's table in `tables`, with slots from `first_slot` on; None for no rows.

        Rows that cannot be predicted are dropped from the table's Tally, and an InputError is raised if that leaves
        none. Without tables, as in a twin experiment, there are rows without values for each place of the result and
        month in which the fleet fishes.
        """
        rows, zones = cls._placed(fishery, entry, tables[entry]) if tables else cls._on_output_grid(fishery, entry)
        return cls(fishery, entry, rows.assign(slot=first_slot + np.arange(len(rows))), zones) if len(rows) else None

    @classmethod
    def _placed(cls, fishery: Fishery, entry: str, tally: Tally) -> tuple[pd.DataFrame, Any]:
        """Return the rows of a table that can be predicted, and the matrix (zone, cell) of their places.

        Rows are dropped from the `tally` if they lack a value, sea or effort, or if they add up with one that lacks a
        value. A warning is given if that loses more than _NEGLIGIBLE of the total. The rest are `completed`.
        """
        with blame(entry):
            zone, zones = fishery.grounds.zones(tally.rows)
            tally.rows = tally.rows.assign(zone=zone)
            missing = tally.rows[tally.rows["value"].isna() & ~tally.rows["withheld"]]
            tally.drop_missing()
            keys = [*SAME_TOTAL, *cls.bin_columns]
            is_partial = pd.MultiIndex.from_frame(tally.rows[keys]).isin(pd.MultiIndex.from_frame(missing[keys]))
            tally.drop("in_totals_with_a_missing_part", is_partial)
            total = tally.rows["value"].sum()
            fishery.grounds.drop_rows_without_sea(tally, zones)
            tally.drop("without_effort", efforts_in(fishery, fleet_of(entry), tally.rows, zones) <= 0)
            rows = cls.completed(fishery, tally, missing, zones)
            tally.require_all_in(rows)
            if (lost := 1 - rows["value"].sum() / total if total > 0 else 0.0) > _NEGLIGIBLE:
                warn(f"{lost:.1%} of {cls.amount} is not fitted, since its place and time have no sea or no effort.")
            return rows, zones

    @classmethod
    def added_up(cls, tally: Tally) -> pd.DataFrame:
        """Return a tally's rows with those of the same place, period and bin added up, and without other columns.

        An InputError is raised if there are no rows.
        """
        if not len(tally.rows):
            raise InputError(f"none of its rows can be used: {tally.account()}")
        places = tally.rows.groupby("zone")[["region", *EDGES]].transform("first")  # in one convention of longitude
        keys = [*PLACE_AND_TIME, "zone", *cls.bin_columns]
        return tally.rows.assign(**places).groupby(keys, dropna=False, as_index=False)["value"].sum()

    @classmethod
    def _on_output_grid(cls, fishery: Fishery, entry: str) -> tuple[pd.DataFrame, Any]:
        """Return rows without values for each place of the result that is fished, and the matrix (zone, cell).

        There are rows for each month, except the first `estimate.skip_months`.
        """
        places, zones = fishery.grounds.output_zones()
        fleet = fleet_of(entry)
        fished = np.array([zones @ fishery.fleets.activity(month, fleet) > 0 for month in fishery.periods])
        fished[: fishery.settings.estimate.skip_months] = False
        month, zone = np.nonzero(fished)
        when = pd.DataFrame({"first": fishery.periods[0].index + month, "months": 1, "zone": zone, "value": np.nan})
        return cls.unobserved(fishery, when.join(places, "zone")), zones

    def slots(self, period: Period) -> Array:
        """Return the indices of the predictions of the rows that cover a period's month. There may be none."""
        return self._by_month[period.index].slots if period.index in self._by_month else np.empty(0, np.int32)

    def _binned(self, yields: Array) -> BinnedYields:
        """Return the object that sums a gear's `yields` (level, node or 1) into the bins of these rows."""
        return BinnedYields(yields, self._bins, self.fishery.layout.own)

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
        if len(zones) <= len(self._bins):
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

    def mean_by_cell(self, table: pd.DataFrame, values: pd.Series) -> Array | None:
        """Return the mean (lat, lon) of the rows' `values` on the result's grid, or None if the model has no map.

        `table` has the rows, with their `zone`. Each row counts by the area of sea that it shares with a cell, and a
        cell without any row is NaN.
        """
        grounds = self.fishery.grounds
        if not isinstance(grounds, OceanGrounds):
            return None
        return grounds.map_of(self.zones, table["zone"].to_numpy(), values.to_numpy())


def by_month(rows: pd.DataFrame, months: Sequence[Period]) -> Iterator[tuple[Period, Array]]:
    """Yield each of the `months` that any row covers, with the positions of those rows.

    A row covers a number of `months` from its `first`, which is counted from January of year 0.
    """
    first = rows["first"].to_numpy()
    end = first + rows["months"].to_numpy()
    for month in months:
        if len(active := np.flatnonzero((first <= month.index) & (month.index < end))):
            yield month, active


def fleet_of(entry: str) -> str:
    """Return the name of the fleet or the index from the dotted name of an entry in its table."""
    return entry.split(".")[1]


def efforts_in(fishery: Fishery, fleet: str, rows: pd.DataFrame, zones: sparse.csr_array) -> Array:
    """Return, for each row, a fleet's `activity` summed over the row's place and period.

    A row's place is its column `zone`, which numbers a row of `zones` (zone, cell). The sum is positive just where the
    fleet fishes. Only the case's own periods count. All ranks must call this.
    """
    activity = np.zeros(len(rows))
    zone = rows["zone"].to_numpy()
    for month, active in by_month(rows, fishery.periods):
        activity[active] += (zones @ fishery.fleets.activity(month, fleet))[zone[active]]
    return activity
