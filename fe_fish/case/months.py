"""Calendar months, and the periods of whole months that a simulation takes one at a time."""

from calendar import month_abbr
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, total_ordering
from itertools import pairwise
from typing import Any, Self

import cftime

from fe_fish.case.numerics import Time
from fe_fish.case.units import DAY

_DAYS_IN_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


@total_ordering
@dataclass(frozen=True, eq=False)
class Month:
    """A month of a year. Adding a whole number gives the month that many later."""

    year: int
    number: int  # 1 is January

    def __eq__(self, other: object) -> bool:
        """Return whether the other is a Month, or a Period that starts in one, with the same year and number."""
        return isinstance(other, Month) and (self.year, self.number) == (other.year, other.number)

    def __lt__(self, other: "Month") -> bool:
        """Return whether this month comes before the other."""
        return self.index < other.index

    def __hash__(self) -> int:
        """Return a hash of the year and the number alone, so that a Period and its first month are one key."""
        return 12 * self.year + self.number

    @property
    def index(self) -> int:
        """Months since January of year 0."""
        return 12 * self.year + self.number - 1

    def __add__(self, months: int) -> "Month":
        """Return the month that is so many `months` later, or earlier if negative. It is never a Period."""
        year, index = divmod(self.index + months, 12)
        return Month(year, index + 1)

    @property
    def end(self) -> "Month":
        """The month that begins when this one, or this whole Period, ends."""
        return self + 1

    def each_month(self) -> Sequence[Self]:
        """Return the single months that it covers, in order. For a Month that is itself."""
        return [self]

    def __str__(self) -> str:
        """Return the month as `YYYY-MM`."""
        return f"{self.year:04}-{self.number:02}"

    def start(self, calendar: str) -> Any:
        """The month's first instant, as a cftime date in this CF calendar, such as "standard" or "noleap"."""
        return cftime.datetime(self.year, self.number, 1, calendar=calendar)

    def seconds(self, calendar: str) -> float:
        """The month's length in seconds, in this CF calendar, such as "standard" or "noleap"."""
        return _seconds(self.year, self.number, calendar)

    def relative_length(self, calendar: str) -> float:
        """The month's length over that of the calendar's mean month.

        For a Period it is the length of all its months over that of one mean month.
        """
        return self.seconds(calendar) / (DAY * _DAYS_IN_A_YEAR.get(calendar, 365.25) / 12)


@dataclass(frozen=True, eq=False)
class Period(Month):
    """Consecutive months of one year, in which conditions are constant. It is equal to its first month."""

    months: int = 1
    is_fished: bool = True  # else the fleets stay in port
    is_spin_up: bool = False  # if so, it precedes the case's months: nothing is observed, and no year deviates
    has_unfished_recruits: bool = False  # if so, `[recruitment]` gives R0 whatever the spawning output is
    has_long_steps: bool = False  # if so, a model may take longer time steps than the case's

    @property
    def end(self) -> Month:
        return self + self.months

    def each_month(self) -> Sequence[Self]:
        if self.months == 1:
            return [self]
        return [replace(self, number=self.number + later, months=1) for later in range(self.months)]

    def seconds(self, calendar: str) -> float:
        """The length of all the period's months together, in seconds, in this CF calendar."""
        return _seconds(self.year, self.number, calendar, self.months)


@cache
def _seconds(year: int, number: int, calendar: str, months: int = 1) -> float:
    """Return the seconds in `months` months of a CF calendar, from the month `number` (1 to 12) of `year`."""
    first = Month(year, number)
    return ((first + months).start(calendar) - first.start(calendar)).total_seconds()


def month_named(name: str) -> Month:
    """The month of a name such as "2000-01"."""
    year, number = map(int, name.split("-"))
    return Month(year, number)


def periods_from_start(time: Time, months: int) -> list[Period]:
    """Return the periods that cover so many `months` from the case's `time.start`.

    They are its seasons, or else single months. The last is cut short if the months end within a season.
    """
    lengths = time.season_lengths()
    month = month_named(time.start)
    end, periods = (month + months).index, []
    while month.index < end:
        periods.append(Period(month.year, month.number, min(lengths[month.number], end - month.index)))
        month = periods[-1].end
    return periods


def single_months[M: Month](periods: Iterable[M]) -> list[M]:
    """Return the single months that some periods cover, in the order of the periods."""
    return [month for period in periods for month in period.each_month()]


def season_names(firsts: Iterable[int]) -> list[str]:
    """Return a name such as "Jan to Mar" or "Apr" for each of a year's seasons, given their first months from 1."""
    ends = ((month_abbr[first], month_abbr[following - 1]) for first, following in pairwise([*firsts, 13]))
    return [" to ".join(dict.fromkeys(names)) for names in ends]
