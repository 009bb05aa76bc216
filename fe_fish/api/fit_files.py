"""The files of a fit: writing them, and reading them back."""

import dataclasses
import os
import shutil
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fe_fish import cases
from fe_fish.estimation.fitting import HELD_OUT
from fe_fish.estimation.jobs import Fit
from fe_fish.estimation.predictor import Predictor
from fe_fish.io.folder import SUMMARY, write_atomically, write_json, writing
from fe_fish.io.table_writing import read_spreadsheet_safe, spreadsheet_safe
from fe_fish.report.estimation import fit_page
from fe_fish.simulation.case import Case, as_toml, model_of, values_of
from fe_fish.simulation.loading import load

FITTED, RESIDUALS = "fitted.toml", "residuals.csv"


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
    write_json(folder / SUMMARY, found.summary)


def write_report(found: Fit, predictor: Predictor, path: Path) -> None:
    parameters = values_of(found.case)
    figures = {
        name: predictor.figures(name.removesuffix(HELD_OUT), table, parameters) for name, table in found.tables.items()
    }
    fit_page(found, figures, predictor.coast()).write(path)


def read_fit(case: Case, summary: dict[str, Any], folder: Path) -> Fit:
    """The fit of a case that has been written to a folder, with its tables as `residuals.csv` has them."""
    rows = read_spreadsheet_safe(folder / RESIDUALS, texts=["dataset", "region"])
    if "month" in rows:
        rows.insert(1, "first", 12 * rows.pop("year") + rows.pop("month") - 1)
    tables = {
        str(name): table.drop(columns="dataset").dropna(axis=1, how="all").reset_index(drop=True)
        for name, table in rows.groupby("dataset", sort=False)
    }
    return Fit(summary, dataclasses.replace(case, settings=load(folder / FITTED).settings), tables)
