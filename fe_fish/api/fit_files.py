"""The files of a fit: writing them, and reading them back."""

import dataclasses
import os
import shutil
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fe_fish import cases
from fe_fish.api.job import JobFiles
from fe_fish.case.settings import OceanSettings
from fe_fish.estimation.comparisons import HELD_OUT
from fe_fish.estimation.jobs import Fit
from fe_fish.estimation.prediction import has_series
from fe_fish.estimation.predictor import Predictor
from fe_fish.io.output.folder import SUMMARY, write_atomically, write_json, writing
from fe_fish.io.output.summaries import FitSummary
from fe_fish.io.output.table_writing import read_spreadsheet_safe, spreadsheet_safe
from fe_fish.report.estimation import fit_page
from fe_fish.report.page import Page
from fe_fish.simulation.case import Case, as_toml, model_of, values_of
from fe_fish.simulation.loading import load
from fe_fish.simulation.meshes import MESH

FITTED_CASE, RESIDUALS, STOCK_TABLE = "fitted.toml", "residuals.csv", "stock.csv"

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
    names = [SUMMARY, FITTED_CASE, RESIDUALS, *model_of(case).files(settings, "fit")]
    names += [STOCK_TABLE] * has_series(settings) + [MESH] * (
        isinstance(settings, OceanSettings) and settings.keeps_its_mesh
    )
    return JobFiles(names, stale=[STOCK_TABLE, MESH])


def write_fit(fit: Fit, predictor: Predictor, folder: Path, destination: Path) -> None:
    """Write a fit's fitted case, tables and summary into the scratch `folder`, with any files of its model.

    The files will move to `destination`, so the paths in the fitted case are relative to that. Call this on one rank
    only.
    """

    def path_in_fitted_case(path: Path) -> str:
        """Return the path by which the fitted case names an input file.

        A bundled case's file is first copied beside the fit, since the original belongs to this installation.
        """
        if not cases.holds(path):
            return os.path.relpath(path, destination.resolve())
        with writing(folder):
            return shutil.copyfile(path, folder / f"bundled-{path.name}").name

    predictor.write_files(fit.case, folder)
    if write_model_files := model_of(fit.case).write_fit:
        write_model_files(fit.case.settings, folder)
    write_atomically(
        folder / FITTED_CASE, as_toml(fit.case, predictor.file_entries(), cache(path_in_fitted_case)).encode()
    )
    rows = pd.concat(fit.tables, names=["dataset"]).reset_index(level=0).drop(columns="zone", errors="ignore")
    if "first" in rows:
        year, month = np.divmod(rows.pop("first"), 12)
        rows.insert(1, "year", year)
        rows.insert(2, "month", month + 1)
    write_atomically(folder / RESIDUALS, spreadsheet_safe(rows).to_csv(index=False, float_format="%.8g").encode())
    if series := fit.summary.get("series"):
        write_atomically(folder / STOCK_TABLE, _stock_table(series).to_csv(index=False, float_format="%.8g").encode())
    write_json(folder / SUMMARY, fit.summary)


def _stock_table(series: Mapping[str, Any]) -> pd.DataFrame:
    """Return the table of `stock.csv` from the "series" of a fit's summary, with a row for each year.

    Series and intervals that the fit could not give are left empty.
    """
    columns = {"year": series["year"]}
    for column, name in _STOCK_COLUMNS.items():
        for ending, key in {"": "value", "_lower": "lower", "_upper": "upper"}.items():
            columns[column + ending] = series.get(name, {}).get(key)
    return pd.DataFrame(columns)


def page_of_fit(fit: Fit, predictor: Predictor) -> Page:
    """Return the report of a fit, with the figures that its `predictor` draws for each dataset."""
    parameters = values_of(fit.case)
    figures = {
        name: predictor.figures(name.removesuffix(HELD_OUT), table, parameters) for name, table in fit.tables.items()
    }
    return fit_page(fit, figures, predictor.coast())


def read_fit(case: Case, summary: FitSummary, folder: Path) -> Fit:
    """Return the Fit of a `case` from the folder in which it has finished, given the `summary` that is stored there.

    The fitted values come from `fitted.toml`, and the tables have only the columns that `residuals.csv` keeps.
    """
    rows = read_spreadsheet_safe(folder / RESIDUALS, texts=["dataset", "region"])
    if "month" in rows:
        rows.insert(1, "first", 12 * rows.pop("year") + rows.pop("month") - 1)
    tables = {
        str(name): table.drop(columns="dataset").dropna(axis=1, how="all").reset_index(drop=True)
        for name, table in rows.groupby("dataset", sort=False)
    }
    return Fit(summary, dataclasses.replace(case, settings=load(folder / FITTED_CASE).settings), tables)
