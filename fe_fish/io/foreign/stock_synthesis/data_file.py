"""The data file of Stock Synthesis 3.30 (Methot and Wetzel 2013), whose values are known only by their order."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.tables import TableFile
from fe_fish.errors import InputError
from fe_fish.io.tables.cells import unpack

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4  # the types of fleet

_LAST_ROW = -9999  # the first value of the row that ends a list
_END = 999
_LARGEST_COUNT = 100_000
_LENGTH_SETTINGS = ["tail", "constant", "sexes_combined", "compressed", "errors", "parameter", "smallest_sample"]


class _ValueReader:
    """A reader of the file's words outside its comments, one after another.

    With `by_line` each row of a list must start a line, and the row that ends a list may have any length. Otherwise
    line ends mean nothing, as in Stock Synthesis. Each method's `what` describes the expected value, for messages.
    """

    def __init__(self, path: Path, text: Sequence[str], by_line: bool) -> None:
        """Start before the first word of the lines `text`. `path` names the file in messages."""
        self._path = path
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
        return InputError(f"{self._path}, line {self.line}: {problem}. Is it a data file of Stock Synthesis 3.30?")

    def word(self, what: str) -> str:
        """Take and return the next word. `what` describes it, for the message if the file has ended."""
        if self._next == len(self._words):
            raise InputError(f"{self._path} ends before {what}. Is it a whole data file of Stock Synthesis 3.30?")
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

    def whole(self, what: str, low: int = 0, high: int = _LARGEST_COUNT) -> int:
        """Take the next word and return it as an integer from `low` to `high`. `what` describes it, for messages."""
        value = self.number(what)
        if value != round(value) or not low <= value <= high:
            raise self.error_at_line(f"{what} must be a whole number from {low} to {high}, but is {value:g}")
        return round(value)

    def numbers(self, what: str, count: int) -> Array:
        """Take the next `count` words and return them as floats. `what` describes them, for messages."""
        return np.array([self.number(what) for _ in range(count)])

    def rows(self, what: str, columns: Sequence[str | int], count: int | None = None) -> pd.DataFrame:
        """Take `count` rows of numbers, or with None all rows up to the one that starts with -9999.

        Return them with these `columns`, indexed by line number. `what` describes them, for messages.
        """
        rows: list[list[float]] = []
        lines: list[int] = []
        while len(rows) != count:
            first = self.number(what)
            if count is None and first == _LAST_ROW:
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


@dataclass
class DataFile:
    """The contents of a Stock Synthesis data file, with its years, fleets and codes as the file numbers them.

    Tables are indexed by line number. `other_data` counts the rows of each kind of data that is not kept.
    """

    first_year: int
    last_year: int
    season_months: Array
    spawning_month: float
    sexes: int
    counts_females: bool  # whether its spawning biomass is that of the females alone
    oldest: int  # the age of the plus group
    areas: int
    fleets: pd.DataFrame  # by number: type, timing, area, units, multiplied, name, index_units and index_errors
    catch: pd.DataFrame
    indices: pd.DataFrame
    length_range: tuple[float, float] | None = None  # of the population's bins, in cm
    length_bins: Array = field(default_factory=lambda: np.empty(0))  # the data's lower edges
    lengths: pd.DataFrame = field(default_factory=pd.DataFrame)  # with a column for each sex and bin, numbered from 0
    length_settings: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each `fleet` and `part`
    releases: pd.DataFrame = field(default_factory=pd.DataFrame)
    recaptures: pd.DataFrame = field(default_factory=pd.DataFrame)
    mixing_seasons: int = 0
    tracked_seasons: int = 0  # after that of release; later recaptures are pooled with those of the last
    fewest_recaptures: int = 0  # after mixing, of a tag group that is fitted
    other_data: dict[str, int] = field(default_factory=dict)


def read_data_file(path: Path) -> DataFile:
    """Read a data file up to its closing 999, which shows that no value has been taken for another.

    Nearly all files have one row on each line, which lets a message locate a mistake, so that layout is tried first.
    Raises InputError if the file fits neither that layout nor one in which line ends mean nothing.
    """
    text = unpack(TableFile(file=path)).text
    try:
        return _read_sections(_ValueReader(path, text, by_line=True))
    except InputError:
        with suppress(InputError):
            return _read_sections(_ValueReader(path, text, by_line=False))
        raise


def _read_sections(values: _ValueReader) -> DataFile:
    """Read all sections of a data file in their order, and check the closing 999.

    Returns the DataFile. Data that the conversion has no use for, such as ages and discards, are only counted in its
    `other_data`.
    """
    data = _read_fleets_and_catches(values)
    if fleets := values.whole("the number of fleets with discards", 0, len(data.fleets)):
        values.rows("the discards' units", range(3), fleets)
        data.other_data["discards, whose deaths the catches lack"] = len(values.rows("the discards", range(5)))
    if values.whole("whether there are mean weights"):
        values.number("the mean weights' degrees of freedom")
        data.other_data["mean weights"] = len(values.rows("the mean weights", range(7)))
    _read_lengths(values, data)
    _skip_ages(values, data)
    if values.whole("the number of environmental variables"):
        data.other_data["environmental data"] = len(values.rows("the environmental data", range(3)))
    _skip_size_frequencies(values, data)
    _read_tags(values, data)
    if values.whole("whether there are morph compositions"):
        count, morphs = (values.whole(f"the number of {noun}") for noun in ("morph compositions", "morphs"))
        values.number("the morphs' least share")
        data.other_data["morph compositions"] = len(values.rows("the morph compositions", range(5 + morphs), count))
    if values.number("the closing 999") != _END and values.number("the closing 999") != _END:  # after a spare switch
        raise values.error_at_line("the closing 999 is not where the file's own counts put it")
    return data


def _read_fleets_and_catches(values: _ValueReader) -> DataFile:
    """Read the first sections (the dimensions, fleets, catches and indices), and return them as a new DataFile."""
    first_year = values.whole("the first year", 0, 9999)
    last_year = values.whole("the last year", first_year, 9999)
    season_months = values.numbers("the months in each season", values.whole("the number of seasons", 1, 366))
    values.whole("the number of subseasons")
    spawning_month = values.number("the month of spawning")
    sexes = values.whole("the number of sexes", -2, 2)  # -1 is one sex, of which a share is female
    oldest = values.whole("the oldest age", 1, 1000)
    areas = values.whole("the number of areas", 1, 1000)
    described = []
    for _ in range(values.whole("the number of fleets", 1, 1000)):
        kind = values.whole("a fleet's type", 1, 4)
        timing = values.number("a fleet's timing")
        area = values.whole("a fleet's area", 1, areas)
        units = values.whole("a fleet's units", 0, 2) if kind == FISHERY else values.number("a fleet's units")
        multiplied = values.number("a fleet's multiplier")
        described.append((kind, timing, area, units, multiplied, values.word("a fleet's name")))
    columns = ["type", "timing", "area", "units", "multiplied", "name"]
    fleets = pd.DataFrame(described, range(1, len(described) + 1), columns)
    values.rows("the bycatch fleets", range(6), int((fleets["type"] == BYCATCH).sum()))
    catch = values.rows("the catches", ["year", "season", "fleet", "catch", "error"])
    settings = values.rows("the indices' units", ["fleet", "units", "errors", "report"], len(fleets))
    fleets = fleets.assign(index_units=settings["units"].to_numpy(), index_errors=settings["errors"].to_numpy())
    indices = values.rows("the indices", ["year", "month", "fleet", "index", "error"])
    population = spawning_month, abs(sexes) or 1, sexes not in (0, 1), oldest, areas
    return DataFile(first_year, last_year, season_months, *population, fleets, catch, indices)


def _read_lengths(values: _ValueReader, data: DataFile) -> None:
    """Read the population's length range and the length compositions, and store them in `data`."""
    method = values.whole("the method of the population's length bins", 1, 3)
    if method == 2:
        width, smallest, largest = values.numbers("the population's length bins", 3)
        if width <= 0 or not 0 <= smallest < largest:
            raise values.error_at_line("the population's length bins must rise")
        data.length_range = smallest, smallest + width * math.floor((largest - smallest) / width + 1 + 1e-9)
    elif method == 3:
        edges = _read_bin_edges(values, "the population's length bins")
        data.length_range = edges[0], 2 * edges[-1] - edges[-2]
    if form := values.whole("whether there are length compositions"):
        data.length_settings = _length_settings(values, len(data.fleets), is_list=form > 1)
        data.length_bins = _read_bin_edges(values, "the data's length bins")
        labels = ["year", "month", "fleet", "sex", "part", "sample_size"]
        data.lengths = values.rows("the length compositions", [*labels, *range(data.sexes * len(data.length_bins))])


