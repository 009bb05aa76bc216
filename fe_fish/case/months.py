"""Calendar months, the unit in which forcing changes and output is kept."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import cftime

from fe_fish.case.numerics import Time
from fe_fish.case.units import DAY

_DAYS_IN_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


@dataclass(frozen=True, order=True)
class Month:
    """A month of a year. Adding a whole number gives the month that many later."""

    year: int
    number: int  # 1 is January
    fished: bool = field(default=True, compare=False)  # else the fleets stay in port
    rough: bool = field(default=False, compare=False)  # if so, a model may take longer steps than the case's
    typical: bool = field(default=False, compare=False)  # if so, no parameter has its year's or month's deviation
    virgin: bool = field(default=False, compare=False)  # if so, `[recruitment]` gives its unfished level, come what may

    @property
    def index(self) -> int:
        """Months since January of year 0."""
        return 12 * self.year + self.number - 1

    def __add__(self, months: int) -> "Month":
        year, index = divmod(self.index + months, 12)
        return Month(year, index + 1)

    def __str__(self) -> str:
        return f"{self.year:04}-{self.number:02}"

    def start(self, calendar: str) -> Any:
        """The month's first instant, as a cftime date in this calendar."""
        return cftime.datetime(self.year, self.number, 1, calendar=calendar)

    def seconds(self, calendar: str) -> float:
        """The month's length in seconds, in this calendar."""
        return _seconds(self.year, self.number, calendar)

    def relative_length(self, calendar: str) -> float:
        """The month's length over that of the calendar's mean month."""
        return self.seconds(calendar) / (DAY * _DAYS_IN_A_YEAR.get(calendar, 365.25) / 12)


@cache
def _seconds(year: int, number: int, calendar: str) -> float:
    month = Month(year, number)
    return ((month + 1).start(calendar) - month.start(calendar)).total_seconds()


def month_named(name: str) -> Month:
    """The month of a name such as "2000-01"."""
    year, number = map(int, name.split("-"))
    return Month(year, number)


def months_from_start(time: Time, count: int) -> list[Month]:
    """That many consecutive months, the first of which is the case's `time.start`."""
    first = month_named(time.start)
    return [first + offset for offset in range(count)]
