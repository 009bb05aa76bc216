"""The setting of annual quotas by weight: as a scenario states them, or by its harvest control rule."""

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
    """The setter of a scenario's quotas, which rescales the catches that a regime orders at the start of each year.

    A quota is shared between its fleets, and between the months, as the catch of their usual pattern of fishing was.
    """

    def __init__(
        self,
        scenario: Scenario,
        fleets: Collection[str],
        regime: Annual,
        fishing: PastFishing,
        b0: float,
        random: np.random.Generator | None,
    ) -> None:
        """Prepare to manage a `regime` in which each fleet with a quota is ordered to take its usual catch.

        `fleets` has the names of all fleets, `fishing` their past patterns, and `b0` is B0 in kg. `random` draws the
        errors with which a harvest control rule sees the stock. If it is None, the rule sees the true stock.
        """
        self._rule = scenario.rule
        self._schedules = schedules(scenario.quota, fleets)
        self._fleets_by_quota = scenario.fleets_by_quota(fleets)
        self._regime = regime
        self._usual_orders = dict(regime.orders)
        self._usual_catch = {
            key: catch_of(fishing.usual(members), members) for key, members in self._fleets_by_quota.items()
        }
        self._quotas = {key: catch_of(fishing.last_year, members) for key, members in self._fleets_by_quota.items()}
        self._b0 = b0
        self._random = random
        self._years_managed = 0

    def begin_year(self, year: int, earlier_years: Ledger) -> None:
        """Set the quotas of a calendar year, and change the regime's orders to take them.

        `earlier_years` has the stock's "spawning" biomass and "biomass" in kg, for each year before this one. Call it
        once for each year, in order. A quota that nothing sets keeps its last value, which is at first the last year's
        catch.
        """
        for key, schedule in self._schedules.items():
            if first_years := [first for first in schedule if first <= year]:
                self._quotas[key] = schedule[max(first_years)]
        if self._rule and self._years_managed % self._rule.every == 0:
            self._quotas[TOGETHER] = self._quota_by_rule(self._rule, earlier_years)
        self._years_managed += 1
        factors = self._catch_factors()
        self._regime.orders = {
            (month, fleet): dataclasses.replace(order, catch=factors[fleet] * order.catch)
            if fleet in factors and isinstance(order, Quota)
            else order
            for (month, fleet), order in self._usual_orders.items()
        }

    def _quota_by_rule(self, rule: ControlRule, earlier_years: Ledger) -> float:
        """Return the quota in kg that a harvest control rule sets, from the stock that it sees `rule.lag` years ago.

        It is the rule's harvest rate, times the fraction that the rule allows at that SSB/B0, times that year's
        biomass. Both are seen with the same lognormal error, if errors are drawn. The change from the last quota is
        limited by `rule.max_change`, unless either is zero. Raises InputError if `earlier_years` does not reach back so
        far.
        """
        if rule.lag > len(earlier_years["spawning"]):
            raise InputError(f"rule.lag: the case has only {len(earlier_years['spawning'])} year(s) to look back on")
        error = self._random.lognormal(-(rule.error**2) / 2, rule.error) if self._random else 1.0
        depletion = error * earlier_years["spawning"][-rule.lag] / (self._b0 or np.inf)
        quota = rule.harvest_rate * YEAR * rule.share_of_rate(depletion) * error * earlier_years["biomass"][-rule.lag]
        last_quota = self._quotas[TOGETHER]
        if rule.max_change and quota > 0 and last_quota > 0:
            quota = np.clip(quota, (1 - rule.max_change) * last_quota, (1 + rule.max_change) * last_quota)
        return float(quota)

    def _catch_factors(self) -> Mapping[str, float]:
        """Return this year's catch over the usual catch, by the name of each fleet that a quota limits.

        Raises InputError if a quota is positive but its fleets' usual catch is zero.
        """
        factors: dict[str, float] = {}
        for key, members in self._fleets_by_quota.items():
            if self._quotas[key] > 0 and not self._usual_catch[key] > 0:
                raise InputError(
                    f"{listing(members)} caught nothing in the years that give the pattern of fishing, so where a "
                    "quota is taken is unknown"
                )
            factors |= dict.fromkeys(members, self._quotas[key] / (self._usual_catch[key] or 1.0))
        return factors
