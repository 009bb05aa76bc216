"""Projecting a case under scenarios."""

from pathlib import Path

from mpi4py import MPI

from fe_fish.advice import projection
from fe_fish.advice.findings import TABLE
from fe_fish.api.job import quiet, reported, resumable_job
from fe_fish.io.checkpoints import checkpointed
from fe_fish.io.folder import SUMMARY, staged
from fe_fish.io.results import RESULT, Result
from fe_fish.parallel import on_root
from fe_fish.report.page import REPORT
from fe_fish.simulation.case import Case
from fe_fish.simulation.provenance import identity_of
from fe_fish.simulation.run import Progress


def project(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = quiet,
) -> Result:
    """Compare the case's `[scenarios]` with the status quo and no fishing; find reference points and the impact map.

    The arguments are those of `run`. A resumed projection repeats only the runs that had not ended.
    """
    with resumable_job(comm, out, wall_time) as folder:
        identity = on_root(comm, lambda: identity_of(case, "project") if out else {})
        with (
            checkpointed(comm, folder, identity, resume, force) as saved,
            staged(comm, folder, (SUMMARY, RESULT, TABLE, REPORT), force or saved.resumed) as scratch,
        ):
            projection.project(case, comm, scratch, saved, progress)
        return reported(folder, out is not None, comm)
