"""A model written out for one case: its equation, and the laws by which its fish are counted."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import ufl
from ufl.algorithms import extract_type
from ufl.classes import Grad

from fe_fish.case.domain import RETURN, outside_name
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.laws import TERM_SYMBOLS
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.recruitment import TIMING
from fe_fish.errors import InputError, warn
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities, refuse_dependence
from fe_fish.fem.forms.symbols import DENSITY, MEAN, SPAWNING_OUTPUT, Expr, Line, Space, symbols_in
from fe_fish.fem.forms.terms import form_of_term
from fe_fish.population.gear import (
    DISCARDED,
    LANDED,
    WEIGHED,
    WITH_PERIOD_MEANS,
    parts_of_catch,
    reported_rates,
    selectivity_of,
)
from fe_fish.population.integrals import Density, FishField, Integral, in_order, integral_of
from fe_fish.population.open_edges import RETURNED, crossing_of, edge_terms, is_still, multiplying_rate


@dataclass(frozen=True)
class Formulation:
    """A model's equation and laws for one case, with the expressions from which catch and spawning are computed.

    A fished model's `law` must have "mortality", the rate of natural death, and "weight", the weight of one fish.
    """

    equation: Equation
    law: Quantities
    catchability: Mapping[str, Expr] = field(default_factory=dict)  # by fleet: fishing mortality for a unit of effort
    fishing: Expr = 0.0  # all fleets' fishing mortality
    outflow: Expr = 0.0  # the rate at which fish cross the boundary
    spawning: Expr = 0.0  # what one fish adds to the spawning output
    monthly_laws: Sequence[Expr] = ()  # laws outside the form that are evaluated with a month's values
    shown_laws: Sequence[Expr] = ()  # laws that results show, and that the form may not have
    not_in_form: Mapping[str, str] = field(default_factory=dict)  # fields without a value in a step, and why
    mature_weight: Expr | None = None  # what one fish adds to the spawning biomass, if that differs
    indices: Mapping[str, Expr] = field(default_factory=dict)  # what one fish adds to each, by dotted name
    growth: Expr | None = None  # the mean growth in length that tagged fish follow, if that is not the law "growth"
    velocity: Expr | None = None  # the velocity through open edges, if it is not the law "velocity"
    multiplying: Expr = 0.0  # the rate per fish at which "same" edges bring in more fish, which have no tags
    has_current: bool = False  # whether the model has said which part of its velocity carries fish out and back
    integrals: Mapping[str, Integral] = field(default_factory=dict)  # of the density, besides the spawning output
    components: Sequence[str] = ()  # the names of a coupled model's components, in the order of their levels
    has_sexes: bool = False  # whether those components are the females and the males of one population
    in_stock: Expr = 1.0  # 1 on the levels of the components that fleets fish and biomass counts, and 0 on others

    def __post_init__(self) -> None:
        """Refuse an equation that depends on a field which has no value during a step."""
        if unknown := self.equation.inputs & self.not_in_form.keys():
            name = min(unknown)
            raise InputError(f"the weak form cannot depend on {name}, even through a law: {self.not_in_form[name]}")

    @cached_property
    def fish_fields(self) -> dict[str, FishField]:
        """The fields that follow from the density and that a period needs, by name, as `fields_for` gives them.

        The spawning output is not among them if only recruitment asks for it. Raises InputError if integrals need each
        other in a circle, or if the rate of recruitment depends on a field that varies along length.
        """
        equation, space = self.equation, self.equation.space
        fields = self.fields_for({*equation.fish_inputs, *self._monthly_inputs, *symbols_in(space, *self.shown_laws)})
        by_length = [name for name, field in fields.items() if isinstance(field, Density) or field.kernel is not None]
        refuse_dependence(space, {"recruitment": equation.rate}, by_length, "that varies along length")
        return fields

    def fields_for(self, symbols: Collection[str]) -> dict[str, FishField]:
        """Return those of some `symbols` that follow from the density, each after any others that its weight needs.

        They are by name. Raises InputError if integrals need each other in a circle.
        """
        fields: dict[str, FishField] = {f"{DENSITY}.{name}": Density(n) for n, name in enumerate(self.components)}
        fields |= {DENSITY: Density(), SPAWNING_OUTPUT: Integral(self.spawning), **self.integrals}
        return in_order(self.equation.space, fields, symbols)

    @cached_property
    def _monthly_inputs(self) -> set[str]:
        """The names of the symbols of the gears and the `monthly_laws`, without any prefix MEAN."""
        laws = *self.catchability.values(), *self.indices.values(), *self.monthly_laws
        return {name.removeprefix(MEAN) for name in symbols_in(self.equation.space, *laws)}

    @property
    def needs_period_means(self) -> bool:
        """Whether a law that holds for a whole period, such as a gear's, asks for a field that follows the fish."""
        return not self._monthly_inputs.isdisjoint(self.equation.space.fish_fields)

    @property
    def weight(self) -> Expr:
        """The kg that one fish adds to the stock's biomass."""
        return self.in_stock * self.law["weight"]

    @property
    def spawning_weight(self) -> Expr:
        """The kg that one fish adds to the stock's spawning biomass."""
        return self.spawning if self.mature_weight is None else self.mature_weight

    @property
    def regulates_itself(self) -> bool:
        """Whether there are several populations or nonlinear terms, so that more than recruits replaces losses."""
        space, equation = self.equation.space, self.equation
        return bool(
            (self.components and not self.has_sexes) or symbols_in(space, *equation.terms.values()) & space.fish_fields
        )

    @property
    def weighs_by_fecundity(self) -> bool:
        """Whether the spawning output differs from the spawning biomass, as it does if fecundity is not one."""
        return self.mature_weight is not None and not bool(self.mature_weight == self.spawning)

    def with_indices(self, settings: FishedSettings, replaced: Mapping[str, Law]) -> Self:
        """Return a copy whose `indices` say what one fish adds to each abundance index of a case.

        An index has its catchability times its selectivity, under the name "indices.NAME". A case with tags also gets
        the `reported_rates`. `replaced` has the user's laws by name. Raises InputError if an index depends on a field
        that is in `not_in_form`.
        """
        indices = {f"indices.{name}": index for name, index in settings.indices.items()}
        gears = {
            path: self.in_stock
            * self.law[f"{path}.catchability"]
            * selectivity_of(path, index, settings.fleets, self.law, replaced)
            for path, index in indices.items()
        }
        if missing := symbols_in(self.equation.space, *gears.values()) & self.not_in_form.keys():
            raise InputError(f"an index cannot depend on {min(missing)}: {self.not_in_form[min(missing)]}")
        gears |= self._weighed_gears(settings, gears)
        gears |= reported_rates(settings.tags, self.catchability, self.law) if settings.tags else {}
        return dataclasses.replace(self, indices=gears)

    def _weighed_gears(self, settings: FishedSettings, indices: Mapping[str, Expr]) -> dict[str, Expr]:
        """Return the rate times the weight of a fish for each gear that has sizes at age, by its name with WEIGHED.

        A catch in kg by such a rate is the sum of squared weights. `indices` has the indices' rates by dotted name.
        """
        rates = dict(indices)
        for name, mortality in self.catchability.items():
            parts = parts_of_catch(name, mortality, self.law)
            rates[f"fleets.{name}"] = parts[LANDED]
            rates |= {f"fleets.{name}.{DISCARDED}": parts[DISCARDED]} if DISCARDED in parts else {}
        gears = settings.gears()
        return {
            path + WEIGHED: rate * self.law["weight"]
            for path, rate in rates.items()
            if gears[".".join(path.split(".")[:2])].sizes_at_age
        }

    def with_current(self, settings: OceanSettings, current: Expr, source: Expr | None = None) -> Self:
        """Return a copy in which a current carries fish out through the edges in open sea, and back in.

        `current` is a vector in m/s with values at the nodes. If it is a field, `source` is the law that gives it. The
        equation stays as it is if no edge is of the kind "return", or if the current is zero whatever the parameters.
        In every case the copy has `has_current` set.
        """
        space = self.equation.space
        assert isinstance(space, Space)
        marked = dataclasses.replace(self, has_current=True)
        if RETURN not in settings.domain.edges().values():
            return marked
        if is_still(space, current if source is None else source, settings.fields()):
            return marked
        crossing = crossing_of(settings.domain, space, current)
        loss = space.integral(ufl.max_value(crossing.outward, 0) * space.trial * space.test)
        equation = dataclasses.replace(self.equation, terms={**self.equation.terms, RETURNED: loss}, crossing=crossing)
        return dataclasses.replace(marked, equation=equation)

    def with_open_edges(self, settings: OceanSettings, replaced: Mapping[str, Law]) -> Self:
        """Return a copy with the weak form's terms for the edges through which fish leave for good; self if none.

        `replaced` has the user's laws by name, which may give the density outside an edge. Raises InputError if
        `domain.open` conflicts with those laws or with boundary = "neumann", or needs a velocity or a current that the
        model lacks. With that boundary, a `domain.open` that opens nothing gives a warning. The copy also has the rate
        `multiplying` set.
        """
        space = self.equation.space
        assert isinstance(space, Space)
        stated = settings.domain.open
        opened = settings.domain.opened()
        if closed := [edge for edge in stated if edge not in opened and outside_name(edge) in replaced]:
            raise InputError(
                f'{outside_name(closed[0])}: a law gives the density outside this edge, so make it "empty"'
            )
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

    def with_integrals(self, functions: Mapping[str, Law], over_sea: Collection[str]) -> Self:
        """Return a copy with integrals of the density, whose weights are these `functions` by name.

        Those named in `over_sea` run over the whole sea, and not only over length. Raises InputError for a faulty one.
        """
        space = self.equation.space
        made = {name: integral_of(space, self.law, name, each, name in over_sea) for name, each in functions.items()}
        return dataclasses.replace(self, integrals={**self.integrals, **made}) if made else self

    def with_terms(self, terms: Mapping[str, Law]) -> Self:
        """Return a copy with a user's terms, which are functions by name, added to the weak form.

        Each function asks for its arguments by name, as a law does, and gives a UFL form. That is added to the left
        side of (dp/dt, q) + a(p, q) = births, so a positive term removes fish. Raises InputError for a term with a
        derivative if the equation is upwinded.
        """
        space = self.equation.space
        forms = {name: form_of_term(space, self.law, name, term) for name, term in terms.items()}
        if self.equation.is_upwinded and (moving := [name for name, form in forms.items() if extract_type(form, Grad)]):
            raise InputError(f"the term '{moving[0]}' has a derivative, which a form on a grid's own cells cannot take")
        return self._with_forms(forms)

    def _with_forms(self, forms: Mapping[str, Any]) -> Self:
        """Return a copy with these UFL forms added by name to the equation's terms, or self if there are none."""
        if not forms:
            return self
        equation = dataclasses.replace(self.equation, terms={**self.equation.terms, **forms})
        return dataclasses.replace(self, equation=equation)


