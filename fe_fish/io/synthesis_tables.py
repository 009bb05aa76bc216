"""From the data of Stock Synthesis to this package's tables, with an account of what they cannot hold."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.stock_synthesis import DataFile

_WHEN_AND_WHERE = ["fleet", "year", "month", "last_month", "region"]
_FISHERY = 1  # a type of fleet
_TONNES = 1  # a unit of catch; the other is a thousand fish
_EQUILIBRIUM = -999  # the year of the catch before the first
_DISCARDED = 1  # a part of the catch
_NORMAL = -1  # an index's type of error; 0 is lognormal


class SynthesisTables:
    """The `tables` of a data file, by name, and in `left_out` a sentence for each thing that they lack.

    A model's "year" may be shorter than twelve months, as where it stands for a quarter. The first then begins in
    January of `first_year`.
    """

    def __init__(self, path: Path, data: DataFile, first_year: int | None) -> None:
        self._path = path
        self.data = data
        self.left_out = [f"{count:,} row(s) of {what}" for what, count in data.other_data.items() if count]
        ends = np.cumsum(data.season_months)
        self.year_months = round(ends[-1])
        if data.season_months.min() <= 0 or not self.year_months or 12 % self.year_months:
            raise InputError(f"{path}: its seasons must add up to a year, or to a whole part of one")
        self._season_shares = ends / ends[-1]  # of the year, at each one's end
        self._season_starts = np.minimum(np.round(ends - data.season_months), self.year_months - 1).astype(int)
        self.season_ends = np.maximum(np.round(ends).astype(int), self._season_starts + 1)
        if abs(ends - self.season_ends).max() > 0.01:
            self.left_out.append("parts of months: the seasons are rounded to whole ones")
        if first_year is not None and self.year_months == 12:
            raise InputError(f"--first-year: the years of {path} are calendar years already; remove this option")
        self.first_month = 12 * (first_year or (data.first_year if self.year_months == 12 else 2000))
        self.months = self.year_months * (data.last_year + 1 - data.first_year)
        if first_year is None and self.year_months < 12:
            self.left_out.append(f'dates: a "year" has {self.year_months} months, and the first is put in 2000')
        if data.sexes > 1:
            self.left_out.append("the difference between the sexes, which are added up")
        self.regions = [f"area_{number}" for number in range(1, data.areas + 1)]
        self.fleets = data.fleets.assign(name=_plain_names(data.fleets["name"]))
        if (self.fleets["multiplied"] != 0).any():
            self.left_out.append("the multipliers of catch, whose values are in the control file")
        self.tables = {"catch": self._catch()}
        if self.tables["catch"].empty:
            raise InputError(f"{path} has no catch in its own years")
        found = {"indices": self._indices(), "lengths": self._lengths(), **self._tags()}
        self.tables |= {name: table for name, table in found.items() if len(table)}

    def _without(self, rows: pd.DataFrame, chosen: Any, what: str) -> pd.DataFrame:
        if count := int(np.sum(chosen)):
            self.left_out.append(f"{count:,} row(s) of {what}")
        return rows[~np.asarray(chosen)]

    def _refuse(self, is_wrong: pd.Series, problem: str) -> None:
        if is_wrong.any():
            raise InputError(f"{self._path}, line {is_wrong.idxmax()}: {problem}")

    def _placed(self, rows: pd.DataFrame, what: str) -> pd.DataFrame:
        """The rows that Stock Synthesis would use, with their fleet's entries, their region and their period."""
        if "fleet" in rows:
            rows = self._without(rows, rows["fleet"] < 0, f"{what} that a negative fleet switches off")
            self._refuse(~rows["fleet"].isin(self.fleets.index), "there is no fleet of this number")
            rows = rows.join(self.fleets, "fleet")
        is_outside = ~rows["year"].between(self.data.first_year, self.data.last_year)
        rows = self._without(rows, is_outside, f"{what} in negative years, or outside the model's")
        if "month" in rows:
            rows = self._without(rows, rows["month"] < 0, f"{what} that begin or end a super-period")
            # Month 1.0 is the year's first day. Adding 1000 only tells Stock Synthesis to take that very day.
            share = (rows["month"] % 1000 - 1).clip(0) / 12
            self._refuse(share >= 1, "its month is not below 13")
            rows = rows.assign(season=1 + np.searchsorted(self._season_shares, share + 1e-9, "right"))
        self._refuse(~rows["season"].isin(range(1, len(self.season_ends) + 1)), "there is no season of this number")
        self._refuse(~rows["area"].isin(range(1, self.data.areas + 1)), "there is no area of this number")
        season = rows["season"].to_numpy(int) - 1
        year_start = self.first_month + self.year_months * (rows["year"].to_numpy(int) - self.data.first_year)
        first = year_start + self._season_starts[season]
        return rows.assign(
            year=first // 12,
            month=first % 12 + 1,
            last_month=(year_start + self.season_ends[season] - 1) % 12 + 1,
            region=np.take(self.regions, rows["area"].to_numpy(int) - 1),
            fleet=rows.get("name"),
        )

    def _catch(self) -> pd.DataFrame:
        rows = self.data.catch
        self._refuse(rows["catch"] < 0, "the catch is negative")
        rows = rows[rows["catch"] > 0]
        rows = self._without(rows, rows["year"] == _EQUILIBRIUM, "catch at an equilibrium before the first year")
        rows = rows.assign(season=rows["season"].clip(upper=len(self.season_ends)))  # as Stock Synthesis does
        rows = self._placed(rows, "catch")
        rows = self._without(rows, rows["type"] != _FISHERY, "catch by surveys, predators or bycatch fleets")
        in_tonnes = rows["units"] == _TONNES
        rows = rows.assign(catch=rows["catch"] * np.where(in_tonnes, 1, 1000), unit=np.where(in_tonnes, "t", "fish"))
        return rows[[*_WHEN_AND_WHERE, "catch", "unit"]]

    def _indices(self) -> pd.DataFrame:
        rows = self._placed(self.data.indices, "indices")
        rows = self._without(rows, ~rows["index_units"].isin([0, 1]), "indices of effort, recruitment or the like")
        rows = self._without(rows, (rows["index"] <= 0) | (rows["error"] <= 0), "indices or errors not above zero")
        if (rows["index_errors"] != 0).any():
            self.left_out.append("the indices' normal or Student's errors, for which lognormal ones stand")
        as_normal = np.sqrt(np.log1p((rows["error"] / rows["index"]) ** 2))
        rows = rows.assign(sd=rows["error"].mask(rows["index_errors"] == _NORMAL, as_normal))
        return self._without(rows, rows["sd"] >= 5, "indices with errors of 5 or more")[
            [*_WHEN_AND_WHERE, "index", "sd"]
        ]

    @property
    def length_edges(self) -> Array:
        """Those of the data's bins in cm. The first and the last bin take all shorter and all longer fish."""
        bins = self.data.length_bins
        if not len(bins):
            return np.array(self.data.length_range or (10.0, 100.0))
        edges = np.append(bins, 2 * bins[-1] - bins[-2])
        smallest, largest = self.data.length_range or edges[[0, -1]]
        return np.array([min(smallest, edges[0]), *edges[1:-1], max(largest, edges[-1])])

    def _lengths(self) -> pd.DataFrame:
        if self.data.lengths.empty:
            return self.data.lengths
        rows = self._placed(self.data.lengths, "lengths")
        rows = self._without(
            rows, ~rows["fleet"].isin(self.tables["catch"]["fleet"]), "lengths of fleets without catch"
        )
        rows = self._without(rows, rows["part"] == _DISCARDED, "lengths of discards")
        count = len(self.data.length_bins)
        by_sex = rows[list(range(self.data.sexes * count))].to_numpy().reshape(len(rows), self.data.sexes, count)
        self._refuse(pd.Series((by_sex < 0).any(axis=(1, 2)), rows.index), "a number at length is negative")
        is_read = np.array([rows["sex"] != 2, rows["sex"] >= 2]).T[:, : self.data.sexes] | (self.data.sexes == 1)
        numbers = (by_sex * is_read[:, :, None]).sum(axis=1)
        is_empty = (numbers.sum(axis=1) == 0) | (rows["sample_size"] <= 0).to_numpy()
        rows, numbers = self._without(rows, is_empty, "lengths without fish"), numbers[~is_empty]
        fish = numbers * (rows["sample_size"].to_numpy() / numbers.sum(axis=1))[:, None]
        bins = pd.DataFrame({"length_cm": self.length_edges[:-1], "length_to_cm": self.length_edges[1:]})
        return rows[_WHEN_AND_WHERE].merge(bins, how="cross").assign(count=fish.ravel())

    def _tags(self) -> dict[str, pd.DataFrame]:
        if self.data.releases.empty:
            return {}
        releases = self._placed(self.data.releases, "tag releases")
        middle = (self._season_starts + self.season_ends)[releases["season"].to_numpy(int) - 1] / 2
        releases = releases.assign(age_months=self.year_months * releases["age"] + middle)
        recaptures = self._placed(self.data.recaptures, "tag recaptures")
        return {
            "releases": releases[["event", *_WHEN_AND_WHERE[1:], "age_months", "tags"]],
            "recaptures": recaptures[["event", *_WHEN_AND_WHERE, "tags"]],
        }


def _plain_names(names: pd.Series) -> pd.Series:
    """Names that a case file can have as keys, and that differ."""
    plain = pd.Series([re.sub(r"[^A-Za-z0-9_]", "_", name) for name in names], names.index)
    is_doubtful = plain.str.lower().duplicated(keep=False) | ~plain.str.match("[A-Za-z]")
    return plain.mask(is_doubtful, "fleet_" + names.index.astype(str) + "_" + plain)
