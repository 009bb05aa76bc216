"""Every evaluation of a fit, saved as it is made, and shared between groups of ranks.

The optimisers are deterministic. So a resumed fit simply starts again, is answered from the journal until it asks for a
new point, and ends just where the unbroken fit would have, with no optimiser's inner state to save. In the same way,
groups of ranks can each run some searches in advance, and all ranks then find the results in the journal.
"""

import json
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError, Stopped, warn
from fe_fish.estimation.journal_files import Evaluation, JournalFiles
from fe_fish.estimation.problem import Jacobian, Problem
from fe_fish.fem.stepping.picard import ROUGH
from fe_fish.io.output.checkpoints import is_of_this_version
from fe_fish.parallel import Groups, on_root, together
from fe_fish.stopping import stop_if_asked

MAX_CONTROLS_FOR_EXACT_JACOBIAN = 100  # with more, a Jacobian that only gives the information is rough (about 1%)
_FINE = 1e-6  # the tolerance of any other Jacobian's tangents, and of adjoints
_SHARE_OF_TIME_FOR_SAVING = 0.05
_FOR_ERRORS = "shared variance", "excess variance", "known excess", "slopes of the stock"  # kinds of evaluation


class Journal:
    """A problem's cost, gradient and information, each computed once at any point and then remembered.

    A point at which the solver fails raises SolverError. Each of the `groups` of ranks has the whole problem. They all
    compute the same costs, and divide the directions of a Jacobian between them. All ranks must make every call
    together.
    """

    def __init__(self, problem: Problem, groups: Groups, files: JournalFiles | None) -> None:
        """Begin with the evaluations that the `files` hold. If `files` is None, nothing is read or saved."""
        self._problem = problem
        self._groups = groups  # the groups of ranks that take part in each evaluation
        self._files = files
        self._evaluations: dict[str, Evaluation] = on_root(groups.comm, files.read) if files else {}
        self._next_save = 0.0  # the time of `time.monotonic` before which saving would slow the fit
        self._last_jacobian: tuple[Array, Jacobian] | None = None  # by all controls, with its point
        self.controls = problem.controls
        self.has_information = problem.has_information
        self.factors = problem.factors
        # Whether the information is wanted wherever a gradient is. The Jacobian then gives both, with no adjoint run.
        self.uses_jacobians = False
        self.gradient_tolerance = _FINE  # of the adjoint; zero if differences of gradients will be taken
        if files and not is_of_this_version(files.heading):
            self._forget_if_outdated(files)

    def _forget_if_outdated(self, files: JournalFiles) -> None:
        """Warn and delete all saved evaluations if this version of fe_fish does not reproduce the first cost."""
        key = next((key for key in self._evaluations if key.startswith("cost at ")), None)
        if key is None or isinstance(saved := self._evaluations[key], str):
            return
        cost = self._groups.comm.bcast(self._problem.cost(np.array(json.loads(key.removeprefix("cost at ")))))
        if not math.isclose(cost, saved, rel_tol=1e-6, abs_tol=1e-9):
            self._evaluations.clear()
            on_root(self._groups.comm, files.remove)
            warn("The version of fe_fish that began this fit read the case differently, so the fit has started again.")

    def cost(self, k: Array) -> float:
        """Return the cost at the controls k."""
        return float(self.recall("cost", lambda: {"cost": self._problem.cost(k)}, k))

    def dataset_costs(self, k: Array) -> dict[str, float]:
        """Return each fitted dataset's part of the cost at the controls k, by the dataset's name."""
        names = [term.dataset.name for term in self._problem.terms]
        costs = self.recall("parts", lambda: {"parts": self._problem.dataset_costs(k)}, k)
        return dict(zip(names, costs.tolist(), strict=True))

    def spawning_biomass(self, k: Array) -> Array:
        """Return the SSB (period,) in kg at the controls k, with no periods unless the predictor watches that."""
        return self.recall("SSB", lambda: {"SSB": self._problem.watched(k)}, k)

    def with_best_factors(self, k: Array, is_free: Array) -> Array:
        """Return the controls k with each free factor on the predictions at the value that minimises the cost.

        A factor is a parameter that only scales some predictions, such as an index's catchability. `is_free` (control)
        marks the controls that may change. The model is run at most once, at k.
        """
        if self._problem.is_in_run[is_free].all():
            return k
        kind = f"best factors among {np.flatnonzero(is_free).tolist()}"
        return self.recall(kind, lambda: {kind: self._problem.with_best_factors(k, is_free)}, k)

    def gradient(self, k: Array) -> Array:
        """Return the gradient of the cost at the controls k.

        It comes from the Jacobian if `uses_jacobians`, and otherwise from the adjoint, iterated to
        `gradient_tolerance`.
        """
        if self.uses_jacobians:
            return self.recall("gradient", lambda: self._information_and_gradient(k), k)
        return self.recall("gradient", lambda: {"gradient": self._problem.gradient(k, self.gradient_tolerance)}, k)

    def information(self, k: Array) -> Array:
        """Return the Gauss-Newton matrix at the controls k: the data's Fisher information plus the priors'.

        With over 100 controls, and unless `uses_jacobians`, it is accurate only to about 1%.
        """
        return self.recall("information", lambda: self._information_and_gradient(k), k)

    def information_among(self, k: Array, indices: Sequence[int]) -> Array:
        """Return the Gauss-Newton matrix at the controls k, with the data's part only for those of these `indices`."""

        def evaluate() -> dict[str, Array]:
            """Return the data's information on the chosen controls."""
            root = self._jacobian(k, indices, _FINE).root
            return {kind: root @ root.T}

        kind = f"information among {list(indices)}"
        matrix = self.controls.prior_information(k)
        matrix[np.ix_(indices, indices)] += self.recall(kind, evaluate, k)
        return matrix

    def _jacobian(self, k: Array, indices: Sequence[int], tolerance: float) -> Jacobian:
        """Return the derivatives at k by the controls with these `indices`, with tangents of this `tolerance`."""
        groups = self._groups
        self._last_jacobian = None  # to free its memory
        # The controls are dealt out to the groups in turn, since the tangents of early deviations cost most.
        order = np.argsort(np.arange(len(indices)) % groups.count, kind="stable")
        with together(groups.comm):
            of_this_group = self._problem.jacobian(k, groups.share([indices[n] for n in order.tolist()]), tolerance)
        if groups.count == 1:
            return of_this_group
        *parts, _ = zip(*groups.gathered(of_this_group), strict=True)
        root, gradient, of_stock = (np.concatenate(part)[np.argsort(order)] for part in parts)
        return Jacobian(root, gradient, of_stock, of_this_group.widths)

    def _is_rough(self, k: Array) -> bool:
        """Return whether a Jacobian by all the controls k only gives the information, and has too many to be exact."""
        return len(k) > MAX_CONTROLS_FOR_EXACT_JACOBIAN and not self.uses_jacobians

    def _whole_jacobian(self, k: Array) -> Jacobian:
        """Return the derivatives by all controls at k. They are computed unless they were the last to be."""
        if self._last_jacobian is None or not np.array_equal(k, self._last_jacobian[0]):
            self._last_jacobian = k.copy(), self._jacobian(k, range(len(k)), ROUGH if self._is_rough(k) else _FINE)
        return self._last_jacobian[1]

    def _information_and_gradient(self, k: Array) -> dict[str, Array]:
        """Compute the Jacobian at the controls k, and return the "information" and the "gradient" that follow from it.

        With many controls, and unless `uses_jacobians`, the Jacobian is rough and the gradient is left out. Such a
        Jacobian is too costly to repeat, so all else that errors need of it is returned too.
        """
        root, gradient, _, _ = self._whole_jacobian(k)
        values = {"information": root @ root.T + self.controls.prior_information(k)}
        return values | (self._for_errors(k) if self._is_rough(k) else {"gradient": gradient})

    def _for_errors(self, k: Array) -> dict[str, Array]:
        """Return the four arrays of `beyond_the_hessian` at the controls k, under their names in the journal."""
        jacobian = self._whole_jacobian(k)
        return dict(zip(_FOR_ERRORS, (*self._problem.excess_variance(k, jacobian), jacobian.of_stock), strict=True))

    def beyond_the_hessian(self, k: Array) -> tuple[dict[str, float], Array, Array, Array]:
        """Return what the errors of estimates need besides a Hessian, from the Jacobian at the controls k.

        First is the share of the variance that the residuals have in common, by the name of each dataset in which they
        have any. Second is what that adds to the variance (control, control) of the cost's gradient, and third what the
        likelihoods add to it in any case. Last are the slopes (control, period) of the SSB in kg, with no periods
        unless the predictor watches that.
        """
        shares, excess, known, slopes = (self.recall(kind, partial(self._for_errors, k), k) for kind in _FOR_ERRORS)
        self._last_jacobian = None
        by_name = {term.dataset.name: share for term, share in zip(self._problem.terms, shares.tolist(), strict=True)}
        return {name: share for name, share in by_name.items() if share}, excess, known, slopes

    def recall(self, kind: str, evaluate: Callable[[], dict[str, Any]], k: Array) -> Array:
        """Return the value of one `kind`, such as "cost" or "gradient", at the controls k, computing it only once.

        `evaluate()` returns that value under the key `kind`, along with any other kinds that it computes on the way.
        All are saved, and so is a SolverError. Every rank of the journal's groups must make the call.
        """
        comm = self._groups.comm
        key = f"{kind} at {k.tolist()}"
        if key not in self._evaluations:
            evaluated: dict[str, Evaluation]
            try:
                stop_if_asked(comm)
                with together(comm):
                    evaluated = {name: np.asarray(value, float) for name, value in evaluate().items()}
            except Stopped:
                self.save()
                raise
            except SolverError as error:
                evaluated = {kind: str(error)}
            # All ranks must agree to the last bit, or their optimisers could take different paths.
            for name, value in comm.bcast(evaluated).items():
                self._evaluations.setdefault(f"{name} at {k.tolist()}", value)
            self.save(if_due=True)
        if isinstance(self._evaluations[key], str):
            raise SolverError(self._evaluations[key])
        return np.array(self._evaluations[key])

    def save(self, if_due: bool = False) -> None:
        """Write all evaluations to the journal's files, if it has any.

        With `if_due` nothing is written so soon after the last time that writing would slow the fit. All ranks must
        call this, and rank 0 writes.
        """

        def write(files: JournalFiles) -> None:
            """Write the files if that is due, and note when it next will be."""
            if (began := time.monotonic()) >= self._next_save or not if_due:
                files.write(self._evaluations)
                self._next_save = began + (time.monotonic() - began) / _SHARE_OF_TIME_FOR_SAVING

        if self._files:
            on_root(self._groups.comm, partial(write, self._files))

    def precompute(self, tasks: Sequence[Callable[[], Any]]) -> None:
        """Divide some tasks that use this journal among the groups of ranks, and share the evaluations that they make.

        The tasks' results are discarded: the caller then runs each task on all ranks, and it is answered from the
        journal. Nothing is done for one group or one task, nor if `uses_jacobians` and there are fewer tasks than
        groups, since the groups then gain more by dividing each Jacobian.
        """
        groups = self._groups
        files = self._files
        if groups.count == 1 or len(tasks) < (groups.count if self.uses_jacobians else 2):
            return
        self.save()
        self._groups = Groups(groups.group, groups.group.size)
        self._files = files and files.for_group(groups.number)
        try:
            with together(groups.comm):
                for task in groups.share(tasks):
                    with suppress(SolverError):  # it is saved, and is raised again when the task is repeated
                        task()
        finally:
            self._groups = groups
            self._files = files
            self._last_jacobian = None  # since the groups have different ones
        self._evaluations = {
            key: value for of_group in groups.gathered(self._evaluations) for key, value in of_group.items()
        }
        self.save()
        if files:
            on_root(groups.comm, files.remove_group_files)
