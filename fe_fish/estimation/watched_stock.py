"""The spawning biomass as a prediction of a fit's run, so that each Jacobian also has its slopes."""

from collections.abc import Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fem.forms.symbols import symbols_in
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.output.totals import weighed


class WatchedStock:
    """Makes the kg of spawning biomass at the end of each of some `periods` Predictable. No cost depends on it.

    Its `all_slots` (period,) begin at `first_slot`.
    """

    def __init__(self, dynamics: Dynamics, periods: Sequence[Period], first_slot: int) -> None:
        formulation = dynamics.formulation
        self._dynamics = dynamics
        self._totals = weighed(dynamics, formulation.spawning_weight, np.ones((1, len(dynamics.grounds.areas))))
        self._symbols = set(symbols_in(formulation.equation.space, formulation.spawning_weight))
        self.all_slots = first_slot + np.arange(len(periods))
        self._slot_of = dict(zip(periods, self.all_slots[:, None], strict=True))

    def slots(self, period: Period) -> Array:
        return self._slot_of[period]

    def _weighed(self, record: Record, densities: Array) -> Array:
        """Return this rank's share of the kg (..., 1) of mature fish in densities (..., level, node)."""
        dynamics, own = self._dynamics, self._dynamics.layout.own
        weights = np.zeros(dynamics.layout.shape)
        weights[own] = (dynamics.stepper.scheme.mass * dynamics.mature_weight(record))[own]
        return np.tensordot(densities, weights, 2)[..., None]

    def predict(self, record: Record) -> Array:
        return self._weighed(record, record.end[STOCK])

    def linearised(self, record: Record, changes: Changes) -> Array:
        """Return this rank's share of the changes (direction, 1). Few directions change the weight of a fish."""
        totals = self._weighed(record, changes.state[STOCK])
        if rows := [row for row, values in enumerate(changes.values) if not self._symbols.isdisjoint(values)]:
            totals[rows] = self._totals.linearised(record, changes.selected(rows))
        return totals

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        """Add nothing to the `weights`, since the derivatives by these predictions are zero."""
