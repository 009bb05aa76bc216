"""The case file of the age-structured model."""

from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from fe_fish.case import limits
from fe_fish.case.base_settings import Declared, ManagedSettings
from fe_fish.case.blocks import block_parameters
from fe_fish.case.declare import Table, count, entry, quantity
from fe_fish.case.estimation import Estimate
from fe_fish.case.numerics import FishingMeasure
from fe_fish.case.scales import Scale, ScaleName
from fe_fish.case.tables import TableFile
from fe_fish.case.varying import PERIODS, by_dotted_names
from fe_fish.errors import InputError, suggest
from fe_fish.models.age_structured.case.biology import Group, Migration, Recruitment, Settlement
from fe_fish.models.age_structured.case.fisheries import CURVES, Fleet, Survey, Tags

TIES = "ties."  # in front of a parameter's name, for its tie to another

_MOST_CLASSES = 1000
_MOST_LENGTH_BINS = 2000
type Years = tuple[int, int]


class Calendar(Table):
    """The table `[time]` of the age-structured model: its years, and the seasons that are their steps."""

    years: Years = entry(..., "the first and the last year")
    seasons: tuple[float, ...] = quantity(
        (12,),
        "1",
        'the months in each season; if they add up to less than 12, a "year" lasts that long, and fish age so often',
        above=0,
    )
    subseasons: int = count(2, "an even number of parts of a season, at the start of which fish have grown", at_most=48)
    spawning_month: float = quantity(
        1, "1", "when fish spawn, where 1 is the year's start and 7 its middle", at_least=1
    )

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        """Refuse years out of order or too many steps, seasons of over a year, and a month beyond them."""
        first, last = self.years
        if not 0 <= first <= last <= 9999 or (last - first + 1) * len(self.seasons) > limits.MOST_MONTHS:
            raise ValueError(
                f"years must rise, lie from 0 to 9999, and have at most {limits.MOST_MONTHS:,} seasons in all"
            )
        if not 0 < sum(self.seasons) <= 12 + 1e-6:
            raise ValueError("the seasons must add up to 12 months at most")
        if self.subseasons % 2:
            raise ValueError("subseasons must be even, so that one starts in the season's middle")
        if self.spawning_month - 1 >= sum(self.seasons):
            raise ValueError("spawning_month is after the last season")
        return self


class Age(Table):
    """The table `[age]` of the age-structured model."""

    max: float = quantity(..., "year", "age of the plus group", above=0, at_most=500)


class LengthBins(Table):
    """The table `[size]` of the age-structured model: the bins over which each class's lengths are spread."""

    range: tuple[float, float] | None = quantity(
        None, "m", "the ends of the bins; shorter and longer fish count in the first and the last", at_least=0
    )
    cells: int | None = count(None, "the number of even bins in that range", at_least=2, at_most=_MOST_LENGTH_BINS)
    edges: tuple[float, ...] | None = quantity(None, "m", "in place of those two: all edges of the bins", at_least=0)

    @model_validator(mode="after")
    def _has_bins(self) -> Self:
        """Refuse bins that are not given in just one way, or whose edges do not rise."""
        if self.changed("range", "cells", "edges") not in (["range", "cells"], ["edges"]):
            raise ValueError("give range and cells, or else edges")
        edges = self.edges or self.range or ()
        if any(a >= b for a, b in pairwise(edges)) or (
            self.edges is not None and not 2 < len(edges) <= _MOST_LENGTH_BINS
        ):
            raise ValueError(f"the edges must rise, and make from 2 to {_MOST_LENGTH_BINS:,} bins")
        return self


class Tie(Table):
    """The table `[ties.NAME]`, by which a parameter follows another in place of its own value."""

    shorthand = "to"
    to: str = entry(..., "the name of the parameter that it follows")
    change: str | float | None = entry(None, "added to that one on the `scale`; a fit names it `ties.NAME.change`")
    scale: ScaleName = entry("log", "the scale of the `change`")


