"""Checking a case's discretisation, and the theory."""

from pathlib import Path

from mpi4py import MPI

from fe_fish.api.job import quiet, summarised
from fe_fish.io.output.summaries import ConvergenceSummary, VerificationSummary
from fe_fish.report.convergence import convergence_page
from fe_fish.report.verification import verification_page
from fe_fish.simulation.case import Case
from fe_fish.simulation.run import Progress
from fe_fish.verification import theorems
from fe_fish.verification.convergence import discretisation_errors


def converge(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = quiet,
) -> ConvergenceSummary:
    """The summary, whose "errors" estimate a case's discretisation error in "space", "size" and "time"."""
    return summarised(case, lambda: discretisation_errors(case, comm, progress), convergence_page, out, force, comm)


def verify(
    case: Case | None = None,
    out: str | Path | None = None,
    *,
    quick: bool = False,
    force: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = quiet,
) -> VerificationSummary:
    """The summary, whose "checks" test the papers' theorems on a case, or else on built-in problems."""
    return summarised(case, lambda: theorems.verify(case, comm, quick, progress), verification_page, out, force, comm)
