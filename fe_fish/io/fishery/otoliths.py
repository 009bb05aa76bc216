"""Otolith readings, from a plain table or from ICES DATRAS age records."""

import dataclasses
import re

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.tables import OtolithTable
from fe_fish.errors import InputError, warn
from fe_fish.io.fishery.length_bins import metres_in
from fe_fish.io.foreign import datras
from fe_fish.io.tables.cells import unpack
from fe_fish.io.tables.rows import Rows, open_rows

_COLUMNS = {
    "date": ("survey_date",),
    "month": (),
    "day": (),
    "quarter": (),
    "length": ("length_cm", "length_mm", "lngtclass", "lngtclas", "lengthclass"),
    "length_code": ("lngtcode", "lengthcode"),
    "rings": ("age", "agerings", "individualage", "k"),
    "plus": ("plusgr", "ageplusgroup"),
    "count": ("number", "n", "frequency", "canoatlngt", "noatalk", "numberatlength"),
    "species": (),
}
_COUNT_LIKE = re.compile(r"(^|_)(counts?|freq\w*|num|number|no|n)_?(at|of|fish|$)|noat")
_MONTH_STARTS = np.cumsum([0, 31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_LONGEST = 500.0  # cm


def read_otoliths(source: OtolithTable) -> pd.DataFrame:
    """Read a table of fish lengths and otolith ring counts, indexed by line number, with NaN for a missing value.

    Its columns are `date` as a fraction of the year, `length` in cm, `rings`, `value`, which is the count of fish, and
    `or_more`, which marks fish that have at least their `rings`. `attrs["passed_over"]` counts the rows left out for
    each reason. These include DATRAS records whose length class is wider than the case's `bin`.
    """
    contents = unpack(source)
    age_records, hauls = datras.split_records(source, contents.text)
    rows = open_rows(source, _COLUMNS, dataclasses.replace(contents, text=age_records))
    rows.require_one_species()
    if "length_code" in rows:
        _, class_width = datras.length_classes(rows)
        is_wider = class_width > 100 * source.bin + 1e-9
        rows.pass_over("in_classes_wider_than_the_bin", is_wider)
    length = _non_negative_numbers(rows, "length") * _centimetres_per_unit(rows, source)
    rings = _non_negative_numbers(rows, "rings")
    cure = "" if "length_code" in rows else '; if lengths are in millimetres, add unit = "mm"'
    rows.refuse("length", length > _LONGEST, f"is over 5 m{cure}")
    rows.refuse("rings", (rings % 1 > 0) | (rings > 200), "is not a number of rings")
    columns = {
        "date": _dates(rows, hauls),
        "length": length,
        "rings": rings,
        "or_more": rows.text("plus") == "+" if "plus" in rows else False,
        "value": _counts(rows),
    }
    rows.warn_of_unused_keys()
    table = pd.DataFrame(columns, rows.lines)
    table.attrs["passed_over"] = rows.passed_over
    return table


def _non_negative_numbers(rows: Rows, name: str) -> Array:
    """Return a column's numbers, with NaN for DATRAS's mark of a missing value, -9. Other negatives are refused."""
    values = rows.numbers(name, with_unit=name == "length")
    rows.refuse(name, (values < 0) & (values != -9), "is negative")
    return np.where(values < 0, np.nan, values)


def _counts(rows: Rows) -> Array | float:
    """Return the number of fish in each row, or the single number 1 if the table has no column of counts.

    An unrecognised column that looks like one of counts gets a warning.
    """
    if "count" in rows:
        return _non_negative_numbers(rows, "count")
    for position in rows.unnamed():
        title = rows.header[position]
        if _COUNT_LIKE.search(rows.plain_titles[position]) and 1 < len(rows.distinct(position)) < len(rows):
            warn(f"each row counts as one fish. If '{title}' holds their numbers, name it in `columns` as count.")
    return 1.0


def _centimetres_per_unit(rows: Rows, source: OtolithTable) -> Array | float:
    """Return the centimetres in the unit of each row's length.

    It is one number for all rows, unless DATRAS's length codes give it, and is then NaN where a code is missing. The
    case's `unit` overrules the codes, with a warning. Without either, or a unit in the table, lengths are in cm.
    """
    stated = metres_in(rows, "length", source.unit)
    if "length_code" not in rows:
        return 100 * (stated or 0.01)
    coded = datras.length_classes(rows)[0]
    if source.unit is None or stated is None:
        return coded
    disagrees = ~np.isclose(coded, 100 * stated) & ~np.isnan(coded)
    if differing := int(disagrees.sum()):
        warn(f"unit = '{source.unit}' overrules '{rows.title('length_code')}', which gives {differing:,} rows another.")
    return 100 * stated


def _dates(rows: Rows, hauls: Rows | None) -> Array:
    """Return each row's date as a fraction of the year.

    A row that has only its quarter takes the date of its haul among the DATRAS `hauls`, or else the quarter's middle. A
    column of dates is preferred to one of months, and that to one of quarters. Raises InputError if there is none of
    them. `hauls` is None if the file has no records of hauls.
    """
    if "date" in rows and all(re.fullmatch(r"(\d{4}|[01])?([.,]\d+)?|NA", cell) for cell in set(rows.text("date"))):
        return rows.numbers("date") % 1
    if "date" in rows:
        _, month, day = rows.dates("date").T
        return _share_of_year(month, day)
    if "month" in rows:
        return _dates_from_months(rows)
    if "quarter" not in rows:
        raise InputError(f"{rows.path} needs a column date, month or quarter")
    of_quarter = (rows.whole_numbers("quarter", 1, 4) - 0.5) / 4
    if hauls is None:
        return of_quarter
    of_haul = np.append(_dates_from_months(hauls), np.nan)[datras.haul_of(rows, hauls)]
    if undated := int(np.isnan(of_haul).sum()):
        warn(f"{undated:,} age records have no dated haul in the file, and are put in the middle of their quarter.")
    return np.where(np.isnan(of_haul), of_quarter, of_haul)


def _dates_from_months(rows: Rows) -> Array:
    """Return each row's date as a fraction of the year, from its month and, if there is one, its day.

    A row without a day is put in mid-month, and one without a month is NaN.
    """
    month = _non_negative_numbers(rows, "month")
    day = np.nan_to_num(_non_negative_numbers(rows, "day")) if "day" in rows else np.zeros(len(rows))
    rows.refuse("month", (month < 1) | (month > 12) | (day > 31), "and its day are not a date")
    return _share_of_year(month, day)


def _share_of_year(month: Array, day: Array) -> Array:
    """Return the fraction of the year gone at noon of each `day` of a `month` (1 to 12), or mid-month for day 0.

    The year has 365.25 days. The result is NaN where the month is.
    """
    index = np.nan_to_num(month, nan=1).astype(int) - 1
    start = np.where(np.isnan(month), np.nan, _MONTH_STARTS[index])
    return (start + np.where(day > 0, day - 0.5, 15)) / 365.25
