"""Tables of catch, effort and lengths: when and where each row is, and how much."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.tables import FisheryTable
from fe_fish.case.units import conversion
from fe_fish.errors import InputError, suggest
from fe_fish.io.folder import writing
from fe_fish.io.published import reader_for
from fe_fish.io.tables import Rows, names, opening, plain_name, safe_cell

EDGES = ["west", "east", "south", "north"]
_MASSES = {"kg": "kg", "t": "t", "mt": "t", "tonnes": "t"}
_WHEN_AND_WHERE: dict[str, tuple[str, ...]] = {
    "fleet": (),
    "year": ("yy", "yr"),
    "month": ("mm",),
    "quarter": ("qtr",),
    "date": (),
    "region": (),
    "lon": ("longitude",),
    "lat": ("latitude",),
    "cell": (),
} | dict.fromkeys(EDGES, ())
_AMOUNTS: dict[str, dict[str, tuple[str, ...]]] = {
    "catch": {"catch": tuple(f"catch_{unit}" for unit in _MASSES)},
    "effort": {"effort": ()},
    "lengths": {
        "count": ("number", "n", "frequency"),
        "length": ("length_cm", "length_mm", "length_from", "length_from_cm", "length_from_mm"),
        "length_to": ("length_to_cm", "length_to_mm"),
    },
}


def read_fishery(source: FisheryTable, kind: str, fleet: str, regions: Collection[str]) -> pd.DataFrame:
    """A fleet's rows of one kind, indexed by line.

    `first` is the period's first month, counted from January of year 0 (or within the year, if there are no years),
    and `months` its length. The place is `region`, or else the four EDGES. `value` is in kg for catch, and NaN where
    it is missing. Lengths also have `shortest` and `longest`, in m.
    """
    if published := reader_for(opening(source.file), kind):
        return published(source, kind, source.fleet or fleet)
    if source.species or source.sets or source.select:
        raise InputError(f"species, sets and select are for the tuna commissions' tables, and {source.file} is none")
    rows = Rows(source, _WHEN_AND_WHERE | _AMOUNTS[kind])
    if "fleet" in rows:
        fleets, wanted = rows.text("fleet"), source.fleet or fleet
        if not (mine := names(fleets) == names(["'" + wanted])[0]).any():
            raise InputError(
                f"{rows.path} has no row of the fleet '{wanted}'; add fleet = \"...\". "
                + suggest(wanted, dict.fromkeys(fleets))
            )
        rows.keep(mine)
    amount = "count" if kind == "lengths" else kind
    values = rows.numbers(amount)
    rows.refuse(amount, values < 0, "is negative; leave a missing value empty")
    columns: dict[str, Any] = _when(rows) | _where(rows, source, regions)
    if kind == "catch":
        values = values * _scale(rows, "catch", source.unit, _MASSES, "kg")
    if kind == "lengths":
        columns |= _bins(rows, source)
    table = pd.DataFrame(columns | {"value": values}, rows.lines)
    table.attrs["dated"] = "year" in rows or "date" in rows
    return table


def _scale(rows: Rows, column: str, given: str | None, spellings: Mapping[str, str], unit: str) -> float:
    """The factor to `unit` from the one that ends the column's title, or else from the given one."""
    given = spellings.get(plain_name(rows.titles[column]).split("_")[-1], given)
    if given is None:
        raise InputError(
            f'{rows.path}: what unit is {column} in? Title it {column}_kg or {column}_t, or add unit = "t"'
        )
    return conversion(given, unit)[0]


def _when(rows: Rows) -> dict[str, Array | int]:
    if "date" in rows and not ("year" in rows and "month" in rows):
        year, month, _ = rows.dates("date").T
        return {"first": 12 * year + month - 1, "months": 1}
    first = 12 * rows.whole_numbers("year", 1, 9999) if "year" in rows else np.zeros(len(rows), int)
    if "month" in rows:
        return {"first": first + rows.whole_numbers("month", 1, 12) - 1, "months": 1}
    if "quarter" in rows:
        return {"first": first + 3 * rows.whole_numbers("quarter", 1, 4) - 3, "months": 3}
    return {"first": first, "months": 12}


