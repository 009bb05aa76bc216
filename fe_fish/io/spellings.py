"""Numbers and dates as they are typed. What could mean two things is refused, never guessed."""

import math
import re
from collections.abc import Iterable

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "."}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each a thousand in some countries


class Unreadable(Exception):
    def __init__(self, index: int, problem: str) -> None:
        self.index, self.problem = index, problem


def _decimal_mark(cell: str) -> str | None:
    """The mark that this cell proves to be the file's."""
    if _EITHER.fullmatch(cell) or not re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", cell):
        return None
    marks = re.findall("[.,]", cell)
    if len(marks) > 1 and len(set(marks)) == 1:
        return {".": ",", ",": "."}[marks[0]] if re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", cell) else None
    return marks[-1] if marks else None


def _compact(cell: str) -> str:
    cell = cell.removeprefix("'").replace("\N{MINUS SIGN}", "-")
    return re.sub("(?<=\\d)[ '\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}](?=\\d{3}(\\D|$))", "", cell)


def numbers(cells: list[str], decimal: str | None, delimiter: str, everything: Iterable[str]) -> list[float]:
    """`everything` is the rest of the table, which may show which mark is the decimal one."""
    doubtful = ",." if delimiter == ";" else ","
    values = []
    for index, cell in enumerate(cells):
        if not _PLAIN.fullmatch(cell):
            cell = _compact(cell)
        if decimal is None and any(mark in cell for mark in doubtful) and cell.casefold() not in _MISSING:
            evidence = (_decimal_mark(_compact(other)) for part in ([cell], everything) for other in part)
            if (decimal := next(filter(None, evidence), None)) is None and _EITHER.fullmatch(cell):
                raise Unreadable(index, 'could be a decimal or thousands; say which mark is decimal with decimal = ","')
        thousands = "." if decimal == "," else ","
        if thousands in cell and re.fullmatch(
            rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+([^\d\{thousands}]\d*)?", cell
        ):
            cell = cell.replace(thousands, "")
        if cell.casefold() in _MISSING:
            values.append(math.nan)
        elif thousands not in cell and _PLAIN.fullmatch(cell := cell.replace(",", ".")) and math.isfinite(float(cell)):
            values.append(float(cell))
        else:
            raise Unreadable(index, "is not a number" + (f" with '{decimal}' as its decimal mark" if decimal else ""))
    return values


def ordinals(cells: list[str]) -> list[int]:
    """Years, months and quarters: "3", "3.0", "Q3" or "March"."""
    values = []
    for index, cell in enumerate(cells):
        if found := re.fullmatch(r"q?(\d{1,9})([.,]0*)?", _compact(cell).casefold()):
            values.append(int(found[1]))
        elif cell[:3].casefold() in _MONTHS:
            values.append(_MONTHS.index(cell[:3].casefold()) + 1)
        else:
            raise Unreadable(index, "is not a whole number" if cell else "is missing")
    return values


def dates(cells: list[str], day_first: bool | None) -> list[tuple[int, int, int]]:
    parts = [_date_parts(index, cell) for index, cell in enumerate(cells)]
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


def _date_parts(index: int, cell: str) -> tuple[int, int, int, bool]:
    """The year, two more numbers, and whether those are known to be month then day."""
    text = re.sub(r"[t ]\d\d?:\d\d.*$", "", cell.casefold())
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text) or re.fullmatch(
        r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?", text
    ):
        return int(found[1]), int(found[2]), int(found[3] or 0), True
    if found := re.fullmatch(r"(?:(\d\d?)([-/.]))?(\d\d?)[-/.](\d{4})", text):
        if found[1] is None or found[2] == ".":  # with dots the day comes first everywhere
            return int(found[4]), int(found[3]), int(found[1] or 0), True
        return int(found[4]), int(found[1]), int(found[3]), False
    months = [_MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", text) if word[:3] in _MONTHS]
    years, days = re.findall(r"\b\d{4}\b", text), re.findall(r"\b\d\d?(?!\d)", text)
    if len(months) == len(years) == 1 and len(days) <= 1:
        return int(years[0]), months[0], int(days[0]) if days else 0, True
    raise Unreadable(index, "is not a date with a four-digit year; write it as YYYY-MM-DD")
