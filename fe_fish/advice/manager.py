"""The setting of annual quotas by weight: as a scenario states them, or by its harvest control rule."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from fe_fish.advice.ledger import Ledger
from fe_fish.arrays import Array
from fe_fish.case.catch_limits import TOGETHER, ControlRule, schedules
from fe_fish.case.projection import Scenario
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError, listing, suggest
from fe_fish.simulation.stock import ratio


def zone_factors(shares: Mapping[str, float], zones: Sequence[str], usual: Array) -> Array:
    """Return the factor (zone,) on the `usual` catch of each of some `zones` that gives the named ones their `shares`.

    The total stays the same, and the other zones keep their proportions. Raises InputError if a share would go to zones
    in which nothing was caught.
    """
    if unknown := sorted(shares.keys() - set(zones)):
        raise InputError(f"shares: there is no zone '{unknown[0]}'. {suggest(unknown[0], zones)}")
    wanted = np.array([shares.get(name, 0.0) for name in zones])
    if idle := [name for name, share, catch in zip(zones, wanted, usual, strict=True) if share and not catch > 0]:
        raise InputError(
            f"shares: the quota's fleets caught nothing in {listing(idle)}, so how they would fish is unknown. Give a "
            "fleet catch or effort there in the last year, or list a year that had some in projection.pattern_years"
        )
    of_others = usual * [name not in shares for name in zones]
    if (rest := 1 - wanted.sum()) > 1e-3 and not of_others.any():
        raise InputError(f"shares: no other zone was fished, so they must add up to 1, and not to {wanted.sum():.3g}")
    wanted += max(rest, 0) * ratio(of_others, of_others.sum())
    return ratio(wanted / wanted.sum() * usual.sum(), usual)


class Manager:
    """The setter of a scenario's quotas, year by year.

    A quota is shared between its fleets, and between the months, as the catch of their usual pattern of fishing was.
    """

    def __init__(
        self,
        scenario: Scenario,
        fleets: Collection[str],
        usual_catch: Callable[[list[str]], float],
        last_catch: Callable[[list[str]], float],
        b0: float,
        errors: Array,
    ) -> None:
        """Prepare to set the quotas of the `fleets` with these names.

        `usual_catch` and `last_catch` give the kg that some of them take together in their usual year and in the last
        one, and `b0` is B0 in kg. `errors` (decision,) are standard normal, and give the errors with which a harvest
        control rule sees the stock. Without any it sees the truth.
        """
        self._rule = scenario.rule
        self._schedules = schedules(scenario.quota, fleets)
        self._fleets_by_quota = scenario.fleets_by_quota(fleets)
        self._usual_catch = {key: usual_catch(members) for key, members in self._fleets_by_quota.items()}
        self._quotas = {key: last_catch(members) for key, members in self._fleets_by_quota.items()}
        self._b0 = b0
        self._errors = errors
        self._years_managed = 0

    def begin_year(self, year: int, earlier_years: Ledger) -> Mapping[str, float]:
        """Set the quotas of a calendar year, and return each limited fleet's catch over its usual one, by name.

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
        return self._catch_factors()

    def _quota_by_rule(self, rule: ControlRule, earlier_years: Ledger) -> float:
        """Return the quota in kg that a harvest control rule sets, from the stock that it sees `rule.lag` years ago.

        It is the rule's harvest rate, times the fraction that the rule allows at that SSB/B0, times that year's
        biomass. Both are seen with the same lognormal error, if errors are drawn. The change from the last quota is
        limited by `rule.max_change`, unless either is zero. Raises InputError if `earlier_years` does not reach back so
        far.
        """
        if rule.lag > len(earlier_years["spawning"]):
            raise InputError(f"rule.lag: the case has only {len(earlier_years['spawning'])} year(s) to look back on")
        decision = self._years_managed // rule.every
        error = np.exp(rule.error * self._errors[decision] - rule.error**2 / 2) if len(self._errors) else 1.0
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
