"""Tables of tagged fish: their releases, and their recaptures in the same rows or in a table of their own."""

import calendar
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_MONTHS
from fe_fish.case.tables import TableFile, east_beyond
from fe_fish.errors import InputError, warn
from fe_fish.io.fishery.coefficients import values_in_unit
from fe_fish.io.fishery.when_and_where import named_regions, periods
from fe_fish.io.foreign.layouts import COLUMNS, EDGES
from fe_fish.io.tables.rows import Rows, Spellings, names, open_rows

_OF_BOTH: Spellings = {
    **{
        name: COLUMNS[name]
        for name in ("date", "year", "month", "last_month", "quarter", "day", "region", "lon", "lat", *EDGES)
    },
    "length": ("length_cm", "length_mm"),
}
_OF_A_RELEASE = {"age": ("age_years", "age_quarters", "age_months"), "mixing": ()}
_OF_A_RECAPTURE = dict.fromkeys(("length_type", "species", "gear", "flag", "fleet"), ())
_IN_ONE_TABLE = "date", "lon", "lat", *EDGES, "region", "length"  # of a recapture
_EVENT = {"event": ("group", "release_group", "tag_group")}


def _prefixed(prefix: str, columns: Spellings) -> Spellings:
    return {prefix + name: tuple(prefix + title for title in titles) for name, titles in columns.items()}


def _release_columns() -> Spellings:
    """A release's may be titled with "rel_" or without, and a recapture's beside them with "rec_"."""
    own = {**_OF_BOTH, **_OF_A_RELEASE}
    releases = {name: (*titles, f"rel_{name}", *_prefixed("rel_", own)[f"rel_{name}"]) for name, titles in own.items()}
    fates = _prefixed("rec_", {name: _OF_BOTH[name] for name in _IN_ONE_TABLE} | _OF_A_RECAPTURE)
    return {
        **_EVENT,
        "species": (),
        "tags": ("released", "releases", "count", "n"),
        "recaptured": (),
        **releases,
        **fates,
    }


def read_releases(source: TableFile, regions: Collection[str], cell: float | None) -> pd.DataFrame:
    """The releases, indexed by line: `event`, `tags`, `length` (m), `age` (s), `mixing`, and their times and places.

    Nothing that the table says of recaptures is read. The `attrs` have the rows `passed_over`.
    """
    rows = open_rows(source, _release_columns())
    rows.require_one_species()
    table = _releases(rows, regions, cell)
    table.attrs = {"passed_over": rows.passed_over}
    return table


def _releases(rows: Rows, regions: Collection[str], cell: float | None) -> pd.DataFrame:
    events = _events(rows)
    table = pd.DataFrame({"event": events, "tags": _counts(rows, "tags"), **_when(rows, "")}, rows.lines)
    rows.refuse("date" if "date" in rows else "year", table["first"].to_numpy() < 0, "is missing")
    table = table.assign(**_where(rows, "", regions, cell), length=_length(rows, "length"), age=np.nan)
    table["mixing"] = rows.whole_numbers("mixing", 0, MOST_MONTHS) if "mixing" in rows else np.nan
    if "age" in rows:
        table["age"] = values_in_unit(rows, "age", "s", "year", required=False)
    if not _has_places(rows, "") and len(regions) != 1:
        raise InputError(f"{rows.path} must say where fish were released: by lon and lat, by edges, or by region")
    is_later = (table["first"] != table.groupby("event")["first"].transform("first")).to_numpy()
    rows.refuse("event", is_later, "has rows of different months or periods; give each its own event")
    return table


def read_recaptures(
    releases: TableFile, own: TableFile | None, regions: Collection[str], cell: float | None
) -> pd.DataFrame:
    """The recaptures in a table of their `own`, or else in that of the `releases`, indexed by line.

    They have `event`, `tags`, `length` (m), `length_type`, `is_other_species`, `fleet`, `gear` and `flag`, and as
    `_when` and `_where` give. In one table they also have their own `release_length` and `release_time`.
    """
    rows = open_rows(own or releases, _own_columns() if own else _release_columns())
    prefix = "" if own else "rec_"
    if own:
        _keep_species(rows, own.species or releases.species)
        table = pd.DataFrame({"event": _events(rows), "tags": _counts(rows, "tags")}, rows.lines)
        table = table.assign(release_length=np.nan, release_time=np.nan)
    else:
        if "recaptured" not in rows and "rec_date" not in rows:
            raise InputError(f'{rows.path} has no recaptures; name their table with recaptures = "..."')
        rows.pass_over("never_recaptured", ~_are_recaptured(rows))
        released = _releases(rows, regions, cell)
        table = released[["event", "tags"]].assign(release_length=released["length"], release_time=released["time"])
    table = table.assign(**_when(rows, prefix), **_where(rows, prefix, regions, cell))
    texts = {name: rows.text(prefix + name) if prefix + name in rows else "" for name in _OF_A_RECAPTURE}
    table = table.assign(length=_length(rows, f"{prefix}length"), **texts)
    as_released = names(rows.text("species")) if not own and "species" in rows else names(table["species"])
    table["is_other_species"] = (table["species"] != "") & (names(table.pop("species")) != as_released)
    rows.passed_over.pop("never_recaptured", 0)
    table.attrs = {"passed_over": rows.passed_over if own else {}, "has_length_types": f"{prefix}length_type" in rows}
    return table


