"""A case's fleets at work: what each is to do in a month, under the regime that holds."""

from collections.abc import Mapping, Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.errors import blame
from fe_fish.fishing.effort import MonthlyTable
from fe_fish.fishing.grounds import Grounds
from fe_fish.fishing.harvest import FleetCatch, Harvester, Pulse, Quota
from fe_fish.fishing.regime import Order, Recorded, Regime
from fe_fish.models.settings import Fished


def read_landings(settings: Fished, months: Sequence[Month]) -> dict[str, MonthlyTable]:
    """The table of catches of each fleet that has no effort, and so is driven by its catch."""
    driven = [name for name, gear in settings.fleets.items() if gear.effort is None]
    return {name: MonthlyTable(settings, name, "catch", months) for name in driven}


class Fleets:
    """The fleets of some `names`, on their grounds. They follow what the case records until `regime` is replaced."""

    def __init__(
        self, names: Sequence[str], grounds: Grounds, harvester: Harvester, landings: Mapping[str, MonthlyTable]
    ) -> None:
        self.names = names
        self.grounds = grounds
        self.harvester = harvester
        self.landings = landings
        self.rows = dict(grounds.rows)
        for name, table in landings.items():  # rows on land stay, and end as shortfall
            with blame(f"fleets.{name}.catch"):
                table.place(*grounds.zones(table.tally.rows))
            self.rows[f"fleets.{name}.catch"] = table.counts()
        self.regime: Regime = Recorded(grounds.recorded_effort, landings)

    def order(self, month: Month, fleet: str) -> Order:
        """What a fleet is to do in a month."""
        return self.regime.order(month, fleet) if month.fished else None

    def effort(self, month: Month, fleet: str) -> Array:
        """A fleet's continuous effort in each cell; zero if it has a quota instead."""
        order = self.order(month, fleet)
        return order if isinstance(order, np.ndarray) else np.zeros(len(self.grounds.areas))

    def effort_fields(self, month: Month) -> dict[str, Array]:
        """Each fleet's continuous effort at the nodes, by the name of its symbol."""
        symbol = self.grounds.effort_symbol
        to_nodes = self.grounds.to_nodes
        return {symbol.format(name): to_nodes @ self.effort(month, name) for name in self.names}

    def quotas(self, month: Month) -> dict[str, Quota]:
        """The catch that each fleet must take, of those that have one to take."""
        orders = {name: self.order(month, name) for name in self.names}
        return {name: order for name, order in orders.items() if isinstance(order, Quota)}

    def activity(self, month: Month, fleet: str) -> Array:
        """A number for each cell, which is above zero where the fleet is at work."""
        order = self.order(month, fleet)
        if isinstance(order, Quota):
            return order.grounds * (order.zones.T @ order.catch) * self.grounds.effort_weights(month, fleet)
        return self.effort(month, fleet) * self.grounds.effort_weights(month, fleet)

    def catches(self, month: Month, exposure: Array, pulses: Sequence[Pulse]) -> dict[str, list[FleetCatch]]:
        """The parts of each fleet's catch: one for each pulse that it had, or else one for the month's `exposure`."""
        found = {}
        for name in self.names:
            own = [(index, pulse) for index, pulse in enumerate(pulses) if name in pulse.efforts]
            parts = [FleetCatch(index, pulse.efforts[name], pulse.exposure) for index, pulse in own]
            found[name] = parts or [FleetCatch(None, self.effort(month, name), exposure)]
        return found
