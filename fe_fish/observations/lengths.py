"""Length frequencies of a catch or a survey: samples by place and period, of which only the shares count."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.samples import UNSEXED
from fe_fish.io.fishery.fleet_tables import PLACE_AND_TIME
from fe_fish.io.tables.tally import Tally
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.fleet import SAME_TOTAL, FleetObservations, gear_of, is_fleet
from fe_fish.observations.samples import drop_outside_the_sizes, sample_dataset, unlisted_bins
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.accounts import size_bins

_ENDS = ["shortest", "longest"]
_SLICES = 1000  # of the model's lengths, each of which is spread over the observed bins
_REACH = 6  # standard deviations of the error of measurement, beyond which no fish is measured


class LengthObservations(FleetObservations):
    """A gear's length frequencies. Each row is its `sample`'s fish of a `sex`, from `shortest` to `longest` (m)."""

    key = "lengths"
    bin_columns: ClassVar[list[str]] = ["sex", *_ENDS]

    @classmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        """Return the dotted name of the key `lengths` of every fleet and every index, whether or not it is given."""
        return [f"{gear}.lengths" for gear in settings.gears()]

    @classmethod
    def read(cls, settings: FishedSettings, entry: str) -> dict[str, Tally]:
        """Return the table by its name, with each bin cut to the lengths that the model can give, open bins too.

        Bins wholly outside those lengths are dropped, as are the rows that `FleetObservations.read` drops. With an
        error of measurement, the lengths run from zero to _REACH standard deviations above the largest.
        """
        tables = super().read(settings, entry)
        for tally in tables.values():
            smallest, largest = np.round(settings.size_range(), 9)  # as the tables' lengths are
            if cv := settings.gears()[gear_of(entry)].length_likelihood.cv:
                smallest, largest = 0.0, largest * (1 + _REACH * cv)
            drop_outside_the_sizes(tally, (smallest, largest))
            rows = tally.rows
            tally.rows = rows.assign(**rows[_ENDS].clip(smallest, largest), sex=rows.get("sex", UNSEXED))
        return tables

    def as_dataset(self, entry: str, rows: pd.DataFrame) -> Dataset:
        """Return the rows as a dataset of compositions, named `entry`, with the gear's `length_likelihood`."""
        settings = self.fishery.settings
        reported = rows if settings.sexes() else rows.drop(columns="sex")
        return sample_dataset(self.gear, self.key, settings.gears()[self.gear], reported)

    def weighs(self, rows: pd.DataFrame) -> bool:
        """Return whether the fleet's samples are in proportion to the weight caught. The `rows` do not matter."""
        return is_fleet(self.gear) and self.fishery.settings.fleets[self.fleet].samples_by_weight

    def bins(self, rows: pd.DataFrame) -> tuple[Array, Array]:
        """Return the matrix (bin, this rank's level) that integrates over each distinct bin, and each row's bin.

        If the likelihood has a `cv`, fish are spread over the bins by a normal error of measurement with that
        coefficient of variation.
        """
        groups = rows.groupby(self.bin_columns)
        bins = groups.size().index.to_frame()
        ends = bins[_ENDS].to_numpy(float)
        bin_weights = self.fishery.dynamics.bin_weights
        if cv := self.fishery.settings.gears()[self.gear].length_likelihood.cv:
            slices = np.linspace(*self.fishery.settings.size_range(), _SLICES + 1)
            lengths = (slices[1:] + slices[:-1]) / 2
            shorter = special.ndtr((ends[:, :, None] / lengths - 1) / cv)  # (bin, end, slice)
            weights = (shorter[:, 1] - shorter[:, 0]) @ bin_weights(slices)
        else:
            weights = np.vstack([bin_weights(each) for each in ends])
        return weights * self.fishery.dynamics.levels_of_sex(bins["sex"]), groups.ngroup().to_numpy()

    @classmethod
    def completed(cls, fishery: Fishery, tally: Tally, missing: pd.DataFrame, zones: Any) -> pd.DataFrame:
        """Return one row for each sample and bin, with zero for any of the table's bins that a sample does not list.

        Bins that a sample lists as `missing` stay out. No zeros are added if the table's bins overlap. Samples without
        fish are dropped from the `tally`, repeated rows are added up, and the column `sample` numbers each place and
        period. `zones` is not used.
        """
        tally.drop("in_empty_samples", tally.rows.groupby(SAME_TOTAL)["value"].transform("sum") == 0)
        rows, bins = _with_samples(cls.added_up(tally)), cls.bin_columns
        samples = rows.drop_duplicates("sample").drop(columns=[*bins, "value"])
        listed = pd.concat([rows, missing.merge(samples[[*SAME_TOTAL, "sample"]])])[["sample", *bins]].drop_duplicates()
        zeros = unlisted_bins(listed, _ENDS).merge(samples).assign(value=0.0)
        return pd.concat([rows, zeros]).sort_values([*PLACE_AND_TIME, "zone", *bins], ignore_index=True)

    @classmethod
    def unobserved(cls, fishery: Fishery, rows: pd.DataFrame) -> pd.DataFrame:
        """Return a twin experiment's `rows` for each sex and each length bin of the result, with their `sample`."""
        edges = size_bins(fishery.settings)
        sexes = pd.DataFrame({"sex": fishery.settings.sexes() or [UNSEXED]})
        bins = sexes.merge(pd.DataFrame({"shortest": edges[:-1], "longest": edges[1:]}), how="cross")
        return _with_samples(rows.merge(bins, how="cross"))

    def residual_map(self, table: pd.DataFrame) -> Array | None:
        """Return the samples' observed less predicted mean length (lat, lon) in cm, or None if the model has no map.

        `table` has the rows with their `observed` and `predicted` shares. Each cell has the mean over its rows, or NaN
        without any.
        """
        centimetres = 50 * (table["shortest"] + table["longest"])
        excess = (centimetres * (table["observed"] - table["predicted"])).groupby(table["sample"]).transform("sum")
        return self.mean_by_cell(table, excess)


def _with_samples(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with the column `sample`, which numbers each place and period from 0."""
    return rows.assign(sample=rows.groupby(SAME_TOTAL).ngroup())
