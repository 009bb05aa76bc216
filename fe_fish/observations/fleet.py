"""What all observations of a fleet's catch share: each row integrates it over a zone, a period and some lengths."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Period, single_months
from fe_fish.case.tables import FisheryTable
from fe_fish.errors import InputError, blame, warn
from fe_fish.fishing.ocean_grounds import OceanGrounds
from fe_fish.fishing.reader import reader_of
from fe_fish.io.fishery.fleet_tables import PLACE_AND_TIME
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.tables.tally import Tally
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.gear_sums import Bins, GearSums, by_period
from fe_fish.observations.interface import Observations
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery

SAME_TOTAL = ["first", "months", "zone"]  # the columns that say when and where

_NEGLIGIBLE = 5e-4  # share of a table's total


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
        self.gear = gear_of(entry)
        self.zones = zones
        with blame(entry):
            self.dataset = self.as_dataset(entry, rows)
        self.datasets = [self.dataset]
        self._sums = GearSums(fishery, self.gear_path(), rows, zones, Bins(*self.bins(rows)), self.weighs(rows))

    @abstractmethod
    def as_dataset(self, entry: str, rows: pd.DataFrame) -> Dataset:
        """Return the rows of the table `entry` as a dataset, with their likelihood."""

    def gear_path(self) -> str:
        """Return the name, among the case's gears, of the catchability by which its fish are counted."""
        return self.gear

    def weighs(self, rows: pd.DataFrame) -> bool:
        """Return whether each fish counts with its weight in these rows, and not as one."""
        return bool("unit" in rows and rows["unit"].iloc[0] == KG)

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
    def source(cls, settings: FishedSettings, gear: str) -> FisheryTable | None:
        """Return the case's table that names the file of these observations, for the `gear` of this dotted name."""
        return getattr(settings.gears()[gear], cls.key)

    @classmethod
    def read(cls, settings: FishedSettings, entry: str) -> dict[str, Tally]:
        """Return an entry's table by its name, with the rows of the fitted months, or {} if there is none to fit."""
        return read_observed(settings, entry, cls.source(settings, gear_of(entry)), cls.key)

    @classmethod
    def of(cls, fishery: Fishery, entry: str, tables: Mapping[str, Tally], first_slot: int) -> Self | None:
        """Return the observations of an entry's table in `tables`, with slots from `first_slot` on; None for no rows.

        Rows that cannot be predicted are dropped from the table's Tally, and an InputError is raised if that leaves
        none. Without tables, as in a twin experiment, there are rows without values for each place of the result and
        month in which a fleet fishes. An index has no places but those of its own tables.
        """
        if not (tables or is_fleet(entry)):
            return None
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
            drop_rows_without_effort(fishery, entry, tally, zones)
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

        There are rows for each period, except those that begin in the first `estimate.skip_months`.
        """
        places, zones = fishery.grounds.output_zones()
        fleet = fleet_of(entry)
        fished = np.array([zones @ fishery.fleets.activity(period, fleet) > 0 for period in fishery.periods])
        first, months = np.transpose([(period.index, period.months) for period in fishery.periods])
        fished[first < first[0] + fishery.settings.estimate.skip_months] = False
        number, zone = np.nonzero(fished)
        when = pd.DataFrame({"first": first[number], "months": months[number], "zone": zone, "value": np.nan})
        return cls.unobserved(fishery, when.join(places, "zone")), zones

    def slots(self, period: Period) -> Array:
        return self._sums.slots(period)

    def predict(self, record: Record) -> Array:
        return self._sums.predict(record)

    def linearised(self, record: Record, changes: Changes) -> Array:
        return self._sums.linearised(record, changes)

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        self._sums.pull_back(record, by_predictions, weights)

    def mean_by_cell(self, table: pd.DataFrame, values: pd.Series) -> Array | None:
        """Return the mean (lat, lon) of the rows' `values` on the result's grid, or None if the model has no map.

        `table` has the rows, with their `zone`. Each row counts by the area of sea that it shares with a cell, and a
        cell without any row is NaN.
        """
        grounds = self.fishery.grounds
        if not isinstance(grounds, OceanGrounds):
            return None
        return grounds.map_of(self.zones, table["zone"].to_numpy(), values.to_numpy())


def fleet_of(entry: str) -> str:
    """Return the name of the fleet or the index from the dotted name of an entry in its table."""
    return entry.split(".")[1]


def gear_of(entry: str) -> str:
    """Return the dotted name of a fleet or an index, such as "fleets.net", from that of an entry in its table."""
    return ".".join(entry.split(".")[:2])


def is_fleet(entry: str) -> bool:
    """Return whether the entry with this dotted name is a fleet's, and not an index's."""
    return entry.startswith("fleets.")


def read_observed(settings: FishedSettings, entry: str, source: FisheryTable | None, kind: str) -> dict[str, Tally]:
    """Return an entry's table by its name, without the rows that are skipped or reach outside the case's months.

    `source` names the file, and `kind` its data. Skipped rows are those that begin in the first `estimate.skip_months`.
    The result is {} if there is no table, or if the fleet is idle. An InputError is raised if the table has no dates.
    """
    if not source:
        return {}
    months = settings.months()
    with blame(entry):
        if (rows := reader_of(settings).fishery(source, kind, fleet_of(entry))) is None or rows.attrs.get("is_idle"):
            return {}
        tally = Tally(rows)
        if not tally.rows.attrs["dated"]:
            raise InputError("observations need a column year, or date")
    first = tally.rows["first"]
    last = first + tally.rows["months"] - 1
    tally.drop("outside_the_period", (first < months[0]) | (last > months[-1]))
    tally.drop("in_the_skipped_months", tally.rows["first"] < months[0] + settings.estimate.skip_months)
    return {entry: tally}


def drop_rows_without_effort(fishery: Fishery, entry: str, tally: Tally, zones: sparse.csr_array) -> None:
    """Drop from the `tally` of a fleet's entry the rows in whose `zone` and period it does not fish."""
    if is_fleet(entry):
        tally.drop("without_effort", efforts_in(fishery, fleet_of(entry), tally.rows, zones) <= 0)


def efforts_in(fishery: Fishery, fleet: str, rows: pd.DataFrame, zones: sparse.csr_array) -> Array:
    """Return, for each row, a fleet's `activity` summed over the row's place and period.

    A row's place is its column `zone`, which numbers a row of `zones` (zone, cell). The sum is positive just where the
    fleet fishes. Only the case's own periods count. All ranks must call this.
    """
    activity = np.zeros(len(rows))
    zone = rows["zone"].to_numpy()
    for month, active in by_period(rows, single_months(fishery.periods)):
        activity[active] += (zones @ fishery.fleets.activity(month, fleet))[zone[active]]
    return activity
