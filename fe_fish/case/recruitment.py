"""The table `[recruitment]`, which states recruitment as assessments do: by its unfished level and its steepness."""

from typing import Literal

from pydantic import field_validator

from fe_fish.case.declare import Table, entry, quantity

# The names of the fields that a simulator computes at each month's start: the spawning output now and when unfished.
SPAWNERS = "recruitment.spawners"
UNFISHED_SPAWNERS = "recruitment.unfished_spawners"
ROOM = "recruitment.room"  # the sum of the law "recruitment.shares" over places and sizes, which normalises it

MARK = "recruitment.mark"  # a field of ones, and a factor on the recruits, by which their origin is traced
TIMING = "recruitment.timing"  # the symbol for the factor on a month's rate of recruitment that `by_month` gives
CURVE, SPREAD = "recruitment.curve", "recruitment.spread"  # the laws that a user can replace


class Recruitment(Table):
    """The table `[recruitment]`: a Beverton-Holt curve by R0 and steepness, and how its recruits are spread."""

    unfished: float = quantity(..., "1/s", 'recruitment of the unfished stock, such as `"4e8 / year"`', "R0", above=0)
    steepness: float = quantity(
        ...,
        "1",
        "share of the unfished recruitment that a fifth of the unfished spawning output gives",
        "h",
        above=0.2,
        at_most=1,
    )
    spawners: Literal["whole-stock", "local"] = entry(
        "whole-stock",
        "whose spawning output sets recruitment: the whole stock's, or with `local` that of each node or region",
    )
    spread: str | dict[str, float] = entry(
        "even",
        "where recruits settle: `even`, or in proportion to `habitat`, to a forcing field, or to numbers by region "
        "such as `{ north = 1, south = 3 }`",
    )
    map: float = quantity(1, "1", "a factor on `spread`, which can vary by place", above=0)
    by_month: tuple[float, ...] = quantity(
        (),
        "1",
        "twelve numbers from January, in proportion to each month's recruits; by default their rate is even",
        at_least=0,
    )

    @field_validator("by_month")
    @classmethod
    def _covers_the_year(cls, rates: tuple[float, ...]) -> tuple[float, ...]:
        """Refuse a list that has not one number for each month, or only zeros."""
        if rates and not (len(rates) == 12 and any(rates)):
            raise ValueError("give twelve numbers, not all of which are zero")
        return rates