def _where(rows: Rows, source: FisheryTable, regions: Collection[str]) -> dict[str, Array | str]:
    if any(name in rows for name in EDGES):
        west, east, south, north = (rows.numbers(name, required=True) for name in EDGES)
        rows.refuse("north", north <= south, "is not above south")
        rows.refuse("east", east == west, "is the same as west")
        east = east + 360 * (east < west)
    elif "lon" in rows or "lat" in rows:
        if "cell" not in rows and source.cell is None:
            raise InputError(f'{rows.path}: how large are its cells? Add a column cell, or cell = "5 degree"')
        side = rows.numbers("cell", required=True) if "cell" in rows else np.full(len(rows), source.cell)
        if "cell" in rows:
            rows.refuse("cell", side <= 0, "is not above zero")
        west, south = (
            rows.numbers(name, required=True) - side / 2 * (source.position == "centre") for name in ("lon", "lat")
        )
        east, north = west + side, south + side
    else:
        region = np.full(len(rows), "", object)  # the whole domain
        if "region" in rows:
            known = dict(zip(names(regions), regions, strict=True))
            region = np.array([known.get(name, "") for name in names(rows.text("region"))], object)
            rows.refuse("region", region == "", f"is not one of the case's [regions]: {', '.join(regions) or 'none'}")
        return {"region": region, **dict.fromkeys(EDGES, np.full(len(rows), np.nan))}
    rows.refuse("south" if "south" in rows else "lat", abs(south + north) > 180, "is not a latitude")
    return {"region": "", "west": west, "east": east, "south": south, "north": north}


def _bins(rows: Rows, source: FisheryTable) -> dict[str, Array]:
    shortest = rows.numbers("length", required=True)
    if "length_to" in rows:
        longest = rows.numbers("length_to", required=True)
        rows.refuse("length_to", longest <= shortest, "is not above the bin's start")
    elif len(steps := np.diff(np.unique(shortest))):
        longest = shortest + steps.min()
    else:
        raise InputError(f"{rows.path} has one length only, so the bin's width is unknown; add a column length_to")
    scale = _scale(rows, "length", source.unit or "cm", {"cm": "cm", "mm": "mm"}, "m")
    return {"shortest": np.round(scale * shortest, 9), "longest": np.round(scale * longest, 9)}


class FisheryWriter:
    """Appends to `catch.csv` and `lengths.csv`, in the form that `read_fishery` takes."""

    FILES = "catch.csv", "lengths.csv"

    def __init__(self, folder: Path, places: pd.DataFrame, sizes: Array) -> None:
        self._paths, self._has_effort = [folder / name for name in self.FILES], "region" not in places
        cells = places.map(lambda cell: safe_cell(cell) if isinstance(cell, str) else f"{cell:.10g}")
        self._places = list(map(",".join, cells.to_numpy()))
        self._bins = [f"{100 * low:.10g},{100 * high:.10g}" for low, high in pairwise(sizes)]
        start = f"fleet,year,month,{','.join(places)}"
        self._append(
            [f"{start},{'effort,' * self._has_effort}catch_kg\n"], [f"{start},length_from_cm,length_to_cm,count\n"]
        )

    def write(self, fleets: Sequence[str], month: Month, effort: Array, catch: Array, counts: Array) -> None:
        """`effort` and `catch` are by fleet and place, and `counts` by fleet, bin and place."""
        for index, fleet in enumerate(fleets):
            by_place = counts[index].reshape(len(self._bins), -1).T
            self._write(fleet, month, effort[index].ravel(), catch[index].ravel(), by_place)

    def _write(self, fleet: str, month: Month, effort: Array, catch: Array, counts: Array) -> None:
        start = f"{safe_cell(fleet)},{month.year},{month.number}"
        fished = np.flatnonzero(effort > 0)
        catches = zip(fished, effort[fished].tolist(), catch[fished].tolist(), strict=True)
        self._append(
            [
                f"{start},{self._places[place]},{f'{days:.10g},' * self._has_effort}{kg:.10g}\n"
                for place, days, kg in catches
            ],
            [
                f"{start},{self._places[place]},{size},{count:.10g}\n"
                for place in np.flatnonzero(worth_sampling(counts.sum(axis=1)))
                for size, count in zip(self._bins, counts[place].tolist(), strict=True)
            ],
        )

    def _append(self, *parts: list[str]) -> None:
        for path, lines in zip(self._paths, parts, strict=True):
            with writing(path), path.open("a", encoding="utf-8") as file:
                file.writelines(lines)


def worth_sampling(fish: Array) -> Array:
    """Where lengths are reported. Elsewhere they are ratios of next to nothing."""
    return fish > 1e-4 * fish.max(initial=0.0)
