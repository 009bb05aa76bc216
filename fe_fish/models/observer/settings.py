"""The case file of the observer. Rates are per year, and amounts are in the unit of the catch."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fe_fish.case.base_settings import Settings
from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.tables import TableFile

Rate = Annotated[float, Field(ge=0)]


class Fishing(Table):
    """A table `[fishing.NAME]`: where the data give one fleet's fishing mortality."""

    effort: str | None = entry(None, "the column of effort")
    catchability: tuple[Rate, ...] = entry((), "with `effort`: the catchability of each stage")
    rates: tuple[str, ...] = entry((), "or else the column of each stage's fishing rate")

    @model_validator(mode="after")
    def _has_effort_or_rates(self) -> Self:
        """Refuse a fleet unless it gives either both `effort` and `catchability`, or `rates` alone."""
        if bool(self.effort) != bool(self.catchability) or bool(self.effort) == bool(self.rates):
            raise ValueError("give either effort and catchability, or rates")
        return self


class Series(Table):
    """A table `[catch.NAME]`: one series of yearly catches, and what it counts."""

    columns: tuple[str, ...] = entry((), "the columns whose sum is this catch; none if it is simulated")
    stages: tuple[str, ...] = entry((), "the stages that it counts; by default all")
    fleets: tuple[str, ...] = entry((), "the fleets under `[fishing]` that it counts; by default all")


class Simulation(Table):
    """The table `[simulation]`: a stock whose simulated catches take the place of observed ones."""

    start: tuple[Rate, ...] = entry(..., "the stock of each stage in the first year")
    fecundity: tuple[Rate, ...] = entry(..., "newborn for each fish of each stage (`b`)")
    recruitment: Literal["beverton-holt", "ricker", "power", "shepherd", "deriso-schnute", "saila-lorda"] = entry(
        ..., "the recruitment function `f`"
    )
    alpha: float = entry(..., "the first parameter of `f`", gt=0)
    beta: float = entry(..., "the second parameter of `f`", ge=0)
    gamma: float = entry(1.0, "the third parameter, which the last three functions have; Shepherd's `c`", gt=0)
    newborn_survival: float = entry(1.0, "the factor `s_0` on `f`", ge=0, le=1)


class Observer(Settings):
    """The settings of a case of the observer."""

    stages: tuple[str, ...] = entry(..., "the names of the life stages, the youngest first", min_length=1)
    unit: str = entry("", "the unit of the catch and the stock, in numbers or biomass, for the labels")
    natural_mortality: tuple[Rate, ...] = entry(..., "per year, of each stage (`M`)")
    transfer: tuple[Annotated[float, Field(ge=0, le=1)], ...] = entry(
        ..., "share of each stage but the last that moves on (`p`)"
    )
    season: float = quantity(1, "1", "share of the year that is fished", "tau", above=0, at_most=1)
    survival: Literal["year", "season"] = entry("year", "whether natural mortality acts all year or in the season only")
    rates: Literal["instantaneous", "harvest"] = entry("instantaneous", "`harvest` if rates are catch over stock")
    data: TableFile = entry(..., "a table with a column `year`, and the columns that the entries here name")
    fishing: dict[str, Fishing] = entry(..., "the fishing of each fleet, by its name", min_length=1)
    catch: dict[str, Series] = entry(..., "the series of catches, by name", min_length=1)
    gain: Literal["none", "gramian"] | None = entry(None, "L = 0, or (13); by default (13) where it exists")
    start: tuple[float, ...] = entry((), "the observer's state z in the first year; by default zero")
    catch_error: float = quantity(0, "1", "coefficient of variation of each catch, for bands", at_least=0)
    reference: tuple[str, ...] = entry((), "columns of another estimate of each stage, to compare with")
    reference_name: str = entry("reference", "the label of that other estimate")
    simulation: Simulation | None = entry(None, "take the catches from model (1), and compare with its stock")

    @model_validator(mode="after")
    def _agrees_with_the_stages(self) -> Self:
        """Check that each list has an entry for every life stage, and that each series names known ones.

        `transfer` has one entry fewer. The stages' names must differ from each other and from "year", and a series must
        have `columns` exactly if there is no `[simulation]`.
        """
        n = len(self.stages)
        simulation = self.simulation
        lists: dict[str, Any] = {"natural_mortality": self.natural_mortality, "transfer": (*self.transfer, 0)}
        lists |= {name: given for name, given in (("start", self.start), ("reference", self.reference)) if given}
        lists |= {f"fishing.{name}": fleet.catchability or fleet.rates for name, fleet in self.fishing.items()}
        lists |= (
            {"simulation.start": simulation.start, "simulation.fecundity": simulation.fecundity} if simulation else {}
        )
        if wrong := [name for name, given in lists.items() if len(given) != n]:
            raise ValueError(f"{wrong[0]} needs {n - (wrong[0] == 'transfer')} entries for the {n} stages")
        if len({*self.stages, "year"}) <= n:
            raise ValueError("the stages need different names, other than 'year'")
        for name, series in self.catch.items():
            if bool(series.columns) == bool(simulation):
                raise ValueError(f"catch.{name} needs columns, unless there is a [simulation], which makes the catches")
            if unknown := (set(series.stages) - set(self.stages)) | (set(series.fleets) - set(self.fishing)):
                raise ValueError(f"catch.{name}: '{min(unknown)}' is not one of the stages or of the fleets")
        return self
