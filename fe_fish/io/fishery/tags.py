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
from fe_fish.io.fishery.periods_and_places import named_regions, periods
from fe_fish.io.foreign.layouts import COLUMNS, EDGES
from fe_fish.io.tables.rows import ColumnTitles, Rows, names, open_rows

_COMMON_COLUMNS: ColumnTitles = {
    **{
        name: COLUMNS[name]
        for name in ("date", "year", "month", "last_month", "quarter", "day", "region", "lon", "lat", *EDGES)
    },
    "length": ("length_cm", "length_mm"),
}
_RELEASE_ONLY_COLUMNS = {"age": ("age_years", "age_quarters", "age_months"), "mixing": ()}
_RECAPTURE_ONLY_COLUMNS = dict.fromkeys(("length_type", "species", "gear", "flag", "fleet"), ())
_REPEATED_AT_RECAPTURE = "date", "lon", "lat", *EDGES, "region", "length"  # with "rec_" in a table of releases
_EVENT = {"event": ("group", "release_group", "tag_group")}


def _prefixed(prefix: str, columns: ColumnTitles) -> ColumnTitles:
    """Return the columns with `prefix` put before every name and every title."""
    return {prefix + name: tuple(prefix + title for title in titles) for name, titles in columns.items()}


def _release_columns() -> ColumnTitles:
    """Return the columns that a table of releases may have, with their other titles.

    A release's columns may start with "rel_". Those of a recapture in the same row must start with "rec_".
    """
    columns = {**_COMMON_COLUMNS, **_RELEASE_ONLY_COLUMNS}
    releases = {
        name: (*titles, f"rel_{name}", *_prefixed("rel_", columns)[f"rel_{name}"]) for name, titles in columns.items()
    }
    recaptures = _prefixed(
        "rec_", {name: _COMMON_COLUMNS[name] for name in _REPEATED_AT_RECAPTURE} | _RECAPTURE_ONLY_COLUMNS
    )
    return {
        **_EVENT,
        "species": (),
        "tags": ("released", "releases", "count", "n"),
        "recaptured": (),
        **releases,
        **recaptures,
    }


def read_releases(source: TableFile, regions: Collection[str], cell: float | None) -> pd.DataFrame:
    """Read a table of tag releases, and return it indexed by line number.

    The columns are `event` (the release's name), `tags` (the number of fish), `length` (m), `age` (s), `mixing`
    (months), `first` (the first month, counted from January of year 0), `months` (how many it covers), `time` (the
    middle of its day or period, in months since year 0 began), `lon`, `lat` and EDGES (degrees), and `region`. What is
    not known is NaN, or "" for a region. Without a column of tags each row is one fish, with a warning.

    `regions` names the case's regions, and `cell` is the side in degrees of a square around each point, or None.
    Recaptures in the table are not read. `attrs["passed_over"]` counts the rows left out for each reason.
    """
    rows = open_rows(source, _release_columns())
    rows.require_one_species()
    table = _parse_releases(rows, regions, cell)
    table.attrs = {"passed_over": rows.passed_over}
    return table


def _parse_releases(rows: Rows, regions: Collection[str], cell: float | None) -> pd.DataFrame:
    """Return the data frame that `read_releases` describes, from the Rows of its table.

    It refuses a release without a date, an event whose rows differ in their first month, and a table without places
    unless the case has exactly one region.
    """
    events = _events(rows)
    table = pd.DataFrame({"event": events, "tags": _counts(rows, "tags"), **_times(rows, "")}, rows.lines)
    rows.refuse("date" if "date" in rows else "year", table["first"].to_numpy() < 0, "is missing")
    table = table.assign(**_positions(rows, "", regions, cell), length=_lengths(rows, "length"), age=np.nan)
    table["mixing"] = rows.whole_numbers("mixing", 0, MOST_MONTHS) if "mixing" in rows else np.nan
    if "age" in rows:
        table["age"] = values_in_unit(rows, "age", "s", "year", required=False)
    if not _has_places(rows, "") and len(regions) != 1:
        raise InputError(f"{rows.path} must say where fish were released: by lon and lat, by edges, or by region")
    is_later = (table["first"] != table.groupby("event")["first"].transform("first")).to_numpy()
    rows.refuse("event", is_later, "has rows of different months or periods; give each its own event")
    return table


