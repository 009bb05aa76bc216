"""The linear solves of a Picard pass, by PETSc, preconditioned with the exact factors of each size level.

The levels are independent in these solves, so each slab has its own. Where a rank holds whole levels the
preconditioner is the inverse, and is applied once. Where the ocean is split too, it is the inverse on each
overlapping patch (restricted additive Schwarz) inside GMRES.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError
from fe_fish.numerics.assembly import Operator
from fe_fish.numerics.factors import Factors, Pattern
from fe_fish.numerics.layout import Layout, Lines
from fe_fish.parallel import together

_solvers = itertools.count()
_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")}


class _Levels:
    """A PETSc preconditioner that applies the factors on this rank's patch."""

    factors: Factors

    def __init__(self, layout: Layout, numbers: Array, like: Any) -> None:
        self._layout = layout
        self._patch, self._solved = np.zeros(layout.shape), np.zeros(layout.shape)
        if layout.plane.size > 1:
            self._local = PETSc.Vec().createWithArray(self._patch, comm=MPI.COMM_SELF)
            wanted = PETSc.IS().createGeneral(numbers.ravel(), comm=MPI.COMM_SELF)
            self._scatter = PETSc.Scatter().create(like, wanted, self._local, None)

    def on_patch(self, vector: Any) -> Array:
        """A vector's values on this rank's own nodes and on the overlap."""
        if self._layout.plane.size == 1:
            return vector.array_r.reshape(self._layout.shape)
        self._scatter.scatter(vector, self._local)
        return self._patch

    def gathered(self, shares: Array, vector: Any) -> Array:
        """The transpose of `on_patch`: what is on the overlap is added to its owner's."""
        if self._layout.plane.size == 1:
            return shares
        self._patch[:], total = shares, np.zeros_like(shares)
        vector.zeroEntries()
        self._scatter.scatter(self._local, vector, addv=True, mode=True)
        total[self._layout.own] = vector.array_r.reshape(len(shares), -1)
        return total

    def apply(self, pc: Any, right: Any, solution: Any, transposed: bool = False) -> None:
        own = solution.array_w.reshape(self._layout.shape[0], -1)
        if self._layout.plane.size == 1:
            self.factors.solve(self.on_patch(right), own, transposed)
        else:
            self.factors.solve(self.on_patch(right), self._solved, transposed)
            own[:] = self._solved[self._layout.own]

    def applyTranspose(self, pc: Any, right: Any, solution: Any) -> None:
        self.apply(pc, right, solution, transposed=True)


