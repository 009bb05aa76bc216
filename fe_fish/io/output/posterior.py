"""The file of draws from a posterior, which is NetCDF with the groups and the axes that ArviZ expects."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.formats import FORMAT_VERSION
from fe_fish.errors import InputError
from fe_fish.io.netcdf import netcdf_store
from fe_fish.io.output.folder import writing

POSTERIOR = "posterior.nc"
STOCK = "stock."  # in front of the name of a series of the stock

_AXES = "chain", "draw"


class Draws(NamedTuple):
    """Draws from a posterior. Every array has the first axes (chain, draw)."""

    parameters: Mapping[str, Array]  # by name, in their `units`; deviations have a further axis
    units: Mapping[str, str]
    stock: Mapping[str, Array]  # by name; series have a further axis for the `years`
    years: Array
    statistics: Mapping[str, Array]  # of the sampler


def write_posterior(path: Path, draws: Draws) -> None:
    """Write some draws to a file. Each parameter's variable has its name in the attribute "parameter"."""
    posterior = xr.Dataset(coords={"year": draws.years} if draws.stock else {})
    for name, values in draws.parameters.items():
        title = name.replace("/", "_")  # NetCDF has a use for that sign
        attributes = {"parameter": name, "units": draws.units[name]}
        posterior[title] = (*_AXES, f"{title}.number")[: values.ndim], values, attributes
    for name, values in draws.stock.items():
        posterior[STOCK + name] = (*_AXES, "year")[: values.ndim], values
    statistics = xr.Dataset({name: (_AXES, values) for name, values in draws.statistics.items()})
    axes = {axis: np.arange(statistics.sizes[axis]) for axis in _AXES}
    groups = {"posterior": posterior.assign_coords(axes), "sample_stats": statistics.assign_coords(axes)}
    with writing(path):
        xr.DataTree.from_dict({"/": xr.Dataset(attrs={"format_version": FORMAT_VERSION}), **groups}).to_netcdf(path)


def read_posterior(path: Path) -> xr.Dataset:
    """Return the group "posterior" of a file of draws. Raises InputError if the file has none, or is damaged."""
    try:
        return xr.load_dataset(netcdf_store(path, "posterior"), decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a file that `fe-fish sample` wrote ({error})") from None


def parameters_in(posterior: xr.Dataset) -> dict[str, Any]:
    """Return the draws (chain, draw, ...) of each parameter of a posterior, by its name."""
    return {each.attrs["parameter"]: each.values for each in posterior.values() if "parameter" in each.attrs}
