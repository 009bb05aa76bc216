"""Checks of a case's discretisation error, and of the papers' theorems."""

from pathlib import Path

from mpi4py import MPI

from fe_fish.api.job import no_progress, summary_only_job
from fe_fish.io.output.summaries import ConvergenceSummary, VerificationSummary
from fe_fish.simulation.case import Case
from fe_fish.simulation.run import Progress
from fe_fish.verification import theorems
from fe_fish.verification.convergence import discretisation_errors


def converge(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> ConvergenceSummary:
    """Estimate a case's discretisation error by refining it, and return the summary.

    Its "errors" have each quantity's relative error from "space", from "size" and from "time", and its "advice" says
    what to refine. With `out`, the summary and any `report` are written to that folder. They replace earlier ones only
    if `force`. All ranks of `comm` must call this.
    """
    return summary_only_job(case, lambda: discretisation_errors(case, comm, progress), out, force, report, comm)


def verify(
    case: Case | None = None,
    out: str | Path | None = None,
    *,
    quick: bool = False,
    force: bool = False,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> VerificationSummary:
    """Check the papers' theorems numerically on a case, or else on built-in problems, and return the summary.

    Its "checks" have each measurement with its bound, and "passed" says whether all are met. Its "theorems" say which
    of them apply to a case with terms, integrals or a model of its own. With `quick`, orders of convergence are
    measured on coarser meshes. With `out`, the summary and any `report` are written to that folder. They replace
    earlier ones only if `force`. A failed check raises no error. All ranks of `comm` must call this.
    """
    return summary_only_job(case, lambda: theorems.verify(case, comm, quick, progress), out, force, report, comm)
