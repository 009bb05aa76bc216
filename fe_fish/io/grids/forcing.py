"""A forcing field, month by month, at the points where a model needs it."""

import math
import re
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.tables import Expected, Gridded, Variable
from fe_fish.case.unit_names import split_factor
from fe_fish.case.units import METRES_PER_DEGREE, magnitude, to_si
from fe_fish.errors import InputError, blame, warn
from fe_fish.io.foreign.dym import SEAPODYM_UNIT
from fe_fish.io.grids.land_zeros import land_zeros
from fe_fish.io.grids.masks import sea_of
from fe_fish.io.grids.sampling import LandFill, SeaTest, covers, interpolation
from fe_fish.io.grids.variables import GriddedVariable
from fe_fish.io.reuse import reused
from fe_fish.io.sphere import Bounds

_LARGEST_ALIGNED_TURN = 5.0  # degrees; on a grid turned further, currents along its axes are not east and north
_LEAST_JUMP = 3.0  # degC; a jump this large to exactly zero between neighbouring points marks land


class ConstantField:
    """A field with one value everywhere and always. It has the methods of `GriddedField`."""

    def __init__(self, value: float, unit: str | None) -> None:
        """Hold a `value` that is in `unit`, or is a plain number if that is None."""
        self._value = value
        self.unit = unit

    def key(self, month: Month) -> Hashable:
        """Return None, since all months have the same values."""
        return None

    def edges(self) -> tuple[Array, Array]:
        """Return two empty arrays of longitudes and latitudes, since the field has no cells."""
        return np.empty(0), np.empty(0)

    def at_nodes(self, nodes: Array, spacing: Array | None) -> None:
        """Make `read` return an array (3, node): the value, and its eastward and northward slopes of zero.

        Only the number of `nodes` matters. `spacing` is ignored, so the slopes are there even if it is None.
        """
        self._sample = np.outer([self._value, 0.0, 0.0], np.ones(len(nodes)))

    def in_cells(self, centres: Array) -> None:
        """Make `read` return the value at each of the `centres`, of shape (1, cell)."""
        self._sample = np.full((1, len(centres)), self._value)

    def read(self, month: Month) -> Array:
        """Return the values (row, point) at the points that `at_nodes` or `in_cells` has set.

        It is the same array in every month, and must not be changed.
        """
        return self._sample