def read_recaptures(
    releases: TableFile, recaptures: TableFile | None, regions: Collection[str], cell: float | None
) -> pd.DataFrame:
    """Read the table `recaptures`, or with None the recaptures in the table `releases`, indexed by line number.

    The columns are `event` (the release's name), `tags` (the number of fish), `length` (m), `length_type` (such as
    "FL"), `is_other_species` (whether the species differs from that at release; always False in a separate table),
    `fleet`, `gear`, `flag`, and the recapture's time and place as in `read_releases`, with `first` at -1 if it has no
    date. Releases that were never recaptured have no row. `release_length` (m) and `release_time` (months since year 0
    began) are NaN unless releases and recaptures are in one table. `attrs` has the counts of rows `passed_over`, and
    whether the table `has_length_types`.

    `regions` names the case's regions, and `cell` is the side in degrees of a square around each point, or None.
    """
    rows = open_rows(recaptures or releases, _recapture_columns() if recaptures else _release_columns())
    prefix = "" if recaptures else "rec_"
    if recaptures:
        _keep_species(rows, recaptures.species or releases.species)
        table = pd.DataFrame({"event": _events(rows), "tags": _counts(rows, "tags")}, rows.lines)
        table = table.assign(release_length=np.nan, release_time=np.nan)
    else:
        if "recaptured" not in rows and "rec_date" not in rows:
            raise InputError(f'{rows.path} has no recaptures; name their table with recaptures = "..."')
        rows.pass_over("never_recaptured", ~_are_recaptured(rows))
        released = _parse_releases(rows, regions, cell)
        table = released[["event", "tags"]].assign(release_length=released["length"], release_time=released["time"])
    table = table.assign(**_times(rows, prefix), **_positions(rows, prefix, regions, cell))
    texts = {name: rows.text(prefix + name) if prefix + name in rows else "" for name in _RECAPTURE_ONLY_COLUMNS}
    table = table.assign(length=_lengths(rows, f"{prefix}length"), **texts)
    as_released = names(rows.text("species")) if not recaptures and "species" in rows else names(table["species"])
    table["is_other_species"] = (table["species"] != "") & (names(table.pop("species")) != as_released)
    rows.passed_over.pop("never_recaptured", 0)
    table.attrs = {
        "passed_over": rows.passed_over if recaptures else {},
        "has_length_types": f"{prefix}length_type" in rows,
    }
    return table


def _recapture_columns() -> ColumnTitles:
    """Return the columns that a separate table of recaptures may have, with their other titles."""
    columns = {**_COMMON_COLUMNS, **_RECAPTURE_ONLY_COLUMNS}
    titled = {
        name: (*titles, f"rec_{name}", *_prefixed("rec_", columns)[f"rec_{name}"]) for name, titles in columns.items()
    }
    return {**_EVENT, "tags": ("recaptured", "recaptures", "count", "n"), **titled}


def _keep_species(rows: Rows, species: str | None) -> None:
    """Keep the rows of this `species`, if it is given and the table of recaptures has a column of species.

    Otherwise a table of several species is refused.
    """
    if "species" in rows and species:
        rows.keep_named("species", [species], "species", "of_other_species")
    else:
        rows.require_one_species()


def _are_recaptured(rows: Rows) -> Array:
    """Return whether each release was recaptured: by its column `recaptured`, or else by a date of recapture."""
    is_dated = rows.dates("rec_date", required=False)[:, 0] > 0
    if "recaptured" not in rows:
        return is_dated
    answers = names(rows.text("recaptured"))
    is_yes, is_no = np.isin(answers, ["1", "true", "yes"]), np.isin(answers, ["0", "false", "no"])
    rows.refuse("recaptured", ~is_yes & ~is_no & (answers != ""), "must be 1 or 0, for all the row's tags")
    rows.refuse("recaptured", is_no & is_dated, "does not agree with the row's date of recapture")
    return is_yes | is_dated


def _events(rows: Rows) -> Array:
    """Return the name of each row's release event as the table first spells it, so that 7 and 7.0 are one event."""
    texts = pd.Series(rows.text("event"), dtype=object)
    rows.refuse("event", texts.to_numpy() == "", "is missing")
    return texts.groupby(names(texts)).transform("first").to_numpy()


