"""The real data of the Pacific's purse seiners, and the case that names them."""

from pathlib import Path
from typing import Any

import pandas as pd

import fe_fish
from demos.real_data import find
from fe_fish.io.fishery.fleet_tables import read_fishery

FLEET = "purse_seine"
FIRST_YEAR = 1996


def load(changes: dict[str, Any]) -> fe_fish.Case:
    """The case file names its data relative to the folder of real data, wherever that is."""
    find("netcdf/basin_mask.nc", "NOAA's mask of ocean basins, from the IRI Data Library")
    find("interannual/hadisst_5deg_1991_2021.nc", "the Met Office Hadley Centre's HadISST, every 5 degrees")
    table = find("pacific/WCPFC_S_PUBLIC_BY_YY_MM.zip", "the WCPFC's public 5-degree purse-seine table")
    return fe_fish.load(Path(__file__).with_name("case.toml"), changes, folder=table.parents[1])


def fished_cells() -> pd.DataFrame:
    """The `days` and `tonnes` of each fished cell of the domain, by `year` and `month`, with the cell's four edges."""
    settings = load({}).settings
    fleet = settings.fleets[FLEET]
    box = settings.domain.box
    cells = read_fishery(fleet.effort, "effort", FLEET, []).rename(columns={"value": "days"})
    cells["tonnes"] = read_fishery(fleet.catch, "catch", FLEET, [])["value"] / 1e3
    cells["west"] %= 360
    cells["east"] = cells["west"] + 5
    cells["year"] = cells["first"] // 12
    cells["month"] = cells["first"] % 12 + 1
    is_inside = cells["west"].between(box.west, box.east, "left") & cells["south"].between(box.south, box.north, "left")
    cells = cells[is_inside & (cells["days"] > 0) & (cells["year"] >= FIRST_YEAR)]
    return cells[["year", "month", "west", "east", "south", "north", "days", "tonnes"]]
