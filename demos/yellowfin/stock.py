"""The files of a stock from the yellowfin simulator, in either of the two layouts in which they come."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from demos.real_data import find

FIRST_YEAR = 1952
SIDE = 5  # of a cell, in degrees


class Stock(NamedTuple):
    """What an assessor is given of a simulated stock. Tables have `year` and `quarter`, and the `fleet` of a gear."""

    sea: pd.DataFrame  # `lon`, `lat` and `region` of each cell of sea
    biology: pd.DataFrame  # by age, with the `maturation_rate`
    catch: pd.DataFrame
    cpue: pd.DataFrame
    lengths: pd.DataFrame  # by cell, or by `region` where `lon` and `lat` are missing
    forcing: xr.Dataset  # `sst` and `chl` by month and cell
    is_experiment: bool = False  # whose forcing is a proxy, and whose catch is what the gears tried to take


def experiment() -> Path:
    """Return the folder of the blinded experiment's files."""
    source = "replicate 4 of NOAA and NIWA's Spatial Stock Assessment Simulation Experiment (Goethel et al. 2024)"
    return find("yellowfin-experiment/biology.csv", source).parent


def _read(path: Path) -> pd.DataFrame:
    """Read a table, with `year` and `quarter` for any `step`, and `fleet` for any `gear`."""
    table = pd.read_csv(path)
    if "step" in table:
        years, quarters = np.divmod(table.pop("step") - 1, 4)
        table = table.assign(year=FIRST_YEAR + years, quarter=quarters + 1)
    return table.assign(fleet=table.pop("gear")) if "gear" in table else table


def _with_own_fields(folder: Path) -> Stock:
    """Read a stock that comes with the fields that its fish followed, and with the lengths of all gears by cell."""
    grid = _read(folder / "grid.csv")
    sst, catch, cpue, lengths = (_read(folder / f"{name}.csv.gz") for name in ("sst", "catch", "cpue", "lengths"))
    fields = sst.merge(_read(folder / "chlorophyll.csv")).merge(pd.Series(range(3), name="later"), how="cross")
    dates = pd.to_datetime({"year": fields["year"], "month": 3 * fields["quarter"] - 2 + fields["later"], "day": 15})
    fields = fields.assign(time=dates, chl=np.exp(fields["clo"])).set_index(["time", "lat", "lon"])
    forcing = fields[["sst", "chl"]].to_xarray()
    sea = grid.query("ocean == 1").assign(region=grid["region"].str[1])  # such as 1 for "R1a"
    return Stock(sea, _read(folder / "biology.csv"), catch, cpue, lengths, forcing)


def _climatology(grid: pd.DataFrame) -> xr.Dataset:
    """Return a monthly climatology of temperature and chlorophyll, averaged over the sea in each cell of a grid."""
    path = find("indian-ocean/forcing_1deg.nc", "a monthly climatology of the Indian Ocean: see docs/sources.md")
    with xr.open_dataset(path, decode_times=False) as fine:
        fields = xr.Dataset({"sst": fine["sst"], "chl": np.log(fine["chl"])})
        at_sea = fields.where(fine["elevation"] < 0).coarsen(lon=SIDE, lat=SIDE).reduce(np.nansum)
        counts = (fine["elevation"] < 0).coarsen(lon=SIDE, lat=SIDE).reduce(np.sum)
    means = (at_sea / counts.where(counts > 0)).sel(lon=np.unique(grid["lon"]), lat=np.unique(grid["lat"]))
    return means.assign(chl=np.exp(means["chl"]))


def _of_the_experiment(folder: Path) -> Stock:
    """Read the blinded experiment, which has no fields, and has the lengths of five gears by region alone."""
    grid, catch, cpue, by_cell = (_read(folder / f"cells/{name}.csv") for name in ("grid", "catch", "cpue", "lengths"))
    by_region = _read(folder / "regions/lengths.csv")
    by_region = by_region[~by_region["fleet"].isin(by_cell["fleet"])].astype({"region": str})
    biology = _read(folder / "biology.csv").rename(columns={"mature": "maturation_rate"})
    lengths = pd.concat([by_cell, by_region])
    return Stock(grid.query("ocean == 1"), biology, catch, cpue, lengths, _climatology(grid), is_experiment=True)


def read(folder: Path) -> Stock:
    """Read the stock in a folder, without its answer. Exits with a message if a file is missing."""
    try:
        return _of_the_experiment(folder) if (folder / "cells").is_dir() else _with_own_fields(folder)
    except FileNotFoundError as error:
        raise SystemExit(f"{error.filename} is missing; docs/yellowfin.md lists the files of a stock.") from None
