"""The first part of a Stock Synthesis control file: the groups of fish, their biology and their recruitment."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.io.foreign.stock_synthesis.data_file import FISHERY, DataFile
from fe_fish.io.foreign.stock_synthesis.parameters import BlockYears, Parameter, long_line, read_variation
from fe_fish.io.foreign.stock_synthesis.values import LARGEST_COUNT, ValueReader

ONE_RATE, BREAKPOINTS, LORENZEN, BY_AGE, BY_AGE_AND_SEASON, MEAN_LORENZEN = 0, 1, 2, 3, 4, 6  # of natural mortality
VON_BERTALANFFY, RICHARDS, RATES_UPWARDS, RATES_DOWNWARDS, SINGLE_RATES = range(1, 6)  # of growth
BY_FACTORS, BY_SETTLEMENT, UNDIVIDED = 2, 3, 4  # the ways in which recruits are shared out
RICKER, BEVERTON_HOLT, CONSTANT, FLAT_TOP = 2, 3, 4, 6  # of recruitment

_OTHER_CURVES = {
    5: "the hockey stick",
    7: "the survival curve",
    8: "Shepherd's curve",
    9: "the Ricker power curve",
    10: "Beverton and Holt's curve by a and b",
}


@dataclass
class GroupLines:
    """The parameter lines of one sex of one growth pattern. Those of spawning are the females' only."""

    sex: int  # from 0
    morph: int  # from 0
    mortality: list[Parameter]
    growth: list[Parameter]  # the two lengths, the rate, and any shape or factors on the rate
    spread: list[Parameter]
    weight: list[Parameter]
    maturity: list[Parameter]
    fecundity: list[Parameter]

    def lines(self) -> list[Parameter]:
        """Return all the group's lines in the file's order."""
        return [*self.mortality, *self.growth, *self.spread, *self.weight, *self.maturity, *self.fecundity]


@dataclass
class ControlBiology:
    """The biology of a control file, in its own codes and units. `lines` has the line of some options by name."""

    has_stated_weights: bool = False
    morphs: int = 1
    division: int = UNDIVIDED
    settlements: pd.DataFrame = field(default_factory=pd.DataFrame)  # morph, month, area and age
    first_moving_age: float = 0.0
    routes: pd.DataFrame = field(default_factory=pd.DataFrame)  # season, morph, origin, destination, young and old
    block_patterns: list[BlockYears] = field(default_factory=list)
    generation: list[int] = field(default_factory=list)  # of the lines that vary, for each of five parts of the file
    mortality_type: int = ONE_RATE
    mortality_ages: Array = field(default_factory=lambda: np.empty(0))  # the breakpoints, or Lorenzen's reference ages
    mortality_at_age: Array = field(default_factory=lambda: np.empty(0))  # (group, age)
    growth_type: int = VON_BERTALANFFY
    growth_ages: tuple[float, float] = (0, 999)
    plus_group_decay: float = -999
    rate_ages: list[int] = field(default_factory=list)
    added_sd: float = 0.0
    spread_type: int = 0
    maturity_type: int = 1
    maturity_values: Array = field(default_factory=lambda: np.empty(0))  # (morph, age or length bin)
    first_mature_age: int = 0
    fecundity_type: int = 1
    offsets: int = 1  # 1 is none; 2 is from the first group; 3 is also from the parameter before
    groups: list[GroupLines] = field(default_factory=list)
    shares: list[Parameter] = field(default_factory=list)  # of the recruits
    year_class_growth: Parameter | None = None
    migration: list[Parameter] = field(default_factory=list)  # two for each route
    catch_multipliers: dict[int, Parameter] = field(default_factory=dict)  # by fleet
    female_shares: list[Parameter] = field(default_factory=list)  # by morph
    lines: dict[str, int] = field(default_factory=dict)

    @property
    def timings(self) -> list[tuple[float, float]]:
        """The distinct pairs of a month and an age at which recruits settle, in the file's order."""
        return list(dict.fromkeys(zip(self.settlements["month"], self.settlements["age"], strict=True)))

    def parameters(self) -> Iterator[Parameter]:
        """Yield all the parameter lines in the file's order."""
        for group in self.groups:
            yield from group.lines()
        growth = [self.year_class_growth] if self.year_class_growth else []
        yield from (*self.shares, *growth, *self.migration, *self.catch_multipliers.values(), *self.female_shares)


@dataclass
class ControlRecruitment:
    """The stock-recruitment curve of a control file, and the deviations from it."""

    curve: int
    initial_follows_curve: bool
    log_unfished: Parameter
    shape: Parameter
    sd: Parameter
    regime: Parameter
    correlation: Parameter
    kind: int  # of the deviations: 0 is none, and 1 and 4 sum to zero
    years: tuple[int, int]  # of the main deviations
    phase: float
    line: int  # of that phase
    early_start: int = 0  # 0 if there are no early deviations; if negative, it counts back from the main ones
    early_phase: float = -4
    late_phase: float = 0
    late_weight: float = 1
    bias_years: tuple[float, ...] = ()
    bias: float = 1
    stated: dict[int, float] = field(default_factory=dict)  # the starting values of deviations, by year


