"""The rows of a table, with a count of those left out and a warning about columns that nothing has read."""

import re
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_ROWS
from fe_fish.case.tables import TableFile
from fe_fish.errors import InputError, listing, suggest, warn
from fe_fish.io.tables import parsing
from fe_fish.io.tables.cells import FileContents, Sheet, find_table, unpack

type ColumnKey = str | int  # a name that `Rows.recognise` has given, or a position in the header
type ColumnTitles = Mapping[str, Sequence[str]]  # for each column's name, the other titles that it may have

# Titles of a column of species. Where a table has several, the first of these says which rows are of one species.
SPECIES = (
    *("validaphiaid", "aphiaid", "scientific_name", "scientificname_worms", "species_code", "speciescode", "species"),
    *("species_name", "speccode", "sp_code", "spp", "sp", "taxon", "especiesspecies", "especie"),
)
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?A])")  # not a spreadsheet's #N/A or #DIV/0!
_TOTAL = re.compile(r"((grand|sub) ?)?totals?:?|sum|合[计計]|总计|總計|합계|총계|итого|всего", re.IGNORECASE)


class _Body(NamedTuple):
    """The cells below a table's header. A column is stored as its distinct texts and each row's index into them."""

    lines: Array  # each row's line number in the file
    codes: tuple[Array, ...]  # for each column, each row's index into `texts`
    texts: tuple[Array, ...]
    units_row: list[str]  # the units below the header, or empty strings


# Many fleets may share one table, so the body of the latest is cached, unless it has more rows than this.
_MOST_CACHED_ROWS = 1_000_000
_body_cache: dict[tuple[bytes, str, int], _Body] = {}  # by the text's hash, the separator and the header's line


def plain_name(name: str) -> str:
    """Return a column's title in lower case with underscores for punctuation: "Catch (t)" becomes "catch_t"."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def names(cells: Iterable[object]) -> Array:
    """Return the cells as an array of strings in the form in which names are compared.

    Case, extra spaces, a leading apostrophe, a final full stop and a decimal ".0" are removed.
    """

    def plain(cell: object) -> str:
        """Return one cell's text in the form in which names are compared."""
        text = " ".join(unicodedata.normalize("NFKC", str(cell)).removeprefix("'").casefold().split())
        return re.sub(r"(?<=\w)\.$|(?<=\d)\.0+$", "", text)

    codes, distinct = pd.factorize(np.array(list(cells), object))
    return np.array(list(map(plain, distinct)), object)[codes]


def _expected_names(source: TableFile) -> list[str]:
    """Return the titles and cell values that a case's entry names in `columns`, `select` and `species`."""
    choices = list[object]()
    for selected in source.select.values():
        choices += selected if isinstance(selected, tuple) else [selected]
    return [*source.columns.values(), *source.select, *map(str, choices), source.species or ""]