def _length_settings(values: _ValueReader, fleets: int, is_list: bool) -> pd.DataFrame:
    """Read the length compositions' settings, and return a row for each `fleet` and each `part` of its catch, 0 to 2.

    The columns are _LENGTH_SETTINGS. The file has a row for each of the `fleets`, or if `is_list` a list in which a
    later row replaces an earlier one. A negative fleet there stands for all parts of that fleet and of all later ones.
    """
    what = "the length compositions' settings"
    table = np.zeros((fleets, 3, len(_LENGTH_SETTINGS)))
    if is_list:
        for fleet, part, *settings in values.rows(what, ["fleet", "part", *_LENGTH_SETTINGS]).to_numpy():
            if not 1 <= abs(fleet) <= fleets or (fleet > 0 and part not in range(3)):
                raise values.error_at_line(
                    f"{what} name the fleet {fleet:g} and the partition {part:g}, which do not exist"
                )
            table[slice(int(-fleet) - 1, None) if fleet < 0 else (int(fleet) - 1, int(part))] = settings
    else:
        table[:] = values.rows(what, _LENGTH_SETTINGS, fleets).to_numpy()[:, None]
    index = pd.MultiIndex.from_product([range(1, fleets + 1), range(3)], names=["fleet", "part"])
    return pd.DataFrame(table.reshape(len(index), -1), index, _LENGTH_SETTINGS).reset_index()


