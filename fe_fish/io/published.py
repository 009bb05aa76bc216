"""Fishery data in others' layouts: the tuna commissions' public tables, and SEAPODYM's text files.

Each reader gives the rows that `fishery.read_fishery` describes.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.tables import FisheryTable
from fe_fish.case.text import read_text
from fe_fish.errors import InputError, suggest
from fe_fish.io.tables import Rows, names, plain_name

_TONNE = 1000.0
# The first digit of a CWP code: the cell's height and width in degrees.
_CWP_SIZES = {"5": (1, 1), "6": (5, 5), "1": (5, 10), "2": (10, 20), "3": (10, 10), "4": (20, 20)}


def _frame(first: Any, months: Any, edges: Any, value: Any, lines: Any, **bins: Any) -> pd.DataFrame:
    columns = dict(zip(("west", "east", "south", "north"), edges, strict=True))
    table = pd.DataFrame({"first": first, "months": months, "region": "", **columns, **bins, "value": value}, lines)
    table.attrs["dated"] = True
    return table


def _rows(source: FisheryTable, known: dict[str, Any], amounts: str) -> tuple[Rows, list[str]]:
    """The rows that `select` chooses, and the columns that match the pattern `amounts`."""
    rows = Rows(source, known | dict.fromkeys(map(plain_name, source.select), ()), re.compile(amounts).fullmatch)
    for column, wanted in source.select.items():
        cells = rows.text(plain_name(column))
        rows.keep(np.isin(names(cells), names([wanted] if isinstance(wanted, str) else wanted)))
        if not len(rows):
            raise InputError(f"select.{column}: no row has {wanted}. {suggest(str(wanted), sorted(set(cells)))}")
    return rows, [name for name in rows.titles if re.fullmatch(amounts, name)]


def _total(rows: Rows, columns: list[str], what: str) -> Array:
    if not columns:
        raise InputError(f"{rows.path} has no column for {what}; it has {', '.join(rows.header)}")
    values = np.array([rows.numbers(name) for name in columns])
    for name, column in zip(columns, values, strict=True):
        rows.refuse(name, column < 0, "is negative")
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))


def _species(source: FisheryTable, kind: str) -> str:
    if kind == "lengths":
        raise InputError(f"{source.file} has catch and effort, not lengths")
    if kind == "catch" and not source.species:
        raise InputError('say whose catch to read, such as species = "SKJ"')
    return re.escape((source.species or "").casefold())


def _sets(source: FisheryTable) -> str:
    return f"_({'|'.join(re.escape(name.casefold()) for name in source.sets)})" if source.sets else r"(_\w+)?"


def _month(rows: Rows, month: str = "month") -> Array:
    return 12 * rows.whole_numbers("year", 1, 9999) + rows.whole_numbers(month, 1, 12) - 1


def _degrees(rows: Rows, name: str, sides: str) -> Array:
    parts = pd.Series(rows.text(name)).str.upper().str.extract(rf"^(\d+(?:\.\d+)?)([{sides}])$")
    rows.refuse(name, parts[0].isna().to_numpy(), f"is not a position like 05{sides[0]}")
    return parts[0].astype(float).to_numpy() * np.where(parts[1] == sides[0], 1, -1)


def wcpfc(source: FisheryTable, kind: str, fleet: str) -> pd.DataFrame:
    """Positions are south-west corners. Cells with under three vessels are published as zeros: they are missing."""
    known = {"year": ("yy",), "month": ("mm",), "lat": ("lat1", "lat5"), "lon": ("lon1", "lon5"), "days": ("hhooks",)}
    pattern = (
        f"{_species(source, kind)}_c{_sets(source)}"
        if kind == "catch"
        else f"sets{_sets(source)}"
        if source.sets
        else "days"
    )
    rows, columns = _rows(source, known, pattern)
    value = _total(rows, columns, f"the {kind} asked for") * (_TONNE if kind == "catch" else 1)
    side, west, south = int(rows.titles["lat"][-1]), _degrees(rows, "lon", "EW"), _degrees(rows, "lat", "NS")
    hidden = (rows.numbers("days") == 0) & (value == 0)
    return _frame(
        _month(rows), 1, (west, west + side, south, south + side), np.where(hidden, np.nan, value), rows.lines
    )


def iattc(source: FisheryTable, kind: str, fleet: str) -> pd.DataFrame:
    """Positions are centres, and effort is in sets."""
    known = {"year": (), "month": (), "lat": ("latc1", "latc5"), "lon": ("lonc1", "lonc5")}
    rows, columns = _rows(source, known, _species(source, kind) if kind == "catch" else "numsets")
    value = _total(rows, columns, f"the {kind} asked for") * (_TONNE if kind == "catch" else 1)
    half, lon, lat = int(rows.titles["lat"][-1]) / 2, rows.numbers("lon", True), rows.numbers("lat", True)
    return _frame(_month(rows), 1, (lon - half, lon + half, lat - half, lat + half), value, rows.lines)


def iotc(source: FisheryTable, kind: str, fleet: str) -> pd.DataFrame:
    """A CWP code names the corner nearest the equator and Greenwich. Rows of other areas get no position."""
    known = {"year": (), "monthstart": (), "monthend": (), "grid": (), "effortunits": ()}
    pattern = f"{_species(source, kind)}(?!_no$){_sets(source)}" if kind == "catch" else "effort"
    rows, columns = _rows(source, known, pattern)
    if kind == "effort" and len(units := set(names(rows.text("effortunits")))) > 1:
        raise InputError(
            f"{rows.path} has effort in {', '.join(sorted(units))}; choose with select = {{ EffortUnits = ... }}"
        )
    value = _total(rows, columns, f"the {kind} asked for") * (_TONNE if kind == "catch" else 1)
    code = pd.Series(rows.text("grid")).str.extract(r"^([1-6])([1-4])(\d\d)(\d{3})$")
    height, width = np.array([_CWP_SIZES.get(size, (np.nan, np.nan)) for size in code[0]], float).T
    quadrant, lat, lon = (code[k].astype(float).to_numpy() for k in (1, 2, 3))
    west, south = np.where(quadrant <= 2, lon, -lon - width), np.where(np.isin(quadrant, (1, 4)), lat, -lat - height)
    months = _month(rows, "monthend") - _month(rows, "monthstart") + 1
    rows.refuse("monthend", months < 1, "is before the first month")
    edges = np.nan_to_num([west, west + width, south, south + height], nan=0.0)  # a cell without area holds no sea
    return _frame(_month(rows, "monthstart"), months, edges, value, rows.lines)


class _Words:
    """The lines of a SEAPODYM text file, with messages that name them."""

    def __init__(self, source: FisheryTable) -> None:
        self._path, self.number = source.file, 0
        numbered = enumerate(read_text(source.file).split("\n"), 1)
        self._lines: Iterator[tuple[int, list[str]]] = ((n, line.split()) for n, line in numbered if line.strip())

    def take(self, what: str, *kinds: Callable[[str], Any], more: Callable[[str], Any] | None = None) -> list[Any]:
        self.number, words = next(self._lines, (0, []))
        if not words:
            raise InputError(f"{self._path} is cut short: it ends where {what} should be")
        try:
            rest = [more] * (len(words) - len(kinds)) if more else []
            return [kind(word) for kind, word in zip([*kinds, *rest], words, strict=True)]
        except (ValueError, OverflowError):
            raise self.wrong(f"it should be {what}") from None

    def wrong(self, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self.number}: {problem}")

    def end(self) -> None:
        self.number, words = next(self._lines, (0, []))
        if words:
            raise self.wrong("the file has more records than its header says")

    def chosen(self, table: pd.DataFrame, fleet: str) -> pd.DataFrame:
        if fleet not in set(table["fleet"]):
            raise InputError(
                f'{self._path} has no fishery {fleet}; add fleet = "...". {suggest(fleet, table["fleet"].unique())}'
            )
        return table[table["fleet"] == fleet]


def _amount(word: str) -> float:
    if not 0 <= float(word) < np.inf:
        raise ValueError(word)
    return float(word)


def _within(low: int, high: int) -> Callable[[str], int]:
    return lambda word: range(low, high + 1).index(int(word)) + low


def seapodym_catch(source: FisheryTable, kind: str, fleet: str) -> pd.DataFrame:
    """A fishery's name is its gear letter and its number. Catch is taken to be in tonnes."""
    words, records, counts = _Words(source), {}, list[int]()
    (fisheries,) = words.take("the number of fisheries", _within(1, 10_000))
    while len(counts) < fisheries:
        counts += words.take("the fisheries' numbers of records", more=int)
    words.take("the column titles", more=str)
    kinds = int, _within(1, 9999), _within(1, 12), int, str, float, float, _amount, _amount, _amount
    for _ in range(sum(counts)):
        number, year, month, _, gear, *rest = words.take("a record of 10 fields", *kinds)
        records[words.number] = f"{gear}{number}", 12 * year + month - 1, *rest
    words.end()
    titles = ["fleet", "first", "lat", "lon", "side", "effort", "catch"]
    t = words.chosen(pd.DataFrame.from_dict(records, "index", columns=titles), fleet)
    edges = (t[axis] + sign * t["side"] / 2 for axis in ("lon", "lat") for sign in (-1, 1))
    return _frame(t["first"], 1, edges, t["effort"] if kind == "effort" else _TONNE * t["catch"], t.index)


