"""The laws and symbols that are shared by models whose fish live on a map and grow along length."""

from collections.abc import Iterable, Mapping

import ufl

from fe_fish.case.laws import START
from fe_fish.case.recruitment import ROOM
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.errors import InputError
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities, depend_on, refuse_dependence
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT, Expr, Space
from fe_fish.population.coefficients import define_coefficients
from fe_fish.population.formulation import Formulation, mature_weight, ocean_symbols, with_further_fields
from fe_fish.population.gear import catchabilities
from fe_fish.population.gradient import Gradient
from fe_fish.population.recruitment import recruit_along_length


class SizedLaws:
    """The laws of one case of a model with a map and lengths, from which its weak form is written.

    `space` has the symbols, `law` the laws by name, `catchability` each fleet's fishing mortality for a unit of effort,
    and `fishing` the fishing mortality of all fleets.

    Besides parameters and each other, laws may ask for the forcing fields, `lon`, `lat`, `length`, `smallest`,
    `largest`, `year`, `season`, `spawning_output`, and the functions `gradient` and `longer_than`.
    """

    def __init__(
        self, settings: SizedOcean, laws: Mapping[str, Law], replaced: Mapping[str, Law], own_parameters: Iterable[str]
    ) -> None:
        """Combine the model's `laws` with the user's `replaced` ones, whose parameters are `own_parameters`.

        `own_parameters` are names, and a replaced law overrides the model's of its name. This also defines the laws of
        the start, of the case's curves and tables, which it reads, and of any table `[recruitment]`.
        """
        self._recruitment = settings.recruitment
        self.space = space = Space()
        smallest, largest = settings.size.range
        symbols = ocean_symbols(space, settings, own_parameters) | {"lon": space.lon, "lat": space.lat}
        symbols |= {name: space.field(name) for name in type(settings.forcing).model_fields}
        symbols |= {"length": space.length, "smallest": smallest, "largest": largest}
        symbols |= {"gradient": Gradient(space, settings.fields()), "longer_than": space.longer_than}
        start = settings.initial
        laws = {START: lambda length: start.density * ufl.exp(-start.decay * length), **laws, **replaced}
        self.law = Quantities(with_further_fields(space, settings, symbols, laws), laws)
        define_coefficients(self.law, settings.coefficients(), symbols, replaced, ["length"])
        if settings.recruitment and "recruit_sizes" in self.law:
            recruit_along_length(settings.recruitment, self.law, replaced)
        self.catchability = catchabilities(settings.fleets, self.law, laws)
        self.fishing = sum(q * space.field(f"fleets.{name}.effort") for name, q in self.catchability.items())

    def formulation(self, equation: Equation, outflow: Expr = 0.0) -> Formulation:
        """Return the Formulation of these laws and their `equation`. `outflow` is the loss at the boundary, in 1/s.

        Raises InputError if the case has a table `[recruitment]` that the equation does not use, or if weight,
        fecundity or spawning depends on the spawning output.
        """
        law = self.law
        if self._recruitment and not depend_on([equation.rate], law[ROOM]):
            raise InputError("recruitment: this table is for a model with the laws 'recruitment' and 'recruit_sizes'")
        defining = {name: law[name] for name in ("weight", "fecundity") if name in law}
        defining["spawning"] = equation.spawning
        refuse_dependence(defining, self.space.field(SPAWNING_OUTPUT), "spawning_output", "it defines that")
        shown = [law["habitat"]] if "habitat" in law else []
        mature = mature_weight(law) if {"maturity", "maturity_length"} & {*law.names()} else None
        return Formulation(
            equation, law, self.catchability, self.fishing, outflow, equation.spawning, shown, mature_weight=mature
        )
