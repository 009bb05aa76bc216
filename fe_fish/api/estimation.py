"""Fitting a case, twin experiments, sensitivities, and the cost as a pyadjoint functional."""

import dataclasses
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_fish.api.earlier_jobs import plan_job
from fe_fish.api.fit_files import files_of_fit, page_of_fit, read_fit, write_fit
from fe_fish.api.job import quiet, resumable_job, staged_job, summarised, write_missing_report
from fe_fish.estimation import jobs
from fe_fish.estimation.jobs import Fit
from fe_fish.estimation.journal_files import PROGRESS, JournalFiles
from fe_fish.io.output.checkpoints import heading
from fe_fish.io.output.summaries import SensitivitySummary
from fe_fish.parallel import abort_on_uncaught_error, on_root, together
from fe_fish.report.estimation import fit_page, sensitivity_page
from fe_fish.simulation.case import Case
from fe_fish.simulation.provenance import extent_of
from fe_fish.simulation.run import Progress


class _NotebookFit(Fit):
    """A Fit that shows itself in a notebook."""

    def _repr_html_(self) -> str:
        return fit_page(self, {}, None).in_brief(sections=2)


def fit(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = quiet,
) -> Fit:
    """Estimate the parameters under `[estimate]` from the case's observations.

    With `out`, progress is saved there as the fit goes, and `resume` goes on from it. SIGTERM, or `wall_time` in
    seconds, raises Stopped.
    """
    return _fit(case, False, out, force, resume, wall_time, comm, progress)


def twin(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = quiet,
) -> Fit:
    """Take the case's own predictions as observations, perturb the parameters, and fit them."""
    return _fit(case, True, out, force, resume, wall_time, comm, progress)


def _fit(
    case: Case,
    twin: bool,
    out: str | Path | None,
    force: bool,
    resume: bool,
    wall_time: float | None,
    comm: MPI.Intracomm,
    progress: Progress,
) -> Fit:
    """A fit, or with `twin` a twin experiment, with its files and its report if there is a folder for them."""
    with resumable_job(comm, out, wall_time) as folder:
        if out is None:
            found = jobs.fit(case, comm, twin, None, progress)[0]
        else:
            found = _fit_in_folder(case, twin, folder, force, resume, comm, progress)
    return _NotebookFit(found.summary, found.case, found.tables)


def _fit_in_folder(
    case: Case, twin: bool, folder: Path, force: bool, resume: bool, comm: MPI.Intracomm, progress: Progress
) -> Fit:
    plan = plan_job(case, "twin" if twin else "fit", folder / PROGRESS, folder, resume, force, comm, **extent_of(case))
    if plan.finished:
        with together(comm):
            return read_fit(case, plan.finished, folder)
    journal = JournalFiles(folder / PROGRESS, plan.stopped or heading(plan.identity))
    with staged_job(comm, folder, files_of_fit(case), plan.replaces, case) as scratch:
        if not plan.stopped:
            on_root(comm, journal.remove)
        found, predictor = jobs.fit(plan.case, comm, twin, journal, progress)
        found.summary["fingerprint"] = plan.fingerprint
        on_root(comm, lambda: write_fit(found, predictor, scratch, folder))
    if entries := {entry: str((folder / name).resolve()) for entry, name in predictor.file_entries().items()}:
        found = dataclasses.replace(found, case=found.case.with_entries(entries))
    write_missing_report(comm, folder, lambda: page_of_fit(found, predictor))
    if found.summary["converged"]:  # else more iterations can still be resumed
        on_root(comm, journal.remove)
    return found


def sensitivity(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = quiet,
) -> SensitivitySummary:
    """The summary, whose "sensitivity" has the relative sensitivities of "catch" and "lengths" to each parameter."""
    return summarised(case, lambda: jobs.sensitivities(case, comm, progress), sensitivity_page, out, force, comm)


def reduced_functional(case: Case, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Any:
    """The fit's cost as a pyadjoint ReducedFunctional, with values and first derivatives.

    Its controls are those of `estimate.parameters`, each over its value in the case, so that all start at 1.
    Deviations are controls as they are, one after another, or over their sd if they have a unit.
    """
    abort_on_uncaught_error()
    return jobs.problem_of(case, comm)[0].functional
