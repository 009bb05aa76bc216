"""Every evaluation of a fit, saved as it is made, and shared between groups of ranks.

The optimisers are deterministic. So a resumed fit simply starts again, is answered from the journal until it reaches
new ground, and ends just where the unbroken fit would have, with no optimiser's inner state to save. In the same way
groups of ranks can each go through some searches ahead, and then all find those in the journal.
"""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError, warn
from fe_fish.estimation.problem import Problem
from fe_fish.io.checkpoints import heading, read_saved
from fe_fish.io.folder import write_json
from fe_fish.parallel import Groups, on_root, together
from fe_fish.stopping import stop_if_asked

PROGRESS = "progress.json"
_OF_A_GROUP = "progress-{}.json"  # while the groups work apart
FEW = 100  # controls. The matrices of more are not saved, but worked out again by a fit that resumes.


def read_journal(path: Path, identity: dict[str, Any], resume: bool) -> dict[str, Any]:
    """What a stopped fit has saved, if it is to `resume`. Otherwise its groups' files are removed."""
    if not resume:
        _remove_parts(path)
        return {}
    saved = read_saved(path, identity)
    for part in _parts(path):
        saved["evaluations"] |= read_saved(part, identity)["evaluations"]
    return saved


def remove_journal(path: Path) -> None:
    _remove_parts(path)
    path.unlink()


def _parts(path: Path) -> list[Path]:
    return sorted(path.parent.glob(_OF_A_GROUP.format("[0-9]*")))


def _remove_parts(path: Path) -> None:
    for part in _parts(path):
        part.unlink()


class Journal:
    """A problem's cost, gradient and information. A point at which the solver fails raises SolverError.

    Each of the `groups` has the whole problem. They work out the same costs, and share a Jacobian's directions.
    """

    def __init__(
        self, problem: Problem, groups: Groups, path: Path | None, identity: dict[str, Any], entries: dict[str, Any]
    ) -> None:
        self._problem = problem
        self._groups = groups  # that take part in an evaluation
        self._path = path
        self._identity = identity
        self._entries = entries
        self.controls = problem.controls
        self.unknowns = problem.unknowns
        self.has_information = problem.has_information
        self.needs_information = False  # at every point with a gradient, which the Jacobian then gives for nothing

    def forget_if_outdated(self) -> None:
        """Start afresh if the first cost that was saved is not what this version of fe_fish finds."""
        key = next((key for key in self._entries if key.startswith("cost at ")), None)
        if key is None or isinstance(self._entries[key], str):
            return
        cost = self._groups.comm.bcast(self._problem.cost(np.array(json.loads(key.removeprefix("cost at ")))))
        if not math.isclose(cost, self._entries[key], rel_tol=1e-6, abs_tol=1e-9):
            self._entries.clear()
            warn("The version of fe_fish that began this fit read the case differently, so the fit has started again.")

    def cost(self, k: Array) -> float:
        return float(self._recall("cost", lambda: {"cost": self._problem.cost(k)}, k))

    def parts(self, k: Array) -> dict[str, float]:
        """Each dataset's part of the cost, by its name."""
        names = [dataset.name for dataset, _, _ in self._problem.terms]
        return dict(
            zip(names, self._recall("parts", lambda: {"parts": self._problem.parts(k)}, k).tolist(), strict=True)
        )

    def gradient(self, k: Array) -> Array:
        if self.needs_information:
            return self._recall("gradient", lambda: self._linearise(k), k)
        return self._recall("gradient", lambda: {"gradient": self._problem.gradient(k)}, k)

    def information(self, k: Array) -> Array:
        """The Gauss-Newton matrix: J'J plus the priors'."""
        return self._recall("information", lambda: self._linearise(k), k)

    def _linearise(self, k: Array) -> dict[str, Array]:
        """Of many controls the Jacobian is rough, unless it must give the gradient too. The groups take turns."""
        groups = self._groups
        is_rough = len(k) > FEW and not self.needs_information
        order = np.argsort(np.arange(len(k)) % groups.count, kind="stable")  # since early deviations cost most
        with together(groups.comm):
            own = self._problem.jacobian(k, groups.share(order.tolist()), is_rough)
        jacobian, gradient = (
            np.concatenate(each)[np.argsort(order)] for each in zip(*groups.gathered(own), strict=True)
        )
        found = {"information": jacobian @ jacobian.T + self.controls.prior_information(k)}
        return found if is_rough else found | {"gradient": gradient}

    def _recall(self, kind: str, evaluate: Callable[[], dict[str, Any]], k: Array) -> Array:
        """What was saved for this kind of value at k; or else evaluate it, with any other kinds, and save those."""
        comm = self._groups.comm
        key = f"{kind} at {k.tolist()}"
        if key not in self._entries:
            stop_if_asked(comm)
            try:
                with together(comm):
                    found = {name: np.asarray(value).tolist() for name, value in evaluate().items()}
            except SolverError as error:
                found = {kind: str(error)}
            for name, value in comm.bcast(found).items():  # to the last bit, or ranks could take different paths
                self._entries.setdefault(f"{name} at {k.tolist()}", value)
            self._save()
        if isinstance(self._entries[key], str):
            raise SolverError(self._entries[key])
        return np.array(self._entries[key])

    def _save(self) -> None:
        if path := self._path:
            is_small = len(self.controls.start) <= FEW
            entries = {
                key: each for key, each in self._entries.items() if is_small or not key.startswith("information")
            }
            saved = heading(self._identity) | {"evaluations": entries}
            on_root(self._groups.comm, lambda: write_json(path, saved))

    def look_ahead(self, tasks: Sequence[Callable[[], Any]]) -> None:
        """Share among the groups some tasks that use this journal, so that doing them again costs nothing.

        With fewer tasks than groups it does nothing, since the groups then gain more by sharing directions.
        """
        groups = self._groups
        path = self._path
        if groups.count == 1 or len(tasks) < (groups.count if self.needs_information else 2):
            return
        self._save()
        self._groups = Groups(groups.group, groups.group.size)
        self._path = path and path.with_name(_OF_A_GROUP.format(groups.number))
        try:
            with together(groups.comm):
                for task in groups.share(tasks):
                    with suppress(SolverError):  # which will come again
                        task()
        finally:
            self._groups = groups
            self._path = path
        self._entries = {key: value for entries in groups.gathered(self._entries) for key, value in entries.items()}
        self._save()
        if path:
            on_root(groups.comm, lambda: _remove_parts(path))
