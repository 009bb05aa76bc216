"""Converting between SEAPODYM's DYM2 files and NetCDF. A round trip from DYM2 loses nothing."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fe_fish.case.months import Month
from fe_fish.case.tables import Variable
from fe_fish.case.units import OXYGEN, PRODUCTION, WET_WEIGHT, conversion
from fe_fish.errors import InputError, warn
from fe_fish.io.foreign.dym import Dym, read_dym
from fe_fish.io.grids.files import keeping_files_open, open_dataset, using
from fe_fish.io.grids.variables import GriddedVariable

_ROUND_TRIP_VARIABLES = ("dym_level", "dym_mask", "dym_land")  # stored only to convert back to DYM2
_SEAPODYMS_UNITS = ("degC", "m/s", OXYGEN, PRODUCTION, WET_WEIGHT, "m")


def dym_to_netcdf(source: Path, target: Path, name: str, unit: str | None) -> None:
    """Write a DYM2 file as NetCDF with one variable of this `name`, and what is needed to convert it back.

    `source` is the DYM2 file and `target` the file to write. `unit` only labels the variable, whose land becomes NaN.
    Raises InputError for a file on an irregular grid.
    """
    dym = read_dym(source)
    level_dimension = "time" if dym.is_dated else "level"
    land = dym.mask == 0
    if not ((dym.lon == dym.lon[:1]).all() and (dym.lat == dym.lat[:, :1]).all()):
        raise InputError(f"{source} is on an irregular grid, which a case can read but this command cannot convert")
    axes: dict[str, Any] = {
        "lon": ("lon", dym.lon[0], {"units": "degrees_east"}),
        "lat": ("lat", dym.lat[:, 0], {"units": "degrees_north"}),
        "level": dym.levels,
    }
    if dym.is_dated:
        axes["time"] = dym.time_axis()
        del axes["level"]
    plane = ("lat", "lon")
    variables = {
        name: (
            (level_dimension, *plane),
            np.where(land, np.float32(np.nan), dym.values),
            {"units": unit} if unit else {},
        ),
        "dym_level": (level_dimension, dym.levels),
        "dym_mask": (plane, dym.mask),
        "dym_land": ((level_dimension, "land"), dym.values[:, land], {"long_name": "what the DYM file held over land"}),
    }
    xr.Dataset(variables, axes, {"Conventions": "CF-1.8"}).to_netcdf(target)


def netcdf_to_dym(source: Variable, target: Path) -> None:
    """Write a NetCDF variable as a DYM2 file.

    A file that came from DYM goes back as it was. Any other becomes one level for each month, or a single level if it
    does not vary in time, with zeros on land and for missing values. Its values are converted to SEAPODYM's unit for
    their dimension, or else are kept with a warning. If any longitude is negative, 360 is added to all.
    """
    dataset = open_dataset(source.file)
    with using(dataset):
        if all(name in dataset.variables for name in _ROUND_TRIP_VARIABLES):
            return _restore(dataset, source).write(target)
    with keeping_files_open():
        grid = GriddedVariable(source, None)
        varies = len(set(grid.time.months.values())) > 1
        keys: list[Any] = sorted(grid.time.months) if varies else [1]
        months = [Month(1970, number) for number in keys] if grid.time.repeats else keys
        values = np.array([grid.read(grid.time.months[key])[::-1] for key in keys])  # north first
    scale, offset = _to_seapodyms_unit(grid.label("units"), source.unit)
    lon, lat = (points[::-1] for points in grid.points())
    levels = np.array([(month.index + 0.5) / 12 for month in months])
    sea = np.isfinite(values).any(axis=0)
    turn = 360 if lon.min() < 0 else 0
    converted = np.nan_to_num(scale * values + offset)
    Dym(lon + turn, lat, levels, sea, converted).write(target)


def _restore(data: xr.Dataset, source: Variable) -> Dym:
    """Return the contents of the DYM file from which `dym_to_netcdf` made this dataset.

    A variable, level or unit in `source` that contradicts the dataset is refused.
    """
    (name,) = set(data.data_vars) - set(_ROUND_TRIP_VARIABLES)
    if source.variable not in ("", name) or source.level is not None:
        raise InputError(f"{source.file} came from DYM, and its one variable '{name}' goes back with all its levels")
    if source.unit not in (None, data[name].attrs.get("units", source.unit)):
        raise InputError(f"--unit: {source.file} came from DYM in '{data[name].attrs['units']}', and goes back so")
    values = data[name].values
    mask = data["dym_mask"].values
    values[:, mask == 0] = data["dym_land"].values
    x, y = np.meshgrid(data["lon"], data["lat"])
    return Dym(x, y, data["dym_level"].values, mask, values)


def _to_seapodyms_unit(label: str, given: str | None) -> tuple[float, float]:
    """Return the scale and the offset that take values from the unit in a file's `label` to SEAPODYM's.

    `given` is the unit of a file without a label; otherwise it must agree with the label or with SEAPODYM's unit. A
    unit that converts to none of SEAPODYM's gives (1, 0), with a warning.
    """
    stated = label or given or ""
    candidates = _SEAPODYMS_UNITS if stated else ()
    for unit in candidates:
        with suppress(InputError):
            scale_and_offset = conversion(stated, unit)
            break
    else:
        if given and label and given != label:
            raise InputError(f"--unit: the file is in '{label}', which is not converted; remove this option")
        unit_text = f"is in '{stated}', which is none of SEAPODYM's units" if stated else "has no unit"
        warn(f"the variable {unit_text}, so its values are written as they are.")
        return 1.0, 0.0
    if given and not any(np.allclose(conversion(given, unit), allowed) for allowed in (scale_and_offset, (1.0, 0.0))):
        raise InputError(f"--unit: the file is in '{label}' and a DYM file in '{unit}', so '{given}' fits neither")
    return scale_and_offset
