"""Downloads from ICES DATRAS, in which records of hauls (HH), lengths (HL) and ages (CA) follow each other."""

import re

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.tables import TableFile
from fe_fish.errors import InputError
from fe_fish.io.tables.cells import FileContents
from fe_fish.io.tables.rows import ColumnTitles, Rows, names, reading_rows

_HEADER = re.compile(r'"?Record(Type|Header)\b', re.IGNORECASE)
_RECORD = re.compile(r'"?(HH|HL|CA)\b')
_DATE: ColumnTitles = {"month": (), "day": ()}
# The columns that together name a haul, under their older and newer titles.
_HAUL = (
    *("survey", "quarter", "country", "ship", "platform", "gear"),
    *("stno", "stationname", "haulno", "haulnumber", "year"),
)
# By LngtCode: the centimetres in the unit of a length, and the width of its class in centimetres.
_LENGTH_CLASSES = {".": (0.1, 0.1), "0": (0.1, 0.5), "1": (1.0, 1.0), "2": (1.0, 2.0), "5": (1.0, 5.0)}


def split_records(source: TableFile, text: list[str]) -> tuple[list[str], Rows | None]:
    """Split the lines of a DATRAS download into the lines of its age records and the Rows of its hauls, or None.

    `text` holds the lines, and `source` is the case's entry for the file. The hauls are None if it has no records of
    them. Other records become empty lines, so that messages give the file's line numbers. The text of any other kind of
    table is returned unchanged, with None. Raises InputError for a download without age records.
    """
    if not any(_HEADER.match(line) for line in text[:60]):
        return text, None
    kinds = []
    upcoming = ""
    for line in reversed(text):  # a header belongs to the records that follow it
        record = _RECORD.match(line)
        kinds.append(record[1] if record else upcoming)
        upcoming = "" if _HEADER.match(line) else kinds[-1]
    kinds.reverse()
    if "CA" not in kinds:
        raise InputError(f"{source.file} has no age records, of type CA; download it again with those")

    def lines_of(wanted: str) -> list[str]:
        """Return the text with all but one kind of record blanked.

        A line that is no record stays with those before it, so that a damaged one is refused.
        """
        is_kept = False
        lines = []
        for line, kind in zip(text, kinds, strict=True):
            if _HEADER.match(line) or _RECORD.match(line):
                is_kept = kind == wanted
            lines.append(line if is_kept else "")
        return lines

    if "HH" not in kinds:
        return lines_of("CA"), None
    plain = TableFile(file=source.file, decimal=source.decimal)
    haul_records = FileContents(lines_of("HH"), [])
    with reading_rows(plain, haul_records, lambda title: title.casefold() in _DATE, _DATE) as hauls:
        hauls.recognise(_DATE)
        hauls.account_for(hauls.unread())  # the hauls serve only to date the fish
    return lines_of("CA"), hauls


def haul_of(fish: Rows, hauls: Rows) -> Array:
    """Return, for each age record in `fish`, the index of its row in `hauls`, or -1 if no single haul matches."""
    shared = [title for title in _HAUL if title in fish.plain_titles and title in hauls.plain_titles]
    if not {"haulno", "haulnumber"} & set(shared):
        return np.full(len(fish), -1)

    def haul_names(rows: Rows) -> pd.DataFrame:
        """Return the columns that identify each row's haul, as comparable names."""
        return pd.DataFrame({title: names(rows.text(rows.titled(title))) for title in shared})

    wanted = haul_names(fish)
    known = haul_names(hauls)
    known = known.assign(haul=np.arange(len(known))).drop_duplicates(shared, keep=False)
    return wanted.merge(known, "left", shared)["haul"].fillna(-1).to_numpy(int)


def length_classes(rows: Rows) -> tuple[Array, Array]:
    """Return the centimetres in the unit of each row's length, and the width of its class in cm, by DATRAS's code.

    Both are NaN where the code is missing. An unknown code is refused.
    """
    codes = names(rows.text("length_code"))
    rows.refuse("length_code", ~np.isin(codes, [*_LENGTH_CLASSES, "-9", "", "na"]), "is not one of DATRAS's codes")
    unit, width = np.array([_LENGTH_CLASSES.get(code, (np.nan, np.nan)) for code in codes]).reshape(-1, 2).T
    return unit, width
