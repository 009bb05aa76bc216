"""The tables of a case file that say how it is solved: its sizes, its period, its start, its solver and its output."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from fe_fish.arrays import Array
from fe_fish.case.declare import Table, count, entry, quantity
from fe_fish.case.limits import FISH_LENGTH, MOST_MONTHS, MOST_SIZE_CELLS, MOST_YEARS


class Size(Table):
    """The table `[size]`: the range of lengths, and its division into cells."""

    accuracy_keys = ("cells",)
    range: tuple[float, float] = quantity(
        ["40 cm", "120 cm"], "m", "smallest and largest length", "S_0, S_1", at_least=0, usual=FISH_LENGTH
    )
    cells: int = count(40, "number of cells along length", at_least=2, at_most=MOST_SIZE_CELLS)
    grading: float | None = quantity(
        None,
        "1",
        "width of the last cell over that of the first; if left out, cells are even or are adapted with the mesh",
        at_least=0.01,
        at_most=1000,
    )

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        """Refuse a range whose first length is not the smaller."""
        if self.range[0] >= self.range[1]:
            raise ValueError("range must go from the smaller length to the larger")
        return self

    def levels(self) -> Array:
        """Return the ends of the cells along length in metres, of shape (cells + 1,).

        Widths change geometrically, so that the last is `grading` times the first. They are equal without `grading`.
        """
        widths = np.geomspace(1, self.grading or 1, self.cells)
        return np.interp(np.concatenate([[0], np.cumsum(widths)]), [0, np.cumsum(widths)[-1]], self.range)


def as_month(written: Any) -> str:
    """Return a written month as `YYYY-MM`. Raises ValueError if it is not a month.

    "2000-1", "2000-01" and the month's first day, "2000-01-01", are accepted.
    """
    match = re.fullmatch(r"(\d{4})-(\d\d?)(-0?1)?", str(written).strip())
    if not match or not 1 <= int(match[2]) <= 12 or int(match[1]) < 1:
        raise ValueError(f'{written} is not a month; write it like "2000-01"')
    return f"{match[1]}-{int(match[2]):02}"


class Time(Table):
    """The table `[time]`: the months of output, their calendar, and the time steps within them."""

    accuracy_keys = ("step",)
    start: str = entry("2000-01", "the first month of output, as `YYYY-MM`")
    months: int = count(12, "number of months of output", at_most=MOST_MONTHS)
    calendar: Literal[
        "standard", "gregorian", "proleptic_gregorian", "julian", "noleap", "365_day", "all_leap", "366_day", "360_day"
    ] = entry("standard", "the CF calendar that gives the months their lengths")
    step: float = quantity("1 day", "s", "time step, adjusted so that a whole number fill each period", at_least=1)
    spawning_month: int | None = count(
        None, "the month, from 1, at whose start a year's SSB is counted; by default SSB is the year's mean", at_most=12
    )
    scheme: Literal["midpoint", "backward-euler"] = entry(
        "midpoint",
        "the time-stepping scheme: `midpoint` is of second order and `backward-euler` of first; both stay positive",
    )

    @field_validator("start", mode="before")
    @classmethod
    def _month(cls, written: Any) -> str:
        """Return the first month as `YYYY-MM`."""
        return as_month(written)

    def season_lengths(self) -> dict[int, int]:
        """Return the number of months in each of a year's periods, by its first month from 1. Here all have one."""
        return dict.fromkeys(range(1, 13), 1)

    @property
    def periods_per_year(self) -> int:
        """The number of periods in a year: twelve, unless the case has seasons."""
        return len(self.season_lengths())

    @property
    def pulses(self) -> int:
        """The number of instants at which a period's quotas are taken: its start, and by default its end too."""
        return 2

    @property
    def has_seasons(self) -> bool:
        """Whether any period is longer than a month."""
        return self.periods_per_year < 12

    @model_validator(mode="after")
    def _falls_between_seasons(self) -> Self:
        """Refuse a start or a spawning month that is not the first month of a season."""
        firsts = self.season_lengths()
        for key, number in (("start", int(self.start[-2:])), ("spawning_month", self.spawning_month or 1)):
            if number not in firsts:
                raise ValueError(f"{key} must be a season's first month, which is one of {', '.join(map(str, firsts))}")
        return self


