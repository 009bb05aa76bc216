"""Indices of abundance: catch rates and surveys, by place and period."""

from functools import partial
from typing import Any

import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.index import Index
from fe_fish.case.months import Period
from fe_fish.errors import InputError, blame
from fe_fish.io.fishery.fleet_tables import PLACE_AND_TIME
from fe_fish.io.tables.tally import Tally
from fe_fish.observations.catch import CatchObservations
from fe_fish.observations.datasets import INDEX, Dataset, PowerOfDensity
from fe_fish.observations.fleet import fleet_of
from fe_fish.observations.likelihoods.place_effects import WithPlaceEffects
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery


class IndexObservations(CatchObservations):
    """An index. Each row is the mean over its period of the rate at which an even effort would catch in its place.

    The rate is per second, for an effort of 1 everywhere. For an index of "density" it is divided by the place's area.
    """

    key = "index"

    def __init__(self, fishery: Fishery, entry: str, rows: pd.DataFrame, zones: sparse.csr_array) -> None:
        super().__init__(fishery, entry, rows, zones)
        is_density = fishery.settings.indices[self.fleet].of == "density"
        areas = (zones @ fishery.grounds.areas)[rows["zone"]] if is_density else 1.0
        self._shares = (1 / (areas * rows["months"])).to_numpy()  # of a month's mean in each row
        self._first_slot = int(rows["slot"].iloc[0])

    def as_dataset(self, entry: str, rows: pd.DataFrame) -> Dataset:
        """Return the index's dataset, whose expected values are a power of the predictions.

        An InputError is raised if all values are zero, if a lognormal has zeros and no offset, or no stated error, or
        if a Tweedie has a column of errors. A lognormal with `place_sd` has an effect of each place.
        """
        index = self.fishery.settings.indices[self.fleet]
        values = rows["value"]
        if not values.any():
            raise InputError("all its values are zero")
        if index.likelihood == "lognormal" and not (values.all() or index.offset):
            raise InputError('values of zero have no logarithm; give an `offset`, or set likelihood = "tweedie"')
        if index.likelihood == "lognormal" and not (index.sd or "sd" in rows):
            raise InputError("give its error: as sd = 0.2, say, or in a column sd or cv")
        if index.likelihood == "tweedie" and "sd" in rows:
            raise InputError("the Tweedie has no use for a column of errors; remove that, or use the lognormal")
        typical = rows.attrs["mean"]  # of the whole file, so that its parameters mean the same in any period
        place_sd = index.place_sd if index.likelihood == "lognormal" else None
        distribution = partial(WithPlaceEffects, place_sd=place_sd) if place_sd else None
        power_law = PowerOfDensity(index.exponent, typical)
        return Dataset(entry, INDEX, rows, index.as_likelihood(typical), f"{entry}.", power_law, distribution)

    def efforts(self, table: pd.DataFrame) -> None:
        """Return None, since no effort lies behind an index."""
        return None

    def factor(self) -> str:
        """Return the dotted name of the index's catchability, to which all its predictions are in proportion."""
        return f"{self.dataset.name}.catchability"

    def is_calibrated(self) -> bool:
        """Return whether the case gives a catchability above 0. If not, a fit finds a first value and estimates it."""
        return bool(self.fishery.settings.indices[self.fleet].catchability)

    @classmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        """Return "indices.NAME" for each of the case's indices."""
        return [f"indices.{name}" for name in settings.indices]

    @classmethod
    def source(cls, settings: FishedSettings, gear: str) -> Index:
        """Return the case's table `[indices.NAME]`, which the dotted name `gear` stands for."""
        return settings.indices[fleet_of(gear)]

    @classmethod
    def _placed(cls, fishery: Fishery, entry: str, tally: Tally) -> tuple[pd.DataFrame, Any]:
        """Return the index's usable rows, with their `zone` and `unit`, and the matrix (zone, cell) of their places.

        Rows without a value or without sea are dropped from the `tally`, and an InputError is raised if none remains.
        Rows of one place and period stay separate, and need no effort.
        """
        with blame(entry):
            zone, zones = fishery.grounds.zones(tally.rows)
            tally.rows = tally.rows.assign(zone=zone)
            tally.drop_missing()
            fishery.grounds.drop_rows_without_sea(tally, zones)
            if not len(tally.rows):
                raise InputError(f"none of its rows can be used: {tally.account()}")
        columns = [*PLACE_AND_TIME, "zone", "value", *tally.rows.columns.intersection(["sd"])]
        unit = fishery.settings.indices[entry.partition(".")[2]].measure_of_fish
        rows = tally.rows[columns].assign(unit=unit).reset_index(drop=True)
        tally.require_all_in(rows)
        rows.attrs = {"mean": tally.rows.attrs["mean"]}
        return rows, zones

    def _factors(self, period: Period) -> Array:
        """Return the factors from a period's integrals over time and place to its part of the means of its rows.

        There is one for each of its `slots`: one over a month's seconds, the row's months and, for a density, its area.
        """
        seconds = self.fishery.dynamics.seconds(period) / period.months
        return self._shares[self.slots(period) - self._first_slot] / seconds

    def predict(self, record: Record) -> Array:
        """Return this rank's share of what a period adds to the mean rate of each row among its `slots`."""
        return self._factors(record.period) * super().predict(record)

    def linearised(self, record: Record, changes: Changes) -> Array:
        """Return this rank's share of the changes (direction, slot) of the mean rates that `predict` gives."""
        return self._factors(record.period) * super().linearised(record, changes)

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        """Add to the derivatives in `weights` by the exposures and the gears, given the full ones by the mean rates."""
        super().pull_back(record, self._factors(record.period) * by_predictions, weights)

    def residual_map(self, table: pd.DataFrame) -> Array | None:
        """Return the mean standardised residual (lat, lon) of a `table`; None without several places on a map."""
        return super().residual_map(table) if table["zone"].nunique() > 1 else None
