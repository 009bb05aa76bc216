"""Splitting a table's file into rows of text cells, however it is packed, separated or encoded."""

import csv
import gzip
import hashlib
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from fe_fish.case.tables import TableFile
from fe_fish.case.text import LARGEST, decode, read_bytes
from fe_fish.errors import InputError, listing, suggest
from fe_fish.io.tables.parsing import as_in_workbook

type NumberedRows = Iterator[tuple[int, Sequence[str]]]  # the cells of each row, with its line number

_HEADER_WITHIN = 60  # the header is looked for in this many non-empty lines
_SEPARATORS = ",;\t| "
_ZIP, _GZIP, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_DAMAGED_FILE_ERRORS = (
    zipfile.BadZipFile,
    EOFError,
    OSError,
    zlib.error,
    KeyError,
    RuntimeError,
    SyntaxError,
    ValueError,
)


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: a sheet of a workbook, or a text with one separator."""

    lines: NumberedRows
    separator: str = ""  # empty for a workbook
    name: str = ""  # of a workbook's sheet
    first_day: str = "1899-12-30"  # the date that the spreadsheet counts as day 0
    guessed_encoding: str = ""
    digest: bytes = b""  # a hash of a text file's lines, by which its cells are cached


@dataclass(frozen=True)
class FileContents:
    """What a file holds once it is unpacked: the lines of a text, or the sheets of a workbook."""

    text: list[str]
    sheets: list[Sheet]
    guessed_encoding: str = ""


def unpack(source: TableFile) -> FileContents:
    """Read a table's file, which may be gzipped, zipped or a workbook, and return its lines of text or its sheets.

    `source` is the case's entry for the table. A workbook has an empty `text`, and a text file no `sheets`. Raises
    InputError if the file is damaged or too large, or if the case's `sheet` does not choose one table of an archive.
    """
    path = source.file
    raw = read_bytes(path)
    member = None
    try:
        if raw.startswith(_GZIP):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(int(LARGEST) + 1)
            _check_size(path, len(raw))
        if raw.startswith(_ZIP) and not _is_workbook(path, raw):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                member = _choose_member(source, archive)
                raw = archive.read(member)
        if raw.startswith(_OLD_EXCEL) or (raw.startswith(_ZIP) and _is_workbook(path, raw)):
            sheet_names_member = member is not None and source.sheet == member
            return FileContents([], _read_sheets(source, raw, sheet_names_member))
    except _DAMAGED_FILE_ERRORS as error:
        raise InputError(f"{path} is a damaged archive or workbook ({error}); copy or download it again") from None
    if source.sheet and member is None:
        raise InputError(f"sheet: {path} is plain text, which has no sheets")
    text, guess = decode(raw, path, source.encoding)
    return FileContents(text.rstrip("\x1a").split("\n"), [], guess)


def find_table(path: Path, contents: FileContents, is_known: Callable[[str], bool]) -> Sheet | None:
    """Return the sheet that holds the table, with its non-empty rows from the header on, or None if there is none.

    The header is the row, among the first 60, with the most titles that pass `is_known`; the result is None if no title
    does. `path` names the file in messages. For a text file each separator is tried. A workbook with several equally
    good sheets is refused, since each may hold only part of the data.
    """
    digest = hashlib.sha256("\n".join(contents.text).encode(errors="surrogatepass")).digest()
    readings = contents.sheets or [
        Sheet(_split_lines(path, contents.text, mark), mark, guessed_encoding=contents.guessed_encoding, digest=digest)
        for mark in _SEPARATORS
    ]
    filled = [(line for line in reading.lines if "".join(line[1]).strip()) for reading in readings]
    starts = [list(islice(lines, _HEADER_WITHIN)) for lines in filled]
    scores, header_rows = zip(*(_likeliest_header(start, is_known) for start in starts), strict=True)
    chosen = scores.index(max(scores))
    _, n_known_titles = scores[chosen]
    if not n_known_titles:
        return None
    sheet = readings[chosen]
    alike = [other.name for other, score in zip(readings, scores, strict=True) if score == scores[chosen]]
    if contents.sheets and len(alike) > 1:
        raise InputError(f'{path} has the sheets {listing(alike)}, which look alike; choose one with sheet = "..."')
    header_row = header_rows[chosen]
    return replace(sheet, lines=chain(starts[chosen][header_row:], filled[chosen]))


def _likeliest_header(
    first_rows: list[tuple[int, Sequence[str]]], is_known: Callable[[str], bool]
) -> tuple[tuple[bool, int], int]:
    """Return the score and the index of the row that is most like a header, among a sheet's first rows.

    `first_rows` holds each row's line number and cells. The score is a pair: whether the row has known titles and rows
    of its width below it, which a caption has not, and the number of its titles that pass `is_known`.
    """
    rows = [cells for _, cells in first_rows]
    scored = []
    for row, cells in enumerate(rows):
        known = len({cell for cell in cells if is_known(cell)})
        rows_below = rows[row + 2 : row + 4] or rows[row + 1 :]
        has_rows_below = any(1 < len(cells) <= len(below) + 1 for below in rows_below)
        scored.append(((known > 0 and has_rows_below, known), row))
    return max(scored, key=lambda candidate: candidate[0], default=((False, 0), 0))


def _split_lines(path: Path, lines: list[str], separator: str) -> NumberedRows:
    """Yield the line number and the cells of each row of CSV text. `path` names the file in messages."""
    stripped = map(str.strip, lines) if separator == " " else lines
    reader = csv.reader(stripped, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; is a quotation mark left open?") from None


def _check_size(path: Path, size: int) -> None:
    """Refuse a file whose unpacked `size` in bytes is above the limit for inputs."""
    if size > LARGEST:
        raise InputError(f"{path} unpacks to more than {LARGEST / 1e6:.0f} MB; cut it down to what the case needs")


def _is_workbook(path: Path, raw: bytes) -> bool:
    """Return whether the bytes of a zip archive are an Excel workbook. An archive that is too large is refused."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        return "xl/workbook.xml" in archive.namelist()


