"""A fleet's entries in a case file, and its catchability and selectivity by size."""

from collections.abc import Iterator
from typing import Any, Self

from pydantic import model_validator

from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood, Parameters
from fe_fish.case.limits import FISH_LENGTH, RATE
from fe_fish.case.selectivity import AnySelectivity
from fe_fish.case.tables import Effort, FisheryTable


class Gear(Table):
    """A fleet. Each model says in which forms it takes effort."""

    catchability: float = quantity(
        "6.43e-8 / s", "1/s", "fishing mortality for a unit of effort", "q", at_least=0, usual=(0, RATE[1])
    )
    selectivity: AnySelectivity = entry({}, "by length or by age; flat if left out")
    min_length: float | None = quantity(None, "m", "it catches no shorter fish", above=0, usual=FISH_LENGTH)
    density_exponent: float | None = quantity(
        None, "1", "catch goes as the selected biomass to this power; by default 1", at_least=0, at_most=2
    )
    reference_density: float | None = None
    effort: Any = None
    catch: FisheryTable | None = entry(None, "observed catches: to fit, or without `effort` to take")
    max_effort: float | None = quantity(
        None, "1", "the most that it spends anywhere to take a catch or a quota; what needs more is not taken", above=0
    )
    lengths: FisheryTable | None = entry(None, "observed length frequencies, to fit")
    catch_likelihood: CatchLikelihood = entry({}, "how catches scatter")
    length_likelihood: LengthLikelihood = entry({}, "how length frequencies scatter")

    @model_validator(mode="after")
    def _is_driven(self) -> Self:
        if self.effort is None and self.catch is None:
            raise ValueError("give its effort, or else the catch that it takes")
        if (self.density_exponent is None) != (self.reference_density is None):
            raise ValueError("give both density_exponent and the reference_density at which catchability holds")
        return self

    @property
    def fits_catch(self) -> bool:
        """Whether a fit compares its catches with a table's."""
        return bool(self.catch) and not (self.effort is None and self.catch_likelihood.weight == 0)

    @property
    def samples_by_weight(self) -> bool:
        """Whether its length frequencies are in proportion to the weight that it takes, and not to the fish."""
        return False

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        observed = {"lengths": self.lengths} | ({} if self.effort is None else {"catch": self.catch})
        for kind, table in observed.items():
            for name in table.changed("climatology", "zero_outside") if table else ():
                yield f"{kind}.{name}", "the table is observed, and does not drive the fleet"

    def doubts(self, prefix: str = "") -> Iterator[str]:
        yield from super().doubts(prefix)
        effort = self.effort
        catch = self.catch
        if isinstance(effort, FisheryTable) and catch and effort.file == catch.file:
            for name in ("select", "sets", "fleet"):
                if getattr(effort, name) != getattr(catch, name):
                    yield f"{prefix}effort and catch are of one table, but differ in `{name}`; do they belong together?"

    def parameters(self) -> Parameters:
        """Those of its laws, by their paths below its table."""
        own = {key: each for key, each in self.quantities().items() if key != "max_effort"}
        return own | self.selectivity.quantities("selectivity.")

    def scatter(self) -> Parameters:
        """Those of its likelihoods."""
        tables = {"catch_likelihood": self.catch_likelihood, "length_likelihood": self.length_likelihood}
        return {f"{name}.{key}": each for name, table in tables.items() for key, each in table.scatter().items()}


def reference_density_entry(unit: str) -> Any:
    """Declare the entry `reference_density`."""
    return quantity(None, unit, "with `density_exponent`: the selected biomass at which `catchability` holds", above=0)


class Fleet(Gear):
    reference_density: float | None = reference_density_entry("kg/m^2")
    effort: Effort | None = entry(None, "a field, a table or a number, in the unit that catchability is for")
    grounds: Effort | None = entry(None, "without `effort`: how that is spread within each place of `catch`")

    @model_validator(mode="after")
    def _one_map(self) -> Self:
        if self.effort is not None and self.grounds is not None:
            raise ValueError("grounds are for a fleet that has no effort; remove one of the two")
        return self

    @property
    def effort_key(self) -> str:
        """The entry that says where it fishes."""
        return "grounds" if self.effort is None else "effort"


def density_symbol(fleet: str) -> str:
    """The field of the biomass that a fleet's gear selects, in each place at the month's start."""
    return f"fleets.{fleet}.density"
