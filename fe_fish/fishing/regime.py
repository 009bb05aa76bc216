"""How the fleets fish: as the case records, or as a scenario has it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field

from fe_fish.arrays import Array
from fe_fish.case.months import Month, Period
from fe_fish.fishing.effort import MonthlyTable
from fe_fish.fishing.quotas import Quota

type Order = Array | Quota | None  # a fleet's effort in each cell, or the catch that it must take, or no fishing


class Regime:
    """What the fleets do in each month. In this base class they do not fish."""

    warming = 0.0  # K, added to every temperature

    def key(self, month: Month) -> Hashable:
        """Return a value that is equal for months of the same effort, among those with the same forcing.

        It is always None here, since the fleets do not fish or their recorded effort is in the key of the Dynamics.
        """
        return None

    def order(self, month: Period, fleet: str) -> Order:
        """Return what a fleet is to do in a month: its effort in each cell, its Quota, or None if it does not fish."""
        return None


@dataclass(eq=False)
class Recorded(Regime):
    """Fishing as the case's own entries and tables have it."""

    effort: Callable[[Month, str], Array]  # or the grounds, for a fleet with landings
    landings: Mapping[str, MonthlyTable]
    initial: dict[tuple[int, str], Quota] = field(default_factory=dict)  # by the month's number and the fleet

    def order(self, month: Period, fleet: str) -> Order:
        """Return a fleet's recorded effort in each cell or, if it has `landings`, the period's Quota from those.

        In a spin-up, any `initial` quota takes their place. The result is None for a fleet whose table of landings has
        no places.
        """
        if month.is_spin_up and (quota := self.initial.get((month.number, fleet))):
            return quota
        effort = self.effort(month, fleet)
        if (table := self.landings.get(fleet)) is None:
            return effort
        return Quota(table.zones, table.by_zone(month), effort, unit=table.unit) if table.zones.shape[0] else None


@dataclass(eq=False)
class Annual(Regime):
    """Fishing that is the same every year."""

    orders: Mapping[tuple[int, str], Order]  # by the month's number and the fleet
    warming: float = 0.0

    def key(self, month: Month) -> Hashable:
        """Return the month's number in the year."""
        return month.number

    def order(self, month: Month, fleet: str) -> Order:
        """Return a fleet's entry in `orders` for the calendar month: its effort in each cell, its Quota, or None."""
        return self.orders.get((month.number, fleet))
