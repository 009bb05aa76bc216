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
from fe_fish.estimation.fitting import HELD_OUT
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

FITTED, RESIDUALS, STOCK_TABLE = "fitted.toml", "residuals.csv", "stock.csv"

_STOCK_COLUMNS = {  # each with its series in the summary
    "spawning_biomass_t": "mature_biomass_t",
    "b_over_b0": "b_over_b0",
    "recruits": "recruits",
    "fishing_mortality": "fishing_mortality",
    "depletion": "depletion",
}


def files_of_fit(case: Case) -> JobFiles:
    """The names of the files that a fit of this case writes, and of those that other fits do."""
    settings = case.settings
    names = [SUMMARY, FITTED, RESIDUALS, *model_of(case).files(settings, "fit")]
    names += [STOCK_TABLE] * has_series(settings) + [MESH] * (
        isinstance(settings, OceanSettings) and settings.keeps_its_mesh
    )
    return JobFiles(names, stale=[STOCK_TABLE, MESH])


def write_fit(found: Fit, predictor: Predictor, folder: Path, destination: Path) -> None:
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
    write_atomically(folder / FITTED, as_toml(found.case, predictor.file_entries(), cache(relative)).encode())
    rows = pd.concat(found.tables, names=["dataset"]).reset_index(level=0).drop(columns="zone", errors="ignore")
    if "first" in rows:
        year, month = np.divmod(rows.pop("first"), 12)
        rows.insert(1, "year", year)
        rows.insert(2, "month", month + 1)
    write_atomically(folder / RESIDUALS, spreadsheet_safe(rows).to_csv(index=False, float_format="%.8g").encode())
    if series := found.summary.get("series"):
        write_atomically(folder / STOCK_TABLE, _stock_table(series).to_csv(index=False, float_format="%.8g").encode())
    write_json(folder / SUMMARY, found.summary)


def _stock_table(series: Mapping[str, Any]) -> pd.DataFrame:
    """A summary's `series`, with a row for each year. What the fit could not give is left empty."""
    columns = {"year": series["year"]}
    for column, name in _STOCK_COLUMNS.items():
        for ending, key in {"": "value", "_lower": "lower", "_upper": "upper"}.items():
            columns[column + ending] = series.get(name, {}).get(key)
    return pd.DataFrame(columns)


def page_of_fit(found: Fit, predictor: Predictor) -> Page:
    """The report of a fit, with the figures of each dataset."""
    parameters = values_of(found.case)
    figures = {
        name: predictor.figures(name.removesuffix(HELD_OUT), table, parameters) for name, table in found.tables.items()
    }
    return fit_page(found, figures, predictor.coast())


def read_fit(case: Case, summary: FitSummary, folder: Path) -> Fit:
    """The fit of a case that has been written to a folder, with its tables as `residuals.csv` has them."""
    rows = read_spreadsheet_safe(folder / RESIDUALS, texts=["dataset", "region"])
    if "month" in rows:
        rows.insert(1, "first", 12 * rows.pop("year") + rows.pop("month") - 1)
    tables = {
        str(name): table.drop(columns="dataset").dropna(axis=1, how="all").reset_index(drop=True)
        for name, table in rows.groupby("dataset", sort=False)
    }
    return Fit(summary, dataclasses.replace(case, settings=load(folder / FITTED).settings), tables)
