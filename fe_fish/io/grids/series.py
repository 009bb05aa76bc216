"""Checking that the files of one time series share their grid, their levels and a convertible unit."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.units import conversion
from fe_fish.errors import InputError
from fe_fish.io.grids.axes import horizontal_axes, positions
from fe_fish.io.grids.files import attribute, numbers

_ROUNDING = 0.1  # the share of a grid's step by which two files' coordinates may differ


class SeriesFile:
    """The grid, the levels and the unit of a variable in one file of a series."""

    def __init__(self, name: str, dataset: xr.Dataset, variable: xr.DataArray, time: Hashable | None) -> None:
        """Describe a variable whose records lie along the dimension `time`. `name` is the file's name, for messages."""
        self._name = name
        self._time = time
        self._sizes = {dimension: size for dimension, size in variable.sizes.items() if dimension != time}
        lon, lat = horizontal_axes(dataset, variable)
        self._lon, self._lat = positions(lon, lat)
        layered = [axis for axis, size in self._sizes.items() if size > 1 and axis not in (*lon.dims, *lat.dims)]
        self._levels = {axis: dataset[axis].load() for axis in layered}
        self._unit = attribute(variable, "units")

    def check_grid(self, first: "SeriesFile") -> None:
        """Refuse a file whose grid or levels differ from those of the `first` by more than rounding."""
        is_same = (
            (self._time, self._sizes) == (first._time, first._sizes)
            and _are_same_places(self._lon, first._lon)
            and _are_same_places(self._lat, first._lat)
            and all(_are_same_levels(levels, first._levels[name]) for name, levels in self._levels.items())
        )
        if not is_same:
            raise InputError(f"its grid or its levels are not those of {first._name}")

    def conversion_to(self, first: "SeriesFile", stated: str | None) -> tuple[float, float]:
        """Return the scale and the offset that take this file's values to the unit of the `first`.

        With a unit `stated` in the case, all files are in that one, so their labels must not say that they differ.
        Raises InputError if they do, or if without `stated` the two units cannot be converted.
        """
        if self._unit == first._unit:
            return 1.0, 0.0
        scale_and_offset = None
        with suppress(InputError):
            scale_and_offset = conversion(self._unit, first._unit) if self._unit and first._unit else None
        if scale_and_offset is None and (stated or self._unit.casefold() == first._unit.casefold()):
            return 1.0, 0.0
        if scale_and_offset is not None and (not stated or np.allclose(scale_and_offset, (1.0, 0.0))):
            return scale_and_offset
        cure = "remove `unit`, so that each file is converted" if stated else "if they mean the same, give it as `unit`"
        raise InputError(f"its unit is '{self._unit}', but that of {first._name} is '{first._unit}'; {cure}")


def _are_same_places(degrees: Array, others: Array) -> bool:
    """Return whether two arrays of longitudes or of latitudes agree but for rounding and whole turns.

    They may differ by a tenth of the median step of `others`, and must have the same shape and the same NaNs.
    """

    def apart(difference: Array) -> Array:
        """Return the size of differences in degrees, from 0 to 180, ignoring multiples of 360."""
        return abs((difference + 180) % 360 - 180)

    if degrees.shape != others.shape or (np.isnan(degrees) != np.isnan(others)).any():
        return False
    step = max(np.nanmedian(apart(np.diff(others, axis=axis))) for axis in range(others.ndim))
    return not (apart(degrees - others) > _ROUNDING * step).any()


def _are_same_levels(levels: xr.DataArray, others: xr.DataArray) -> bool:
    """Return whether two vertical axes agree: numbers up to rounding, and labels exactly.

    Numbers may differ by 0.1% plus a tenth of the smallest step of `others`.
    """
    if levels.dtype.kind not in "iuf" or others.dtype.kind not in "iuf":
        return bool(levels.values.tolist() == others.values.tolist())
    return bool(np.allclose(numbers(levels), numbers(others), 1e-3, _ROUNDING * abs(np.diff(numbers(others))).min()))
