"""The rows of a table, with an account of those passed over and of the columns that nothing has read."""

import re
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_ROWS
from fe_fish.case.tables import TableFile
from fe_fish.errors import InputError, listing, suggest, warn
from fe_fish.io.tables import spellings
from fe_fish.io.tables.cells import FileContents, Sheet, from_header, unpack

type ColumnKey = str | int  # a name that `Rows.recognise` has given, or a position in the header
type Spellings = Mapping[str, Sequence[str]]  # the other titles of each column, by its name

# Titles of a column of species. Where a table has several, the first of these says which rows are of one species.
SPECIES = (
    *("validaphiaid", "aphiaid", "scientific_name", "scientificname_worms", "species_code", "speciescode", "species"),
    *("species_name", "speccode", "sp_code", "spp", "sp", "taxon", "especiesspecies", "especie"),
)
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?A])")  # not a spreadsheet's #N/A or #DIV/0!
_TOTAL = re.compile(r"((grand|sub) ?)?totals?:?|sum|合[计計]|总计|總計|합계|총계|итого|всего", re.IGNORECASE)

# Many fleets may share one table, so the cells of the latest are kept, unless it has more rows than this.
_WORTH_KEEPING = 1_000_000
_latest_body: dict[tuple[bytes, str, int], Any] = {}


def plain_name(name: str) -> str:
    """A column's name without case or punctuation: "Catch (t)" is "catch_t"."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def names(cells: Iterable[object]) -> Array:
    """Names in the form in which they are compared: without case, spacing, a final full stop or a decimal ".0"."""

    def plain(cell: object) -> str:
        text = " ".join(unicodedata.normalize("NFKC", str(cell)).removeprefix("'").casefold().split())
        return re.sub(r"(?<=\w)\.$|(?<=\d)\.0+$", "", text)

    codes, distinct = pd.factorize(np.array(list(cells), object))
    return np.array(list(map(plain, distinct)), object)[codes]


def _names_in(source: TableFile) -> list[str]:
    """The titles and the values that a case's entry expects to find in its table."""
    choices = list[object]()
    for given in source.select.values():
        choices += given if isinstance(given, tuple) else [given]
    return [*source.columns.values(), *source.select, *map(str, choices), source.species or ""]


def open_rows(source: TableFile, known: Spellings, contents: FileContents | None = None) -> "Rows":
    """The rows that `select` and `species` choose from a table with some of the known columns.

    A warning names the table's other columns, so `known` must hold only those that the caller has a use for.
    """
    titles = {plain_name(title) for name, others in known.items() for title in (name, *others)}
    with reading_rows(source, contents or unpack(source), lambda title: plain_name(title) in titles, known) as rows:
        rows.recognise(known)
        rows.choose()
        if source.species and not rows.species_columns:
            raise InputError(f"species: {source.file} has no column of species, only {', '.join(rows.header)}")
        rows.account_for([*rows.named.values(), *rows.species_columns])
    return rows


@contextmanager
def reading_rows(
    source: TableFile,
    contents: FileContents,
    is_known: Callable[[str], bool],
    usual: Iterable[str],
    wanted: Iterable[str] = (),
) -> Iterator["Rows"]:
    """All the rows below a table's header, which is found by the titles that pass `is_known`.

    This is the only way to get `Rows`. When the block ends, a warning names each column that has not been read or
    accounted for, since any column could be an error or a stratum.

    `usual` lists columns for the message if there is no header, and `wanted` the names that rows may be chosen by.
    """
    named = set(map(plain_name, source.columns.values()))
    sheet = from_header(source.file, contents, lambda title: plain_name(title) in named or is_known(title))
    if sheet is None:
        raise InputError(
            f"{source.file} has no header row that names any of the columns {', '.join(usual)}; "
            "retitle its columns, or name them with `columns`"
        )
    rows = Rows(source, sheet, [*_names_in(source), *wanted])
    yield rows
    if left := [rows.header[position] for position in rows.unaccounted()]:
        titles = ", ".join(f'"{title}"' for title in left)
        warn(
            f"{source.file.name} has columns that are not read: {listing(left, most=len(left))}. If one holds errors, "
            "or a stratum such as sex, name it in `columns` or choose rows by it with `select`; otherwise confirm "
            f"with ignore = [{titles}]."
        )


