"""Otolith readings, from a plain table or from ICES DATRAS age records."""

import re

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.tables import OtolithTable
from fe_fish.case.units import conversion
from fe_fish.errors import InputError, suggest
from fe_fish.io.tables import Rows, names, plain_name

_COLUMNS = {
    "date": ("survey_date",),
    "month": (),
    "day": (),
    "quarter": (),
    "length": ("length_cm", "length_mm", "lngtclass"),
    "length_code": ("lngtcode",),
    "rings": ("age", "agerings", "k"),
    "count": ("number", "canoatlngt", "noatalk"),
    "species": ("scientific_name", "scientificname_worms", "speccode"),
}
_MONTH_STARTS = np.cumsum([0, 31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_LONGEST = 500.0  # cm


def read_otoliths(source: OtolithTable) -> pd.DataFrame:
    """`date` as a fraction of the year, `length` in cm, `rings` and `value`, the count; NaN where one is missing."""
    rows = Rows(source, _COLUMNS)
    if "species" in rows or source.species:
        listed = sorted(set(rows.text("species")))
        if source.species:
            rows.keep(names(rows.text("species")) == names([source.species])[0])
        if not len(rows) or (len(listed) > 1 and not source.species):
            raise InputError(
                f'choose one species of {rows.path} with species = "...". {suggest(source.species or "", listed)}'
            )
    length, rings = _known(rows, "length") * _centimetres(rows, source), _known(rows, "rings")
    rows.refuse("length", length > _LONGEST, 'is over 5 m; if lengths are in millimetres, add unit = "mm"')
    rows.refuse("rings", (rings % 1 > 0) | (rings > 200), "is not a number of rings")
    count = _known(rows, "count") if "count" in rows else 1.0
    return pd.DataFrame({"date": _dates(rows), "length": length, "rings": rings, "value": count}, rows.lines)


def _known(rows: Rows, name: str) -> Array:
    """DATRAS writes -9 for a missing value."""
    values = rows.numbers(name)
    rows.refuse(name, (values < 0) & (values != -9), "is negative")
    return np.where(values < 0, np.nan, values)


def _centimetres(rows: Rows, source: OtolithTable) -> Array | float:
    if "length_code" in rows and not source.unit:
        return np.where(np.isin(rows.text("length_code"), [".", "0"]), 0.1, 1.0)
    return conversion(source.unit or ("mm" if plain_name(rows.titles["length"]).endswith("mm") else "cm"), "cm")[0]


def _dates(rows: Rows) -> Array:
    if "date" in rows and all(re.fullmatch(r"(\d{4}|[01])?([.,]\d+)?|NA", cell) for cell in set(rows.text("date"))):
        return rows.numbers("date") % 1
    if "date" in rows:
        _, month, day = rows.dates("date").T
    elif "month" in rows:
        month, day = _known(rows, "month"), np.nan_to_num(_known(rows, "day")) if "day" in rows else np.zeros(len(rows))
        rows.refuse("month", (month < 1) | (month > 12) | (day > 31), "and its day are not a date")
    elif "quarter" in rows:
        return (rows.whole_numbers("quarter", 1, 4) - 0.5) / 4
    else:
        raise InputError(f"{rows.path} needs a column date, month or quarter")
    start = np.where(np.isnan(month), np.nan, _MONTH_STARTS[np.nan_to_num(month, nan=1).astype(int) - 1])
    return (start + np.where(day > 0, day - 0.5, 15)) / 365.25
