"""The table `[optimise]` of a case file: what the best fishing is to achieve, and within which limits."""

from collections.abc import Collection, Iterator
from typing import Literal, Self

from pydantic import model_validator

from fe_fish.case.declare import Table, count, entry, quantity
from fe_fish.case.projection import FleetFactors
from fe_fish.errors import suggest


class Optimise(Table):
    """The objective and the limits of `fe-fish optimise`. The *usual* effort is that of `projection.pattern_years`."""

    objective: Literal["catch", "profit"] = entry("catch", "what to maximise: a year's `catch` by weight, or `profit`")
    min_b_over_b0: float = quantity(
        0.2, "1", "the share of B0 that the SSB must not fall below", at_least=0, at_most=0.99
    )
    price: FleetFactors = entry(1, "for `profit`: the price of a tonne, in any one currency; or `{ FLEET = 1500 }`")
    cost_share: FleetFactors | None = entry(
        None, "for `profit`: the usual effort's cost over the value of its catch in those years; or `{ FLEET = 0.7 }`"
    )
    seasons: Literal[1, 2, 3, 4, 6, 12] = entry(
        4, "the number of equal seasons, from January, with efforts of their own"
    )
    where: Literal["anywhere", "grounds"] = entry(
        "anywhere",
        "whether a fleet may fish `anywhere`, or only on the `grounds` that it uses at some time of the year",
    )
    concentration: float = quantity(
        3,
        "1",
        "for a fleet without `max_effort`: the limit on its effort, over its most in any place and month, either as "
        "usual or under the best even scaling",
        at_least=1,
    )
    max_iterations: int = count(500, "the most iterations of the search")

    @model_validator(mode="after")
    def _has_costs(self) -> Self:
        """Refuse the objective "profit" without a `cost_share`."""
        if self.objective == "profit" and self.cost_share is None:
            raise ValueError("profit needs a cost_share, such as 0.7 if the fleets' costs take 70% of their revenue")
        return self

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield, with the reason, any price or cost that is given although the objective is the catch."""
        for key in self.changed("price", "cost_share") if self.objective == "catch" else ():
            yield key, 'the objective is not "profit"'

    def check_fleets(self, fleets: Collection[str]) -> None:
        """Raise ValueError if prices or costs that go by fleet do not name exactly these `fleets`."""
        for key, given in {"price": self.price, "cost_share": self.cost_share}.items():
            if isinstance(given, dict) and (unknown := given.keys() - set(fleets)):
                raise ValueError(f"optimise.{key}: there is no fleet '{min(unknown)}'. {suggest(min(unknown), fleets)}")
            if isinstance(given, dict) and (missing := set(fleets) - given.keys()):
                raise ValueError(f"optimise.{key}: give one for the fleet '{min(missing)}' too")
