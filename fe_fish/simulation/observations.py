"""Observations as estimation sees them, whatever the model, and the count of what became of each table's rows."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood
from fe_fish.case.months import Month
from fe_fish.errors import InputError
from fe_fish.io.fishery import PLACE_AND_TIME
from fe_fish.io.layouts import EDGES

GAPS = "months_without_rows"  # inside a table that drives a fleet
# Counts that no sentence reports: the case has said whose rows it wants, and a repeat loses nothing.
_EXPECTED = ("read", "used", GAPS, "of_other_fleets", "repeated_in_another_unit")
_SAME_TOTAL = ["first", "months", "zone"]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Observations with one likelihood.

    In `rows`, `value` is the observation and `slot` the index of its prediction. Compositions also have `sample`,
    which numbers from 0 the groups of rows that share a total. Other columns are labels for the report.
    """

    name: str
    rows: pd.DataFrame
    likelihood: CatchLikelihood | LengthLikelihood
    prefix: str = ""  # of the names of the likelihood's parameters

    @property
    def is_composition(self) -> bool:
        return isinstance(self.likelihood, LengthLikelihood)

    def split(self, months: Sequence[int]) -> tuple["Dataset", "Dataset"]:
        """The rows whose periods have none of these calendar months, and the others."""
        held = np.zeros(len(self.rows), bool)
        for month in months if "first" in self.rows else ():
            held |= (month - 1 - self.rows["first"]) % 12 < self.rows["months"]
        return dataclasses.replace(self, rows=self.rows[~held]) if months else self, dataclasses.replace(
            self, rows=self.rows[held]
        )


class Tally:
    """A table from which rows are dropped, each for a stated reason."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows, self._dropped = rows, dict[str, int](rows.attrs.get("passed_over", {}))
        self._read = len(rows) + sum(self._dropped.values())

    def drop(self, reason: str, chosen: Any) -> None:
        if count := int(np.sum(chosen)):
            self.rows = self.rows[~np.asarray(chosen)]
            self._dropped[reason] = self._dropped.get(reason, 0) + count

    def drop_missing(self) -> None:
        self.drop("in_another_unit", self.rows["in_another_unit"])
        self.drop("missing", self.rows["value"].isna())

    def drop_incomplete(self) -> pd.DataFrame:
        """Drop the missing observations, and those that would be added to one, since their total is unknown.

        The rows need their `zone`. Returns the missing ones.
        """
        missing = self.rows[self.rows["value"].isna() & ~self.rows["withheld"]]
        self.drop_missing()
        keys = [*_SAME_TOTAL, *(name for name in ("shortest", "longest") if name in self.rows)]
        is_partial = pd.MultiIndex.from_frame(self.rows[keys]).isin(pd.MultiIndex.from_frame(missing[keys]))
        self.drop("in_totals_with_a_missing_part", is_partial)
        return missing

    def counts(self) -> dict[str, int]:
        return {"read": self._read, "used": self._read - sum(self._dropped.values()), **self._dropped}

    def within(self, months: Sequence[Month], skipped: int, sizes: tuple[float, float]) -> None:
        """Drop the observations that a run of these months and sizes cannot predict."""
        if not self.rows.attrs["dated"]:
            raise InputError("observations need a column year, or date")
        first, last = self.rows["first"], self.rows["first"] + self.rows["months"] - 1
        self.drop("outside_the_period", (first < months[0].index) | (last > months[-1].index))
        self.drop("in_the_skipped_months", self.rows["first"] < months[0].index + skipped)
        if "shortest" in self.rows:
            self.drop(
                "outside_the_sizes",
                (self.rows["shortest"] < sizes[0] - 1e-9) | (self.rows["longest"] > sizes[1] + 1e-9),
            )


def merged(rows: pd.DataFrame, missing: pd.DataFrame) -> pd.DataFrame:
    """Add up rows of the same place, period and bin. A sample has no fish in the table's bins that it does not list.

    Bins that it lists as `missing` stay out of it.
    """
    bins = [name for name in ("shortest", "longest") if name in rows]
    keys = [*PLACE_AND_TIME, "zone", *bins]
    places = ["region", *EDGES]
    rows = rows.assign(**rows.groupby("zone")[places].transform("first"))  # in one convention of longitude
    rows = rows.groupby(keys, dropna=False, as_index=False)["value"].sum()
    if not bins:
        return rows
    every = rows[bins].drop_duplicates().sort_values(bins)
    if (every["shortest"].to_numpy()[1:] >= every["longest"].to_numpy()[:-1]).all():  # one set of bins, not several
        full = rows[[*PLACE_AND_TIME, "zone"]].drop_duplicates().merge(every, how="cross").merge(rows, "left", keys)
        unknown = full.merge(missing[[*_SAME_TOTAL, *bins]].drop_duplicates(), "left", indicator=True)["_merge"]
        rows = full[full["value"].notna() | (unknown == "left_only")].fillna({"value": 0.0})
    return numbered(rows)


def numbered(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(sample=rows.groupby(_SAME_TOTAL).ngroup())


def left_out(tallies: Mapping[str, Mapping[str, int]]) -> list[str]:
    """A sentence for each table that was not used whole."""
    sentences = []
    for name, counts in tallies.items():
        reasons = [f"{n:,} {reason.replace('_', ' ')}" for reason, n in counts.items() if reason not in _EXPECTED]
        if reasons:
            sentences.append(
                f"{name}: {counts['used']:,} of {counts['read']:,} rows are used. Left out: {', '.join(reasons)}."
            )
        if GAPS in counts:
            sentences.append(f"{name}: {counts[GAPS]} months have no row at all, and are taken as unfished.")
    return sentences
