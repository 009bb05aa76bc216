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
    """The longitude and the latitude: both along one dimension each, or both on the same two."""
    lon, lat = (_candidates(dataset, variable, kind) for kind in _MARKS)
    best = lon[0], lat[0]
    if best[0].ndim == best[1].ndim == 2 and set(best[0].dims) == set(best[1].dims):
        return _as_regular(best[0], best[1].transpose(*best[0].dims))
    if best[0].ndim != 1 or best[1].ndim != 1 or best[0].dims == best[1].dims:
        raise InputError(f"'{variable.name}' is not on a regular or curvilinear grid; regrid it to one")
    return best


def _candidates(dataset: xr.Dataset, variable: xr.DataArray, kind: str) -> list[xr.DataArray]:
    """The best first: those that the variable lists as its `coordinates`, then its own axes, then any others.

    A model's own axes may be only nominal, and files that were regridded keep stale coordinates that are not listed.
    """
    unit, usual_name, letter = _MARKS[kind]
    listed, found = attribute(variable, "coordinates").split(), []
    for name, other in dataset.variables.items():
        if name == variable.name or other.ndim not in (1, 2) or not set(other.dims) <= set(variable.dims):
            continue
        units, standard = attribute(other, "units").lower(), attribute(other, "standard_name")
        in_degrees = standard in ("", kind) and (not units or units.startswith("deg"))
        is_named = in_degrees and re.fullmatch(usual_name, str(name).lower())
        if standard == kind or re.fullmatch(unit, units) or is_named:
            found.append(((name not in listed, -other.ndim if name in listed else other.ndim), name))
        elif in_degrees and str(name).lower() == letter:
            found.append(((True, 3), name))
    if not found:
        raise InputError(f"'{variable.name}' has no {kind}; add a coordinate with standard_name = '{kind}'")
    return [dataset[name] for _, name in sorted(found, key=lambda candidate: candidate[0])]


def _as_regular(lon: xr.DataArray, lat: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Coordinates on two dimensions as plain axes, if each varies along only one."""
    x, y = numbers(lon), numbers(lat)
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