def _read_bin_edges(values: _ValueReader, what: str) -> Array:
    """Read a count and that many ascending lower edges of length bins, and return the edges in cm."""
    edges = values.numbers(what, values.whole(f"the number of {what}", 2))
    if edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise values.error_at_line(f"{what} must rise")
    return edges


def _skip_ages(values: _ValueReader, data: DataFile) -> None:
    """Read past the age compositions and the mean sizes at age, and count their rows in `data.other_data`."""
    if bins := values.whole("the number of age bins"):
        values.numbers("the age bins", bins)
        values.numbers("the ageing errors", 2 * (data.oldest + 1) * values.whole("the number of ageing errors"))
        values.rows("the age compositions' settings", range(7), len(data.fleets))
        values.number("the method of the ages' length bins")
        data.other_data["age compositions"] = len(values.rows("the age compositions", range(9 + data.sexes * bins)))
    if values.whole("whether there are mean sizes at age"):
        columns = range(7 + 2 * data.sexes * bins)
        data.other_data["mean sizes at age"] = len(values.rows("the mean sizes at age", columns))


def _skip_size_frequencies(values: _ValueReader, data: DataFile) -> None:
    """Read past the generalised size frequencies, and count their rows in `data.other_data`."""
    what = "the generalised size frequencies"
    methods = values.whole(f"the number of {what}", -_LARGEST_COUNT)
    has_error_types = methods == -1
    if methods < 0:
        methods = values.whole(f"the number of {what}")
    bins = [values.whole(f"the bins of {what}", 1) for _ in range(methods)]
    values.numbers(f"the settings of {what}", 3 * methods)
    counts = [values.whole(f"the rows of {what}") for _ in range(methods)]
    values.numbers(f"the error types and bins of {what}", 2 * methods * has_error_types + sum(bins))
    for _ in range(sum(counts)):
        values.numbers(what, 6 + data.sexes * bins[values.whole(f"the method of {what}", 1, methods) - 1])
    data.other_data["generalised size frequencies"] = sum(counts)


def _read_tags(values: _ValueReader, data: DataFile) -> None:
    """Read the tag releases, the recaptures and their settings, if there are any, and store them in `data`."""
    if not (form := values.whole("whether there are tags")):
        return
    groups, events = (values.whole(f"the number of {noun}") for noun in ("tag groups", "recapture events"))
    data.mixing_seasons = values.whole("the tags' mixing period")
    data.tracked_seasons = values.whole("the seasons for which tags are tracked")
    if form == 2:
        data.fewest_recaptures = values.whole("the fewest recaptures of a tag group")
    columns = ["event", "area", "year", "season", "time", "sex", "age", "tags"]
    data.releases = values.rows("the tag releases", columns, groups)
    data.recaptures = values.rows("the tag recaptures", ["event", "year", "season", "fleet", "tags"], events)
