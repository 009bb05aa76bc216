"""The choice of the DOLFINx back end's linear solver, and its solves by PETSc, with any KSP and preconditioner."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.numerics import Solver
from fe_fish.fem.backend import LinearSolver, Operator, require_monotone_by_trial
from fe_fish.fem.dolfinx_backend.direct import DirectSolver
from fe_fish.fem.krylov import ImplicitMatrix, Krylov
from fe_fish.fem.layout import OceanLayout
from fe_fish.fem.structured.factors import Factors

# Direct solves hold the factors of at least eight whole levels on one rank, and cannot use more ranks than such groups.
_MOST_DIRECT_NODES = 200_000  # of the surface; eight levels' factors then take about 600 MB
_MOST_DIRECT_RANKS = 2  # for each level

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


def choose_solver(layout: OceanLayout, settings: Solver, has_remainder: bool) -> LinearSolver:
    """Return the linear solver that suits a layout's size and ranks, and the case's `[solver]` `settings`.

    It is PETSc's, by default with multigrid, if `settings.petsc` has options, if the surface has over 200,000 nodes, or
    if there are over two ranks for each level. Otherwise it is direct, or GMRES around the direct solves if
    `has_remainder`, which says that the operators couple different nodes of different levels. All ranks must call this.
    """
    is_large = len(layout.partition.surface.points) > _MOST_DIRECT_NODES
    if settings.petsc or is_large or layout.comm.size > _MOST_DIRECT_RANKS * layout.shape[0]:
        return PetscSolver(layout, settings.petsc, settings.tolerance)
    direct = DirectSolver(layout, settings.tolerance)
    return PetscSolver(layout, {}, settings.tolerance, direct) if has_remainder else direct


class _DirectPreconditioner(NamedTuple):
    """A PETSc preconditioner that applies the `direct` solves of so many `levels`, or their transposes."""

    direct: DirectSolver
    levels: int
    transposed: bool

    def apply(self, pc: Any, right: Any, solution: Any) -> None:
        """Write into the PETSc vector `solution` the solve for the vector `right`. PETSc calls this with its `pc`."""
        shape = self.levels, -1
        self.direct.solve_own(right.array_r.reshape(shape), solution.array_w.reshape(shape), self.transposed)


@dataclass(eq=False)
class _PetscSystem:
    """The implicit matrix or its transpose, with its own KSP: not every preconditioner can be applied transposed."""

    matrix: ImplicitMatrix
    krylov: Krylov
    operator: Operator | None = None  # the operator whose entries the matrix holds


class PetscSolver:
    """A LinearSolver that uses PETSc with the user's `options`. The default is GMRES with algebraic multigrid.

    `tolerance` is that of the Picard iteration. If a `direct` solver is given, it is the preconditioner.
    """

    def __init__(
        self, layout: OceanLayout, options: Mapping[str, Any], tolerance: float, direct: DirectSolver | None = None
    ) -> None:
        self._layout = layout
        self._options = options
        self._tolerance = tolerance
        self._direct = direct
        self._systems: dict[bool, _PetscSystem] = {}
        self.iterations = 0
        given = {name.lstrip("-"): value for name, value in options.items()}
        self._defaults = {"ksp_type": "gmres"} | ({} if direct or "pc_type" in given else _MULTIGRID)
        if "ksp_type" not in given:
            self._defaults["ksp_pc_side"] = "right"  # so that the tolerance is on the true residual
        chosen = self._defaults | given
        self.name = f"{chosen['ksp_type']} with {direct.name if direct else chosen['pc_type']}"
        self.is_exact = chosen["ksp_type"] == "preonly"

    def factor(self, operator: Operator) -> Factors | None:
        """Return the factors of any `direct` solver, or else None: PETSc sets up its preconditioners when it solves.

        All ranks must call this, and then `use`. Raises SolverError unless the operator keeps densities positive. With
        a `direct` solver that check leaves out the operator's remainder, and without one it may make a trial solve.
        """
        if self._direct:
            return self._direct.factor(operator)
        require_monotone_by_trial(self._layout, self, operator)
        return None

    def use(self, operator: Operator, factors: Factors | None) -> None:
        """Make later solves use this operator, and its `factors`. The matrix is filled at the next solve."""
        self._operator = operator
        if self._direct:
            self._direct.use(operator, factors)

    def _new_system(self, transposed: bool) -> _PetscSystem:
        """Return an empty matrix with the pattern of the current operator or of its transpose, and a solver for it.

        Raises InputError for options that are invalid or give no accurate solve.
        """
        matrix = ImplicitMatrix(self._layout, self._operator, transposed)
        krylov = Krylov(self._layout, self._tolerance)
        if self._direct:
            preconditioner = krylov.ksp.getPC()
            preconditioner.setType("python")
            preconditioner.setPythonContext(_DirectPreconditioner(self._direct, self._layout.shape[0], transposed))
        krylov.set_options(self._options, self._defaults)
        krylov.require_accuracy(is_inverse=False)
        krylov.ksp.setOperators(matrix.petsc)
        return _PetscSystem(matrix, krylov)

    def _system(self, transposed: bool) -> _PetscSystem:
        """Return the matrix and solver for the current operator or its transpose, refilling the matrix if needed."""
        if transposed not in self._systems:
            self._systems[transposed] = self._new_system(transposed)
        system = self._systems[transposed]
        if system.operator is not self._operator:
            system.matrix.fill(self._operator)
            system.operator = self._operator
        return system

    def _scales(self, right: Array) -> Any:
        """Return the size (level, 1) of each level's right side, by which the system is scaled before the solve.

        A size is the sum of |right| over all ranks' own nodes, but at least a millionth of the largest. Each level then
        meets the tolerance relative to its own fish. If a remainder couples the levels, the scale is 1. All ranks must
        call this.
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
        """Return an estimate of the bytes that one operator's remainder and any factors take on this rank."""
        remainder = 8 * 21 * int(np.prod(self._layout.shape))  # it has an entry for each neighbour of each node
        return remainder + (self._direct.bytes() if self._direct else 0)
