"""What models share whose fish live on a map and grow along length: their case file, and their laws' symbols."""

from collections.abc import Iterable, Mapping

import ufl

from fe_fish.arrays import Array
from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.numerics import Size
from fe_fish.errors import InputError
from fe_fish.fem.equation import Equation
from fe_fish.fem.laws import Law, Quantities, depend_on, refuse_dependence
from fe_fish.fem.symbols import STOCK, Expr, Space
from fe_fish.meshing.surface import size_levels
from fe_fish.models.coefficients import Coefficient, coefficients_in, define_coefficients
from fe_fish.models.formulation import START, Formulation, mature_weight, ocean_symbols, with_further_fields
from fe_fish.models.gear import catchabilities
from fe_fish.models.gradient import Gradient
from fe_fish.models.recruitment import ROOM, recruit_along_length
from fe_fish.models.settings import Declared, InOcean

_PAPERS_START = "0.1 / m^3"


class EvenStart(Table):
    density: float = quantity(_PAPERS_START, "1/m^3", "fish per m^2 of sea and m of length, before `decay`", at_least=0)
    decay: float = quantity("0.5 / m", "1/m", "the start is density * exp(-decay * length)")


class SizedOcean(InOcean):
    """The case file of such a model. A subclass declares its own `parameters`, and any `forcing` that it needs."""

    size: Size = entry({}, "the lengths and their mesh")
    initial: EvenStart = entry({}, "the density at the start, the same everywhere")
    parameters: Table = entry({}, "the biology")

    def coefficients(self) -> dict[str, Coefficient]:
        return coefficients_in(self.parameters)

    def all_parameters(self) -> Declared:
        return self.parameters.quantities() | super().all_parameters()

    def kept_defaults(self) -> dict[str, str]:
        is_replaced = self.spin_up.equilibrium or self.is_empty or (self.laws and START in self.laws.replaced)
        start = {} if is_replaced or self.initial.changed("density") else {START: _PAPERS_START}
        return super().kept_defaults() | start

    def size_range(self) -> tuple[float, float]:
        return self.size.range

    def levels(self) -> Array:
        return size_levels(self.size)


class SizedLaws:
    """A case's `law`s on its `space`, with each fleet's `catchability`, and `fishing`, the mortality of all fleets.

    Besides parameters and each other, laws may ask for the forcing fields, `lon`, `lat`, `length`, `smallest`,
    `largest`, `year`, `season`, `spawning_output`, and the functions `gradient` and `longer_than`.
    """

    def __init__(
        self, settings: SizedOcean, laws: Mapping[str, Law], replaced: Mapping[str, Law], own_parameters: Iterable[str]
    ) -> None:
        """`laws` are the model's own, and `replaced` a user's."""
        self._recruitment = settings.recruitment
        self.space = space = Space()
        smallest, largest = settings.size.range
        given = ocean_symbols(space, settings, own_parameters) | {"lon": space.lon, "lat": space.lat}
        given |= {name: space.field(name) for name in type(settings.forcing).model_fields}
        given |= {"length": space.length, "smallest": smallest, "largest": largest}
        given |= {"gradient": Gradient(space, settings.fields()), "longer_than": space.longer_than}
        start = settings.initial
        laws = {START: lambda length: start.density * ufl.exp(-start.decay * length), **laws, **replaced}
        self.law = Quantities(with_further_fields(space, settings, given, laws), laws)
        define_coefficients(self.law, settings.coefficients(), given, replaced, ["length"])
        if settings.recruitment and "recruit_sizes" in self.law:
            recruit_along_length(settings.recruitment, self.law, replaced)
        self.catchability = catchabilities(settings.fleets, self.law, laws)
        self.fishing = sum(q * space.field(f"fleets.{name}.effort") for name, q in self.catchability.items())

    def formulation(self, equation: Equation, outflow: Expr = 0.0) -> Formulation:
        """These laws with the equation that was made of them. `outflow` is the rate of loss through the boundary."""
        law = self.law
        if self._recruitment and not depend_on([equation.rate], law[ROOM]):
            raise InputError("recruitment: this table is for a model with the laws 'recruitment' and 'recruit_sizes'")
        defining = {name: law[name] for name in ("weight", "fecundity") if name in law} | {
            "spawning": equation.spawning
        }
        refuse_dependence(defining, self.space.field(STOCK), "spawning_output", "it defines that")
        shown = [law["habitat"]] if "habitat" in law else []
        mature = mature_weight(law) if {"maturity", "maturity_length"} & {*law.names()} else None
        given = equation, law, self.catchability, self.fishing, outflow, equation.spawning, shown
        return Formulation(*given, mature_weight=mature)
