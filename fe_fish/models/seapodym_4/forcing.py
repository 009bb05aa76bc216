"""Forcing as SEAPODYM reads it: cell by cell whatever a file's coordinates, and level by level whatever its dates."""

import calendar
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month, month_named
from fe_fish.case.tables import Expected
from fe_fish.errors import InputError, blame, warn
from fe_fish.io.foreign.dym import Dym, read_dym, read_text_grid
from fe_fish.models.seapodym_4.grid import Grid
from fe_fish.models.seapodym_4.settings import Seapodym

_MISSING = -9.0  # this value and all below it count as zero
_POOREST_TOPOGRAPHY = 1e-4
_EARLY = 0.003  # years by which the level that SEAPODYM starts from may be before its first date
_CAPPED = "surface_temperature", "temperature.0", "temperature.1"


def daylight(lat: Array, day: float) -> Array:
    """Return the share of a `day` of the year in which the sun is less than 18 degrees below the horizon at `lat`.

    `lat` is in degrees.
    """
    declination = np.arcsin(0.39795 * np.cos(0.2163108 + 2 * np.arctan(0.9671396 * np.tan(0.0086 * (day - 186)))))
    lat = np.radians(lat)
    height = (np.sin(np.radians(18)) + np.sin(lat) * np.sin(declination)) / (np.cos(lat) * np.cos(declination))
    return 1 - np.arccos(np.clip(height, -1, 1)) / np.pi


def _months_of(dym: Dym) -> Array:
    """Return the month of each time level of a DYM file, counted from January of year 0."""
    return np.floor(dym.months).astype(int)


def level_of(production: Dym, month: Month) -> int:
    """Return the number of a month's time level in the file of production, which all the other files follow.

    Raises InputError unless the month has exactly one level.
    """
    months = _months_of(production)
    levels = np.flatnonzero(months == month.index)
    if len(levels) > 1:
        raise InputError(f"the file of production has {len(levels)} levels in {month}, and must have one a month")
    if not len(levels):
        first, last = (Month(0, 1) + int(index) for index in months[[0, -1]])
        raise InputError(f"the file of production runs from {first} to {last}, and has no level for {month}")
    return int(levels[0])


def warn_if_seapodym_starts_elsewhere(settings: Seapodym) -> None:
    """Warn if the parameter file's first date makes SEAPODYM force every month with another month's fields.

    It starts at the first level that is not before that date, which it reckons in 30-day months of a 365-day year.
    """
    first = month_named(settings.time.start)
    with blame("forcing.production"):
        production = read_dym(settings.forcing.production)
    date = first.year + settings.day_of_year(first) / (365 + calendar.isleap(first.year))
    months = _months_of(production)
    passed_over = months[production.levels.astype(float) + _EARLY < date]
    if first.index in passed_over:
        warn(
            f"the forcing of {first} is dated before the first date's day, so SEAPODYM itself would force each month "
            "with the next month's fields. Here each month has its own."
        )


def topography(settings: Seapodym, grid: Grid) -> Array:
    """Return the factor on the adults' habitat in each cell, as a flat array; all ones if the case has no such file.

    Land, and sea with a factor of zero, get 1e-4. Raises InputError for a value at sea outside 0 to 1.
    """
    if (path := settings.forcing.topography) is None:
        return np.ones(grid.layers.size)
    with blame("forcing.topography"):
        values = grid.values_of(read_text_grid(path, (0, 0, 1, 1)), path)[0]
        if not ((values >= 0) & (values <= 1))[grid.is_sea].all():
            raise InputError(f"{path} must hold numbers from 0 to 1")
    return np.where(grid.is_sea & (values > 0), values, _POOREST_TOPOGRAPHY).ravel()


