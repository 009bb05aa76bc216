"""Patterns of fishing: where, when and how much each fleet fished in past years, which projections repeat."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.fishing.quotas import Quota, whole_sea
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.accounts import catches
from fe_fish.simulation.stages.outputs import EXPOSURE


@dataclass(frozen=True, eq=False)
class FishingPattern:
    """A fleet's fishing in one month, both as effort and as catch."""

    effort: Array  # in each cell
    quota: Quota | None  # the catch that the fleet was ordered to take; None if effort drove it
    kg: float  # the weight that it caught
    by_zone: Array  # the part of that in each zone

    def by_weight(self) -> Quota:
        """Return the month's catch as one quota in kg for the whole sea, to be taken where the effort was."""
        return Quota(whole_sea(len(self.effort)), np.array([self.kg]), self.effort)


type FishingPatterns = Mapping[tuple[int, str], FishingPattern]  # by a period's first month, from 1, and by fleet


class PatternYears:
    """The past years whose pattern of fishing is assumed by quotas and by reference points.

    They are `projection.pattern_years`, or else the last year in which the fleets concerned fished. Years are counted
    back from the case's end, and each is named by the calendar year in which it starts. `year_of` maps each month of a
    whole year to that name, and `last` is the name of the last year.
    """

    def __init__(self, past: Fishery) -> None:
        """Find the years in a fishery whose fleets still fish as the case records, and not under another regime.

        Raises InputError if `projection.pattern_years` names a year that the case does not cover in full.
        """
        per_year = past.settings.time.periods_per_year
        months = past.periods[len(past.periods) % per_year :]
        years = {months[first].year: months[first : first + per_year] for first in range(0, len(months), per_year)}
        self.year_of = {month: year for year, its_months in years.items() for month in its_months}
        self.last = max(years)
        self._stated_years = past.settings.projection.pattern_years
        if outside := set(self._stated_years or ()) - set(years):
            raise InputError(
                f"projection.pattern_years: the case's whole years are {min(years)} to {self.last}, not {min(outside)}"
            )
        self._last_fished = {}  # the last year in which each fleet fished, by its name
        for fleet in past.fleets.names:
            fished = (month for month in reversed(months) if past.fleets.activity(month, fleet).any())
            if month := next(fished, None):
                self._last_fished[fleet] = self.year_of[month]

    def of(self, fleets: Collection[str]) -> list[int]:
        """Return, in order, the years that give the joint pattern of fishing of the named fleets.

        If none is stated and those fleets never fished, it is the last year.
        """
        latest = max((year for fleet, year in self._last_fished.items() if fleet in fleets), default=self.last)
        return sorted(set(self._stated_years or [latest]))

    def needed(self) -> set[int]:
        """Return the years whose patterns must be kept: the last year, and any that `of` can return for some fleets."""
        return {self.last, *(self._stated_years or self._last_fished.values())}


class PastFishing:
    """The fleets' patterns of fishing in some `years`, as collected from one run through a case's months."""

    def __init__(self, years: PatternYears) -> None:
        self._years = years
        self._by_year: dict[int, dict[tuple[int, str], FishingPattern]] = {year: {} for year in years.needed()}

    def recording(self, fishery: Fishery, records: Iterable[Record]) -> Iterator[Record]:
        """Yield the `records` unchanged, and keep the patterns of fishing of those that lie in a needed year."""
        for record in records:
            if (year := self._years.year_of.get(record.period)) in self._by_year:
                self._by_year[year] |= _patterns_in(fishery, record)
            yield record

    @property
    def last_year(self) -> FishingPatterns:
        """The patterns of the case's last year, which the status quo repeats."""
        return self._by_year[self._years.last]

    def usual(self, fleets: Collection[str]) -> FishingPatterns:
        """Return the usual patterns of the named fleets, which are the means over their PatternYears.

        These patterns have effort and catch in kg, but no quota.
        """
        years = [self._by_year[year] for year in self._years.of(fleets)]
        return {key: _mean_pattern([year[key] for year in years]) for key in self.last_year if key[1] in fleets}


def _mean_pattern(patterns: Sequence[FishingPattern]) -> FishingPattern:
    """Return a pattern with the mean effort and the mean catch of several patterns, and with no quota."""
    effort = np.mean([pattern.effort for pattern in patterns], axis=0)
    by_zone = np.mean([pattern.by_zone for pattern in patterns], axis=0)
    return FishingPattern(effort, None, float(np.mean([pattern.kg for pattern in patterns])), by_zone)


def _patterns_in(fishery: Fishery, record: Record) -> FishingPatterns:
    """Return each fleet's pattern of fishing in the month of a record.

    For a fleet that its catch drove, the effort is that which would have taken the same catch.
    """
    patterns = {}
    for fleet, catch in zip(fishery.fleets.names, catches(fishery, record), strict=True):
        by_zone = fishery.dynamics.zones.of_cells @ catch
        if isinstance(order := fishery.fleets.order(record.period, fleet), Quota):
            yields = fishery.fleets.harvester.yields(record.values, fleet, record[EXPOSURE])
            effort = np.divide(catch, yields, out=np.zeros_like(catch), where=yields > 0)
            pattern = FishingPattern(effort, order, catch.sum(), by_zone)
        else:
            pattern = FishingPattern(fishery.fleets.effort(record.period, fleet), None, catch.sum(), by_zone)
        patterns[record.period.number, fleet] = pattern
    return patterns


def catch_of(patterns: FishingPatterns, fleets: Collection[str]) -> float:
    """Return the total catch in kg of the named fleets in a year of these patterns."""
    return sum(pattern.kg for (_, fleet), pattern in patterns.items() if fleet in fleets)


def effort_ratio(patterns: FishingPatterns, others: FishingPatterns) -> float:
    """Return the ratio of the effort in some `patterns` to that in `others` of the same fleets and months.

    It is the mean over fleets and months of the ratio of total effort, weighted by the catch in `patterns`. Those
    without such catch, or without effort in `others`, are left out, and the result is 1 if none remain.
    """
    pairs = [(each, others[key]) for key, each in patterns.items() if each.kg and others[key].effort.any()]
    ratios = [each.effort.sum() / other.effort.sum() for each, other in pairs]
    return float(np.average(ratios, weights=[each.kg for each, _ in pairs])) if pairs else 1.0
