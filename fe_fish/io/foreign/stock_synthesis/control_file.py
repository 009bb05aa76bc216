"""The control file of Stock Synthesis 3.30: its fishing, catchabilities, selectivities, tags and weights of data."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from fe_fish.io.foreign.stock_synthesis.control_biology import (
    ControlBiology,
    ControlRecruitment,
    read_biology,
    read_recruitment,
)
from fe_fish.io.foreign.stock_synthesis.data_file import FISHERY, DataFile
from fe_fish.io.foreign.stock_synthesis.parameters import Parameter, long_line, read_variation, short_line
from fe_fish.io.foreign.stock_synthesis.values import END, Unsupported, ValueReader, read_values

INITIAL_YEAR = -999  # of the catches before the first year
HYBRID_PHASE = 99  # of a fleet whose F follows from its catch, and is no parameter
PLAIN, MIRRORED, WITH_POWER, MIRRORED_WITH_OFFSET = range(1, 5)  # the links of a catchability

# The numbers of parameters of the patterns of selectivity that can be carried over, besides those that `special` sets.
_BY_LENGTH = {0: 0, 1: 2, 5: 2, 11: 2, 15: 0, 24: 6, 27: 3}
_BY_AGE = {0: 0, 10: 0, 11: 2, 12: 2, 14: 0, 15: 0, 17: 0, 20: 6, 27: 3}
_LAST_PATTERN = 45


@dataclass
class Catchability:
    """The catchability of a fleet's index."""

    link: int
    followed: int  # the fleet whose catchability it mirrors; for an index of depletion, the way it is used
    has_added_sd: bool
    is_bias_adjusted: bool
    floats: bool
    line: int
    value: list[Parameter] = field(default_factory=list)  # itself, and any power or offset
    added_sd: list[Parameter] = field(default_factory=list)


@dataclass
class SelectivityLines:
    """One fleet's selectivity by length or by age."""

    pattern: int
    first_age: int  # below which it is zero
    discards: int  # 0 is none, 1 has retention, 2 the discards' mortality too, and a negative code mirrors that fleet
    males: int  # 1 and 2 are a ratio for males or females, and 3 and 4 offsets on their parameters
    special: int
    line: int
    curve: list[Parameter] = field(default_factory=list)
    retention: list[Parameter] = field(default_factory=list)  # four, and then four more of any mortality
    by_sex: list[Parameter] = field(default_factory=list)


@dataclass
class ControlFile:
    """The contents of a control file. Fleets go by their numbers from 1, and tables are indexed by line number."""

    path: Path
    biology: ControlBiology
    recruitment: ControlRecruitment
    ballpark: tuple[float, int] = (0.0, -1)  # an F, and the year in which it should roughly hold
    max_fishing: float = 4.0
    fishing_phases: dict[int, float] = field(default_factory=dict)  # of each fleet's F, or HYBRID_PHASE
    initial_fishing: dict[tuple[int, int], Parameter] = field(default_factory=dict)  # by season and fleet
    catchabilities: dict[int, Catchability] = field(default_factory=dict)
    by_length: dict[int, SelectivityLines] = field(default_factory=dict)
    by_age: dict[int, SelectivityLines] = field(default_factory=dict)
    log_thetas: list[Parameter] = field(default_factory=list)  # of the Dirichlet-multinomial likelihoods
    tags: list[Parameter] = field(default_factory=list)  # three for each release, and then two for each fishery
    adjustments: pd.DataFrame = field(default_factory=pd.DataFrame)  # of the variances: kind, fleet and value
    last_weighted_phase: int = 1
    has_log_sd: bool = True  # whether likelihoods include the logarithm of their sd
    weights: pd.DataFrame = field(default_factory=pd.DataFrame)  # kind, fleet, phase, value and method
    lines: dict[str, int] = field(default_factory=dict)  # of some options, by their names here


def read_control_file(path: Path, data: DataFile) -> ControlFile:
    """Read the control file of a model with this `data`, up to its closing 999.

    Raises InputError with the number of a line if the file is faulty, or has an option that cannot be carried over.
    """
    return read_values(path, "control file", partial(_read_sections, data=data))


