"""The columns that say what a sample holds: its fish by length, age and sex, or their mean sizes.

When and where it was taken is read elsewhere, since models differ in that.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.amount_units import agreed_unit, catch_unit, unit_in_title
from fe_fish.case.samples import FEMALE, MALE, UNSEXED
from fe_fish.case.tables import FisheryTable, TableFile
from fe_fish.errors import InputError
from fe_fish.io.fishery.length_bins import length_bins, metres_in
from fe_fish.io.foreign.layouts import COLUMNS
from fe_fish.io.tables.parsing import is_missing
from fe_fish.io.tables.rows import ColumnTitles, Rows, names, open_rows

CAUGHT, LANDED, DISCARDED = "caught", "landed", "discarded"  # the parts of a catch that a sample can be of
LENGTH, WEIGHT = "length", "weight"  # what a mean size measures

_PLUS = re.compile(r"\s*\+$")  # marks the plus group, as in "10+"
_SEXES = {"f": FEMALE, "females": FEMALE, "m": MALE, "males": MALE, "u": UNSEXED, "unsexed": UNSEXED, "all": UNSEXED}
_PARTS = {"all": CAUGHT, "retained": LANDED, "landings": LANDED, "discards": DISCARDED}
_AGE: ColumnTitles = {"age": ("age_from", "age_years", "age_yr"), "age_to": (), "ageing_error": ("reader",)}
_LENGTH: ColumnTitles = {key: COLUMNS[key] for key in ("length", "length_to")}
_COUNTS: ColumnTitles = {
    "count": ("number", "frequency", "fish", "n", "share", "proportion"),
    "sample_size": (),
    "sample": (),
}
_MEANS: ColumnTitles = {
    "mean_length": ("mean_length_cm", "mean_length_mm"),
    "mean_weight": ("mean_weight_kg", "mean_weight_g"),
}
_STRATA: ColumnTitles = {"sex": (), "part": ("partition",)}
SAMPLE_COLUMNS: dict[str, ColumnTitles] = {  # by the key of the table in a gear
    "lengths": {**_LENGTH, **_COUNTS, **_STRATA},
    "ages": {**_AGE, **_LENGTH, **_COUNTS, **_STRATA},
    "mean_sizes": {**_MEANS, "sd": ("se",), **_STRATA},
    "sizes_at_age": {**_AGE, **_MEANS, "fish": ("count", "number", "n"), **_STRATA},
}


def sample_columns(
    rows: Rows, source: FisheryTable, key: str, occasion: Array, sexes: Collection[str]
) -> dict[str, Any]:
    """Return the columns of a table of samples, whose `key` is one of SAMPLE_COLUMNS.

    `source` is the case's entry for the table, and `occasion` is equal for rows of one place and time. `sexes` are
    those that the model tells apart. All tables get `value`, `sex`, `part` (empty if not stated), the lengths
    `shortest` and `longest` in m, the ages `youngest` and `oldest` in years, and the name of their `ageing_error`. Open
    ends are 0 and infinity. Frequencies also get a `label` that tells samples apart, and any `sample_size`. Mean sizes,
    in m or kg, get `measure`, and `sd` or `fish`.
    """
    columns: dict[str, Any] = {
        "sex": sexes_of(rows, sexes),
        "part": keywords(rows, "part", (CAUGHT, LANDED, DISCARDED), _PARTS, ""),
        "shortest": 0.0,
        "longest": np.inf,
        "youngest": 0.0,
        "oldest": np.inf,
        "ageing_error": names(rows.text("ageing_error")) if "ageing_error" in rows else "",
    }
    if key in ("ages", "sizes_at_age"):
        columns |= _age_bins(rows)
    if key in ("mean_sizes", "sizes_at_age"):
        return columns | _mean_sizes(rows, source, "sd" if key == "mean_sizes" else "fish")
    columns |= {"value": rows.numbers("count"), "label": names(rows.text("sample")) if "sample" in rows else ""}
    rows.refuse("count", columns["value"] < 0, "is negative")
    if "sample_size" in rows:
        columns["sample_size"] = rows.numbers("sample_size", required=True)
        rows.refuse("sample_size", columns["sample_size"] <= 0, "is not above zero")
    if key == "lengths":
        return columns | length_bins(rows, source, occasion, columns["value"])
    return columns | _lengths_of_aged_fish(rows, source, occasion, columns["value"])


def sexes_of(rows: Rows, sexes: Collection[str]) -> Any:
    """Return each row's sex: FEMALE, MALE, or by default UNSEXED. Refuses one that is not among `sexes`."""
    stated = keywords(rows, "sex", (FEMALE, MALE, UNSEXED), _SEXES, UNSEXED)
    if "sex" in rows:
        rows.refuse("sex", ~np.isin(stated, [UNSEXED, *sexes]), "is a sex that the case does not tell apart")
    return stated


def keywords(rows: Rows, column: str, known: tuple[str, ...], others: Mapping[str, str], default: str) -> Any:
    """Return each row's keyword in a column: one of the `known`, for which the `others` may stand.

    An empty cell, or a missing column, gives the `default`. Any other word is refused.
    """
    if column not in rows:
        return default
    spellings = {**others, **{word: word for word in known}}
    cells = rows.text(column)
    words = np.array(
        [
            default if is_missing(cell) else spellings.get(name, "?")
            for cell, name in zip(cells, names(cells), strict=True)
        ],
        object,
    )
    rows.refuse(column, words == "?", f"is none of {', '.join(dict.fromkeys([*known, *others.values()]))}")
    return words


