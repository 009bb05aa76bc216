"""The tables of a case file that concern projections."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator

from fe_fish.case.anomalies import Anomaly
from fe_fish.case.catch_limits import TOGETHER, ControlRule, schedules, with_text_keys
from fe_fish.case.changes import by_dotted_name
from fe_fish.case.declare import File, Table, count, entry, from_home, is_data, quantity
from fe_fish.case.limits import FISH_LENGTH, MOST_RUNS, MOST_YEARS
from fe_fish.case.tables import Box
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError, suggest

SOURCES_OF_DRAWS = "projection.covariance", "projection.posterior", "projection.members"

STATUS_QUO = "status quo"
UNFISHED = "unfished"
PROPOSED = "proposed closure"
AT_EFFORT = "constant effort"
BUILT_IN = STATUS_QUO, UNFISHED, PROPOSED, AT_EFFORT  # names that a case's own scenarios cannot take
_GEAR_KEYS = {
    "catchability",
    "selectivity",
    "age_selectivity",
    "min_length",
    "retention",
    "max_retention",
    "discard_mortality",
}

Factor = Annotated[float, Field(ge=0, strict=True)]
FleetFactors = Annotated[
    Annotated[dict[str, Factor], Tag("<fleets>")] | Annotated[Factor, Tag("<all>")],
    Discriminator(lambda written: "<fleets>" if isinstance(written, dict) else "<all>"),
]
Area = Annotated[
    Annotated[Box, Tag("<box>")] | Annotated[File, Tag("<file>")] | Annotated[str, Tag("<region>")],
    Discriminator(
        lambda written: "<box>" if isinstance(written, dict) else "<file>" if isinstance(written, Path) else "<region>"
    ),
]


def status_quo_label(holds: Mapping[str, str]) -> str:
    """Return the name of the status quo with what it keeps constant, given "effort" or "catch" for each fleet."""
    return f"{STATUS_QUO} (constant {' or '.join(sorted(set(holds.values())))})" if holds else STATUS_QUO


class Closure(Table):
    """An area that is closed to some fleets in some months of each year."""

    area: Area = entry(..., "the closed area: a file of shapes, a box, or the name of a region or a zone")
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = entry(
        tuple(range(1, 13)), "the calendar months of the closure, from 1", min_length=1
    )
    fleets: tuple[str, ...] = entry((), "the fleets that are shut out; by default all")
    effort: Literal["removed", "displaced"] = entry(
        "removed", "whether the area's effort is `removed`, or `displaced` to the fleet's other grounds of the month"
    )

    @field_validator("area", mode="before")
    @classmethod
    def _file_if_there_is_one(cls, written: Any, info: ValidationInfo) -> Any:
        """Return a written area as a Path if such a file exists. A region's name can hold a dot too, as in "27.4"."""
        folder = Path((info.context or {}).get("folder", "."))
        is_file = isinstance(written, str) and "." in written and is_data(folder / from_home(Path(written)))
        return Path(written) if is_file else written


