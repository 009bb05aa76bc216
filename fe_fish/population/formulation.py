"""A model written out for one case: its equation, and the laws by which its fish are counted."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import ufl
from ufl.algorithms import extract_type
from ufl.classes import Grad

from fe_fish.case.domain import RETURN, outside_name
from fe_fish.case.settings import Fished, InOcean
from fe_fish.errors import InputError, warn
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities, depend_on
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT, Expr, Line, Space, symbols_in
from fe_fish.fem.forms.terms import TERM_SYMBOLS, form_of_term
from fe_fish.population.gear import reported_rates, selectivity_of
from fe_fish.population.open_edges import RETURNED, crossing_of, edge_terms, is_still, multiplying_rate


@dataclass(frozen=True)
class Formulation:
    """A fished model's `law` must have "mortality", the rate of natural death, and "weight", that of one fish."""

    equation: Equation
    law: Quantities
    catchability: Mapping[str, Expr] = field(default_factory=dict)  # by fleet: fishing mortality for a unit of effort
    fishing: Expr = 0.0  # all fleets' fishing mortality
    outflow: Expr = 0.0  # the rate at which fish cross the boundary
    spawning: Expr = 0.0  # what one fish adds to the spawning output
    monthly_laws: Sequence[Expr] = ()  # those outside the form that are evaluated with a month's values
    not_in_form: Mapping[str, str] = field(default_factory=dict)  # fields without a value in a step, and why
    mature_weight: Expr | None = None  # what one fish adds to the spawning biomass, if that differs
    indices: Mapping[str, Expr] = field(default_factory=dict)  # by their tables' paths: what one fish adds to each
    growth: Expr | None = None  # the mean growth in length that tagged fish follow, if that is not the law "growth"
    velocity: Expr | None = None  # that which takes fish through open edges, if it is not the law "velocity"
    multiplying: Expr = 0.0  # the rate at which open edges bring in fish like those inside, which have no tags
    has_current: bool = False  # whether the model has said which part of its velocity carries fish out and back

    def __post_init__(self) -> None:
        if unknown := self.equation.inputs & self.not_in_form.keys():
            name = min(unknown)
            raise InputError(f"the weak form cannot depend on {name}, even through a law: {self.not_in_form[name]}")

    @cached_property
    def depends_on_stock(self) -> bool:
        """Whether any law but recruitment asks for the spawning output."""
        equation = self.equation
        forms = equation.a, *equation.terms.values()
        laws = equation.profile, *equation.exchange, *self.catchability.values(), *self.monthly_laws
        laws += (*self.indices.values(),)
        return depend_on([*forms, *laws], equation.space.field(SPAWNING_OUTPUT))

    @property
    def weighs_by_fecundity(self) -> bool:
        """Whether the spawning output is another expression than the spawning biomass."""
        return self.mature_weight is not None and not bool(self.mature_weight == self.spawning)

    def with_indices(self, settings: Fished, replaced: Mapping[str, Law]) -> Self:
        """The same formulation with the gear of a case's indices, and that by which its tags are recaptured."""
        indices = {f"indices.{name}": index for name, index in settings.indices.items()}
        found = {
            path: self.law[f"{path}.catchability"] * selectivity_of(path, index, settings.fleets, self.law, replaced)
            for path, index in indices.items()
        }
        if missing := symbols_in(self.equation.space, *found.values()) & self.not_in_form.keys():
            raise InputError(f"an index cannot depend on {min(missing)}: {self.not_in_form[min(missing)]}")
        found |= reported_rates(settings.tags, self.catchability, self.law) if settings.tags else {}
        return dataclasses.replace(self, indices=found)

    def with_current(self, settings: InOcean, current: Expr, source: Expr | None = None) -> Self:
        """The same formulation, with fish that a current carries out through the edges in open sea, and back in.

        The current is a vector in m/s with values at the nodes. If it is a field, `source` is the law that gives it.
        """
        space = self.equation.space
        assert isinstance(space, Space)
        told = dataclasses.replace(self, has_current=True)
        if RETURN not in settings.domain.edges().values():
            return told
        if is_still(space, current if source is None else source, settings.fields()):
            return told
        crossing = crossing_of(settings.domain, space, current)
        loss = space.integral(ufl.max_value(crossing.outward, 0) * space.trial * space.test)
        equation = dataclasses.replace(self.equation, terms={**self.equation.terms, RETURNED: loss}, crossing=crossing)
        return dataclasses.replace(told, equation=equation)

    def with_open_edges(self, settings: InOcean, replaced: Mapping[str, Law]) -> Self:
        """The same formulation with the terms of the edges that a case opens."""
        space = self.equation.space
        assert isinstance(space, Space)
        stated = settings.domain.open
        opened = settings.domain.opened()
        if idle := [edge for edge in stated if edge not in opened and outside_name(edge) in replaced]:
            raise InputError(f'{outside_name(idle[0])}: a law gives the density outside this edge, so make it "empty"')
        if not isinstance(self.outflow, float):
            if opened or RETURN in stated.values():
                raise InputError(
                    'domain.open: boundary = "neumann" opens every edge and coast already; remove one of the two'
                )
            warn('domain.open has no effect: boundary = "neumann" opens every edge and coast.')
        if RETURN in stated.values() and not self.has_current:
            raise InputError(f'domain.open: "{RETURN}" needs a model that says what its current is, as this does not')
        if not opened:
            return self
        if self.velocity is None and "velocity" not in self.law:
            raise InputError("domain.open: fish leave with the law 'velocity', which this model does not have")
        velocity = self.law["velocity"] if self.velocity is None else self.velocity
        changed = dataclasses.replace(self, multiplying=multiplying_rate(settings.domain, space, velocity))
        return changed._with_forms(edge_terms(settings.domain, space, self.law, velocity, replaced))

    def with_terms(self, terms: Mapping[str, Law]) -> Self:
        """The same formulation with a user's terms added to its weak form."""
        space = self.equation.space
        forms = {name: form_of_term(space, self.law, name, term) for name, term in terms.items()}
        if self.equation.is_upwinded and (moving := [name for name, form in forms.items() if extract_type(form, Grad)]):
            raise InputError(f"the term '{moving[0]}' has a derivative, which a form on a grid's own cells cannot take")
        return self._with_forms(forms)

    def _with_forms(self, forms: Mapping[str, Any]) -> Self:
        if not forms:
            return self
        equation = dataclasses.replace(self.equation, terms={**self.equation.terms, **forms})
        return dataclasses.replace(self, equation=equation)