def _age_bins(rows: Rows) -> dict[str, Array]:
    """Return each row's ages in years, as the columns `youngest` and `oldest`.

    Without a column `age_to`, a bin runs to the table's next age, and its first and last bins are open. With it, an
    empty cell is an open end.
    """
    rows.strip_marks("age", _PLUS)
    youngest = rows.numbers("age", required=True)
    rows.refuse("age", youngest < 0, "is negative")
    if "age_to" in rows:
        oldest = np.nan_to_num(rows.numbers("age_to"), nan=np.inf, posinf=np.inf)
        rows.refuse("age_to", oldest <= youngest, "is not above the bin's start")
        return {"youngest": youngest, "oldest": oldest}
    starts, number = np.unique(youngest, return_inverse=True)
    # An age that no fish had may be missing from the table, so a bin is no wider than the usual step.
    step = np.diff(starts).min(initial=np.inf)
    ends = np.append(starts[:-1] + step, np.inf)
    return {"youngest": np.where(number == 0, 0.0, youngest), "oldest": ends[number]}


def _lengths_of_aged_fish(rows: Rows, source: FisheryTable, occasion: Array, counts: Array) -> dict[str, Array]:
    """Return the `shortest` and `longest` length, in m, of the fish from which each row's sample of ages was drawn.

    The result is empty without a column `length`. With a column `length_to` too, an empty cell is an open end.
    """
    if "length" not in rows:
        return {}
    if "length_to" not in rows:
        return length_bins(rows, source, occasion, counts)
    scales = [metres_in(rows, column, source.unit) for column in ("length", "length_to")]
    shortest, longest = (
        np.round((scale or scales[0] or scales[1] or 0.01) * rows.numbers(column, with_unit=True), 9)
        for column, scale in zip(("length", "length_to"), scales, strict=True)
    )
    rows.refuse("length_to", longest <= shortest, "is not above the bin's start")
    return {"shortest": np.nan_to_num(shortest), "longest": np.nan_to_num(longest, nan=np.inf, posinf=np.inf)}


def _mean_sizes(rows: Rows, source: FisheryTable, error: str) -> dict[str, Array]:
    """Return the columns `value` in m or kg, `measure`, and the one named `error`, which is "sd" or "fish".

    Each row must have either a mean length, by default in cm, or a mean weight, by default in kg.
    """
    if "mean_length" not in rows and "mean_weight" not in rows:
        raise InputError(f"{rows.path} has no column mean_length or mean_weight, only {', '.join(rows.header)}")
    length, weight = (
        rows.numbers(key, with_unit=True) if key in rows else np.full(len(rows), np.nan) for key in _MEANS
    )
    is_weight = np.isfinite(weight)
    if "mean_weight" in rows:
        rows.refuse("mean_weight", is_weight & np.isfinite(length), "has a mean length beside it; give each a row")
    scale = np.where(
        is_weight,
        kilograms_in(rows, "mean_weight") if "mean_weight" in rows else 1.0,
        (metres_in(rows, "mean_length", source.unit) if "mean_length" in rows else None) or 0.01,
    )
    value = scale * np.where(is_weight, weight, length)
    errors = rows.numbers(error)
    rows.refuse(error, np.isfinite(value) & ~(errors > 0), "is not above zero")
    for key in _MEANS:
        if key in rows:
            rows.refuse(key, (value <= 0) & (is_weight == (key == "mean_weight")), "is not above zero")
    return {
        "value": value,
        "measure": np.where(is_weight, WEIGHT, LENGTH),
        error: errors * scale if error == "sd" else errors,
    }


def kilograms_in(rows: Rows, column: str) -> float:
    """Return the kg in one unit of a column of fish weights, as its title or its cells state it; by default 1."""
    title = rows.title(column)
    unit = agreed_unit(title, [unit_in_title(title, catch_unit), *rows.stated_units(column)], catch_unit)
    return unit.scale if unit else 1.0


def read_ageing_errors(source: TableFile) -> dict[str, pd.DataFrame]:
    """Return each ageing error of a table by its name, which is empty if the table has no column `ageing_error`.

    An error has the `mean` and the `sd` of the age that is read for each true `age`, all in years and by rising age.
    A mean that is not given is NaN.
    """
    rows = open_rows(source, {"age": ("true_age",), "mean": (), "sd": (), "ageing_error": _AGE["ageing_error"]})
    table = pd.DataFrame(
        {
            "name": names(rows.text("ageing_error")) if "ageing_error" in rows else "",
            "age": rows.numbers("age", required=True),
            "mean": rows.numbers("mean") if "mean" in rows else np.nan,
            "sd": rows.numbers("sd", required=True),
        }
    )
    rows.refuse("sd", table["sd"].to_numpy() <= 0, "is not above zero")
    rows.refuse("age", table.duplicated(["name", "age"]).to_numpy(), "is listed twice")
    return {str(name): error.sort_values("age") for name, error in table.groupby("name")}
