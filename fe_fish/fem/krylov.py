"""PETSc's linear solves with an operator's implicit part, under the user's options. Every failure raises an error."""

import itertools
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from fe_fish.errors import InputError, SolverError
from fe_fish.fem.backend import Operator
from fe_fish.fem.layout import OceanLayout
from fe_fish.parallel import together

_solver_numbers = itertools.count()
_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")}


class Krylov:
    """A PETSc Krylov solver (KSP) for the unknowns of one slab of levels.

    Callers write `right` and read `solution`, which are arrays (level, node that this rank owns) that share their
    memory with PETSc's vectors.
    """

    def __init__(self, layout: OceanLayout, tolerance: float) -> None:
        """Create the solver. `tolerance` is the Picard iteration's, and the solves are a hundred times tighter.

        All ranks of the slab must call this, and then `set_options`.
        """
        self._layout = layout
        self.right, self.solution = np.zeros((2, layout.shape[0], layout.patch.owned))
        self.sizes = (self.right.size, PETSc.DECIDE)
        self._b = PETSc.Vec().createWithArray(self.right, self.sizes, comm=layout.plane)
        self._x = PETSc.Vec().createWithArray(self.solution, self.sizes, comm=layout.plane)
        self.ksp = PETSc.KSP().create(layout.plane)
        self.ksp.setTolerances(rtol=max(tolerance / 100, 1e-15), atol=0.0, max_it=500)
        self.ksp.setOptionsPrefix(f"fe_fish_{next(_solver_numbers)}_")
        self._options = PETSc.Options(self.ksp.getOptionsPrefix())
        self._unchecked: list[str] = []

    def set_options(self, options: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> None:
        """Apply the user's PETSc `options` on top of `defaults`.

        The first solve refuses any that PETSc has not used. Names may have a leading dash, and the value True stands
        for a flag. Raises InputError if PETSc rejects an option.
        """
        given = {name.lstrip("-"): value for name, value in options.items()}
        for name, value in {**(defaults or {}), **given}.items():
            self._options[name] = None if value is True else value
        self._unchecked = list(given)
        weakref.finalize(self, _delete_options, self._options.prefix, [*(defaults or ()), *given])
        try:
            self.ksp.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: {_cause(error)}") from None
        self.is_iterative = self.ksp.getType() != "preonly"
        self.ksp.setInitialGuessNonzero(self.is_iterative)

    def require_accuracy(self, is_inverse: bool) -> None:
        """Raise InputError if the options apply an inexact preconditioner just once, without iterating.

        `is_inverse` says that the preconditioner is known to be the matrix's exact inverse.
        """
        if not (self.is_iterative or is_inverse or self.ksp.getPC().getType() in ("lu", "redundant")):
            raise InputError("solver.petsc: ksp_type = 'preonly' is not exact with this preconditioner; use 'gmres'")

    def _solve_unchecked(self, transposed: bool = False) -> int:
        """Solve into `solution` without checking convergence, and return the number of iterations."""
        self._b.stateIncrease()  # its array was written behind PETSc's back
        self._x.stateIncrease()
        (self.ksp.solveTranspose if transposed else self.ksp.solve)(self._b, self._x)
        return int(self.ksp.getIterationNumber())

    def solve(self, transposed: bool = False) -> int:
        """Solve for `right` into `solution`, with the matrix or its transpose, and return the number of iterations.

        An iterative method takes `solution` as its first guess. All ranks must call this, and a failure on any is
        raised on all: SolverError if the solve does not converge, and InputError for a faulty or unused option.
        """
        with together(self._layout.comm):
            try:
                iterations = self._solve_unchecked(transposed)
            except PETSc.Error as error:
                raise InputError(f"solver.petsc: {_cause(error)}") from None
            self._check_options()
            if (reason := self.ksp.getConvergedReason()) < 0:
                raise SolverError(
                    f"PETSc's linear solve failed with {_REASONS.get(reason, reason)} after {iterations} iterations; "
                    "change solver.petsc or shorten time.step"
                )
        return iterations

    def _check_options(self) -> None:
        """Raise InputError if PETSc has not used one of the user's options. Each option is checked once."""
        misspelt = [name for name in self._unchecked if not PETSc.Options().used(self._options.prefix + name)]
        self._unchecked = []
        if misspelt:
            raise InputError(f"solver.petsc: PETSc has no use for {', '.join(misspelt)}; check the spelling")


def _delete_options(prefix: str, names: list[str]) -> None:
    """Delete a solver's options from PETSc's table, which would otherwise list the unused ones at exit."""
    options = PETSc.Options(prefix)
    for name in names:
        del options[name]


class ImplicitMatrix:
    """An operator's implicit part, or its transpose, as a distributed PETSc matrix with a fixed pattern."""

    def __init__(self, layout: OceanLayout, like: Operator | None = None, transposed: bool = False) -> None:
        """Allocate the matrix. If the operators have a remainder, `like` must be one of them, to give its pattern.

        With `transposed`, it will hold the transpose. All ranks of the slab must call this, and then `fill`.
        """
        nodes = np.arange(layout.shape[1])
        i, j = layout.edges.T
        index = np.arange(np.prod(layout.shape), dtype=PETSc.IntType).reshape(layout.shape)
        rows = index[:, np.concatenate([nodes, j, i])].ravel()
        columns = index[:, np.concatenate([nodes, i, j])].ravel()
        if like is not None and like.remainder is not None:
            rest = like.remainder.tocoo()
            rows = np.concatenate([rows, rest.row])
            columns = np.concatenate([columns, rest.col])
        if transposed:
            rows, columns = columns, rows
        numbers = layout.numbers.ravel()
        own_rows = np.where(rows % layout.shape[1] < layout.patch.owned, numbers[rows], -1)  # PETSc skips the others
        sizes = (layout.shape[0] * layout.patch.owned, PETSc.DECIDE)
        self._layout = layout
        self.petsc = PETSc.Mat().createAIJ((sizes, sizes), comm=layout.plane)
        self.petsc.setPreallocationCOO(own_rows, numbers[columns])

    def fill(self, operator: Operator) -> None:
        """Set the matrix's entries to those of an operator's implicit part.

        All ranks of the slab must call this.
        """
        forward = operator.across.forward.T
        backward = operator.across.backward.T
        i, j = self._layout.edges.T
        count = self._layout.shape[1]
        leaving = [np.bincount(i, f, count) + np.bincount(j, b, count) for f, b in zip(forward, backward, strict=True)]
        entries = np.hstack([operator.diagonal + leaving, -forward, -backward]).ravel()
        if operator.remainder is not None:
            entries = np.concatenate([entries, operator.remainder.data])
        self.petsc.setValuesCOO(entries)


def _cause(error: Any) -> str:
    """Return the last line of a PETSc error's trace, which says what is wrong."""
    return str(error).splitlines()[-1].split("] ", 1)[-1]
