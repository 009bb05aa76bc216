"""What the case files of all models have, and those of all fished populations."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import field_validator

from fe_fish.arrays import Array
from fe_fish.case.declare import Measure, Table, entry
from fe_fish.case.estimation import Estimate, Twin
from fe_fish.case.tables import Binning, Domain, Expected, Iteration, Output, Region, Solver, SpinUp, Time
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

    def has_observations(self) -> bool:
        raise NotImplementedError


class Fished(Estimable):
    time: Time = entry({}, "the period of output")
    spin_up: SpinUp = entry({}, "the years before it")
    fleets: Mapping[str, Gear] = entry({}, "any number of tables `[fleets.NAME]`")
    output: Binning = entry({}, "the bins of the result")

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

    def size_range(self) -> tuple[float, float]:
        raise NotImplementedError

    def region_names(self) -> list[str]:
        raise NotImplementedError


class InOcean(Fished):
    domain: Domain = entry(..., "the sea and its mesh")
    regions: dict[str, Region] = entry({}, "named boxes or GeoJSON files, to which rows of tables can refer")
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