def _counts(rows: Rows, column: str) -> Array:
    """Return the number of tags in each row. Without the column, each row is one fish and a warning says so."""
    if column not in rows:
        warn(
            f'{rows.path.name} has no column tags, so each row is one fish. Name any with columns = {{ tags = "..." }}.'
        )
        return np.ones(len(rows))
    counts = rows.numbers(column, required=True)
    rows.refuse(column, counts < 0, "is negative")
    return counts


def _lengths(rows: Rows, column: str) -> Any:
    """Return a column's lengths in metres, or one NaN if there is no such column.

    A length of 0 becomes NaN, since tagging programmes write it for a fish that was not measured.
    """
    if column not in rows:
        return np.nan
    lengths = values_in_unit(rows, column, "m", "cm", required=False)
    rows.refuse(column, lengths < 0, "is negative")
    return np.where(lengths > 0, lengths, np.nan)


def _times(rows: Rows, prefix: str) -> dict[str, Any]:
    """Return the columns `first`, `months` and `time` of each row, from the columns whose names start with `prefix`.

    `first` is the row's first month, counted from January of year 0, or -1 without a date. `months` is the number of
    months that it covers. `time` is the middle of its day, or else of those months, in months since year 0 began. A
    table of releases, with the `prefix` "", may give years, months or quarters in place of dates. Raises InputError if
    it has none of these.
    """
    if f"{prefix}date" not in rows:
        if prefix or "year" not in rows:
            raise InputError(f"{rows.path} needs a column {prefix}date" + ("" if prefix else ", or year"))
        if not ("day" in rows and "month" in rows):
            period = periods(rows)
            if np.all(period["months"] == 12):
                warn(f"{rows.path.name} has no column of dates, months or quarters, so its rows are of whole years.")
            return period | {"time": period["first"] + period["months"] / 2}
        dates = np.transpose(
            [rows.whole_numbers(*limits) for limits in (("year", 1, 9999), ("month", 1, 12), ("day", 1, 31))]
        )
    else:
        dates = rows.dates(f"{prefix}date", required=False)
    first = np.where(dates[:, 0] > 0, 12 * dates[:, 0] + dates[:, 1] - 1, -1)
    share = [(day - 0.5) / calendar.monthrange(year, month)[1] if day else 0.5 for year, month, day in dates.tolist()]
    return {"first": first, "months": 1, "time": first + np.minimum(share, 0.999)}


def _has_places(rows: Rows, prefix: str) -> bool:
    """Return whether the table has a column of positions, edges or regions whose name starts with `prefix`."""
    return any(prefix + name in rows for name in ("lon", "lat", "region", *EDGES))


def _positions(rows: Rows, prefix: str, regions: Collection[str], cell: float | None) -> dict[str, Any]:
    """Return the columns `lon`, `lat`, EDGES (degrees) and `region`, from the columns whose names start with `prefix`.

    What is not known is NaN, or "" for a region. With `cell`, a point gets the edges of a square of that side in
    degrees around it. `regions` names the case's regions.
    """
    columns: dict[str, Any] = {"region": "", **dict.fromkeys(["lon", "lat", *EDGES], np.nan)}
    if f"{prefix}lon" in rows or f"{prefix}lat" in rows:
        lon, lat = rows.numbers(f"{prefix}lon", sides="EW"), rows.numbers(f"{prefix}lat", sides="NS")
        rows.refuse(f"{prefix}lat", abs(lat) > 90, "is not a latitude")
        rows.refuse(f"{prefix}lon", abs(lon) > 720, "is not a longitude")
        lon, lat = np.where(np.isfinite(lon + lat), [lon, lat], np.nan)
        columns |= {"lon": lon, "lat": lat}
        if cell:
            columns |= dict(zip(EDGES, (lon - cell / 2, lon + cell / 2, lat - cell / 2, lat + cell / 2), strict=True))
    if any(prefix + edge in rows for edge in EDGES):
        west, east = (rows.numbers(prefix + edge, sides="EW") for edge in EDGES[:2])
        south, north = (rows.numbers(prefix + edge, sides="NS") for edge in EDGES[2:])
        rows.refuse(f"{prefix}north", north <= south, "is not above south")
        is_known = np.isfinite(west + east + south + north)
        edges = zip(EDGES, (west, east_beyond(west, east), south, north), strict=True)
        columns |= {edge: np.where(is_known, values, columns[edge]) for edge, values in edges}
    if f"{prefix}region" in rows:
        columns["region"] = named_regions(rows, regions, f"{prefix}region", required=False)
    return columns