class Reference(Table):
    """The table `[reference]`: the conditions under which MSY is found, each as the mean over some years."""

    biology_years: Years | None = entry(None, "the years of mortality, weight and fecundity; by default the last")
    selectivity_years: Years | None = entry(None, "the years of the gears' curves; by default the last")
    effort_years: Years | None = entry(None, "the years of the fleets' shares of F in each season; by default the last")
    settlement_years: Years | None = entry(None, "the years of the recruits' shares and of migration; by default all")
    effort: dict[str, tuple[float, ...]] = entry({}, "in place of `effort_years`: each fleet's relative F by season")
    proxy: Literal["b-over-b0", "spawning-ratio", "yield-slope"] | None = entry(
        None,
        "if given, MSY is taken to be where this is at its `target`: SSB/B0, the spawning output per recruit over the "
        "unfished, or the slope of the yield per recruit over that without fishing, as for F0.1",
    )
    target: float | None = quantity(None, "1", "the value of the `proxy`", above=0, at_most=1)
    unfished: Literal["first-year", "reference-years"] = entry(
        "first-year", "the biology that gives the stock-recruitment curve its unfished spawning output"
    )

    @model_validator(mode="after")
    def _has_target(self) -> Self:
        """Refuse a proxy without its target, and a target without a proxy."""
        if (self.proxy is None) != (self.target is None):
            raise ValueError("give both `proxy` and `target`, or neither")
        return self


class AgeEstimate(Estimate):
    """The table `[estimate]` of the age-structured model, whose runs are quick."""

    max_iterations: int = count(2000, "most iterations of the optimiser", at_least=0)
    interval_runs: int = count(
        2000, "most runs that are spent on the intervals of the stock's series", at_least=0, at_most=limits.MOST_RUNS
    )


