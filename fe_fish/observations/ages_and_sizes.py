"""Samples of a catch or a survey by place and period: frequencies of ages, mean sizes, and mean sizes at age."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Period
from fe_fish.errors import InputError, blame
from fe_fish.io.fishery.fleet_tables import PLACE_AND_TIME
from fe_fish.io.fishery.samples import DISCARDED, LANDED, LENGTH, read_ageing_errors
from fe_fish.io.tables.tally import Tally
from fe_fish.observations.fleet import drop_rows_without_effort, fleet_of, gear_of, is_fleet, read_observed
from fe_fish.observations.gear_sums import Bins, GearSums
from fe_fish.observations.interface import Observations
from fe_fish.observations.samples import (
    MOMENTS,
    as_compositions,
    as_reported,
    drop_outside_the_sizes,
    sample_dataset,
    shares_read_in,
)
from fe_fish.parallel import on_root
from fe_fish.population import gear as gear_laws
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery

_KEYS = "ages", "mean_sizes", "sizes_at_age"
# The columns that say what is summed.
_BIN = ["shortest", "longest", "youngest", "oldest", "ageing_error", "power", "sex"]
_SLICES = 1000  # of the model's lengths, over which their powers are integrated


class SampleObservations(Observations):
    """A gear's table `ages`, `mean_sizes` or `sizes_at_age`.

    A row of ages has one prediction. A mean size has three: its fish, and the sums of their sizes and of the squares.
    """

    def __init__(self, fishery: Fishery, entry: str, rows: pd.DataFrame, zones: sparse.csr_array) -> None:
        """`rows` have their first `slot`, and their `zone` among the `zones` (zone, cell). `entry` names the table."""
        self._fishery = fishery
        path, key = gear_of(entry), entry.rpartition(".")[2]
        gear = fishery.settings.gears()[path]
        self._has_ages = key != "mean_sizes"
        errors = gear.ageing_error if self._has_ages else None
        self._errors = on_root(fishery.layout.comm, lambda: read_ageing_errors(errors)) if errors else {}
        asked = rows.assign(power=0, weight_power=0) if key == "ages" else _with_moments(rows, self._has_ages)
        parts = {path: asked[asked["part"] != DISCARDED]}
        if is_fleet(entry) and fishery.settings.fleets[fleet_of(entry)].retention:
            parts[f"{path}.{gear_laws.DISCARDED}"] = asked[asked["part"] != LANDED]
        elif (rows["part"] == DISCARDED).any():
            raise InputError("it has samples of discards, but the gear has no retention")
        self._sums = [
            GearSums(fishery, name + gear_laws.WEIGHED * (power == 2), chosen, zones, self._bins(chosen), bool(power))
            for name, of_part in parts.items()
            for power, chosen in of_part.groupby("weight_power")
        ]
        self._by_period = {period: self._terms_of(period) for period in fishery.periods}
        oldest = fishery.dynamics.ages().oldest if self._has_ages else 0.0
        self.datasets = [sample_dataset(path, key, gear, as_reported(rows, key, fishery.settings.size_range(), oldest))]

    def _bins(self, rows: pd.DataFrame) -> Bins:
        """Return the Bins that sum each row's `power` of length over the fish of its lengths, ages and sex."""
        groups = rows.groupby(_BIN)
        bins, numbers = groups.size().index.to_frame(index=False), groups.ngroup().to_numpy()
        dynamics = self._fishery.dynamics
        edges = np.linspace(*self._fishery.settings.size_range(), _SLICES + 1)
        shortest, longest, power = bins[["shortest", "longest", "power"]].to_numpy(float).T[:, :, None]
        inside = np.diff(np.clip(edges, shortest, longest)) / np.diff(edges)  # (bin, slice)
        by_level = (inside * ((edges[1:] + edges[:-1]) / 2) ** power) @ dynamics.bin_weights(edges)
        by_level *= dynamics.levels_of_sex(bins["sex"])
        if not self._has_ages:
            return Bins(by_level, numbers)
        ages = dynamics.ages()
        shares = shares_read_in(bins, ages.years, 1.0, self._errors)
        return Bins(by_level, numbers, shares.T) if ages.are_nodes else Bins(by_level * shares, numbers)

    @classmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        """Return the dotted names of the tables of ages and of mean sizes that the fleets and the indices give."""
        return [f"{path}.{key}" for path, gear in settings.gears().items() for key in _KEYS if getattr(gear, key)]

    @classmethod
    def read(cls, settings: FishedSettings, entry: str) -> dict[str, Tally]:
        """Return an entry's table by its name, with the rows of the fitted months and of the model's lengths."""
        key = entry.rpartition(".")[2]
        tables = read_observed(settings, entry, getattr(settings.gears()[gear_of(entry)], key), key)
        for tally in tables.values():
            drop_outside_the_sizes(tally, settings.size_range())
        return tables

    @classmethod
    def of(cls, fishery: Fishery, entry: str, tables: Mapping[str, Tally], first_slot: int) -> Self | None:
        """Return the observations of an entry's table in `tables`, with slots from `first_slot` on; None without one.

        Rows without a value, sea or effort are dropped from its Tally, and an InputError is raised if none remains.
        """
        if not tables:
            return None
        tally, has_means = tables[entry], not entry.endswith(".ages")
        with blame(entry):
            zone, zones = fishery.grounds.zones(tally.rows)
            tally.rows = tally.rows.assign(zone=zone, part=tally.rows["part"].replace("", LANDED))
            fishery.grounds.drop_rows_without_sea(tally, zones)
            drop_rows_without_effort(fishery, entry, tally, zones)
            if has_means:
                tally.drop_missing()
                rows = tally.rows.drop(columns=["withheld", "in_another_unit"]).reset_index(drop=True)
            else:
                rows = as_compositions(tally, "ages", [*PLACE_AND_TIME, "zone"])
            if not len(rows):
                raise InputError(f"none of its rows can be used: {tally.account()}")
            slots = first_slot + (MOMENTS if has_means else 1) * np.arange(len(rows))
            return cls(fishery, entry, rows.assign(slot=slots), zones)

    def _terms_of(self, period: Period) -> tuple[Array, list[tuple[GearSums, Array]]]:
        """Return the slots that a period adds to, and the sums that do so with the places of theirs among those."""
        slots = np.unique(np.concatenate([sums.slots(period) for sums in self._sums]))
        return slots, [(sums, np.searchsorted(slots, own)) for sums in self._sums if len(own := sums.slots(period))]

    def slots(self, period: Period) -> Array:
        return self._by_period[period][0]

    def predict(self, record: Record) -> Array:
        slots, terms = self._by_period[record.period]
        totals = np.zeros(len(slots))
        for sums, places in terms:
            totals[places] += sums.predict(record)
        return totals

    def linearised(self, record: Record, changes: Changes) -> Array:
        slots, terms = self._by_period[record.period]
        totals = np.zeros((len(changes.directions), len(slots)))
        for sums, places in terms:
            totals[:, places] += sums.linearised(record, changes)
        return totals

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        for sums, places in self._by_period[record.period][1]:
            sums.pull_back(record, by_predictions[places], weights)


def _with_moments(rows: pd.DataFrame, needs_spread: bool) -> pd.DataFrame:
    """Return a row for each prediction of some mean sizes, with its `slot`, its `power` of length and `weight_power`.

    Unless the likelihood `needs_spread`, the sum of squared weights is left at zero.
    """
    moment = np.tile(np.arange(MOMENTS), len(rows))
    repeated = rows.loc[rows.index.repeat(MOMENTS)].reset_index(drop=True)
    is_length = (repeated["measure"] == LENGTH).to_numpy()
    asked = repeated.assign(slot=repeated["slot"] + moment, power=moment * is_length, weight_power=moment * ~is_length)
    return asked[needs_spread | (asked["weight_power"] < 2)]
