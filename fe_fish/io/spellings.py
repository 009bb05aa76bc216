"""Numbers and dates as they are typed. What could mean two things is refused, never guessed."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property, lru_cache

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
        self.index = index
        self.problem = problem


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def could_be_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units below the header."""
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
    """The unit that follows the number in every cell that is not missing, as in "12 kg"; or else nothing."""
    suffixes = set()
    for cell in cells:
        if not is_missing(cell):
            found = re.fullmatch(r".*\d ?([^\W\d]+)", cell)
            if not found:
                return ""
            suffixes.add(found[1])
    word = suffixes.pop() if len(suffixes) == 1 else ""
    return word if could_be_unit(word) else ""


def signed(cell: str, sides: str) -> str:
    """A position such as "05S" or "2.5° N" as a number. `sides` has the letters of the positive and negative side."""
    found = re.fullmatch(rf"([\d.,]+) ?°? ?([{sides}])", cell.upper())
    if not found:
        return cell.removesuffix("°")
    number, side = found.groups()
    return "-" + number if side == sides[1] else number


def _decimal_mark(cell: str) -> str | None:
    """The mark that this cell proves to be the file's."""
    if _AMBIGUOUS.fullmatch(cell) or not re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", cell):
        return None
    marks = re.findall("[.,]", cell)
    if len(marks) > 1 and len(set(marks)) == 1:
        other_mark = "," if marks[0] == "." else "."
        is_in_thousands = re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", cell)
        return other_mark if is_in_thousands else None
    return marks[-1] if marks else None


@lru_cache(maxsize=2**16)  # many fleets may share one table
def _mark_shown_by(cell: str) -> str | None:
    return _decimal_mark(_compact(cell))


def _compact(cell: str) -> str:
    """A number's text with ASCII digits, any minus sign in front, and no spaces between thousands."""
    if re.search("[\uff00-\uffef]", cell):  # full-width forms
        cell = unicodedata.normalize("NFKC", cell)
    cell = cell.removeprefix("'").replace("\N{MINUS SIGN}", "-")
    cell = re.sub(r"^\(([\d., ]+)\)$|^([\d., ]+)-$", r"-\1\2", cell)  # as accountants write them
    return re.sub(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(\D|$))", "", cell)


def as_in_workbook(cell: object) -> str:
    """A workbook's cell as text. Typed text that could be mistaken for a stored number gets a leading apostrophe."""
    if cell is None:
        return ""
    return f"'{cell.strip()}" if isinstance(cell, str) and _AMBIGUOUS.fullmatch(cell.strip()) else str(cell)


class DecimalMark:
    """What is known of a table's decimal mark. `evidence` holds its other cells, which are searched only if needed."""

    def __init__(self, given: str | None, separator: str, evidence: Iterable[str]) -> None:
        self.decimal = given
        self._separator = separator
        self._evidence = evidence
        self.in_workbook = not separator  # whose stored numbers have a point, whatever its typed text has

    @cached_property
    def _shown_elsewhere(self) -> str | None:
        marks = (_mark_shown_by(cell) for cell in self._evidence if not cell.isdecimal())
        shown = set(filter(None, marks))
        if self.in_workbook and "," in shown:
            return ","
        return shown.pop() if len(shown) == 1 else None

    def learn_from(self, cell: str) -> bool:
        """Settle the mark if this cell needs it. False if the cell could then still be read in two ways."""
        has_comma = "," in cell
        point_is_usual = self._separator in ("", ",") and not _AMBIGUOUS.fullmatch(cell)
        needs_mark = has_comma or ("." in cell and not point_is_usual)
        if self.decimal or not needs_mark:
            return True
        self.decimal = _decimal_mark(cell) or self._shown_elsewhere
        is_ambiguous = _AMBIGUOUS.fullmatch(cell) and (has_comma or self._separator == ";")
        return bool(self.decimal) or not is_ambiguous


def numbers(cells: list[str], mark: DecimalMark) -> list[float]:
    """The number in each cell, or NaN where it is missing. Raises Unreadable for one that is wrong or ambiguous."""
    values = []
    for index, cell in enumerate(cells):
        if is_missing(cell):
            values.append(math.nan)
            continue
        if not _PLAIN_NUMBER.fullmatch(cell):
            cell = _compact(cell)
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
    """The whole number in each cell of years, months or quarters, written as "3", "3.0", "Q3" or "March"."""
    values = []
    for index, cell in enumerate(cells):
        if found := re.fullmatch(r"q?(\d{1,9})([.,]0*| ?[年月년월])?", _compact(cell).casefold()):
            values.append(int(found[1]))
        elif cell[:3].casefold() in _MONTHS:
            values.append(_MONTHS.index(cell[:3].casefold()) + 1)
        else:
            raise Unreadable(index, "is not a whole number" if cell else "is missing")
    return values


def dates(cells: list[str], day_first: bool | None, first_day: str) -> list[tuple[int, int, int]]:
    """The year, month and day in each cell; the day is 0 where only a month is given.

    With `day_first` None, the cells must show the order of day and month. A spreadsheet's day numbers count from the
    date `first_day`.
    """
    parts = [_date_parts(index, cell, first_day) for index, cell in enumerate(cells)]
    unordered = [(index, a, b) for index, (_, a, b, known) in enumerate(parts) if not known and a != b]
    if day_first is None and unordered:
        if all(max(a, b) <= 12 for _, a, b in unordered):
            problem = "could have the day or the month first; write it as YYYY-MM-DD, or add day_first = true or false"
            raise Unreadable(unordered[0][0], problem)
        day_first = any(a > 12 for _, a, _ in unordered)
    found = [(year, a, b) if known or not day_first else (year, b, a) for year, a, b, known in parts]
    for index, (_, month, day) in enumerate(found):
        if not 1 <= month <= 12 or day > (30 if month in (2, 4, 6, 9, 11) else 31):
            raise Unreadable(index, "is not a date")
    return found


def _date_parts(index: int, cell: str, first_day: str) -> tuple[int, int, int, bool]:
    """The year, two more numbers, and whether those are known to be month then day."""
    text = re.sub(r"[t ]\d\d?:\d\d.*$", "", unicodedata.normalize("NFKC", cell).casefold())
    text = re.sub(r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월](?: ?(\d\d?) ?[日일])?$", r"\1-\2-\3", text).removesuffix("-")
    text = re.sub(r"^(\d{6}|\d{8})\.0+$", r"\1", text)
    if found := re.fullmatch(r"([1-7]\d{4})([.,]\d+)?", text):  # from 1927 to 2118
        date = datetime.date.fromisoformat(first_day) + datetime.timedelta(int(found[1]))
        return date.year, date.month, date.day, True
    run_together = re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text)
    if found := run_together or re.fullmatch(r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?", text):
        return int(found[1]), int(found[2]), int(found[3] or 0), True
    if found := re.fullmatch(r"(?:(\d\d?)([-/.]))?(\d\d?)[-/.](\d{4})", text):
        if found[1] is None or found[2] == ".":  # with dots the day comes first everywhere
            return int(found[4]), int(found[3]), int(found[1] or 0), True
        return int(found[4]), int(found[1]), int(found[3]), False
    months = [_MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", text) if word[:3] in _MONTHS]
    years = re.findall(r"\b\d{4}\b", text)
    days = re.findall(r"\b\d\d?(?!\d)", text)
    if len(months) == len(years) == 1 and len(days) <= 1:
        return int(years[0]), months[0], int(days[0]) if days else 0, True
    raise Unreadable(index, "is not a date with a four-digit year; write it as YYYY-MM-DD")
