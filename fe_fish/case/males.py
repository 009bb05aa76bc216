"""The table `[males]`, which gives a stock two sexes, and says how its males differ from its females."""

from fe_fish.case import limits
from fe_fish.case.coefficients import Written
from fe_fish.case.declare import Table, quantity

MALES = "males."  # the prefix of the names of the males' parameters


class Males(Table):
    """The table `[males]`. Each key but `share` replaces that of `[parameters]`, which then describes the females."""

    coefficient_keys = "growth", "dispersion", "natural_mortality", "weight", "age"

    share: float = quantity(
        0.5, "1", "the males' share of the recruits, and of the initial density", above=0, at_most=0.99
    )
    growth: Written | None = quantity(
        None, "m/s", "growth in length, as a curve or a table", usual=(-limits.GROWTH[1], limits.GROWTH[1])
    )
    dispersion: Written | None = quantity(
        None, "m^2/s", "dispersion in length, or a curve or a table", at_least=0, usual=limits.SIZE_DISPERSION
    )
    natural_mortality: Written | None = quantity(
        None, "1/s", "natural mortality at `mortality_length`, or a curve or a table", at_least=0, usual=limits.RATE
    )
    weight: Written | None = quantity(
        None, "kg", "weight of one fish, as a curve or a table", at_least=0, usual=limits.FISH_WEIGHT
    )
    age: Written | None = quantity(None, "s", "a curve or a table of the mean age at length", at_least=0)

    def differences(self) -> list[str]:
        """Return the names of the laws in which the males differ from the females."""
        return [key for key in self.coefficient_keys if getattr(self, key) is not None]
