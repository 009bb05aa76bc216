"""Every evaluation of a fit, saved as it is made, and shared between groups of ranks.

The optimisers are deterministic. So a resumed fit simply starts again, is answered from the journal until it reaches
new ground, and ends just where the unbroken fit would have, with no optimiser's inner state to save. In the same way
groups of ranks can each go through some searches ahead, and then all find those in the journal.
"""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError, warn
from fe_fish.estimation.journal_files import JournalFiles
from fe_fish.estimation.problem import Problem
from fe_fish.io.output.checkpoints import is_of_this_version
from fe_fish.parallel import Groups, on_root, together
from fe_fish.stopping import stop_if_asked

FEW = 100  # controls. With more, the Jacobian is rough.


class Journal:
    """A problem's cost, gradient and information. A point at which the solver fails raises SolverError.

    Each of the `groups` has the whole problem. They work out the same costs, and share a Jacobian's directions.
    """

    def __init__(self, problem: Problem, groups: Groups, files: JournalFiles | None) -> None:
        """The journal goes on from whatever its `files` hold. Without any, nothing is saved."""
        self._problem = problem
        self._groups = groups  # that take part in an evaluation
        self._files = files
        self._entries: dict[str, Any] = on_root(groups.comm, files.read) if files else {}
        self.controls = problem.controls
        self.unknowns = problem.unknowns
        self.has_information = problem.has_information
        self.needs_information = False  # at every point with a gradient, which the Jacobian then gives for nothing
        if files and not is_of_this_version(files.heading):
            self._forget_if_outdated(files)

    def _forget_if_outdated(self, files: JournalFiles) -> None:
        """Start afresh if the first cost that was saved is not what this version of fe_fish finds."""
        key = next((key for key in self._entries if key.startswith("cost at ")), None)
        if key is None or isinstance(self._entries[key], str):
            return
        cost = self._groups.comm.bcast(self._problem.cost(np.array(json.loads(key.removeprefix("cost at ")))))
        if not math.isclose(cost, self._entries[key], rel_tol=1e-6, abs_tol=1e-9):
            self._entries.clear()
            on_root(self._groups.comm, files.remove)
            warn("The version of fe_fish that began this fit read the case differently, so the fit has started again.")

    def cost(self, k: Array) -> float:
        return float(self.recall("cost", lambda: {"cost": self._problem.cost(k)}, k))

    def parts(self, k: Array) -> dict[str, float]:
        """Each dataset's part of the cost, by its name."""
        names = [dataset.name for dataset, _, _ in self._problem.terms]
        return dict(
            zip(names, self.recall("parts", lambda: {"parts": self._problem.parts(k)}, k).tolist(), strict=True)
        )

    def gradient(self, k: Array) -> Array:
        if self.needs_information:
            return self.recall("gradient", lambda: self._linearise(k), k)
        return self.recall("gradient", lambda: {"gradient": self._problem.gradient(k)}, k)

    def information(self, k: Array) -> Array:
        """The Gauss-Newton matrix: J'J plus the priors'."""
        return self.recall("information", lambda: self._linearise(k), k)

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

    def recall(self, kind: str, evaluate: Callable[[], dict[str, Any]], k: Array) -> Array:
        """The array that was saved for this kind of value at k.

        If there is none, `evaluate` gives it by the name of its kind, along with any other kinds, and all are saved.
        """
        comm = self._groups.comm
        key = f"{kind} at {k.tolist()}"
        if key not in self._entries:
            stop_if_asked(comm)
            found: dict[str, Any]
            try:
                with together(comm):
                    found = {name: np.asarray(value, float) for name, value in evaluate().items()}
            except SolverError as error:
                found = {kind: str(error)}
            for name, value in comm.bcast(found).items():  # to the last bit, or ranks could take different paths
                self._entries.setdefault(f"{name} at {k.tolist()}", value)
            self._save()
        if isinstance(self._entries[key], str):
            raise SolverError(self._entries[key])
        return np.array(self._entries[key])

    def _save(self) -> None:
        if files := self._files:
            on_root(self._groups.comm, lambda: files.write(self._entries))

    def look_ahead(self, tasks: Sequence[Callable[[], Any]]) -> None:
        """Share among the groups some tasks that use this journal, so that doing them again costs nothing.

        With fewer tasks than groups it does nothing, since the groups then gain more by sharing directions.
        """
        groups = self._groups
        files = self._files
        if groups.count == 1 or len(tasks) < (groups.count if self.needs_information else 2):
            return
        self._save()
        self._groups = Groups(groups.group, groups.group.size)
        self._files = files and files.of_group(groups.number)
        try:
            with together(groups.comm):
                for task in groups.share(tasks):
                    with suppress(SolverError):  # which will come again
                        task()
        finally:
            self._groups = groups
            self._files = files
        self._entries = {key: value for entries in groups.gathered(self._entries) for key, value in entries.items()}
        self._save()
        if files:
            on_root(groups.comm, files.remove_those_of_groups)
