"""The case file of a population that lives on a map and grows along length."""

from fe_fish.arrays import Array
from fe_fish.case.base_settings import Declared
from fe_fish.case.coefficients import Coefficient, coefficients_in
from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.laws import START
from fe_fish.case.numerics import SeasonalTime, Size
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.thermal import Thermal

_PAPERS_START = "0.1 / m^3"


class EvenStart(Table):
    """The table `[initial]` of a model with lengths: a density at the start that is the same all over the sea."""

    density: float = quantity(
        _PAPERS_START, "1/m^3", "fish per m^2 of sea and m of length at the start, before `decay`", at_least=0
    )
    decay: float = quantity(
        "0.5 / m", "1/m", "fall of the initial density with length: it is density * exp(-decay * length)"
    )


class SizedOcean(OceanSettings):
    """The case file of a model with a map and lengths. A subclass declares its `parameters` and any `forcing`."""

    size: Size = entry({}, "the lengths and their mesh")
    time: SeasonalTime = entry({}, "the period of output")
    initial: EvenStart = entry({}, "the density at the start, the same everywhere")
    parameters: Table = entry({}, "the biology")
    thermal: Thermal | None = entry(None, "the effects of temperature on habitat, recruitment, growth and mortality")

    def coefficients(self) -> dict[str, Coefficient]:
        """Return the keys of `[parameters]` that are given as a curve or a table, by key. Plain quantities are not."""
        return coefficients_in(self.parameters)

    def all_parameters(self) -> Declared:
        """Return the value and measure of each estimable parameter, by name.

        They are the plain quantities in `[parameters]`, by key, and those of `[thermal]` and of
        `FishedSettings.all_parameters`.
        """
        thermal = self.thermal.parameters() if self.thermal else {}
        return self.parameters.quantities() | thermal | super().all_parameters()

    def paper_defaults(self) -> dict[str, str]:
        """Return the entries that are left at the values of the model's paper, by dotted name, with those as text.

        They are those of `FishedSettings.paper_defaults`, and "initial.density" if the stock starts from the paper's.
        """
        is_replaced = self.spin_up.equilibrium or self.is_empty or (self.laws and START in self.laws.replaced)
        start = {} if is_replaced or self.initial.changed("density") else {START: _PAPERS_START}
        return super().paper_defaults() | start

    def size_range(self) -> tuple[float, float]:
        return self.size.range

    def levels(self) -> Array:
        """Return the ends of the size cells in metres, of shape (cells + 1,), before any adaptation."""
        return self.size.levels()
