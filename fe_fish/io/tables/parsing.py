"""Parsing numbers and dates as people type them. A cell that could mean two things is refused, never guessed."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.unit_names import parse_unit, split_factor
from fe_fish.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "."}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each a thousand in some countries
_EFFORT_AND_TIME_UNITS = re.compile(r"sets?|hooks?|trips?|no\.?|n|numbers?|[ymd/-]+|deg\w*|°[NSEW]?", re.IGNORECASE)


class Unreadable(Exception):
    """A parser cannot read the cell at this `index` of its list. `problem` ends a sentence about that cell."""

    def __init__(self, index: int, problem: str) -> None:
        """Hold the cell's `index` in the list being parsed, and a `problem` such as "is not a date"."""
        self.index = index
        self.problem = problem


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty or holds a mark for a missing value, such as "NA" or "-"."""
    return cell.casefold() in _MISSING


def could_be_unit(cell: str) -> bool:
    """Return whether a cell could stand in a row of units below the header.

    An empty cell could, and so could a mark of a missing value. A number or a month's name could not.
    """
    word = split_factor(cell.strip(" ()[]"))[1]
    if not word or word[0].isdigit():
        return not cell.strip()
    if is_missing(word) or _EFFORT_AND_TIME_UNITS.fullmatch(word):
        return True
    try:
        parse_unit(word, kt="knot")
    except InputError:
        return False
    return word[:3].casefold() not in _MONTHS


def common_suffix(cells: Iterable[str]) -> str:
    """Return the unit that follows the number in every cell that is not missing, as in "12 kg", or else ""."""
    suffixes = set()
    for cell in cells:
        if not is_missing(cell):
            match = re.fullmatch(r".*\d ?([^\W\d]+)", cell)
            if not match:
                return ""
            suffixes.add(match[1])
    word = suffixes.pop() if len(suffixes) == 1 else ""
    return word if could_be_unit(word) else ""


def signed(cell: str, sides: str) -> str:
    """Rewrite a coordinate such as "05S" or "2.5° N" as the text of a signed number.

    `sides` holds the letters of the positive and the negative side, "NS" or "EW". Any other cell is returned as it is,
    but for a final degree sign.
    """
    match = re.fullmatch(rf"([\d.,]+) ?°? ?([{sides}])", cell.upper())
    if not match:
        return cell.removesuffix("°")
    number, side = match.groups()
    return "-" + number if side == sides[1] else number


def _proven_decimal_mark(cell: str) -> str | None:
    """Return the decimal mark, "." or ",", that a number's text proves, or None if it proves neither.

    "1.5" and "1,234,567" both prove ".", while "1,234" proves neither.
    """
    if _AMBIGUOUS.fullmatch(cell) or not re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", cell):
        return None
    marks = re.findall("[.,]", cell)
    if len(marks) > 1 and len(set(marks)) == 1:
        other_mark = "," if marks[0] == "." else "."
        is_in_thousands = re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", cell)
        return other_mark if is_in_thousands else None
    return marks[-1] if marks else None


@lru_cache(maxsize=2**16)  # many fleets may share one table
def _cached_decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that a cell proves once its text is normalised, or None."""
    return _proven_decimal_mark(_normalise_number(cell))


def _normalise_number(cell: str) -> str:
    """Return a number's text with ASCII digits, any minus sign in front, and no spaces between thousands."""
    if re.search("[\uff00-\uffef]", cell):  # full-width forms
        cell = unicodedata.normalize("NFKC", cell)
    cell = cell.removeprefix("'").replace("\N{MINUS SIGN}", "-")
    cell = re.sub(r"^\(([\d., ]+)\)$|^([\d., ]+)-$", r"-\1\2", cell)  # as accountants write them
    return re.sub(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(\D|$))", "", cell)


def as_in_workbook(cell: object) -> str:
    """Return a workbook's cell as text.

    Typed text that could be mistaken for a stored number gets a leading apostrophe.
    """
    return f"'{cell.strip()}" if isinstance(cell, str) and _AMBIGUOUS.fullmatch(cell.strip()) else str(cell)


class DecimalMark:
    """A table's decimal mark, which is inferred from its cells unless the case gives it.

    `decimal` is "." or ",", or None while it is unknown.
    """

    def __init__(self, given: str | None, separator: str, evidence: Iterable[str]) -> None:
        """Start from the mark `given` in the case, if any, and the table's `separator`, which is "" in a workbook.

        `evidence` yields the table's other cells, which are searched only if a cell is ambiguous.
        """
        self.decimal = given
        self._separator = separator
        self._evidence = evidence
        self.in_workbook = not separator  # there, stored numbers have a point whatever the typed text has

    @cached_property
    def _shown_elsewhere(self) -> str | None:
        """The mark that the table's other cells prove, or None if they prove neither or disagree."""
        marks = (_cached_decimal_mark(cell) for cell in self._evidence if not cell.isdecimal())
        shown = set(filter(None, marks))
        if self.in_workbook and "," in shown:
            return ","
        return shown.pop() if len(shown) == 1 else None

    def learn_from(self, cell: str) -> bool:
        """Infer the mark if this cell needs it, and return whether the cell can then be read in only one way.

        The mark is stored in `decimal`, and holds for all later cells.
        """
        has_comma = "," in cell
        point_is_usual = self._separator in ("", ",") and not _AMBIGUOUS.fullmatch(cell)
        needs_mark = has_comma or ("." in cell and not point_is_usual)
        if self.decimal or not needs_mark:
            return True
        self.decimal = _proven_decimal_mark(cell) or self._shown_elsewhere
        is_ambiguous = _AMBIGUOUS.fullmatch(cell) and (has_comma or self._separator == ";")
        return bool(self.decimal) or not is_ambiguous