class Rows:
    """A table's cells, by column. Each method that gives a column's values marks that column as read."""

    def __init__(self, source: TableFile, sheet: Sheet, wanted: Collection[str] = ()) -> None:
        """Rows of totals are passed over, unless their label is among the `wanted` names."""
        self.path = source.file
        self._source = source
        self._sheet = sheet
        header_line, titles = next(sheet.lines)
        self.header = [cell.strip() for cell in titles]
        while not self.header[-1]:
            self.header.pop()
        self.plain_titles = list(map(plain_name, self.header))
        self.passed_over: dict[str, int] = {}  # rows, by the reason
        self.named: dict[str, int] = {}  # the position of each recognised column
        self.read: set[int] = set()
        self._accounted_for: set[int] = set()
        for position in list(map(self.titled, source.ignore)):
            self.plain_titles[position] = ""  # so that no usual title matches it
            self.read.add(position)
        self._units_row = [""] * len(self.header)
        reading = sheet.digest, sheet.separator, header_line
        if not sheet.digest or reading not in _latest_body:
            _latest_body.clear()
            lines, cells = self._body(sheet)
            _latest_body[reading] = lines, *zip(*map(_distinct_cells, cells.T), strict=True), self._units_row
        self.lines, self._codes, self._texts, self._units_row = _latest_body[reading]
        if len(self.lines) > _WORTH_KEEPING:
            _latest_body.clear()
        self._pass_over_totals(set(names(wanted)))

    def _body(self, sheet: Sheet) -> tuple[Array, Array]:
        """The number of each row's line, and the cells (row, column)."""
        numbers = list[int]()
        rows = list[tuple[str, ...]]()
        width = len(self.header)
        for number, cells in sheet.lines:
            if _COMMENT.match(cells[0]) or cells == self.header:
                continue
            if len(cells) < width or "".join(cells[width:]).strip():
                raise InputError(
                    f"{self.path}, line {number}: {len(cells)} cells, but the header has {width}; "
                    "is the file cut short, or does a cell hold the separator?"
                )
            if not rows and all(map(spellings.could_be_unit, cells)):
                self._units_row = [cell.strip(" ()[]") for cell in cells[:width]]
                continue
            if len(rows) == MOST_ROWS:
                raise InputError(f"{self.path} has more than {MOST_ROWS:,} rows; add them up by cell and month first")
            numbers.append(number)
            rows.append(tuple(map(sys.intern, cells[:width])))  # most cells repeat
        if not rows:
            raise InputError(f"{self.path} has no rows below its header")
        return np.array(numbers), np.array(rows, object)

    def _pass_over_totals(self, wanted: Collection[str]) -> None:
        is_total = np.zeros(len(self), bool)
        for codes, texts in zip(self._codes, self._texts, strict=True):
            labels = [bool(_TOTAL.fullmatch(text)) and text.casefold() not in wanted for text in texts]
            if not all(labels):
                is_total |= np.array(labels)[codes]
        if not is_total.all():
            self.pass_over("of_totals", is_total)

    def recognise(self, known: Spellings) -> None:
        """Give each known column its name: by the case's `columns`, or else by one of its usual titles."""
        given = self._source.columns
        if unknown := given.keys() - known.keys():
            name = min(unknown)
            raise InputError(f"columns: '{name}' is not one that is read. {suggest(name, known)}")
        self.named = {name: self.titled(title) for name, title in given.items()}
        for name, others in known.items():
            titles = set(map(plain_name, (name, *others)))
            found = [i for i, title in enumerate(self.plain_titles) if title in titles and i not in self.named.values()]
            if len(found) > 1 and name not in given:
                raise InputError(
                    f"{self.path}: '{self.header[found[0]]}' and '{self.header[found[1]]}' could both be the "
                    f'{name}; remove one, or choose with columns = {{ {name} = "..." }}'
                )
            if found and name not in given:
                self.named[name] = found[0]

    def titled(self, title: str) -> int:
        """The position of the column that has this title."""
        exact = [i for i, other in enumerate(self.header) if other == title.strip()]
        found = exact or [i for i, other in enumerate(self.plain_titles) if other == plain_name(title)]
        if not found:
            raise InputError(f"{self.path} has no column '{title}'. {suggest(title, self.header)}{self.encoding_hint}")
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns titled '{title}'; retitle all but one")
        return found[0]

    @property
    def encoding_hint(self) -> str:
        """A sentence to add where a name is not found, if the file's code page is a guess."""
        guess = self._sheet.guessed_encoding
        if not guess:
            return ""
        return f' The file was read as {guess}; if it is not, give its code page as encoding = "...".'

    @property
    def species_columns(self) -> list[int]:
        """The positions of the columns that name species: the case's choice, or else those with a title in SPECIES."""
        if "species" in self._source.columns:
            return [self.named["species"]]
        return [self.plain_titles.index(title) for title in SPECIES if title in self.plain_titles]

    def choose(self) -> None:
        """Keep the rows that the case's `select` asks for, and those of its `species` if there is a column of them."""
        for title, wanted in self._source.select.items():
            column = self.named[title] if title in self and title not in self.plain_titles else self.titled(title)
            values = wanted if isinstance(wanted, tuple) else [wanted]
            self.keep_named(column, values, f"select.{title}", "not_selected")
        if self._source.species and (columns := self.species_columns):
            self._keep_species(self._source.species, columns)

    def _keep_species(self, species: str, columns: list[int]) -> None:
        """Keep one species' rows. A name in any of the columns finds it, and the first column finds its other rows."""
        cells = [names(self.text(column)) for column in columns]
        chosen = np.any([each == names([species])[0] for each in cells], axis=0)
        if not chosen.any():
            advice = suggest(species, sorted(set(self.text(columns[0]))))
            raise InputError(f"species: no row of {self.path} has '{species}'. {advice}{self.encoding_hint}")
        identities = [name for name in set(cells[0][chosen]) if name != "-9" and not spellings.is_missing(name)]
        self.pass_over("of_other_species", ~(chosen | np.isin(cells[0], identities)))

    def require_one_species(self) -> None:
        """Refuse a table of several species, unless the case has chosen among them."""
        columns = self.species_columns
        if columns and not self._source.species and columns[0] not in self.read:
            found = self.text(columns[0])
            if len(set(names(found))) > 1:
                raise InputError(
                    f"{self.path} has several species in its column '{self.header[columns[0]]}': {listing(found)}; "
                    'choose one species with species = "..."'
                )

    def keep_named(self, column: ColumnKey, wanted: Sequence[object], key: str, reason: str) -> None:
        """Keep the rows that have one of these values, which the case's entry `key` gives."""
        texts = self.text(column)
        cells = names(texts)
        values = names(wanted)
        absent = [each for each, value in zip(wanted, values, strict=True) if not (cells == value).any()]
        first_absent = str(absent[0]) if absent else ""
        advice = suggest(first_absent, sorted(set(texts))[:30]) + self.encoding_hint
        if len(absent) == len(wanted):
            raise InputError(f"{key}: no row has {listing(absent) or 'a value from an empty list'}. {advice}")
        if absent:
            warn(f"{key}: no row has {listing(absent)}. {advice}")
        self.pass_over(reason, ~np.isin(cells, values))

    def pass_over(self, reason: str, chosen: Array) -> None:
        """Drop these rows, and count them under the reason."""
        if count := int(np.sum(chosen)):
            self.passed_over[reason] = self.passed_over.get(reason, 0) + count
            self.lines = self.lines[~chosen]
            self._codes = tuple(codes[~chosen] for codes in self._codes)

    def counts(self) -> dict[str, int]:
        """How many rows were read and are used, and how many were passed over for each reason."""
        return {"read": len(self) + sum(self.passed_over.values()), "used": len(self), **self.passed_over}

    def __contains__(self, name: str) -> bool:
        return name in self.named

    def __len__(self) -> int:
        return len(self.lines)

    def position(self, column: ColumnKey) -> int:
        """A column's index in the header. A name that the table lacks is refused."""
        if isinstance(column, str) and column not in self:
            raise InputError(
                f"{self.path} has no column '{column}', only {', '.join(self.header)}; "
                f'rename one, or name it with columns = {{ {column} = "..." }}'
            )
        return self.named[column] if isinstance(column, str) else column

    def title(self, column: ColumnKey) -> str:
        """A column's title as the file has it."""
        return self.header[self.position(column)]

    def unread(self) -> list[int]:
        """The positions of the columns whose values nothing has asked for."""
        return [column for column in range(len(self.header)) if column not in self.read]

    def unnamed(self) -> list[int]:
        """The positions of the unread columns whose titles were not recognised."""
        return [column for column in self.unread() if column not in self.named.values()]

    def account_for(self, positions: Iterable[int | None]) -> None:
        """Keep these columns out of the warning of unread ones, because their meaning is known or has been reported."""
        self._accounted_for.update(position for position in positions if position is not None)

    def unaccounted(self) -> list[int]:
        """The positions of the unread columns that hold something, and that nothing has accounted for."""
        left = [position for position in self.unread() if position not in self._accounted_for]
        return [i for i in left if not all(map(spellings.is_missing, self.distinct(i))) and not self._counts_rows(i)]

    def _counts_rows(self, position: int) -> bool:
        """Whether a column is the untitled first one in which R and pandas number the rows."""
        return position == 0 and not self.header[0] and all(text.isdecimal() for text in self.distinct(0))

    def distinct(self, column: int) -> Array:
        """The different texts in a column, which does not count as read."""
        return self._texts[column][np.unique(self._codes[column])]

    def codes(self, column: int) -> Array:
        """A number for each cell of a column, equal for equal cells. The column does not count as read."""
        return self._codes[column]

    def refuse(self, column: ColumnKey, bad: Array, problem: str) -> None:
        """Raise for the first row that `bad` marks, if any."""
        if np.any(bad):
            self._fail(column, int(np.argmax(bad)), problem)

    def _fail(self, column: ColumnKey, row: int, problem: str) -> NoReturn:
        raise InputError(
            f"{self.path}, line {self.lines[row]}: {self.title(column)} '{self.text(column)[row]}' {problem}"
        )

    def text(self, column: ColumnKey) -> Array:
        """A column's cells as text, one for each row."""
        position = self.position(column)
        self.read.add(position)
        return self._texts[position][self._codes[position]]

    def strip_marks(self, column: ColumnKey, marks: re.Pattern[str]) -> Array:
        """Take some marks out of a column's cells, so that the rest can be read. Returns which rows had one."""
        position = self.position(column)
        texts = list(self._texts)
        texts[position] = np.array([marks.sub("", text).strip() for text in texts[position]], object)
        is_marked = (texts[position] != self._texts[position])[self._codes[position]]
        self._texts = tuple(texts)  # a copy, since other readings may share the cells
        return is_marked

    def parse(self, column: ColumnKey, parse: Callable[[list[str]], Any]) -> Array:
        """What `parse` makes of each cell. It gets each distinct spelling once, and may raise Unreadable."""
        codes, distinct = pd.factorize(self.text(column))
        try:
            return np.asarray(parse(list(distinct)))[codes]
        except spellings.Unreadable as error:
            self._fail(column, int(np.argmax(codes == error.index)), error.problem)

    def stated_units(self, column: ColumnKey) -> list[str]:
        """What a row of units below the header says of a column, and the word that follows its numbers."""
        found = self._units_row[self.position(column)], spellings.common_suffix(set(self.text(column)))
        return [unit for unit in found if not spellings.is_missing(unit)]

    def numbers(self, column: ColumnKey, required: bool = False, with_unit: bool = False, sides: str = "") -> Array:
        """A column's cells as numbers, with NaN for a missing one unless they are `required`.

        `with_unit` admits the word that `stated_units` finds after the numbers, and `sides` two letters such as "NS"
        for positive and negative.
        """
        evidence = (text for position in {*self.named.values(), *self.read} for text in self._texts[position])
        mark = spellings.DecimalMark(self._source.decimal, self._sheet.separator, evidence)

        def parse(cells: list[str]) -> list[float]:
            suffix = spellings.common_suffix(cells) if with_unit else ""
            bare = [cell if spellings.is_missing(cell) else cell.removesuffix(suffix).strip() for cell in cells]
            if sides:
                bare = [spellings.signed(cell, sides) for cell in bare]
            return spellings.numbers(bare, mark)

        values = self.parse(column, parse)
        if required:
            self.refuse(column, np.isnan(values), "is missing")
        return values

    def whole_numbers(self, column: ColumnKey, low: int, high: int) -> Array:
        """A column's years, months or the like, each of which must lie from `low` to `high`."""
        values = self.parse(column, spellings.ordinals)
        self.refuse(column, (values < low) | (values > high), f"is not from {low} to {high}")
        return values

    def dates(self, column: ColumnKey, required: bool = True) -> Array:
        """A column's dates as an array (row, 3) of year, month and day; the day is 0 where only a month is given.

        Unless they are `required`, a missing one is all zeros.
        """

        def parse(cells: list[str]) -> Array:
            is_given = [required or not spellings.is_missing(cell) for cell in cells]
            filled = [cell if given else "2000-01" for cell, given in zip(cells, is_given, strict=True)]
            found = spellings.dates(filled, self._source.day_first, self._sheet.first_day)
            return found * np.array(is_given, int)[:, None]

        return self.parse(column, parse)

    def warn_of_idle_keys(self) -> None:
        """Warn of the case's `columns` and `day_first` if they had no effect. Call this once all is read."""
        for name in self._source.columns:
            if self.named[name] not in self.read:
                warn(f"columns.{name} has no effect: this reading has no use for that column.")
        if self._source.day_first is not None and self.named.get("date") not in self.read:
            warn("day_first has no effect: no column of dates is read.")


def _distinct_cells(cells: Array) -> tuple[Array, Array]:
    """Each cell's number among the distinct texts of its column, and those texts."""
    codes, distinct = pd.factorize(cells)
    merged, texts = pd.factorize(np.array([cell.strip() for cell in distinct], object))
    return merged.astype(np.int32)[codes], texts