class GriddedField:
    """A field from a gridded file. Say where it is wanted with `at_nodes` or `in_cells`, then `read` each month."""

    def __init__(self, name: str, source: Gridded, expected: Expected, bounds: Bounds, at_sea: SeaTest) -> None:
        """Open the file of the case's entry `name`, and check its unit and direction against `expected`.

        `source` names the file and says how to read it. Only the part around `bounds` (west, south, east, north) is
        read. `at_sea(lon, lat)` tells which points lie in the domain's sea. `unit` is set to the unit of the values
        that `read` returns, `levels` to the number of levels in the file, and `time` to its TimeAxis.
        """
        self._name = name
        self._source = source
        self._at_sea = at_sea
        self._bounds = bounds
        self._window = repr(source), bounds  # a key for the part of the file that is read
        self._grid = grid = GriddedVariable(source, bounds, source.climatology)
        if expected.in_own_unit:
            stated_unit = source.unit or grid.label("units")
            if stated_unit in ("", SEAPODYM_UNIT):
                raise InputError(
                    'the file gives no unit; say which it is in with `unit`, which is "1" for a plain number'
                )
            expected = _in_unit_of_laws(f"1 {split_factor(stated_unit)[1] or '1'}".removesuffix(" 1"))
        self._expected = expected
        self.unit = expected.unit
        self.levels, self.time = grid.levels, grid.time
        self._scale, offset = grid.conversion(expected.unit)
        self._offset = 0.0 if expected.is_change else offset
        if expected.direction:
            _check_direction(grid, expected.direction, source.geographic)
        elif source.geographic:
            raise InputError("geographic: this is for currents only; remove it")
        if source.unit and expected.unit is None:
            warn("unit has no effect: this field is taken as it is, but for its `scale`.")
        flags = grid.attributes.get("flag_values", ())
        self._flags = () if isinstance(flags, str) else flags  # marks, such as of land or ice, among the values
        self._last: tuple[Hashable, Array] = None, np.empty(0)  # the key and the values of the latest month read
        self._land: Any = False
        self._infers_land_from_zeros = False
        if source.mask:
            mask = GriddedVariable(Variable(file=source.file, variable=source.mask, level=0), bounds)
            self._land = ~sea_of(mask.read(), mask.attributes)
            if self._land.shape != grid.points()[0].shape:
                raise InputError(f"the mask '{source.mask}' is not on the grid of '{source.variable}'")

    def key(self, month: Month) -> Hashable:
        """Return a key that is equal for months with the same values. A month that the file lacks is refused."""
        with blame(self._name):
            return self._grid.time.records(month)

    def edges(self) -> tuple[Array, Array]:
        """Return the longitudes and the latitudes, in degrees, between which the field can be taken as constant.

        These are the edges of a regular grid's cells. For a curvilinear grid they are evenly spaced, at half its
        spacing.
        """
        grid = self._grid
        if grid.regular:
            return grid.edges
        lon, lat = (np.arange(np.nanmin(x), np.nanmax(x), grid.spacing / 2) for x in (grid.lon, grid.lat))
        return lon, lat

    def at_nodes(self, nodes: Array, spacing: Array | None) -> None:
        """Make `read` return an array (3, node): the value, and its eastward and northward slope per metre.

        `nodes` (node, 2) holds longitudes and latitudes. A slope is a difference across the grid's cells, or across the
        mesh's `spacing` (degrees) where that is wider, so that a coarse mesh does not pick up the noise of a fine grid.
        It is one-sided at coasts. Values are interpolated linearly. Missing ones become the case's `missing`, or else
        the nearest value at sea. Without `spacing` only the first row is returned. Raises InputError if the file does
        not cover the nodes, unless it covers some and the case gives `missing`.
        """
        rows = [interpolation(self._grid, nodes)]
        for axis, shrink in enumerate((np.cos(np.radians(nodes[:, 1])), 1.0) if spacing is not None else ()):
            reach = np.maximum(self._grid.spacing, np.asarray(spacing) / 2)
            ends = []
            for sign in (-1, 1):
                end = nodes.copy()
                end[:, axis] += sign * reach
                usable = covers(self._grid, end, 0.0) & self._at_sea(*end.T)
                ends.append(np.where(usable[:, None], end, nodes))
            metres = (ends[1] - ends[0])[:, axis] * METRES_PER_DEGREE * shrink
            change = interpolation(self._grid, ends[1]) - interpolation(self._grid, ends[0])
            rows.append(sparse.diags_array(1 / np.where(metres > 0, metres, np.inf)) @ change)
        declares_land = self._source.mask or self._grid.label("units") == SEAPODYM_UNIT
        self._infers_land_from_zeros = self._source.zero_is_land is None and not declares_land
        self._set_points(nodes, sparse.vstack(rows, format="csr"), self._source.missing)

    def in_cells(self, centres: Array) -> None:
        """Make `read` return an array (1, cell): the value of the grid cell around each of the `centres` (cell, 2).

        Missing values are zero, unless the case gives `missing`. Raises InputError if the file does not cover the
        centres, unless it covers some and the case gives `missing`.
        """
        self._set_points(centres, interpolation(self._grid, centres, nearest=True), self._source.missing or 0.0)

    def _set_points(self, points: Array, matrix: sparse.csr_array, missing: float | None) -> None:
        """Set the `points` (point, 2) at which the field is read, and refuse a file that does not cover them.

        `matrix` maps the grid's flattened window to the rows that `read` returns. `missing` replaces missing values;
        with None they are filled from the nearest value at sea.
        """
        self._covered = covers(self._grid, points, 1.0)
        self._matrix = matrix
        self._missing = missing
        with blame(self._name):
            if not self._covered.any() or (self._source.missing is None and not self._covered.all()):
                lon, lat = points[self._covered.argmin()]
                raise InputError(
                    f"the file covers {self._grid.extent}, but the domain reaches {lon:.1f} east, {lat:.1f} north; "
                    "shrink the domain, use a wider file, or add missing = VALUE for the rest"
                )
        if self._source.missing is not None:
            self._covered = covers(self._grid, points, 0.5)
        self._fill = LandFill(self._grid, self._at_sea, points[self._covered])

    def read(self, month: Month) -> Array:
        """Return a month's values (row, point) in the model's unit, as `at_nodes` or `in_cells` has arranged.

        Land and gaps are filled, and the case's `scale` is applied. The array is cached, and must not be changed.
        Raises InputError if the file lacks the month, or if a value is not credible.
        """
        if self._last[0] != self.key(month):  # a constant field is read once
            self._last = self.key(month), self._sample(month)
        return self._last[1]

    def _sample(self, month: Month) -> Array:
        """Read a month from the file, fill its land and gaps, and return the checked values (row, point).

        The values are in the model's unit. Points beyond the file get the case's `missing`, and slopes of zero. Raises
        InputError if a value is outside the credible range. The first month read gets a warning if its peak is unusual.
        """
        with blame(self._name):
            records = self._grid.time.records(month)
            values = reused((*self._window, records), lambda: self._grid.read(records)).copy()
            values[np.isin(values, self._flags)] = np.nan
            is_zero = values == 0
            is_inferred = self._infers_land_from_zeros and is_zero.any() and self._land_zeros.any()
            values[is_zero & (self._land_zeros if is_inferred else bool(self._source.zero_is_land))] = np.nan
            if self._source.missing is not None and np.isnan(values).all():
                warn(f"in some months the file has no value in the domain, so all is {self._source.missing:g}.")
        with blame(f"{self._name} in {month}"):
            if self._missing is not None:
                values = np.nan_to_num(values, nan=self._missing)
            try:
                values = self._to_model_unit(self._fill(np.where(self._land, np.nan, values)))
            except InputError as error:
                if not is_inferred:
                    raise
                raise InputError(f"{error}. Its zeros are taken for land; zero_is_land = false keeps them") from None
            sample = (self._matrix @ values).reshape(-1, len(self._covered))
            sample[:, ~self._covered] = 0.0
            sample[0, ~self._covered] = self._to_model_unit(self._missing or 0.0)
            self._expected.check(sample[0])
        if self._last[0] is None:
            with blame(self._name):
                self._expected.warn_of_unusual_peak(sample[0].max())
        return sample

    @cached_property
    def _land_zeros(self) -> Array:
        """Booleans on the grid's window: the points in the domain's sea whose zeros mark the file's land.

        A warning is given if there are any.
        """
        least_jump = _LEAST_JUMP if self.unit == "degC" else None
        arguments = self._grid, self._bounds, self._at_sea, least_jump
        is_land = reused((*self._window, "land zeros", least_jump), lambda: land_zeros(*arguments))
        if is_land.any():
            warn(
                f"exact zeros at {is_land.sum():,} of the file's points in the sea are taken for its land. With "
                "zero_is_land = true all its zeros are land, and with zero_is_land = false none is."
            )
        return is_land

    def _to_model_unit(self, values: Any) -> Any:
        """Convert values from the file's unit to the model's, and multiply them by the case's `scale`."""
        return (values * self._scale + self._offset) * self._source.scale


