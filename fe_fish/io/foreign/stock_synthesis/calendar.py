"""The years and seasons of Stock Synthesis as calendar months."""

from pathlib import Path

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.foreign.stock_synthesis.data_file import DataFile

_WHOLE_YEAR = 11.9  # months. Stock Synthesis stretches or shrinks seasons that add up to this or more to a year.
_LIKELY_YEARS = range(1800, 2200)
_DEFAULT_YEAR = 2000
_QUARTER = 3  # months


class SynthesisCalendar:
    """The calendar months of a data file's seasons. Months are counted from January of year 0.

    The file's "year" lasts `year_months`. It may be shorter than twelve months in two ways: the file's seasons add up
    to less, or they add up to twelve and the assessment's rates are scaled instead, which the file does not reveal. The
    data start at `first_month` and last `months`. `approximations` has a sentence for each thing that is rounded or
    assumed, and `date_warning` says why the dates are a guess, or is empty.
    """

    def __init__(self, path: Path, data: DataFile, first_year: int | None, year_months: int | None) -> None:
        """Place the seasons of `data`, which was read from `path`, in the calendar.

        `first_year` is the calendar year in whose January the file begins, and `year_months` the months that one of its
        years stands for. With None each is inferred from the file. Raises InputError if either contradicts the file, or
        if its year does not divide twelve months.
        """
        self._data = data
        self.seasons = len(data.season_months)
        stated = float(data.season_months.sum())
        self.has_days = stated >= _WHOLE_YEAR  # otherwise Stock Synthesis ignores an observation's month
        is_calendar = self.has_days and data.first_year > 0 and data.last_year in _LIKELY_YEARS
        may_be_quarters = self.has_days and self.seasons == 1 and not is_calendar
        self.approximations: list[str] = []
        if year_months and 12 % year_months:
            raise InputError("--year-months must be 1, 2, 3, 4, 6 or 12")
        if year_months and not self.has_days and year_months != round(stated):
            raise InputError(f'--year-months: {path} says that its "year" has {stated:g} months; remove this option')
        if first_year and is_calendar and not year_months:
            raise InputError(
                f"--first-year: the years of {path} seem to be calendar years already; remove this option, or say how "
                "long they are with --year-months"
            )
        if first_year and may_be_quarters and not year_months:
            year_months = _QUARTER
            self.approximations.append('dates: each "year" is taken as a quarter; --year-months gives another length')
        self.year_months = year_months or (12 if self.has_days else round(stated))
        if data.season_months.min() <= 0 or not self.year_months or 12 % self.year_months:
            raise InputError(f"{path}: its seasons must add up to a year, or to 1, 2, 3, 4 or 6 months")

        keeps_years = self.year_months == 12 and data.first_year > 0
        start = first_year or (data.first_year if keeps_years else _DEFAULT_YEAR)
        self.first_month = 12 * start
        self.months = self.year_months * (data.last_year + 1 - data.first_year)
        self.date_warning = ""
        if not first_year and may_be_quarters and not year_months:
            self.date_warning = (
                f"the file's years, {data.first_year} to {data.last_year}, are no calendar years and may be quarters, "
                "but are taken as years. If they are quarters, convert it again with --first-year"
            )
        elif not first_year and not (keeps_years and is_calendar):
            self.date_warning = (
                f'a "year" has {self.year_months} months, and the first is put in {start}; see --first-year'
            )
        self.approximations += [f"dates: {self.date_warning}"] * bool(self.date_warning)

        self._shares = np.cumsum(data.season_months) / stated  # of the year, at each season's end
        self._starts, self._ends = _whole_months(self.year_months * self._shares)
        exact_ends = (self.year_months if self.has_days else stated) * self._shares
        if abs(exact_ends - self._ends).max() > 0.01:
            lengths = ", ".join(map(str, self._ends - self._starts))
            self.approximations.append(f"parts of months: the seasons are rounded to {lengths} month(s)")

    @property
    def has_even_seasons(self) -> bool:
        """Whether all seasons have the same number of months."""
        return len(set(self._ends - self._starts)) == 1 and self.seasons <= self.year_months

    def step_of(self, year: Array, season: Array) -> Array:
        """Return the index among all the file's seasons, from 0, of each pair of a `year` and a `season` (from 1).

        `year` is as the file numbers it. A pair outside the file's years gives an index that is negative or beyond the
        last.
        """
        return ((year - self._data.first_year) * self.seasons + season - 1).astype(int)

    def months_of(self, step: Array) -> tuple[Array, Array]:
        """Return the first and the last calendar month of each of the seasons that `step_of` numbers.

        Both are counted from January of year 0, and the last is included.
        """
        year, season = np.divmod(step, self.seasons)
        year_start = self.first_month + self.year_months * year
        return year_start + self._starts[season], year_start + self._ends[season] - 1

    def season_at(self, share: Array) -> Array:
        """Return the season, from 1, that contains each time, given as the fraction `share` of a year."""
        return 1 + np.searchsorted(self._shares[:-1], share + 1e-9, "right")

    def month_at(self, year: Array, share: Array) -> Array:
        """Return the calendar month of each time, given as one of the file's years and the fraction `share` of it."""
        months_gone = self.year_months * (year - self._data.first_year + share)
        return self.first_month + np.floor(months_gone + 1e-6).astype(int)


def _whole_months(ends: Array) -> tuple[Array, Array]:
    """Round seasons to whole months, and return their starts and their ends in months from the start of the year.

    `ends` holds their exact ends. No two seasons share a month, unless there are more seasons than months.
    """
    exact = np.append(0, ends)
    edges = np.round(exact).astype(int)
    if len(ends) > edges[-1]:
        edges = np.unique(edges)
        holder = np.searchsorted(edges, (exact[:-1] + exact[1:]) / 2, "right") - 1
        return edges[holder], edges[holder + 1]
    one_each = np.arange(len(edges))
    spare = np.maximum.accumulate(edges - one_each)  # the months before each edge, beyond one for each season
    edges = one_each + np.minimum(spare, edges[-1] - len(ends))
    return edges[:-1], edges[1:]
