"""Opening NetCDF, Zarr and SEAPODYM's grids as xarray datasets, whose values stay on disk until they are used."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.nesting import refusing_deep_nesting
from fe_fish.errors import InputError
from fe_fish.io.foreign.dym import as_dataset, read_dym, read_text_grid
from fe_fish.io.netcdf import netcdf_store
from fe_fish.io.sphere import Bounds

_MOST_OPEN = 64
# Times are decoded by `time_axes`, and only those that are needed, so that a faulty one elsewhere does no harm.
_DECODING: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "decode_coords": False, "cache": False}

# Inside `keeping_files_open` each of these lists holds one dictionary. Outside it they are empty.
_cached_datasets: list[dict[Path, xr.Dataset]] = []
_held_open: list[dict[int, xr.Dataset]] = []  # by id(dataset)


@contextmanager
def keeping_files_open() -> Iterator[None]:
    """Keep the files that are read open until the block ends, since opening one costs more than reading a record.

    Outside such a block none stays open, or locked. At most 64 are kept open, and a block inside another does nothing.
    """
    if _cached_datasets:
        yield
        return
    _cached_datasets.append({})
    _held_open.append({})
    try:
        yield
    finally:
        _cached_datasets.pop()
        for dataset in _held_open.pop().values():
            _close(dataset)


def _close(dataset: xr.Dataset) -> None:
    """Close a dataset's file. `Dataset.close` works only once, but a file is opened again each time it is read."""
    if store := dataset.encoding.get("store"):
        store.close()


@contextmanager
def using(dataset: xr.Dataset) -> Iterator[None]:
    """Close a dataset's file after the block, unless files are kept open. xarray opens it again when it is needed."""
    if _held_open and len(_held_open[-1]) < _MOST_OPEN:
        _held_open[-1][id(dataset)] = dataset
    try:
        yield
    finally:
        if not (_held_open and id(dataset) in _held_open[-1]):
            _close(dataset)


def open_dataset(path: Path, bounds: Bounds | None = None) -> xr.Dataset:
    """Open a gridded file as a dataset, with values unpacked and masked but times left as numbers.

    Read from it inside `using`. `bounds` gives the outer edges of a text grid, which has no coordinates. Inside
    `keeping_files_open`, a path always gives the same dataset. Raises InputError for an unreadable or damaged file.
    """
    known = _cached_datasets[-1] if _cached_datasets else {}
    if path not in known:
        known[path] = _open(path, bounds)
    return known[path]


def _open(path: Path, bounds: Bounds | None) -> xr.Dataset:
    """Open a NetCDF file, Zarr store, DYM file or text grid without the cache. A damaged file is refused."""
    if path.suffix.lower() in (".dym", ".txt"):
        return as_dataset(read_dym(path) if path.suffix.lower() == ".dym" else read_text_grid(path, bounds))
    kind = "Zarr store" if path.is_dir() else "NetCDF file"
    try:
        with warnings.catch_warnings(), refusing_deep_nesting(path):
            warnings.simplefilter("ignore")  # xarray warns of a second fill value and of Zarr's metadata
            if path.is_dir():
                return xr.open_dataset(path, engine="zarr", **_DECODING)
            store = netcdf_store(path)
            dataset = xr.open_dataset(store, **_DECODING)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a readable {kind} ({getattr(error, 'strerror', None) or error})") from None
    dataset.encoding["store"] = store
    if _is_cut_short(path, dataset):
        _close(dataset)
        raise InputError(f"{path} is cut short; copy or download it again")
    return dataset


def _is_cut_short(path: Path, dataset: xr.Dataset) -> bool:
    """Return whether a classic NetCDF file is smaller than its variables, which the library would pad with zeros."""
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return False
    needed = sum(variable.size * _stored_type(variable).itemsize for variable in dataset.variables.values())
    return path.stat().st_size < needed


def _stored_type(variable: xr.Variable | xr.DataArray) -> np.dtype:
    """Return the type in which a variable is stored in its file, before any unpacking."""
    return np.dtype(variable.encoding.get("dtype", variable.dtype))


def attribute(variable: xr.Variable | xr.DataArray | xr.Dataset, name: str) -> str:
    """Return an attribute as stripped text, which is empty if there is none."""
    return str(variable.attrs.get(name, "")).strip()


def numbers(variable: xr.Variable | xr.DataArray) -> Array:
    """Return a variable's values as floats, with NaN for missing ones and for undeclared fill values.

    Undeclared fill values are NetCDF's default for the integer type, and any value of magnitude 1e19 or more. The
    result is a new array.
    """
    values = np.array(variable.values, float)
    stored = _stored_type(variable)
    if stored.kind in "iu" and stored.itemsize > 1 and "_FillValue" not in variable.encoding:
        scale, offset = _packing(variable)
        default_fill = float(netCDF4.default_fillvals[stored.str[1:]]) * scale + offset
        values[abs(values - default_fill) < abs(scale) / 2] = np.nan
    values[~(abs(values) < 1e19)] = np.nan
    return values


def _packing(variable: xr.Variable | xr.DataArray) -> tuple[float, float]:
    """Return the scale and the offset that unpack a variable's stored values."""
    return float(variable.encoding.get("scale_factor", 1.0)), float(variable.encoding.get("add_offset", 0.0))


def valid_range(variable: xr.Variable) -> tuple[float, float]:
    """Return the lowest and the highest unpacked value that a variable's attributes allow, with slack for rounding.

    The attributes are `valid_range`, or `valid_min` and `valid_max`; a missing limit is infinite. CF gives the limits
    of a packed variable as packed integers. Limits stored as floats are taken as already unpacked, if they lie within
    the range that unpacking can give.
    """
    try:
        min_and_max = [variable.attrs.get("valid_min"), variable.attrs.get("valid_max")]
        given = np.ravel(variable.attrs.get("valid_range", min_and_max))
        given_low, given_high = given
        low = -np.inf if given_low is None else float(given_low)
        high = np.inf if given_high is None else float(given_high)
    except (TypeError, ValueError):
        return -np.inf, np.inf
    stored = _stored_type(variable)
    scale, offset = _packing(variable)
    if stored.kind not in "iu":
        slack = 1e-6 * max((abs(end) for end in (low, high) if np.isfinite(end)), default=0.0)  # single precision
        return low - slack, high + slack
    if "_Unsigned" in variable.encoding and high < low:
        high += 256.0**stored.itemsize
    reach = sorted(end * scale + offset for end in (np.iinfo(stored).min, np.iinfo(stored).max))
    is_whole = all(isinstance(end, int | np.integer) for end in given if end is not None)
    is_reached = all(reach[0] - abs(scale) <= end <= reach[1] + abs(scale) for end in (low, high) if np.isfinite(end))
    if is_whole or not is_reached:
        low, high = sorted((low * scale + offset, high * scale + offset))
    return low - abs(scale) / 2, high + abs(scale) / 2