def read_biology(values: ValueReader, data: DataFile) -> ControlBiology:
    """Read a control file from its start to the seasonality of its biology, and return what that says."""
    biology = ControlBiology(bool(values.whole("whether weights at age are read", 0, 1)))
    biology.lines["weights"] = values.line
    biology.morphs = values.whole("the number of growth patterns", 1, 100)
    values.option("the number of platoons", [1], dict.fromkeys((3, 5), "platoons"))
    _read_settlement_and_migration(values, data, biology)
    counts = [
        values.whole("a pattern's number of blocks", 0, 9999)
        for _ in range(values.whole("the number of patterns of blocks", 0, 999))
    ]
    for count in counts:
        years = values.numbers("the years of blocks", 2 * count).astype(int).reshape(-1, 2).tolist()
        biology.block_patterns.append([(first, data.last_year if last in (-1, -2) else last) for first, last in years])
        if any(first > last for first, last in biology.block_patterns[-1]):
            raise values.error_at_line("a block ends before it begins")
    values.whole("the check of varying parameters' bounds", 1, 3)
    biology.generation = [values.whole("whether lines are made automatically", 0, 2) for _ in range(5)]
    n_mortality = _read_mortality(values, data, biology)
    n_growth = _read_growth_and_maturity(values, data, biology)

    def lines(what: str, count: int) -> list[Parameter]:
        """Read so many long parameter lines."""
        return [long_line(values, f"a parameter of {what}") for _ in range(count)]

    for sex in range(data.sexes):
        for morph in range(biology.morphs):
            sizes = {"natural mortality": n_mortality, "growth": n_growth, "the spread of lengths": 2, "weight": 2}
            sizes |= dict.fromkeys(("maturity", "fecundity"), 0 if sex else 2)
            biology.groups.append(GroupLines(sex, morph, *(lines(what, count) for what, count in sizes.items())))
    n_shares = {BY_FACTORS: biology.morphs + data.areas + len(biology.timings), BY_SETTLEMENT: len(biology.settlements)}
    biology.shares = lines("the recruits' shares", n_shares.get(biology.division, 0))
    biology.year_class_growth = lines("the growth of year classes", 1)[0]
    biology.migration = lines("migration", 2 * len(biology.routes))
    multiplied = data.fleets.index[(data.fleets["multiplied"] == 1) & (data.fleets["type"] == FISHERY)]
    biology.catch_multipliers = dict(zip(multiplied, lines("a catch's multiplier", len(multiplied)), strict=True))
    biology.female_shares = lines("the share of females", biology.morphs)
    read_variation(values, biology.parameters(), biology.block_patterns, biology.generation[0])
    if values.row("the seasonality of biology", 10).any():
        raise values.unsupported("seasonal growth or weight")
    return biology


def _read_settlement_and_migration(values: ValueReader, data: DataFile, biology: ControlBiology) -> None:
    """Read where and when recruits settle, and the routes of migration, and store them in `biology`."""
    biology.division = values.option("the method of sharing recruits", [BY_FACTORS, BY_SETTLEMENT, UNDIVIDED])
    values.number("the area of the stock-recruitment curve")
    count = values.whole("the number of settlements", 1, 1 if biology.division == UNDIVIDED else LARGEST_COUNT)
    if values.number("an unused option") == 1 and biology.division == BY_FACTORS:
        raise values.unsupported("interactions among the recruits' shares")
    biology.settlements = rows = values.rows("the settlements", ["morph", "month", "area", "age"], count)
    morphs, areas = range(1, biology.morphs + 1), range(1, data.areas + 1)
    is_known = rows["morph"].isin(morphs) & rows["area"].isin(areas) & rows["age"].isin(range(data.oldest))
    values.refuse_rows(rows, ~is_known, "this settlement's growth pattern, area or age does not exist")
    if data.areas > 1 and (count := values.whole("the number of routes of migration")):
        biology.first_moving_age = values.number("the first age that moves")
        columns = ["season", "morph", "origin", "destination", "young", "old"]
        biology.routes = rows = values.rows("the routes of migration", columns, count)
        is_known = rows["morph"].isin(morphs) & rows["origin"].isin(areas) & rows["destination"].isin(areas)
        is_known &= rows["season"].isin(range(1, len(data.season_months) + 1))
        values.refuse_rows(rows, ~is_known, "this route's season, growth pattern or area does not exist")


