"""The choice of a back end for an equation, and of the split of the mesh that suits it."""

from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.numerics import Iteration, Solver
from fe_fish.errors import InputError
from fe_fish.fem.backend import Backend
from fe_fish.fem.dolfinx_backend.assembly import DolfinxBackend
from fe_fish.fem.dolfinx_backend.mesh import column_layout
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.layout import Layout, OceanLayout
from fe_fish.fem.stepping.time_stepping import Stepper
from fe_fish.fem.structured.assembly import StructuredBackend
from fe_fish.fem.structured.coefficients import NotStructured, coefficients_of
from fe_fish.fem.structured.columns import ColumnSolver
from fe_fish.fem.structured.solver import LevelSolver
from fe_fish.meshing.partition import count_slabs
from fe_fish.meshing.surface import Surface

_SCHWARZ_RINGS = 4  # of overlap between the patches on which the structured back end's factors precondition


def ocean_backend(
    equation: Equation, comm: MPI.Intracomm, surface: Surface, levels: Array, settings: Solver
) -> Backend:
    """Return the back end that `settings.backend` asks for, on the mesh of a `surface` extruded along `levels`.

    "auto" chooses the structured back end if that assembles the form exactly, and otherwise DOLFINx. `levels` are
    lengths in metres, or the numbers of age classes. All ranks of `comm` must call this. Raises InputError if the back
    end cannot take the form, a surface that wraps round the globe, or `settings.size_ranks`.
    """
    has_classes, needs_whole_columns = equation.space.has_classes, equation.space.needs_whole_columns
    if needs_whole_columns and settings.size_ranks not in (None, 1):
        raise InputError(
            "solver.size_ranks: nonlinear terms, kernels and components need all sizes on each rank; remove this entry"
        )
    try:
        coefficients = coefficients_of(equation)
    except NotStructured as reason:
        if settings.backend == "structured":
            raise InputError(
                f'solver.backend: "structured" cannot take this form, because {reason}; use "auto" or "dolfinx"'
            ) from None
        coefficients = None
    if coefficients is not None and settings.backend != "dolfinx":
        slabs = 1 if needs_whole_columns else count_slabs(comm.size, len(levels), settings.size_ranks)
        layout = OceanLayout(comm, surface, levels, slabs, _SCHWARZ_RINGS, has_classes)
        solver = LevelSolver(layout, settings.petsc, settings.tolerance)
        return StructuredBackend(equation, coefficients, layout, solver)
    if surface.wraps:
        raise InputError("domain: the DOLFINx back end cannot wrap round the globe; set domain.wraps = false")
    if settings.size_ranks not in (None, 1):
        raise InputError("solver.size_ranks: the DOLFINx back end splits the ocean only; remove this entry")
    layout = column_layout(comm, surface, levels, has_classes)
    return DolfinxBackend(equation, layout, settings)


def stepper_on_lines(equation: Equation, layout: Layout, settings: Iteration, time_scheme: str) -> Stepper:
    """Return the Stepper of a model without an ocean mesh. Only the structured back end supports such models.

    `time_scheme` is "midpoint" or "backward-euler". Raises InputError for a form that this back end cannot take.
    """
    try:
        coefficients = coefficients_of(equation)
    except NotStructured as reason:
        raise InputError(f"a model without an ocean mesh cannot take this form, because {reason}") from None
    backend = StructuredBackend(equation, coefficients, layout, ColumnSolver(layout))
    return Stepper(equation, backend, settings, time_scheme)
