"""Reading the files of Stock Synthesis 3.30 (Methot and Wetzel 2013), whose values are known only by their order."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.tables import TableFile
from fe_fish.errors import InputError
from fe_fish.io.tables.cells import unpack

END = 999  # the value that closes a file
LARGEST_COUNT = 100_000

_LAST_ROW = -9999  # the first value of the row that ends a list


class Unsupported(InputError):
    """An option of Stock Synthesis that fe_fish lacks, and without which the answer would be another."""

    def __init__(self, path: Path, line: int, option: str) -> None:
        super().__init__(f"{path}, line {line}: fe_fish cannot carry over {option}, and would give another answer.")

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        """Let the error pass between ranks as a plain InputError."""
        return InputError, (str(self),)


class ValueReader:
    """A reader of the file's words outside its comments, one after another.

    With `by_line` each row of a list must start a line, and the row that ends a list may have any length. Otherwise
    line ends mean nothing, as in Stock Synthesis. Each method's `what` describes the expected value, for messages.
    """

    def __init__(self, path: Path, kind: str, text: Sequence[str], by_line: bool) -> None:
        """Start before the first word of the lines `text`. `path` and `kind` name the file in messages."""
        self.path, self._kind = path, kind
        self._last_line = max(len(text), 1)
        self._by_line = by_line
        lines = enumerate(text, 1)
        self._words = [(number, word) for number, line in lines for word in line.partition("#")[0].split()]
        self._next = 0

    @property
    def line(self) -> int:
        """The number of the line that has the last word taken."""
        return self._words[self._next - 1][0]

    def error_at_line(self, problem: str) -> InputError:
        """Return an InputError that states a problem at the line of the last word taken."""
        return self.error_at(self.line, problem)

    def error_at(self, line: int, problem: str) -> InputError:
        """Return an InputError that states a problem at the line with this number."""
        return InputError(f"{self.path}, line {line}: {problem}. Is it a {self._kind} of Stock Synthesis 3.30?")

    def unsupported(self, option: str) -> Unsupported:
        """Return the error for an `option` that is chosen by the last word taken."""
        return Unsupported(self.path, self.line, option)

    def refuse_rows(self, rows: pd.DataFrame, is_bad: Any, problem: str) -> None:
        """Raise InputError at the line of the first of some `rows` that `is_bad` marks, if any."""
        if (bad := np.flatnonzero(is_bad)).size:
            raise InputError(f"{self.path}, line {rows.index[bad[0]]}: {problem}.")

    def word(self, what: str) -> str:
        """Take and return the next word. `what` describes it, for the message if the file has ended."""
        if self._next == len(self._words):
            raise InputError(
                f"{self.path}, line {self._last_line}: the file ends before {what}. "
                f"Is it a whole {self._kind} of Stock Synthesis 3.30?"
            )
        self._next += 1
        return self._words[self._next - 1][1]

    def number(self, what: str) -> float:
        """Take the next word and return it as a finite float. `what` describes it, for messages."""
        word = self.word(what)
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error_at_line(f"'{word[:30]}' stands where a number should, for {what}")
        return value

    def whole(self, what: str, low: int = 0, high: int = LARGEST_COUNT) -> int:
        """Take the next word and return it as an integer from `low` to `high`. `what` describes it, for messages."""
        value = self.number(what)
        if value != round(value) or not low <= value <= high:
            raise self.error_at_line(f"{what} must be a whole number from {low} to {high}, but is {value:g}")
        return round(value)

    def option(self, what: str, known: Collection[int], others: Mapping[int, str] = MappingProxyType({})) -> int:
        """Take the next word and return it as one of the `known` codes. `others` describes unsupported ones."""
        code = self.whole(what, -LARGEST_COUNT)
        if code in others:
            raise self.unsupported(f"{others[code]} ({what} is {code})")
        if code not in known:
            raise self.error_at_line(
                f"{what} must be one of {', '.join(map(str, sorted([*known, *others])))}, but is {code}"
            )
        return code

    def numbers(self, what: str, count: int) -> Array:
        """Take the next `count` words and return them as floats. `what` describes them, for messages."""
        return np.array([self.number(what) for _ in range(count)])

    def row(self, what: str, count: int) -> Array:
        """Take `count` numbers that should start a line, and return them. `what` describes them, for messages."""
        earlier = self.line
        first = self.number(what)
        if self._by_line and self.line == earlier:
            raise self.error_at_line(f"this line has more values than it should, before {what}")
        return np.array([first, *self.numbers(what, count - 1)])

    def rows(
        self,
        what: str,
        columns: Sequence[str | int],
        count: int | None = None,
        is_last: Callable[[float], bool] = lambda first: first == _LAST_ROW,
    ) -> pd.DataFrame:
        """Take `count` rows of numbers, or with None all rows up to one whose first value `is_last`, as -9999 is.

        Return them with these `columns`, indexed by line number. `what` describes them, for messages.
        """
        rows: list[list[float]] = []
        lines: list[int] = []
        while len(rows) != count:
            first = self.number(what)
            if count is None and is_last(first):
                if self._by_line:
                    self._skip_line()
                else:
                    self.numbers(what, len(columns) - 1)
                break
            starts_a_line = self._words[self._next - 2][0] != self.line
            if self._by_line and lines and not starts_a_line:
                raise self.error_at_line(
                    f"each row of {what} should have {len(columns)} values, and this or the last has not"
                )
            lines.append(self.line)
            rows.append([first, *self.numbers(what, len(columns) - 1)])
        return pd.DataFrame(rows, lines, list(columns), float)

    def _skip_line(self) -> None:
        """Skip the rest of a list's last row, which files often cut short or pad."""
        line = self.line
        while self._next < len(self._words) and self._words[self._next][0] == line:
            self._next += 1


def read_values[T](path: Path, kind: str, read: Callable[[ValueReader], T]) -> T:
    """Return what `read` takes from the file of this `kind`, such as "data file".

    Nearly all files have one row on each line, which lets a message locate a mistake, so that layout is tried first.
    Raises InputError if the file fits neither that layout nor one in which line ends mean nothing.
    """
    text = unpack(TableFile(file=path)).text
    try:
        return read(ValueReader(path, kind, text, by_line=True))
    except Unsupported:
        raise
    except InputError:
        with suppress(InputError):
            return read(ValueReader(path, kind, text, by_line=False))
        raise
