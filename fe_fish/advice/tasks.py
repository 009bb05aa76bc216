"""Independent tasks that are spread over groups of MPI ranks, and saved one by one so that a job can resume."""

import hashlib
import itertools
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fe_fish.advice.draws import DrawPlan
from fe_fish.advice.intervals import FitDraws, Spread, is_stable
from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.formats import FORMAT_VERSION
from fe_fish.errors import collecting_warnings, warn
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.parallel import Groups, on_root, together
from fe_fish.simulation.run import Progress

type TaskResult = dict[str, Array]  # arrays by name, as a checkpoint can hold them

# The key under which a task's warnings are saved with its result, since another rank or a resumed job may report them.
_WARNINGS = "warnings"
AT_MSY = "(reference points)"  # among the names of a draw's tasks
_POINTS_OF_YIELD_CURVE = 10  # as a rule


def tasks_of_projection(settings: FishedSettings, draws: DrawPlan) -> int:
    """Estimate how many tasks a case's projection will run, with its fewest draws. That serves to report progress."""
    projection, runs = settings.projection, 1 + min(draws.counts, default=0)
    count = (2 + len(settings.all_scenarios())) * runs  # with the status quo and the unfished run
    if projection.impact and settings.fleets:
        has_landings = any(fleet.effort is None for fleet in settings.fleets.values())
        holds_catch = projection.hold == "catch" or (projection.hold is None and has_landings)
        count += 2 + projection.random_closures + (1 + holds_catch) * runs
    if projection.reference_points:
        count += _POINTS_OF_YIELD_CURVE + sum(bool(draw.values) for draw in draws.may_run[:runs])
    return count


class Tasks:
    """The runner of a job's tasks, which shares them between `groups` of ranks and saves each in the `checkpoints`."""

    def __init__(
        self, groups: Groups, checkpoints: Checkpoints, progress: Progress, expected: int = 0, scope: str = ""
    ) -> None:
        """`expected` is about how many tasks all batches will have together. Progress is reported against that.

        Any `scope` tells these tasks from others of the same names in one job.
        """
        self._scope = scope
        self._groups = groups
        self._comm = groups.comm
        self._checkpoints = checkpoints
        self._progress = progress
        self._to_come = expected  # in the batches that have not begun
        self._done = 0  # by this rank's group

    def run(
        self, label: str, tasks: Mapping[str, Callable[[], TaskResult]], settings: Any = None
    ) -> dict[str, TaskResult]:
        """Run the named tasks that have no saved result, and return every task's result by name, on all ranks.

        Neighbouring tasks go to the same group, which can then reuse its runs through the past. `label` names the batch
        in checkpoints and in messages of progress. The tasks' warnings are given again on all ranks.

        `settings` are any values that the results depend on and that a resumed job may change. A result that was saved
        with other settings is not used. Nor is one of an earlier format, whose quantities had other definitions. All
        ranks must call this.
        """
        label = f"{self._scope}, {label}" if self._scope else label
        keys = {name: repr((FORMAT_VERSION, label, name, settings)) for name in tasks}
        files = {name: "task-" + hashlib.sha256(key.encode()).hexdigest()[:16] for name, key in keys.items()}
        unsaved = on_root(self._comm, lambda: [name for name in tasks if files[name] not in self._checkpoints])
        of_this_group = self._groups.share(unsaved)
        self._to_come = max(0, self._to_come - len(tasks))
        total = self._done + len(of_this_group) + self._to_come // self._groups.count
        computed = {}
        with together(self._comm):
            for name in of_this_group:
                with collecting_warnings() as warnings:
                    computed[name] = tasks[name]()
                computed[name] = computed[name] | {_WARNINGS: np.array(warnings, str)}
                on_root(self._groups.group, partial(self._checkpoints.save, files[name], computed[name]))
                self._done += 1
                self._progress(f"{label}: {name}", self._done, total)
        results = on_root(
            self._comm, lambda: {name: self._checkpoints.load(files[name]) for name in tasks if name not in unsaved}
        )
        for part in self._groups.gathered(computed):
            results |= part
        for result in results.values():
            for warning in result.pop(_WARNINGS, np.array([])).tolist():
                warn(warning)
        return {name: results[name] for name in tasks}

    def run_draws(
        self, draws: DrawPlan, runs: Mapping[str, Callable[[int], TaskResult]], central: Mapping[str, TaskResult]
    ) -> tuple[dict[str, list[TaskResult]], Spread]:
        """Run random draws until the final stock's intervals are stable, or until there are no more.

        `runs` has the function from a draw's number to its result, for each scenario and perhaps for AT_MSY. `central`
        has the results of draw 0. Returns all results by name and then by draw, and their Spread. All ranks must call
        this.
        """
        results, spread, done = {name: [central[name]] for name in runs}, Spread([]), 0
        for count in draws.counts:
            numbers = range(done + 1, count + 1)
            batch = {f"{name}, draw {n}": partial(run, n) for n in numbers for name, run in runs.items()}
            for name, result in zip(itertools.cycle(runs), self.run("draws", batch).values()):
                results[name].append(result)
            spread, done = Spread([FitDraws(count, draws.scores)]), count
            scenarios = {name: ledgers for name, ledgers in results.items() if name != AT_MSY}
            if count < draws.counts[-1] and is_stable(spread.errors_of_stock(scenarios)):
                break
        return results, spread
