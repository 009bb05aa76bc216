"""The dimensions of an age-structured case: its steps, regions, lineages, age classes and length bins.

A *step* is one season of one year. A *lineage* is the fish of one group that settle at one time of year, and so share
their lengths at age. A *moment* is the start of a subseason, numbered through the year.
"""

from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.errors import InputError
from fe_fish.models.age_structured.case.biology import Settlement
from fe_fish.models.age_structured.settings import AgeStructured

_ROUNDING = 1e-9  # years


class Lineage(NamedTuple):
    """The fish of one group that settle at one time of year and one age."""

    group: str
    settlements: dict[str, Settlement]  # those that bring its recruits, by name; a default one has an empty name
    birth: float  # the time of year at which they settle, in years
    first_class: int
    season: int
    delay: int  # the steps from that of spawning to that of settlement


class Layout:
    """The sizes and the fixed coordinates of a case's arrays. Times and ages are in real years, and lengths in m."""

    def __init__(self, settings: AgeStructured, years_ahead: int = 0) -> None:
        """Lay out the case's years, and so many more. Raises InputError if a group gets no recruits."""
        time = settings.time
        self.settings = settings
        self.years = np.arange(time.years[0], time.years[1] + 1 + years_ahead)
        self.cycle = settings.cycle
        self.durations = np.array(time.seasons) / 12  # (season)
        self.starts = np.cumsum(self.durations) - self.durations
        self.n_seasons = len(self.durations)
        self.year_of, self.season_of = np.divmod(np.arange(len(self.years) * self.n_seasons), self.n_seasons)  # (step)
        self.annual_periods = [Period(year, 1) for year in self.years.tolist()]
        months = 1 + (12 * self.starts + _ROUNDING).astype(int)
        self.step_periods = [Period(year, month) for year in self.years.tolist() for month in months.tolist()]
        self.moments = (
            self.starts[:, None] + np.outer(self.durations, np.arange(time.subseasons)) / time.subseasons
        ).ravel()
        self.middle_moments = np.arange(self.n_seasons) * time.subseasons + time.subseasons // 2  # (season)

        self.regions = list(settings.regions)
        self.zones = self.regions if len(self.regions) > 1 else []  # for which results are given
        self.ages = self.cycle * np.arange(settings.oldest_class + 1)  # (class), at the year's start
        size = settings.size
        if size.edges:
            self.edges = np.array(size.edges)
        else:
            assert size.range and size.cells
            self.edges = np.linspace(size.range[0], size.range[1], size.cells + 1)
        self.lengths = (self.edges[1:] + self.edges[:-1]) / 2  # (bin)

        spawning = (time.spawning_month - 1) / 12
        self.spawning_moment = int(self.moment_at(spawning))
        self.spawning_season = self.spawning_moment // time.subseasons
        self.spawning_delay = max(spawning - self.starts[self.spawning_season], 0.0)  # from its season's start
        self.spawns_at_start = self.spawning_delay < _ROUNDING

        self.lineages = [lineage for name in settings.groups for lineage in self._lineages_of(name)]
        self.sexes = sorted({group.sex for group in settings.groups.values()})
        self.sex_of = np.array([self.sexes.index(settings.groups[each.group].sex) for each in self.lineages])
        born = np.array([each.birth + self.ages[each.first_class] for each in self.lineages])
        since_birth = self.moments[:, None, None] + self.ages - born[:, None]  # (moment, lineage, class)
        self.has_settled = since_birth > -_ROUNDING
        self.since_settlement = np.maximum(since_birth, 0)

        self.gears = list(settings.gears())  # the fleets come first
        self.n_fleets = len(settings.fleets)
        self.region_of = np.array(
            [self.regions.index(gear.region or self.regions[0]) for gear in settings.gears().values()], int
        )

    def moment_at(self, time_of_year: Array | float) -> Array:
        """Return the number of the last moment up to each time of year, in years."""
        return np.searchsorted(self.moments, np.asarray(time_of_year) + _ROUNDING) - 1

    def _lineages_of(self, group: str) -> list[Lineage]:
        """Return the lineages of the group with this name, one for each time and age at which its recruits settle."""
        settings = self.settings
        default = Settlement.model_validate({"age": f"{self.cycle * (not self.spawns_at_start)} year"})
        if self.spawns_at_start:
            default = default.model_copy(update={"month": settings.time.spawning_month})
        by_timing: dict[tuple[float, float], dict[str, Settlement]] = {}
        for name, each in (settings.settlements or {"": default}).items():
            if each.morph in (None, settings.groups[group].morph):
                by_timing.setdefault((each.month, each.age), {})[name] = each
        if not by_timing:
            raise InputError(f"groups.{group}: no settlement brings recruits of its morph")
        return [self._lineage(group, *timing, named) for timing, named in by_timing.items()]

    def _lineage(self, group: str, month: float, age: float, settlements: dict[str, Settlement]) -> Lineage:
        """Return the lineage of a group that some `settlements` bring in this `month` and at this `age`.

        Fish that settle earlier in the year than spawning do so in a later year. Raises InputError if they would
        settle in the very step in which they are spawned, after its start.
        """
        birth, first_class = (month - 1) / 12, round(age / self.cycle)
        season = int(self.moment_at(birth)) // self.settings.time.subseasons
        years_later = max(first_class, month < self.settings.time.spawning_month)
        delay = season - self.spawning_season + years_later * self.n_seasons
        if not delay and not self.spawns_at_start:
            raise InputError(
                f"settlements.{next(iter(settlements))}: recruits cannot settle in the season in which they are "
                "spawned, unless spawning is at its start"
            )
        return Lineage(group, settlements, birth, first_class, season, delay)

    def classes_between(self, ages: tuple[float, float]) -> Array:
        """Return whether each age class is from the first to the second of two `ages`, in years."""
        return (self.ages > ages[0] - 1e-6) & (self.ages < ages[1] + 1e-6)

    def years_between(self, years: tuple[int, int]) -> Array:
        """Return the indices of the case's years from the first to the second of two, or else of the nearest one."""
        first, last = np.clip(years, *self.settings.time.years) - self.years[0]
        return np.arange(first, last + 1)

    def shares_of_bins(self, shortest: Array, longest: Array) -> Array:
        """Return the share (range, bin) of each length bin that lies in each range from `shortest` to `longest`."""
        below = np.clip((np.array([shortest, longest], float)[..., None] - self.edges[:-1]) / np.diff(self.edges), 0, 1)
        return np.round(below[1] - below[0], 9)