def _own_columns() -> Spellings:
    columns = {**_OF_BOTH, **_OF_A_RECAPTURE}
    titled = {
        name: (*titles, f"rec_{name}", *_prefixed("rec_", columns)[f"rec_{name}"]) for name, titles in columns.items()
    }
    return {**_EVENT, "tags": ("recaptured", "recaptures", "count", "n"), **titled}


def _keep_species(rows: Rows, species: str | None) -> None:
    """In a table of recaptures that has a column of species, keep the rows of the releases' species."""
    if "species" in rows and species:
        rows.keep_named("species", [species], "species", "of_other_species")
    else:
        rows.require_one_species()


def _are_recaptured(rows: Rows) -> Array:
    """By the column `recaptured`, or where that says nothing, by whether there is a date of recapture."""
    is_dated = rows.dates("rec_date", required=False)[:, 0] > 0
    if "recaptured" not in rows:
        return is_dated
    answers = names(rows.text("recaptured"))
    is_yes, is_no = np.isin(answers, ["1", "true", "yes"]), np.isin(answers, ["0", "false", "no"])
    rows.refuse("recaptured", ~is_yes & ~is_no & (answers != ""), "must be 1 or 0, for all the row's tags")
    rows.refuse("recaptured", is_no & is_dated, "does not agree with the row's date of recapture")
    return is_yes | is_dated


def _events(rows: Rows) -> Array:
    """Each row's event as the table first spells it, so that 7 and 7.0 are one."""
    texts = pd.Series(rows.text("event"), dtype=object)
    rows.refuse("event", texts.to_numpy() == "", "is missing")
    return texts.groupby(names(texts)).transform("first").to_numpy()


def _counts(rows: Rows, column: str) -> Array:
    """A table without the column has a row for each fish."""
    if column not in rows:
        warn(
            f'{rows.path.name} has no column tags, so each row is one fish. Name any with columns = {{ tags = "..." }}.'
        )
        return np.ones(len(rows))
    counts = rows.numbers(column, required=True)
    rows.refuse(column, counts < 0, "is negative")
    return counts


def _length(rows: Rows, column: str) -> Any:
    """In metres. Tagging programmes write 0 for a fish that was not measured."""
    if column not in rows:
        return np.nan
    lengths = values_in_unit(rows, column, "m", "cm", required=False)
    rows.refuse(column, lengths < 0, "is negative")
    return np.where(lengths > 0, lengths, np.nan)


def _when(rows: Rows, prefix: str) -> dict[str, Any]:
    """`first` and `months` as for catches, with -1 for no date; and `time`, the day's middle or else the period's.

    The time counts months from January of year 0.
    """
    if f"{prefix}date" not in rows:
        if prefix or "year" not in rows:
            raise InputError(f"{rows.path} needs a column {prefix}date" + ("" if prefix else ", or year"))
        if not ("day" in rows and "month" in rows):
            found = periods(rows)
            if np.all(found["months"] == 12):
                warn(f"{rows.path.name} has no column of dates, months or quarters, so its rows are of whole years.")
            return found | {"time": found["first"] + found["months"] / 2}
        dates = np.transpose(
            [rows.whole_numbers(*each) for each in (("year", 1, 9999), ("month", 1, 12), ("day", 1, 31))]
        )
    else:
        dates = rows.dates(f"{prefix}date", required=False)
    first = np.where(dates[:, 0] > 0, 12 * dates[:, 0] + dates[:, 1] - 1, -1)
    share = [(day - 0.5) / calendar.monthrange(year, month)[1] if day else 0.5 for year, month, day in dates.tolist()]
    return {"first": first, "months": 1, "time": first + np.minimum(share, 0.999)}


def _has_places(rows: Rows, prefix: str) -> bool:
    return any(prefix + name in rows for name in ("lon", "lat", "region", *EDGES))


def _where(rows: Rows, prefix: str, regions: Collection[str], cell: float | None) -> dict[str, Any]:
    """A point as `lon` and `lat`, a cell as EDGES, and a `region`. What is not known is NaN or ""."""
    found: dict[str, Any] = {"region": "", **dict.fromkeys(["lon", "lat", *EDGES], np.nan)}
    if f"{prefix}lon" in rows or f"{prefix}lat" in rows:
        lon, lat = rows.numbers(f"{prefix}lon", sides="EW"), rows.numbers(f"{prefix}lat", sides="NS")
        rows.refuse(f"{prefix}lat", abs(lat) > 90, "is not a latitude")
        rows.refuse(f"{prefix}lon", abs(lon) > 720, "is not a longitude")
        lon, lat = np.where(np.isfinite(lon + lat), [lon, lat], np.nan)
        found |= {"lon": lon, "lat": lat}
        if cell:
            found |= dict(zip(EDGES, (lon - cell / 2, lon + cell / 2, lat - cell / 2, lat + cell / 2), strict=True))
    if any(prefix + edge in rows for edge in EDGES):
        west, east = (rows.numbers(prefix + edge, sides="EW") for edge in EDGES[:2])
        south, north = (rows.numbers(prefix + edge, sides="NS") for edge in EDGES[2:])
        rows.refuse(f"{prefix}north", north <= south, "is not above south")
        is_known = np.isfinite(west + east + south + north)
        edges = zip(EDGES, (west, east_beyond(west, east), south, north), strict=True)
        found |= {edge: np.where(is_known, values, found[edge]) for edge, values in edges}
    if f"{prefix}region" in rows:
        found["region"] = named_regions(rows, regions, f"{prefix}region", required=False)
    return found
