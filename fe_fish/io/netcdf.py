"""One variable of a NetCDF file, cut to a domain and read a record at a time."""

import re
from bisect import bisect
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.tables import Variable
from fe_fish.case.units import conversion
from fe_fish.errors import InputError, blame, suggest
from fe_fish.io.axes import Records, attribute, dates_of, horizontal_axis, numbers, series, shares_of_months, time_axis
from fe_fish.io.dym import DymDataset, read_dym, read_text_grid

type Bounds = tuple[float, float, float, float]  # west, south, east, north, in degrees

_MARGIN = 3  # grid points kept beyond the domain, for interpolation and slopes
_MOST_OPEN = 64


_kept: list[dict[Path, Any]] = []


@contextmanager
def keeping_files_open() -> Iterator[None]:
    """Opening a file costs more than reading a record. Outside such a block none stays open, or locked."""
    _kept.append({})
    try:
        yield
    finally:
        for dataset in _kept.pop().values():
            dataset.close()


def open_dataset(path: Path, bounds: Bounds | None = None) -> AbstractContextManager[Any]:
    """`bounds` places a text grid, which has no coordinates."""
    if _kept and path not in _kept[-1] and len(_kept[-1]) < _MOST_OPEN:
        _kept[-1][path] = _open(path, bounds)
    return nullcontext(_kept[-1][path]) if _kept and path in _kept[-1] else closing(_open(path, bounds))


def _open(path: Path, bounds: Bounds | None) -> Any:
    if path.suffix.lower() in (".dym", ".txt"):
        return DymDataset(read_dym(path) if path.suffix.lower() == ".dym" else read_text_grid(path, bounds))
    try:
        dataset = netCDF4.Dataset(path)
    except OSError as error:
        raise InputError(f"{path} is not a readable NetCDF file ({error.strerror})") from None
    if dataset.data_model.startswith("NETCDF3"):  # the library reads zeros beyond the end of such a file
        needed = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
        if path.stat().st_size < needed:
            dataset.close()
            raise InputError(f"{path} is cut short; copy or download it again")
    return dataset


