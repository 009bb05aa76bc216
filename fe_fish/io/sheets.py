"""From a file, however it is packed, separated or encoded, to the cells of its rows from the header on."""

import csv
import gzip
import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from fe_fish.case.tables import TableFile
from fe_fish.case.text import LARGEST, decode, read_bytes
from fe_fish.errors import InputError, listing, suggest, warn
from fe_fish.io.spellings import as_in_workbook

type NumberedRows = Iterator[tuple[int, Sequence[str]]]  # the cells of each row, with its line number

_HEADER_WITHIN = 60  # lines
_SEPARATORS = ",;\t| "
_ZIP, _GZIP, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_DAMAGE = zipfile.BadZipFile, EOFError, OSError, zlib.error, KeyError, RuntimeError, SyntaxError, ValueError


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: a sheet of a workbook, or a text with one separator."""

    lines: NumberedRows
    separator: str = ""  # none in a workbook
    name: str = ""
    first_day: str = "1899-12-30"  # the date that the spreadsheet counts as day 0
    guessed_encoding: str = ""
    digest: bytes = b""  # of a text: the same for the same lines


@dataclass(frozen=True)
class FileContents:
    """What a file holds once it is unpacked: the lines of a text, or the sheets of a workbook."""

    text: list[str]
    sheets: list[Sheet]
    guessed_encoding: str = ""


def unpack(source: TableFile, expected: Collection[str] = ()) -> FileContents:
    """The lines or the sheets of a table's file, which may be gzipped, zipped or a workbook.

    `expected` holds names that the table should have, by which its code page can be told.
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
                member = _chosen_member(source, archive)
                raw = archive.read(member)
        if raw.startswith(_OLD_EXCEL) or (raw.startswith(_ZIP) and _is_workbook(path, raw)):
            is_named = member is not None and source.sheet == member
            return FileContents([], _chosen_sheets(source, raw, is_named))
    except _DAMAGE as error:
        raise InputError(f"{path} is a damaged archive or workbook ({error}); copy or download it again") from None
    if source.sheet and member is None:
        raise InputError(f"sheet: {path} is plain text, which has no sheets")
    text, guess = decode(raw, path, source.encoding, expected)
    return FileContents(text.rstrip("\x1a").split("\n"), [], guess)


def from_header(path: Path, contents: FileContents, is_known: Callable[[str], bool]) -> Sheet | None:
    """The table, starting with its header: the early row with most known titles. None if no row has any.

    Empty rows are left out.
    """
    digest = hashlib.sha256("\n".join(contents.text).encode(errors="surrogatepass")).digest()
    readings = contents.sheets or [
        Sheet(_split_lines(path, contents.text, mark), mark, guessed_encoding=contents.guessed_encoding, digest=digest)
        for mark in _SEPARATORS
    ]
    filled = [(line for line in reading.lines if "".join(line[1]).strip()) for reading in readings]
    starts = [list(islice(lines, _HEADER_WITHIN)) for lines in filled]
    scores, header_rows = zip(*(_best_row(start, is_known) for start in starts), strict=True)
    chosen = scores.index(max(scores))
    _, known = scores[chosen]
    if not known:
        return None
    sheet = readings[chosen]
    alike = [other.name for other, score in zip(readings, scores, strict=True) if score == scores[chosen]]
    if contents.sheets and len(alike) > 1:
        warn(f"only the sheet '{sheet.name}' is read, though {listing(alike[1:])} look alike; choose with `sheet`.")
    header_row = header_rows[chosen]
    return replace(sheet, lines=chain(starts[chosen][header_row:], filled[chosen]))


def _best_row(start: list[tuple[int, Sequence[str]]], is_known: Callable[[str], bool]) -> tuple[tuple[bool, int], int]:
    """The score and the index of the row that is most like a header.

    The score is whether it has known titles with rows of its own width below, which a caption above the table has not,
    and then the number of those titles.
    """
    rows = [cells for _, cells in start]
    scored = []
    for row, cells in enumerate(rows):
        known = len({cell for cell in cells if is_known(cell)})
        rows_below = rows[row + 2 : row + 4] or rows[row + 1 :]
        has_rows_below = any(1 < len(cells) <= len(below) + 1 for below in rows_below)
        scored.append(((known > 0 and has_rows_below, known), row))
    return max(scored, key=lambda each: each[0], default=((False, 0), 0))


def _split_lines(path: Path, lines: list[str], separator: str) -> NumberedRows:
    stripped = map(str.strip, lines) if separator == " " else lines
    reader = csv.reader(stripped, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; is a quotation mark left open?") from None


def _check_size(path: Path, size: int) -> None:
    if size > LARGEST:
        raise InputError(f"{path} unpacks to more than {LARGEST / 1e6:.0f} MB; cut it down to what the case needs")


def _is_workbook(path: Path, raw: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        return "xl/workbook.xml" in archive.namelist()


def _chosen_member(source: TableFile, archive: zipfile.ZipFile) -> str:
    """The name of the file to read in an archive: the one that `sheet` names, or else its only table."""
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


def _chosen_sheets(source: TableFile, raw: bytes, is_named: bool) -> list[Sheet]:
    """The sheet of a workbook that the key `sheet` names, or else all its sheets.

    `is_named` tells that this key has already served to pick the workbook from an archive.
    """
    if source.encoding:
        raise InputError(f"encoding: {source.file} is a workbook, which has no code page to choose")
    sheets = _old_workbook(raw) if raw.startswith(_OLD_EXCEL) else _workbook(raw)
    if source.sheet is None or is_named:
        return sheets
    if chosen := [sheet for sheet in sheets if sheet.name == source.sheet]:
        return chosen
    names = [sheet.name for sheet in sheets]
    raise InputError(f"sheet: {source.file} has no sheet '{source.sheet}'. {suggest(source.sheet, names)}")


def _workbook(raw: bytes) -> list[Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    first_day = book.epoch.date().isoformat()
    return [Sheet(_padded(sheet.iter_rows(values_only=True)), "", sheet.title, first_day) for sheet in book.worksheets]


def _old_workbook(raw: bytes) -> list[Sheet]:
    """The sheets of an .xls file. Its dates stay day numbers, which the reader of dates takes."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())
    except Exception as error:  # a damaged file can raise anything
        raise ValueError(error) from None

    def plain(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return int(cell.value) if isinstance(cell.value, float) and cell.value.is_integer() else cell.value

    first_day = "1904-01-01" if book.datemode else "1899-12-30"
    return [
        Sheet(_padded(list(map(plain, row)) for row in sheet.get_rows()), "", sheet.name, first_day)
        for sheet in book.sheets()
    ]


def _padded(rows: Iterator[Sequence[Any]]) -> NumberedRows:
    """A workbook's rows as text, each padded to the width of the widest so far."""
    width = 0
    for number, row in enumerate(rows, 1):
        width = max(width, len(row))
        yield number, [as_in_workbook(cell) for cell in row] + [""] * (width - len(row))