def _read_mortality(values: ValueReader, data: DataFile, biology: ControlBiology) -> int:
    """Read the options of natural mortality into `biology`, and return the number of its parameters in each group."""
    known = [ONE_RATE, BREAKPOINTS, LORENZEN, BY_AGE, BY_AGE_AND_SEASON, MEAN_LORENZEN]
    kind = biology.mortality_type = values.option(
        "the type of natural mortality", known, {5: "mortality linked to maturity"}
    )
    count = (
        values.whole("the number of breakpoints", 1, 1000)
        if kind == BREAKPOINTS
        else {LORENZEN: 1, MEAN_LORENZEN: 2}.get(kind, 0)
    )
    biology.mortality_ages = values.numbers("the ages of natural mortality", count)
    if kind in (BY_AGE, BY_AGE_AND_SEASON):
        rates = values.numbers("natural mortality at age", data.sexes * biology.morphs * (data.oldest + 1))
        biology.mortality_at_age = rates.reshape(-1, data.oldest + 1)
    biology.lines["mortality"] = values.line
    return 0 if kind in (BY_AGE, BY_AGE_AND_SEASON) else count if kind == BREAKPOINTS else 1


def _read_growth_and_maturity(values: ValueReader, data: DataFile, biology: ControlBiology) -> int:
    """Read the options of growth and spawning into `biology`, and return how many parameters a growth curve has."""
    biology.growth_type = values.option(
        "the type of growth", range(1, 6), {6: "stated lengths at age", 8: "growth cessation"}
    )
    young_age, old_age, biology.plus_group_decay = values.numbers("the ages of growth", 3).tolist()
    biology.growth_ages, biology.lines["growth"] = (young_age, old_age), values.line
    if biology.plus_group_decay <= 0 and biology.plus_group_decay not in (-999, -998, 0):
        raise values.unsupported(f"the growth {biology.plus_group_decay:g} of the plus group")
    values.number("a placeholder")
    if biology.growth_type > RICHARDS:
        count = values.whole("the number of factors on the growth rate", 0, data.oldest)
        biology.rate_ages = [values.whole("an age of the growth rate", 0, data.oldest) for _ in range(count)]
    biology.added_sd = values.number("the added sd of lengths")
    biology.spread_type = values.option("the type of the lengths' spread", range(4), {4: "lognormal lengths at age"})
    biology.maturity_type = values.option("the type of maturity", range(1, 7))
    count = {3: data.oldest + 1, 4: data.oldest + 1, 6: len(data.population_bins)}.get(biology.maturity_type, 0)
    biology.maturity_values = values.numbers("the maturity", biology.morphs * count).reshape(biology.morphs, count)
    biology.lines["maturity"] = values.line
    biology.first_mature_age = values.whole("the first mature age", 0, data.oldest)
    biology.fecundity_type = values.option("the type of fecundity", range(1, 6))
    values.option("the type of hermaphroditism", [0], dict.fromkeys((1, -1), "hermaphroditism"))
    biology.offsets = values.option("the type of offsets", range(1, 4))
    return 3 + (biology.growth_type == RICHARDS) + len(biology.rate_ages)


def read_recruitment(values: ValueReader, data: DataFile, biology: ControlBiology) -> ControlRecruitment:
    """Read the stock-recruitment curve and its deviations, which follow the biology, and return them."""
    curve = values.option("the stock-recruitment curve", [RICKER, BEVERTON_HOLT, CONSTANT, FLAT_TOP], _OTHER_CURVES)
    follows_curve = bool(values.whole("whether the initial recruitment follows the curve", 0, 1))
    values.number("an unused option")
    unfished, shape, sd, regime, correlation = (long_line(values, "a parameter of recruitment") for _ in range(5))
    read_variation(values, [unfished, shape, regime], biology.block_patterns, biology.generation[1])
    kind = values.option("the type of recruitment deviations", range(5))
    first, last = (values.whole("a year of the recruitment deviations", -9999, 9999) for _ in range(2))
    phase = values.number("the phase of the recruitment deviations")
    recruitment = ControlRecruitment(
        curve, follows_curve, unfished, shape, sd, regime, correlation, kind, (first, last), phase, values.line
    )
    recruitment.bias_years = data.first_year - 1000, data.first_year - data.oldest, last, data.last_year + 1
    if values.whole("whether there are advanced options of recruitment", 0, 1):
        recruitment.early_start = values.whole("the start of the early deviations", -9999, 9999)
        options = values.numbers("the advanced options of recruitment", 8).tolist()
        recruitment.early_phase, recruitment.late_phase, recruitment.late_weight = options[:3]
        recruitment.bias_years, recruitment.bias = tuple(options[3:7]), options[7]
        if values.whole("the period of recruitment's cycles"):
            raise values.unsupported("cycles of recruitment")
        values.numbers("the bounds of the deviations", 2)
        stated = values.rows(
            "the stated deviations", ["year", "value"], values.whole("the number of stated deviations")
        )
        recruitment.stated = dict(zip(stated["year"].astype(int), stated["value"], strict=True))
    return recruitment
