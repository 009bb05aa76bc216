"""A coefficient from a table, by any of region, year, month, age and length."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.declare import Measure
from fe_fish.case.months import Month
from fe_fish.case.tables import ValueTable
from fe_fish.case.units import conversion
from fe_fish.errors import InputError, listing, warn
from fe_fish.io.amount_units import Unit, agreed_unit, unit_in_title
from fe_fish.io.tables import Rows, names, open_rows

_COLUMNS = {
    "region": (),
    "year": (),
    "month": (),
    "age": ("age_years", "age_months"),
    "length": ("length_cm", "length_mm"),
    "value": ("effort",),
    "species": (),
}


class CoefficientTable:
    """A coefficient read from a table, which needs a row for every combination of its regions, ages and lengths.

    It is linear in age and length, and constant beyond their ends. Unless the table says otherwise, its ages are in
    years and its lengths in cm. `how` gives the unit and the limits of the values.
    """

    def __init__(self, source: ValueTable, how: Measure, regions: Sequence[str], months: Sequence[Month]) -> None:
        rows = open_rows(source, _COLUMNS)
        default_unit = "1" if how.unit == "1" else None
        values = _values_in_unit(rows, "value", how.unit, default_unit, source.unit)
        if doubt := how.doubt(float(values.max())):
            warn(doubt)
        rows.refuse("value", (values < how.at_least) | (values <= how.above), "is too low")
        zeros = np.zeros(len(rows), int)
        columns = {
            "year": rows.whole_numbers("year", 1, 9999) if "year" in rows else zeros,
            "month": rows.whole_numbers("month", 1, 12) if "month" in rows else zeros,
            "region": _region_indices(rows, regions) if "region" in rows else zeros,
            "age": _values_in_unit(rows, "age", "s", "year") if "age" in rows else zeros,
            "length": _values_in_unit(rows, "length", "m", "cm") if "length" in rows else zeros,
        }
        rows.refuse("region", columns["region"] < 0, f"is not one of {', '.join(regions)}")
        table = pd.DataFrame(columns | {"value": values})
        unread = listing(rows.header[i] for i in rows.unread() if len(rows.distinct(i)) > 1)
        cure = f"; choose by {unread} with `select`" if unread else ""
        rows.refuse("value", table.duplicated(list(columns)).to_numpy(), f"is a second one for its combination{cure}")
        rows.warn_of_idle_keys()
        self.counts = rows.counts()
        self._has = {name: name in rows for name in columns}
        self._ages = np.unique(columns["age"])
        self._lengths = np.unique(columns["length"])
        shape = (len(regions) if "region" in rows else 1, len(self._ages), len(self._lengths))
        self._grids = {}
        groups = dict(list(table.sort_values(["region", "age", "length"]).groupby(["year", "month"])))
        for month in months:
            found = len(groups.get(self.key(month), ()))
            if found != np.prod(shape):
                raise InputError(
                    f"{rows.path} has {found} rows for {month}, but needs {np.prod(shape)}: "
                    "one for each of its regions, ages and lengths"
                )
            self._grids[self.key(month)] = groups[self.key(month)]["value"].to_numpy().reshape(shape)

    def key(self, month: Month) -> Hashable:
        """The year and number of a month, each 0 if the table has no such column. Months of one key share values."""
        year = month.year if self._has["year"] else 0
        number = month.number if self._has["month"] else 0
        return year, number

    def sample(self, key: Hashable, region: Array, age: Array, lengths: Array) -> Array:
        """The coefficient in the month of this key, on lines that each have a `region` index and an `age` in seconds.

        Its shape is (length, line) for `lengths` in metres, or just (line,) if the table has no lengths.
        """
        index = region if self._has["region"] else np.zeros_like(region)
        grid = self._grids[key][index]  # (line, age, length)
        by_line = np.einsum("na,nal->ln", _interpolation_weights(self._ages, age), grid)
        return _interpolation_weights(self._lengths, lengths) @ by_line if self._has["length"] else by_line[0]


def _region_indices(rows: Rows, regions: Sequence[str]) -> Array:
    """The index of each row's region among `regions`, or -1."""
    return pd.Index(names(regions)).get_indexer(pd.Index(names(rows.text("region"))))


def _values_in_unit(rows: Rows, column: str, unit: str, default: str | None, given: str | None = None) -> Array:
    """A column's values in `unit`. They are in the one that the table states or the case gives, or else `default`."""

    def read(text: str) -> Unit:
        return Unit(unit, conversion(text, unit)[0])

    title = rows.title(column)
    in_title = "" if column == "value" else unit_in_title(title, read)
    stated = [] if unit == "1" else [in_title, *rows.stated_units(column)]
    found = agreed_unit(title, [*stated, given or ""], read)
    if found is None and default:
        found = read(default)
    if found is None:
        raise InputError(f"say with `unit` what the values are in; it must convert to '{unit}'")
    return found.scale * rows.numbers(column, required=True, with_unit=unit != "1")


def _interpolation_weights(knots: Array, points: Array) -> Array:
    """The matrix (point, knot) of linear interpolation, constant beyond the first and the last knot."""
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])
