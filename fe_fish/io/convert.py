"""Between DYM2 and NetCDF, losing nothing on the way there and back."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fe_fish.case.months import Month
from fe_fish.case.tables import Variable
from fe_fish.errors import InputError
from fe_fish.io.dym import Dym, read_dym
from fe_fish.io.netcdf import GriddedVariable, open_dataset

_OWN = ("dym_level", "dym_mask", "dym_land")  # what only the way back needs


def dym_to_netcdf(source: Path, target: Path, name: str, unit: str | None) -> None:
    dym = read_dym(source)
    first, land = "time" if dym.is_dated else "level", dym.mask == 0
    if not ((dym.lon == dym.lon[:1]).all() and (dym.lat == dym.lat[:, :1]).all()):
        raise InputError(f"{source} is on an irregular grid, which a case can read but this command cannot convert")
    axes: dict[str, Any] = {
        "lon": ("lon", dym.lon[0], {"units": "degrees_east"}),
        "lat": ("lat", dym.lat[:, 0], {"units": "degrees_north"}),
        "level": dym.levels,
    }
    if dym.is_dated:
        labels = {"units": "days since 0001-01-01", "calendar": "360_day"} | (
            {"modulo": " "} if dym.is_climatology else {}
        )
        axes["time"] = ("time", 30 * (dym.months() - 12), labels)
        del axes["level"]
    plane = ("lat", "lon")
    variables = {
        name: ((first, *plane), np.where(land, np.float32(np.nan), dym.values), {"units": unit} if unit else {}),
        "dym_level": (first, dym.levels),
        "dym_mask": (plane, dym.mask),
        "dym_land": ((first, "land"), dym.values[:, land], {"long_name": "what the DYM file held over land"}),
    }
    xr.Dataset(variables, axes, {"Conventions": "CF-1.8"}).to_netcdf(target)


def netcdf_to_dym(source: Variable, target: Path) -> None:
    """A file that came from DYM goes back as it was. Any other becomes one level for each month, with zeros on land."""
    with open_dataset(source.file) as dataset:
        came_from_dym = all(name in dataset.variables for name in _OWN)
    if came_from_dym:
        with xr.open_dataset(source.file, decode_times=False) as data:
            (name,) = set(data.data_vars) - set(_OWN)
            values, mask = data[name].values, data["dym_mask"].values
            values[:, mask == 0] = data["dym_land"].values
            x, y = np.meshgrid(data["lon"], data["lat"])
            Dym(x, y, data["dym_level"].values, mask, values).write(target)
        return
    grid = GriddedVariable(source, None)
    months: list[Any] = sorted(grid.time.months) if grid.time.dimension else [1]
    months = [Month(1970, number) for number in months] if grid.time.repeats else months
    values = np.array([grid.read(grid.time.records(month))[::-1] for month in months])
    lon, lat = (points[::-1] for points in grid.points())
    levels = np.array([(month.index + 0.5) / 12 for month in months])
    Dym(lon + 360 * (lon.min() < 0), lat, levels, np.isfinite(values).any(axis=0), np.nan_to_num(values)).write(target)
