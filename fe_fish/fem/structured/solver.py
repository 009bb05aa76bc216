"""The linear solves of a Picard pass, with the exact factors of each size level.

The levels are independent in these solves, so each slab has its own. Where a rank holds whole levels the factors give
the solution at once. Where the ocean is split too, or the user has options for PETSc, they are its preconditioner:
the inverse on each overlapping patch (restricted additive Schwarz).
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator, require_monotone, require_monotone_by_trial
from fe_fish.fem.krylov import ImplicitMatrix, Krylov
from fe_fish.fem.layout import OceanLayout
from fe_fish.fem.structured.factors import Factoriser, Factors


class _Preconditioner:
    """A PETSc preconditioner that applies the factors on this rank's patch."""

    factors: Factors

    def __init__(self, layout: OceanLayout) -> None:
        self._layout = layout
        self._right, self._solved = np.zeros((2, *layout.shape))

    def apply(self, pc: Any, right: Any, solution: Any, transposed: bool = False) -> None:
        """Write into the PETSc vector `solution` the patch's exact solve for the vector `right`. PETSc calls this.

        `pc` is not used. With `transposed`, the matrix's transpose is solved.
        """
        layout = self._layout
        own_right = right.array_r.reshape(layout.shape[0], -1)
        own_solution = solution.array_w.reshape(own_right.shape)
        if layout.plane.size == 1:
            self.factors.solve(own_right, own_solution, transposed)
            return
        self._right[layout.own] = own_right
        layout.fill_overlap(self._right)
        self.factors.solve(self._right, self._solved, transposed)
        own_solution[:] = self._solved[layout.own]

    def applyTranspose(self, pc: Any, right: Any, solution: Any) -> None:
        """Write into the PETSc vector `solution` the patch's transposed solve for `right`. PETSc calls this."""
        self.apply(pc, right, solution, transposed=True)


class LevelSolver:
    """The structured back end's LinearSolver on an ocean. `options` are the user's options for PETSc."""

    def __init__(self, layout: OceanLayout, options: Mapping[str, Any], tolerance: float) -> None:
        """Set up direct solves, or GMRES if the ocean is split between ranks or `options` name a preconditioner.

        `tolerance` is that of the Picard iteration. Raises InputError for options that give no accurate solve.
        """
        self._layout = layout
        self._factoriser = Factoriser(layout.patch.surface, tolerance)
        self.iterations = 0
        self._preconditioner = _Preconditioner(layout)
        self._krylov = Krylov(layout, tolerance)
        ksp = self._krylov.ksp
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self._preconditioner)
        ksp.setType(
            "preonly" if layout.plane.size == 1 and options.keys().isdisjoint(["pc_type", "-pc_type"]) else "gmres"
        )
        self._krylov.set_options(options)
        self._uses_factors = ksp.getPC().getType() == "python"
        self._krylov.require_accuracy(is_inverse=self._uses_factors and layout.plane.size == 1)
        self.is_exact = not self._krylov.is_iterative
        method = "level LU" if self._uses_factors else ksp.getPC().getType()
        self.name = method if self._uses_factors and self.is_exact else f"{ksp.getType()} with {method}"
        self._matrix = ImplicitMatrix(layout) if options or not self.is_exact else None
        if self._matrix:
            ksp.setOperators(self._matrix.petsc)

    def factor(self, operator: Operator) -> Factors | None:
        """Return the LU factors of each level of an operator, or None if the user has chosen another preconditioner.

        It lets go of the factors that were in use, so call `use` before the next solve. All ranks must call this.
        Raises SolverError if densities would not stay positive.
        """
        if not self._uses_factors:
            require_monotone_by_trial(self._layout, self, operator)
            return None
        with suppress(AttributeError):  # there are none before the first `use`
            del self._preconditioner.factors  # so that the new ones can take their memory
        factors = Factors(self._factoriser, operator.diagonal, operator.across.forward, operator.across.backward)
        require_monotone(self._layout, factors.monotone)
        return factors

    def use(self, operator: Operator, factors: Factors | None) -> None:
        """Make later solves use this operator, and the `factors` that `factor` returned for it."""
        if factors is not None:
            self._preconditioner.factors = factors
        if self._matrix:
            self._matrix.fill(operator)

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Solve for a `right` side (level, node), overwriting `solution`, which is any iteration's first guess.

        With `transposed`, solve with the matrix's transpose, and leave `solution` unchanged at the nodes that other
        ranks own. All ranks must call this. Raises SolverError if PETSc does not converge.
        """
        if self._matrix is None:
            self._preconditioner.factors.solve(right, solution, transposed)
            self.iterations += 1
            return
        krylov = self._krylov
        own = self._layout.own
        krylov.right[:] = right[own]
        if not self.is_exact:
            krylov.solution[:] = solution[own]
        self.iterations += krylov.solve(transposed)
        solution[own] = krylov.solution
        if not transposed:
            self._layout.fill_overlap(solution)

    def complete_lag(self, solution: Array, lagged: Array, transposed: bool = False) -> None:
        """Leave the lagged term as it is, since this solver treats exactly the flows along edges implicitly."""

    def bytes(self) -> int:
        """Return the memory in bytes that one operator's factors take on this rank."""
        return self._factoriser.bytes(self._layout.shape[0])