def mature_weight(law: Quantities) -> Expr:
    """A fish's weight times its share that is mature: the law `maturity`, or else one beyond `maturity_length`."""
    return (law["maturity"] if "maturity" in law else law["longer_than"](law["maturity_length"])) * law["weight"]


def parameter_symbols(space: Line, settings: Fished, own_parameters: Iterable[str]) -> dict[str, Expr]:
    """Each parameter's symbol, by its name: a number, or a field if it varies by place. Then those of censuses."""
    fields = *settings.varying_by_place(), *settings.census_symbols()
    names = *settings.all_parameters(), *own_parameters, *settings.census_symbols()
    return {name: space.field(name) if name in fields else space.parameter(name) for name in names}


def ocean_symbols(space: Space, settings: InOcean, own_parameters: Iterable[str]) -> dict[str, Expr]:
    """What laws can ask for in any ocean: the parameters, the date and the spawning output."""
    date = {name: space.parameter(name) for name in ("year", "season")}
    return parameter_symbols(space, settings, own_parameters) | date | stock_symbols(space)


def stock_symbols(space: Line) -> dict[str, Expr]:
    """The spawning output, by its own name and by that which the papers give it."""
    return dict.fromkeys(["spawning_output", "spawning_biomass"], space.field(SPAWNING_OUTPUT))


def with_further_fields(
    space: Space, settings: InOcean, given: Mapping[str, Expr], laws: Iterable[str]
) -> dict[str, Expr]:
    """The `given` quantities with the case's further forcing fields, none of which may take a name that is in use."""
    further = settings.forcing.further()
    if taken := further.keys() & {*given, *laws, *space.symbols, *TERM_SYMBOLS}:
        raise InputError(f"forcing.{min(taken)}: the model already has this name; choose another")
    return {**given, **{name: space.field(name) for name in further}}