class SeasonalTime(Time):
    """The table `[time]` of a model whose periods may be longer than a month."""

    seasons: tuple[Annotated[int, Field(ge=1, le=12)], ...] = entry(
        (1,),
        "the months in each season from January, such as `[3]` for quarters or `[4, 8]`; conditions, quotas and "
        "results go by season",
        min_length=1,
    )

    catch_taken: Literal["throughout", "at-start"] = entry(
        "throughout",
        "when a period's reported catch or quota is taken: `throughout`, as half at each end, or all `at-start`",
    )

    @property
    def pulses(self) -> int:
        return 1 if self.catch_taken == "at-start" else 2

    @field_validator("seasons")
    @classmethod
    def _fill_the_year(cls, seasons: tuple[int, ...]) -> tuple[int, ...]:
        """Refuse seasons that do not fill a year when they are repeated."""
        if 12 % sum(seasons):
            raise ValueError(f"they make {sum(seasons)} months, but must make 12, or a part of that such as 3")
        return seasons

    def season_lengths(self) -> dict[int, int]:
        """Return the number of months in each season of a year, by its first month from 1."""
        lengths = self.seasons * (12 // sum(self.seasons))
        return dict(zip(accumulate(lengths, initial=1), lengths, strict=False))


class SpinUp(Table):
    """The table `[spin_up]`: how the stock reaches the state in which output starts."""

    equilibrium: Literal["fished", "unfished"] | None = entry(
        None, "start from the annual cycle of the first year; `[initial]` is then only a first guess"
    )
    years: int = count(
        0,
        "times that the first year is run before output starts; `--set` of this or `equilibrium` drops the other",
        at_least=0,
        at_most=MOST_YEARS,
    )
    tolerance: float | None = quantity(
        None,
        "1",
        "relative error of the equilibrium, by default 0.002 or set by `solver.accuracy`; without `equilibrium`, "
        "the relative change in a year at which the spin-up ends",
        above=0,
    )
    max_years: int = count(100, "the run fails if `tolerance` is not met in this many years", at_most=MOST_YEARS)

    @property
    def is_given(self) -> bool:
        """Whether the case asks for a spin-up: some years, a tolerance or an equilibrium."""
        return bool(self.years or self.tolerance or self.equilibrium)

    @property
    def is_fished(self) -> bool:
        """Whether any part of the spin-up has fishing."""
        return bool(self.years or self.equilibrium == "fished" or (self.tolerance and not self.equilibrium))

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield `max_years`, with the reason, if it is set without a tolerance or an equilibrium."""
        if not (self.tolerance or self.equilibrium) and self.changed("max_years"):
            yield "max_years", "there is no tolerance to meet"


class Iteration(Table):
    """The keys of the table `[solver]` that every model with laws has."""

    tolerance: float = quantity(
        1e-7, "1", "Picard iteration ends when the residual is this share of the fish", at_least=1e-14, at_most=1e-2
    )
    max_iterations: int = count(200, "the run fails if a step needs more Picard passes")
    cache: float = quantity("500 MB", "MB", "memory on each rank for the factors of months that recur", at_least=0)


class Solver(Iteration):
    """The table `[solver]` of a model on an ocean mesh."""

    backend: Literal["auto", "structured", "dolfinx"] = entry(
        "auto", "the back end; `auto` takes `structured` where that is exact, or else `dolfinx`: see docs/back-ends.md"
    )
    accuracy: float | None = quantity(
        None,
        "1",
        "the largest error of the biomass map, SSB, catch, catch at length and expected recaptures, which is reached "
        "by choosing whichever of the mesh, `size.cells` and `time.step` is not given",
        at_least=0.002,
        at_most=0.5,
    )
    petsc: dict[str, str | int | float | bool] = entry({}, "PETSc options for the linear solves, without the dash")
    size_ranks: int | None = count(None, "ranks that share the size levels; the rest of the split is horizontal")


class FishingMeasure(Table):
    """The keys of the table `[output]` that say which one fishing mortality stands for a year."""

    fishing_mortality: Literal["catch-over-biomass", "apical", "mean-over-ages"] = entry(
        "catch-over-biomass",
        "the F of a year: the dead catch over the mean biomass, the highest F at age (or at length if the fish have no "
        "ages), or its mean over some `ages`",
    )
    ages: tuple[float, float] | None = quantity(None, "year", "the first and the last class of that mean", at_least=0)

    @model_validator(mode="after")
    def _has_its_ages(self) -> Self:
        """Refuse a mean over ages without them, and ages for any other F."""
        if (self.fishing_mortality == "mean-over-ages") != bool(self.ages and self.ages[0] <= self.ages[1]):
            raise ValueError("mean-over-ages needs two rising `ages`, and no other F takes them")
        return self


class Binning(FishingMeasure):
    """The keys of the table `[output]` that every fished model has."""

    size_bins: float = quantity(
        "4 cm", "m", "width of the length bins, from the smallest length", above=0, usual=FISH_LENGTH
    )
    tables: bool = entry(True, "also write `catch.csv` and `lengths.csv`, in the form that a fit reads")
    checkpoint_interval: float = quantity("2 min", "s", "wall-clock time between a run's checkpoints", at_least=0)


class MapOutput(Binning):
    """The table `[output]` of a model on an ocean mesh."""

    grid: float = quantity("2 degree", "degree", "side of the map cells, from the south-west corner", above=0)
    field: bool = entry(False, "also write the whole density field for ParaView, at each month's end")