class AgeStructured(ManagedSettings):
    """The case file of the age-structured model."""

    regions: tuple[str, ...] = entry(("all",), "the names of the regions", min_length=1)
    time: Calendar = entry(..., "the years and their seasons")
    age: Age = entry(..., "the age classes, one for each year from 0")
    size: LengthBins = entry(..., "the length bins")
    groups: dict[str, Group] = entry(..., "the biology of each sex or growth morph, by name", min_length=1)
    weights_at_age: TableFile | None = entry(None, "weights and spawning outputs by year and age, in place of growth's")
    recruitment: Recruitment = entry(..., "the stock-recruitment curve")
    settlements: dict[str, Settlement] = entry(
        {}, "where and when recruits join the stock; by default in every region, as soon as they can"
    )
    migration: dict[str, Migration] = entry({}, "the movements between regions, by name")
    fleets: dict[str, Fleet] = entry({}, "the fleets, each in a table of its own")
    surveys: dict[str, Survey] = entry({}, "the surveys, which sample the stock and take no catch")
    max_fishing: float = quantity("4 / year", "1/year", "the highest apical F of a fleet in any season", above=0)
    tags: Tags | None = entry(None, "releases of tagged fish and their recaptures, to fit")
    ties: dict[str, Tie] = entry({}, "the parameters that follow others, by name")
    reference: Reference = entry({}, "the conditions of the reference points")
    output: FishingMeasure = entry({}, "what is reported")
    estimate: AgeEstimate = entry({}, "what `fit` and `twin` estimate, and how")

    @field_validator("ties", mode="before")
    @classmethod
    def _join_names_of_ties(cls, written: Any) -> Any:
        """Return the tables of `ties` by their parameters' dotted names."""
        return by_dotted_names(written, Tie.model_fields)

    @field_validator("groups", "settlements", "migration", "fleets", "surveys", "regions")
    @classmethod
    def _plain_names(cls, named: Collection[str]) -> Collection[str]:
        """Refuse a name that is empty, holds a dot, or differs from another only in its capitals."""
        if any("." in name or not name for name in named) or len({name.casefold() for name in named}) < len(named):
            raise ValueError("the names must differ, and must not be empty or hold a dot")
        return named

    @model_validator(mode="after")
    def _dimensions_fit(self) -> Self:
        """Refuse ages and seasons that the calendar lacks, and groups that do not make one or two sexes."""
        self.classes_in("age.max", self.age.max, _MOST_CLASSES)
        if sorted({group.sex for group in self.groups.values()}) not in (["both"], ["female"], ["female", "male"]):
            raise InputError("groups: they must be females and males, or else all be of both sexes")
        if not self.weights_at_age and not any(group.maturity for group in self.groups.values()):
            raise InputError("groups: none has a maturity, so no fish would spawn")
        seasons = len(self.time.seasons)
        for name, settlement in self.settlements.items():
            self.classes_in(f"settlements.{name}.age", settlement.age, self.oldest_class - 1)
            if settlement.month - 1 >= sum(self.time.seasons):
                raise InputError(f"settlements.{name}.month: it is after the last season")
        by_season = {f"fleets.{name}.initial_fishing": fleet.initial_fishing for name, fleet in self.fleets.items()}
        by_season |= {f"reference.effort.{name}": efforts for name, efforts in self.reference.effort.items()}
        for path, values in by_season.items():
            if len(values) not in (0, seasons) or min(values, default=0) < 0:
                raise InputError(f"{path}: give a value of zero or more for each of the {seasons} seasons")
        if late := [name for name, route in self.migration.items() if (route.season or 0) > seasons]:
            raise InputError(f"migration.{late[0]}.season: there are only {seasons}")
        return self

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        """Refuse a reference to a region, a morph or a gear that the case lacks."""
        morphs = {group.morph for group in self.groups.values()}
        for name, each in self.settlements.items():
            _require(f"settlements.{name}", "region", [each.region], self.regions)
            _require(f"settlements.{name}", "morph", [each.morph], morphs)
        for name, route in self.migration.items():
            _require(f"migration.{name}", "region", [route.origin, route.destination], self.regions)
            _require(f"migration.{name}", "morph", [route.morph], morphs)
        if both := {name.casefold() for name in self.fleets} & {name.casefold() for name in self.surveys}:
            raise InputError(f"surveys.{min(both)}: a fleet has this name too")
        for path, gear in self.gears().items():
            if gear.region is None and len(self.regions) > 1:
                raise InputError(f"{path}.region: this key is required, since there are several")
            _require(path, "region", [gear.region], self.regions)
            if (gear.males or gear.females) and len({group.sex for group in self.groups.values()}) < 2:
                raise InputError(f"{path}: it has curves for one sex, but the groups are not of two sexes")
            for key in CURVES:
                self.owner_of(path, key)
        _require("reference.effort", "fleet", self.reference.effort, self.fleets)
        if self.tags:
            _require("tags", "fleet", [*self.tags.reporting, *self.tags.reporting_trend], self.fleets)
        return self

    @model_validator(mode="after")
    def _changes_fit(self) -> Self:
        """Refuse deviations, blocks and ties of unknown parameters or of those that cannot have them."""
        declared = self.all_parameters()
        in_time = [name for name in self._model_parameters if _can_vary(name)]
        _require("varying", "parameter that can vary, named", self.varying, in_time)
        _require("blocks", "parameter that can vary, named", self.blocks, in_time)
        if odd := [name for name, table in self.varying.items() if table.by not in PERIODS]:
            raise InputError(f"varying.{odd[0]}.by: in this model deviations go by year, quarter or month")
        for name, tie in self.ties.items():
            followed = [tie.to]
            while followed[-1] in self.ties and len(followed) <= len(self.ties):
                followed.append(self.ties[followed[-1]].to)
            if followed[-1] in self.ties or declared[tie.to][1].unit != declared[name][1].unit:
                raise InputError(
                    f"ties.{name}.to: it must be a parameter of the same kind, and must not lead in a circle"
                )
            if name in self.estimate.parameters:
                raise InputError(
                    f"estimate.parameters: '{name}' follows '{tie.to}'; estimate that, or the tie's change"
                )
            if name not in in_time and set(followed) & {*self.varying, *self.blocks}:
                raise InputError(f"ties.{name}.to: '{tie.to}' varies, and this parameter cannot")
            if name in self.likelihood_parameters() and tie.change is not None:
                raise InputError(f"ties.{name}.change: a likelihood's parameter can only equal another")
        return self

    @property
    def cycle(self) -> float:
        """The length of the model's year in real years: 1, unless its seasons add up to less."""
        return sum(self.time.seasons) / 12

    @property
    def oldest_class(self) -> int:
        """The number, from 0, of the plus group."""
        return round(self.age.max / self.cycle)

    def classes_in(self, path: str, age: float, most: int) -> int:
        """Return the number of the class of an `age` in years. Raises InputError unless it is 0 to `most`."""
        number = round(age / self.cycle)
        if abs(age / self.cycle - number) > 1e-4 or not 0 <= number <= most:
            raise InputError(f"{path}: it must be a multiple of {self.cycle:g} year, from 0 to {most * self.cycle:g}")
        return number

    def region_names(self) -> list[str]:
        return list(self.regions)

    def months(self) -> range:
        return range(12 * self.time.years[0], 12 * self.time.years[1] + 12)

    def without_last_years(self, years: int) -> dict[str, Any]:
        return {"time.years": [self.time.years[0], self.time.years[1] - years]}

    def followed_by(self, name: str) -> str:
        """Return the name of the parameter at the end of any ties that the one of this name has."""
        return self.followed_by(self.ties[name].to) if name in self.ties else name

    def gears(self) -> dict[str, Survey]:
        """Return the fleets and then the surveys by their tables' dotted names, such as "fleets.net"."""
        fleets = {f"fleets.{name}": fleet for name, fleet in self.fleets.items()}
        return fleets | {f"surveys.{name}": survey for name, survey in self.surveys.items()}

    def owner_of(self, path: str, key: str) -> str:
        """Return the dotted name of the gear that defines the curve `key` of the gear at `path`, following `same_as`.

        Raises InputError if that names no gear with such a curve of its own.
        """
        gears = self.gears()
        if (curve := getattr(gears[path], key)) is None or curve.same_as is None:
            return path
        curves = {other.partition(".")[2]: (other, getattr(gear, key)) for other, gear in gears.items()}
        owners = {name: other for name, (other, its_curve) in curves.items() if its_curve and not its_curve.same_as}
        _require(f"{path}.{key}.same_as", "gear with such a curve of its own, named", [curve.same_as], owners)
        return owners[curve.same_as]

    @cached_property
    def _model_parameters(self) -> Declared:
        """The value and measure of each parameter on which the predictions depend, but for blocks and ties."""
        parameters = self.recruitment.quantities("recruitment.")
        for name, group in self.groups.items():
            parameters |= group.parameters(f"groups.{name}.")
        tables = [(f"settlements.{name}.", each, ["share"]) for name, each in self.settlements.items()]
        for prefix, table, keys in [
            *tables,
            *((f"migration.{n}.", each, ["young", "old"]) for n, each in self.migration.items()),
        ]:
            parameters |= {prefix + key: each for key, each in table.quantities().items() if key in keys}
        for path, gear in self.gears().items():
            parameters |= gear.parameters(f"{path}.")
        return parameters | (self.tags.parameters() if self.tags else {})

    def likelihood_parameters(self) -> Declared:
        """Return the value and measure of each parameter of the likelihoods that a fit can estimate, by dotted name."""
        parameters: Declared = {}
        for path, gear in self.gears().items():
            parameters |= gear.likelihood_parameters(f"{path}.")
        return parameters | (self.tags.likelihood_parameters() if self.tags else {})

    def all_parameters(self) -> Declared:
        """Return the value and measure of each parameter that a fit can estimate, by its whole dotted name."""
        declared = self._model_parameters | self.likelihood_parameters()
        declared |= block_parameters(self.blocks, declared)
        _require("ties", "parameter", [*self.ties, *(tie.to for tie in self.ties.values())], declared)
        for name, tie in self.ties.items():
            if tie.change is not None:
                measure = Scale(tie.scale).measure_of_changes(declared[name][1])
                declared[f"{TIES}{name}.change"] = measure.magnitude(tie.change), measure
        return declared

    def has_observations(self) -> bool:
        """Return whether the case has tags, or any table but of the catches that drive it."""
        return bool(self.tags) or any(gear.tables().keys() - {"catch"} for gear in self.gears().values())


def _can_vary(name: str) -> bool:
    """Return whether the parameter of this dotted name can have deviations and blocks."""
    if name.startswith("groups."):
        return name.split(".")[2] in ("natural_mortality", "mortality_values", "share")
    is_constant = name.startswith(("tags.", "recruitment.")) or name.split(".")[2] == "initial_fishing"
    return name in ("recruitment.unfished", "recruitment.steepness") or not is_constant


def _require(path: str, kind: str, names: Iterable[str | None], known: Collection[str]) -> None:
    """Raise InputError if the entry at `path` has `names` of this `kind` that are not `known`. None is no name."""
    if unknown := [name for name in names if name is not None and name not in known]:
        raise InputError(f"{path}: there is no {kind} '{unknown[0]}'. {suggest(unknown[0], known)}")
