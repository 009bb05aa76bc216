"""Counting the rows of a table that are used and left out, so that none is dropped silently."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.errors import InputError

GAPS = "months_without_rows"  # a key of the counts: months missing from a table that drives a fleet
# Counts that need no warning: the case has said which fleet's rows it wants, and a repeated row loses nothing.
_NOT_ITS_OWN = "of_other_fleets", "repeated_in_another_unit"
_UNREPORTED = ("read", "used", GAPS, *_NOT_ITS_OWN)

type RowCounts = dict[str, dict[str, int]]  # the result of `Tally.counts`, by the table's entry in the case


class Tally:
    """A table from which rows are dropped, each for a stated reason. `rows` holds those that remain.

    The counts start from `rows.attrs["passed_over"]`, the rows that the table's reader has already left out.
    """

    def __init__(self, rows: pd.DataFrame) -> None:
        """Start the counts from a table's `rows`, which are never changed in place."""
        self.rows = rows
        self._dropped = dict[str, int](rows.attrs.get("passed_over", {}))
        self._read = len(rows) + sum(self._dropped.values())

    def drop(self, reason: str, chosen: Any) -> None:
        """Drop the rows that `chosen` marks. The reason is a phrase with underscores, such as "outside_the_period".

        `chosen` has a boolean for each remaining row.
        """
        if count := int(np.sum(chosen)):
            self.rows = self.rows[~np.asarray(chosen)]
            self._dropped[reason] = self._dropped.get(reason, 0) + count

    def drop_missing(self) -> None:
        """Drop the rows that are marked `in_another_unit`, and then as "missing" those whose `value` is NaN."""
        self.drop("in_another_unit", self.rows["in_another_unit"])
        self.drop("missing", self.rows["value"].isna())

    def require_all_in(self, observations: pd.DataFrame, column: str = "value") -> None:
        """Raise InputError unless the `value`s of a dataset's `observations` add up to the remaining rows' `column`.

        The two totals are compared, to a relative 1e-9. Every type of observation calls this, so that no row can be
        counted as used and be missing from the fit.
        """
        used, fitted = float(self.rows[column].sum()), float(observations["value"].sum())
        if not math.isclose(used, fitted, rel_tol=1e-9, abs_tol=1e-12):
            raise InputError(
                f"the rows that are used add up to {used:.6g}, but the fit would see {fitted:.6g}. This is a fault of "
                "fe_fish; please report it with the table"
            )

    def account(self) -> str:
        """Return the `counts` as a phrase, such as "12 read, 9 used, 3 missing"."""
        return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in self.counts().items())

    def counts(self) -> dict[str, int]:
        """Return how many rows were "read", how many are "used", and how many were dropped for each reason."""
        return {"read": self._read, "used": self._read - sum(self._dropped.values()), **self._dropped}


def left_out(row_counts: Mapping[str, Mapping[str, int]]) -> list[str]:
    """Return a warning for each table that had rows left out or months missing, given its counts by table name.

    Rows of other fleets, and rows that repeat a catch in another unit, get none, and are not counted among its rows.
    """
    sentences = []
    for name, counts in row_counts.items():
        reasons = [f"{n:,} {reason.replace('_', ' ')}" for reason, n in counts.items() if reason not in _UNREPORTED]
        if reasons:
            own = counts["read"] - sum(counts.get(reason, 0) for reason in _NOT_ITS_OWN)
            sentences.append(
                f"{name}: {counts['used']:,} of its {own:,} rows are used. Left out: {', '.join(reasons)}."
            )
        if GAPS in counts:
            sentences.append(f"{name}: {counts[GAPS]} months have no row at all, and are taken as unfished.")
    return sentences
