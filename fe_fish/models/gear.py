"""A fleet's entries in a case file, and its catchability and selectivity by size."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

import ufl
from pydantic import model_validator

from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood
from fe_fish.case.limits import FISH_LENGTH, RATE
from fe_fish.case.tables import Effort, FisheryTable
from fe_fish.fem.laws import Law, Quantities, logistic
from fe_fish.fem.symbols import Expr


def _flat() -> Expr:
    return 1.0


def _logistic(length: Expr, midpoint: Expr, width: Expr) -> Expr:
    return logistic((length - midpoint) / width)


def _dome(length: Expr, peak: Expr, width: Expr, floor: Expr = 0.0) -> Expr:
    bell = ufl.exp(-(((length - peak) / width) ** 2))
    return ufl.conditional(ufl.gt(length, peak), floor + (1 - floor) * bell, bell)


_SHAPES: dict[str, tuple[Law, set[str]]] = {
    "flat": (_flat, set()),
    "logistic": (_logistic, {"midpoint", "width"}),
    "dome": (_dome, {"peak", "width"}),
}


class Selectivity(Table):
    shorthand = "type"
    type: Literal["flat", "logistic", "dome"] = entry("flat", "the share of each length that the gear can take")
    midpoint: float | None = quantity(
        None, "m", "logistic: 1 / (1 + exp(-(length - midpoint) / width))", above=0, usual=FISH_LENGTH
    )
    peak: float | None = quantity(None, "m", "dome: exp(-((length - peak) / width)^2)", above=0, usual=FISH_LENGTH)
    width: float | None = quantity(
        None, "m", "logistic and dome: the scale of lengths", above=0, usual=(0, FISH_LENGTH[1])
    )
    floor: float | None = quantity(None, "1", "dome: the level to which it falls for large fish", at_least=0, at_most=1)

    @model_validator(mode="after")
    def _fits_type(self) -> Self:
        needed = _SHAPES[self.type][1]
        if self.quantities().keys() - ({"floor"} if self.type == "dome" else set()) != needed:
            raise ValueError(f"a {self.type} selectivity takes {' and '.join(sorted(needed)) or 'no other key'}")
        return self

    @property
    def law(self) -> Law:
        return _SHAPES[self.type][0]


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

    def parameters(self) -> dict[str, Any]:
        scatter = self.catch_likelihood.parameters("catch_likelihood.")
        return self.quantities() | self.selectivity.quantities("selectivity.") | scatter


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


def catchabilities(fleets: Mapping[str, Gear], law: Quantities, replaced: Mapping[str, Law]) -> dict[str, Expr]:
    """Each fleet's catchability times its selectivity."""
    found = {}
    for name, fleet in fleets.items():
        path = f"fleets.{name}.selectivity"
        shape = {key: law[f"{path}.{key}"] for key in fleet.selectivity.quantities()}
        found[name] = law[f"fleets.{name}.catchability"] * law.apply(
            path, replaced.get(path, fleet.selectivity.law), shape
        )
        if fleet.min_length:
            found[name] *= law["longer_than"](law[f"fleets.{name}.min_length"])
    return found
