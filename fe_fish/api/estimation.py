"""Fitting a case, twin experiments, sensitivities, and the cost as a pyadjoint functional."""

import dataclasses
import os
import shutil
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mpi4py import MPI

from fe_fish import cases
from fe_fish.api.job import quiet, resumable_job, summarised
from fe_fish.estimation import jobs
from fe_fish.estimation.fitting import HELD_OUT
from fe_fish.estimation.jobs import Fit
from fe_fish.estimation.journal import PROGRESS, remove_journal
from fe_fish.estimation.predictor import Predictor
from fe_fish.io.checkpoints import must_resume
from fe_fish.io.folder import SUMMARY, staged, write_atomically, write_json, writing
from fe_fish.io.table_writing import spreadsheet_safe
from fe_fish.parallel import abort_on_uncaught_error, on_root
from fe_fish.report.estimation import fit_page, sensitivity_page
from fe_fish.report.page import REPORT
from fe_fish.simulation.case import Case, as_toml, model_of, values_of
from fe_fish.simulation.meshes import MESH
from fe_fish.simulation.run import Progress

_FITTED, _RESIDUALS = "fitted.toml", "residuals.csv"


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
        journal = folder / PROGRESS
        if out is None:
            return jobs.fit(case, comm, twin, None, False, progress)[0]
        resume = on_root(comm, lambda: must_resume(journal, folder, resume, force))
        files = SUMMARY, _FITTED, _RESIDUALS, MESH, *model_of(case).files(case.settings, "fit"), REPORT
        with staged(comm, folder, files, force or resume) as scratch:
            found, predictor = jobs.fit(case, comm, twin, journal, resume, progress)
            on_root(comm, lambda: _write(found, predictor, scratch, folder))
        if entries := {entry: str((folder / name).resolve()) for entry, name in predictor.file_entries().items()}:
            found = dataclasses.replace(found, case=found.case.with_entries(entries))
        on_root(comm, lambda: _write_report(found, predictor, folder / REPORT))
        if found.summary["converged"]:  # else more iterations can still be resumed
            on_root(comm, lambda: remove_journal(journal))
        return found


def _write(found: Fit, predictor: Predictor, folder: Path, destination: Path) -> None:
    """Write a fit into `folder`, whose files will move to `destination`."""

    def relative(path: Path) -> str:
        """A bundled case's data lie in this installation, so the fit takes a copy along."""
        if not cases.holds(path):
            return os.path.relpath(path, destination.resolve())
        with writing(folder):
            return shutil.copyfile(path, folder / f"bundled-{path.name}").name

    predictor.write_files(found.case, folder)
    if write_own := model_of(found.case).write_fit:
        write_own(found.case.settings, folder)
    write_atomically(folder / _FITTED, as_toml(found.case, predictor.file_entries(), cache(relative)).encode())
    rows = pd.concat(found.tables, names=["dataset"]).reset_index(level=0).drop(columns="zone", errors="ignore")
    if "first" in rows:
        year, month = np.divmod(rows.pop("first"), 12)
        rows.insert(1, "year", year)
        rows.insert(2, "month", month + 1)
    write_atomically(folder / _RESIDUALS, spreadsheet_safe(rows).to_csv(index=False, float_format="%.8g").encode())
    write_json(folder / SUMMARY, found.summary)


def _write_report(found: Fit, predictor: Predictor, path: Path) -> None:
    parameters = values_of(found.case)
    figures = {
        name: predictor.figures(name.removesuffix(HELD_OUT), table, parameters) for name, table in found.tables.items()
    }
    fit_page(found, figures, predictor.coast()).write(path)


def sensitivity(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = quiet,
) -> dict[str, Any]:
    """The summary, whose "sensitivity" has the relative sensitivities of "catch" and "lengths" to each parameter."""
    return summarised(lambda: jobs.sensitivities(case, comm, progress), sensitivity_page, out, force, comm)


def reduced_functional(case: Case, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Any:
    """The fit's cost as a pyadjoint ReducedFunctional, with values and first derivatives.

    Its controls are those of `estimate.parameters`, each over its value in the case, so that all start at 1.
    Deviations are controls as they are, one after another, or over their sd if they have a unit.
    """
    abort_on_uncaught_error()
    return jobs.problem_of(case, comm)[0].functional
