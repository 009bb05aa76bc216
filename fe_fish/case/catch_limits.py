"""How a scenario limits the catch in tonnes: by stated quotas, or by a harvest control rule."""

from collections.abc import Collection
from typing import Any, Self

from pydantic import model_validator

from fe_fish.case.declare import Measure, Table, count, quantity
from fe_fish.case.limits import LARGEST_CATCH, MOST_YEARS, RATE

TOGETHER = None  # in place of a fleet's name: the fleets that share one quota
type Schedule = dict[int, float]  # a quota in kg a year, by the first year in which it holds

_CATCH = Measure("kg", at_least=0, at_most=10 * LARGEST_CATCH)


class ControlRule(Table):
    """A harvest control rule: the quota is a fraction of the biomass, which falls at low spawning biomass."""

    harvest_rate: float = quantity(
        ..., "1/s", 'the quota over the biomass of a healthy stock, such as `"0.2 / year"`', above=0, usual=RATE
    )
    trigger: float = quantity(
        0.4, "1", "SSB as a share of B0 below which the harvest rate falls", at_least=0, at_most=1
    )
    limit: float = quantity(
        0.1, "1", "SSB as a share of B0 at which the harvest rate reaches zero", at_least=0, at_most=1
    )
    lag: int = count(1, "years from the year whose stock is observed to the year of the quota", at_most=MOST_YEARS)
    error: float = quantity(0, "1", "standard deviation of the logarithm of the observed stock", at_least=0, at_most=2)
    every: int = count(1, "years for which a quota holds", at_most=MOST_YEARS)
    max_change: float | None = quantity(
        None, "1", "largest change from one quota to the next, as a share of the first, unless either is zero", above=0
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        """Refuse a limit that is above the trigger."""
        if self.limit > self.trigger:
            raise ValueError("the limit must not be above the trigger")
        return self

    def share_of_rate(self, depletion: float) -> float:
        """Return the fraction of `harvest_rate` that is allowed, given the spawning biomass over its unfished level.

        The fraction is 0 for a `depletion` up to `limit`, 1 from `trigger`, and linear between them.
        """
        if depletion >= self.trigger:
            return 1.0
        return (depletion - self.limit) / (self.trigger - self.limit) if depletion > self.limit else 0.0


def schedules(written: Any, fleets: Collection[str]) -> dict[str | None, Schedule]:
    """Return the schedules of a scenario's entry `quota`, by fleet name, or under TOGETHER for one shared quota.

    `written` is the entry as the case file has it. A key that is a number, and is not among the names of the `fleets`,
    is a year. A Schedule maps the first year in which a quota holds to kg a year. None gives {}, and a malformed entry
    raises ValueError.
    """
    if written is None:
        return {}
    if isinstance(written, dict) and any(key in fleets or not key.isdecimal() for key in written):
        return {fleet: _schedule(each) for fleet, each in written.items()}
    return {TOGETHER: _schedule(written)}


def _schedule(written: Any) -> Schedule:
    """Return the schedule of one quota, written as a weight (which holds from year 0) or as weights by year.

    The result maps each quota's first year to kg a year. Raises ValueError for a malformed entry.
    """
    if not isinstance(written, dict):
        return {0: _CATCH.read(written)}
    if not written or not all(str(year).isdecimal() for year in written):
        raise ValueError('give a weight, or one for each of some years, such as { 2025 = "80 kt" }')
    return {int(year): _CATCH.read(amount) for year, amount in written.items()}


def with_text_keys(written: Any) -> Any:
    """Return nested dictionaries with all keys as text, as in TOML. A script may give years as numbers."""
    return {str(key): with_text_keys(each) for key, each in written.items()} if isinstance(written, dict) else written
