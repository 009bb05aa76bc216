"""The setting of quotas in tonnes, year by year: as a scenario states them, or by its harvest control rule."""

import dataclasses
from collections.abc import Collection, Mapping

import numpy as np

from fe_fish.advice.ledger import Ledger
from fe_fish.advice.patterns import PastFishing, catch_of
from fe_fish.case.catch_limits import TOGETHER, ControlRule, schedules
from fe_fish.case.projection import Scenario
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError, listing
from fe_fish.fishing.quotas import Quota
from fe_fish.fishing.regime import Annual


class Manager:
    """Scales the catches of a `regime`, in which the fleets with quotas have those of their usual patterns.

    A quota is shared between its fleets, and between the months, as the catch of those patterns was.
    """

    def __init__(
        self,
        scenario: Scenario,
        fleets: Collection[str],
        regime: Annual,
        fishing: PastFishing,
        unfished: float,
        random: np.random.Generator | None,
    ) -> None:
        """`unfished` is B0 in kg. Without a `random`, a rule sees the stock as it is."""
        self._rule = scenario.rule
        self._schedules = schedules(scenario.quota, fleets)
        self._limited = scenario.fleets_by_quota(fleets)
        self._regime = regime
        self._usual_orders = dict(regime.orders)
        self._usual_catch = {key: catch_of(fishing.usual(members), members) for key, members in self._limited.items()}
        self._quotas = {key: catch_of(fishing.last_year, members) for key, members in self._limited.items()}
        self._unfished = unfished
        self._random = random
        self._years_managed = 0

    def begin_year(self, year: int, so_far: Ledger) -> None:
        """Set the quotas of a year, given the stock's `spawning` and `biomass` in all those before."""
        for key, schedule in self._schedules.items():
            if begun := [first for first in schedule if first <= year]:
                self._quotas[key] = schedule[max(begun)]
        if self._rule and self._years_managed % self._rule.every == 0:
            self._quotas[TOGETHER] = self._by_rule(self._rule, so_far)
        self._years_managed += 1
        factors = self._factors()
        self._regime.orders = {
            (month, fleet): dataclasses.replace(order, catch=factors[fleet] * order.catch)
            if fleet in factors and isinstance(order, Quota)
            else order
            for (month, fleet), order in self._usual_orders.items()
        }

    def _by_rule(self, rule: ControlRule, so_far: Ledger) -> float:
        if rule.lag > len(so_far["spawning"]):
            raise InputError(f"rule.lag: the case has only {len(so_far['spawning'])} year(s) to look back on")
        error = self._random.lognormal(-(rule.error**2) / 2, rule.error) if self._random else 1.0
        depletion = error * so_far["spawning"][-rule.lag] / (self._unfished or np.inf)
        quota = rule.harvest_rate * YEAR * rule.share_of_rate(depletion) * error * so_far["biomass"][-rule.lag]
        last = self._quotas[TOGETHER]
        if rule.max_change and quota > 0 and last > 0:
            quota = np.clip(quota, (1 - rule.max_change) * last, (1 + rule.max_change) * last)
        return float(quota)

    def _factors(self) -> Mapping[str, float]:
        """By fleet: its catch this year over that of its usual pattern."""
        found: dict[str, float] = {}
        for key, members in self._limited.items():
            if self._quotas[key] > 0 and not self._usual_catch[key] > 0:
                raise InputError(
                    f"{listing(members)} caught nothing in the years that give the pattern of fishing, so where a "
                    "quota is taken is unknown"
                )
            found |= dict.fromkeys(members, self._quotas[key] / (self._usual_catch[key] or 1.0))
        return found
