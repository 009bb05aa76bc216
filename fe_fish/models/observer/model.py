"""The observer's entry in the registry."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from fe_fish.io.output.folder import writing
from fe_fish.io.output.table_writing import safe_cell
from fe_fish.models.observer.estimates import estimate
from fe_fish.models.observer.settings import Observer
from fe_fish.population.model import Model
from fe_fish.simulation.case import Case, settings_of

_ESTIMATES = "estimates.csv"


def _solve(case: Case, folder: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    """Run the observer, write estimates.csv into a folder, and return the result and its summary."""
    settings = settings_of(case, Observer)
    data, summary = estimate(settings)
    header = ",".join(["year", *map(safe_cell, settings.stages)]) + "\n"
    rows = pd.DataFrame(data["stock"].values, data["year"].values).to_csv(header=False)
    with writing(folder / _ESTIMATES):
        (folder / _ESTIMATES).write_text(header + rows, encoding="utf-8")
    return data, summary


MODEL = Model(
    name="observer",
    settings=Observer,
    solve=_solve,
    files=lambda settings, job: [_ESTIMATES],
)
