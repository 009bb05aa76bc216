"""Projecting a case under scenarios."""

from pathlib import Path

from mpi4py import MPI

from fe_fish.advice import projection
from fe_fish.advice.findings import TABLE
from fe_fish.api.job import checkpointed_job, quiet
from fe_fish.api.result import Result
from fe_fish.io.checkpoints import Checkpoints
from fe_fish.io.folder import SUMMARY
from fe_fish.io.results import RESULT
from fe_fish.simulation.case import Case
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

    def work(folder: Path, saved: Checkpoints) -> None:
        projection.project(case, comm, folder, saved, progress)

    return checkpointed_job(case, "project", (SUMMARY, RESULT, TABLE), work, out, force, resume, wall_time, comm)
