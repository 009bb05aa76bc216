"""Reading a coefficient, such as mortality, from a table by region, year, month, age or length, or as one curve."""

import re
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.amount_units import Unit, agreed_unit, unit_in_title
from fe_fish.case.declare import Measure
from fe_fish.case.months import Month
from fe_fish.case.tables import ValueTable
from fe_fish.case.units import conversion
from fe_fish.errors import InputError, listing, warn
from fe_fish.io.tables.parsing import is_missing
from fe_fish.io.tables.rows import Rows, names, open_rows

_COLUMNS = {
    "region": (),
    "year": (),
    "month": (),
    "age": ("age_years", "age_quarters", "age_months"),
    "length": ("length_cm", "length_mm"),
    "value": ("effort",),
    "species": (),
}


def _read_coefficient(
    source: ValueTable, measure: Measure, regions: Sequence[str], by: str | None
) -> tuple[pd.DataFrame, Rows]:
    """Read a table of a coefficient, and return it as a data frame together with the Rows that it came from.

    The frame has `value` in the unit of `measure`, and whichever the table has of `year`, `month`, `region` (an index
    into `regions`), `age` (s) and `length` (m). If it has both age and length, `by` names the one to keep, and None
    keeps both. Growth may be given as the length at each age, and is then returned as rates by length. `source` is the
    case's entry for the table. The values are not multiplied by the case's `scale`. Values out of range and repeated
    rows are refused.
    """
    rows = open_rows(source, _COLUMNS)
    rows.require_one_species()
    columns = {}
    for name, (low, high) in {"year": (1, 9999), "month": (1, 12)}.items():
        if name in rows:
            columns[name] = rows.whole_numbers(name, low, high)
    if "region" in rows:
        columns["region"] = _region_indices(rows, regions)
        known = f"is not one of {', '.join(regions)}" if regions else "cannot be used, since this model has a map"
        rows.refuse("region", columns["region"] < 0, known)
    for name, (unit, default) in {"age": ("s", "year"), "length": ("m", "cm")}.items():
        if name in rows:
            columns[name] = values_in_unit(rows, name, unit, default)
    if source.by and source.by not in rows:
        raise InputError(f"by: {rows.path} has no column of {source.by}s")
    table = pd.DataFrame(columns, index=range(len(rows)))
    _refuse_mixed_curves(rows, table, by)
    if measure.unit == "m/s" and "value" not in rows and "age" in rows and "length" in rows:
        table = _growth_from_length_at_age(table, rows)
    else:
        table["value"] = values = values_in_unit(
            rows, "value", measure.unit, "1" if measure.unit == "1" else None, source.unit
        )
        rows.refuse("value", (values < measure.at_least) | (values <= measure.above), "is too low")
        rows.refuse("value", source.scale * values > measure.at_most, f"is above {measure.at_most:g}, with `scale`")
        if by and by in rows:
            table = table.drop(columns="age" if by == "length" else "length", errors="ignore")
        keys = table.drop(columns="value").assign(row=0)
        is_repeated = keys.duplicated().to_numpy()
        if by == "length" and "age" in rows:  # the old may have stopped growing, and the youngest of them counts
            table = table.iloc[np.argsort(columns["age"], kind="stable")].drop_duplicates(table.columns[:-1].tolist())
            is_repeated = keys.assign(age=columns["age"]).duplicated().to_numpy()
        unread = listing(rows.header[i] for i in rows.unread() if len(rows.distinct(i)) > 1)
        cure = f"; choose by {unread} with `select`" if unread else ""
        rows.refuse("value", is_repeated, f"is a second one for its combination{cure}")
    if warning := measure.unusual_value_warning(float(table["value"].max())):
        warn(warning)
    rows.warn_of_unused_keys()
    return table, rows


