"""A month of the box basin with stock DOLFINx, on the forms of `fe_fish.weak_form`. It runs under mpirun too.

This is plain Galerkin with backward Euler, and with recruitment from the step before. Unlike `fe_fish.run` it adds no
diffusion, so the density may undershoot zero where the mesh is too coarse for the flow.
"""

import fe_fish  # isort: skip  # first, since it starts the MPI that DOLFINx needs

from pathlib import Path

import dolfinx
import ufl
from dolfinx.fem.petsc import LinearProblem

STEPS = 30


def main(out: Path = Path("results/plain-dolfinx"), resolution: str = "2 degree") -> tuple[float, float]:
    """Solve the month, and return the least density (fish per m^3) and the relative L2 distance from `fe_fish.run`."""
    # Slow swimmers, whose patches this mesh resolves.
    changes = {"domain.resolution": resolution, "size.cells": 16, "time.months": 1, "parameters.swim_speed": "1 m/s"}
    case = fe_fish.load("box-basin", changes)
    month = fe_fish.weak_form(case)
    step = month.seconds / STEPS

    # (p - p_old) / step + a(p) = L. The forms hold ordinary Constants and Functions: see `parameters` and `fields`.
    density = month.density
    problem = LinearProblem(
        month.mass + step * month.a,
        ufl.action(month.mass, density) + step * month.L,
        petsc_options={"ksp_type": "gmres", "ksp_rtol": 1e-10, "ksp_error_if_not_converged": True},
        petsc_options_prefix="month_",
    )
    for _ in range(STEPS):
        month.update_spawning_biomass(density)
        density.x.array[:] = problem.solve().x.array

    with dolfinx.io.XDMFFile(month.mesh.comm, out / "density.xdmf", "w") as file:
        file.write_mesh(month.mesh)
        file.write_function(density)

    def norm(function: dolfinx.fem.Function) -> float:
        """Return the L2 norm of a function over all ranks."""
        square = dolfinx.fem.form(ufl.action(ufl.action(month.mass, function), function))
        return month.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(square)) ** 0.5

    # fe_fish's own answer is a Function on a mesh with the same numbering.
    difference = dolfinx.fem.Function(month.space)
    difference.x.array[:] = fe_fish.run(case).function().x.array - density.x.array
    lowest = min(month.mesh.comm.allgather(density.x.array.min()))
    apart = norm(difference) / norm(density)
    if month.mesh.comm.rank == 0:
        print(f"The least density is {lowest:.3g} fish per m^3, and the L2 distance from fe_fish.run is {apart:.1%}.")
    return lowest, apart


if __name__ == "__main__":
    main()