def _read_sections(values: ValueReader, data: DataFile) -> ControlFile:
    """Read all sections of a control file in their order, and return the ControlFile."""
    biology = read_biology(values, data)
    control = ControlFile(values.path, biology, read_recruitment(values, data, biology))
    _read_fishing(values, data, control)
    _read_catchabilities(values, data, control)
    _read_selectivities(values, data, control)
    values.option("whether selectivity deviates by age and year", [0], {1: "semi-parametric selectivity"})
    is_stated = values.whole("whether the tags have parameter lines", 0, 1)
    if is_stated and len(data.releases):
        count = 3 * len(data.releases) + 2 * int((data.fleets["type"] == FISHERY).sum())
        control.tags = [long_line(values, "a parameter of the tags") for _ in range(count)]
    control.adjustments = rows = values.rows("the adjustments of variances", ["kind", "fleet", "value"])
    is_known = rows["kind"].isin(range(1, 8)) & rows["fleet"].isin(data.fleets.index)
    values.refuse_rows(
        rows,
        ~is_known | ((rows["kind"] > 3) & (rows["value"] < 0)),
        "this adjustment's kind or fleet does not exist, or its factor is negative",
    )
    control.last_weighted_phase = max(values.whole("the last phase with weights of its own"), 1)
    control.has_log_sd = bool(values.number("whether likelihoods include their sd"))
    control.lines["has_log_sd"] = values.line
    control.weights = rows = values.rows(
        "the weights of the likelihoods", ["kind", "fleet", "phase", "value", "method"]
    )
    values.refuse_rows(rows, rows["value"] < 0, "a weight is negative")
    _skip_standard_errors(values)
    if values.number("the closing 999") != END:
        raise values.error_at_line("the closing 999 is not where the file's own counts put it")
    return control


def _read_fishing(values: ValueReader, data: DataFile, control: ControlFile) -> None:
    """Read the method of fishing mortality and the initial F, and store them in `control`."""
    control.ballpark = values.number("the rough F"), values.whole("the year of the rough F", -9999, 9999)
    control.lines["ballpark"] = values.line
    method = values.option("the method of F", [2, 3, 4], {1: "Pope's harvest rates"})
    control.max_fishing = values.number("the highest F")
    control.lines["fishing"] = values.line
    fisheries = data.fleets.index[data.fleets["type"] == FISHERY]
    control.fishing_phases = dict.fromkeys(fisheries, HYBRID_PHASE)
    if method == 2:
        control.fishing_phases = dict.fromkeys(fisheries, values.numbers("the start and the phase of F", 2)[1])
        details = values.rows("the details of F", range(6), values.whole("the number of details of F"))
        if len(details) and (details[5] < 0).any():
            raise Unsupported(values.path, details.index[details[5] < 0][0], "an F that is held at a stated value")
    if method == 4:
        while (fleet := values.number("a fleet of the list of F")) >= 0:
            control.fishing_phases[int(fleet)] = values.numbers("the start and the phase of F", 2)[1]
        values.numbers("the end of the list of F", 2)
        if fleet == -9998:
            raise values.unsupported("details of F by year")
    if method != 2:
        values.number("the iterations of F")
    catch = data.catch[data.catch["year"] == INITIAL_YEAR]
    for season in range(1, len(data.season_months) + 1):
        in_season = catch[catch["season"].clip(0, len(data.season_months)).isin([0, season])]
        for fleet in fisheries:
            if in_season["catch"][in_season["fleet"] == fleet].sum():
                control.initial_fishing[season, fleet] = short_line(values, "an initial F")


def _read_catchabilities(values: ValueReader, data: DataFile, control: ControlFile) -> None:
    """Read the options and the parameters of the indices' catchabilities, and store them in `control`."""
    columns = ["fleet", "link", "followed", "added_sd", "bias", "floats"]
    rows = values.rows("the options of catchability", columns, is_last=lambda fleet: fleet <= 0).astype(int)
    indexed = set(data.indices["fleet"][data.indices["year"] >= data.first_year].abs())
    values.refuse_rows(
        rows,
        ~rows["fleet"].isin(indexed) | ~rows["link"].isin(range(1, 7)),
        "this fleet has no index, or there is no such link",
    )
    if missing := indexed - set(rows["fleet"]):
        raise values.error_at_line(f"fleet {min(missing):g} has an index, but no options of catchability")
    for line, (fleet, link, followed, *switches) in rows.sort_values("fleet").iterrows():
        if link > MIRRORED_WITH_OFFSET:
            raise Unsupported(values.path, line, "an offset that is added to what an index measures")
        if link in (MIRRORED, MIRRORED_WITH_OFFSET) and followed not in control.catchabilities:
            raise values.error_at(line, "a catchability can only mirror that of an earlier fleet")
        has_added_sd, is_bias_adjusted, floats = map(bool, switches)
        control.catchabilities[fleet] = each = Catchability(
            link, followed, has_added_sd, is_bias_adjusted, floats, line
        )
        each.value = [long_line(values, "a catchability") for _ in range(1 + (link >= WITH_POWER))]
        each.added_sd = [long_line(values, "an index's added sd") for _ in range(has_added_sd)]
    read_variation(
        values,
        [each.value[0] for each in control.catchabilities.values()],
        control.biology.block_patterns,
        control.biology.generation[2],
    )


