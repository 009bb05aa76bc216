"""The linear solves of the DOLFINx back end: PETSc matrices, and any KSP and preconditioner."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator, require_monotone
from fe_fish.fem.krylov import ImplicitMatrix, Krylov
from fe_fish.fem.layout import OceanLayout

# Plain aggregation keeps the coarse operators M-matrices, however strong the advection.
_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_agg_nsmooths": 0,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 2000,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "asm",
    "mg_levels_sub_pc_type": "ilu",
}
_SMALLEST_SCALE = 1e-6  # of a level's right side, relative to the largest


class _PetscSystem:
    """The implicit matrix or its transpose, with its own KSP: not every preconditioner can be applied transposed."""

    def __init__(
        self, layout: OceanLayout, options: Mapping[str, Any], tolerance: float, like: Operator, transposed: bool
    ) -> None:
        """Allocate an empty matrix for operators with the pattern of `like`, and a solver with the user's `options`.

        `tolerance` is that of the Picard iteration.
        """
        self.matrix = ImplicitMatrix(layout, like, transposed)
        self.krylov = _make_krylov(layout, options, tolerance)
        self.krylov.ksp.setOperators(self.matrix.petsc)
        self.operator: Operator | None = None  # the operator whose entries the matrix holds


def _make_krylov(layout: OceanLayout, options: Mapping[str, Any], tolerance: float) -> Krylov:
    """Return a Krylov solver with the user's PETSc `options`. The default is GMRES with algebraic multigrid.

    `tolerance` is that of the Picard iteration. Raises InputError for options that are invalid or give no accurate
    solve.
    """
    given = {name.lstrip("-") for name in options}
    defaults = {"ksp_type": "gmres"} | ({} if "pc_type" in given else _MULTIGRID)
    if "ksp_type" not in given:
        defaults["ksp_pc_side"] = "right"  # so that the tolerance is on the true residual
    krylov = Krylov(layout, tolerance)
    krylov.set_options(options, defaults)
    krylov.require_accuracy(is_inverse=False)
    return krylov


class PetscSolver:
    """The LinearSolver of the DOLFINx back end. `options` are the user's options for PETSc."""

    def __init__(self, layout: OceanLayout, options: Mapping[str, Any], tolerance: float) -> None:
        self._layout = layout
        self._options = options
        self._tolerance = tolerance
        self._systems: dict[bool, _PetscSystem] = {}
        self.iterations = 0
        self.is_exact = {name.lstrip("-"): value for name, value in options.items()}.get("ksp_type") == "preonly"

    def factor(self, operator: Operator) -> None:
        """Raise SolverError unless the operator keeps densities positive. All ranks must call this.

        No factors are kept: PETSc preconditions at the first solve. The check may need a solve with this operator, so
        call `use` afterwards.
        """
        layout = self._layout
        if layout.everywhere((operator.storage + operator.reaction)[layout.own].min() > 0):
            return  # the columns are diagonally dominant
        self.use(operator, None)
        trial = np.ones(layout.shape)
        self.solve(operator.storage, trial)
        require_monotone(layout, bool(trial.min() > 0))  # with these signs, only an M-matrix gives that

    def use(self, operator: Operator, factors: None) -> None:
        """Make later solves use this operator. The matrix is filled at the next solve, and `factors` is ignored."""
        self._operator = operator

    def _system(self, transposed: bool) -> _PetscSystem:
        """Return the matrix and solver for the current operator or its transpose, refilling the matrix if needed."""
        if transposed not in self._systems:
            created = _PetscSystem(self._layout, self._options, self._tolerance, self._operator, transposed)
            self._systems[transposed] = created
        system = self._systems[transposed]
        if system.operator is not self._operator:
            system.matrix.fill(self._operator)
            system.operator = self._operator
        return system

    def _scales(self, right: Array) -> Any:
        """Return the size (level, 1) of each level's right side, by which the system is scaled before the solve.

        Each level then meets the tolerance relative to its own fish. If a remainder couples the levels, the scale is 1.
        All ranks must call this.
        """
        if self._operator.remainder is not None:
            return 1.0
        sizes = self._layout.sum(abs(right).sum(axis=1, keepdims=True))
        return np.maximum(sizes, _SMALLEST_SCALE * sizes.max() or 1.0)

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Solve for a `right` side (level, node), overwriting `solution`, which holds the first guess.

        With `transposed`, solve with the matrix's transpose, and leave `solution` unchanged at the nodes that other
        ranks own. All ranks must call this. Raises SolverError if PETSc does not converge.
        """
        own = self._layout.own
        krylov = self._system(transposed).krylov
        scales = self._scales(right[own])
        np.divide(right[own], scales, out=krylov.right)
        np.divide(solution[own], scales, out=krylov.solution)
        self.iterations += krylov.solve()
        np.multiply(krylov.solution, scales, out=solution[own])
        if not transposed:
            self._layout.fill_overlap(solution)

    def complete_lag(self, solution: Array, lagged: Array, transposed: bool = False) -> None:
        """Leave the lagged term as it is, since the flows along edges and the remainder are implicit here."""

    def bytes(self) -> int:
        """Return an estimate of the bytes that one operator's remainder takes on this rank. No factors are kept."""
        return 8 * 21 * int(np.prod(self._layout.shape))  # a remainder has an entry for each neighbour of each node
