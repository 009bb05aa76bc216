"""Independent runs, spread over groups of ranks, each saved as it ends."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.advice.ledger import Ledger
from fe_fish.errors import InputError, collecting_warnings, warn
from fe_fish.io.checkpoints import Checkpoints
from fe_fish.parallel import on_root, together
from fe_fish.simulation.run import Progress

_WARNINGS = "warnings"  # kept with each run, since the rank or the job that made it may not be the one that reports


class Tasks:
    """Splits the ranks into groups of `ranks_each`. `group` is the communicator of the group that this rank is in."""

    def __init__(self, comm: MPI.Intracomm, ranks_each: int, checkpoints: Checkpoints, progress: Progress) -> None:
        ranks_each = min(ranks_each, comm.size)
        if comm.size % ranks_each:
            raise InputError(f"projection.ranks_each: {comm.size} ranks do not make groups of {ranks_each}")
        self._comm = comm
        self._checkpoints = checkpoints
        self._progress = progress
        self._groups = comm.size // ranks_each
        self._number = comm.rank // ranks_each
        self.group: Any = comm.Split(self._number)

    def run(self, label: str, tasks: Mapping[str, Callable[[], Ledger]]) -> dict[str, Ledger]:
        """Each task's ledger, on all ranks. Neighbouring tasks go to the same group, to share their history."""
        files = {name: "task-" + hashlib.sha256(f"{label}: {name}".encode()).hexdigest()[:16] for name in tasks}
        left = on_root(self._comm, lambda: [name for name in tasks if files[name] not in self._checkpoints])
        mine = np.array_split(np.arange(len(left)), self._groups)[self._number]
        made = {}
        with together(self._comm):
            for done, name in enumerate((left[index] for index in mine), 1):
                with collecting_warnings() as warnings:
                    made[name] = tasks[name]()
                made[name] = made[name] | {_WARNINGS: np.array(warnings, str)}
                on_root(self.group, partial(self._checkpoints.save, files[name], made[name]))
                self._progress(f"{label}: {name}", done, len(mine))
        found = on_root(
            self._comm, lambda: {name: self._checkpoints.load(files[name]) for name in tasks if name not in left}
        )
        for part in self._comm.allgather(made if self.group.rank == 0 else {}):
            found |= part
        for ledger in found.values():
            for warning in ledger.pop(_WARNINGS, np.array([])).tolist():
                warn(warning)
        return {name: found[name] for name in tasks}