type Field = ConstantField | GriddedField


def open_field(name: str, source: Gridded | str | float, expected: Expected, bounds: Bounds, at_sea: SeaTest) -> Field:
    """Return the field of the case's entry `name`, whose `source` is a gridded file or a constant such as "25 degC".

    `expected` gives the model's unit and the credible values. Only the part of a file around `bounds` is read, and
    `at_sea(lon, lat)` tells which points lie in the domain's sea. Raises InputError for a wrong unit, an unreadable
    file or a constant that is not credible.
    """
    with blame(name):
        if isinstance(source, Gridded):
            return GriddedField(name, source, expected, bounds, at_sea)
        expected = _in_unit_of_laws(source) if expected.in_own_unit else expected
        value = magnitude(source, expected.unit or "1")
        expected.check(np.array([value]))
        expected.warn_of_unusual_peak(value)
        return ConstantField(value, expected.unit)


def _in_unit_of_laws(quantity: str | float) -> Expected:
    """Return the unit and limits for a field with the dimension of `quantity`: SI, but degrees Celsius for kelvins.

    Temperatures must lie between -100 and 100 degC, and other fields have no limits.
    """
    unit = to_si(quantity)[1]
    return Expected("degC", -100.0, 100.0) if unit in ("K", "degC") else Expected(unit, -math.inf)


def _check_direction(grid: GriddedVariable, direction: str, is_geographic: bool) -> None:
    """Refuse a current whose labels contradict `direction`, or that follows the axes of a turned grid.

    `direction` is "east" or "north". A current without a stated direction passes on an unturned grid, or if the case
    says that it `is_geographic`, that is, already rotated.
    """
    standard_name = grid.label("standard_name")
    labels = f"{standard_name} {grid.label('long_name')}".lower()
    stated = re.search(r"(east|north|west|south|up|down)ward", labels)
    along_axis = re.search(r"(^|_)([xy])_(sea_water_)?velocity", standard_name)
    if stated and stated[1] != direction:
        raise InputError(f"'{grid.source.variable}' is labelled {stated[0]}, but this current must be {direction}ward")
    if (
        along_axis
        and grid.largest_turn <= _LARGEST_ALIGNED_TURN
        and along_axis[2] != {"east": "x", "north": "y"}[direction]
    ):
        raise InputError(f"'{grid.source.variable}' is labelled {standard_name}, which is not {direction}ward")
    if grid.largest_turn > _LARGEST_ALIGNED_TURN and (along_axis or not (stated or is_geographic)):
        unless = "" if along_axis else ". If that has been done already, say so with geographic = true"
        raise InputError(
            f"this velocity follows the grid's own axes, which are turned by up to {grid.largest_turn:.0f} degrees; "
            f"rotate it to eastward and northward first{unless}"
        )
