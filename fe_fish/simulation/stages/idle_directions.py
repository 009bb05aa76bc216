"""A stage that spares the tangent-linear model the directions in which nothing changes."""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.stepping.picard import ROUGH
from fe_fish.fishing.gears import GearLaws
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.base import Dynamics

_DIED_OUT = 5e-3  # of a direction's largest effect on the biomass


class IdleDirections(Stage):
    """Drops each direction that changes neither a symbol nor the state, as that of a later year's deviation does.

    If the tolerance of derivatives is ROUGH or looser, a direction's effect on the stock also ends once it has all but
    died out.
    """

    task = "forcing"

    def __init__(self, dynamics: Dynamics, gears: GearLaws) -> None:
        self._dynamics = dynamics
        self._gears = gears

    def forward(self, record: Record) -> None:
        """Change nothing."""

    def linearised(self, record: Record, changes: Changes) -> None:
        """Drop the directions that change nothing on any rank from `changes`, in place.

        If the tolerance of derivatives is ROUGH or looser, first set the stock's change to zero in each direction that
        changes no symbol, and whose effect on the biomass is below _DIED_OUT of its largest. That is done only in the
        Januaries of the case's own periods.
        """
        period = record.period
        changes_symbols = np.array(list(map(bool, changes.values)))
        if self._dynamics.stepper.picard.derivative_tolerance >= ROUGH and period.number == 1 and not period.is_spin_up:
            lasts = self._still_matters(record, changes) | changes_symbols
            changes.start[STOCK] = changes.state[STOCK] = lasts[:, None, None] * changes.state[STOCK]
        if changes_symbols.all():
            return
        on_this_rank = sum(each.any(axis=tuple(range(1, each.ndim))) for each in changes.state.values())
        is_active = changes_symbols | (self._dynamics.layout.sum(on_this_rank) > 0)
        if not is_active.all():
            changes.replace_by([changes.selected(np.flatnonzero(is_active).tolist())])

    def _still_matters(self, record: Record, changes: Changes) -> Array:
        """Return whether each direction's change of the biomass is at least _DIED_OUT of its largest so far.

        The change is the sum of its absolute values over the mesh. The largest are updated in `changes.memory`. All
        ranks must call this.
        """
        dynamics = self._dynamics
        kg = dynamics.stepper.owned * dynamics.mass * self._gears.at(record.values).weight
        sizes = dynamics.layout.sum(abs(changes.state[STOCK]).reshape(len(changes.directions), -1) @ kg.ravel())
        largest = changes.memory[self] = np.maximum(changes.memory.get(self, 0.0), sizes)
        return sizes >= _DIED_OUT * largest

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Change nothing."""
