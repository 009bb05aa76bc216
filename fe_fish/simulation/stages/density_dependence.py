"""The stages that give the fields of a period's mean density, to the laws that hold for a whole period.

Time steps find such fields anew in each step. The gears, the monthly fields of age classes, tagged fish and the maps of
a result have one value for each period, and get the fields of its mean density: its exposure over its seconds.
"""

import copy
import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.errors import SolverError
from fe_fish.fem.forms.pointwise import Values, added
from fe_fish.fem.forms.symbols import MEAN, shown_name
from fe_fish.fem.stepping.fixed_point import Fields, FieldVectors, Limits, NotSettled, relaxed_fixed_point
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage, forward_through, linearised_through, pull_back_through
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.stages.outputs import EXPOSURE


def with_means(values: Values, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the symbols' values, or their changes, with some `fields` under their names and with the prefix MEAN."""
    return {**values, **fields, **{MEAN + name: field for name, field in fields.items()}}


class MeanFields(Stage):
    """Adds the fields of the period's mean density to the record's `values`, once the time steps have been taken."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._fields = dynamics.fish_fields
        self.state_symbols = list(with_means({}, dict.fromkeys(self._fields.names)))

    def _mean_density(self, record: Record) -> Array:
        """Return the mean density (level, node) over a record's period."""
        return record[EXPOSURE] / self._dynamics.seconds(record.period)

    def _changes_of_fields(self, record: Record) -> Callable[[Values, Array], Fields]:
        """Return the function from the changes of the symbols and of the EXPOSURE to those of the fields."""
        linear = self._fields.linearised(record.values, self._mean_density(record))
        return lambda values, exposure: linear(values, exposure / self._dynamics.seconds(record.period))

    def _taken_out(self, weights: Weights) -> Fields:
        """Remove the derivatives by the fields from `weights`, and return them by the fields' plain names."""
        found = [name for name in self.state_symbols if name in weights.values]
        return added({name.removeprefix(MEAN): weights.values.pop(name)} for name in found)

    def _through_fields(self, record: Record, by_fields: Fields, weights: Weights) -> dict[str, Any]:
        """Add to the derivative by the EXPOSURE in `weights` from those by the fields, and return those by symbols."""
        wanted = [name for name in weights.symbols if name not in self.state_symbols]
        by_mean, by_symbols = self._fields.pull_back(record.values, self._mean_density(record), by_fields, wanted)
        weights.total(EXPOSURE, lambda: np.zeros(by_mean.shape))[:] += by_mean / self._dynamics.seconds(record.period)
        return by_symbols

    def forward(self, record: Record) -> None:
        """Add the fields to the record's `values`."""
        record.values = with_means(record.values, self._fields.of(record.values, self._mean_density(record)))

    def linearised(self, record: Record, changes: Changes) -> None:
        """Add the changes of the fields to each direction's `values`."""
        linear = self._changes_of_fields(record)
        pairs = zip(changes.values, changes[EXPOSURE], strict=True)
        changes.values = [with_means(values, linear(values, exposure)) for values, exposure in pairs]

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Replace any derivatives by the fields with those by the EXPOSURE and by other symbols."""
        if by_fields := self._taken_out(weights):
            weights.add_values(self._through_fields(record, by_fields, weights))


class SettledMeanFields(MeanFields):
    """Repeats some `inner` stages until the mean fields that they are given are those that they produce.

    It is for laws that need those fields before the time steps are taken. Its tangent and its adjoint are fixed points
    too. A SolverError is raised if an iteration does not settle within `solver.max_iterations`.
    """

    def __init__(self, inner: Sequence[Stage], dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._inner = inner

    def symbols_for(self, wanted: Collection[str]) -> list[str]:
        """Return the `wanted` symbols, the fields, and those that the inner stages work out from the state."""
        return [*super().symbols_for(wanted), *(name for stage in self._inner for name in stage.state_symbols)]

    def _settled[T](
        self,
        attempt: Callable[[Fields], tuple[Fields, T]],
        guess: Fields,
        vectors: FieldVectors,
        keeps_sign: bool = False,
    ) -> T:
        """Iterate fields = attempt(fields)[0] from a `guess`, and return the last attempt's second result."""
        solver = self._dynamics.settings.solver
        try:
            return relaxed_fixed_point(
                attempt, guess, vectors, Limits(solver.tolerance, solver.max_iterations), keeps_sign
            )
        except NotSettled as error:
            raise SolverError(
                f"the month's mean of {shown_name(error.field)} still changes by {error.change:.1e} after "
                f"{solver.max_iterations} passes; make the selectivities and monthly laws that depend on it less "
                "steep, or raise solver.max_iterations"
            ) from None

    def _vectors(self, record: Record, inverse: bool = False) -> FieldVectors:
        """Return what joins the changes of a record's fields, or with `inverse` the derivatives by them."""
        return FieldVectors(self._dynamics.layout, {name: record.values[name] for name in self._fields.names}, inverse)

    def forward(self, record: Record) -> None:
        """Leave the record as the inner stages' last repetition does, with the fields in its `values`.

        The inner stages that acted are listed in `record.kept[self]`, and not in `record.stages`.
        """

        def attempt(guess: Fields) -> tuple[Fields, Record]:
            """Run the inner stages on a copy of the record with this guess. Return the mean fields, and the copy."""
            trial = dataclasses.replace(record, values=with_means(record.values, guess), stages=[])
            trial.state, trial.outputs, trial.kept = dict(record.state), dict(record.outputs), dict(record.kept)
            forward_through(self._inner, trial)
            return self._fields.of(record.values, self._mean_density(trial)), trial

        at_start = self._fields.of(record.values, record.state[STOCK])
        last = self._settled(attempt, at_start, FieldVectors(self._dynamics.layout, at_start), keeps_sign=True)
        last.kept[self], last.stages = last.stages, record.stages
        vars(record).update(vars(last))

    def linearised(self, record: Record, changes: Changes) -> None:
        """Apply the inner stages' tangents to `changes`, iterating each direction's changes of the fields."""
        linear = self._changes_of_fields(record)

        def attempt(row: int, guess: Fields) -> tuple[Fields, Changes]:
            """Return the changes of the fields that follow from a guess at them, and all the direction's changes."""
            trial = changes.selected([row])
            trial.values = [with_means(changes.values[row], guess)]
            linearised_through(record.kept[self], record, trial)
            return linear(changes.values[row], trial[EXPOSURE][0]), trial

        vectors = self._vectors(record)
        changes.replace_by(
            [self._settled(partial(attempt, row), {}, vectors) for row in range(len(changes.directions))]
        )

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Apply the inner stages' adjoints to `weights`, iterating the derivatives by the fields.

        Only `state`, `start` and `values` are changed, and nothing is deferred to a backlog.
        """

        def attempt(by_fields: Fields) -> tuple[Fields, Weights]:
            """Return the next iterate of the derivatives by the fields, and the new weights."""
            outputs = {output: copy.deepcopy(weight) for output, weight in weights.outputs.items()}
            trial = Weights(
                weights.symbols, dict(weights.state), None, dict(weights.start), dict(weights.values), outputs
            )
            through_weights = self._through_fields(record, by_fields, trial)
            pull_back_through(record.kept[self], record, trial)
            trial.add_values(through_weights)
            return self._taken_out(trial), trial

        last = self._settled(attempt, {}, self._vectors(record, inverse=True))
        weights.state, weights.start, weights.values = last.state, last.start, last.values

    def bytes_kept(self, period: Period) -> float:
        """Return the sum of the bytes that the inner stages leave in the record of a period whose steps are kept."""
        return sum(stage.bytes_kept(period) for stage in self._inner)
