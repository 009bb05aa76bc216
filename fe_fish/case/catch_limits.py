"""How a scenario limits the catch in tonnes: by stated quotas, or by a harvest control rule."""

from collections.abc import Collection
from typing import Any, Self

from pydantic import model_validator

from fe_fish.case.declare import Measure, Table, count, quantity
from fe_fish.case.limits import LARGEST_CATCH, MOST_YEARS, RATE

TOGETHER = None  # stands for the fleets that share one quota
type Schedule = dict[int, float]  # kg a year, from each of some years on

_CATCH = Measure("kg", at_least=0, at_most=10 * LARGEST_CATCH)


class ControlRule(Table):
    """A harvest control rule: the quota is a share of the biomass, which falls to nothing as the spawners do."""

    harvest_rate: float = quantity(
        ..., "1/s", 'the quota over the biomass of a healthy stock, such as `"0.2 / year"`', above=0, usual=RATE
    )
    trigger: float = quantity(0.4, "1", "share of B0 below which that rate falls", at_least=0, at_most=1)
    limit: float = quantity(0.1, "1", "share of B0 at which it reaches zero", at_least=0, at_most=1)
    lag: int = count(1, "years from the one whose stock is seen to the quota's", at_most=MOST_YEARS)
    error: float = quantity(0, "1", "sd of the logarithm of the stock that is seen", at_least=0, at_most=2)
    every: int = count(1, "years for which a quota holds", at_most=MOST_YEARS)
    max_change: float | None = quantity(
        None, "1", "share of the last quota by which the next may differ, unless either is zero", above=0
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.limit > self.trigger:
            raise ValueError("the limit must not be above the trigger")
        return self

    def share_of_rate(self, depletion: float) -> float:
        """The part of `harvest_rate` that is allowed when the spawners are this share of B0."""
        if depletion >= self.trigger:
            return 1.0
        return (depletion - self.limit) / (self.trigger - self.limit) if depletion > self.limit else 0.0


def schedules(written: Any, fleets: Collection[str]) -> dict[str | None, Schedule]:
    """The quotas of an entry, by fleet or TOGETHER. A key that is a number, and no fleet's name, is a year."""
    if written is None:
        return {}
    if isinstance(written, dict) and any(key in fleets or not key.isdecimal() for key in written):
        return {fleet: _schedule(each) for fleet, each in written.items()}
    return {TOGETHER: _schedule(written)}


def _schedule(written: Any) -> Schedule:
    if not isinstance(written, dict):
        return {0: _CATCH.read(written)}
    if not written or not all(str(year).isdecimal() for year in written):
        raise ValueError('give a weight, or one for each of some years, such as { 2025 = "80 kt" }')
    return {int(year): _CATCH.read(amount) for year, amount in written.items()}


def with_text_keys(written: Any) -> Any:
    """Years that Python gives as numbers, as TOML would give them."""
    return {str(key): with_text_keys(each) for key, each in written.items()} if isinstance(written, dict) else written
