"""Writing tables that are safe to open in a spreadsheet, and that the readers take back."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.io.output.folder import write_atomically, writing


def _not_a_formula(text: str) -> str:
    """Return the text, after an apostrophe if a spreadsheet could take it for a formula. `rows.names` removes it."""
    needs_apostrophe = text.startswith(("=", "+", "-", "@", "#", "\t", "\r", "'"))
    return "'" + text if needs_apostrophe else text


def safe_cell(text: str) -> str:
    """Return a text as one cell of a CSV file: quoted where needed, and never a formula to a spreadsheet."""
    text = _not_a_formula(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\n\r]', text) else text


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of the table in which no text is a formula to a spreadsheet."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    return table.assign(**{name: texts[name].map(_not_a_formula, na_action="ignore") for name in texts})


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table as a CSV file, with eight figures and with no text that is a formula to a spreadsheet."""
    write_atomically(path, spreadsheet_safe(table).to_csv(index=False, float_format="%.8g").encode())


def read_spreadsheet_safe(path: Path, texts: Sequence[str]) -> pd.DataFrame:
    """Read a CSV file written from `spreadsheet_safe`, and remove the apostrophes from its text columns `texts`."""
    table = pd.read_csv(path, dtype=dict.fromkeys(texts, str), keep_default_na=False, na_values=[""])
    return table.assign(**{name: table[name].str.removeprefix("'") for name in texts if name in table})


def date_titles(has_seasons: bool) -> str:
    """Return the titles of the columns that date a row of a CSV file, which has `last_month` if it `has_seasons`."""
    return "year,month" + ",last_month" * has_seasons


def date_cells(period: Month, has_seasons: bool) -> str:
    """Return the cells under `date_titles` for a row of this period, separated by commas."""
    return f"{period.year},{period.number}" + f",{(period.end + -1).number}" * has_seasons


class FisheryWriter:
    """The writer of a run's `catch.csv` and `lengths.csv`, in the form that `read_fishery` reads."""

    FILES = "catch.csv", "lengths.csv"

    def __init__(self, folder: Path, places: pd.DataFrame, sizes: Array, has_seasons: bool = False) -> None:
        """Write the headers. `places` has the columns that name each place; `sizes` are the bins' edges in metres.

        The files are in `folder`. Existing ones are appended to. `catch.csv` has a column of effort unless the places
        go by `region`. With `has_seasons`, both files have a column `last_month`.
        """
        self._paths = [folder / name for name in self.FILES]
        self._has_effort = "region" not in places
        cells = places.map(lambda cell: safe_cell(cell) if isinstance(cell, str) else f"{cell:.10g}")
        self._places = list(map(",".join, cells.to_numpy()))
        # The end of each bin's line, to be formatted with its count. A place's lines are formatted at once, for speed.
        self._bins = [f"{100 * low:.10g},{100 * high:.10g},%.10g\n" for low, high in pairwise(sizes)]
        self._has_seasons = has_seasons
        start = f"fleet,{date_titles(has_seasons)},{','.join(places)}"
        effort_title = "effort," if self._has_effort else ""
        self._append([f"{start},{effort_title}catch_kg\n"], [f"{start},length_from_cm,length_to_cm,count\n"])

    def write(self, fleets: Sequence[str], month: Month, effort: Array, catch: Array, counts: Array) -> None:
        """Append one period: `effort` and `catch` (kg) by fleet and place, and `counts` by fleet, bin and place.

        Catch is written only for places with effort, and the `counts` of fish only for those that are `worth_sampling`.
        """
        for index, fleet in enumerate(fleets):
            by_place = counts[index].reshape(len(self._bins), -1).T
            self._write_fleet(fleet, month, effort[index].ravel(), catch[index].ravel(), by_place)

    def _write_fleet(self, fleet: str, month: Month, effort: Array, catch: Array, counts: Array) -> None:
        """Append one fleet's month: `effort` and `catch` (kg) of shape (place,), and fish `counts` (place, bin)."""
        start = f"{safe_cell(fleet)},{date_cells(month, self._has_seasons)}"
        fished = np.flatnonzero(effort > 0)
        catch_lines = []
        for place, days, kg in zip(fished, effort[fished].tolist(), catch[fished].tolist(), strict=True):
            effort_cell = f"{days:.10g}," if self._has_effort else ""
            catch_lines.append(f"{start},{self._places[place]},{effort_cell}{kg:.10g}\n")
        length_lines = []
        for place in np.flatnonzero(worth_sampling(counts.sum(axis=1))):
            line_start = f"{start},{self._places[place]},".replace("%", "%%")
            length_lines.append(line_start.join(["", *self._bins]) % tuple(counts[place].tolist()))
        self._append(catch_lines, length_lines)

    def _append(self, *parts: list[str]) -> None:
        """Append the first list of lines to `catch.csv`, and the second to `lengths.csv`."""
        for path, lines in zip(self._paths, parts, strict=True):
            with writing(path), path.open("a", encoding="utf-8") as file:
                file.writelines(lines)


def worth_sampling(fish: Array) -> Array:
    """Return a boolean for each place: whether its number of `fish` caught is above 1e-4 of the largest.

    Lengths are reported only there, since elsewhere their proportions are ratios of negligible numbers.
    """
    return fish > 1e-4 * fish.max(initial=0.0)
