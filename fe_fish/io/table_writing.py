"""Writing tables that are safe to open in a spreadsheet, and that the readers take back."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.io.folder import writing


def _inert(text: str) -> str:
    """A name that no spreadsheet takes for a formula. `tables.names` undoes it."""
    return "'" * text.startswith(("=", "+", "-", "@", "#", "\t", "\r", "'")) + text


def safe_cell(text: str) -> str:
    text = _inert(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\n\r]', text) else text


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    texts = table.select_dtypes(exclude=["number", "bool"])
    return table.assign(**{name: texts[name].map(_inert, na_action="ignore") for name in texts})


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
