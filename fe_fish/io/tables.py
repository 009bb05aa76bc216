"""Tables as people and spreadsheets save them. Every model reads its tables through here."""

import csv
import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.tables import TableFile
from fe_fish.case.text import LARGEST, decode, read_bytes
from fe_fish.errors import InputError, suggest
from fe_fish.io import spellings

type Lines = Iterable[tuple[int, Sequence[str]]]  # the cells of each row, with its line number

_HEADER_WITHIN = 60  # lines
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?A])")  # not a spreadsheet's #N/A or #DIV/0!


def plain_name(name: str) -> str:
    """A column's name without case or punctuation: "Catch (t)" is "catch_t"."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


class Rows:
    """A table's rows. Columns are asked for by the names of `known`, which lists each one's other spellings."""

    def __init__(
        self, source: TableFile, known: Mapping[str, Sequence[str]], also: Callable[[str], Any] = lambda name: False
    ) -> None:
        """Columns whose plain names satisfy `also` are read too, under those names."""
        self._also = also
        self.path, self._source = source.file, source
        for name in source.columns.keys() - known.keys():
            raise InputError(f"columns: '{name}' is not one that is read. {suggest(name, known)}")
        meanings = {plain_name(spelling): name for name, others in known.items() for spelling in (name, *others)}
        meanings = {spelling: name for spelling, name in meanings.items() if name not in source.columns}
        meanings |= {plain_name(spelling): name for name, spelling in source.columns.items()}
        lines, self._delimiter = _lines(self.path, set(meanings))
        self._read(iter(lines), meanings)
        for name, spelling in source.columns.items():
            if name not in self:
                raise InputError(f"{self.path} has no column '{spelling}'. {suggest(spelling, self.header)}")

    def _read(self, lines: Any, meanings: Mapping[str, str]) -> None:
        self.header = header = [cell.strip() for cell in next(lines)[1]]
        while not header[-1]:
            header.pop()
        where: dict[str, int] = {}
        for index, name in enumerate(map(plain_name, header)):
            meanings = {name: name} | dict(meanings) if self._also(name) else meanings
            if name in meanings and where.setdefault(meanings[name], index) != index:
                raise InputError(
                    f"{self.path}: '{header[where[meanings[name]]]}' and '{header[index]}' could both be the "
                    f'{meanings[name]}; remove one, or choose with columns = {{ {meanings[name]} = "..." }}'
                )
        numbers, columns, width = [], [list[str]() for _ in where], len(header)
        for number, cells in lines:
            if not "".join(cells).strip() or _COMMENT.match(cells[0]) or cells == header:
                continue
            if len(cells) < width or "".join(cells[width:]).strip():
                raise InputError(
                    f"{self.path}, line {number}: {len(cells)} cells, but the header has {width}; "
                    "is the file cut short, or does a cell hold the separator?"
                )
            numbers.append(number)
            for column, index in zip(columns, where.values(), strict=True):
                column.append(sys.intern(cells[index].strip()))  # most cells repeat
        if not numbers:
            raise InputError(f"{self.path} has no rows below its header")
        self._cells = pd.DataFrame(dict(zip(where, columns, strict=True)), numbers, dtype=object)
        self.titles = {name: header[index] for name, index in where.items()}

    def __contains__(self, name: str) -> bool:
        return name in self._cells

    def __len__(self) -> int:
        return len(self._cells)

    @property
    def lines(self) -> Array:
        return self._cells.index.to_numpy()

    def keep(self, chosen: Array) -> None:
        self._cells = self._cells[chosen]

    def refuse(self, name: str, bad: Array, problem: str) -> None:
        """Raise for the first row that `bad` marks, if any."""
        if np.any(bad):
            self._fail(name, int(np.argmax(bad)), problem)

    def _fail(self, name: str, row: int, problem: str) -> NoReturn:
        cell = self._cells[name].iloc[row]
        raise InputError(f"{self.path}, line {self.lines[row]}: {self.titles[name]} '{cell}' {problem}")

    def text(self, name: str) -> Array:
        if name not in self:
            raise InputError(
                f"{self.path} has no column '{name}', only {', '.join(self.header)}; "
                f'rename one, or name it with columns = {{ {name} = "..." }}'
            )
        return self._cells[name].to_numpy()

    def _parse(self, name: str, parse: Any) -> Array:
        """Each distinct spelling is parsed once."""
        codes, distinct = pd.factorize(self.text(name))
        try:
            return np.asarray(parse(list(distinct)))[codes]
        except spellings.Unreadable as error:
            self._fail(name, int(np.argmax(codes == error.index)), error.problem)

    def numbers(self, name: str, required: bool = False) -> Array:
        """NaN marks a missing value, unless that is an error."""
        everything = (cell for column in self._cells for cell in self._cells[column])
        values = self._parse(
            name, lambda cells: spellings.numbers(cells, self._source.decimal, self._delimiter, everything)
        )
        self.refuse(name, required & np.isnan(values), "is missing")
        return values

    def whole_numbers(self, name: str, low: int, high: int) -> Array:
        values = self._parse(name, spellings.ordinals)
        self.refuse(name, (values < low) | (values > high), f"is not from {low} to {high}")
        return values

    def dates(self, name: str) -> Array:
        """Year, month and day in three columns; the day is 0 where only a month is given."""
        return self._parse(name, lambda cells: spellings.dates(cells, self._source.day_first))


def _unpacked(path: Path) -> list[str] | list[Any]:
    """The lines of a text, or the sheets of a workbook."""
    raw = read_bytes(path)
    try:
        if raw.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                _check_size(path, sum(member.file_size for member in archive.infolist()))
                if "xl/workbook.xml" in archive.namelist():
                    return list(_workbook(raw))
                raw = archive.read(_only_table(path, archive))
        elif raw.startswith(b"\x1f\x8b"):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(int(LARGEST) + 1)
            _check_size(path, len(raw))
        elif raw.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is an old Excel file; save it as .xlsx or CSV")
    except (
        zipfile.BadZipFile,
        EOFError,
        OSError,
        zlib.error,
        KeyError,
        RuntimeError,
        SyntaxError,
        ValueError,
    ) as error:
        raise InputError(f"{path} is a damaged archive or workbook ({error}); copy or download it again") from None
    return decode(raw, path).rstrip("\x1a").split("\n")


def opening(path: Path) -> str:
    """The first lines of a table, by which its layout can be told."""
    parts = _unpacked(path)
    if isinstance(parts[0], str):
        return "\n".join(parts[:_HEADER_WITHIN])
    return "\n".join(" ".join(cells) for sheet in parts for _, cells in islice(_worksheet(sheet), _HEADER_WITHIN))


def _lines(path: Path, names: set[str]) -> tuple[Lines, str]:
    """The rows from the header on, and their separator. The header is the early row with most known names."""
    parts = _unpacked(path)
    if isinstance(parts[0], str):
        return _best(path, names, [(_delimited(path, parts, mark), mark) for mark in ",;\t| "])
    return _best(path, names, [(_worksheet(sheet), "") for sheet in parts])


def _best(path: Path, names: set[str], readings: list[tuple[Any, str]]) -> tuple[Lines, str]:
    starts = [list(islice(lines, _HEADER_WITHIN)) for lines, _ in readings]
    scores = [
        (len(names & set(map(plain_name, cells))), -reading, -row)
        for reading, start in enumerate(starts)
        for row, (_, cells) in enumerate(start)
    ]
    score, reading, row = max(scores, default=(0, 0, 0))
    if not score:
        raise InputError(f"{path} has no header row that names any of the columns {', '.join(sorted(names)[:40])}")
    lines, delimiter = readings[-reading]
    return (line for part in (starts[-reading][-row:], lines) for line in part), delimiter


def _delimited(path: Path, lines: list[str], delimiter: str) -> Lines:
    reader = csv.reader(
        map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True
    )
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; is a quotation mark left open?") from None


def _check_size(path: Path, size: int) -> None:
    if size > LARGEST:
        raise InputError(f"{path} unpacks to more than {LARGEST / 1e6:.0f} MB; cut it down to what the case needs")


def _only_table(path: Path, archive: zipfile.ZipFile) -> str:
    files = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    tables = [
        name for name in files if name.lower().endswith((".csv", ".tsv")) and "coverage" not in name.lower()
    ] or files
    if len(tables) != 1:
        raise InputError(f"{path} holds {len(tables)} tables ({', '.join(tables[:5])}); unpack the one that you need")
    return tables[0]


def _workbook(raw: bytes) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets


def _worksheet(sheet: Any) -> Lines:
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        yield number, ["" if cell is None else str(cell) for cell in row] + [""] * (width - len(row))


def _inert(text: str) -> str:
    """A name that no spreadsheet takes for a formula. `names` undoes it."""
    return "'" * text.startswith(("=", "+", "-", "@", "#", "\t", "\r", "'")) + text


def safe_cell(text: str) -> str:
    text = _inert(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\n\r]', text) else text


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    texts = table.select_dtypes(exclude="number")
    return table.assign(**{name: texts[name].map(_inert, na_action="ignore") for name in texts})


def names(cells: Iterable[str]) -> Array:
    """Names in the form in which they are compared."""
    return np.array([" ".join(cell.removeprefix("'").casefold().split()) for cell in cells], object)
