"""Fits, twin experiments, sensitivities, and objective functions as pyadjoint functionals."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr
from mpi4py import MPI

from fe_fish.api.earlier_jobs import plan_job
from fe_fish.api.fit_files import error_entries, files_of_fit, read_fit, write_fit
from fe_fish.api.job import no_progress, resumable_job, staged_files, summary_only_job
from fe_fish.api.reports import write_missing_report
from fe_fish.estimation import jobs
from fe_fish.estimation.jobs import Fit
from fe_fish.estimation.journal_files import PROGRESS, JournalFiles
from fe_fish.estimation.objectives import Run, cost_functional, objective_functional
from fe_fish.io.output.checkpoints import heading
from fe_fish.io.output.covariance import COVARIANCE
from fe_fish.io.output.summaries import SensitivitySummary
from fe_fish.parallel import abort_on_uncaught_error, on_root, together
from fe_fish.simulation.case import Case
from fe_fish.simulation.provenance import extent_of
from fe_fish.simulation.run import Progress


class _NotebookFit(Fit):
    """A Fit that shows itself in a notebook."""

    def _repr_html_(self) -> str:
        """Return the start of the fit's report as HTML, which a notebook shows."""
        from fe_fish.report.estimation import fit_page

        return fit_page(self.summary, self.case.settings.written(), {}, xr.Dataset()).in_brief(
            sections=3 + ("zones" in self.summary.get("series", ()))
        )


def fit(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> Fit:
    """Estimate the parameters under `[estimate]` from the case's observations, and return the Fit.

    With `out`, the fit's files and its report are written to that folder, and replace earlier ones only if `force`.
    Progress is saved there as the fit goes. SIGTERM, or `wall_time` in seconds, raises Stopped, and `resume` goes on
    from there. A fit that does not converge raises no error: see "converged" and "warnings" in its summary. With
    `report=False` no report is drawn, and `draw_report` can draw it later. `progress(label, iteration, expected)` is
    called after each iteration, with an estimate of their number or None. All ranks of `comm` must call this.
    """
    return _fit(case, False, out, force, resume, wall_time, report, comm, progress)


def twin(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> Fit:
    """Run a twin experiment, which fits a case to its own predictions from perturbed parameters, and return the Fit.

    The case's values are the truth, which each estimate in the summary has as "truth". The arguments are as in `fit`.
    """
    return _fit(case, True, out, force, resume, wall_time, report, comm, progress)


def _fit(
    case: Case,
    is_twin: bool,
    out: str | Path | None,
    force: bool,
    resume: bool,
    wall_time: float | None,
    report: bool,
    comm: MPI.Intracomm,
    progress: Progress,
) -> Fit:
    """Run a fit, or with `is_twin` a twin experiment, and return it. Its files go to the folder `out`, if any."""
    with resumable_job(comm, out, wall_time) as folder:
        if out is None:
            fitted, outcome = jobs.fit(case, comm, is_twin, None, progress)
            fitted = dataclasses.replace(fitted, case=fitted.case.with_entries(error_entries(outcome.errors, None)))
        else:
            fitted = fit_in_folder(case, is_twin, folder, force, resume, comm, progress)
            if report:
                write_missing_report(comm, folder)
    return _NotebookFit(fitted.summary, fitted.case, fitted.tables)


def fit_in_folder(
    case: Case, is_twin: bool, folder: Path, force: bool, resume: bool, comm: MPI.Intracomm, progress: Progress
) -> Fit:
    """Run or resume a fit or a twin experiment, write its files into `folder`, and return it.

    With `resume`, a fit that has finished there is read back instead. The saved progress is deleted if the fit
    converges, and kept otherwise. No report is drawn.
    """
    plan = plan_job(
        case, "twin" if is_twin else "fit", folder / PROGRESS, folder, resume, force, comm, **extent_of(case)
    )
    if plan.finished:
        with together(comm):
            return read_fit(case, plan.finished, folder)
    journal = JournalFiles(folder / PROGRESS, plan.stopped or heading(plan.identity))
    with staged_files(comm, folder, files_of_fit(case), plan.replaces, case) as scratch:
        if not plan.stopped:
            on_root(comm, journal.remove)
        fitted, outcome = jobs.fit(plan.case, comm, is_twin, journal, progress)
        fitted.summary["fingerprint"] = plan.fingerprint
        on_root(comm, lambda: write_fit(fitted, outcome, scratch, folder))
    entries = {entry: str((folder / name).resolve()) for entry, name in outcome.predictor.file_entries().items()}
    entries |= error_entries(outcome.errors, str((folder / COVARIANCE).resolve()))
    fitted = dataclasses.replace(fitted, case=fitted.case.with_entries(entries))
    if fitted.summary["converged"]:  # otherwise the journal stays, so that the fit can go on for more iterations
        on_root(comm, journal.remove)
    return fitted


def sensitivity(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> SensitivitySummary:
    """Find how much a case's predictions depend on each parameter, and return the summary.

    Its "sensitivity" has, by kind of data such as "catch" or "lengths" and then by parameter, the relative change in
    the sum of squared predictions over the relative change in the parameter. With `out`, the summary and any `report`
    are written to that folder. They replace earlier ones only if `force`. All ranks of `comm` must call this.
    """
    return summary_only_job(case, lambda: jobs.sensitivities(case, comm, progress), out, force, report, comm)


def reduced_functional(
    case: Case, objective: Callable[[Run], Any] | None = None, *, comm: MPI.Intracomm = MPI.COMM_WORLD
) -> Any:
    """Return a fit's objective function, or an `objective` of your own, as a pyadjoint ReducedFunctional.

    `objective(run)` makes one number from the taped series of a Run, as `lambda run: sum(run.catch)` does. The case
    then needs no observations, and its priors do not count.

    The controls are the `estimate.parameters`, each divided by its value in the case, so that all start at 1. A
    parameter that varies has one control for each deviation. That is the deviation itself, or the deviation over its sd
    if it has a unit. A parameter whose value is zero starts at 0. In a fit's objective function, an index's
    catchability that the case leaves out is a further control, which at 1 matches the sum of its observations, and a
    dispersion that it leaves out keeps its best value for the start.

    The result is recorded on pyadjoint's working tape, which is a new one unless annotation is on. Its `bounds` are
    the case's, for `pyadjoint.minimize`. This runs the model
    once. All ranks of `comm` must call this, and evaluate the result, together.
    """
    abort_on_uncaught_error()
    return cost_functional(case, comm) if objective is None else objective_functional(case, objective, comm)
