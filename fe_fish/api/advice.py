"""Projections of a case under scenarios, its best effort, and retrospective analyses of a fit."""

from pathlib import Path

from mpi4py import MPI

from fe_fish.advice import optimum, projection
from fe_fish.advice import retrospective as peeling
from fe_fish.advice.projection_files import SCENARIO_TABLE
from fe_fish.api.job import JobFiles, no_progress, result_job, resumable_job, work_unless_finished
from fe_fish.api.reports import write_missing_report
from fe_fish.api.result import Result
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import SUMMARY, ZONE_TABLE, write_json
from fe_fish.io.output.results import RESULT
from fe_fish.io.output.summaries import OptimumSummary, ProjectionSummary, RetrospectiveSummary
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case
from fe_fish.simulation.provenance import extent_of
from fe_fish.simulation.run import Progress


def project(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> Result[ProjectionSummary]:
    """Project the stock under the case's `[scenarios]`, the status quo and no fishing, and return the Result.

    Unless `[projection]` turns them off, it also finds the reference points and the impact map. The arguments are as in
    `run`, but `progress` counts the projection's runs against an estimated total. A resumed projection repeats only the
    runs that had not ended.
    """

    def work(case: Case, folder: Path, checkpoints: Checkpoints) -> None:
        """Run the projection, and write its files into `folder`."""
        projection.project(case, comm, folder, checkpoints, progress)

    files = JobFiles([SUMMARY, RESULT, SCENARIO_TABLE, ZONE_TABLE])
    return result_job(case, "project", files, work, out, force, resume, wall_time, report, comm)


def optimise(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> Result[OptimumSummary]:
    """Find the effort by fleet, place and season that sustains the most catch or profit, and return the Result.

    The case's table `[optimise]` has the objective, and the share of B0 that the spawning biomass must keep. The
    result's data have the maps "effort" and "catch". Its summary has the "gain" over the best even scaling of the usual
    effort, and the limit's "marginal_cost". The arguments are as in `run`. A resumed search goes on from its last
    iteration.
    """

    def work(case: Case, folder: Path, checkpoints: Checkpoints) -> None:
        """Run the search, and write its files into `folder`."""
        optimum.optimise(case, comm, folder, checkpoints, progress)

    return result_job(case, "optimise", JobFiles([SUMMARY, RESULT]), work, out, force, resume, wall_time, report, comm)


def retrospective(
    case: Case,
    out: str | Path | None = None,
    *,
    peels: int = 5,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> RetrospectiveSummary:
    """Fit a case with all its years and without the last 1 to `peels` years, and return the summary.

    The summary has each fit's series under "peels", their relative bias under "mohns_rho", and the skill of each
    dataset's forecasts under "hindcast". The other arguments are as in `run`. A resumed analysis goes on from the last
    evaluation of each fit.
    """
    with resumable_job(comm, out, wall_time) as folder:
        summary = retrospective_in_folder(case, peels, folder, force, resume, comm, progress)
        if out is not None and report:
            write_missing_report(comm, folder)
        return summary


def retrospective_in_folder(
    case: Case, peels: int, folder: Path, force: bool, resume: bool, comm: MPI.Intracomm, progress: Progress
) -> RetrospectiveSummary:
    """Run or resume a retrospective analysis in a `folder`, and return its summary. No report is drawn."""

    def work(case: Case, scratch: Path, checkpoints: Checkpoints) -> None:
        """Run the analysis, and write its summary into the folder `scratch` on rank 0."""
        summary = peeling.retrospective(case, peels, comm, checkpoints, progress)
        on_root(comm, lambda: write_json(scratch / SUMMARY, summary))

    options = {"peels": peels, **extent_of(case)}
    return work_unless_finished(
        case, "retrospective", JobFiles([SUMMARY]), work, folder, force, resume, comm, **options
    )
