"""The fleets' orders for the years to come, from their past patterns and a scenario's management measures."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from fe_fish.advice.manager import zone_factors
from fe_fish.advice.patterns import FishingPatterns
from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.projection import Scenario
from fe_fish.errors import InputError
from fe_fish.fishing.quotas import Quota
from fe_fish.fishing.regime import Annual, Order
from fe_fish.simulation.fishery import Fishery


def _shares_in_area(fishery: Fishery, area: str) -> Array:
    """Return the share of each cell that lies in the closed area of this name. An area without sea is refused."""
    if not (shares := fishery.grounds.named([area]).toarray()[0]).any():
        raise InputError("closure.area: it holds none of the domain's sea")
    return shares


def _displaced_effort(effort: Array, allowed: Array, weights: Array) -> Array:
    """Return a fleet's effort in each cell after that of closed areas has moved to the open cells that it fishes.

    `allowed` is the share of each cell that is open. The effort there is scaled up to keep the fleet's total, which is
    `effort @ weights`. If the fleet has no effort in any open cell, the result is zero.
    """
    remaining = (effort * allowed) @ weights
    return effort * allowed * (effort @ weights / remaining if remaining > 0 else 0.0)


def _shared_quotas(fishery: Fishery, patterns: FishingPatterns, scenario: Scenario) -> dict[tuple[int, str], Quota]:
    """Return the usual catch by zone of each month and limited fleet, divided as a scenario's `shares` say.

    The result is empty if it has none. Raises InputError if the zones overlap.
    """
    zones = fishery.dynamics.zones
    quotas: dict[tuple[int, str], Quota] = {}
    if scenario.shares and zones.of_cells.sum(axis=0).max() > 1 + 1e-6:
        raise InputError("shares: the regions overlap, so a quota cannot be divided between them")
    for members in scenario.fleets_by_quota(fishery.settings.fleets).values() if scenario.shares else ():
        theirs = {key: pattern for key, pattern in patterns.items() if key[1] in members}
        factors = zone_factors(scenario.shares, zones.names, np.sum([each.by_zone for each in theirs.values()], axis=0))
        quotas |= {key: Quota(zones.of_cells, factors * each.by_zone, each.effort) for key, each in theirs.items()}
    return quotas


def regime_of(fishery: Fishery, patterns: FishingPatterns, name: str, scenario: Scenario, hold: str | None) -> Annual:
    """Return the regime that repeats some `patterns` of fishing every year, changed by a scenario's measures.

    `name` is the scenario's name. `hold` says whether fleets keep their "effort" or their "catch"; if it is None, each
    keeps whichever drove it. A fleet with a quota is ordered to take the weight that it caught in its patterns, which a
    `Manager` then rescales. Raises InputError if a closed area holds no sea, or if closures both remove and displace a
    fleet's effort in one month.
    """
    fleets = fishery.settings.fleets
    year = {month.number: month for month in fishery.periods[: fishery.settings.time.periods_per_year]}
    factors = {kind: scenario.fleet_factors(kind, fleets) for kind in ("effort", "catch")}
    limited = set[str]().union(*scenario.fleets_by_quota(fleets).values())
    shared = _shared_quotas(fishery, patterns, scenario)
    closed = [
        (closure, _shares_in_area(fishery, area))
        for closure, area in zip(scenario.closure, scenario.closed_areas(name), strict=True)
    ]

    def order(month: Period, fleet: str) -> Order:
        """Return the effort in each cell, or the Quota, that a fleet is given in one period of the year.

        A closure of some of its months closes the same share of its fishing.
        """
        pattern = patterns[month.number, fleet]
        usual = hold or ("catch" if pattern.quota else "effort")
        driver = next((kind for kind, by_fleet in factors.items() if fleet in by_fleet), usual)
        factor = factors[driver].get(fleet, 1.0)
        ones = np.ones((month.months, len(pattern.effort)))
        numbers = [each.number for each in month.each_month()]
        active = [
            (closure, np.outer(np.isin(numbers, closure.months), shares))
            for closure, shares in closed
            if set(numbers) & set(closure.months) and fleet in (closure.fleets or fleets)
        ]
        if len(effort_fates := {closure.effort for closure, _ in active}) > 1:
            raise InputError(f"closure: in month {month.number} the effort of '{fleet}' is both removed and displaced")
        allowed = np.min([ones, *(1 - shares for _, shares in active)], axis=0).mean(axis=0)
        displaced = "displaced" in effort_fates
        if driver == "catch" or fleet in limited:
            quota = pattern.quota if pattern.quota and fleet not in limited else pattern.by_weight()
            quota = shared.get((month.number, fleet), quota)
            return dataclasses.replace(
                quota, catch=factor * quota.catch, allowed=allowed if active else 1.0, displaced=displaced
            )
        if displaced:
            return factor * _displaced_effort(pattern.effort, allowed, fishery.grounds.effort_weights(month, fleet))
        return factor * allowed * pattern.effort

    return Annual({(number, fleet): order(year[number], fleet) for number, fleet in patterns}, scenario.warming)


def at_effort(patterns: FishingPatterns, factor: Array | float = 1.0) -> Annual:
    """Return the regime in which each fleet repeats the effort of its `patterns`, times a factor.

    `factor` is one number, or an array (period of the calendar year, cell).
    """
    numbers = sorted({number for number, _ in patterns})
    factors = dict(zip(numbers, [factor] * 12 if np.ndim(factor) == 0 else np.asarray(factor), strict=False))
    return Annual({(number, fleet): factors[number] * pattern.effort for (number, fleet), pattern in patterns.items()})


def with_scaled_catches(
    orders: Mapping[tuple[int, str], Order], factors: Mapping[str, float]
) -> dict[tuple[int, str], Order]:
    """Return the orders, by calendar month and fleet, with the catches of some fleets times their `factors`."""
    return {
        (month, fleet): dataclasses.replace(order, catch=factors[fleet] * order.catch)
        if fleet in factors and isinstance(order, Quota)
        else order
        for (month, fleet), order in orders.items()
    }
