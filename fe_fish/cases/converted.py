"""A case that has been converted from another, and the writing of its files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fe_fish.cases import CASE_FILE
from fe_fish.cases.case_text import as_text
from fe_fish.io.output.folder import write_atomically

LEFT_OUT = "left_out.txt"


class Converted(NamedTuple):
    """The nested `entries` of a case file, its `tables` by file name, and `notes` on what was not carried over."""

    entries: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    @property
    def files(self) -> list[str]:
        """The names of the files that `write` writes."""
        return [CASE_FILE, LEFT_OUT, *self.tables]

    def write(self, folder: Path, origin: str) -> None:
        """Write the files into an existing `folder`. `origin` is a phrase that names what was converted."""
        heading = f"# Converted from {origin}. {LEFT_OUT} lists what is not carried over.\n"
        write_converted(folder, heading + as_text(self.entries), self.tables, self.notes)


def write_converted(folder: Path, case: str, tables: Mapping[str, pd.DataFrame], notes: Iterable[str]) -> None:
    """Write the text of a case file, its tables by file name, and the notes on what is left out, into a folder."""
    for name, table in tables.items():
        write_atomically(folder / name, table.to_csv(index=False, float_format="%.10g").encode())
    write_atomically(folder / LEFT_OUT, "".join(f"{line}\n" for line in notes).encode())
    write_atomically(folder / CASE_FILE, case.encode())
