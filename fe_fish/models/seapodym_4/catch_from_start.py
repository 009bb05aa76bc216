"""The stage that computes a catch as SEAPODYM does: as if the density of a period's start lasted throughout."""

from collections.abc import Callable, Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.simulation.driver.records import STOCK, ArrayOutput, Changes, Output, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.stages.outputs import CATCHES

_EXPOSURE_OF_START: ArrayOutput = Output("exposure of the start")


class CatchFromStart(Stage):
    """Computes the catches of some `fleets` as if the density of a period's start lasted throughout the period.

    It replaces their exposure, the density's integral over time, unless they have a quota. It removes no fish.
    """

    def __init__(self, fleets: Sequence[str], latitudes: Array, seconds: Callable[[Period], float]) -> None:
        """Set up the stage. `seconds` gives a period's length, and `latitudes` are those of the nodes in degrees.

        SEAPODYM's catch has one more factor of the latitude's cosine than the fish that its effort kills.
        """
        self._fleets = fleets
        self._cosines = np.cos(np.radians(latitudes))
        self._seconds = seconds

    def _fishing_seconds(self, record: Record) -> Array:
        """Return the seconds at each node for which the fleets are taken to fish the density of the start.

        They are the period's length times the cosine of the node's latitude.
        """
        return self._seconds(record.period) * self._cosines

    def forward(self, record: Record) -> None:
        """Store the starting density times the seconds fished, and make the record's CATCHES use that exposure.

        The exposure, (level, node), replaces the integral of the density over time only for this stage's fleets, and
        not for one that has a quota in the period.
        """
        record[_EXPOSURE_OF_START] = self._fishing_seconds(record) * record.start[STOCK]
        catches = record[CATCHES] = dict(record[CATCHES])
        for fleet in self._fleets:
            if (part := catches[fleet][0]).pulse is None:
                catches[fleet] = [part._replace(exposure=_EXPOSURE_OF_START)]

    def linearised(self, record: Record, changes: Changes) -> None:
        """Store the tangent of the new exposure in `changes`, from that of the density at the period's start."""
        changes[_EXPOSURE_OF_START] = self._fishing_seconds(record) * changes.start[STOCK]

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Add to the `weights` of the density at the period's start, from any weight of the new exposure."""
        if (by_exposure := weights.get(_EXPOSURE_OF_START)) is not None:
            weights.add_start(STOCK, self._fishing_seconds(record) * by_exposure)