def mature_weight(law: Quantities) -> Expr:
    """Return the weight of a fish times its chance of being mature, in kg.

    That chance is the law "maturity" if there is one, and otherwise steps from 0 to 1 at "maturity_length".
    """
    return (law["maturity"] if "maturity" in law else law["longer_than"](law["maturity_length"])) * law["weight"]


def parameter_symbols(space: Line, settings: FishedSettings, own_parameters: Iterable[str]) -> dict[str, Expr]:
    """Return the UFL symbol of each parameter of a case, and of each field computed at a month's start, by name.

    A parameter that varies by place is a field. `own_parameters` are the names of the parameters of a user's laws. Any
    other parameter is a constant.
    """
    is_timed = bool(settings.recruitment and settings.recruitment.by_month)
    fields = *settings.varying_by_place(), *settings.census_symbols()
    names = *settings.all_parameters(), *own_parameters, *settings.census_symbols(), *[TIMING] * is_timed
    return {name: space.field(name) if name in fields else space.parameter(name) for name in names}


def ocean_symbols(space: Space, settings: OceanSettings, own_parameters: Iterable[str]) -> dict[str, Expr]:
    """Return the symbols that laws can ask for in any ocean, by name: parameters, the date and the integrals.

    They also include the fields that `parameter_symbols` gives. The date is "year", such as 2001.5, and "season", its
    fraction. `own_parameters` are the names of the parameters of a user's laws.
    """
    date = {name: space.parameter(name) for name in ("year", "season")}
    return parameter_symbols(space, settings, own_parameters) | date | stock_symbols(space, settings)


def stock_symbols(space: Line, settings: FishedSettings) -> dict[str, Any]:
    """Return the fields of a case's integrals of the density by name, and the function WITH_PERIOD_MEANS.

    They are the user's own, and the spawning output, which is also "spawning_biomass", as the papers call it.
    """
    own = {name: space.fish_field(name) for name in (settings.laws.integrals if settings.laws else ())}
    spawning = dict.fromkeys(["spawning_output", "spawning_biomass"], space.fish_field(SPAWNING_OUTPUT))
    return own | spawning | {WITH_PERIOD_MEANS: space.with_period_means}


def with_further_fields(
    space: Space, settings: OceanSettings, given: Mapping[str, Expr], laws: Iterable[str]
) -> dict[str, Expr]:
    """Return the `given` symbols by name, together with a field for each of the case's further forcing fields.

    Raises InputError if such a field has the name of a symbol or of one of the `laws`. The further fields are those
    that a user has added to `[forcing]` under new names.
    """
    further = settings.forcing.further()
    if taken := further.keys() & {*given, *laws, *space.symbols, *TERM_SYMBOLS}:
        raise InputError(f"forcing.{min(taken)}: the model already has this name; choose another")
    return {**given, **{name: space.field(name) for name in further}}
