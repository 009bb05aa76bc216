"""Independent runs, spread over groups of ranks, each saved as it ends."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fe_fish.advice.ledger import Ledger
from fe_fish.case.formats import FORMAT_VERSION
from fe_fish.errors import collecting_warnings, warn
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.parallel import Groups, on_root, together
from fe_fish.simulation.run import Progress

_WARNINGS = "warnings"  # kept with each run, since the rank or the job that made it may not be the one that reports


class Tasks:
    """The runs of a job, for its `groups` of ranks to share."""

    def __init__(self, groups: Groups, checkpoints: Checkpoints, progress: Progress) -> None:
        self._groups = groups
        self._comm = groups.comm
        self._checkpoints = checkpoints
        self._progress = progress

    def run(self, label: str, tasks: Mapping[str, Callable[[], Ledger]], settings: Any = None) -> dict[str, Ledger]:
        """Each task's ledger, on all ranks. Neighbouring tasks go to the same group, to share their history.

        `settings` are what the ledgers depend on and a resumed job may change. A ledger that was saved with other
        settings is not used, and nor is one of an earlier format, whose quantities had other definitions.
        """
        keys = {name: repr((FORMAT_VERSION, label, name, settings)) for name in tasks}
        files = {name: "task-" + hashlib.sha256(key.encode()).hexdigest()[:16] for name, key in keys.items()}
        left = on_root(self._comm, lambda: [name for name in tasks if files[name] not in self._checkpoints])
        mine = self._groups.share(left)
        made = {}
        with together(self._comm):
            for done, name in enumerate(mine, 1):
                with collecting_warnings() as warnings:
                    made[name] = tasks[name]()
                made[name] = made[name] | {_WARNINGS: np.array(warnings, str)}
                on_root(self._groups.group, partial(self._checkpoints.save, files[name], made[name]))
                self._progress(f"{label}: {name}", done, len(mine))
        found = on_root(
            self._comm, lambda: {name: self._checkpoints.load(files[name]) for name in tasks if name not in left}
        )
        for part in self._groups.gathered(made):
            found |= part
        for ledger in found.values():
            for warning in ledger.pop(_WARNINGS, np.array([])).tolist():
                warn(warning)
        return {name: found[name] for name in tasks}
