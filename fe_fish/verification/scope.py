"""Which of the papers' theorems apply to a case, given how its equation departs from theirs."""

from enum import Enum, auto
from typing import Any

from ufl import classes
from ufl.algorithms import expand_derivatives, extract_type

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT, symbols_in
from fe_fish.io.output.summaries import TheoremEntry
from fe_fish.population.formulation import Formulation
from fe_fish.population.open_edges import INFLOW, OUTFLOW, RETURNED


class Departure(Enum):
    """A way in which a case's equation is not that of the papers."""

    OWN_MODEL = auto()
    RATE_TERMS = auto()  # terms that are a rate times the density, as mortality is
    OTHER_TERMS = auto()  # sources, and terms that move fish
    DENSITY_DEPENDENCE = auto()
    RECRUITMENT = auto()


_OF_THE_FORM = Departure.OWN_MODEL, Departure.OTHER_TERMS, Departure.DENSITY_DEPENDENCE
_OF_THE_SOLUTION = *_OF_THE_FORM, Departure.RECRUITMENT
_AS_MORTALITY = "A bounded rate of loss or gain is a part of mortality."
# For each theorem: the departures that its proof does not cover, and why it covers the others.
_THEOREMS: dict[str, tuple[tuple[Departure, ...], str]] = {
    "continuity and coercivity": (_OF_THE_FORM, f"The form is still bilinear. {_AS_MORTALITY}"),
    "Lipschitz recruitment": ((Departure.OWN_MODEL, Departure.RECRUITMENT), "Recruitment is still the papers'."),
    "existence and uniqueness": (_OF_THE_SOLUTION, _AS_MORTALITY),
    "continuous dependence": (_OF_THE_SOLUTION, _AS_MORTALITY),
    "comparison": (_OF_THE_SOLUTION, _AS_MORTALITY),
    "positivity": (
        (Departure.OWN_MODEL, Departure.OTHER_TERMS),
        "Any bounded solution solves the papers' linear equation, with its own coefficients and births.",
    ),
    "conservation": ((), "It is the weak form with q = 1, in which each term counts its own fish."),
}
_CHECKED_ON_ANY_EQUATION = "positivity", "conservation"


def _moves_fish(formulation: Formulation, form: Any) -> bool:
    """Return whether a term has a derivative of the density or of the test function."""
    space = formulation.equation.space
    slopes = extract_type(expand_derivatives(form), classes.Grad)
    return any(each.ufl_operands[0] in (space.trial, space.test) for each in slopes)


def departures_of(settings: FishedSettings, formulation: Formulation, has_theory: bool) -> dict[Departure, str]:
    """Return the ways in which a case's equation is not the papers', each with a clause that says what causes it.

    `has_theory` says whether its model is one of the papers'.
    """
    if not has_theory:
        return {Departure.OWN_MODEL: f"the model '{settings.model}' is not one of the papers'"}
    equation = formulation.equation
    terms = {name: form for name, form in equation.terms.items() if name != RETURNED}
    others = [name for name, form in terms.items() if name in equation.sources or _moves_fish(formulation, form)]
    others += [name for name in (OUTFLOW, INFLOW) if name in terms]
    described = {name: "an open edge" if name in (OUTFLOW, INFLOW) else f"the term '{name}'" for name in terms}
    dependent = [part for symbol in equation.fish_inputs for part in equation.parts_with(symbol)]
    dependent += ["a gear or a monthly law"] * formulation.needs_period_means
    dependent += [
        f"the fleet '{name}'" for name, fleet in settings.fleets.items() if fleet.density_exponent is not None
    ]
    of_births = symbols_in(equation.space, equation.rate) - {SPAWNING_OUTPUT}
    of_births |= symbols_in(equation.space, equation.profile, equation.spawning)
    births = ["the table [recruitment]"] * bool(settings.recruitment)
    births += ["an integral of the density"] * bool(of_births & equation.space.fish_fields)
    causes = {
        Departure.RATE_TERMS: ("there is", [described[name] for name in terms if name not in others]),
        Departure.OTHER_TERMS: ("fish are added or moved by", [described[name] for name in others]),
        Departure.DENSITY_DEPENDENCE: ("the equation is made nonlinear by", dependent),
        Departure.RECRUITMENT: ("recruitment is changed by", births),
    }
    return {kind: f"{words} {' and '.join(dict.fromkeys(parts))}" for kind, (words, parts) in causes.items() if parts}


def theorems_for(departures: dict[Departure, str]) -> list[TheoremEntry]:
    """Return, for each theorem, whether it applies despite some `departures`, why, and whether it is checked."""
    entries: list[TheoremEntry] = []
    for name, (not_covered, why_covered) in _THEOREMS.items():
        causes = [departures[each] for each in not_covered if each in departures]
        reason = f"Its proof does not cover this case, since {', and '.join(causes)}." if causes else why_covered
        entries.append({
            "name": name,
            "applies": not causes,
            "checked": not departures or name in _CHECKED_ON_ANY_EQUATION,
            "reason": reason if departures else "The equation is the papers'.",
        })  # fmt: skip
    return entries
