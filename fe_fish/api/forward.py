"""Runs of a case, and its mesh."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_fish.api.job import JobFiles, no_progress, result_job
from fe_fish.api.result import Result
from fe_fish.errors import warn
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import staged, writing
from fe_fish.meshing.mesher import write_msh
from fe_fish.meshing.ocean import Ocean
from fe_fish.meshing.surface import extrude
from fe_fish.parallel import on_root
from fe_fish.simulation import run as forward
from fe_fish.simulation.case import Case, inputs_of, model_of
from fe_fish.simulation.case_warnings import case_warnings
from fe_fish.simulation.meshes import MESH, ocean_of, save_mesh
from fe_fish.simulation.output.recording import FILES, files_of_run


def run(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: forward.Progress = no_progress,
) -> Result[Any]:
    """Simulate a case, and return its Result.

    With `out`, the result and its report are written to that folder, and replace earlier ones only if `force`. Without
    it the result is held in memory. `progress(label, done, total)` is called after each month. SIGTERM, or `wall_time`
    in seconds, saves a checkpoint in `out` and raises Stopped; `resume` goes on from it. With `resume`, a run that has
    finished in `out` is read back. With `report=False` no report is drawn, and `draw_report` can draw it later. All
    ranks of `comm` must call this.
    """
    model = model_of(case)

    def work(case: Case, folder: Path, checkpoints: Checkpoints) -> None:
        """Simulate or solve the case, and write its files into `folder`."""
        if model.solve:
            forward.solve_without_periods(case, comm, folder)
        else:
            forward.simulate(case, comm, folder, progress, checkpoints=checkpoints)

    files = JobFiles([*files_of_run(case), *model.files(case.settings, "run")], stale=FILES)
    return result_job(case, "run", files, work, out, force, resume, wall_time, report, comm)


def mesh(case: Case, out: Path, force: bool, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Ocean:
    """Write a case's mesh into the folder `out`, and return it. With `force`, earlier files are replaced.

    The files are the sea's surface and the prisms with lengths in cm, both for gmsh, and a picture of the mesh. All
    ranks of `comm` must call this, and rank 0 writes.
    """
    names = MESH, "prisms.msh", "mesh.png"

    def write(scratch: Path) -> None:
        """Write the mesh's three files into the folder `scratch`."""
        from fe_fish.plotting.maps import mesh_figure  # here, so that a run needs no matplotlib

        with writing(out):
            save_mesh(ocean, scratch / names[0])
            write_msh(scratch / names[1], *extrude(ocean.surface, 100 * ocean.levels))
            mesh_figure(ocean.surface, 100 * ocean.levels).savefig(scratch / names[2], dpi=120)

    for warning in case_warnings(case):
        warn(warning)
    with staged(comm, out, names, force, inputs_of(case)) as scratch:
        ocean = ocean_of(case, comm)
        on_root(comm, lambda: write(scratch))
    return ocean
