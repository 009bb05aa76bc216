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
    """Linear in age (years) and length (cm), and constant beyond their ends. Every combination must have a row."""

    def __init__(self, source: ValueTable, how: Measure, regions: Sequence[str], months: Sequence[Month]) -> None:
        rows = open_rows(source, _COLUMNS)
        values = _measured(rows, "value", how.unit, "1" if how.unit == "1" else None, source.unit)
        if doubt := how.doubt(float(values.max())):
            warn(doubt)
        rows.refuse("value", (values < how.at_least) | (values <= how.above), "is too low")
        zeros = np.zeros(len(rows), int)
        columns = {
            "year": rows.whole_numbers("year", 1, 9999) if "year" in rows else zeros,
            "month": rows.whole_numbers("month", 1, 12) if "month" in rows else zeros,
            "region": pd.Index(names(regions)).get_indexer(pd.Index(names(rows.text("region"))))
            if "region" in rows
            else zeros,
            "age": _measured(rows, "age", "s", "year") if "age" in rows else zeros,
            "length": _measured(rows, "length", "m", "cm") if "length" in rows else zeros,
        }
        rows.refuse("region", columns["region"] < 0, f"is not one of {', '.join(regions)}")
        table = pd.DataFrame(columns | {"value": values})
        unread = listing(rows.header[i] for i in rows.unread() if len(rows.distinct(i)) > 1)
        cure = f"; choose by {unread} with `select`" if unread else ""
        rows.refuse("value", table.duplicated(list(columns)).to_numpy(), f"is a second one for its combination{cure}")
        rows.warn_of_idle_keys()
        self.counts = rows.counts()
        self._has = {name: name in rows for name in columns}
        self._ages, self._lengths = np.unique(columns["age"]), np.unique(columns["length"])
        shape, self._grids = (len(regions) if "region" in rows else 1, len(self._ages), len(self._lengths)), {}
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
        return month.year * self._has["year"], month.number * self._has["month"]

    def sample(self, key: Hashable, region: Array, age: Array, lengths: Array) -> Array:
        """On lines of these regions and ages: (length, line), or just (line) if length does not matter."""
        grid = self._grids[key][region * self._has["region"]]
        by_line = np.einsum("na,nal->ln", _weights(self._ages, age), grid)
        return _weights(self._lengths, lengths) @ by_line if self._has["length"] else by_line[0]


def _measured(rows: Rows, column: str, unit: str, default: str | None, given: str | None = None) -> Array:
    """A column's values in `unit`. They are in the one that the table states or the case gives, or else `default`."""

    def read(text: str) -> Unit:
        return Unit(unit, conversion(text, unit)[0])

    title = rows.title(column)
    in_title = "" if column == "value" else unit_in_title(title, read)
    stated = [] if unit == "1" else [in_title, *rows.stated_units(column)]
    found = agreed_unit(title, [*stated, given or ""], read) or (read(default) if default else None)
    if found is None:
        raise InputError(f"say with `unit` what the values are in; it must convert to '{unit}'")
    return found.scale * rows.numbers(column, required=True, with_unit=unit != "1")


def _weights(knots: Array, points: Array) -> Array:
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])
