"""Finding a gridded variable's longitude and latitude, and the bounds of an axis's cells."""

import re
from typing import Any

import cf_xarray  # noqa: F401 - gives datasets their attribute `cf`
import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.grids.files import attribute, numbers

# For files without CF's labels: the unit, the name, and the letter of an axis.
_AXIS_PATTERNS = {
    "longitude": (r"degrees?[_ ]?e(ast)?", r"(nav_|geo|[tuvx])?lon(g|gitude)?(_\w+)?", "x"),
    "latitude": (r"degrees?[_ ]?n(orth)?", r"(nav_|geo|[tuvx])?lat(itude)?(_\w+)?", "y"),
}


def horizontal_axes(dataset: xr.Dataset, variable: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a variable's longitude and latitude: 1-D for a regular grid, or 2-D for a curvilinear one.

    Raises InputError if either is missing, or if they form no such grid.
    """
    lon = _candidate_coordinates(dataset, variable, "longitude")[0]
    lat = _candidate_coordinates(dataset, variable, "latitude")[0]
    if lon.ndim == lat.ndim == 2 and set(lon.dims) == set(lat.dims):
        return _as_regular(lon, lat.transpose(*lon.dims))
    if lon.ndim != 1 or lat.ndim != 1 or lon.dims == lat.dims:
        raise InputError(f"'{variable.name}' is not on a regular or curvilinear grid; regrid it to one")
    return lon, lat


def _candidate_coordinates(dataset: xr.Dataset, variable: xr.DataArray, kind: str) -> list[xr.DataArray]:
    """Return the coordinates that could be a variable's `kind`, "longitude" or "latitude", the likeliest first.

    Those in its attribute `coordinates` come first, then its dimensions' axes, then any others. An ocean model's axes
    may be only nominal, and regridded files keep stale coordinates that are not listed. Raises InputError if there is
    none.
    """
    unit, usual_name, letter = _AXIS_PATTERNS[kind]
    listed = attribute(variable, "coordinates").split()
    ranked = []
    for name, other in dataset.variables.items():
        if name == variable.name or other.ndim not in (1, 2) or not set(other.dims) <= set(variable.dims):
            continue
        units = attribute(other, "units").lower()
        standard = attribute(other, "standard_name")
        in_degrees = standard in ("", kind) and (not units or units.startswith("deg"))
        is_named = in_degrees and re.fullmatch(usual_name, str(name).lower())
        if standard == kind or re.fullmatch(unit, units) or is_named:
            rank = (False, -other.ndim) if name in listed else (True, other.ndim)
            ranked.append((rank, name))
        elif in_degrees and str(name).lower() == letter:
            ranked.append(((True, 3), name))  # ranked last
    if not ranked:
        raise InputError(f"'{variable.name}' has no {kind}; add a coordinate with standard_name = '{kind}'")
    return [dataset[name] for _, name in sorted(ranked, key=lambda candidate: candidate[0])]


def _as_regular(lon: xr.DataArray, lat: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return 2-D coordinates as 1-D axes if all rows have one set of longitudes and all columns one of latitudes.

    Otherwise they are returned unchanged.
    """
    x = numbers(lon)
    y = numbers(lat)
    if (x == x[:1]).all() and (y == y[:, :1]).all():
        return lon[0], lat[:, 0]
    return lon, lat


def positions(lon: xr.DataArray, lat: xr.DataArray) -> tuple[Array, Array]:
    """Return the values of a grid's longitude and latitude.

    On a curvilinear grid both are NaN at points with no position.

    NEMO leaves one number, such as 0 or -1, in the blocks of land that no processor computed. No real grid has the same
    position at neighbouring points, so every point at such a position is blank.
    """
    x = numbers(lon)
    y = numbers(lat)
    if x.ndim == 1:
        return x, y
    place = x + 1j * y
    shared = np.append(place[1:][place[1:] == place[:-1]], place[:, 1:][place[:, 1:] == place[:, :-1]])
    is_blank = np.isin(place, np.unique(shared)) | np.isnan(place) | (abs(y) > 90.001)
    return np.where(is_blank, np.nan, x), np.where(is_blank, np.nan, y)


def bounds_variable(dataset: xr.Dataset, axis: xr.DataArray) -> xr.DataArray | None:
    """Return the variable (cell, 2) that holds the ends of each cell of an axis, or None if no usable one exists."""
    names = [*dataset.cf.bounds.get(axis.name, []), f"{axis.name}_bnds", f"{axis.name}_bounds"]
    bounds: Any = next((dataset[name] for name in names if name in dataset.variables), None)
    if bounds is None or bounds.size != 2 * axis.size or axis.ndim > 1:
        return None
    bounds = bounds.transpose(*axis.dims, ...)
    return bounds if (np.ptp(numbers(bounds).reshape(-1, 2), axis=1) > 0).all() else None


def cell_bounds(dataset: xr.Dataset, axis: xr.DataArray) -> Array | None:
    """Return the lower and upper end of each cell of an axis, of shape (cell, 2), or None if the file lacks them."""
    bounds = bounds_variable(dataset, axis)
    return None if bounds is None else np.sort(numbers(bounds).reshape(-1, 2), axis=1)