def open_rows(source: TableFile, known: ColumnTitles, contents: FileContents | None = None) -> "Rows":
    """Read a table, recognise its `known` columns, and return the rows that the keys `select` and `species` choose.

    `source` is the case's entry for the table, and `known` maps each column's name to its other titles. A warning names
    the table's other columns, so `known` must hold only those that the caller has a use for. `contents` replaces the
    file's contents, if the caller has already unpacked them. Raises InputError if no header is found, or if a choice
    matches no row.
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
    """Yield all the rows below a table's header, and warn of unread columns when the block ends.

    This is the only way to get `Rows`. The warning names each column that has not been read or accounted for, since any
    column could hold errors or a stratum.

    `source` is the case's entry for the table, and `contents` its file from `unpack`. No column is recognised and no
    row chosen yet, but rows of totals are dropped. The header is found by the titles that pass `is_known`. If there is
    none, InputError is raised with a list of the `usual` columns. `wanted` holds names that rows may be chosen by, so
    that a fleet called "Total" is not taken for a row of totals.
    """
    named = set(map(plain_name, source.columns.values()))
    sheet = find_table(source.file, contents, lambda title: plain_name(title) in named or is_known(title))
    if sheet is None:
        raise InputError(
            f"{source.file} has no header row that names any of the columns {', '.join(usual)}; "
            "retitle its columns, or name them with `columns`"
        )
    rows = Rows(source, sheet, [*_expected_names(source), *wanted])
    yield rows
    if unread := [rows.header[position] for position in rows.unaccounted()]:
        titles = ", ".join(f'"{title}"' for title in unread)
        warn(
            f"{source.file.name} has columns that are not read: {listing(unread, most=len(unread))}. "
            "If one holds errors, or a stratum such as sex, name it in `columns` or choose rows by it with `select`; "
            f"otherwise confirm with ignore = [{titles}]."
        )


class Rows:
    """A table's cells, by column. Each method that returns a column's values marks that column as read.

    A column is given by its position in the header, or by the name that `recognise` has attached to it. `lines` holds
    each remaining row's line number in the file.
    """

    def __init__(self, source: TableFile, sheet: Sheet, wanted: Collection[str] = ()) -> None:
        """Read a sheet that starts with its header. Rows of totals are dropped, unless their label is in `wanted`.

        `source` is the case's entry for the table; the columns under its key `ignore` count as read. Comments, repeated
        headers and a row of units are not among the rows. Raises InputError for a ragged row, or if there are no rows.
        """
        self.path = source.file
        self._source = source
        self._sheet = sheet
        header_line, titles = next(sheet.lines)
        self.header = [cell.strip() for cell in titles]
        while not self.header[-1]:
            self.header.pop()
        self.plain_titles = list(map(plain_name, self.header))
        self.passed_over: dict[str, int] = {}  # the number of rows left out for each reason
        self.named: dict[str, int] = {}  # the position of each recognised column
        self.read: set[int] = set()  # the positions of the columns whose values have been asked for
        self._accounted_for: set[int] = set()
        for position in list(map(self.titled, source.ignore)):
            self.plain_titles[position] = ""  # so that no usual title matches it
            self.read.add(position)
        reading = sheet.digest, sheet.separator, header_line
        if not sheet.digest or reading not in _body_cache:
            _body_cache.clear()
            _body_cache[reading] = self._read_body(sheet)
        self.lines, self._codes, self._texts, self._units_row = _body_cache[reading]
        if len(self.lines) > _MOST_CACHED_ROWS:
            _body_cache.clear()
        self._pass_over_totals(set(names(wanted)))

    def _read_body(self, sheet: Sheet) -> _Body:
        """Read the rows below the header, skipping comments and repeated headers. A ragged row is refused.

        A first row of units is returned apart, as `units_row`. A table with no rows, or with over MOST_ROWS, is refused
        too.
        """
        numbers = list[int]()
        rows = list[tuple[str, ...]]()
        width = len(self.header)
        units_row = [""] * width
        for number, cells in sheet.lines:
            if _COMMENT.match(cells[0]) or cells == self.header:
                continue
            if len(cells) < width or "".join(cells[width:]).strip():
                raise InputError(
                    f"{self.path}, line {number}: {len(cells)} cells, but the header has {width}; "
                    "is the file cut short, or does a cell hold the separator?"
                )
            if not rows and all(map(parsing.could_be_unit, cells)):
                units_row = [cell.strip(" ()[]") for cell in cells[:width]]
                continue
            if len(rows) == MOST_ROWS:
                raise InputError(f"{self.path} has more than {MOST_ROWS:,} rows; add them up by cell and month first")
            numbers.append(number)
            rows.append(tuple(map(sys.intern, cells[:width])))  # saves memory, since most cells repeat
        if not rows:
            raise InputError(f"{self.path} has no rows below its header")
        codes, texts = zip(*map(_factorise, np.array(rows, object).T), strict=True)
        return _Body(np.array(numbers), codes, texts, units_row)

    def _pass_over_totals(self, wanted: Collection[str]) -> None:
        """Drop the rows with a cell such as "Total", unless that label is in `wanted` or every row has one."""
        is_total = np.zeros(len(self), bool)
        for codes, texts in zip(self._codes, self._texts, strict=True):
            labels = [bool(_TOTAL.fullmatch(text)) and text.casefold() not in wanted for text in texts]
            if not all(labels):
                is_total |= np.array(labels)[codes]
        if not is_total.all():
            self.pass_over("of_totals", is_total)

    def recognise(self, known: ColumnTitles) -> None:
        """Find the position of each `known` column, by the case's `columns` or by a usual title, and set `named`.

        `known` maps each column's name to its other titles. A column that the table lacks is left out of `named`.
        Raises InputError if two columns fit one name, or if the case's `columns` has a name that is not known.
        """
        case_titles = self._source.columns
        if unknown := case_titles.keys() - known.keys():
            name = min(unknown)
            raise InputError(f"columns: '{name}' is not one that is read. {suggest(name, known)}")
        self.named = {name: self.titled(title) for name, title in case_titles.items()}
        for name, others in known.items():
            titles = set(map(plain_name, (name, *others)))
            matches = [
                i for i, title in enumerate(self.plain_titles) if title in titles and i not in self.named.values()
            ]
            if len(matches) > 1 and name not in case_titles:
                raise InputError(
                    f"{self.path}: '{self.header[matches[0]]}' and '{self.header[matches[1]]}' could both be the "
                    f'{name}; remove one, or choose with columns = {{ {name} = "..." }}'
                )
            if matches and name not in case_titles:
                self.named[name] = matches[0]

    def titled(self, title: str) -> int:
        """Return the position of the column with this title. A missing or repeated title is refused.

        An exact match is preferred; otherwise case and punctuation are ignored.
        """
        exact = [i for i, other in enumerate(self.header) if other == title.strip()]
        matches = exact or [i for i, other in enumerate(self.plain_titles) if other == plain_name(title)]
        if not matches:
            raise InputError(f"{self.path} has no column '{title}'. {suggest(title, self.header)}{self.encoding_hint}")
        if len(matches) > 1:
            raise InputError(f"{self.path} has {len(matches)} columns titled '{title}'; retitle all but one")
        return matches[0]

    @property
    def encoding_hint(self) -> str:
        """A sentence that suggests the key `encoding`, to end a message with; empty unless the encoding was guessed."""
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
        """Keep the rows that the case's `select` asks for, and those of its `species` if there is a column of them.

        The other rows are dropped and counted in `passed_over`. Raises InputError if a choice matches no row.
        """
        for title, wanted in self._source.select.items():
            column = self.named[title] if title in self and title not in self.plain_titles else self.titled(title)
            values = wanted if isinstance(wanted, tuple) else [wanted]
            self.keep_named(column, values, f"select.{title}", "not_selected")
        if self._source.species and (columns := self.species_columns):
            self._keep_species(self._source.species, columns)

    def _keep_species(self, species: str, columns: list[int]) -> None:
        """Keep the rows of one species, given the positions of the `columns` that name species.

        The species may be named in any of the columns. Rows that share its code in the first column are kept too.
        """
        cells = [names(self.text(column)) for column in columns]
        chosen = np.any([column_cells == names([species])[0] for column_cells in cells], axis=0)
        if not chosen.any():
            advice = suggest(species, sorted(set(self.text(columns[0]))))
            raise InputError(f"species: no row of {self.path} has '{species}'. {advice}{self.encoding_hint}")
        identities = [name for name in set(cells[0][chosen]) if name != "-9" and not parsing.is_missing(name)]
        self.pass_over("of_other_species", ~(chosen | np.isin(cells[0], identities)))

    def require_one_species(self) -> None:
        """Refuse a table of several species, unless the case has chosen among them.

        A column of species that has already been read, as by `select`, counts as a choice. Otherwise this marks it as
        read.
        """
        columns = self.species_columns
        if columns and not self._source.species and columns[0] not in self.read:
            species = self.text(columns[0])
            if len(set(names(species))) > 1:
                raise InputError(
                    f"{self.path} has several species in its column '{self.header[columns[0]]}': {listing(species)}; "
                    'choose one species with species = "..."'
                )

    def keep_named(self, column: ColumnKey, wanted: Sequence[object], key: str, reason: str) -> None:
        """Keep the rows whose cell in `column` is one of the `wanted` values, and count the others under `reason`.

        `key` is the case's entry that gives the values, for messages. A value that no row has gets a warning, and an
        error if that is true of all values.
        """
        texts = self.text(column)
        cells = names(texts)
        values = names(wanted)
        absent = [name for name, value in zip(wanted, values, strict=True) if not (cells == value).any()]
        first_absent = str(absent[0]) if absent else ""
        advice = suggest(first_absent, sorted(set(texts))[:30]) + self.encoding_hint
        if len(absent) == len(wanted):
            raise InputError(f"{key}: no row has {listing(absent) or 'a value from an empty list'}. {advice}")
        if absent:
            warn(f"{key}: no row has {listing(absent)}. {advice}")
        self.pass_over(reason, ~np.isin(cells, values))

    def pass_over(self, reason: str, chosen: Array) -> None:
        """Drop the rows that the booleans `chosen` mark, and count them in `passed_over` under `reason`."""
        if count := int(np.sum(chosen)):
            self.passed_over[reason] = self.passed_over.get(reason, 0) + count
            self.lines = self.lines[~chosen]
            self._codes = tuple(codes[~chosen] for codes in self._codes)

    def counts(self) -> dict[str, int]:
        """Return the numbers of rows "read" and "used", and the number left out for each reason."""
        return {"read": len(self) + sum(self.passed_over.values()), "used": len(self), **self.passed_over}

    def __contains__(self, name: str) -> bool:
        """Return whether a column has been recognised under this name."""
        return name in self.named

    def __len__(self) -> int:
        """Return the number of rows that have not been dropped."""
        return len(self.lines)

    def require_column(self, name: str) -> None:
        """Refuse a table in which no column has been recognised under this name."""
        if name not in self:
            raise InputError(
                f"{self.path} has no column '{name}', only {', '.join(self.header)}; "
                f'rename one, or name it with columns = {{ {name} = "..." }}'
            )

    def position(self, column: ColumnKey) -> int:
        """Return a column's index in the header. A name that the table lacks is refused."""
        if not isinstance(column, str):
            return column
        self.require_column(column)
        return self.named[column]

    def title(self, column: ColumnKey) -> str:
        """Return a column's title as the file has it."""
        return self.header[self.position(column)]

    def unread(self) -> list[int]:
        """Return the positions of the columns that nothing has read and that the case does not ignore."""
        return [column for column in range(len(self.header)) if column not in self.read]

    def unnamed(self) -> list[int]:
        """Return the positions of the unread columns whose titles were not recognised."""
        return [column for column in self.unread() if column not in self.named.values()]

    def account_for(self, positions: Iterable[int | None]) -> None:
        """Keep the columns at these positions out of the warning about unread columns. None is skipped.

        Use it for columns whose meaning is known, or that another warning has named.
        """
        self._accounted_for.update(position for position in positions if position is not None)

    def unaccounted(self) -> list[int]:
        """Return the positions of the unread columns that are not empty and were not passed to `account_for`."""
        unread = [position for position in self.unread() if position not in self._accounted_for]
        return [
            i for i in unread if not all(map(parsing.is_missing, self.distinct(i))) and not self._is_row_numbering(i)
        ]

    def _is_row_numbering(self, position: int) -> bool:
        """Return whether a column is the untitled first one in which R and pandas number the rows."""
        return position == 0 and not self.header[0] and all(text.isdecimal() for text in self.distinct(0))

    def distinct(self, column: int) -> Array:
        """Return the different texts in the column at this position, without marking it as read."""
        return self._texts[column][np.unique(self._codes[column])]

    def codes(self, column: int) -> Array:
        """Return an integer for each row that is equal for equal cells of a column, without marking it as read.

        The array is kept for later calls, and must not be changed.
        """
        return self._codes[column]

    def refuse(self, column: ColumnKey, bad: Array, problem: str) -> None:
        """Raise an InputError for the first row that the booleans `bad` mark, if any.

        The message gives the row's line and its cell in `column`, and ends with `problem`, such as "is negative".
        """
        if np.any(bad):
            self._fail(column, int(np.argmax(bad)), problem)

    def _fail(self, column: ColumnKey, row: int, problem: str) -> NoReturn:
        """Raise an InputError that names a cell by its line, title and text, and ends with `problem`."""
        raise InputError(
            f"{self.path}, line {self.lines[row]}: {self.title(column)} '{self.text(column)[row]}' {problem}"
        )

    def text(self, column: ColumnKey) -> Array:
        """Return a column's cells as text, one for each row."""
        position = self.position(column)
        self.read.add(position)
        return self._texts[position][self._codes[position]]

    def strip_marks(self, column: ColumnKey, marks: re.Pattern[str]) -> Array:
        """Delete the matches of `marks` from a column's cells, and return a boolean for each row that had one.

        The cells stay changed for all later calls.
        """
        position = self.position(column)
        texts = list(self._texts)
        texts[position] = np.array([marks.sub("", text).strip() for text in texts[position]], object)
        is_marked = (texts[position] != self._texts[position])[self._codes[position]]
        self._texts = tuple(texts)  # a copy, since other readings may share the cells
        return is_marked

    def parse(self, column: ColumnKey, parse: Callable[[list[str]], Any]) -> Array:
        """Return a column's values, one for each row, as the function `parse` reads them.

        `parse` gets the list of distinct texts and returns a value for each. If it raises Unreadable, the table is
        refused with the line of that cell.
        """
        codes, distinct = pd.factorize(self.text(column))
        try:
            return np.asarray(parse(list(distinct)))[codes]
        except parsing.Unreadable as error:
            self._fail(column, int(np.argmax(codes == error.index)), error.problem)

    def stated_units(self, column: ColumnKey) -> list[str]:
        """Return the units, if any, that a column has in a row below the header and after its numbers ("12 kg").

        The list has up to two texts. A unit in the column's title is not among them. The column is marked as read.
        """
        units = self._units_row[self.position(column)], parsing.common_suffix(set(self.text(column)))
        return [unit for unit in units if not parsing.is_missing(unit)]

    def numbers(self, column: ColumnKey, required: bool = False, with_unit: bool = False, sides: str = "") -> Array:
        """Return a column's cells as floats. A missing one is NaN, or is refused if they are `required`.

        With `with_unit` a unit may follow the numbers, and is ignored; `stated_units` returns it. `sides` holds two
        letters, such as "NS", that may follow a number to make it positive or negative. A cell that is not a number, or
        whose decimal mark is ambiguous, is refused.
        """
        evidence = (text for position in {*self.named.values(), *self.read} for text in self._texts[position])
        mark = parsing.DecimalMark(self._source.decimal, self._sheet.separator, evidence)

        def parse(cells: list[str]) -> list[float]:
            """Return the number in each text, after removing any unit or letter of a side."""
            suffix = parsing.common_suffix(cells) if with_unit else ""
            bare = [cell if parsing.is_missing(cell) else cell.removesuffix(suffix).strip() for cell in cells]
            if sides:
                bare = [parsing.signed(cell, sides) for cell in bare]
            return parsing.numbers(bare, mark)

        values = self.parse(column, parse)
        if required:
            self.refuse(column, np.isnan(values), "is missing")
        return values

    def whole_numbers(self, column: ColumnKey, low: int, high: int) -> Array:
        """Return a column of years, months or the like as integers, refusing any outside `low` to `high` inclusive.

        A missing cell is refused too. "Q3" and "March" are both read as 3.
        """
        values = self.parse(column, parsing.ordinals)
        self.refuse(column, (values < low) | (values > high), f"is not from {low} to {high}")
        return values

    def dates(self, column: ColumnKey, required: bool = True) -> Array:
        """Return a column's dates as an array (row, 3) of year, month and day, with day 0 if only a month is given.

        A missing date is all zeros, or is refused if they are `required`. A date that is malformed or ambiguous is
        always refused.
        """

        def parse(cells: list[str]) -> Array:
            """Return the year, month and day (cell, 3) in each text, with zeros for one that may be missing and is."""
            is_given = [required or not parsing.is_missing(cell) for cell in cells]
            filled = [cell if given else "2000-01" for cell, given in zip(cells, is_given, strict=True)]
            parsed = parsing.dates(filled, self._source.day_first, self._sheet.first_day)
            return parsed * np.array(is_given, int)[:, None]

        return self.parse(column, parse)

    def warn_of_unused_keys(self) -> None:
        """Warn if the case's keys `columns` or `day_first` had no effect. Call this after all columns are read."""
        for name in self._source.columns:
            if self.named[name] not in self.read:
                warn(f"columns.{name} has no effect: this reading has no use for that column.")
        if self._source.day_first is not None and self.named.get("date") not in self.read:
            warn("day_first has no effect: no column of dates is read.")


def _factorise(cells: Array) -> tuple[Array, Array]:
    """Return each cell's index among a column's distinct texts, and those texts, stripped of outer spaces."""
    codes, distinct = pd.factorize(cells)
    merged, texts = pd.factorize(np.array([cell.strip() for cell in distinct], object))
    return merged.astype(np.int32)[codes], texts
