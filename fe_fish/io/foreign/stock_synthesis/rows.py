"""Giving the rows of a Stock Synthesis data file their fleet, region and months, and listing those left out."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.errors import InputError
from fe_fish.io.foreign.stock_synthesis.calendar import SynthesisCalendar
from fe_fish.io.foreign.stock_synthesis.data_file import FISHERY, PREDATOR, SURVEY, DataFile

WHEN_AND_WHERE = ["fleet", "year", "month", "last_month", "region"]
_ON_THE_DAY = 1000  # added to a month, this makes a fishery's observation one of that very day


class RowPlacer:
    """Places a data file's rows in the calendar and in regions.

    `left_out` gathers a sentence for each thing that is not kept. Each method's `what` names the kind of rows in those
    sentences, such as "indices".
    """

    def __init__(self, path: Path, data: DataFile, calendar: SynthesisCalendar) -> None:
        """Prepare to place the rows of `data`, which was read from `path`, in the months of `calendar`.

        `regions` is set to "area_1", "area_2" and so on, and `fleets` to the file's fleets, with their names rewritten
        as keys of a case file.
        """
        self._path = path
        self.data = data
        self.calendar = calendar
        self.left_out: list[str] = []
        self.regions = [f"area_{number}" for number in range(1, data.areas + 1)]
        self.fleets = data.fleets.assign(name=fleet_keys(data.fleets["name"]), number=data.fleets.index)

    def note(self, chosen: Any, what: str) -> None:
        """Add "N row(s) of `what`" to `left_out`, unless N is zero. `chosen` is N, or booleans that mark the rows."""
        if count := int(np.sum(chosen)):
            self.left_out.append(f"{count:,} row(s) of {what}")

    def without(self, rows: pd.DataFrame, chosen: Any, what: str) -> pd.DataFrame:
        """Return the rows that the booleans `chosen` do not mark. The others are listed in `left_out` as `what`."""
        self.note(chosen, what)
        return rows[~np.asarray(chosen, bool)]

    def refuse(self, is_wrong: pd.Series, problem: str) -> None:
        """Raise an InputError with `problem` at the first line, if any, that `is_wrong` marks in its index."""
        if is_wrong.any():
            raise InputError(f"{self._path}, line {is_wrong.idxmax()}: {problem}")

    def place_in_seasons(self, rows: pd.DataFrame, what: str) -> pd.DataFrame:
        """Given `rows` with a year and a season, return those that the assessment uses, with WHEN_AND_WHERE added.

        They also get their fleet's columns, `step` (the index among all seasons) and `first` (their first calendar
        month). Rows outside the file's years, and those that a negative fleet switches off, are listed in `left_out` as
        rows of `what`. `year` becomes the calendar year, and `fleet` the fleet's name. An unknown fleet or area raises
        InputError.
        """
        rows = rows.assign(step=self.calendar.step_of(rows["year"].to_numpy(int), rows["season"].to_numpy(int)))
        steps = self.calendar.seasons * (self.data.last_year + 1 - self.data.first_year)
        is_outside = ~rows["step"].between(0, steps - 1)
        rows = self.without(rows, is_outside, f"{what} in negative years, or outside the model's")
        if "fleet" in rows:
            rows = self.without(rows, rows["fleet"] < 0, f"{what} that a negative fleet switches off")
            self.refuse(~rows["fleet"].isin(self.fleets.index), "there is no fleet of this number")
            rows = rows.join(self.fleets, "fleet")
        self.refuse(~rows["area"].isin(range(1, self.data.areas + 1)), "there is no area of this number")
        rows = rows.assign(region=np.take(self.regions, rows["area"].to_numpy(int) - 1), fleet=rows.get("name"))
        return _with_months(rows, *self.calendar.months_of(rows["step"].to_numpy()))

    def place_observations(self, rows: pd.DataFrame, what: str) -> pd.DataFrame:
        """Place rows that have a year and a decimal month, 1.0 being the year's first day, as `place_in_seasons` does.

        A fishery's observation covers its whole season. One of a single day, such as a survey's, covers that day's
        month, and is marked in the column `is_of_a_day`. Rows that are averaged over several periods (a super-period)
        are left out.
        """
        rows = self._without_super_periods(rows, what)
        month = rows["month"].abs()
        share = (month.where(month < _ON_THE_DAY, month - _ON_THE_DAY) - 1).clip(0) / 12 * self.calendar.has_days
        self.refuse((share >= 1) & (rows["year"] >= self.data.first_year), "its month is not below 13")
        rows = rows.assign(
            season=self.calendar.season_at(share.to_numpy()),
            month_of_day=self.calendar.month_at(rows["year"].to_numpy(int), share.to_numpy()),
            names_its_day=month >= _ON_THE_DAY,
        )
        rows = self.place_in_seasons(rows, what)
        has_timing = (rows["type"] == SURVEY) | ((rows["type"] != PREDATOR) & (rows["timing"] >= 0))
        is_of_a_day = (has_timing | rows["names_its_day"]).to_numpy(bool) & self.calendar.has_days
        first, last = self.calendar.months_of(rows["step"].to_numpy())
        month_of_day = rows["month_of_day"].to_numpy().clip(first, last)
        first, last = np.where(is_of_a_day, month_of_day, [first, last])
        return _with_months(rows.assign(is_of_a_day=is_of_a_day), first, last)

    def keep_fisheries(self, rows: pd.DataFrame, what: str) -> pd.DataFrame:
        """Return the placed rows of fleets that land their catch. The others are listed in `left_out` as `what`."""
        return self.without(rows, rows["type"] != FISHERY, f"{what} of surveys, predators or bycatch fleets")

    def _without_super_periods(self, rows: pd.DataFrame, what: str) -> pd.DataFrame:
        """Return the rows outside super-periods, over which Stock Synthesis averages, and list the others as left out.

        A super-period runs from a fleet's row with a negative month to its next such row.
        """
        is_read = rows["year"] >= self.data.first_year
        is_mark = is_read & (rows["month"] < 0)
        marks = is_mark.groupby(rows["fleet"].abs().to_numpy())
        self.refuse(is_mark & (marks.transform("sum") % 2 == 1), "this fleet has a super-period that does not end")
        is_inside = is_read & (is_mark | (marks.cumsum() % 2 == 1))
        self.note(is_inside & (rows["fleet"] > 0), f"{what} that are means over a super-period")
        return rows[~is_inside.to_numpy()]


def _with_months(rows: pd.DataFrame, first: Any, last: Any) -> pd.DataFrame:
    """Return the rows with the columns `first`, `year`, `month` and `last_month` added.

    `first` and `last` are each row's first and last month, counted from January of year 0.
    """
    return rows.assign(first=first, year=first // 12, month=first % 12 + 1, last_month=last % 12 + 1)


def fleet_keys(names: pd.Series) -> pd.Series:
    """Return the fleets' names rewritten as distinct keys of a case file: letters, digits and underscores.

    A name that is repeated, or does not start with a letter, gets "fleet_N_" in front, where N is its index in `names`.
    """
    plain = pd.Series([re.sub(r"[^A-Za-z0-9_]", "_", name) for name in names], names.index)
    needs_number = plain.str.lower().duplicated(keep=False) | ~plain.str.match("[A-Za-z]")
    return plain.mask(needs_number, "fleet_" + names.index.astype(str) + "_" + plain)
