"""The stage that hands the stock at a period's two ends to the observations that are made at an instant."""

from fe_fish.simulation.driver.records import STOCK, ArrayOutput, Changes, Output, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.base import Dynamics

# Densities (level, node) that count fish as an exposure of one second does.
AT_START: ArrayOutput = Output("stock at the start")
AT_END: ArrayOutput = Output("stock at the end")


class StandingStock(Stage):
    """Gives AT_START and AT_END in each of the case's own periods. It must come after all that changes the stock."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._factor = dynamics.standing_mass / dynamics.stepper.scheme.mass

    def acts_in(self, record: Record) -> bool:
        """Whether the record's period is not one of a spin-up, in which nothing is observed."""
        return not record.period.is_spin_up

    def forward(self, record: Record) -> None:
        """Set AT_START and AT_END from the stock before the period and after it."""
        record[AT_START], record[AT_END] = self._factor * record.start[STOCK], self._factor * record.state[STOCK]

    def linearised(self, record: Record, changes: Changes) -> None:
        """Set the changes of AT_START and AT_END from those of the stock."""
        changes[AT_START], changes[AT_END] = self._factor * changes.start[STOCK], self._factor * changes.state[STOCK]

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Add any derivatives by AT_START and AT_END to those by the stock at the period's start and end."""
        for output, add in ((AT_START, weights.add_start), (AT_END, weights.add_state)):
            if (weight := weights.get(output)) is not None:
                add(STOCK, self._factor * weight)