class LevelSolver:
    def __init__(self, layout: Layout, options: Mapping[str, Any], tolerance: float) -> None:
        self._layout = layout
        self.pattern = Pattern(layout.patch.surface, tolerance)
        self.iterations = 0
        self._right, self._solution = np.zeros((2, layout.shape[0], layout.patch.owned))
        sizes = (self._right.size, PETSc.DECIDE)
        self._b, self._x = (
            PETSc.Vec().createWithArray(array, sizes, comm=layout.plane) for array in (self._right, self._solution)
        )
        self._numbers = _global_numbers(layout)
        self._levels = _Levels(layout, self._numbers, self._b)
        self._ksp = ksp = PETSc.KSP().create(layout.plane)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self._levels)
        exact = layout.plane.size == 1 and "pc_type" not in options
        ksp.setType("preonly" if exact else "gmres")
        ksp.setTolerances(rtol=max(tolerance / 100, 1e-15), atol=0.0, max_it=500)
        self._unchecked = self._set_options(options)
        self._iterative = ksp.getType() != "preonly"
        ksp.setInitialGuessNonzero(self._iterative)
        self._factored = ksp.getPC().getType() == "python"
        direct = layout.plane.size == 1 if self._factored else ksp.getPC().getType() in ("lu", "redundant")
        if not (self._iterative or direct):
            raise InputError("solver.petsc: ksp_type = 'preonly' is not exact with this preconditioner; use 'gmres'")
        self._assembled = bool(options) or self._iterative
        self._matrix = self._create_matrix(sizes)
        ksp.setOperators(self._matrix)

    def _set_options(self, options: Mapping[str, Any]) -> list[str]:
        self._ksp.setOptionsPrefix(f"fe_fish_{next(_solvers)}_")
        self._options = PETSc.Options(self._ksp.getOptionsPrefix())
        names = [name.lstrip("-") for name in options]
        for name, value in zip(names, options.values(), strict=True):
            self._options[name] = None if value is True else value
        try:
            self._ksp.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: {_cause(error)}") from None
        return names

    def _create_matrix(self, sizes: tuple[int, int]) -> Any:
        layout = self._layout
        if not self._assembled:  # nothing multiplies by it
            return PETSc.Mat().createPython((sizes, sizes), comm=layout.plane)
        matrix = PETSc.Mat().createAIJ((sizes, sizes), comm=layout.plane)
        nodes, (i, j) = np.arange(layout.shape[1]), layout.patch.surface.edges.T
        rows, columns = np.concatenate([nodes, i, j, j, i]), np.concatenate([nodes, i, i, j, j])
        own_rows = np.where(rows < layout.patch.owned, self._numbers[:, rows], -1)  # PETSc skips negative rows
        matrix.setPreallocationCOO(own_rows.ravel(), self._numbers[:, columns].ravel())
        return matrix

    def factor(self, operator: Operator) -> Factors | None:
        """The factors that `use` needs, which can be kept for the next time that the operator comes round."""
        if not self._factored:
            return None
        factors = Factors(self.pattern, operator.diagonal, operator.across.forward, operator.across.backward)
        require_monotone(self._layout, factors.monotone)
        return factors

    def use(self, operator: Operator, factors: Factors | None) -> None:
        if factors is not None:
            self._levels.factors = factors
        if self._assembled:
            forward, backward = operator.across.forward.T, operator.across.backward.T
            self._matrix.setValuesCOO(np.hstack([operator.diagonal, forward, -forward, backward, -backward]).ravel())

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Solve in place; `solution` holds the first guess. A transposed solution is left alone on the overlap."""
        own = self._layout.own
        self._right[:] = right[own]
        if self._iterative:
            self._solution[:] = solution[own]
        if self._assembled:
            with together(self._layout.comm):
                self._solve_checked(transposed)
        else:
            self._run(transposed)
        if transposed:
            solution[own] = self._solution
        else:
            solution[:] = self._levels.on_patch(self._x)

    def gathered(self, shares: Array) -> Array:
        return self._levels.gathered(shares, self._b)

    def complete_lag(self, solution: Array, lagged: Array, transposed: bool = False) -> None:
        """Nothing to add: it solves for just the flows along edges."""

    def bytes(self) -> int:
        """Of one operator's factors."""
        return self.pattern.bytes(self._layout.shape[0])

    def _run(self, transposed: bool) -> None:
        self._b.stateIncrease()  # its array was written behind PETSc's back
        self._x.stateIncrease()
        (self._ksp.solveTranspose if transposed else self._ksp.solve)(self._b, self._x)
        self.iterations += self._ksp.getIterationNumber()

    def _solve_checked(self, transposed: bool) -> None:
        try:
            self._run(transposed)
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: {_cause(error)}") from None
        if unused := [name for name in self._unchecked if not PETSc.Options().used(self._options.prefix + name)]:
            for name in unused:
                del self._options[name]  # or PETSc warns of it again at exit
            raise InputError(f"solver.petsc: PETSc has no use for {', '.join(unused)}; check the spelling")
        self._unchecked = []
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise SolverError(
                f"PETSc's linear solve failed with {_REASONS.get(reason, reason)} after "
                f"{self._ksp.getIterationNumber()} iterations; change solver.petsc or shorten time.step"
            )


def require_monotone(layout: Lines, has_positive_pivots: bool) -> None:
    with together(layout.comm):
        if not has_positive_pivots:
            raise SolverError("fish enter or multiply too fast for this step to stay positive; shorten time.step")


def _global_numbers(layout: Layout) -> Array:
    """PETSc's number for each unknown of the patch: by rank, then level, then node."""
    counts = np.bincount(layout.owners)
    starts = np.cumsum(counts) - counts
    place = np.argsort(np.argsort(layout.owners, kind="stable")) - starts[layout.owners]
    owner, levels = layout.owners[layout.patch.nodes], layout.shape[0]
    numbers = levels * starts[owner] + np.arange(levels)[:, None] * counts[owner] + place[layout.patch.nodes]
    return numbers.astype(PETSc.IntType)


def _cause(error: Any) -> str:
    """The last line of PETSc's trace, which says what is wrong."""
    return str(error).splitlines()[-1].split("] ", 1)[-1]