def _choose_member(source: TableFile, archive: zipfile.ZipFile) -> str:
    """Return the name of the file to read in an archive: the one that the key `sheet` names, or else its only table.

    Raises InputError if there are several and `sheet` names none of them.
    """
    files = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if source.sheet in files:
        return source.sheet
    tables = [name for name in files if re.search(r"\.(csv|tsv)$", name.lower()) and "coverage" not in name.lower()]
    tables = tables or [name for name in files if re.search(r"\.xls[xm]?$", name.lower())] or files
    if len(tables) != 1:
        raise InputError(f'{source.file} holds {len(tables)} tables, {listing(tables)}; choose one with sheet = "..."')
    if source.sheet and not re.search(r"\.xls[xm]?$", tables[0].lower()):
        raise InputError(f"sheet: {source.file} holds no '{source.sheet}'. {suggest(source.sheet, files)}")
    return tables[0]


def _read_sheets(source: TableFile, raw: bytes, sheet_names_member: bool) -> list[Sheet]:
    """Return the sheet that the key `sheet` names, or else all sheets, from the bytes of a workbook.

    `sheet_names_member` says that the key has already served to pick the workbook from an archive. Raises InputError if
    there is no such sheet or the case gives an `encoding`, and ValueError if the workbook is damaged.
    """
    if source.encoding:
        raise InputError(f"encoding: {source.file} is a workbook, which has no code page to choose")
    try:
        with warnings.catch_warnings(action="ignore"), pd.ExcelFile(io.BytesIO(raw)) as book:  # they concern styles
            names = list(map(str, book.sheet_names))
            chosen = [name for name in names if sheet_names_member or source.sheet in (None, name)]
            tables = {name: book.parse(name, header=None, dtype=object, na_filter=False) for name in chosen}
            counts_from_1904 = book.book.datemode if book.engine == "xlrd" else book.book.epoch.year == 1904
    except Exception as error:  # a damaged file can raise anything
        raise ValueError(error) from None
    if not tables:
        raise InputError(f"sheet: {source.file} has no sheet '{source.sheet}'. {suggest(source.sheet or '', names)}")
    first_day = "1904-01-01" if counts_from_1904 else Sheet.first_day
    return [Sheet(_as_text(table), "", name, first_day) for name, table in tables.items()]


def _as_text(sheet: pd.DataFrame) -> NumberedRows:
    """Yield the number and the text cells of each row of a workbook's sheet. An error such as #N/A reads as missing."""
    for number, row in enumerate(sheet.itertuples(index=False, name=None), 1):
        yield number, list(map(as_in_workbook, row))
