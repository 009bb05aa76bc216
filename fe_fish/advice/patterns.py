"""Where, when and how much each fleet fished in some of a case's years, for the years to come to repeat."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.fishing.quotas import Quota
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.accounts import catches
from fe_fish.simulation.stages.outputs import EXPOSURE


@dataclass(frozen=True, eq=False)
class FishingPattern:
    """A fleet's fishing in one month, both as effort and as catch."""

    effort: Array
    quota: Quota | None  # that drove it, if any did
    kg: float  # that it caught

    def by_weight(self) -> Quota:
        """Its catch as one quota for the whole sea, to be taken where its effort was."""
        return Quota(sparse.csr_array(np.ones((1, len(self.effort)))), np.array([self.kg]), self.effort)


type FishingPatterns = Mapping[tuple[int, str], FishingPattern]  # by the month's number and the fleet


class PatternYears:
    """The years whose pattern of fishing quotas and reference points follow.

    They are those of `projection.pattern_years`, or else the last year in which the fleets concerned fished. Years are
    counted back from the case's end, and each is named by the calendar year in which it starts.
    """

    def __init__(self, past: Fishery) -> None:
        """The fleets of `past` must be following the case's own records."""
        months = past.periods[len(past.periods) % 12 :]
        years = {months[first].year: months[first : first + 12] for first in range(0, len(months), 12)}
        self.year_of = {month: year for year, its_months in years.items() for month in its_months}
        self.last = max(years)
        self._named = past.settings.projection.pattern_years
        if outside := set(self._named or ()) - set(years):
            raise InputError(
                f"projection.pattern_years: the case's whole years are {min(years)} to {self.last}, not {min(outside)}"
            )
        self._last_fished = {}  # by fleet
        for fleet in past.fleets.names:
            fished = (month for month in reversed(months) if past.fleets.activity(month, fleet).any())
            if month := next(fished, None):
                self._last_fished[fleet] = self.year_of[month]

    def of(self, fleets: Collection[str]) -> list[int]:
        """The years that give the pattern of some fleets together."""
        latest = max((year for fleet, year in self._last_fished.items() if fleet in fleets), default=self.last)
        return sorted(set(self._named or [latest]))

    def needed(self) -> set[int]:
        """Every year that `of` can give, and the last."""
        return {self.last, *(self._named or self._last_fished.values())}


class PastFishing:
    """The patterns of fishing in the PatternYears of one run through a case's months."""

    def __init__(self, years: PatternYears) -> None:
        self._years = years
        self._by_year: dict[int, dict[tuple[int, str], FishingPattern]] = {year: {} for year in years.needed()}

    def recording(self, fishery: Fishery, records: Iterable[Record]) -> Iterator[Record]:
        """Pass on some months, and keep the patterns of those that are needed."""
        for record in records:
            if (year := self._years.year_of.get(record.period)) in self._by_year:
                self._by_year[year] |= _patterns_in(fishery, record)
            yield record

    @property
    def last_year(self) -> FishingPatterns:
        """The patterns of the case's last year, which the status quo repeats."""
        return self._by_year[self._years.last]

    def usual(self, fleets: Collection[str]) -> FishingPatterns:
        """The patterns by which some fleets share a quota: the mean of their PatternYears."""
        years = [self._by_year[year] for year in self._years.of(fleets)]
        return {key: _mean([year[key] for year in years]) for key in self.last_year if key[1] in fleets}


def _mean(patterns: Sequence[FishingPattern]) -> FishingPattern:
    effort = np.mean([pattern.effort for pattern in patterns], axis=0)
    return FishingPattern(effort, None, float(np.mean([pattern.kg for pattern in patterns])))


def _patterns_in(fishery: Fishery, record: Record) -> FishingPatterns:
    """How each fleet fished in one month."""
    found = {}
    for fleet, catch in zip(fishery.fleets.names, catches(fishery, record), strict=True):
        if isinstance(order := fishery.fleets.order(record.period, fleet), Quota):
            yields = fishery.fleets.harvester.yields(record.values, fleet, record[EXPOSURE])
            effort = np.divide(catch, yields, out=np.zeros_like(catch), where=yields > 0)
            pattern = FishingPattern(effort, order, catch.sum())
        else:
            pattern = FishingPattern(fishery.fleets.effort(record.period, fleet), None, catch.sum())
        found[record.period.number, fleet] = pattern
    return found


def catch_of(patterns: FishingPatterns, fleets: Collection[str]) -> float:
    """The kg that some fleets catch in a year of these patterns."""
    return sum(pattern.kg for (_, fleet), pattern in patterns.items() if fleet in fleets)
