"""The warnings that a case gives to the summary of any job that uses it."""

import json
from collections.abc import Mapping
from inspect import signature
from typing import Any

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.laws import START
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.simulation.case import (
    INTEGRAL,
    TERM,
    Case,
    formulation_of,
    given_warnings,
    laws_of,
    missing_laws,
    model_of,
    supplied_functions,
    user_parameters_of,
)


def case_warnings(case: Case) -> list[str]:
    """Return a case's warnings: those given while it was made, and those of implausible values and unused keys.

    They also tell of a given start that is only a first guess, and of a law that asks for `spawning_biomass` but gets
    the spawning output. They are returned as sentences, and not issued.
    """
    laws = *supplied_functions(case).values(), *model_of(case).laws.values()
    asked_for = {name for law in laws for name in signature(law).parameters}
    unused_parameters = [name for name in user_parameters_of(case) if name not in asked_for]
    no_effect = [f"laws.parameters.{name} has no effect: no replaced law asks for it." for name in unused_parameters]
    further_fields = case.settings.forcing.further() if isinstance(case.settings, OceanSettings) else {}
    if isinstance(case.settings, FishedSettings) and case.settings.recruitment:
        asked_for.add(str(case.settings.recruitment.spread))
    unasked = [name for name in further_fields if name not in asked_for]
    if unasked and not missing_laws(case):  # a model's weak form can take a field by itself
        unasked = [name for name in unasked if name not in formulation_of(case).equation.inputs]
    no_effect += [f"forcing.{name} has no effect: no law or term asks for it." for name in unasked]
    if START in laws_of(case) and isinstance(case.settings, FishedSettings) and case.settings.spin_up.equilibrium:
        no_effect.append("The start that was given is only a first guess, since spin_up.equilibrium is set.")
    return [*given_warnings(case), *case.settings.entry_warnings(), *no_effect, *_spawning_biomass_warnings(case)]


def _spawning_biomass_warnings(case: Case) -> list[str]:
    """Return a warning for each of a user's laws that asks for `spawning_biomass` but gets a different number.

    Laws get the spawning output under that name, as in the papers. The two differ where fecundity is not one.
    """
    asking = [name for name, law in supplied_functions(case).items() if "spawning_biomass" in signature(law).parameters]
    if not asking or missing_laws(case) or not formulation_of(case).weighs_by_fecundity:
        return []
    return [
        f"'{name.removeprefix(TERM).removeprefix(INTEGRAL)}' asks for spawning_biomass and gets the spawning output, "
        "the mature weight times fecundity. Results give the mature weight alone. Ask for spawning_output, which is "
        "the same number."
        for name in asking
    ]


def former_defaults_warning(pinned: Mapping[str, Any]) -> str:
    """Return the warning for a case or a job that an earlier release stored.

    `pinned` has the entries, by dotted name, that have been set in order to keep that release's defaults.
    """
    entries = ", ".join(f"{name} = {json.dumps(value)}" for name, value in pinned.items())
    return (
        f"This was stored by an earlier release of fe_fish, so it keeps that release's defaults: {entries}. "
        "Run or fit the original case again to get the present ones."
    )