def temperature_caps(settings: Seapodym, grid: Grid) -> dict[str, Array]:
    """Return the upper limits (row, column) in degC of some temperature fields, by the fields' names.

    SEAPODYM cools the Indonesian seas for skipjack on Pacific grids coarser than one degree, if the case has a surface
    temperature. The limits are on that and on the two top layers, and are infinite outside those seas. Any other case
    gets {}.
    """
    if not (settings.is_skipjack and settings.forcing.surface_temperature and grid.lon[0] > 80 and grid.side > 1):
        return {}
    row, column = np.indices(grid.layers.shape)

    def west_of(lon: float) -> Array:
        """Return a mask (row, column) of the cells that lie wholly west of this longitude."""
        return column < np.trunc((lon - grid.lon[0]) / grid.side + 1) - 1

    def row_of(lat: float) -> float:
        """Return the number, from 0 in the south, of the row that holds this latitude. It may be off the grid."""
        return float(len(grid.layers) - np.trunc((grid.lat[-1] - lat) / grid.side + 1))

    seas = (
        (west_of(118) & (row >= row_of(-3)), (22, 20, 15)),
        (west_of(130) & (row < row_of(3)), (24, np.inf, np.inf)),
        (west_of(140) & (row <= row_of(-3)), (24, 20, 15)),
        (west_of(146) & (row <= row_of(-8)), (22, 18, 15)),
    )
    caps = np.min([np.where(is_in, np.reshape(most, (3, 1, 1)), np.inf) for is_in, most in seas], axis=0)
    return dict(zip(_CAPPED, caps, strict=True))


class CellField:
    """One forcing field from a DYM file on the grid's cells, with the interface of `io.grids.forcing.Field`."""

    def __init__(self, settings: Seapodym, grid: Grid, name: str, path: Path, expected: Expected) -> None:
        """Open the DYM file at `path` for the forcing of this `name`, such as "oxygen.1".

        `expected` gives the field's unit and range. Raises InputError if the file does not have the grid's shape, or if
        oxygen by month or by quarter does not have 12 or 4 levels.
        """
        self._entry = name if name.startswith("forage.") else f"forcing.{name}"
        self._grid = grid
        self._path = path
        self._expected = expected
        self.unit = expected.unit
        self._by = settings.forcing.oxygen_by if name.startswith("oxygen.") else "date"
        self._cap = temperature_caps(settings, grid).get(name, np.inf)
        with blame("forcing.production"):
            self._production = read_dym(settings.forcing.production)
        with blame(self._entry):
            self._dym = read_dym(path)
            self._values = grid.values_of(self._dym, path)
            if len(self._values) != {"month": 12, "quarter": 4}.get(self._by, len(self._values)):
                raise InputError(f"{path} has {len(self._values)} levels, so it is not by {self._by}")

    def key(self, month: Month) -> Hashable:
        """Return a value that is equal for months with the same field: the number of their time level.

        Raises InputError if the files have no level for the month.
        """
        return self._level(month)

    def _level(self, month: Month) -> int:
        """Return the number of the file's time level for a month: by date, by month of the year, or by quarter.

        By date, it is the month's level in the file of production. That gives a warning if this file dates the level
        otherwise, and an InputError if it has too few levels.
        """
        if self._by != "date":
            return (month.number - 1) // (3 if self._by == "quarter" else 1)
        with blame("forcing.production"):
            level = level_of(self._production, month)
        with blame(self._entry):
            if level >= len(self._values):
                raise InputError(f"{self._path} has {len(self._values)} levels, and {month} is number {level + 1}")
            if _months_of(self._dym)[level] != month.index:
                warn(
                    "its dates are not those of the production. As in SEAPODYM, its levels are taken in the same order."
                )
        return level

    def at_nodes(self, nodes: Array, spacing: Array | None) -> None:
        """Prepare the interpolation from the cells to these nodes (node, 2), in degrees. `spacing` is not needed."""
        self._to_nodes = self._grid.interpolation(nodes)

    def read(self, month: Month) -> Array:
        """Return a month's field at the nodes, of shape (1, node), after checking its values at sea.

        Values of -9 or less count as zero, and any of the `temperature_caps` is applied. `at_nodes` must have been
        called. Raises InputError for a value at sea that is not finite, or is outside the expected range.
        """
        is_sea = self._grid.is_sea
        stored = np.array(self._values[self._level(month)], float)
        values = np.where(is_sea & ~(stored <= _MISSING), stored, 0.0)
        with blame(f"{self._entry} in {month}"):
            if not np.isfinite(values).all():
                raise InputError(f"{self._path} has NaN or infinity at sea")
            self._expected.check(values[is_sea])
        return (self._to_nodes @ np.minimum(values, self._cap).ravel())[None]
