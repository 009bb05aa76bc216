"""The case file of the age-size model. The paper gives no values, so there are few defaults."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from fe_fish.case import limits
from fe_fish.case.coefficients import Coefficient, Written, parse
from fe_fish.case.declare import Measure, Table, count, entry, quantity
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.former_defaults import former_oldest_class
from fe_fish.case.gear import Gear, reference_density_entry
from fe_fish.case.numerics import SeasonalTime, Size
from fe_fish.case.ocean_settings import Boundary, boundary_entry
from fe_fish.errors import InputError, suggest

_RATE = Measure("1/s", at_least=0, usual=limits.RATE)
_MEASURES = {
    "growth": Measure("m/s", usual=(-limits.GROWTH[1], limits.GROWTH[1])),
    "dispersion": Measure("m^2/s", at_least=0, usual=limits.SIZE_DISPERSION),
    "natural_mortality": _RATE,
    "weight": Measure("kg", at_least=0, usual=limits.FISH_WEIGHT),
    "fecundity": Measure("1", at_least=0),
    "maturity": Measure("1", at_least=0, at_most=1),
    "maturity_length": Measure("m", at_least=0, usual=limits.FISH_LENGTH),
    "recruit_length": Measure("m", above=0, usual=limits.FISH_LENGTH),
    "recruitment_max": Measure("1/m/s", at_least=0),
    "spawning_half_saturation": Measure("kg", above=0),
}
_OF_RECRUITMENT = "recruitment_max", "spawning_half_saturation"


class Parameters(Table):
    """The table `[parameters]` of the age-size model. Each entry is a coefficient."""

    growth: Written = entry(..., "length gained in unit time (`gamma`)")
    dispersion: Written = entry(..., 'diffusion along length, which spreads growth, such as `"30 cm^2 / year"` (`d`)')
    natural_mortality: Written = entry(..., "rate of natural death (`mu`)")
    weight: Written = entry(..., "weight of one fish")
    fecundity: Written = entry(1, "share of a mature fish's weight that counts as spawning output (`w` / weight)")
    maturity_length: Written | None = entry(None, "length from which fish spawn (`L_m`); or else give `maturity`")
    maturity: Written | None = entry(None, "the share of mature fish")
    recruit_length: Written = entry(..., "largest length of the newborn (`L_b`)")
    recruitment_max: Written | None = entry(
        None, 'most newborn in a region, such as `"1e7 / cm / year"` (`psi`); or else give `[recruitment]`'
    )
    spawning_half_saturation: Written | None = entry(
        None, "a region's spawning output that gives half of `recruitment_max` (`theta`)"
    )


class Age(Table):
    """The table `[age]`: the range of ages, and its division into cohorts."""

    max: float = quantity(..., "s", "age of the oldest class", "A", above=0, at_most=limits.FISH_AGE[1])
    plus_group: bool = entry(True, "the oldest class keeps all older fish; with false they leave, as in the paper")
    steps_per_month: int = count(
        1, "steps in age, and so cohorts born, in a month or in one of `time.seasons`", at_most=1000
    )


class Initial(Table):
    """The table `[initial]` of the age-size model."""

    density: Written = entry("1000 / cm / year", "fish in a region for each unit of length and of age")


class RegionalFleet(Gear):
    """A fleet of the age-size model, whose effort is a coefficient."""

    reference_density: float | None = reference_density_entry("kg")
    effort: Written | None = entry(None, "fishing effort, as a coefficient without a unit")


class AgeSizeTime(SeasonalTime):
    """The table `[time]` of the age-size model, which has a longer default step."""

    step: float = quantity("10 day", "s", "time step, adjusted so that a whole number fill a step in age", at_least=1)


class AgeSize(FishedSettings):
    """The case file of the age-size model."""

    regions: tuple[str, ...] = entry(..., "the names of the regions", min_length=1)
    boundary: Boundary = boundary_entry()
    size: Size = entry(..., "the lengths and their mesh")
    age: Age = entry(..., "the range of ages, and its steps")
    time: AgeSizeTime = entry({}, "the period of output; every month is a twelfth of a year")
    initial: Initial = entry({}, "the density at the start")
    parameters: Parameters = entry(..., "the biology; each is a coefficient: see docs/age-size.md")
    migration: dict[str, dict[str, Written]] = entry(
        {}, "rates of migration between regions, as `FROM.TO = coefficient`; zero where left out"
    )
    fleets: dict[str, RegionalFleet] = entry({}, "the fleets, each in a table of its own")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuse unusable names of regions, migration between unknown ones, and a lack of maturity or recruitment."""
        names = [name.casefold() for name in self.regions]
        if len(set(names)) < len(names) or any("." in name or name in ("", "law", "file") for name in names):
            raise InputError("regions: the names must differ, hold no dot, and be neither 'law' nor 'file'")
        for start, routes in self.migration.items():
            if unknown := {start, *routes} - set(self.regions):
                name = min(unknown)
                raise InputError(f"migration: there is no region '{name}'. {suggest(name, self.regions)}")
            if start in routes:
                raise InputError(f"migration.{start}.{start}: fish that stay need no rate")
        if len(set(self.time.seasons)) > 1:
            raise InputError("time.seasons: a season is a step in age here, so all must be equally long")
        needed = {"maturity_length": "`maturity`", **dict.fromkeys(_OF_RECRUITMENT, "a table [recruitment]")}
        for key, other in needed.items():
            if getattr(self.parameters, key) is None and key not in self.superseded_parameters() and not self.is_empty:
                raise InputError(f"parameters.{key}: this key is required, unless the case has {other}")
        return self

    @classmethod
    def former_defaults(cls, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries to add, by dotted name, for a case to behave as it did before format 3.

        They restore the earlier likelihoods, and switch off the plus group. What the case's `entries` state is never
        overruled.
        """
        return super().former_defaults(entries) | former_oldest_class(entries)

    def superseded_parameters(self) -> dict[str, str]:
        replaced = dict.fromkeys(_OF_RECRUITMENT, "[recruitment]") if self.recruitment else {}
        return replaced if self.parameters.maturity is None else replaced | {"maturity_length": "parameters.maturity"}

    def coefficients(self) -> dict[str, Coefficient]:
        """Return every coefficient of the case (biology, migration, effort and start), by the name of its law.

        A fleet without `effort` gets an effort of one. Optional parameters that the case leaves out are not included.
        """
        written = {name: (value, _MEASURES[name]) for name, value in self.parameters if value is not None}
        written |= {
            f"migration.{a}.{b}": (rate, _RATE) for a, routes in self.migration.items() for b, rate in routes.items()
        }
        efforts = {name: 1 if fleet.effort is None else fleet.effort for name, fleet in self.fleets.items()}
        written |= {f"fleets.{name}.effort": (effort, Measure("1", at_least=0)) for name, effort in efforts.items()}
        written["initial.density"] = self.initial.density, Measure("1/m/s", at_least=0)
        return {path: parse(path, value, measure, self.regions) for path, (value, measure) in written.items()}

    def coefficient_laws(self) -> list[str]:
        """Return the names of the laws that the case's entries define, which Python can replace.

        They include "migration.FROM.TO" for every two regions, whether or not the case gives that rate.
        """
        routes = [f"migration.{a}.{b}" for a in self.regions for b in self.regions if a != b]
        return list(dict.fromkeys([*super().coefficient_laws(), *routes]))

    def size_range(self) -> tuple[float, float]:
        return self.size.range

    def region_names(self) -> list[str]:
        return list(self.regions)
