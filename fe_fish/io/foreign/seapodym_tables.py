"""SEAPODYM's text files of catch and effort, of lengths, and of tags.

The first two give the rows that `read_fishery` describes.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.case.amount_units import catch_unit, effort_unit, length_unit
from fe_fish.case.tables import FisheryTable, east_beyond
from fe_fish.errors import InputError, suggest, warn
from fe_fish.io.foreign.layouts import EDGES

_TAG_COLUMNS = "first", "lat", "lon", "length"  # at its release, and with "rec_" in front at its recapture


class NoSuchFishery(InputError):
    """The error that a file has no row of the fishery asked for. `rows` is an empty table with the usual columns."""

    rows: pd.DataFrame


def has_layout(text: list[str], kind: str) -> bool:
    """Return whether these lines are a SEAPODYM file of this `kind`: "catch", "effort" or "lengths".

    Only the first non-empty line is judged, which must hold three counts for lengths, and otherwise one.
    """
    first = next((line.split() for line in text if line.strip()), [])
    return len(first) == (3 if kind == "lengths" else 1) and all(word.isdigit() for word in first)


def read(source: FisheryTable, text: list[str], kind: str, fishery: str) -> pd.DataFrame:
    """Return one fishery's rows of "catch", "effort" or "lengths", in the form that `read_fishery` describes.

    `source` is the case's entry for the file, `text` holds its lines, and `fishery` is a name such as "S5". Catch is in
    tonnes unless the case gives a `unit`, and is returned in kg or in fish. `attrs["is_of_seapodym"]` is True. Raises
    NoSuchFishery if no row has it. The case's keys that this fixed layout has no use for, such as `select`, are
    refused.
    """
    unusable_keys = [name for name in ("species", "select", "sets", "columns", "add_up") if getattr(source, name)]
    unusable_keys += source.changed("position")
    if source.decimal == ",":
        unusable_keys.append("decimal")
    if unusable_keys:
        raise InputError(
            f"{unusable_keys[0]}: {source.file} is in SEAPODYM's fixed layout, which has no use for this key"
        )
    if source.day_first is not None:
        warn("day_first has no effect: no column of dates is read.")
    if kind == "lengths":
        table, passed_over = _read_lengths(_LineReader(source.file, text), source)
    else:
        table, passed_over = _catch_or_effort(text, source, kind), {}
    fisheries = table.pop("fishery")
    is_wanted = fisheries == fishery
    table = table[is_wanted].assign(region="", withheld=False, in_another_unit=False)
    if source.cell and not np.allclose(table["east"] - table["west"], source.cell):
        raise InputError(f"cell: {source.file} itself gives its cells another size; remove this key")
    if source.bin and not np.allclose(table["longest"] - table["shortest"], source.bin):
        raise InputError(f"bin: {source.file} gives its bins other widths; remove this key")
    passed_over["of_other_fleets"] = int((~is_wanted).sum())
    table.attrs = {
        "dated": True,
        "is_of_seapodym": True,
        "unit": catch_unit(source.unit or "t").measure if kind == "catch" else "",
        "passed_over": {reason: count for reason, count in passed_over.items() if count},
    }
    if table.empty:
        advice = suggest(fishery, fisheries.unique())
        error = NoSuchFishery(f'{source.file} has no fishery {fishery}; add fleet = "...". {advice}')
        error.rows = table
        raise error
    return table


class _LineReader:
    """A reader of a SEAPODYM text file, line by line. `number` is the last line read, which errors name."""

    def __init__(self, path: Path, text: Sequence[str]) -> None:
        """Start before the first of the lines `text`. `path` names the file in messages."""
        self._path = path
        self.number = 0
        numbered = enumerate(text, 1)
        self._lines: Iterator[tuple[int, list[str]]] = ((n, line.split()) for n, line in numbered if line.strip())

    def take(self, what: str, *kinds: Callable[[str], Any], more: Callable[[str], Any] | None = None) -> list[Any]:
        """Read the next non-empty line, and return its words, each converted by its function in `kinds`.

        Further words are converted by `more`, or are refused without it. `what` describes the line, for messages.
        Raises InputError if the file has ended, or if the line has too few words or one that does not convert.
        """
        self.number, words = next(self._lines, (0, []))
        if not words:
            raise InputError(f"{self._path} is cut short: it ends where {what} should be")
        try:
            rest = [more] * (len(words) - len(kinds)) if more else []
            return [kind(word) for kind, word in zip([*kinds, *rest], words, strict=True)]
        except (ValueError, OverflowError):
            raise self.error_at_line(f"it should be {what}") from None

    def error_at_line(self, problem: str) -> InputError:
        """Return an InputError that states a problem at the last line read."""
        return InputError(f"{self._path}, line {self.number}: {problem}")

    def require_end(self) -> None:
        """Refuse a file that has further lines."""
        self.number, words = next(self._lines, (0, []))
        if words:
            raise self.error_at_line("the file has more records than its header says")


def _non_negative(word: str) -> float:
    """Convert a word to a finite float of zero or more, or raise ValueError."""
    if not 0 <= float(word) < np.inf:
        raise ValueError(word)
    return float(word)


def _integer_between(low: int, high: int) -> Callable[[str], int]:
    """Return a function that converts a word to an integer from `low` to `high`, or raises ValueError."""
    return lambda word: range(low, high + 1).index(int(word)) + low


def _number_between(low: float, high: float) -> Callable[[str], float]:
    """Return a function that converts a word to a float from `low` to `high`, or raises ValueError."""

    def number(word: str) -> float:
        """Convert a word to a float from `low` to `high`, or raise ValueError."""
        if not low <= float(word) <= high:
            raise ValueError(word)
        return float(word)

    return number


_DATE = _integer_between(1, 9999), _integer_between(1, 12), int  # year, month and day
_POSITION = _number_between(-90, 90), _number_between(-720, 720)  # latitude and longitude


@lru_cache(1)  # since each fleet of a case asks for the same file
def _read_records(path: Path, text: tuple[str, ...]) -> pd.DataFrame:
    """Parse a file of catch and effort, and return every fishery's monthly records, indexed by line number.

    The columns are `fishery` (its gear letter and number), `first`, `months`, EDGES, `effort` and `catch`. Positions
    are in degrees, and amounts as the file has them. The result is cached, and must not be changed.
    """
    words = _LineReader(path, text)
    records = {}
    counts = list[int]()
    (fisheries,) = words.take("the number of fisheries", _integer_between(1, 10_000))
    while len(counts) < fisheries:
        counts += words.take("the fisheries' numbers of records", more=int)
    words.take("the column titles", more=str)
    kinds = int, *_DATE, str, *_POSITION, _non_negative, _non_negative, _non_negative
    for _ in range(sum(counts)):
        number, year, month, _, gear, lat, lon, side, effort, catch = words.take("a record of 10 fields", *kinds)
        edges = lon - side / 2, lon + side / 2, lat - side / 2, lat + side / 2
        first_month = 12 * year + month - 1
        records[words.number] = f"{gear}{number}", first_month, 1, *edges, effort, catch
    words.require_end()
    types = {"fishery": str, "first": int, "months": int} | dict.fromkeys([*EDGES, "effort", "catch"], float)
    return pd.DataFrame.from_dict(records, "index", columns=list(types)).astype(types)


def _catch_or_effort(text: list[str], source: FisheryTable, kind: str) -> pd.DataFrame:
    """Return every fishery's records with the `kind`, "catch" or "effort", as the column `value`.

    The file has no units. Catch is in tonnes unless the case gives a `unit`, and is returned in kg or in fish. Effort
    is multiplied by any factor in the case's `unit`, such as "100 hooks".
    """
    records = _read_records(source.file, tuple(text))
    unit = catch_unit(source.unit or "t") if kind == "catch" else effort_unit(source.unit or "")
    if kind == "effort" and source.unit and unit.scale == 1:
        warn("unit has no effect: effort is taken as it is, and catchability must suit it.")
    return records.drop(columns=["effort", "catch"]).assign(value=unit.scale * records[kind])


def read_tags(path: Path, text: Sequence[str]) -> pd.DataFrame:
    """Parse the lines of a SEAPODYM tag file, and return a row for each recaptured fish.

    The columns are `first` (the month, counted from January of year 0), `lat`, `lon` and `length` (m, or NaN) at
    release, and the same four with "rec_" in front at recapture.
    """
    words = _LineReader(path, text)
    (count,) = words.take("the number of tags", _integer_between(0, 10**7))
    words.take("the column titles", more=str)
    rows = []
    for _ in range(count):
        fields = words.take("a tag of 14 fields", str, str, *_DATE, *_POSITION, *_DATE, *_POSITION, float, float)
        row = []
        for (year, month, _, lat, lon), length in zip((fields[2:7], fields[7:12]), fields[12:], strict=True):
            row += [12 * year + month - 1, lat, lon, length / 100 if 0 < length < np.inf else np.nan]
        rows.append(row)
    words.require_end()
    return pd.DataFrame(rows, columns=[*_TAG_COLUMNS, *(f"rec_{name}" for name in _TAG_COLUMNS)])


def _read_lengths(words: _LineReader, source: FisheryTable) -> tuple[pd.DataFrame, dict[str, int]]:
    """Parse a file of quarterly length samples. Return a row for each sample and bin, and the rows left out by reason.

    As in SEAPODYM, a later sample replaces an earlier one of the same box and quarter, a sample of quarter 0 is
    skipped, and numbers beyond the last bin are ignored. The frame is indexed by line number, and has `fishery`,
    `first`, `months`, EDGES (degrees), `shortest` and `longest` (m), and the count as `value`. The file's lengths are
    in cm unless the case gives a `unit`.
    """
    boxes = {}
    samples = {}
    yearly = 0
    regions, _, records = words.take("the numbers of regions, fisheries and records", int, int, int)
    for _ in range(regions):
        number, west, east, south, north = words.take("a region: id, west, east, south, north", int, *[float] * 4)
        boxes[number] = west, east_beyond(west, east), south, north
    bins, start, width = words.take(
        "the number of bins, the first length and their width",
        _integer_between(1, 10_000),
        _non_negative,
        _non_negative,
    )
    words.take("the column titles", more=str)
    for _ in range(records):
        year, quarter, _, name, region, *counts = words.take(
            "a sample", _integer_between(1, 9999), _integer_between(0, 4), int, str, int, more=float
        )
        counts = counts[:bins]
        is_whole = len(counts) == bins or -1 in counts
        if -1 in counts:
            counts = counts[: counts.index(-1)]
        if region not in boxes or not is_whole or not all(0 <= count < np.inf for count in counts):
            raise words.error_at_line(
                f"a sample needs a region of the header, and {bins} counts or else -1 after the last"
            )
        if quarter == 0:
            yearly += 1
        else:
            first_month = 12 * year + 3 * quarter - 3
            samples[name, first_month, region] = words.number, np.pad(counts, (0, bins - len(counts)))
    words.require_end()
    metres = length_unit(source.unit or "cm").scale
    ends = np.round(metres * (start + width * np.arange(bins + 1)), 9)
    rows = [
        (line, name, first, 3, *boxes[region], ends[k], ends[k + 1], count)
        for (name, first, region), (line, counts) in samples.items()
        for k, count in enumerate(counts)
    ]
    titles = ["line", "fishery", "first", "months", *EDGES, "shortest", "longest", "value"]
    passed_over = {"of_whole_years": bins * yearly, "replaced_by_later_ones": bins * (records - yearly - len(samples))}
    return pd.DataFrame(rows, columns=titles).set_index("line"), passed_over
