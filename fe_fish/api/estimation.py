"""Fitting a case, twin experiments, sensitivities, and the cost as a pyadjoint functional."""

import dataclasses
import os
import shutil
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpi4py import MPI

from fe_fish import cases
from fe_fish.api.job import quiet, resumable_job, summarised
from fe_fish.estimation import jobs
from fe_fish.estimation.jobs import Fit
from fe_fish.estimation.journal import PROGRESS
from fe_fish.io.checkpoints import must_resume
from fe_fish.io.folder import SUMMARY, staged, write_atomically, write_json, writing
from fe_fish.io.table_writing import spreadsheet_safe
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import abort_on_uncaught_error, on_root
from fe_fish.report.cohort import growth_figure, key_figure
from fe_fish.report.estimation import fit_page, sensitivity_page
from fe_fish.report.maps import sheet
from fe_fish.report.page import REPORT
from fe_fish.simulation.case import Case, as_toml, laws_of, values_of
from fe_fish.simulation.cohort import CohortPredictor, growth_for_other_models, key_of
from fe_fish.simulation.meshes import MESH, save_mesh
from fe_fish.simulation.ocean import OceanSimulator
from fe_fish.simulation.run import Progress

_FITTED, _RESIDUALS = "fitted.toml", "residuals.csv"
_GROWTH = "growth-ocean-size.toml", "growth-age-size.toml"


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
    with resumable_job(comm, out, wall_time) as folder:
        journal = folder / PROGRESS
        if out is None:
            return jobs.fit(case, comm, twin, None, False, progress)[0]
        resume = on_root(comm, lambda: must_resume(journal, folder, resume, force))
        with staged(comm, folder, (SUMMARY, _FITTED, _RESIDUALS, MESH, *_GROWTH, REPORT), force or resume) as scratch:
            found, predictor = jobs.fit(case, comm, twin, journal, resume, progress)
            on_root(comm, lambda: _write(found, predictor, scratch, folder))
        if _adapted(predictor):
            found = dataclasses.replace(
                found, case=found.case.with_entries({"domain.adapted": str((folder / MESH).resolve())})
            )
        on_root(comm, lambda: fit_page(found, _own_figures(found, predictor)).write(folder / REPORT))
        if found.summary["converged"]:  # else more iterations can still be resumed
            on_root(comm, journal.unlink)
        return found


def _adapted(predictor: Any) -> Ocean | None:
    simulator = getattr(predictor, "simulator", None)
    return simulator.ocean if isinstance(simulator, OceanSimulator) and simulator.settings.domain.adapt_nodes else None


def _write(found: Fit, predictor: Any, folder: Path, destination: Path) -> None:
    """Into `folder`, whose files will move to `destination`."""

    def relative(path: Path) -> str:
        """A bundled case's data lie in this installation, so the fit takes a copy along."""
        if not cases.holds(path):
            return os.path.relpath(path, destination.resolve())
        with writing(folder):
            return shutil.copyfile(path, folder / f"bundled-{path.name}").name

    pinned = {}
    if ocean := _adapted(predictor):  # the estimates belong with the mesh that they were fitted on
        save_mesh(ocean, folder / MESH)
        pinned["domain.adapted"] = MESH
    write_atomically(folder / _FITTED, as_toml(found.case, pinned, cache(relative)).encode())
    rows = pd.concat(found.tables, names=["dataset"]).reset_index(level=0).drop(columns="zone", errors="ignore")
    if "first" in rows:
        year, month = np.divmod(rows.pop("first"), 12)
        rows.insert(1, "year", year)
        rows.insert(2, "month", month + 1)
    write_atomically(folder / _RESIDUALS, spreadsheet_safe(rows).to_csv(index=False, float_format="%.8g").encode())
    if isinstance(predictor, CohortPredictor) and not laws_of(found.case):
        for name, entries in zip(
            _GROWTH, growth_for_other_models(values_of(found.case), predictor.lengths).values(), strict=True
        ):
            write_atomically(folder / name, tomli_w.dumps(entries).encode())
    write_json(folder / SUMMARY, found.summary)


def _own_figures(found: Fit, predictor: Any) -> dict[str, list[Figure]]:
    """Maps of residuals, or the age-length key and growth."""
    if isinstance(predictor, CohortPredictor):
        growth = predictor.cohort(values_of(found.case))
        return {name: [key_figure(key_of(table)), growth_figure(growth)] for name, table in found.tables.items()}
    maps, simulator = dict[str, list[Figure]](), getattr(predictor, "simulator", None)
    if not isinstance(simulator, OceanSimulator):
        return maps
    bounds, surface = (
        (simulator.lon[0], simulator.lat[0], simulator.lon[-1], simulator.lat[-1]),
        simulator.ocean.surface,
    )
    for dataset in predictor.datasets:
        if (table := found.tables.get(dataset.name)) is None:
            continue
        if dataset.is_composition:
            lengths = 50 * (table["shortest"] + table["longest"]) * (table["observed"] - table["predicted"])
            values, label = lengths.groupby(table["sample"]).transform("sum"), "mean length (cm)"
        else:
            values, label = table["residual"], "standardised"
        mean = simulator.map_of(predictor.zones_of(dataset.name), table["zone"].to_numpy(), values.to_numpy())
        most, title = np.nanmax(abs(mean)) or 1.0, "Mean residual: observed less predicted"
        maps[dataset.name] = [sheet(surface, bounds, mean[None], [title], label, "RdBu_r", Normalize(-most, most))]
    return maps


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
    """
    abort_on_uncaught_error()
    return jobs.problem_of(case, comm)[0].functional
