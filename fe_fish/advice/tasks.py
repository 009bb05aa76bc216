"""Independent tasks that are spread over groups of MPI ranks, and saved one by one so that a job can resume."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.formats import FORMAT_VERSION
from fe_fish.errors import collecting_warnings, warn
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.parallel import Groups, on_root, together
from fe_fish.simulation.run import Progress

type TaskResult = dict[str, Array]  # arrays by name, as a checkpoint can hold them

# The key under which a task's warnings are saved with its result, since another rank or a resumed job may report them.
_WARNINGS = "warnings"


class Tasks:
    """The runner of a job's tasks, which shares them between `groups` of ranks and saves each in the `checkpoints`."""

    def __init__(self, groups: Groups, checkpoints: Checkpoints, progress: Progress) -> None:
        self._groups = groups
        self._comm = groups.comm
        self._checkpoints = checkpoints
        self._progress = progress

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
        keys = {name: repr((FORMAT_VERSION, label, name, settings)) for name in tasks}
        files = {name: "task-" + hashlib.sha256(key.encode()).hexdigest()[:16] for name, key in keys.items()}
        unsaved = on_root(self._comm, lambda: [name for name in tasks if files[name] not in self._checkpoints])
        of_this_group = self._groups.share(unsaved)
        computed = {}
        with together(self._comm):
            for done, name in enumerate(of_this_group, 1):
                with collecting_warnings() as warnings:
                    computed[name] = tasks[name]()
                computed[name] = computed[name] | {_WARNINGS: np.array(warnings, str)}
                on_root(self._groups.group, partial(self._checkpoints.save, files[name], computed[name]))
                self._progress(f"{label}: {name}", done, len(of_this_group))
        results = on_root(
            self._comm, lambda: {name: self._checkpoints.load(files[name]) for name in tasks if name not in unsaved}
        )
        for part in self._groups.gathered(computed):
            results |= part
        for result in results.values():
            for warning in result.pop(_WARNINGS, np.array([])).tolist():
                warn(warning)
        return {name: results[name] for name in tasks}
