"""A fleet's entries in a case file, and its catchability and selectivity by size."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import model_validator

from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood, Parameters
from fe_fish.case.limits import FISH_LENGTH, RATE
from fe_fish.case.tables import Effort, FisheryTable
from fe_fish.fem.laws import Law, Quantities
from fe_fish.fem.symbols import Expr
from fe_fish.models.selectivity import Selectivity


class Gear(Table):
    """A fleet. Each model says in which forms it takes effort."""

    catchability: float = quantity(
        "6.43e-8 / s", "1/s", "fishing mortality for a unit of effort", "q", at_least=0, usual=(0, RATE[1])
    )
    selectivity: Selectivity = entry({}, "by length; flat if left out")
    min_length: float | None = quantity(None, "m", "it catches no shorter fish", above=0, usual=FISH_LENGTH)
    effort: Any = None
    catch: FisheryTable | None = entry(None, "observed catches: to fit, or without `effort` to take")
    lengths: FisheryTable | None = entry(None, "observed length frequencies, to fit")
    catch_likelihood: CatchLikelihood = entry({}, "how catches scatter")
    length_likelihood: LengthLikelihood = entry({}, "how length frequencies scatter")

    @model_validator(mode="after")
    def _is_driven(self) -> Self:
        if self.effort is None and self.catch is None:
            raise ValueError("give its effort, or else the catch that it takes")
        return self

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
        return self.quantities() | self.selectivity.quantities("selectivity.")

    def scatter(self) -> Parameters:
        """Those of its likelihoods."""
        tables = {"catch_likelihood": self.catch_likelihood, "length_likelihood": self.length_likelihood}
        return {f"{name}.{key}": each for name, table in tables.items() for key, each in table.scatter().items()}


class Fleet(Gear):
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


def catchabilities(
    gears: Mapping[str, Any], law: Quantities, replaced: Mapping[str, Law], table: str = "fleets", fleets: Any = None
) -> dict[str, Expr]:
    """The catchability times the selectivity of each of the `gears` in a `table`. They may share those of `fleets`."""
    found = {}
    for name, gear in gears.items():
        path = f"{table}.{name}.selectivity"
        selectivity = gear.selectivity
        if selectivity.same_as and path not in replaced:
            path = f"fleets.{selectivity.same_as}.selectivity"
            selectivity = (fleets or gears)[selectivity.same_as].selectivity
        shape = {key: law[f"{path}.{key}"] for key in selectivity.quantities()}
        found[name] = law[f"{table}.{name}.catchability"] * law.apply(path, replaced.get(path, selectivity.law), shape)
        if gear.min_length:
            found[name] *= law["longer_than"](law[f"{table}.{name}.min_length"])
    return found
