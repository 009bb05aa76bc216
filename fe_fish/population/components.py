"""Models of several populations on one map, each with its own laws and weak form.

The components' size levels are stacked into one mesh, with no cell between the last level of one and the first of the
next. Their forms add up to one equation, whose density has them all. So the time stepping, the back ends, checkpoints
and derivatives treat a coupled model as they do any other.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import ufl

from fe_fish.case.laws import START
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.errors import InputError, suggest
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities
from fe_fish.fem.forms.symbols import COMPONENT, DENSITY, SPAWNING_OUTPUT, Expr, Space
from fe_fish.population.formulation import Formulation
from fe_fish.population.integrals import Integral
from fe_fish.population.sized_ocean import SizedLaws

type WeakForm = Callable[[Space, Quantities, Expr], Equation]  # from the symbols, the laws and the fishing mortality

OWN_START = "start"  # the name of the law of a component's initial density


@dataclass(frozen=True)
class Component:
    """One population of a coupled model.

    `laws` must have "mortality" and "weight". A law "start" gives its initial density, in place of `[initial]`.
    `weak_form(space, law, fishing)` returns its Equation, as for a model of one population. Fleets fish only the
    components that are `in_stock`, and only those count in a result's biomass and spawning biomass.
    """

    laws: Mapping[str, Law]
    weak_form: WeakForm
    in_stock: bool = True


def equation_from(what: str, weak_form: WeakForm, space: Space, law: Quantities, fishing: Expr) -> Equation:
    """Return what a user's `weak_form` gives, or raise an InputError that names `what` if that is no Equation."""
    equation = weak_form(space, law, fishing)
    if not isinstance(equation, Equation):
        raise InputError(f"the weak form of '{what}' must be returned as an Equation(space, a, ...)")
    return equation


class CoupledLaws(SizedLaws):
    """The laws of one case of a coupled model. `law` has, on each component's levels, that component's own laws.

    Laws may also ask for `in_component(name)`, which is 1 on that component's levels and otherwise 0, and for
    `density_of(name)`, which is that component's density at the same place and length.
    """

    def __init__(
        self,
        settings: SizedOcean,
        components: Mapping[str, Component],
        replaced: Mapping[str, Law],
        own_parameters: Iterable[str],
        integrals: Iterable[str],
    ) -> None:
        """A user's `replaced` law of a component has the name "COMPONENT.LAW". `own_parameters` are its parameters.

        `integrals` are the names of the model's own. Raises InputError if the case asks for what coupled models lack.
        """
        if settings.laws and START in settings.laws.replaced:
            raise InputError(f'{START}: this model has several components; give each its start as the law "NAME.start"')
        refuse_what_stacked_levels_lack(settings, "several components")
        self._components = components
        self._laws_of: dict[str, Quantities] = {}
        laws = {name: law for each in components.values() for name, law in each.laws.items()}
        super().__init__(settings, laws, replaced, own_parameters, integrals)

    def _number(self, name: str) -> int:
        """Return the number of the component with this name, or raise InputError if there is none."""
        if name not in self._components:
            raise InputError(f"the model has no component '{name}'. {suggest(name, self._components)}")
        return list(self._components).index(name)

    def _indicator(self, name: str) -> Expr:
        """Return 1 on the levels of the named component, and 0 on the others."""
        return ufl.conditional(ufl.lt(abs(self.space.field(COMPONENT) - self._number(name)), 0.5), 1.0, 0.0)

    def _density_of(self, name: str) -> Expr:
        """Return the field of the named component's density, at the same place and length."""
        self._number(name)
        return self.space.fish_field(f"{DENSITY}.{name}", by_length=True)

    def _quantities(
        self, symbols: Mapping[str, Expr], laws: Mapping[str, Law], replaced: Mapping[str, Law], recruits: bool = True
    ) -> Quantities:
        """Make each component's quantities, and return those that are each one's own on its levels, or else zero.

        Only the first component follows a table `[recruitment]`. Every other has a spawning output of its own.
        """
        self.space.needs_whole_columns = True
        symbols = {**symbols, "in_component": self._indicator, "density_of": self._density_of}
        self._in_stock = sum(self._indicator(name) for name, each in self._components.items() if each.in_stock)
        of_the_case = {name: law for name, law in replaced.items() if name.split(".")[0] not in self._components}
        for number, (name, component) in enumerate(self._components.items()):
            its_own = {
                law: replaced[f"{name}.{law}"] for law in {*component.laws, OWN_START} if f"{name}.{law}" in replaced
            }
            spawning = self.space.fish_field(f"{SPAWNING_OUTPUT}.{name}" if number else SPAWNING_OUTPUT)
            its_symbols = {**symbols, **dict.fromkeys(["spawning_output", "spawning_biomass"], spawning)}
            law = super()._quantities(its_symbols, component.laws, of_the_case | its_own, recruits=not number)
            if OWN_START in law:
                law.define(START, partial(law.__getitem__, OWN_START))
            self._laws_of[name] = law
        names = {name for law in self._laws_of.values() for name in law.law_names()}
        return Quantities(symbols, {name: partial(self._on_own_levels, name) for name in names})

    def _on_own_levels(self, name: str) -> Expr:
        """Return the law of this name that each component has on its own levels, and zero on those of any other."""
        first, *others = (self._indicator(each) * law[name] for each, law in self._laws_of.items() if name in law)
        return sum(others, first)

    def _restricted(self, name: str, form: Any) -> Any:
        """Return a form that holds only on the levels of the named component."""
        return ufl.Form([each.reconstruct(self._indicator(name) * each.integrand()) for each in form.integrals()])

    def coupled_formulation(self) -> Formulation:
        """Return the Formulation of all components together.

        Their terms are named "COMPONENT.TERM". The recruits of any component but the first are its term "recruits".
        """
        space = self.space
        equations = {
            name: equation_from(name, each.weak_form, space, self._laws_of[name], self.fishing)
            for name, each in self._components.items()
        }
        terms = {
            f"{name}.{term}": (name, form) for name, each in equations.items() for term, form in each.terms.items()
        }
        (first_name, first), *others = equations.items()
        outputs = {
            f"{SPAWNING_OUTPUT}.{name}": Integral(self._indicator(name) * each.spawning) for name, each in others
        }
        for name, each in others:
            if not isinstance(each.rate, float):
                terms[f"{name}.recruits"] = name, space.integral(-each.profile * each.rate * space.test)
        equation = Equation(
            space,
            sum(self._restricted(name, each.a) for name, each in equations.items()),
            spawning=self._indicator(first_name) * first.spawning,
            rate=first.rate,
            profile=self._indicator(first_name) * first.profile,
            terms={term: self._restricted(*named) for term, named in terms.items()},
        )
        formulation = self.formulation(equation)
        spawners = sum(self._indicator(name) * each.spawning for name, each in equations.items())
        mature = self._in_stock * spawners if formulation.mature_weight is None else formulation.mature_weight
        return dataclasses.replace(
            formulation, integrals=outputs, components=list(self._components), mature_weight=mature
        )


def refuse_what_stacked_levels_lack(settings: SizedOcean, kind: str) -> None:
    """Raise InputError for an entry of a case that needs one column of levels. `kind` says what the model has."""
    lacking = {
        "tags": settings.tags,
        "solver.accuracy": settings.solver.accuracy,
        "domain.adapt_nodes": settings.domain.adapt_nodes,
        "output.field": settings.output.field,
    }
    if given := [entry for entry, value in lacking.items() if value]:
        raise InputError(f"{given[0]}: this is not available for a model of {kind}; remove it")