def seapodym_lengths(source: FisheryTable, kind: str, fleet: str) -> pd.DataFrame:
    """Quarterly samples in boxes. As in SEAPODYM, a later one replaces an earlier of the same box and quarter."""
    words, boxes, samples = _Words(source), {}, {}
    regions, _, records = words.take("the numbers of regions, fisheries and records", int, int, int)
    for _ in range(regions):
        number, west, east, south, north = words.take("a region: id, west, east, south, north", int, *[float] * 4)
        boxes[number] = west, east + 360 * (east < west), south, north
    bins, start, width = words.take(
        "the number of bins, the first length and their width", _within(1, 10_000), _amount, _amount
    )
    words.take("the column titles", more=str)
    for _ in range(records):
        year, quarter, _, name, region, *counts = words.take(
            "a sample", _within(1, 9999), _within(1, 4), int, str, int, more=float
        )
        ended = -1 in counts
        counts = counts[: counts.index(-1)] if ended else counts
        if (
            region not in boxes
            or len(counts) > bins
            or (len(counts) < bins and not ended)
            or min(counts, default=0) < 0
        ):
            raise words.wrong(f"a sample needs a region of the header, and {bins} counts or else -1 after the last")
        samples[name, 12 * year + 3 * quarter - 3, region] = words.number, np.pad(counts, (0, bins - len(counts)))
    words.end()
    listed = [(*key, line, k, count) for key, (line, counts) in samples.items() for k, count in enumerate(counts)]
    t = words.chosen(pd.DataFrame(listed, columns=["fleet", "first", "region", "line", "bin", "count"]), fleet)
    shortest, edges = (start + width * t["bin"].to_numpy()) / 100, np.array([boxes[region] for region in t["region"]]).T
    ends = {"shortest": np.round(shortest, 9), "longest": np.round(shortest + width / 100, 9)}
    return _frame(t["first"].to_numpy(), 3, edges, t["count"].to_numpy(), t["line"].to_numpy(), **ends)


def reader_for(start: str, kind: str) -> Callable[[FisheryTable, str, str], pd.DataFrame] | None:
    """The reader of a file that starts so, if it is in one of these layouts."""
    first, words = start.strip().split("\n")[0].split(), set(re.findall("[a-z0-9]+", start.casefold()))
    if len(first) == (3 if kind == "lengths" else 1) and all(word.isdigit() for word in first):
        return seapodym_lengths if kind == "lengths" else seapodym_catch
    for marks, reader in (({"lat1", "lat5"}, wcpfc), ({"latc1", "latc5"}, iattc), ({"monthstart"}, iotc)):
        if marks & words:
            return reader
    return None