def numbers(cells: list[str], mark: DecimalMark) -> list[float]:
    """Return the number in each cell, or NaN where it is missing. Raise Unreadable for a wrong or ambiguous one.

    `mark` is the table's decimal mark, which is updated in place if a cell shows what it is.
    """
    values = []
    for index, cell in enumerate(cells):
        if is_missing(cell):
            values.append(math.nan)
            continue
        if not _PLAIN_NUMBER.fullmatch(cell):
            cell = _normalise_number(cell)
        elif mark.in_workbook and math.isfinite(float(cell)):
            values.append(float(cell))
            continue
        if not mark.learn_from(cell):
            cure = 'say which mark is the decimal one, with decimal = "." or decimal = ","'
            raise Unreadable(index, f"could be a decimal or thousands; {cure}")
        thousands = "." if mark.decimal == "," else ","
        grouped = rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+([^\d\{thousands}]\d*)?"
        if thousands in cell and re.fullmatch(grouped, cell):
            cell = cell.replace(thousands, "")
        with_point = cell.replace(",", ".")
        if thousands in cell or not _PLAIN_NUMBER.fullmatch(with_point) or not math.isfinite(float(with_point)):
            with_mark = f" with '{mark.decimal}' as its decimal mark" if mark.decimal else ""
            raise Unreadable(index, f"is not a number{with_mark}")
        values.append(float(with_point))
    return values


def ordinals(cells: list[str]) -> list[int]:
    """Return the integer in each cell of years, months or quarters, written as "3", "3.0", "Q3" or "March".

    Raises Unreadable for any other cell.
    """
    values = []
    for index, cell in enumerate(cells):
        if match := re.fullmatch(r"q?(\d{1,9})([.,]0*| ?[年月년월])?", _normalise_number(cell).casefold()):
            values.append(int(match[1]))
        elif cell[:3].casefold() in _MONTHS:
            values.append(_MONTHS.index(cell[:3].casefold()) + 1)
        else:
            raise Unreadable(index, "is not a whole number" if cell else "is missing")
    return values


def dates(cells: list[str], day_first: bool | None, first_day: str) -> Array:
    """Return the year, month and day in each cell, of shape (cell, 3). The day is 0 where only a month is given.

    With `day_first` None, the cells must show the order of day and month. A spreadsheet's day numbers count from the
    date `first_day`. Raises Unreadable for a cell that is missing, ambiguous or not a date.
    """
    codes, distinct = pd.factorize(np.array([_date_text(cell, first_day) for cell in cells], object))
    texts = pd.Series(distinct, dtype=object)

    def refuse(bad: pd.Series, problem: str) -> None:
        """Raise Unreadable for the first cell whose distinct text `bad` marks, if any."""
        if bad.any():
            raise Unreadable(int(np.argmax(bad.to_numpy()[codes])), problem)

    # pandas would supply a century or a month that is not there, and take a quarter for its first month.
    parts = texts.str.count(rf"\d+|{'|'.join(_MONTHS)}")
    is_complete = texts.str.contains(r"(?<!\d)\d{4}(?!\d)") & parts.between(2, 3) & ~texts.str.contains("q")
    refuse(~is_complete, "is not a date with a four-digit year and a month; write it as YYYY-MM-DD")
    as_month_first, as_day_first = (
        pd.to_datetime(texts, format="mixed", dayfirst=order, errors="coerce") for order in (False, True)
    )
    leading = texts.str.extract(r"^(\d\d?)\W+\d\d?\W+\d{4}")[0].astype(float)  # the day or the month
    is_dotted = texts.str.contains(".", regex=False)  # with dots the day comes first everywhere
    is_unordered = leading.notna() & ~is_dotted & as_day_first.notna() & (as_month_first != as_day_first)
    if day_first is None:
        is_decisive = leading.notna() & ~is_dotted & ~is_unordered & (as_day_first.dt.day > 12)
        if not is_decisive.any():
            cure = "write it as YYYY-MM-DD, or add day_first = true or false"
            refuse(is_unordered, f"could have the day or the month first; {cure}")
        day_first = bool((leading[is_decisive] > 12).any())
    starts_with_day = leading.notna() & (is_dotted | day_first)
    parsed = as_day_first.where(starts_with_day, as_month_first).dt
    is_swapped = leading.notna() & (leading != parsed.day.where(starts_with_day, parsed.month))
    refuse(parsed.year.isna(), "is not a date")
    refuse(is_swapped, "has its day and its month in the other order than the rest of the table, or than `day_first`")
    return np.column_stack([parsed.year, parsed.month, parsed.day * (parts == 3)]).astype(int)[codes]


def _date_text(cell: str, first_day: str) -> str:
    """Rewrite a cell's date as pandas needs it: without a time of day, and with marks between its parts.

    A spreadsheet's day number is converted to a date, counting from `first_day`.
    """
    text = re.sub(r"[t ]\d\d?:\d\d.*$", "", unicodedata.normalize("NFKC", cell).casefold())
    if day_number := re.fullmatch(r"([1-7]\d{4})([.,]\d+)?", text):  # from 1927 to 2118
        return str(np.datetime64(first_day) + np.timedelta64(int(day_number[1]), "D"))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?(\.0+)?$", r"\1-\2-\3", text)
    text = re.sub(r"^(\d{4})\.(\d\d?)$", r"\1-\2", text)
    text = re.sub(r"^(\d\d?)\.(\d{4})$", r"\2-\1", text)
    return re.sub(" ?[年月日년월일] ?", "-", text).strip("-' ")
