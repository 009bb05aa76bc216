"""The base classes of case files: of any model, of one that can be fitted, and of one that has a stock to manage."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from fe_fish.case.blocks import BLOCKS, YearBlocks
from fe_fish.case.declare import Measure, Table, entry
from fe_fish.case.ensemble import Ensemble
from fe_fish.case.estimation import Estimate, Twin
from fe_fish.case.laws import ReplacedLaws
from fe_fish.case.numerics import Iteration
from fe_fish.case.projection import BUILT_IN, STATUS_QUO, Projection, Scenario
from fe_fish.case.sampling import Sampling
from fe_fish.case.varying import Varying, by_dotted_names
from fe_fish.case.zones import ELSEWHERE
from fe_fish.errors import InputError, suggest

type Declared = dict[str, tuple[float, Measure]]  # each parameter's value and measure, by name


class Settings(Table):
    """A case file, checked, and with its quantities in their declared units. Each model has a subclass."""

    model: str = entry(..., "which model the file is for")
    title: str = entry("", "the heading of the report")
    notes: str = entry("", "text for the report: where the data come from, and what they cannot support")

    def all_parameters(self) -> Declared:
        """Return the value and measure of each parameter that a fit can estimate, by name.

        A parameter under `[parameters]` goes by its dotted name within that table, and any other by its whole dotted
        name.
        """
        return {}

    def paper_defaults(self) -> dict[str, str]:
        """Return the biology that the case takes from its model's paper, without stating or estimating it.

        Each such entry comes by its dotted name, with its value as the paper gives it.
        """
        return {}

    def likelihood_parameters(self) -> Declared:
        """Return the part of `all_parameters` that belongs to likelihoods, such as a catch's `sd`, and not to laws."""
        return {}

    def observation_parameters(self) -> set[str]:
        """Return the names of the parameters that bear only on what is observed, and not on the stock or its catch.

        They are the `likelihood_parameters` and all parameters of `[tags]`.
        """
        return {*self.likelihood_parameters(), *(name for name in self.all_parameters() if name.startswith("tags."))}

    def keys_left_to_accuracy(self) -> list[str]:
        """Return the dotted names of the keys that the case leaves out and that `solver.accuracy` could choose."""
        return []

    def coefficient_laws(self) -> list[str]:
        """Return the names of the laws that the case's entries define, which Python can replace like the model's."""
        return []

    @classmethod
    def former_defaults(cls, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries to add, by dotted name, for a case to behave as it did before format 3.

        `entries` are those of the case as an earlier release wrote them. What they state is never overruled.
        """
        return {}

    @classmethod
    def formerly_written(cls, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return the defaults, by dotted name, that releases before format 3 wrote out and that `entries` lack."""
        return {}


class EstimableSettings(Settings):
    """The case file of a model that has laws, and parameters to fit."""

    estimate: Estimate = entry({}, "what `fit` and `twin` estimate, and how")
    sample: Sampling = entry({}, "how `sample` draws from the posterior")
    twin: Twin = entry({}, "the twin experiment")
    solver: Iteration = entry({}, "the solver's tolerances")
    laws: ReplacedLaws | None = entry(
        None, "the laws that Python replaces, and the terms that it adds; `with_law` and `fit` write this"
    )

    def has_observations(self) -> bool:
        """Return whether the case has any data to fit."""
        raise NotImplementedError


class ManagedSettings(EstimableSettings):
    """The case file of a stock that fleets fish, and on which advice can be given."""

    fleets: Mapping[str, Any] = entry({}, "the fleets, each in a table of its own")
    varying: dict[str, Varying] = entry({}, "the parameters that vary in time or space, by name")
    blocks: dict[str, YearBlocks] = entry({}, "the parameters that change between blocks of years, by name")
    projection: Projection = entry({}, "what `project` works out")
    ensemble: Ensemble | None = entry(None, "the alternatives that `ensemble` fits and pools")
    scenarios: dict[str, Scenario] = entry({}, "the scenarios that `project` compares, by name")

    @field_validator("varying", "blocks", mode="before")
    @classmethod
    def _join_dotted_names(cls, written: Any, info: ValidationInfo) -> Any:
        """Return the tables of `varying` or `blocks` by their parameters' dotted names, less those set to None."""
        return by_dotted_names(written, (Varying if info.field_name == "varying" else YearBlocks).model_fields)

    def all_scenarios(self) -> dict[str, Scenario]:
        """Return the scenarios of `[scenarios]`, and one for each of `projection.quotas`, by name.

        The latter have names such as "quota of 300 kt". The scenarios that a projection adds itself are not included.
        """
        return self.scenarios | {f"quota of {quota}": Scenario(quota=quota) for quota in self.projection.quotas}

    def changes_of(self, scenario: Scenario) -> dict[str, Any]:
        """Return the entries that a scenario changes, by dotted name. A parameter that it changes loses its blocks."""
        paths = tuple(path.removeprefix("parameters.") + "." for path in scenario.changes)
        return scenario.changes | {BLOCKS + name: None for name in self.blocks if f"{name}.".startswith(paths)}

    @model_validator(mode="after")
    def _scenarios_fit(self) -> Self:
        """Refuse a scenario with a reserved name, contradictory limits, or an unknown fleet or region.

        Limits contradict each other as `Scenario.check_limits` says, or if a fleet has a factor on both effort and
        catch.
        """
        if twice := [name for each in self.projection.quotas if (name := f"quota of {each}") in self.scenarios]:
            raise ValueError(f"scenarios.{twice[0]}: projection.quotas makes one of this name; choose another")
        if (baseline := self.projection.baseline) not in (known := [STATUS_QUO, *self.all_scenarios()]):
            raise ValueError(f"projection.baseline: there is no scenario '{baseline}'. {suggest(baseline, known)}")
        for name, scenario in self.all_scenarios().items():
            try:
                scenario.check_limits(self.fleets)
            except ValueError as error:
                raise ValueError(f"scenarios.{name}: {error}") from None
            if name in BUILT_IN:
                raise ValueError(f"scenarios.{name}: projections make one of this name themselves; choose another")
            effort, catch = (scenario.fleet_factors(kind, self.fleets) for kind in ("effort", "catch"))
            if both := effort.keys() & catch.keys():
                raise ValueError(f"scenarios.{name}: '{min(both)}' is given both an effort and a catch; remove one")
            named = {*effort, *catch, *(fleet for closure in scenario.closure for fleet in closure.fleets)}
            named.update(*scenario.fleets_by_quota(self.fleets).values())
            if unknown := named - set(self.fleets):
                fleet = min(unknown)
                advice = suggest(fleet, self.fleets) + " `shares` divides a quota between zones." * bool(scenario.quota)
                raise ValueError(f"scenarios.{name}: there is no fleet '{fleet}'. {advice}")
            if not dict(self).get("zones"):  # whose names are known only when their file has been read
                regions = self.region_names()
                scenario.check_places(name, regions + [ELSEWHERE] * bool(regions and "zones" in dict(self)))
        return self

    def held_by(self, fleet: str) -> str:
        """Return what the named fleet keeps constant in a projection's status quo: its "effort" or its "catch"."""
        return self.projection.hold or ("catch" if getattr(self.fleets[fleet], "effort", None) is None else "effort")

    def region_names(self) -> list[str]:
        """Return the names by which rows of tables and closures can refer to places."""
        raise NotImplementedError

    def months(self) -> range:
        """Return the `Month.index` of each month that the case covers. A year of the model counts as twelve."""
        raise NotImplementedError

    def without_last_years(self, years: int) -> dict[str, Any]:
        """Return the entries, by dotted name, with which the case would end so many years earlier."""
        raise NotImplementedError

    @property
    def is_empty(self) -> bool:
        """Whether the case has no stock, and simulates only its tagged fish."""
        return False

    def require_stock(self, job: str) -> None:
        """Raise InputError if the case has only tagged fish. `job` says what needs a stock, such as "a projection"."""
        if self.is_empty:
            raise InputError(f"tags.alone: {job} is of a stock, and this case has none")
