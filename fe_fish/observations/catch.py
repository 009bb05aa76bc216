"""Catches by place and period, in weight or in numbers."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import single_months
from fe_fish.case.tables import FisheryTable
from fe_fish.errors import warn
from fe_fish.io.tables.tally import Tally
from fe_fish.observations.datasets import CATCH, DataKind, Dataset
from fe_fish.observations.fleet import FleetObservations, efforts_in, fleet_of
from fe_fish.observations.gear_sums import by_period
from fe_fish.observations.likelihoods.mean_lognormal import LogNormalAboutMean
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import QUOTAS, pulses_of


class CatchObservations(FleetObservations):
    """A fleet's catches. Each row is the catch of all lengths, in its `unit`."""

    key = "catch"
    amount = "the catch"

    @classmethod
    def source(cls, settings: FishedSettings, gear: str) -> FisheryTable | None:
        """Return the case's table that names the catches of a `gear` such as "fleets.net", or None if none are fitted.

        Catches that drive their fleet are not fitted if their likelihood has a weight of zero.
        """
        return super().source(settings, gear) if settings.fleets[fleet_of(gear)].fits_catch else None

    def _is_taken_in_full(self, record: Record) -> bool:
        """Return whether these rows drive the fleet and it takes them in full, so that no parameter changes them.

        It is asked of one period, by its `record`. All ranks must call this. It is always False for a subclass's
        discards or indices.
        """
        fleets = self.fishery.fleets
        if self.key != "catch" or self.fleet not in fleets.landings or QUOTAS not in record or not self._are_its_quotas:
            return False
        row = self._sums.catches(record)[0].row
        return not any(fleets.harvester.falling_short(pulse)[row] for pulse in pulses_of(record))

    @cached_property
    def _are_its_quotas(self) -> bool:
        """Whether the rows are the fleet's own observed quotas, and no two of their places overlap."""
        zones = self.fishery.fleets.landings[self.fleet].zones
        return bool(self.dataset.rows["value"].notna().all() and (zones > 0).sum(axis=0).max() == 1)

    def linearised(self, record: Record, changes: Changes) -> Array:
        """Return this rank's share of the changes (direction, slot) of what `predict` gives.

        They are zero in a period in which these catches drive the fleet and it takes them in full.
        """
        if self._is_taken_in_full(record):
            return np.zeros((len(changes.directions), len(self.slots(record.period))))
        return super().linearised(record, changes)

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        """Add to a period's weights by the transpose of `linearised`, from the full derivatives `by_predictions`.

        Nothing is added in a period in which these catches drive the fleet and it takes them in full.
        """
        if not self._is_taken_in_full(record):
            super().pull_back(record, by_predictions, weights)

    def as_dataset(self, entry: str, rows: pd.DataFrame) -> Dataset:
        """Return the dataset of catches, named `entry`, with the fleet's `catch_likelihood`.

        If they drive their fleet, the likelihood only penalises a shortfall. They then have no noise to estimate, and
        do not judge a hindcast.
        """
        dataset = self.noisy_dataset(entry, CATCH._replace(is_forecast=True), rows, "catch_likelihood")
        if self.fishery.settings.fleets[self.fleet].effort is None:
            return dataclasses.replace(dataset, kind=CATCH, distribution=None, has_noise=False)
        return dataset

    def noisy_dataset(self, entry: str, kind: DataKind, rows: pd.DataFrame, key: str) -> Dataset:
        """Return a dataset of amounts with errors, whose likelihood is the fleet's table with this `key`.

        `entry` names the dataset, and `kind` says how it is judged. A lognormal likelihood whose `centre` is "mean"
        becomes LogNormalAboutMean.
        """
        likelihood = getattr(self.fishery.settings.fleets[self.fleet], key).for_catches_in(rows["unit"].iloc[0], key)
        is_of_mean = likelihood.type == "lognormal" and likelihood.centre == "mean"
        prefix = f"fleets.{self.fleet}.{key}."
        return Dataset(entry, kind, rows, likelihood, prefix, distribution=LogNormalAboutMean if is_of_mean else None)

    def bins(self, rows: pd.DataFrame) -> tuple[Array, Array]:
        """Return the matrix (1, this rank's level) that integrates over all lengths, and the bin 0 for each row."""
        return self.fishery.layout.widths.T, np.zeros(len(rows), int)

    @classmethod
    def completed(cls, fishery: Fishery, tally: Tally, missing: pd.DataFrame, zones: Any) -> pd.DataFrame:
        """Return the tally's rows with those of one place and period added up, and with the column `unit`.

        It warns if the places or periods of rows overlap, going by the matrix `zones` (zone, cell). An InputError is
        raised if there are no rows. `missing` is not used.
        """
        rows = cls.added_up(tally)
        zone = rows["zone"].to_numpy()
        months = by_period(rows, single_months(fishery.periods))
        covers = (zones.T @ np.bincount(zone[active], minlength=zones.shape[0]) for _, active in months)
        if any(cover.max() > 1.01 for cover in covers):
            warn(
                "the places or periods of some rows overlap, and each is compared with the fleet's whole "
                "catch in it. If they are separate catches, put them on one grid and one kind of period."
            )
        return rows.assign(unit=tally.rows.attrs["unit"])

    @classmethod
    def unobserved(cls, fishery: Fishery, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the `rows` of a twin experiment, one for each place and month that is fished, with the `unit` kg."""
        return rows.assign(unit=KG)

    def efforts(self, table: pd.DataFrame) -> Array | None:
        """Return the fleet's `activity` summed over the place and period of each row of a `table`.

        That is its total effort, unless it is driven by its catch.
        """
        return efforts_in(self.fishery, self.fleet, table, self.zones)

    def residual_map(self, table: pd.DataFrame) -> Array | None:
        """Return the mean standardised residual (lat, lon) of a `table`'s rows, or None if the model has no map."""
        return self.mean_by_cell(table, table["residual"])
