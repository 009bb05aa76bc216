"""Which of a gridded variable's coordinates are its longitude and latitude."""

import re
from typing import Any

import cf_xarray  # noqa: F401 - gives datasets their attribute `cf`
import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.grid_files import attribute, numbers

# For files without CF's labels: the unit, the name, and the letter of an axis.
_MARKS = {
    "longitude": (r"degrees?[_ ]?e(ast)?", r"(nav_|geo|[tuvx])?lon(g|gitude)?(_\w+)?", "x"),
    "latitude": (r"degrees?[_ ]?n(orth)?", r"(nav_|geo|[tuvx])?lat(itude)?(_\w+)?", "y"),
}


def horizontal_axes(dataset: xr.Dataset, variable: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """A variable's longitude and latitude: both along one dimension each, or both on the same two."""
    lon = _candidates(dataset, variable, "longitude")[0]
    lat = _candidates(dataset, variable, "latitude")[0]
    if lon.ndim == lat.ndim == 2 and set(lon.dims) == set(lat.dims):
        return _as_regular(lon, lat.transpose(*lon.dims))
    if lon.ndim != 1 or lat.ndim != 1 or lon.dims == lat.dims:
        raise InputError(f"'{variable.name}' is not on a regular or curvilinear grid; regrid it to one")
    return lon, lat


def _candidates(dataset: xr.Dataset, variable: xr.DataArray, kind: str) -> list[xr.DataArray]:
    """The coordinates that could be a variable's "longitude" or "latitude", the likeliest first.

    Those that it lists as its `coordinates` come first, then its own axes, then any others. A model's own axes may be
    only nominal, and files that were regridded keep stale coordinates that are not listed.
    """
    unit, usual_name, letter = _MARKS[kind]
    listed = attribute(variable, "coordinates").split()
    found = []
    for name, other in dataset.variables.items():
        if name == variable.name or other.ndim not in (1, 2) or not set(other.dims) <= set(variable.dims):
            continue
        units = attribute(other, "units").lower()
        standard = attribute(other, "standard_name")
        in_degrees = standard in ("", kind) and (not units or units.startswith("deg"))
        is_named = in_degrees and re.fullmatch(usual_name, str(name).lower())
        if standard == kind or re.fullmatch(unit, units) or is_named:
            rank = (False, -other.ndim) if name in listed else (True, other.ndim)
            found.append((rank, name))
        elif in_degrees and str(name).lower() == letter:
            found.append(((True, 3), name))  # ranked last
    if not found:
        raise InputError(f"'{variable.name}' has no {kind}; add a coordinate with standard_name = '{kind}'")
    return [dataset[name] for _, name in sorted(found, key=lambda candidate: candidate[0])]


def _as_regular(lon: xr.DataArray, lat: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Coordinates on two dimensions as plain axes, if each varies along only one."""
    x = numbers(lon)
    y = numbers(lat)
    if (x == x[:1]).all() and (y == y[:, :1]).all():
        return lon[0], lat[:, 0]
    return lon, lat


def cell_bounds(dataset: xr.Dataset, axis: xr.DataArray) -> Array | None:
    """The two ends (cell, end) of each cell of an axis, the lower first, if the file has them."""
    names = [*dataset.cf.bounds.get(axis.name, []), f"{axis.name}_bnds", f"{axis.name}_bounds"]
    found: Any = next((dataset[name] for name in names if name in dataset.variables), None)
    if found is None or found.size != 2 * axis.size or axis.ndim > 1:
        return None
    ends = np.sort(numbers(found.transpose(*axis.dims, ...)).reshape(-1, 2), axis=1)
    return ends if (ends[:, 1] > ends[:, 0]).all() else None
