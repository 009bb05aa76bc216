"""What the case files of all models have, and those of all fished populations."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from fe_fish.arrays import Array
from fe_fish.case.declare import Measure, Table, entry
from fe_fish.case.estimation import Estimate, Twin
from fe_fish.case.laws import ReplacedLaws
from fe_fish.case.limits import MOST_SIZE_CELLS
from fe_fish.case.projection import BUILT_IN, Projection, Scenario
from fe_fish.case.tables import Binning, Domain, Expected, FisheryTable, Iteration, Output, Region, Solver, SpinUp, Time
from fe_fish.errors import suggest
from fe_fish.models.fleets import Fleet, Gear

type Declared = dict[str, tuple[float, Measure]]  # parameters' values and declarations, by name


class Settings(Table):
    model: str = entry(..., "which model the file is for")
    title: str = entry("", "the heading of the report")
    notes: str = entry("", "shown in the report: where the data come from, and what they cannot support")

    def all_parameters(self) -> Declared:
        """Those under `[parameters]` go by their paths below it, and others by their whole paths."""
        return {}

    def coefficient_laws(self) -> list[str]:
        """The laws that the case's own entries make, which Python can replace like the model's."""
        return []


class Estimable(Settings):
    estimate: Estimate = entry({}, "what `fit` and `twin` estimate, and how")
    twin: Twin = entry({}, "the twin experiment")
    solver: Iteration = entry({}, "tolerances")
    laws: ReplacedLaws | None = entry(None, "those that Python replaces; `with_law` and `fit` write this")

    def has_observations(self) -> bool:
        raise NotImplementedError


class Fished(Estimable):
    time: Time = entry({}, "the period of output")
    spin_up: SpinUp = entry({}, "the years before it")
    fleets: Mapping[str, Gear] = entry({}, "any number of tables `[fleets.NAME]`")
    output: Binning = entry({}, "the bins of the result")
    projection: Projection = entry({}, "what `project` works out")
    scenarios: dict[str, Scenario] = entry({}, "any number of tables `[scenarios.NAME]`, which `project` compares")

    @model_validator(mode="after")
    def _scenarios_fit(self) -> Self:
        for name, scenario in self.scenarios.items():
            if name in BUILT_IN:
                raise ValueError(f"scenarios.{name}: projections make one of this name themselves; choose another")
            effort, catch = (scenario.factors(kind, self.fleets) for kind in ("effort", "catch"))
            for fleet in effort.keys() & catch.keys():
                raise ValueError(f"scenarios.{name}: '{fleet}' is given both an effort and a catch; remove one")
            for fleet in {*effort, *catch, *(f for each in scenario.closure for f in each.fleets)} - set(self.fleets):
                raise ValueError(f"scenarios.{name}: there is no fleet '{fleet}'. {suggest(fleet, self.fleets)}")
            for area in {each.area for each in scenario.closure if isinstance(each.area, str)} - set(
                self.region_names()
            ):
                raise ValueError(f"scenarios.{name}: there is no region '{area}'. {suggest(area, self.region_names())}")
        return self

    @model_validator(mode="after")
    def _bins_are_few_enough(self) -> Self:
        smallest, largest = self.size_range()
        if largest - smallest > MOST_SIZE_CELLS * self.output.size_bins:
            raise ValueError(f"output.size_bins: a result can have {MOST_SIZE_CELLS:,} length bins at most; widen them")
        return self

    @field_validator("fleets")
    @classmethod
    def _plain_names(cls, fleets: dict[str, Any]) -> dict[str, Any]:
        if any("." in name or not name for name in fleets):
            raise ValueError("a fleet's name must not be empty or hold a dot")
        return fleets

    def all_parameters(self) -> Declared:
        return {
            f"fleets.{name}.{key}": v for name, fleet in self.fleets.items() for key, v in fleet.parameters().items()
        }

    def coefficient_laws(self) -> list[str]:
        return [f"fleets.{fleet}.selectivity" for fleet in self.fleets]

    def has_observations(self) -> bool:
        return any(fleet.catch or fleet.lengths for fleet in self.fleets.values())

    def fleets_in_tables(self) -> list[str]:
        """The names under which the fleets look for their rows."""
        tables = [table for fleet in self.fleets.values() for _, table in fleet if isinstance(table, FisheryTable)]
        return [*self.fleets, *(table.fleet for table in tables if table.fleet)]

    def size_range(self) -> tuple[float, float]:
        raise NotImplementedError

    def region_names(self) -> list[str]:
        raise NotImplementedError


class InOcean(Fished):
    domain: Domain = entry(..., "the sea and its mesh")
    regions: dict[str, Region] = entry({}, "named boxes or files of shapes, to which rows of tables can refer")
    fleets: dict[str, Fleet] = entry({}, "any number of tables `[fleets.NAME]`")
    solver: Solver = entry({}, "tolerances and PETSc")
    output: Output = entry({}, "the cells and bins of the result")

    def region_names(self) -> list[str]:
        return list(self.regions)

    def levels(self) -> Array:
        """Along which the surface is extruded, unless they are adapted."""
        raise NotImplementedError

    def fields(self) -> dict[str, tuple[Any, Expected]]:
        """Each forcing field's source and what it should hold, by its path below `[forcing]`."""
        raise NotImplementedError


def boundary_entry() -> Any:
    return entry("closed", "no flux, or the paper's zero gradient")


Boundary = Literal["closed", "neumann"]
