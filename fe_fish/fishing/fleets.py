"""A case's fleets at work: what each is to do in a period, under the regime that holds."""

from collections.abc import Mapping, Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Month, Period
from fe_fish.errors import blame
from fe_fish.fishing.effort import MonthlyTable
from fe_fish.fishing.grounds import Grounds
from fe_fish.fishing.harvest import Harvester
from fe_fish.fishing.quotas import Quota, Quotas, QuotaStacker, whole_sea
from fe_fish.fishing.regime import Order, Recorded, Regime
from fe_fish.memo import Memo

type Plan = tuple[dict[str, Array], Quotas | None]

_FEW_CELLS = 10_000  # of all fleets together: so few that making a month's plan costs much, and keeping it little


def read_landings(settings: FishedSettings, months: Sequence[Month]) -> dict[str, MonthlyTable]:
    """Return the table of catches of each fleet that has no effort and so is driven by its catch, by its name.

    The tables are read for these `months`, and an InputError is raised if one does not span them, unless it repeats or
    has `zero_outside`.
    """
    driven = [name for name, gear in settings.fleets.items() if gear.effort is None]
    return {name: MonthlyTable(settings, name, "catch", months) for name in driven}


class Fleets:
    """The fleets of some `names`, with the cells (`grounds`) in which they fish.

    They follow what the case records until `regime` is replaced. Effort may be read from files as it is needed, so all
    ranks must call the methods that take a month together.
    """

    def __init__(
        self,
        names: Sequence[str],
        grounds: Grounds,
        harvester: Harvester,
        landings: Mapping[str, MonthlyTable],
        revisits: bool,
    ) -> None:
        """Locate the rows of the `landings`, which are from `read_landings`, in the cells of the `grounds`.

        With `revisits`, the periods will be simulated many times, so their plans may be kept.
        """
        self.names = names
        self.grounds = grounds
        self.harvester = harvester
        self.gears = harvester.gears
        self.landings = landings
        self._stacked = QuotaStacker(self.gears.fleets)
        self._no_effort = np.zeros(len(grounds.areas))
        self._at_nodes = Memo(lambda effort: grounds.to_nodes @ effort, 12 * len(names) + 1)
        self.row_counts = dict(grounds.row_counts)
        for name, table in landings.items():  # rows on land stay, and end as shortfall
            with blame(f"fleets.{name}.catch"):
                table.place(*grounds.zones(table.tally.rows))
            self.row_counts[f"fleets.{name}.catch"] = table.counts()
        self.recorded = Recorded(grounds.recorded_effort, landings)
        self.regime: Regime = self.recorded
        self._keeps_plans = revisits and len(grounds.areas) * len(names) <= _FEW_CELLS
        self._plans: dict[tuple[Month, bool], Plan] = {}

    def begin_with_catch(self, fleet: str, kg: Mapping[Period, float]) -> None:
        """Let a fleet take so many `kg` in each period of the spin-up's year, in place of its landings then.

        Its effort is spread as that year's landings are, or else over its grounds. All ranks must call this.
        """
        pattern = sum((self._amounts(period, fleet) for period in kg), self._no_effort)
        for period, catch in kg.items():
            grounds = self.grounds.recorded_effort(period, fleet)
            spread = grounds * pattern if (grounds * pattern).any() else grounds
            self.recorded.initial[period.number, fleet] = Quota(whole_sea(len(spread)), np.array([catch]), spread)

    def _amounts(self, period: Period, fleet: str) -> Array:
        """Return a fleet's reported catch in a period for each unit of area (cell), as if even over each zone."""
        table = self.landings[fleet]
        return table.zones.T @ (table.by_zone(period) / np.maximum(table.zones @ self.grounds.areas, 1e-300))

    def fishing_by_month(self, period: Period, fleet: str) -> Array:
        """Return a fleet's reported catch, or else its total effort, in each month of a period, as (month, cell).

        All ranks must call this.
        """
        if fleet in self.landings:
            return np.array([self.grounds.areas * self._amounts(month, fleet) for month in period.each_month()])
        return np.array([self.activity(month, fleet) for month in period.each_month()])

    def order(self, month: Period, fleet: str) -> Order:
        """Return what a fleet is to do in a month: its effort in each cell, its Quota, or None if it does not fish.

        It is always None in a period that is marked as unfished, whatever the regime.
        """
        return self.regime.order(month, fleet) if month.is_fished else None

    def effort(self, month: Period, fleet: str) -> Array:
        """Return a fleet's continuous effort in each cell, which is zero if it has a quota instead or does not fish."""
        order = self.order(month, fleet)
        return order if isinstance(order, np.ndarray) else self._no_effort

    def plan(self, month: Period) -> Plan:
        """Return each fleet's continuous effort in each cell, by its name; and the quotas, or None without any.

        A fleet that has a quota, or does not fish, has zero effort. The result may be cached, and must not be changed.
        """
        is_kept = self._keeps_plans and self.regime is self.recorded and month.is_fished
        if is_kept and (month, month.is_spin_up) in self._plans:
            return self._plans[month, month.is_spin_up]
        orders = {name: self.order(month, name) for name in self.names}
        efforts = {name: order if isinstance(order, np.ndarray) else self._no_effort for name, order in orders.items()}
        quotas = {name: order for name, order in orders.items() if isinstance(order, Quota)}
        plan = efforts, self._stacked(quotas) if quotas else None
        if is_kept:
            self._plans[month, month.is_spin_up] = plan
        return plan

    def effort_fields(self, efforts: Mapping[str, Array]) -> dict[str, Array]:
        """Return the fleets' efforts in the cells as fields at the nodes, by the names of their symbols."""
        return {self.grounds.effort_symbol.format(name): self._at_nodes(effort) for name, effort in efforts.items()}

    def activity(self, month: Period, fleet: str) -> Array:
        """Return a number for each cell that is above zero where the fleet fishes in a month, and zero elsewhere.

        It is the fleet's effort times the grounds' `effort_weights`. With a quota, the effort is replaced by its spread
        over the cells times the catch of their zone.
        """
        order = self.order(month, fleet)
        if isinstance(order, Quota):
            return order.grounds * (order.zones.T @ order.catch) * self.grounds.effort_weights(month, fleet)
        return self.effort(month, fleet) * self.grounds.effort_weights(month, fleet)