def _refuse_mixed_curves(rows: Rows, table: pd.DataFrame, by: str | None) -> None:
    """Refuse a table with an unread column, such as sex, whose labels alternate along its ages or lengths.

    Its rows are several curves, which would be joined into one zigzag. `table` holds the columns read so far, and `by`
    is "age" or "length" if the coefficient is to depend on only that one.
    """
    axes = [name for name in dict.fromkeys([by or "length", "length", "age"]) if name in table]
    if not axes:
        return
    others = [name for name in table if name not in axes]
    candidates = rows.unaccounted()
    if by and len(axes) == 2 and table.duplicated([*others, axes[1]]).any():  # ages are strata, if by length
        candidates.append(rows.position(axes[1]))
    for position in candidates:
        labels = rows.distinct(position)
        codes, counts = np.unique(rows.codes(position), return_counts=True)
        is_text = not any(re.search(r"\d", label) for label in labels)
        are_codes = counts.min() > 1 and not any(re.search(r"\d[.,]\d*[1-9]", label) for label in labels)
        is_labelled = np.isin(rows.codes(position), codes[[not is_missing(label) for label in labels]])
        ordered = table.assign(label=rows.codes(position))[is_labelled].sort_values([*others, *axes])
        strata = ordered[[*others, "label"]]
        runs = (strata != strata.shift()).any(axis=1).sum()
        if (is_text or are_codes or position in rows.read) and runs > len(strata.drop_duplicates()):
            title = rows.header[position]
            raise InputError(
                f"{rows.path} seems to hold a curve for each '{title}' ({listing(labels)}); choose by '{title}' with "
                f'`select`, or say ignore = ["{title}"] if its rows make one curve'
            )


def warn_if_outside(lengths: Array, sizes: tuple[float, float]) -> None:
    """Warn of a table whose ascending `lengths` all lie to one side of the model's `sizes`. Both are in metres."""
    if len(lengths) > 1 and (lengths[0] >= sizes[1] or lengths[-1] <= sizes[0]):
        warn(
            f"no row lies within the model's sizes, {100 * sizes[0]:g} to {100 * sizes[1]:g} cm: the table's lengths "
            f"run from {100 * lengths[0]:g} to {100 * lengths[-1]:g} cm, so one value holds throughout. If they are "
            "in another unit, put it in their title, as in length_mm."
        )


