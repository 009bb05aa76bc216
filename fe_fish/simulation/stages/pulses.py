"""The stages in which fleets take their quotas: half at each end of a period, or all at its start."""

from collections.abc import Callable

import numpy as np

from fe_fish.case.months import Period
from fe_fish.fem.layout import Layout
from fe_fish.fishing.fleets import Fleets
from fe_fish.simulation.driver.memory import density_bytes
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.stages.outputs import CATCHES, GEARS, PULSES, QUOTAS, FleetCatch, gear_weights

_ARRAYS_KEPT = 1.5  # each of a density's size


class FishingPulse(Stage):
    """Takes a share of each quota at one instant. Its `number` is 0 at the period's start, and 1 at its end.

    It lowers the stock, gives the outputs `PULSES[number]`, and lists its part of each quota fleet's catch in CATCHES.
    """

    def __init__(self, number: int, fleets: Fleets, layout: Layout, seconds: Callable[[Period], float]) -> None:
        """`seconds` gives the length of a period."""
        self._number = number
        self._outputs = PULSES[number]
        self._harvester = fleets.harvester
        self._layout = layout
        self._seconds = seconds
        self._bytes = _ARRAYS_KEPT * density_bytes(layout) * bool(fleets.landings) * (number < self._harvester.pulses)

    def acts_in(self, record: Record) -> bool:
        """Whether any fleet has a quota in the record's period, and the case has this pulse."""
        return QUOTAS in record and self._number < self._harvester.pulses

    def forward(self, record: Record) -> None:
        """Take the catch from the stock, count it, and set the pulse's outputs and each quota fleet's part of CATCHES.

        The first pulse's part replaces the fleet's continuous one, and the second's follows it.
        """
        seconds = self._seconds(record.period) / self._harvester.pulses
        pulse = self._harvester.take(record[QUOTAS], record.state[STOCK], record.values, seconds)
        record.state[STOCK] = pulse.end
        record[self._outputs.pulse] = pulse
        record[self._outputs.exposure] = pulse.exposure
        record.count_fish(catch=pulse.taken)
        catches = record[CATCHES] = dict(record[CATCHES])
        for row, fleet in enumerate(pulse.quotas.of_fleet):
            part = FleetCatch(pulse.efforts[row], self._outputs.exposure, self._number, row)
            catches[fleet] = [*catches[fleet][: self._number], part]

    def linearised(self, record: Record, changes: Changes) -> None:
        """Update the stock's changes, and set those of the pulse's exposure, efforts and uncapped shares of fish."""
        outputs = self._outputs
        change = self._harvester.linearised(record[outputs.pulse])(changes.state[STOCK], changes[GEARS])
        changes.state[STOCK], changes[outputs.exposure], changes[outputs.efforts], changes[outputs.shares] = change

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Take the derivative by the stock back to before the pulse, and add to the derivative by the GEARS.

        The derivatives by the pulse's exposure, efforts and uncapped shares of fish enter both.
        """
        outputs = self._outputs
        by_efforts = weights.get(outputs.efforts)
        weights.state[STOCK] = self._harvester.pull_back(
            record[outputs.pulse],
            self._layout.return_overlap(weights.state[STOCK]),
            weights.total(outputs.exposure, lambda: np.zeros(self._layout.shape)),
            0.0 if by_efforts is None else by_efforts,
            weights.get(outputs.shares),
            gear_weights(self._harvester.gears, record, weights),
        )

    def bytes_kept(self, period: Period) -> float:
        return self._bytes