class GriddedVariable:
    """A variable on a regular or curvilinear grid.

    `lon` and `lat` give the points of the window that `read` returns, in the longitudes of `bounds`. They are
    ascending vectors for a regular grid, and arrays of the window's shape for a curvilinear one.
    """

    def __init__(self, source: Variable, bounds: Bounds | None, climatology: bool | None = None) -> None:
        self.source, self._bounds = source, bounds
        with open_dataset(source.file, bounds) as dataset:
            if not source.variable:
                self.source = source = source.model_copy(update={"variable": _only_variable(dataset, source.file)})
            variable = self._find(dataset)
            lon, lat = (horizontal_axis(dataset, variable, kind) for kind in ("longitude", "latitude"))
            self.regular = lon.ndim == lat.ndim == 1
            self._plane = (*lat.dimensions, *lon.dimensions) if self.regular else lon.dimensions
            if len(set(self._plane)) != 2 or not (self.regular or lon.dimensions == lat.dimensions):
                raise InputError(f"'{source.variable}' is not on a regular or curvilinear grid; regrid it to one")
            (self._cut_regular if self.regular else self._cut_curvilinear)(numbers(lon), numbers(lat), bounds)
            others = [name for name in variable.dimensions if name not in self._plane]
            self.time = time_axis(dataset, others, climatology)
            self._levels = self._choose_levels(dataset, [name for name in others if name != self.time.dimension])
            self.attributes = {name: attribute(variable, name) for name in variable.ncattrs()}
        self._files, self._starts = [source.file, *getattr(source, "more_files", ())], [0]  # each file's first record
        if len(self._files) > 1:
            self._join(bool(climatology))

    def _join(self, climatology: bool) -> None:
        """Make one time axis of all files."""
        shares, first = list[tuple[int, int, float]](), None
        for path in self._files:
            with open_dataset(path, self._bounds) as dataset, blame(path.name):
                variable = self._find(dataset)
                axes = [
                    numbers(horizontal_axis(dataset, variable, kind)).tobytes() for kind in ("longitude", "latitude")
                ]
                time = dates_of(dataset, variable)
                sizes = [len(dataset.dimensions[name]) for name in variable.dimensions if name not in time.dimensions]
                form = axes, variable.dimensions, sizes, attribute(variable, "units")
                if form != (first := first or form):
                    raise InputError(f"its grid or its unit is not that of {self._files[0].name}")
                shares += [(month, self._starts[-1] + n, share) for month, n, share in shares_of_months(dataset, time)]
                self._starts.append(self._starts[-1] + int(np.prod(time.shape)))
                dimension = next(iter(time.dimensions), None)
        self.time = series(dimension, shares, climatology)

    @property
    def spacing(self) -> float:
        """The typical distance between neighbouring points along the coarser axis, in degrees."""
        if self.regular:
            return float(max(np.median(np.diff(self.lon)), np.median(np.diff(self.lat))))
        steps = (np.hypot(np.diff(self.lon, axis=axis), np.diff(self.lat, axis=axis)) for axis in (0, 1))
        return float(max(np.nanmedian(step) for step in steps))

    def points(self) -> tuple[Array, Array]:
        """The longitude and latitude of each value of the window."""
        lon, lat = np.meshgrid(self.lon, self.lat) if self.regular else (self.lon, self.lat)
        return lon, lat

    def conversion(self, unit: str | None) -> tuple[float, float]:
        """The scale and offset to `unit`. With None the values stay as they are."""
        given = self.source.unit or self.attributes.get("units")
        if unit is None or given == "SEAPODYM":  # whose files hold just the units that its model asks for
            return 1.0, 0.0
        if not given:
            raise InputError(f"'{self.source.variable}' has no unit in the file; add one, such as unit = \"{unit}\"")
        try:
            return conversion(given, unit)
        except InputError as error:
            raise InputError(f'{error}; if the file\'s label is wrong, add the right one as unit = "..."') from None

    def read(self, records: Records = ((0, 1.0),)) -> Array:
        """The weighted mean of some records over the window, latitude first, and NaN where all are missing."""
        if len(records) == 1:
            return self._read_record(records[0][0])
        total: Any = 0.0
        weights: Any = 0.0
        with keeping_files_open() if not _kept else nullcontext():
            for index, weight in records:
                values = self._read_record(index)
                total, weights = total + weight * np.nan_to_num(values), weights + weight * np.isfinite(values)
        return total / np.where(weights > 0, weights, np.nan)

    def _read_record(self, record: int) -> Array:
        number = bisect(self._starts, record) - 1
        with open_dataset(self._files[number], self._bounds) as dataset:
            return self._window(self._find(dataset), record - self._starts[number], self._files[number])

    def _window(self, variable: Any, record: int, path: Path) -> Array:
        rows, columns = (slice(int(index.min()), int(index.max()) + 1) for index in (self._rows, self._columns))
        where = self._levels | {self.time.dimension: record, self._plane[0]: rows, self._plane[1]: columns}
        try:
            values = numbers(variable, tuple(where[name] for name in variable.dimensions))
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"cannot read '{variable.name}' from {path}: {error}") from None
        if variable.dimensions.index(self._plane[0]) > variable.dimensions.index(self._plane[1]):
            values = values.T
        return values.take(self._rows - rows.start, 0).take(self._columns - columns.start, 1)

    def _find(self, dataset: Any) -> Any:
        if self.source.variable not in dataset.variables:
            names = [name for name, variable in dataset.variables.items() if variable.ndim >= 2]
            advice = suggest(self.source.variable, names)
            raise InputError(f"{self.source.file} has no variable '{self.source.variable}'. {advice}")
        return dataset.variables[self.source.variable]

    def _cut_regular(self, lon: Array, lat: Array, bounds: Bounds | None) -> None:
        if min(len(lon), len(lat)) < 2 or not (np.isfinite(lon).all() and (abs(lat) <= 90.001).all()):
            raise InputError(f"the grid of '{self.source.variable}' needs two or more valid longitudes and latitudes")
        if np.ptp(lon) < 359.99 or abs(np.diff(lon)).max() > 180:
            lon = np.unwrap(lon, period=360)
        west, south, east, north = bounds or (lon.min(), lat.min(), lon.max(), lat.max())
        self.extent = f"{lon.min():g} to {lon.max():g} east and {lat.min():g} to {lat.max():g} north"
        first = np.flatnonzero(lon < lon.min() + 360 - 0.1 * abs(lon[1] - lon[0]))  # drop a repeated meridian
        turn = 360 * np.round((west + east - lon.min() - lon.max()) / 720)
        wraps = np.ptp(lon) + 1.5 * abs(np.diff(lon)).max() > 360
        turns = [turn - 360, turn, turn + 360] if wraps else [turn]
        self.lon, columns = _window(np.concatenate([lon[first] + shift for shift in turns]), west, east)
        self._columns = np.tile(first, len(turns))[columns]
        self.lat, self._rows = _window(lat, south, north)

    def _cut_curvilinear(self, lon: Array, lat: Array, bounds: Bounds | None) -> None:
        if bounds is None:
            raise InputError("a curvilinear grid needs domain.box to say which part to take")
        west, south, east, north = bounds
        self.extent = (
            f"{np.nanmin(lon):g} to {np.nanmax(lon):g} east and {np.nanmin(lat):g} to {np.nanmax(lat):g} north"
        )
        seam = (west + east) / 2 - 180
        self.lon, self.lat = (lon - seam) % 360 + seam, lat
        pad = _MARGIN * self.spacing
        near = (self.lon > west - pad) & (self.lon < east + pad) & (lat > south - pad) & (lat < north + pad)
        self._rows, self._columns = np.flatnonzero(near.any(axis=1)), np.flatnonzero(near.any(axis=0))
        if min(len(self._rows), len(self._columns)) < 2:
            raise InputError(f"the file covers {self.extent}, which misses the domain")
        window = np.ix_(self._rows, self._columns)
        self.lon, self.lat = (np.where(near, values, np.nan)[window] for values in (self.lon, self.lat))

    def _choose_levels(self, dataset: Any, dimensions: list[str]) -> dict[str | None, Any]:
        chosen: dict[str | None, Any] = dict.fromkeys(dimensions, 0)
        layered = [name for name in dimensions if len(dataset.dimensions[name]) > 1]
        self.levels = len(dataset.dimensions[layered[0]]) if layered else 1
        if len(layered) > 1:
            raise InputError(f"'{self.source.variable}' has the extra axes {layered}; cut the file down to one")
        for name in layered:
            size = len(dataset.dimensions[name])
            if self.source.level is not None and self.source.level < size:
                chosen[name] = self.source.level
            elif self.source.depth is not None and name in dataset.variables:
                chosen[name] = _nearest_depth(dataset[name], self.source.depth)
            else:
                raise InputError(
                    f"'{self.source.variable}' has {size} levels along '{name}'; "
                    f'choose one with depth = "0 m" or with level = 0 to {size - 1}'
                )
        return chosen


