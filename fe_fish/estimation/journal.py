"""Every evaluation of a fit, saved as it is made.

The optimisers are deterministic. So a resumed fit simply starts again, is answered from the journal until it reaches
new ground, and ends just where the unbroken fit would have, with no optimiser's inner state to save.
"""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.errors import SolverError, warn
from fe_fish.estimation.problem import Problem
from fe_fish.io.checkpoints import heading
from fe_fish.io.folder import write_json
from fe_fish.parallel import on_root
from fe_fish.stopping import stop_if_asked

PROGRESS = "progress.json"


class Journal:
    """A problem's cost, gradient and information. A point at which the solver fails raises SolverError."""

    def __init__(
        self, problem: Problem, comm: MPI.Comm, path: Path | None, identity: dict[str, Any], entries: dict[str, Any]
    ) -> None:
        self._problem = problem
        self._comm = comm
        self._path = path
        self._identity = identity
        self._entries = entries
        self.controls = problem.controls
        self.has_information = problem.has_information

    def forget_if_outdated(self) -> None:
        """Start afresh if the first cost that was saved is not what this version of fe_fish finds."""
        key = next((key for key in self._entries if key.startswith("cost at ")), None)
        if key is None or isinstance(self._entries[key], str):
            return
        cost = self._comm.bcast(self._problem.cost(np.array(json.loads(key.removeprefix("cost at ")))))
        if not math.isclose(cost, self._entries[key], rel_tol=1e-6, abs_tol=1e-9):
            self._entries.clear()
            warn("The version of fe_fish that began this fit read the case differently, so the fit has started again.")

    def cost(self, k: Array) -> float:
        return float(self._recall("cost", self._problem.cost, k))

    def gradient(self, k: Array) -> Array:
        return self._recall("gradient", self._problem.gradient, k)

    def information(self, k: Array) -> Array:
        return self._recall("information", self._problem.information, k)

    def _recall(self, kind: str, evaluate: Callable[[Array], Any], k: Array) -> Array:
        """What was saved for this kind of value at k; or else evaluate it, and save it."""
        key = f"{kind} at {k.tolist()}"
        if key not in self._entries:
            stop_if_asked(self._comm)
            try:
                found = np.asarray(evaluate(k)).tolist()
            except SolverError as error:
                found = str(error)
            self._entries[key] = self._comm.bcast(found)  # to the last bit, or ranks could take different paths
            if path := self._path:
                saved = heading(self._identity) | {"evaluations": self._entries}
                on_root(self._comm, lambda: write_json(path, saved))
        if isinstance(self._entries[key], str):
            raise SolverError(self._entries[key])
        return np.array(self._entries[key])
