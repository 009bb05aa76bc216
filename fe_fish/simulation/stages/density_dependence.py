"""The stage of a model whose laws ask for the period's mean spawning output, which depends on those laws in turn."""

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.stepping.fixed_point import fixed_point
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage, forward_through, linearised_through, pull_back_through
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.stages.outputs import EXPOSURE


def spawning_output(dynamics: Dynamics, values: Values, density: Array) -> Array:
    """Return, at each node, the spawning output of the stock to which its fish belong.

    It is the law of spawning, for the symbols' `values`, integrated over the lengths of a `density` (level, node) and
    then summed over each spawning stock by `Dynamics.pooled`. All ranks must call this.
    """
    return dynamics.pooled((dynamics.layout.widths * dynamics.spawning_law(values)[0] * density).sum(axis=0))


class MeanSpawningOutput(Stage):
    """Repeats some `inner` stages until the spawning output that they are given is the mean that they produce.

    Its tangent and its adjoint are fixed points too. The mean is over the period's time. A SolverError is raised if an
    iteration does not settle within `solver.max_iterations`.
    """

    def __init__(self, inner: Sequence[Stage], dynamics: Dynamics) -> None:
        self._inner = inner
        self._dynamics = dynamics
        self._layout = dynamics.layout
        self._limits = dynamics.settings.solver.tolerance, dynamics.settings.solver.max_iterations
        self.state_symbols = [SPAWNING_OUTPUT, *(name for stage in inner for name in stage.state_symbols)]

    def forward(self, record: Record) -> None:
        """Leave the record as the inner stages' last repetition does, with SPAWNING_OUTPUT by node in its `values`.

        The inner stages that acted are listed in `record.kept[self]`, and not in `record.stages`.
        """
        dynamics = self._dynamics
        seconds = dynamics.seconds(record.period)

        def attempt(guess: Array) -> tuple[Array, Record]:
            """Run the inner stages on a copy of the record with this guess. Return the mean output, and the copy."""
            trial = dataclasses.replace(record, values={**record.values, SPAWNING_OUTPUT: guess}, stages=[])
            trial.state, trial.outputs, trial.kept = dict(record.state), dict(record.outputs), dict(record.kept)
            forward_through(self._inner, trial)
            return spawning_output(dynamics, record.values, trial[EXPOSURE]) / seconds, trial

        at_start = spawning_output(dynamics, record.values, record.state[STOCK])
        last = fixed_point(attempt, at_start, self._layout, *self._limits, floor=0.0)
        last.kept[self], last.stages = last.stages, record.stages
        vars(record).update(vars(last))

    def linearised(self, record: Record, changes: Changes) -> None:
        """Apply the inner stages' tangents to `changes`, iterating each direction's change of the mean output."""
        changes.replace_by([self._one_direction(record, changes, row) for row in range(len(changes.directions))])

    def _one_direction(self, record: Record, changes: Changes, row: int) -> Changes:
        """Return the changes after the inner stages, in the direction at this position."""
        dynamics = self._dynamics
        per_second = self._layout.widths / dynamics.seconds(record.period)
        spawning = dynamics.spawning_law(record.values)[0]
        spawning_change = dynamics.spawning_law.linearised(record.values)(changes.values[row]).get(0, 0.0)

        def attempt(guess: Array) -> tuple[Array, Changes]:
            """Return the change of the mean that follows from a guess at that change, and all the other changes."""
            trial = changes.selected([row])
            trial.values = [changes.values[row] | {SPAWNING_OUTPUT: guess}]
            linearised_through(record.kept[self], record, trial)
            by_level = per_second * (spawning * trial[EXPOSURE][0] + spawning_change * record[EXPOSURE])
            return dynamics.pooled(by_level.sum(axis=0)), trial

        return fixed_point(attempt, np.zeros(self._layout.shape[1]), self._layout, *self._limits)

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Apply the inner stages' adjoints to `weights`, iterating the derivative by the mean output.

        Only `state`, `start` and `values` are changed, and nothing is deferred to a backlog.
        """
        dynamics = self._dynamics
        layout = self._layout
        per_second = layout.widths / dynamics.seconds(record.period)
        spawning = per_second * dynamics.spawning_law(record.values)[0]

        def attempt(by_mean: Array) -> tuple[Array, tuple[Weights, Array]]:
            """Return the next iterate of the derivative by the mean, and a pair of the new weights and `by_mean`."""
            outputs = {output: copy.deepcopy(weight) for output, weight in weights.outputs.items()}
            trial = Weights(
                weights.symbols, dict(weights.state), None, dict(weights.start), dict(weights.values), outputs
            )
            trial.total(EXPOSURE, lambda: np.zeros(layout.shape))[:] += layout.return_overlap(spawning * by_mean)
            pull_back_through(record.kept[self], record, trial)
            return dynamics.pooled(trial.values.pop(SPAWNING_OUTPUT, 0.0) * np.ones(layout.shape[1])), (trial, by_mean)

        last, by_mean = fixed_point(attempt, np.zeros(layout.shape[1]), layout, *self._limits)
        weights.state, weights.start, weights.values = last.state, last.start, last.values
        by_spawning = {0: per_second * by_mean * record[EXPOSURE]}
        weights.add_values(dynamics.spawning_law.pull_back(record.values, by_spawning, weights.symbols))

    def bytes_kept(self, period: Period) -> float:
        """Return the sum of the bytes that the inner stages leave in the record of a period whose steps are kept."""
        return sum(stage.bytes_kept(period) for stage in self._inner)
