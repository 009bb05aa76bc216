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
from fe_fish.population.thermal import prefer_temperatures, respond_to_temperature


class SizedLaws:
    """The laws of one case of a model with a map and lengths, from which its weak form is written.

    `space` has the symbols, `law` the laws by name, `catchability` each fleet's fishing mortality for a unit of effort,
    and `fishing` the fishing mortality of all fleets.

    Besides parameters and each other, laws may ask for the forcing fields, `lon`, `lat`, `length`, `smallest`,
    `largest`, `year`, `season`, `spawning_output`, any other integral, and the functions
    `gradient` and `longer_than`.
    """

    def __init__(
        self,
        settings: SizedOcean,
        laws: Mapping[str, Law],
        replaced: Mapping[str, Law],
        own_parameters: Iterable[str],
        integrals: Iterable[str] = (),
    ) -> None:
        """Combine the model's `laws` with the user's `replaced` ones, whose parameters are `own_parameters`.

        `own_parameters` and the model's own `integrals` are names, and a replaced law overrides the model's of its
        name. This also defines the laws of the start, of the case's curves and tables, which it reads, and of any table
        `[recruitment]`.
        """
        self._settings = settings
        self.space = space = Space()
        self._in_stock: Expr = 1.0
        smallest, largest = settings.size.range
        symbols = ocean_symbols(space, settings, own_parameters) | {"lon": space.lon, "lat": space.lat}
        symbols |= {name: space.field(name) for name in type(settings.forcing).model_fields}
        symbols |= {name: space.fish_field(name) for name in integrals}
        symbols |= {"length": space.length, "smallest": smallest, "largest": largest}
        symbols |= {"gradient": Gradient(space, settings.fields()), "longer_than": space.longer_than}
        self.law = self._quantities(with_further_fields(space, settings, symbols, [*laws, *replaced]), laws, replaced)
        if settings.thermal:
            respond_to_temperature(settings.thermal, self.law, "mortality")
        self.catchability = catchabilities(settings.fleets, self.law, {**laws, **replaced}, self._in_stock)
        self.fishing = sum(q * space.field(f"fleets.{name}.effort") for name, q in self.catchability.items())

    def _quantities(
        self, symbols: Mapping[str, Expr], laws: Mapping[str, Law], replaced: Mapping[str, Law], recruits: bool = True
    ) -> Quantities:
        """Return the quantities that follow from some `symbols` by a model's `laws` and the user's `replaced` ones.

        They follow any table `[recruitment]` only with `recruits`.
        """
        settings = self._settings
        start = settings.initial
        laws = {START: lambda length: start.density * ufl.exp(-start.decay * length), **laws, **replaced}
        law = Quantities(symbols, laws)
        define_coefficients(law, settings.coefficients(), symbols, replaced, ["length"])
        if settings.thermal and settings.thermal.habitat:  # before the spread of recruits can ask for the habitat
            prefer_temperatures(settings.thermal.habitat, law)
        if recruits and settings.recruitment and "recruit_sizes" in law:
            recruit_along_length(settings.recruitment, law, replaced)
        return law

    def formulation(self, equation: Equation, outflow: Expr = 0.0) -> Formulation:
        """Return the Formulation of these laws and their `equation`. `outflow` is the loss at the boundary, in 1/s.

        Raises InputError if the case has a table `[recruitment]` that the equation does not use, if weight depends on
        an integral of the density, or if fecundity or spawning depends on the spawning output.
        """
        law, space = self.law, self.space
        if self._settings.recruitment and not depend_on([equation.rate], law[ROOM]):
            raise InputError("recruitment: this table is for a model with the laws 'recruitment' and 'recruit_sizes'")
        refuse_dependence(space, {"weight": law["weight"]}, space.fish_fields, "it is needed to count fish")
        defining = {name: law[name] for name in ["fecundity"] if name in law} | {"spawning": equation.spawning}
        refuse_dependence(space, defining, [SPAWNING_OUTPUT], "it defines that")
        has_maturity = {"maturity", "maturity_length"} & {*law.names()}
        return Formulation(
            equation,
            law,
            self.catchability,
            self.fishing,
            outflow,
            equation.spawning,
            shown_laws=[law["habitat"]] if "habitat" in law else [],
            mature_weight=self._in_stock * mature_weight(law) if has_maturity else None,
            in_stock=self._in_stock,
        )
