"""SEAPODYM's grids: DYM2 binaries, and the text files of its mask and topography."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.text import read_text
from fe_fish.errors import InputError

MAGIC = b"DYM2"
SEAPODYM_UNIT = "SEAPODYM"  # a DYM file states no unit; this label means the one that the model expects
_SEA = "dym_sea"
_ROUNDING = 0.01  # of a month: more than the error of a decimal year in single precision, or with three decimals
_HEADER = np.dtype([("magic", "S4"), ("kind", "<i4"), ("range", "<f4", 2), ("shape", "<i4", 3), ("ends", "<f4", 2)])


@dataclass(frozen=True, eq=False)
class Dym:
    """The contents of a DYM2 file. Rows run from north to south. Levels are decimal years, or number age classes."""

    lon: Array  # (row, column)
    lat: Array
    levels: Array
    mask: Array  # zero on land
    values: Array  # (level, row, column)

    @property
    def is_dated(self) -> bool:
        """Whether the levels are dates rather than age classes."""
        return bool((self.levels % 1).any() or self.levels.min() > 1000)

    @property
    def is_climatology(self) -> bool:
        """Whether the levels are the seasons of any year, which such a file gives as one year with a dummy date."""
        return self.is_dated and np.ptp(self.levels) < 1 and int(self.levels[0]) in (0, 1, 1970)

    @cached_property
    def months(self) -> Array:
        """Each level's date in months since the start of year 0; a month's first day is a whole number."""
        years = self.levels.astype(float)
        nearest = np.round(12 * years)
        is_first_day = (abs(12 * years - nearest) < _ROUNDING) | _are_first_days_in_the_calendar(years, nearest)
        return np.where(is_first_day, nearest, 12 * years)

    def time_axis(self) -> tuple[str, Array, dict[str, str]]:
        """Return the levels' dates as a CF time coordinate for xarray: (dimension, values, attributes).

        The values are days since the start of year 1, in a calendar of 360 days. A climatology has the attribute
        "modulo".
        """
        labels = {"units": "days since 0001-01-01", "calendar": "360_day"}
        return "time", 30 * (self.months - 12), labels | ({"modulo": " "} if self.is_climatology else {})

    def write(self, path: Path) -> None:
        """Write the file. If `values` are those of its first levels only, `append_to_dym` must add the rest."""
        shape = *self.mask.shape[::-1], len(self.levels)
        header = np.array((MAGIC, 0, _extremes(self.values, self.mask), shape, self.levels[[0, -1]]), _HEADER)
        with path.open("wb") as file:
            file.write(header.tobytes())
            arrays = self.lon, self.lat, self.levels, self.mask, self.values
            for array, kind in zip(arrays, ("<f4", "<f4", "<f4", "<i4", "<f4"), strict=True):
                file.write(np.asarray(array, kind).tobytes())


def _are_first_days_in_the_calendar(years: Array, months: Array) -> bool:
    """Return whether all the decimal `years` are the first days of the `months`, counted from January of year 0.

    The fraction of a year is taken as days over the days of that year, by which 1 March is less than two twelfths into
    it. 1 January may be day 0 or day 1.
    """
    first_day = (months.astype(int) - 12 * 1970).astype("datetime64[M]")
    year = first_day.astype("datetime64[Y]")
    next_year = year + np.timedelta64(1, "Y")
    start, first, end = (date.astype("datetime64[D]").astype(int) for date in (year, first_day, next_year))
    days_late = (years - months // 12) * (end - start) - (first - start)
    return any((abs(days_late - count_from) < 0.25).all() for count_from in (0, 1))


def _extremes(values: Array, mask: Array) -> tuple[float, float]:
    """Return the lowest and the highest of `values` (level, row, column) where `mask` is not zero, or else (0, 0)."""
    wet = values[:, mask != 0]
    return (wet.min(), wet.max()) if wet.size else (0, 0)


def append_to_dym(path: Path, values: Array, mask: Array) -> None:
    """Append `values` (level, row, column) to a file that `Dym.write` began with this mask, and update its range."""
    header = np.fromfile(path, _HEADER, 1)
    extremes = *header["range"][0], *_extremes(values, mask)
    header["range"] = min(extremes), max(extremes)
    with path.open("r+b") as file:
        file.write(header.tobytes())
        file.seek(0, os.SEEK_END)
        file.write(np.asarray(values, "<f4").tobytes())


def read_dym(path: Path) -> Dym:
    """Read a DYM2 file and check it against its header. The values stay on disk until they are used.

    Raises InputError if it is not such a file, or is damaged.
    """
    size = path.stat().st_size
    if size < _HEADER.itemsize or (header := np.fromfile(path, _HEADER, 1)[0])["magic"] != MAGIC:
        raise InputError(f"{path} is not a DYM2 file: it does not start with a whole header marked DYM2")
    columns, rows, levels = map(int, header["shape"])
    if min(columns, rows, levels) < 1:
        raise InputError(f"{path} has a damaged header: {columns} longitudes, {rows} latitudes and {levels} levels")
    cells = columns * rows
    needed = _HEADER.itemsize + 4 * (3 * cells + levels + levels * cells)
    if size != needed:
        raise InputError(
            f"{path} is {'cut short' if size < needed else 'too long'}: {columns} by {rows} cells and {levels} levels "
            f"take {needed:,} bytes, but it has {size:,}"
        )
    words = np.memmap(path, "<f4", "r", _HEADER.itemsize)
    lon, lat, level, mask, values = np.split(words, np.cumsum([cells, cells, levels, cells]))
    if not (np.isfinite(level).all() and (abs(lon) <= 720).all() and (abs(lat) <= 90).all()):
        raise InputError(f"{path} has impossible longitudes, latitudes or levels; its header does not fit its contents")
    if (level[1:] <= level[:-1]).any():
        raise InputError(f"{path} has levels that do not rise, so its dates are unknown")
    shape = rows, columns
    return Dym(
        lon.reshape(shape), lat.reshape(shape), level, mask.view("<i4").reshape(shape), values.reshape(-1, *shape)
    )


def read_text_grid(path: Path, bounds: Sequence[float] | None) -> Dym:
    """Read a mask or a topography in SEAPODYM's text format, and return it as a grid of one level.

    The file has no coordinates: its cells fill `bounds` (west, south, east, north), the northern row first. The grid's
    `mask` is 1 everywhere, whatever the values. Raises InputError if `bounds` is None, or if the file is not a
    rectangle of numbers with two or more rows.
    """
    rows = [(number, line.split()) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    if bounds is None or len(rows) < 2:
        raise InputError(f"{path} must have two or more rows, and needs domain.box to give its outer edges")
    values = np.empty((1, len(rows), len(rows[0][1])))
    for row, (number, cells) in enumerate(rows):
        try:
            values[0, row] = np.array(cells, float).reshape(values.shape[2])
        except ValueError:
            raise InputError(
                f"{path}, line {number}: it should hold {values.shape[2]} numbers, as the first does"
            ) from None
    west, south, east, north = bounds
    lon = np.linspace(west, east, 2 * values.shape[2] + 1)[1::2]  # the centres, between the edges
    lat = np.linspace(north, south, 2 * len(rows) + 1)[1::2]
    x, y = np.meshgrid(lon, lat)
    return Dym(x, y, np.ones(1), np.ones(x.shape, int), values)


def as_dataset(dym: Dym) -> xr.Dataset:
    """Return a DYM file as a dataset with the one field `value`. Pass what is read of it through `without_land`.

    `value` has the dimensions (time, y, x), or (level, y, x) for age classes, and the unit SEAPODYM_UNIT. The dataset
    also has 2-D `lon` and `lat`, and the mask. Land is not blanked in it.
    """
    level_dimension = "time" if dym.is_dated else "level"
    plane = ("y", "x")
    variables: dict[str, Any] = {
        "value": ((level_dimension, *plane), dym.values, {"units": SEAPODYM_UNIT}),
        "lon": (plane, dym.lon),
        "lat": (plane, dym.lat),
        _SEA: (plane, dym.mask != 0),
    }
    if dym.is_dated:
        _, days, labels = variables["time"] = dym.time_axis()
        if dym.is_climatology and len(days) == 4:
            labels["bounds"] = "time_bounds"
            variables["time_bounds"] = ("time", "side"), days[:, None] // 90 * 90 + [0, 90]
    return xr.Dataset(variables)


def without_land(dataset: xr.Dataset, values: Array, rows: slice, columns: slice) -> Array:
    """Return `values` with NaN on land and for SEAPODYM's mark of a missing value, if `dataset` is from a DYM file.

    `values` were read from the dataset's window `rows`, `columns`. Those of any other dataset are returned unchanged.
    Any value of -9 or less counts as that mark.
    """
    if _SEA not in dataset.variables:
        return values
    at_sea = dataset.variables[_SEA].values[rows, columns]
    return np.where(at_sea & (values > -9), values, np.nan)
