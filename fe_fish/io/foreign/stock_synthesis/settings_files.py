"""The small files of a Stock Synthesis model: the starter, the forecast and the weights at age."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from fe_fish.io.foreign.stock_synthesis.data_file import DataFile
from fe_fish.io.foreign.stock_synthesis.values import END, LARGEST_COUNT, ValueReader, read_values

_VERSION = 3.3  # closes a starter file


@dataclass
class Starter:
    """What a starter file says of the model and of its fit."""

    data_file: Path
    control_file: Path
    reads_estimates: bool  # whether its fit starts from a file of earlier estimates
    has_soft_bounds: bool
    last_phase: int
    peeled_years: int  # the last years whose observations are left out
    fishing_units: int  # the code of the F that it reports
    fishing_ages: tuple[int, int] | None  # of which that F is the mean
    has_new_benchmarks: bool  # whether the stock-recruitment curve of reference points keeps the first year's biology


@dataclass
class ForecastFile:
    """The settings of a forecast file that bear on a fit or on its reference points. Years are the model's own."""

    msy_method: int  # 2 finds the largest dead catch, and the others are proxies
    years: dict[str, tuple[int, int]]  # whose mean is taken: of "biology", "selectivity", "effort" and "settlement"
    kind: int  # the code of the forecast; with -1, recruitment has no deviations after the main ones
    targets: tuple[float, ...]  # of the spawning output per recruit, and of the spawning output, over the unfished
    targets_line: int
    uses_f01: bool  # whether F0.1 takes the place of the target of the spawning output
    recruitment_line: int = 0  # of any setting by which recruits after the main deviations do not follow the curve
    effort: pd.DataFrame = field(default_factory=pd.DataFrame)  # any stated relative F, by `season` and `fleet`


def is_starter(path: Path) -> bool:
    """Return whether a file starts as a starter file does: with a name, where a data file has a year."""

    def starts_with_name(values: ValueReader) -> bool:
        """Return whether the first word has a letter."""
        return any(map(str.isalpha, values.word("its first value")))

    return read_values(path, "starter or data file", starts_with_name)


def beside(path: Path, name: str) -> Path | None:
    """Return the file of this name in the folder of `path`, whatever its capitals as on Windows, or None."""
    wanted = path.parent / name.replace("\\", "/")
    try:
        found = (
            [wanted]
            if wanted.is_file()
            else [each for each in wanted.parent.iterdir() if each.name.lower() == wanted.name.lower()]
        )
    except (OSError, ValueError):
        return None
    return next((each for each in found if each.is_file()), None)


def read_starter(path: Path) -> Starter:
    """Read a starter file. Raises InputError if it is faulty, or names files that are not there."""
    return read_values(path, "starter file", _starter)


def _starter(values: ValueReader) -> Starter:
    """Read a starter file's values in their order, and return the Starter."""
    files = []
    for what in ("the data file", "the control file"):
        name = values.word(f"the name of {what}")
        if (found := beside(values.path, name)) is None:
            raise values.error_at_line(f"{what} '{name[:60]}' is not beside this one")
        files.append(found)
    reads_estimates = bool(values.whole("the source of the starting values", 0, 1))
    values.number("the detail on the screen")
    if values.number("the detail of the report") == 3:
        while values.number("the tables of the report") != -999:
            pass
    values.numbers("the switches of the reports", 4)
    has_soft_bounds = bool(values.whole("whether bounds are soft", 0, 1))
    values.number("the number of new data files")
    last_phase = values.whole("the last phase", -LARGEST_COUNT)
    values.numbers("the settings of sampling and of standard errors", 5)
    values.numbers("the years of standard errors", values.whole("the number of those years"))
    values.number("the criterion of convergence")
    peeled_years = -values.whole("the retrospective year", -LARGEST_COUNT, 0)
    values.numbers("the settings of the summary", 4)
    units = values.whole("the units of the reported F", 0, 5)
    ages = (
        (values.whole("the first age of F", -LARGEST_COUNT), values.whole("the last age of F", -LARGEST_COUNT))
        if units > 3
        else None
    )
    values.number("the basis of the reported F")
    closing = [values.number("the closing 3.30")]
    while closing[-1] != _VERSION:
        if closing[-1] == END:
            raise values.error_at_line(
                "this is of version 3.24; Stock Synthesis's ss_trans turns its files into 3.30's"
            )
        if len(closing) > 4:
            raise values.error_at_line("the closing 3.30 is not where it should be")
        closing.append(values.number("the closing 3.30"))
    return Starter(
        files[0],
        files[1],
        reads_estimates,
        has_soft_bounds,
        last_phase,
        peeled_years,
        units,
        ages,
        closing[3:-1] == [1],
    )