def _growth_from_length_at_age(table: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    """Convert a `table` of `age` (s) and `length` (m) to growth rates between consecutive ages.

    The result has `value` in m/s at the `length` halfway between the two. `rows` serves to name a faulty line.
    """
    if others := table.columns.difference(["age", "length"]).tolist():
        raise InputError(f"lengths at age cannot differ by {others[0]}; choose one with `select`, or give `value`")
    rows.refuse("age", table.duplicated("age").to_numpy(), "is there twice")
    if len(table) < 2:
        raise InputError("growth from lengths at age needs two ages or more")
    steps = table.sort_values("age").diff()
    rows.refuse("length", (steps["length"] < 0).sort_index().to_numpy(), "is less than that of the age before")
    halfway = table["length"] - steps["length"] / 2
    growth = pd.DataFrame({"length": halfway, "value": steps["length"] / steps["age"]})
    return growth.dropna().drop_duplicates("length")


class Curve(NamedTuple):
    """A coefficient that is linear between some knots, and constant beyond them."""

    axis: str  # "age", in seconds, or "length", in metres
    knots: Array
    values: Array


def read_curve(source: ValueTable, measure: Measure, axes: Collection[str]) -> Curve:
    """Read a coefficient that depends on length alone or on age alone, in the unit and within the limits of `measure`.

    `source` is the case's entry for the table. `axes` holds those of "length" and "age" that the model has. A table
    with both goes by length, unless the case's key `by` says otherwise. The knots ascend, and the values are not
    multiplied by the case's `scale`. Raises InputError for a table by year, month or region, or without a column in
    `axes`.
    """
    if source.by and source.by not in axes:
        raise InputError(f"by: the fish of this model have no {source.by}")
    table, rows = _read_coefficient(source, measure, (), source.by or "length")
    if in_time := table.columns.intersection(["year", "month"]).tolist():
        raise InputError(f"on an ocean it cannot differ by {in_time[0]}; let its `scale` vary, under [varying]")
    axis = "length" if "length" in table else "age"
    if axis not in table or axis not in axes:
        raise InputError(f"{rows.path} needs a column {' or '.join(axes)}")
    table = table.sort_values(axis)
    return Curve(axis, table[axis].to_numpy(), table["value"].to_numpy())


class CoefficientTable:
    """A coefficient read from a table, which needs a row for every combination of its regions, ages and lengths.

    It is linear in age and length, and constant beyond their ends. Unless the table says otherwise, its ages are in
    years and its lengths in cm. `measure` gives the unit and the limits of the values.
    """

    def __init__(self, source: ValueTable, measure: Measure, regions: Sequence[str], months: Sequence[Month]) -> None:
        """Read the table, and refuse it unless it is complete for each of the run's `months`.

        `regions` names the case's regions, in the order of their indices. `counts` is set to the numbers of rows read
        and left out, and `lengths` to the table's distinct lengths in metres, or to [0] if it has none.
        """
        table, rows = _read_coefficient(source, measure, regions, source.by)
        self.counts = rows.counts()
        self._has = {name: name in table for name in ("year", "month", "region", "age", "length")}
        table = table.assign(**{name: 0 for name, has in self._has.items() if not has})
        self._ages = np.unique(table["age"])
        self.lengths = np.unique(table["length"])
        shape = (len(regions) if self._has["region"] else 1, len(self._ages), len(self.lengths))
        cure = '. If it has one length for each age, choose with by = "age" or "length"' if min(shape[1:]) > 1 else ""
        self._grids = {}
        groups = dict(list(table.sort_values(["region", "age", "length"]).groupby(["year", "month"])))
        for month in months:
            n_rows = len(groups.get(self.key(month), ()))
            if n_rows != np.prod(shape):
                raise InputError(
                    f"{rows.path} has {n_rows} rows for {month}, but needs {np.prod(shape)}: "
                    f"one for each of its regions, ages and lengths{cure}"
                )
            self._grids[self.key(month)] = groups[self.key(month)]["value"].to_numpy().reshape(shape)

    def key(self, month: Month) -> Hashable:
        """Return a month's (year, number), each 0 if the table has no such column. Months of one key share values."""
        year = month.year if self._has["year"] else 0
        number = month.number if self._has["month"] else 0
        return year, number

    def sample(self, key: Hashable, region: Array, age: Array, lengths: Array) -> Array:
        """Interpolate the coefficient, in the months with this `key`, to groups of fish of given region and age.

        `region` (an index) and `age` (s) have shape (group,). The result has shape (length, group) for `lengths` in
        metres, or (group,) if the table has no lengths. It is not multiplied by the case's `scale`. `key` must be that
        of one of the run's months.
        """
        index = region if self._has["region"] else np.zeros_like(region)
        grid = self._grids[key][index]  # (group, age, length)
        by_group = np.einsum("na,nal->ln", _interpolation_weights(self._ages, age), grid)
        return _interpolation_weights(self.lengths, lengths) @ by_group if self._has["length"] else by_group[0]


def _region_indices(rows: Rows, regions: Sequence[str]) -> Array:
    """Return the index of each row's region among `regions`, or -1."""
    return pd.Index(names(regions)).get_indexer(pd.Index(names(rows.text("region"))))


def values_in_unit(
    rows: Rows, column: str, unit: str, default: str | None, given: str | None = None, required: bool = True
) -> Array:
    """Return a column's numbers converted to `unit`. Missing ones are NaN, or are refused if they are `required`.

    `column` is the column's standard name in `rows`, such as "length". Only the units' scales are converted, and no
    offset is applied. The numbers are in the unit that the table states or that is `given` in the case, which must
    agree, or else in the unit `default`. Raises InputError if there is none of the three.
    """

    def read(text: str) -> Unit:
        """Return the Unit for a unit's text: the wanted `unit`, and the factor that converts to it."""
        return Unit(unit, conversion(text, unit)[0])

    title = rows.title(column)
    in_title = "" if column == "value" else unit_in_title(title, read)
    stated = [] if unit == "1" else [in_title, *rows.stated_units(column)]
    stated_unit = agreed_unit(title, [*stated, given or ""], read)
    if stated_unit is None and default:
        stated_unit = read(default)
    if stated_unit is None:
        raise InputError(f"say with `unit` what the values are in; it must convert to '{unit}'")
    return stated_unit.scale * rows.numbers(column, required=required, with_unit=unit != "1")


def _interpolation_weights(knots: Array, points: Array) -> Array:
    """Return the matrix (point, knot) of linear interpolation, constant beyond the first and the last knot."""
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])
