"""The real data of the Pacific's purse seiners, and the case that names them."""

import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

import fe_fish
from demos.real_data import find

FLEET = "purse_seine"
FIRST_YEAR = 1996


def load(changes: dict[str, Any]) -> fe_fish.Case:
    """Return the case with these changes to its entries. Its paths are relative to the folder of real data."""
    find("netcdf/basin_mask.nc", "NOAA's mask of ocean basins, from the IRI Data Library")
    find("interannual/hadisst_5deg_1991_2021.nc", "the Met Office Hadley Centre's HadISST, every 5 degrees")
    table = find("pacific/WCPFC_S_PUBLIC_BY_YY_MM.zip", "the WCPFC's public 5-degree purse-seine table")
    return fe_fish.load(Path(__file__).with_name("case.toml"), changes, folder=table.parents[1])


def _degrees(labels: pd.Series) -> pd.Series:
    """Convert labels such as "05S" and "135E" to degrees north or east."""
    return labels.str[:-1].astype(float) * labels.str[-1].map({"N": 1, "E": 1, "S": -1, "W": -1})


def fished_cells() -> pd.DataFrame:
    """Return a row for each fished cell and month of the domain: `year`, `month`, four edges, `days` and `tonnes`."""
    settings = load({}).settings
    box = settings.domain.box
    archive = settings.fleets[FLEET].catch.file
    with zipfile.Path(archive, f"{archive.stem}.csv").open() as file:
        cells = pd.read_csv(file).rename(columns={"YY": "year", "MM": "month", "DAYS": "days"})
    cells["tonnes"] = cells.filter(regex="^SKJ_C_").sum(axis=1)  # over the types of set
    cells["west"], cells["south"] = _degrees(cells["LON5"]) % 360, _degrees(cells["LAT5"])
    cells["east"], cells["north"] = cells["west"] + 5, cells["south"] + 5
    is_inside = cells["west"].between(box.west, box.east, "left") & cells["south"].between(box.south, box.north, "left")
    cells = cells[is_inside & (cells["days"] > 0) & (cells["year"] >= FIRST_YEAR)]
    return cells[["year", "month", "west", "east", "south", "north", "days", "tonnes"]]
