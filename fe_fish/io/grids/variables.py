"""One variable of a gridded file, or of a series of them, cut to a domain and read a record at a time."""

import re
from bisect import bisect
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.tables import Variable
from fe_fish.case.units import conversion
from fe_fish.errors import InputError, blame, suggest, warn
from fe_fish.io.foreign.dym import SEAPODYM_UNIT, without_land
from fe_fish.io.grids.axes import cell_bounds, horizontal_axes, positions
from fe_fish.io.grids.files import attribute, numbers, open_dataset, using, valid_range
from fe_fish.io.grids.levels import chosen_level
from fe_fish.io.grids.series import SeriesFile
from fe_fish.io.grids.time_axes import Records, RecordTimes, record_times, time_axis
from fe_fish.io.sphere import Bounds

_MARGIN = 3  # grid points kept beyond the domain, for interpolation and slopes


class GriddedVariable:
    """A variable on a regular or curvilinear grid.

    `lon` and `lat` give the points of the window that `read` returns, in the longitudes of `bounds`. They are
    ascending vectors for a regular grid, whose cells then have the `edges` along each, and arrays of the window's
    shape for a curvilinear one.
    """

    def __init__(self, source: Variable, bounds: Bounds | None, climatology: bool | None = None) -> None:
        """Open a variable and choose its window: the grid points around `bounds`, or all of them with None.

        `source` is the case's entry, and `bounds` is (west, south, east, north) in degrees; a curvilinear grid needs
        it. `climatology` says whether the file's mean year repeats; with None its attributes decide. `time` is set to
        the records of each month, and `levels` to the number of levels in the file, of which one is read. Raises
        InputError if the variable, its grid, its level or its dates cannot be found.
        """
        self._paths = [source.file, *getattr(source, "more_files", ())]
        dataset = open_dataset(source.file, bounds)
        with using(dataset):
            variable_name = source.variable or _only_variable(dataset, source.file)
            self.source = source.model_copy(update={"variable": variable_name})
            variable = self._variable_in(dataset)
            lon, lat = horizontal_axes(dataset, variable)
            self.regular = lon.ndim == 1
            self._plane = (*lat.dims, *lon.dims) if self.regular else lon.dims
            if self.regular:
                self._cut_regular(_centres_and_widths(dataset, lon), _centres_and_widths(dataset, lat), bounds)
            else:
                self._cut_curvilinear(*positions(lon, lat), bounds)
            other_dimensions = [name for name in variable.dims if name not in self._plane]
            times_of_files = [record_times(dataset, other_dimensions, climatology)]
            other_dimensions = [
                name for name in other_dimensions if not times_of_files[0] or name != times_of_files[0].dimension
            ]
            self._level = chosen_level(dataset, variable, other_dimensions, self.source)
        self.levels = self._level.count
        self.attributes = dict(variable.attrs)
        self._datasets = [dataset]
        self._to_first_unit = [(1.0, 0.0)]  # the scale and the offset of each file
        if len(self._paths) > 1:
            times_of_files = self._open_series(bounds, climatology)
        self.time = time_axis(times_of_files, climatology)
        record_counts = [len(times.starts) if times else 1 for times in times_of_files]
        self._first_records = np.cumsum([0, *record_counts[:-1]]).tolist()  # the number of each file's first record

    def _open_series(self, bounds: Bounds | None, climatology: bool | None) -> list[RecordTimes | None]:
        """Open every file of a series, check it against the first, and return the record times of each.

        It also stores the datasets, and the conversion of each to the first file's unit. A file without dates, or with
        another grid, other levels or a unit that does not convert, is refused.
        """
        self._datasets = []
        self._to_first_unit = []
        times_of_files = list[RecordTimes | None]()
        first = None
        for path in self._paths:
            dataset = open_dataset(path, bounds)
            with using(dataset), blame(path.name):
                variable = self._variable_in(dataset)
                others = [name for name in variable.dims if name not in self._plane]
                times = record_times(dataset, others, climatology)
                if times is None:
                    raise InputError(
                        "it has no dates, which each file of a series needs: a time with units like "
                        "'days since 2000-01-01', or the attributes time_coverage_start and time_coverage_end"
                    )
                file = SeriesFile(path.name, dataset, variable, times.dimension)
                first = first or file
                file.check_grid(first)
                self._to_first_unit.append(file.conversion_to(first, self.source.unit))
            self._datasets.append(dataset)
            times_of_files.append(times)
        return times_of_files

    @property
    def spacing(self) -> float:
        """The typical distance between neighbouring points along the coarser axis, in degrees."""
        if self.regular:
            return float(max(np.median(np.diff(self.lon)), np.median(np.diff(self.lat))))
        steps = (np.hypot(np.diff(self.lon, axis=axis), np.diff(self.lat, axis=axis)) for axis in (0, 1))
        return float(max(np.nanmedian(step) for step in steps))

    @property
    def largest_turn(self) -> float:
        """The largest angle in the window, in degrees, between east and the direction in which the grid's rows run."""
        if self.regular:
            return 0.0
        east = np.diff(self.lon, axis=1) * np.cos(np.radians(self.lat[:, 1:]))
        north = np.diff(self.lat, axis=1)
        angles = np.degrees(np.arctan2(north, east))
        return float(np.nanmax(abs(angles), initial=0.0))

    def points(self) -> tuple[Array, Array]:
        """Return the longitude and the latitude of each point in degrees, as two arrays of the window's shape."""
        lon, lat = np.meshgrid(self.lon, self.lat) if self.regular else (self.lon, self.lat)
        return lon, lat

    def label(self, name: str) -> str:
        """Return an attribute of the variable as text, which is empty if it has none."""
        return str(self.attributes.get(name, "")).strip()

    def conversion(self, unit: str | None) -> tuple[float, float]:
        """Return the scale and the offset that convert the variable's values to `unit`, or (1, 0) for None.

        The values are in the case's `unit`, or else in that of the file's label. A DYM file is taken to be in `unit`
        already, unless the case gives one. Raises InputError if their unit is unknown or does not convert.
        """
        given = self.source.unit or self.label("units")
        if unit is None or given == SEAPODYM_UNIT:
            return 1.0, 0.0
        if not given:
            raise InputError(f"'{self.source.variable}' has no unit in the file; say which it is in with `unit`")
        try:
            return conversion(given, unit)
        except InputError as error:
            raise InputError(
                f"{error}. If the file's label is wrong, give the right one as `unit`; if it is right, give "
                f'unit = "{unit}" and the factor to that as `scale`'
            ) from None

    def read(self, records: Records = ((0, 1.0),)) -> Array:
        """Return the weighted mean of `records` on the window (latitude, longitude), in the file's unit.

        `records` holds pairs of an index and a weight. A point is NaN where all the records are missing. By default the
        first record is read. Values outside the variable's valid range count as missing, and raise InputError if no
        others are left.
        """
        total: Any = 0.0
        weights: Any = 0.0
        invalid = set[float]()
        for index, weight in records:
            values = self._read_record(index, invalid)
            total = total + weight * np.nan_to_num(values)
            weights = weights + weight * np.isfinite(values)
        if len(invalid) > 2 or (invalid and not np.any(weights)):  # one or two such values are marks of missing ones
            labels = " and ".join(name for name in ("valid_range", "valid_min", "valid_max") if name in self.attributes)
            problem = f"values of '{self.source.variable}' lie outside its {labels}"
            if not np.any(weights):
                raise InputError(f"all {problem}; mend or remove that attribute")
            warn(f"{problem}, and are taken as missing; if that attribute is stale, remove it.")
        return total / np.where(weights > 0, weights, np.nan)

    def _read_record(self, record: int, invalid: set[float]) -> Array:
        """Return one record on the window (latitude, longitude), with NaN outside the variable's valid range.

        `record` counts on through the files of a series, and the values are in the first file's unit. Up to three of
        the values outside that range are added to the set `invalid`.
        """
        file_index = bisect(self._first_records, record) - 1
        dataset = self._datasets[file_index]
        level = self._level
        rows, columns = (slice(int(index.min()), int(index.max()) + 1) for index in (self._rows, self._columns))
        window = {self._plane[0]: rows, self._plane[1]: columns}
        when = {} if self.time.dimension is None else {self.time.dimension: record - self._first_records[file_index]}
        variable = dataset.variables[self.source.variable]
        try:
            with using(dataset):
                block = variable.isel(level.indices | when | window)
                block = block.copy(data=numbers(block)).transpose(..., *self._plane)
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"cannot read '{self.source.variable}' from {self._paths[file_index]}: {error}") from None
        values = without_land(dataset, block.values, rows, columns)
        low, high = valid_range(variable)
        is_invalid = (values < low) | (values > high)
        invalid.update(np.unique(values[is_invalid])[:3].tolist())
        values[is_invalid] = np.nan
        if level.merged is not None:
            versions = np.moveaxis(values, block.get_axis_num(level.merged), 0)
            first_known = np.isfinite(versions).argmax(axis=0)
            values = np.take_along_axis(versions, first_known[None], 0)[0]
        if level.by_column is not None:
            index = level.by_column[1].isel(window).transpose(*self._plane).values
            at_depth = np.take_along_axis(values, np.nan_to_num(index).astype(int)[None], 0)[0]
            values = at_depth + 0 * index  # NaN where the index is: below the sea bed
        scale, offset = self._to_first_unit[file_index]
        return scale * values.take(self._rows - rows.start, 0).take(self._columns - columns.start, 1) + offset

    def _variable_in(self, dataset: xr.Dataset) -> xr.DataArray:
        """Return this variable from a dataset, or refuse a dataset that lacks it."""
        if self.source.variable not in dataset.variables:
            names = [str(name) for name, variable in dataset.variables.items() if variable.ndim >= 2]
            advice = suggest(self.source.variable, names)
            raise InputError(f"{self.source.file} has no variable '{self.source.variable}'. {advice}")
        return dataset[self.source.variable]

    def _cut_regular(
        self, along_lon: tuple[Array, Array], along_lat: tuple[Array, Array], bounds: Bounds | None
    ) -> None:
        """Set the window of a regular grid: the rows and columns around `bounds`, with their coordinates.

        Each axis comes as its centres and its cells' widths, which are NaN where the file does not give them. A grid
        round the globe is repeated east and west as far as `bounds` need. With None the window is the whole grid.
        """
        lon, widths = along_lon
        lat, heights = along_lat
        if min(len(lon), len(lat)) < 2 or not (np.isfinite(lon).all() and (abs(lat) <= 90.001).all()):
            raise InputError(f"the grid of '{self.source.variable}' needs two or more valid longitudes and latitudes")
        if np.ptp(lon) < 359.99 or abs(np.diff(lon)).max() > 180:
            lon = _unwrap_longitudes(lon)
        west, south, east, north = bounds or (lon.min(), lat.min(), lon.max(), lat.max())
        self.extent = f"{lon.min():g} to {lon.max():g} east and {lat.min():g} to {lat.max():g} north"
        first = np.flatnonzero(lon < lon.min() + 360 - 0.1 * abs(lon[1] - lon[0]))  # drop a repeated meridian
        turn = 360 * np.round((west + east - lon.min() - lon.max()) / 720)
        wraps = np.ptp(lon) + 1.5 * np.diff(np.sort(lon)).max() > 360
        turns = [turn - 360, turn, turn + 360] if wraps else [turn]
        self.lon, columns = _window(np.concatenate([lon[first] + shift for shift in turns]), west, east)
        self._columns = np.tile(first, len(turns))[columns]
        self.lat, self._rows = _window(lat, south, north)
        self.edges = _cell_edges(self.lon, widths[self._columns]), _cell_edges(self.lat, heights[self._rows])

    def _cut_curvilinear(self, lon: Array, lat: Array, bounds: Bounds | None) -> None:
        """Set the window of a curvilinear grid. Its points that are far from `bounds` get NaN coordinates.

        `lon` and `lat` are the whole grid's, of shape (row, column). Raises InputError if `bounds` is None or the grid
        misses them.
        """
        if bounds is None:
            raise InputError("a curvilinear grid needs domain.box to say which part to take")
        west, south, east, north = bounds
        self.extent = (
            f"{np.nanmin(lon):g} to {np.nanmax(lon):g} east and {np.nanmin(lat):g} to {np.nanmax(lat):g} north"
        )
        seam = (west + east) / 2 - 180
        self.lon = (lon - seam) % 360 + seam
        self.lat = lat
        pad = _MARGIN * self.spacing
        near = (self.lon > west - pad) & (self.lon < east + pad) & (lat > south - pad) & (lat < north + pad)
        self._rows = np.flatnonzero(near.any(axis=1))
        self._columns = np.flatnonzero(near.any(axis=0))
        if min(len(self._rows), len(self._columns)) < 2:
            raise InputError(f"the file covers {self.extent}, which misses the domain")
        window = np.ix_(self._rows, self._columns)
        self.lon, self.lat = (np.where(near, values, np.nan)[window] for values in (self.lon, self.lat))


