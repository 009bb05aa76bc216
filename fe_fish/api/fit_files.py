"""The files of a fit: writing them, and reading them back."""

import os
import shutil
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from fe_fish import cases
from fe_fish.api.job import JobFiles
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.estimation.handing_on import EstimateErrors
from fe_fish.estimation.jobs import Fit, FitOutcome
from fe_fish.estimation.prediction import has_series
from fe_fish.io.output.covariance import COVARIANCE, write_covariance
from fe_fish.io.output.folder import (
    FIGURE_DATA,
    FITTED_CASE,
    RESIDUALS,
    SUMMARY,
    ZONE_TABLE,
    write_atomically,
    write_json,
    writing,
)
from fe_fish.io.output.residuals import read_residuals, write_residuals
from fe_fish.io.output.results import write_dataset
from fe_fish.io.output.summaries import FitSummary
from fe_fish.io.output.table_writing import write_table
from fe_fish.simulation.case import Case, as_toml, model_of
from fe_fish.simulation.case_parameters import in_written_units
from fe_fish.simulation.loading import with_settings_from
from fe_fish.simulation.meshes import MESH
from fe_fish.simulation.stock_series import ZONE_SERIES

STOCK_TABLE = "stock.csv"

_MOST_ROWS_IN_A_CASE = 10  # of a covariance matrix; a larger one gets a file of its own

_STOCK_COLUMNS = {  # for each column of stock.csv, the name of its series in the summary
    "spawning_biomass_t": "mature_biomass_t",
    "b_over_b0": "b_over_b0",
    "recruits": "recruits",
    "fishing_mortality": "fishing_mortality",
    "depletion": "depletion",
}


def files_of_fit(case: Case) -> JobFiles:
    """Return the names of the files that a fit of this case writes, and of those that only other cases' fits write."""
    settings = case.settings
    names = [SUMMARY, FITTED_CASE, RESIDUALS, FIGURE_DATA, COVARIANCE, *model_of(case).files(settings, "fit")]
    names += [STOCK_TABLE, ZONE_TABLE] * has_series(settings) + [MESH] * (
        isinstance(settings, OceanSettings) and settings.keeps_its_mesh
    )
    return JobFiles(names, stale=[STOCK_TABLE, ZONE_TABLE, MESH])


def error_entries(errors: EstimateErrors | None, file: str | None) -> dict[str, Any]:
    """Return the entries that hand a fit's errors on to projections: a large matrix by any `file`, and others whole."""
    if errors is None:
        return {}
    matrix = (
        {"file": file} if file and len(errors.matrix) > _MOST_ROWS_IN_A_CASE else {"matrix": errors.matrix.tolist()}
    )
    return {"projection.covariance": {"parameters": errors.parameters, **matrix}}


def write_case(case: Case, entries: Mapping[str, Any], path: Path, destination: Path) -> None:
    """Write a case with some further `entries` to a `path` in a scratch folder, whose files will move to `destination`.

    The paths of its inputs are relative to that, and its quantities are in the units in which they were written.
    """

    def path_of_input(file: Path) -> str:
        """Return the path by which the case names an input file.

        A bundled case's file is first copied beside it, since the original belongs to this installation.
        """
        if not cases.holds(file):
            return os.path.relpath(file, destination.resolve())
        with writing(path.parent):
            return shutil.copyfile(file, path.parent / f"bundled-{file.name}").name

    write_atomically(path, as_toml(case, in_written_units(case) | dict(entries), cache(path_of_input)).encode())


def write_fit(fit: Fit, outcome: FitOutcome, folder: Path, destination: Path) -> None:
    """Write a fit's fitted case, errors, tables, maps and summary into the scratch `folder`, with its model's files.

    The tables are `residuals.csv` and any `stock.csv` and `zones.csv`, and the maps are `figures.nc`. The files will
    move to `destination`. Call this on one rank only.
    """
    predictor = outcome.predictor
    predictor.write_files(fit.case, folder)
    if write_model_files := model_of(fit.case).write_fit:
        write_model_files(fit.case.settings, folder)
    if outcome.errors and len(outcome.errors.matrix) > _MOST_ROWS_IN_A_CASE:
        write_covariance(folder / COVARIANCE, *outcome.errors)
    entries = predictor.file_entries() | error_entries(outcome.errors, COVARIANCE)
    write_case(fit.case, entries, folder / FITTED_CASE, destination)
    write_residuals(folder / RESIDUALS, fit.tables)
    write_dataset(folder / FIGURE_DATA, predictor.figure_data(fit.tables, outcome.parameters))
    if series := fit.summary.get("series"):
        write_stock_tables(folder, series)
    write_json(folder / SUMMARY, fit.summary)


def _columns(entries: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return the three columns of each of some series by name: its values, and the two ends of its intervals."""
    endings = {"": "value", "_lower": "lower", "_upper": "upper"}
    return {name + ending: entry.get(key) for name, entry in entries.items() for ending, key in endings.items()}


def write_stock_tables(folder: Path, series: Mapping[str, Any]) -> None:
    """Write `stock.csv` and any `zones.csv` from the "series" of a summary, with a row for each year and any zone.

    Series and intervals that the fit could not give are left empty.
    """
    of_stock = {column: series.get(name, {}) for column, name in _STOCK_COLUMNS.items()}
    write_table(folder / STOCK_TABLE, pd.DataFrame({"year": series["year"], **_columns(of_stock)}))
    tables = []
    for name, zone in series.get("zones", {}).items():
        entries = {column: zone.get(key, {}) for column, key in _STOCK_COLUMNS.items() if key in ZONE_SERIES}
        entries |= {"catch_t": zone["catch_t"]}
        entries |= {f"catch_t of {fleet}": each for fleet, each in zone["fleets_catch_t"].items()}
        tables.append(pd.DataFrame({"zone": name, "year": series["year"], **_columns(entries)}))
    if tables:
        write_table(folder / ZONE_TABLE, pd.concat(tables))


def read_fit(case: Case, summary: FitSummary, folder: Path) -> Fit:
    """Return the Fit of a `case` from the folder in which it has finished, given the `summary` that is stored there.

    The fitted values come from `fitted.toml`, and the tables have only the columns that `residuals.csv` keeps.
    """
    tables = read_residuals(folder / RESIDUALS)
    return Fit(summary, with_settings_from(case, folder / FITTED_CASE), tables)
