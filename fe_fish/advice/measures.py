"""From the fleets' habits in the last year, and a scenario's measures, to what they will do."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.advice.ledger import catches
from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.projection import Scenario
from fe_fish.errors import InputError
from fe_fish.io.layouts import EDGES
from fe_fish.simulation.harvest import Quota
from fe_fish.simulation.marching import Passage, Simulator
from fe_fish.simulation.regime import Annual, Order


@dataclass(frozen=True, eq=False)
class Habit:
    """A fleet's fishing in one month, put both ways."""

    effort: Array
    quota: Quota
    driver: str  # "effort" or "catch"


type Habits = Mapping[tuple[int, str], Habit]  # by the month's number and the fleet


def habits_of(simulator: Simulator, year: Sequence[Passage]) -> Habits:
    found, harvester = {}, simulator.harvester
    for passage in year:
        law = harvester.laws(passage.values)
        for fleet, catch in catches(simulator, passage).items():
            if isinstance(order := simulator.order(passage.month, fleet), Quota):
                yields = harvester.yields(law, fleet, passage.exposure)
                habit = Habit(np.divide(catch, yields, out=np.zeros_like(catch), where=yields > 0), order, "catch")
            else:
                effort, everywhere = simulator.effort(passage.month, fleet), sparse.csr_array(np.ones((1, len(catch))))
                habit = Habit(effort, Quota(everywhere, catch.sum(keepdims=True), effort), "effort")
            found[passage.month.number, fleet] = habit
    return found


def _closed(simulator: Simulator, area: str) -> Array:
    """The share of each cell that lies in the area of this name."""
    zone, zones = simulator.zones(pd.DataFrame({"region": [area], **dict.fromkeys(EDGES, np.nan)}))
    if not (shares := zones[zone].toarray()[0]).any():
        raise InputError("closure.area: it holds none of the domain's sea")
    return shares


def _displaced(effort: Array, allowed: Array, weights: Array) -> Array:
    """With nowhere left to go, it is lost."""
    left = (effort * allowed) @ weights
    return effort * allowed * (effort @ weights / left if left > 0 else 0.0)


def regime_of(simulator: Simulator, habits: Habits, name: str, scenario: Scenario, hold: str | None) -> Annual:
    fleets, year = simulator.settings.fleets, {month.number: month for month in simulator.months[:12]}
    factors = {kind: scenario.factors(kind, fleets) for kind in ("effort", "catch")}
    closed = [
        (closure, _closed(simulator, area))
        for closure, area in zip(scenario.closure, scenario.closed_areas(name), strict=True)
    ]

    def order(month: Month, fleet: str) -> Order:
        habit = habits[month.number, fleet]
        driver = next((kind for kind, given in factors.items() if fleet in given), hold or habit.driver)
        factor, ones = factors[driver].get(fleet, 1.0), np.ones(len(habit.effort))
        active = [(c, shares) for c, shares in closed if month.number in c.months and fleet in (c.fleets or fleets)]
        if len(fates := {closure.effort for closure, _ in active}) > 1:
            raise InputError(f"closure: in month {month.number} the effort of '{fleet}' is both removed and displaced")
        allowed, displaced = np.min([ones, *(1 - shares for _, shares in active)], axis=0), "displaced" in fates
        if driver == "catch":
            return dataclasses.replace(
                habit.quota, catch=factor * habit.quota.catch, allowed=allowed, displaced=displaced
            )
        if displaced:
            return factor * _displaced(habit.effort, allowed, simulator.effort_weights(month, fleet))
        return factor * allowed * habit.effort

    return Annual({(number, fleet): order(year[number], fleet) for number, fleet in habits}, scenario.warming)


def at_effort(habits: Habits, factor: Array | float = 1.0) -> Annual:
    """The last year's effort times a factor: one number, or (month, cell)."""
    factors = np.broadcast_to(factor, (12, 1)) if np.ndim(factor) == 0 else np.asarray(factor)
    return Annual({(number, fleet): factors[number - 1] * habit.effort for (number, fleet), habit in habits.items()})