def _only_variable(dataset: xr.Dataset, path: Path) -> str:
    """Return the name of a file's one field, leaving aside coordinates and bounds. A file with several is refused."""
    maps = {str(name): variable for name, variable in dataset.variables.items() if variable.ndim >= 2}
    referring = ("coordinates", "bounds", "climatology", "formula_terms")
    labels = [attribute(variable, name) for variable in dataset.variables.values() for name in referring]
    labels.append(attribute(dataset, "coordinates"))
    fields = [
        name
        for name in maps
        if not re.search(r"^(nav_|dym_|lon|lat|palette$)|b(ou)?nds$", name.lower())
        and name not in " ".join(labels).split()
    ]
    if len(fields) != 1:
        raise InputError(f'{path} has the variables {", ".join(fields or maps)}; choose one with variable = "..."')
    return fields[0]


def _centres_and_widths(dataset: xr.Dataset, axis: xr.DataArray) -> tuple[Array, Array]:
    """Return the centre and the width, in degrees, of each cell along an axis of longitude or latitude.

    Without usable bounds the axis itself gives the centres, and widths are NaN.
    """
    values = numbers(axis)
    bounds = cell_bounds(dataset, axis)
    if bounds is None or np.ptp(bounds, axis=1).max() > 180:
        return values, np.full(len(values), np.nan)
    return bounds.mean(axis=1), np.ptp(bounds, axis=1)


