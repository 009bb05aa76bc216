"""Projecting a case under scenarios, and checking a fit in retrospect."""

from pathlib import Path

from mpi4py import MPI

from fe_fish.advice import projection
from fe_fish.advice import retrospective as peeling
from fe_fish.advice.findings import TABLE
from fe_fish.api.job import JobFiles, checkpointed_job, quiet, resumable_job, work_once, write_missing_report
from fe_fish.api.result import Result
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import SUMMARY, write_json
from fe_fish.io.output.results import RESULT
from fe_fish.io.output.summaries import ProjectionSummary, RetrospectiveSummary
from fe_fish.parallel import on_root
from fe_fish.report.stock import retrospective_page
from fe_fish.simulation.case import Case
from fe_fish.simulation.provenance import extent_of, framed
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
) -> Result[ProjectionSummary]:
    """Compare the case's `[scenarios]` with the status quo and no fishing; find reference points and the impact map.

    The arguments are those of `run`. A resumed projection repeats only the runs that had not ended.
    """

    def work(case: Case, folder: Path, saved: Checkpoints) -> None:
        projection.project(case, comm, folder, saved, progress)

    files = JobFiles([SUMMARY, RESULT, TABLE])
    return checkpointed_job(case, "project", files, work, out, force, resume, wall_time, comm)


def retrospective(
    case: Case,
    out: str | Path | None = None,
    *,
    peels: int = 5,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = quiet,
) -> RetrospectiveSummary:
    """Fit the case again without its last year, its last two, and so on for some `peels`.

    The summary has each fit's series, "mohns_rho", and under "hindcast" the skill of each dataset's forecasts. A
    resumed analysis goes on from the last evaluation of each fit.
    """

    def work(case: Case, folder: Path, saved: Checkpoints) -> None:
        summary = framed("retrospective", case, peeling.retrospective(case, peels, comm, saved, progress), comm)
        on_root(comm, lambda: write_json(folder / SUMMARY, summary))

    with resumable_job(comm, out, wall_time) as folder:
        options = {"peels": peels, **extent_of(case)}
        summary = work_once(case, "retrospective", JobFiles([SUMMARY]), work, folder, force, resume, comm, **options)
        if out is not None:
            write_missing_report(comm, folder, lambda: retrospective_page(summary))
        return summary
