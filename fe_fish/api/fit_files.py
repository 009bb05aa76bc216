"""The files of a fit: writing them, and reading them back."""

import dataclasses
import os
import shutil
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from fe_fish import cases
from fe_fish.api.job import JobFiles
from fe_fish.case.settings import OceanSettings
from fe_fish.estimation.jobs import Fit
from fe_fish.estimation.prediction import has_series
from fe_fish.estimation.predictor import Predictor
from fe_fish.io.output.folder import FIGURE_DATA, FITTED_CASE, RESIDUALS, SUMMARY, write_atomically, write_json, writing
from fe_fish.io.output.residuals import read_residuals, write_residuals
from fe_fish.io.output.results import write_dataset
from fe_fish.io.output.summaries import FitSummary
from fe_fish.simulation.case import Case, as_toml, model_of, values_of
from fe_fish.simulation.loading import load
from fe_fish.simulation.meshes import MESH

STOCK_TABLE = "stock.csv"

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
    names = [SUMMARY, FITTED_CASE, RESIDUALS, FIGURE_DATA, *model_of(case).files(settings, "fit")]
    names += [STOCK_TABLE] * has_series(settings) + [MESH] * (
        isinstance(settings, OceanSettings) and settings.keeps_its_mesh
    )
    return JobFiles(names, stale=[STOCK_TABLE, MESH])


def write_fit(fit: Fit, predictor: Predictor, folder: Path, destination: Path) -> None:
    """Write a fit's fitted case, tables, maps and summary into the scratch `folder`, with any files of its model.

    The tables are `residuals.csv` and any `stock.csv`, and the maps are `figures.nc`. The files will move to
    `destination`, so the paths in the fitted case are relative to that. Call this on one rank only.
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
    write_residuals(folder / RESIDUALS, fit.tables)
    write_dataset(folder / FIGURE_DATA, predictor.figure_data(fit.tables, values_of(fit.case)))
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


def read_fit(case: Case, summary: FitSummary, folder: Path) -> Fit:
    """Return the Fit of a `case` from the folder in which it has finished, given the `summary` that is stored there.

    The fitted values come from `fitted.toml`, and the tables have only the columns that `residuals.csv` keeps.
    """
    tables = read_residuals(folder / RESIDUALS)
    return Fit(summary, dataclasses.replace(case, settings=load(folder / FITTED_CASE).settings), tables)