class Scenario(Table):
    """One future to project: how its fishing and its environment differ from the status quo."""

    effort: FleetFactors = entry({}, "a factor on the last year's effort: of all fleets, or `{ FLEET = 0.8 }`")
    catch: FleetFactors = entry({}, "a factor on the last year's modelled catch, which the fleet then takes every year")
    quota: str | dict[str, Any] | None = entry(
        None, 'a weight a year, for all fleets or `{ FLEET = "80 kt" }`; either may be by year, `{ 2025 = "80 kt" }`'
    )
    rule: ControlRule | None = entry(None, "a harvest control rule, which sets one quota for the fleets")
    shares: dict[str, Annotated[float, Field(ge=0, le=1, strict=True)]] = entry(
        {}, "the share of each quota that is taken in some zones; the others divide the rest as they did the catch"
    )
    closure: tuple[Closure, ...] = entry((), "a closure, or a list of them")
    min_length: float | None = quantity(
        None, "m", "length below which no fleet catches fish", above=0, usual=FISH_LENGTH
    )
    warming: float = quantity("0 K", "K", "added to every temperature", at_least=-20, at_most=20)
    anomalies: dict[str, Anomaly] = entry({}, "a climate model's change of forcing fields, such as `temperature`")
    factors: dict[str, Factor] = entry({}, 'factors on parameters in every draw, as `{ "recruitment.unfished" = 0.8 }`')
    changes: dict[str, Any] = entry({}, "changes to other entries of the case, such as `forcing.forage.scale = 0.8`")

    @field_validator("closure", mode="before")
    @classmethod
    def _one_or_more(cls, written: Any) -> Any:
        """Return the written closures as a list, even if there is only one."""
        return [written] if isinstance(written, dict) else written

    @field_validator("factors", mode="before")
    @classmethod
    def _by_parameter(cls, written: Any) -> Any:
        """Return the written factors by their parameters' dotted names, without any prefix "parameters."."""
        if not isinstance(written, dict):
            return written
        return {name.removeprefix("parameters."): each for name, each in by_dotted_name(written, Path()).items()}

    @field_validator("quota", mode="before")
    @classmethod
    def _years_as_text(cls, written: Any) -> Any:
        """Return a written quota with its years as text. Refuse a number without a unit."""
        if isinstance(written, int | float):
            raise ValueError(f'give it a unit, such as "{written} t"')
        return with_text_keys(written)

    @field_validator("changes")
    @classmethod
    def _by_path(cls, written: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """Return the changes by dotted name, with absolute paths. Refuse those that a scenario may not make.

        Only forcing, parameters, recruitment, migration and the keys of a fleet's gear may change.
        """
        folder = Path((info.context or {}).get("folder", "."))
        changes = by_dotted_name(written, folder)
        for path in changes:
            table, *rest = path.split(".")
            is_gear = table == "fleets" and not _GEAR_KEYS.isdisjoint(rest[1:2])
            is_of_model = table in ("forcing", "parameters", "recruitment", "migration", "groups") or path.startswith(
                "laws.parameters."
            )
            if not (is_gear or is_of_model):
                raise ValueError(f"'{path}' is not forcing, a parameter, recruitment, migration or a fleet's gear")
        return changes

    def with_factors(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Return some parameters, by name, times the scenario's `factors`. Raises InputError for an unknown name."""
        numbers = [name for name, value in parameters.items() if isinstance(value, float)]
        if unknown := sorted(self.factors.keys() - set(numbers)):
            raise InputError(f"factors: the case has no parameter '{unknown[0]}'. {suggest(unknown[0], numbers)}")
        return {**parameters, **{name: factor * parameters[name] for name, factor in self.factors.items()}}

    def closed_areas(self, name: str) -> list[str]:
        """Return a name for each closure's area: its region's, or else its entry's dotted name in scenario `name`.

        The result has one name for each closure, in order. `name` is this scenario's name. A box or a file is named
        like "scenarios.NAME.closure.area", with the closure's index before "area" if there are several.
        """
        areas = []
        for index, closure in enumerate(self.closure):
            number = f".{index}" if len(self.closure) > 1 else ""
            areas.append(closure.area if isinstance(closure.area, str) else f"scenarios.{name}.closure{number}.area")
        return areas

    def check_places(self, name: str, places: Collection[str]) -> None:
        """Raise InputError unless the `places` have all that the closures and the shares of scenario `name` name."""
        areas = {closure.area for closure in self.closure if isinstance(closure.area, str)}
        for kind, named in (("region or file", areas), ("zone", set(self.shares))):
            if unknown := sorted(named - set(places)):
                advice = suggest(unknown[0], places) if places else "It has no regions; paths are relative to the case."
                raise InputError(f"scenarios.{name}: there is no {kind} '{unknown[0]}'. {advice}")

    def fleets_by_quota(self, fleets: Collection[str]) -> dict[str | None, list[str]]:
        """Return the names of the `fleets` that each quota limits, or {} if there is no quota and no rule.

        A fleet's separate quota goes by that fleet's name. The common quota, which a control rule may set, goes under
        TOGETHER (None). It limits all fleets that are not named under `quota`, `effort` or `catch`.
        """
        with_own_quota = [fleet for fleet in schedules(self.quota, fleets) if fleet is not TOGETHER]
        members: dict[str | None, list[str]] = {fleet: [fleet] for fleet in with_own_quota}
        if self.rule or TOGETHER in schedules(self.quota, fleets):
            named = [
                *with_own_quota,
                *(name for factors in (self.effort, self.catch) if isinstance(factors, dict) for name in factors),
            ]
            members[TOGETHER] = [fleet for fleet in fleets if fleet not in named]
        return members

    def check_limits(self, fleets: Collection[str]) -> None:
        """Raise ValueError if quotas and rules contradict each other, or the factors on effort and catch.

        `fleets` holds the names of the case's fleets. It refuses a rule together with a common quota, a common quota or
        a rule that no fleet is left for, a fleet with both a quota and a factor, and a malformed quota.
        """
        limited = self.fleets_by_quota(fleets)
        if self.shares and not limited:
            raise ValueError("`shares` divide a quota between zones, so give a quota or a rule too")
        if sum(self.shares.values()) > 1 + 1e-3:
            raise ValueError(f"the shares add up to {sum(self.shares.values()):.3g}, which is more than 1")
        if self.rule and TOGETHER in schedules(self.quota, fleets):
            raise ValueError("a rule sets the quota of all fleets, so give `quota` for single fleets only")
        if TOGETHER in limited and not limited[TOGETHER]:
            raise ValueError("no fleet is left for its quota or its rule")
        for kind in ("effort", "catch"):
            given = getattr(self, kind)
            if TOGETHER in limited and not isinstance(given, dict):
                raise ValueError(f"all fleets have both a quota and a factor on {kind}; name fleets for that factor")
            if isinstance(given, dict) and (both := [fleet for fleet in given if fleet in limited]):
                raise ValueError(f"'{both[0]}' has both a quota and a factor on {kind}; remove one")

    def fleet_factors(self, kind: str, fleets: Any) -> dict[str, float]:
        """Return the factor on `kind`, which is "effort" or "catch", for each fleet that has one, by name.

        `fleets` holds the names of the case's fleets. Factors that are given by fleet are returned unchecked. A single
        factor for all fleets leaves out those that are named under the other of the two keys, or have a quota.
        """
        given, other = (self.effort, self.catch) if kind == "effort" else (self.catch, self.effort)
        if isinstance(given, dict):
            return given
        named = [*(other if isinstance(other, dict) else ()), *self.fleets_by_quota(fleets)]
        return {fleet: given for fleet in fleets if fleet not in named}


class Covariance(Table):
    """The covariance matrix of some estimated parameters, from which a projection draws their values."""

    parameters: tuple[str, ...] = entry(
        ..., "the names of the parameters; `varying.NAME` stands for all its `values`", min_length=1
    )
    matrix: tuple[tuple[float, ...], ...] | None = entry(
        None, "the covariance matrix, in the units that this page gives for the parameters"
    )
    file: File | None = entry(None, "in place of `matrix`: the `covariance.nc` of a fit with many estimates")

    @model_validator(mode="after")
    def _square(self) -> Self:
        """Refuse a matrix that is not given in just one way, is not square, or does not fit the parameters."""
        if (self.matrix is None) == (self.file is None):
            raise ValueError("give either its matrix or its file")
        has_lists = any(name.startswith(VARYING) for name in self.parameters)
        if (rows := self.matrix) is not None and {len(rows), *map(len, rows)} != {
            len(rows if has_lists else self.parameters)
        }:
            raise ValueError("the matrix needs a row and a column for each parameter")
        return self


class PooledMember(Table):
    """One fitted member of an ensemble, from which a projection takes some of its draws."""

    case: File = entry(..., "its `fitted.toml`")
    weight: float = quantity(1, "1", "its draws are in proportion to this", above=0)


class Projection(Table):
    """The table `[projection]`: how far to project, what to hold fixed, and which advice to work out."""

    years: int = count(10, "years to project beyond the case's period", at_most=MOST_YEARS)
    forcing: Literal["repeated", "continued"] = entry(
        "repeated",
        "`repeated` repeats the forcing of the case's last year, and `continued` reads the files' later records",
    )
    hold: Literal["effort", "catch"] | None = entry(
        None, "what the status quo holds constant; by default what drives each fleet"
    )
    baseline: str = entry(STATUS_QUO, "the scenario from which the changes in the others are measured")
    quotas: tuple[str, ...] = entry(
        (), 'annual quotas for all fleets, such as `["300 kt", "400 kt"]`, each of which makes a scenario'
    )
    pattern_years: tuple[int, ...] | None = entry(
        None,
        "the years whose mean fishing pattern is used for quotas and MSY; by default the last year that was fished",
        min_length=1,
    )
    thresholds: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = entry(
        (0.2, 0.4), "shares of B0 that the SSB should stay above"
    )
    deviations: Literal["drawn", "mean"] = entry(
        "drawn", "future deviations of what varies in time: `drawn` at random, or at their `mean` in every draw"
    )
    covariance: Covariance | None = entry(None, "the covariance of the estimates; a fit writes it into `fitted.toml`")
    posterior: File | None = entry(None, "the `posterior.nc` of `sample`, whose draws take the place of `covariance`")
    members: tuple[PooledMember, ...] = entry((), "the cases that give the draws; `ensemble` writes them")
    caveats: tuple[str, ...] = entry((), "warnings to repeat in the projection; a fit writes its own there")
    draws: int | None = count(
        None,
        "random draws to run, of the estimates' errors, future deviations and a rule's errors; by default as many as "
        "stable intervals need",
        at_least=0,
        at_most=MOST_RUNS,
    )
    seed: int = count(0, "random seed of the draws and of the random closures", at_least=0)
    reference_points: bool = entry(True, "find the yield curve and MSY")
    tolerance: float = quantity(
        1e-4, "1", "a stock whose relative change in a year is less than this is at equilibrium", above=0, at_most=0.1
    )
    impact: bool = entry(True, "make the impact map, and propose a closure")
    between_zones: bool = entry(True, "find where each zone's catch was recruited, and what it costs the other zones")
    catch_loss: float = quantity(
        0.1, "1", "the share of the catch that the proposed closure gives up", above=0, at_most=1
    )
    random_closures: int = count(
        0,
        "number of random closures with the same loss of catch, to compare the proposed one with",
        at_least=0,
        at_most=MOST_RUNS,
    )
    ranks_each: int = count(1, "ranks that share one run; runs are spread over such groups")

    def warnings_of_fit(self) -> list[str]:
        """Return the `caveats` as the warnings of a job that starts from the fit."""
        return [f"From the fit: {caveat}" for caveat in self.caveats]

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_thresholds(cls, written: Any) -> Any:
        """Take an empty list of thresholds as left out. Fitted cases before format 3 have one for the default."""
        is_empty = isinstance(written, dict) and written.get("thresholds") in ([], ())
        return {key: value for key, value in written.items() if key != "thresholds"} if is_empty else written
