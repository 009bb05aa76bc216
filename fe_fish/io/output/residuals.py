"""A fit's `residuals.csv`, which has the observations of all its datasets beside their predictions."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from fe_fish.io.output.folder import write_atomically
from fe_fish.io.output.table_writing import read_spreadsheet_safe, spreadsheet_safe


def write_residuals(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write the `tables` of observations and predictions, by dataset name, as one CSV file with a column `dataset`.

    A column `first` (months since January of year 0) becomes `year` and `month`, and a column `zone` (the internal
    number of a row's place) is left out. Numbers keep 8 digits.
    """
    rows = pd.concat(tables, names=["dataset"]).reset_index(level=0).drop(columns="zone", errors="ignore")
    if "first" in rows:
        year, month = np.divmod(rows.pop("first"), 12)
        rows.insert(1, "year", year)
        rows.insert(2, "month", month + 1)
    write_atomically(path, spreadsheet_safe(rows).to_csv(index=False, float_format="%.8g").encode())


def read_residuals(path: Path) -> dict[str, pd.DataFrame]:
    """Return each dataset's table by its name, from a file that `write_residuals` wrote, without its empty columns.

    `year` and `month` become the column `first` again, in months since January of year 0.
    """
    rows = read_spreadsheet_safe(path, texts=["dataset", "region", "unit", "event", "fleet", "ageing_error"])
    if "month" in rows:
        rows.insert(1, "first", 12 * rows.pop("year") + rows.pop("month") - 1)
    return {
        str(name): table.drop(columns="dataset").dropna(axis=1, how="all").reset_index(drop=True)
        for name, table in rows.groupby("dataset", sort=False)
    }
