"""The stage that adds the fish taken by quotas to the mortality on which ageing depends."""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.layout import Layout
from fe_fish.fishing.harvest import Harvester
from fe_fish.simulation.driver.records import ArrayOutput, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.stages.ageing import FURTHER_MORTALITY
from fe_fish.simulation.stages.outputs import PULSES, QUOTAS, pulses_of


class PulseMortality(Stage):
    """Sets FURTHER_MORTALITY to the constant rate that would have killed the fish that a period's pulses took.

    A pulse is the instant removal of fish by fleets with a quota, once before a period's time steps and once after. The
    stage removes no fish: that rate only changes the fraction of each class that ages.
    """

    def __init__(self, harvester: Harvester, layout: Layout) -> None:
        self._harvester = harvester
        self._layout = layout

    def acts_in(self, record: Record) -> bool:
        """Return whether any fleet has a quota in the record's period."""
        return QUOTAS in record

    def forward(self, record: Record) -> None:
        """Store the sum of the two pulses' rates (level, node), in 1/s, in the record as FURTHER_MORTALITY."""
        first, last = (self._harvester.mortality(pulse)[0] for pulse in pulses_of(record))
        record[FURTHER_MORTALITY] = first + last

    def _slopes(self, record: Record) -> list[tuple[ArrayOutput, Array]]:
        """Return, for each pulse, the key of the fraction of fish that it asks for, and the rate's derivative by that.

        The derivative is an array (level, node).
        """
        return [(outputs.shares, self._harvester.mortality(record[outputs.pulse])[1]) for outputs in PULSES]

    def linearised(self, record: Record, changes: Changes) -> None:
        """Store the tangent of FURTHER_MORTALITY in `changes`, from those of the fractions that the pulses ask for."""
        first, last = (slope * changes[shares] for shares, slope in self._slopes(record))
        changes[FURTHER_MORTALITY] = first + last

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Add to the `weights` of the fractions that the pulses ask for, from any weight of FURTHER_MORTALITY.

        All ranks must call this.
        """
        if (by_mortality := weights.get(FURTHER_MORTALITY)) is not None:
            on_own_nodes = self._layout.return_overlap(by_mortality)
            for shares, slope in self._slopes(record):
                weights.total(shares, lambda: np.zeros(self._layout.shape))[:] += slope * on_own_nodes