def _unwrap_longitudes(lon: Array) -> Array:
    """Return an axis's longitudes, shifted by multiples of 360 degrees so that they have no jump.

    A regional file sorted across a seam, such as 0 to 20 and 340 to 359, then runs from 340 to 380.
    """
    lon = np.unwrap(lon, period=360)
    ordered = np.sort(lon)
    gaps = np.diff(ordered)
    if gaps.max() > max(3 * np.median(gaps), 360 - np.ptp(lon)):
        return np.where(lon <= ordered[gaps.argmax()], lon + 360, lon)
    return lon


def _window(axis: Array, low: float, high: float) -> tuple[Array, Array]:
    """Return the ascending values of an axis from `low` to `high`, with a margin of points, and their indices.

    The margin is up to three points on each side. A repeated value comes once.
    """
    values, index = np.unique(axis, return_index=True)
    start = max(0, int(np.searchsorted(values, low)) - _MARGIN)
    stop = np.searchsorted(values, high, "right") + _MARGIN
    return values[start:stop], index[start:stop]


def _cell_edges(centres: Array, widths: Array) -> Array:
    """Return the edges of cells with these centres: by their widths if all are known, or else halfway between."""
    if np.isfinite(widths).all():
        return np.append(centres - widths / 2, centres[-1] + widths[-1] / 2)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