def _only_variable(dataset: Any, path: Path) -> str:
    maps = {name: variable for name, variable in dataset.variables.items() if variable.ndim >= 2}
    fields = [name for name in maps if not re.search(r"^(nav_|dym_|lon|lat|spans)|b(ou)?nds$", name.lower())]
    if len(fields) != 1:
        raise InputError(f'{path} has the variables {", ".join(fields)}; choose one with variable = "..."')
    return fields[0]


def _window(axis: Array, low: float, high: float) -> tuple[Array, Array]:
    """The ascending values of an axis around an interval, and their indices."""
    values, index = np.unique(axis, return_index=True)
    keep = slice(max(0, int(np.searchsorted(values, low)) - _MARGIN), np.searchsorted(values, high, "right") + _MARGIN)
    return values[keep], index[keep]


def _nearest_depth(axis: Any, depth: float) -> int:
    try:
        depths = abs(numbers(axis)) * conversion(attribute(axis, "units") or "m", "m")[0]
    except InputError:
        raise InputError(f"the axis '{axis.name}' is not a depth; choose one of its levels with level = N") from None
    if depth > 1.1 * depths.max():
        raise InputError(f"depth {depth:g} m is below the file's deepest level, {depths.max():g} m")
    return int(np.argmin(abs(depths - depth)))
