"""From the fleets' patterns in the last year, and a scenario's measures, to what they will do."""

import dataclasses

import numpy as np

from fe_fish.advice.patterns import FishingPatterns
from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.projection import Scenario
from fe_fish.errors import InputError
from fe_fish.fishing.regime import Annual, Order
from fe_fish.simulation.fishery import Fishery


def _closed(fishery: Fishery, area: str) -> Array:
    """The share of each cell that lies in the area of this name."""
    if not (shares := fishery.grounds.named([area]).toarray()[0]).any():
        raise InputError("closure.area: it holds none of the domain's sea")
    return shares


def _displaced(effort: Array, allowed: Array, weights: Array) -> Array:
    """The effort moved from what is closed to what is `allowed`. With nowhere left to go, it is lost."""
    left = (effort * allowed) @ weights
    return effort * allowed * (effort @ weights / left if left > 0 else 0.0)


def regime_of(fishery: Fishery, patterns: FishingPatterns, name: str, scenario: Scenario, hold: str | None) -> Annual:
    """The last year's fishing under a scenario's measures. `hold` is "effort" or "catch"; by default what drove it.

    Fleets with a quota in tonnes take the weight of their `patterns`, until a `Manager` says otherwise.
    """
    fleets = fishery.settings.fleets
    year = {month.number: month for month in fishery.periods[:12]}
    factors = {kind: scenario.factors(kind, fleets) for kind in ("effort", "catch")}
    limited = set[str]().union(*scenario.fleets_by_quota(fleets).values())
    closed = [
        (closure, _closed(fishery, area))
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
            return factor * _displaced(pattern.effort, allowed, fishery.grounds.effort_weights(month, fleet))
        return factor * allowed * pattern.effort

    return Annual({(number, fleet): order(year[number], fleet) for number, fleet in patterns}, scenario.warming)


def at_effort(patterns: FishingPatterns, factor: Array | float = 1.0) -> Annual:
    """The effort of some patterns times a factor: one number, or (month, cell)."""
    factors = np.broadcast_to(factor, (12, 1)) if np.ndim(factor) == 0 else np.asarray(factor)
    return Annual(
        {(number, fleet): factors[number - 1] * pattern.effort for (number, fleet), pattern in patterns.items()}
    )
