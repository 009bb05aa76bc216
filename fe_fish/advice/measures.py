"""From the fleets' patterns in the last year, and a scenario's measures, to what they will do."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.projection import Scenario
from fe_fish.errors import InputError
from fe_fish.fishing.quotas import Quota
from fe_fish.fishing.regime import Annual, Order
from fe_fish.simulation.accounts import catches
from fe_fish.simulation.dynamics import MonthResult
from fe_fish.simulation.simulator import Simulator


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


def patterns_of(simulator: Simulator, year: Sequence[MonthResult]) -> FishingPatterns:
    """How each fleet fished in each month of a year."""
    found = {}
    harvester = simulator.fleets.harvester
    for result in year:
        for fleet, catch in catches(simulator, result).items():
            if isinstance(order := simulator.fleets.order(result.month, fleet), Quota):
                yields = harvester.yields(result.values, fleet, result.exposure)
                effort = np.divide(catch, yields, out=np.zeros_like(catch), where=yields > 0)
                pattern = FishingPattern(effort, order, catch.sum())
            else:
                pattern = FishingPattern(simulator.fleets.effort(result.month, fleet), None, catch.sum())
            found[result.month.number, fleet] = pattern
    return found


def _closed(simulator: Simulator, area: str) -> Array:
    """The share of each cell that lies in the area of this name."""
    if not (shares := simulator.grounds.named([area]).toarray()[0]).any():
        raise InputError("closure.area: it holds none of the domain's sea")
    return shares


def _displaced(effort: Array, allowed: Array, weights: Array) -> Array:
    """The effort moved from what is closed to what is `allowed`. With nowhere left to go, it is lost."""
    left = (effort * allowed) @ weights
    return effort * allowed * (effort @ weights / left if left > 0 else 0.0)


def regime_of(
    simulator: Simulator, patterns: FishingPatterns, name: str, scenario: Scenario, hold: str | None
) -> Annual:
    """The last year's fishing under a scenario's measures. `hold` is "effort" or "catch"; by default what drove it.

    Fleets with a quota in tonnes take the last year's weight, until a `Manager` says otherwise.
    """
    fleets = simulator.settings.fleets
    year = {month.number: month for month in simulator.months[:12]}
    factors = {kind: scenario.factors(kind, fleets) for kind in ("effort", "catch")}
    limited = set[str]().union(*scenario.limited(fleets).values())
    closed = [
        (closure, _closed(simulator, area))
        for closure, area in zip(scenario.closure, scenario.closed_areas(name), strict=True)
    ]

    def order(month: Month, fleet: str) -> Order:
        pattern = patterns[month.number, fleet]
        usual = hold or ("catch" if pattern.quota else "effort")
        driver = next((kind for kind, given in factors.items() if fleet in given), usual)
        factor = factors[driver].get(fleet, 1.0)
        ones = np.ones(len(pattern.effort))
        active = [(c, shares) for c, shares in closed if month.number in c.months and fleet in (c.fleets or fleets)]
        if len(fates := {closure.effort for closure, _ in active}) > 1:
            raise InputError(f"closure: in month {month.number} the effort of '{fleet}' is both removed and displaced")
        allowed = np.min([ones, *(1 - shares for _, shares in active)], axis=0)
        displaced = "displaced" in fates
        if driver == "catch" or fleet in limited:
            quota = pattern.quota if pattern.quota and fleet not in limited else pattern.by_weight()
            return dataclasses.replace(quota, catch=factor * quota.catch, allowed=allowed, displaced=displaced)
        if displaced:
            return factor * _displaced(pattern.effort, allowed, simulator.grounds.effort_weights(month, fleet))
        return factor * allowed * pattern.effort

    return Annual({(number, fleet): order(year[number], fleet) for number, fleet in patterns}, scenario.warming)


def at_effort(patterns: FishingPatterns, factor: Array | float = 1.0) -> Annual:
    """The last year's effort times a factor: one number, or (month, cell)."""
    factors = np.broadcast_to(factor, (12, 1)) if np.ndim(factor) == 0 else np.asarray(factor)
    return Annual(
        {(number, fleet): factors[number - 1] * pattern.effort for (number, fleet), pattern in patterns.items()}
    )
