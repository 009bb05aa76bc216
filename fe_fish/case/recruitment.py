"""The table `[recruitment]`, which states recruitment as assessments do: by its unfished level and its steepness."""

from typing import Literal

from fe_fish.case.declare import Table, entry, quantity

# The fields that a simulator works out for each month: see `simulation.stages.censuses`.
SPAWNERS = "recruitment.spawners"
UNFISHED_SPAWNERS = "recruitment.unfished_spawners"
ROOM = "recruitment.room"  # the sum of SHARES over all places and sizes at which fish are born

CURVE, SPREAD = "recruitment.curve", "recruitment.spread"  # the laws that a user can replace


class Recruitment(Table):
    """The table `[recruitment]`."""

    unfished: float = quantity(..., "1/s", 'the fish that enter the model, such as `"4e8 / year"`', "R0", above=0)
    steepness: float = quantity(
        ..., "1", "the share of those that a fifth of the unfished spawners give", "h", above=0.2, at_most=1
    )
    spawners: Literal["whole-stock", "local"] = entry("whole-stock", "`local`: those of each node or region")
    spread: str | dict[str, float] = entry(
        "even", "or in proportion to `habitat`, to a forcing field, or to numbers by region: `{ north = 1, south = 3 }`"
    )
    map: float = quantity(1, "1", "a factor on `spread`, which can vary by place", above=0)