def _read_selectivities(values: ValueReader, data: DataFile, control: ControlFile) -> None:
    """Read the patterns and parameters of selectivity, and the compositions' parameters, into `control`."""
    control.by_length = {fleet: _pattern(values, data, fleet, "length") for fleet in data.fleets.index}
    control.by_age = {fleet: _pattern(values, data, fleet, "age") for fleet in data.fleets.index}
    every = []
    for counts, of_fleets in ((_BY_LENGTH, control.by_length), (_BY_AGE, control.by_age)):
        for each in of_fleets.values():
            further = {14: data.oldest + 1, 17: (abs(each.special) or data.oldest) + 1, 27: 2 * each.special}
            by_sex = 0 if not each.males else 4 if each.males < 3 else 3 if each.pattern == 1 else 5
            sizes = counts[each.pattern] + further.get(each.pattern, 0), 4 * max(each.discards, 0), by_sex
            each.curve, each.retention, each.by_sex = (
                [long_line(values, "a parameter of selectivity") for _ in range(size)] for size in sizes
            )
            every += [*each.curve, *each.retention, *each.by_sex]
    settings = [table["parameter"].max() for table in (data.length_settings, data.age_settings) if len(table)]
    count = int(max([0, *settings, *(each.parameter for each in data.size_frequencies)]))
    control.log_thetas = [long_line(values, "a parameter of the Dirichlet-multinomial") for _ in range(count)]
    read_variation(values, every, control.biology.block_patterns, control.biology.generation[4])


def _pattern(values: ValueReader, data: DataFile, fleet: int, axis: str) -> SelectivityLines:
    """Read the row that gives a fleet's pattern of selectivity by "length" or by "age", and return it."""
    first_age, pattern = divmod(values.whole(f"a pattern of selectivity by {axis}"), 100)
    if pattern > _LAST_PATTERN:
        raise values.error_at_line(f"there is no pattern {pattern} of selectivity")
    if pattern not in (_BY_LENGTH if axis == "length" else _BY_AGE):
        raise values.unsupported(f"the pattern {pattern} of selectivity by {axis}")
    others = {3: "a fleet that discards all its catch", 4: "dome-shaped retention"}
    discards = values.option("the type of discards", range(1 - fleet, 3), others)
    males = values.whole("the type of the sexes' selectivity", 0, 4 * (data.sexes > 1))
    if males > 2 and pattern not in (1, 20, 24):
        raise values.error_at_line("this pattern of selectivity can have no offsets for a sex")
    special = values.whole("a selectivity's special value", -1000, 1000)
    if (
        (pattern in (5, 15) and not 0 < special < fleet)
        or (pattern == 27 and special < 2)
        or (pattern == 17 and abs(special) > data.oldest)
    ):
        raise values.error_at_line(f"the special value {special} does not suit the pattern {pattern}")
    return SelectivityLines(pattern, first_age, discards, males, special, values.line)


def _skip_standard_errors(values: ValueReader) -> None:
    """Read past the choice of further quantities that get standard errors."""
    what = "the choice of further standard errors"
    if form := values.whole(what, 0, 2):
        options = values.numbers(what, 9 if form == 1 else 13).astype(int).tolist() + [0] * 4
        chosen = options[0] > 0, options[4] > 0, options[6] != 0, options[9] > 0
        values.numbers(
            what, sum(max(options[at], 0) for at, is_chosen in zip((3, 5, 8, 10), chosen, strict=True) if is_chosen)
        )
