"""The driver: an ordered list of stages, run forwards, in the tangent-linear model, or in reverse."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.errors import SolverError
from fe_fish.simulation.driver.clock import Clock
from fe_fish.simulation.driver.records import STOCK, Backlog, Changes, ParameterValues, Record, State, Weights
from fe_fish.simulation.driver.stage import Stage, forward_through, linearised_through, pull_back_through
from fe_fish.stopping import stop_if_asked


class Chain:
    """The `stages` of a period, in order. All ranks of the communicator take each period together.

    `clock` counts their time by each stage's `task`.
    """

    def __init__(self, stages: Sequence[Stage], comm: MPI.Intracomm, clock: Clock) -> None:
        self.stages = stages
        self._comm = comm
        self._clock = clock
        self._by_task = [(task, list(group)) for task, group in groupby(stages, lambda stage: stage.task)]

    def extended(self, stages: Iterable[Stage]) -> "Chain":
        """Return the chain with further stages at its end."""
        return Chain([*self.stages, *stages], self._comm, self._clock)

    def initial_state(self) -> dict[str, Array]:
        """Return the components that the stages add to the stock, as they are before the case's first period."""
        return {name: array for stage in self.stages for name, array in stage.initial_state().items()}

    def advance(self, period: Period, start: State, parameters: ParameterValues, keeps_steps: bool = False) -> Record:
        """Simulate one period from the state `start`, and return its record. All ranks must call this.

        With `keeps_steps`, the record holds all that the derivatives need. If the job has been asked to stop, Stopped
        is raised before anything is simulated. A stage's SolverError is raised with the period in its message. `start`
        is not changed.
        """
        stop_if_asked(self._comm)
        record = Record(period, start, parameters, keeps_steps, dict(start))
        try:
            for task, stages in self._by_task:
                with self._clock.timing(task):
                    forward_through(stages, record)
        except SolverError as error:
            raise SolverError(f"in {period}, {error}") from None
        return record

    def run(
        self, periods: Iterable[Period], start: State, parameters: ParameterValues, keeps_steps: bool = False
    ) -> Iterator[Record]:
        """Simulate some periods in turn from the state `start`, and yield the record of each, as `advance` gives it."""
        for period in periods:
            record = self.advance(period, start, parameters, keeps_steps)
            start = record.end
            yield record

    def symbols_for(self, wanted: Collection[str]) -> list[str]:
        """Return the symbols by which laws must be differentiated, for the derivatives by the wanted parameters."""
        for stage in self.stages:
            wanted = stage.symbols_for(wanted)
        return list(dict.fromkeys(wanted))


class TangentSweep:
    """The tangent-linear model of a chain's periods, in several `directions` at once.

    Each direction maps the names of some of the `free` parameters or deviations to their changes.
    """

    def __init__(self, chain: Chain, free: Collection[str], directions: Sequence[Mapping[str, Any]]) -> None:
        self._symbols = chain.symbols_for(free)
        self._directions = [dict(direction) for direction in directions]
        self._memory: dict[Stage, Any] = {}
        self._start = np.empty(0)  # the stock's changes at the start of the last period, in all directions
        self._stock: Array | None = None  # the stock's changes that `end_of` last put together, to be overwritten
        self._moving: list[int] = []  # the directions in which those may not be zero

    def through(self, record: Record, start: State) -> Changes:
        """Return the changes in a period whose steps were kept, given those (direction, ...) of its `start`.

        `start` has them by component of the state. Directions in which nothing changes are dropped from the result;
        `end_of` restores them. All ranks must call this.
        """
        numbers = list(range(len(self._directions)))
        changes = Changes(self._symbols, numbers, dict(start), dict(start), list(self._directions), self._memory)
        self._start = start[STOCK]
        changes.moving = self._moving if start[STOCK] is self._stock else None
        linearised_through(record.stages, record, changes)
        return changes

    def in_all_directions(self, changes: Changes, part: Array | None, shape: tuple[int, ...]) -> Array:
        """Return a `part` of some changes as an array (direction, *shape), with a row for the dropped directions too.

        `part` has a row for each direction that `changes` still has, and None stands for zeros. A dropped direction's
        row is zero, unless it is a combination of others. If no direction was dropped, `part` itself is returned.
        """
        if part is not None and len(changes.directions) == len(self._directions):
            return part
        whole = np.zeros((len(self._directions), *shape))
        if part is not None and changes.directions:
            whole[changes.directions] = part
        if changes.combination:
            changes.combination.complete(whole)
        return whole

    def end_of(self, record: Record, changes: Changes) -> dict[str, Array]:
        """Return the changes of the state at the end of the period that was last taken, in all directions.

        The stock's array may be overwritten by the next period. Its rows for merged directions are out of date, and
        the stage that has merged them brings them up to date when they are needed.
        """
        others = {name: end.shape for name, end in record.end.items() if name != STOCK}
        ends = {name: self.in_all_directions(changes, changes.state[name], shape) for name, shape in others.items()}
        if len(changes.directions) == len(self._directions):
            return ends | {STOCK: changes.state[STOCK]}
        stock = self._stock = self._start if self._start is self._stock else self._start.copy()
        stock[changes.directions] = changes.state[STOCK]
        self._moving = [*changes.directions, *(changes.combination.merged if changes.combination else ())]
        return ends | {STOCK: stock}


class AdjointSweep:
    """The adjoint of a chain's periods, for the derivatives by the `wanted` parameters, deviations or fields.

    With `defers`, the derivatives through outputs that periods share are summed first, and are missing from those of
    the single periods until `settle` returns them. Nothing that is wanted may then be a field of one period alone.
    """

    def __init__(self, chain: Chain, wanted: Collection[str], defers: bool = False) -> None:
        self.symbols = chain.symbols_for(wanted)
        self._backlog = Backlog(chain.symbols_for(())) if defers else None

    def weights(self, by_end: State) -> Weights:
        """Return the Weights of an objective, given its derivatives `by_end` by the state at a period's end.

        Derivatives by other parts of the period's record can then be added to them.
        """
        return Weights(self.symbols, dict(by_end), self._backlog)

    def through(self, record: Record, weights: Weights) -> tuple[dict[str, Array], dict[str, Any]]:
        """Return the derivatives by a period's start, by component, and those by what is wanted, by name.

        Each is this rank's part, still to be summed over the ranks. The record must have kept its steps, and `weights`
        is changed in place. All ranks must call this.
        """
        pull_back_through(record.stages, record, weights)
        for component, weight in weights.start.items():
            weights.add_state(component, weight)
        return weights.state, weights.values

    def settle(self) -> dict[str, Any]:
        """Return this rank's share of the derivatives that have been deferred since the last call.

        They are by name, and are {} without `defers`. All ranks must call this. The shares are still to be summed over
        the ranks.
        """
        return self._backlog.settle() if self._backlog else {}