def read_forecast(path: Path, data: DataFile) -> ForecastFile:
    """Read a forecast file as far as its reference points need. Raises InputError if that part is faulty."""
    return read_values(path, "forecast file", partial(_forecast, data=data))


def _forecast(values: ValueReader, data: DataFile) -> ForecastFile:
    """Read a forecast file's values in their order, up to the fleets' relative F, and return the ForecastFile."""

    benchmarks = values.whole("the kind of reference points", 0, 3)
    if (method := values.whole("the method of MSY", 0, 5)) == 5:
        values.number("the units of the economic yield")
        values.rows("the fleets' costs and prices", range(4))
    targets = tuple(values.numbers("the targets", 2 + (benchmarks == 3)).tolist()), values.line
    names = "biology", "selectivity", "effort", "settlement", "recruitment"
    spans = {name: _within(values.numbers(f"the reference years of {name}", 2), data) for name in names}
    is_as_forecast = values.number("the basis of the relative F") != 1
    forecast = ForecastFile(method, spans, values.whole("the kind of forecast", -1, 6), *targets, benchmarks == 2)
    if is_as_forecast:
        spans["effort"] = data.last_year, data.last_year
    if forecast.kind <= 0:
        return forecast
    effort_years = spans["effort"]
    values.numbers("the forecast's length and F", 2)
    if values.number("the forecast's years") == -12345:
        for _, (kind, _, *span) in values.rows("the forecast's means", range(4)).iterrows():
            effort_years = _within(span, data) if kind == 11 else effort_years
    else:
        values.number("the forecast's years")
        effort_years = _within(values.numbers("the forecast's years of relative F", 2), data)
        values.numbers("the forecast's years of recruitment, and its selectivity", 3)
    if values.numbers("the control rule", 3)[2] < 0:
        values.number("the control rule's protection")
    if values.number("the control rule's buffer") < 0:
        values.rows("the buffers", range(2), is_last=lambda year: year < 0)
    basis, factor = values.numbers("the forecast's loops and recruitment", 4)[2:]
    forecast.recruitment_line = values.line if basis > 1 or (basis == 1 and factor != 1) else 0
    if not is_as_forecast:
        return forecast
    spans["effort"] = effort_years
    values.numbers("the forecast's caps and rebuilder", 6)
    if values.whole("the basis of the forecast's relative F", 1, 2) == 2:
        values.number("the basis of the forecast's catch")
        forecast.effort = effort = values.rows("the relative F", ["season", "fleet", "effort"])
        is_known = effort["season"].isin(range(1, len(data.season_months) + 1)) & effort["fleet"].isin(
            data.fleets.index
        )
        values.refuse_rows(
            effort, ~is_known | (effort["effort"] < 0), "the season or the fleet does not exist, or F is negative"
        )
    return forecast


def _within(stated: Iterable[float], data: DataFile) -> tuple[int, int]:
    """Return two years of a forecast file in order. They may count back from the last, or be -999 for the first."""
    years = [data.first_year if year == -999 else int(year) + data.last_year * (int(year) <= 0) for year in stated]
    first, last = sorted(min(max(year, data.first_year), data.last_year) for year in years)
    return first, last


def read_weights(path: Path) -> pd.DataFrame:
    """Return the rows of a file of weights at age, indexed by line number.

    The columns are `year`, `season`, `sex`, `morph`, `birth`, `fleet`, and the ages from 0.
    """

    def read(values: ValueReader) -> pd.DataFrame:
        """Read the oldest age, and then the rows."""
        ages = range(values.whole("the oldest age", 1, 1000) + 1)
        rows = values.rows("the weights at age", ["year", "season", "sex", "morph", "birth", "fleet", *ages])
        values.refuse_rows(rows, (rows[list(ages)] < 0).any(axis=1), "a weight is negative")
        return rows

    return read_values(path, "file of weights at age", read)
