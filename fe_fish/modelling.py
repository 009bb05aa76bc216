"""The public parts from which a model of your own is built. `demos/own_model.py` is a whole example."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.elementwise import logistic
from fe_fish.errors import InputError
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law
from fe_fish.fem.forms.symbols import AT_CENTRES, AT_NODES
from fe_fish.population.components import OWN_START, Component, CoupledLaws, WeakForm, equation_from
from fe_fish.population.formulation import Formulation
from fe_fish.population.model import Model
from fe_fish.population.recruitment import beverton_holt, recruit_sizes
from fe_fish.population.sized_ocean import SizedLaws
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.output.ocean_outputs import OceanOutputs

__all__ = [
    "AT_CENTRES",
    "AT_NODES",
    "Component",
    "Equation",
    "SizedOcean",
    "Table",
    "beverton_holt",
    "coupled_ocean_model",
    "entry",
    "logistic",
    "quantity",
    "recruit_sizes",
    "sized_ocean_model",
]

_NONE: Mapping[str, Law] = MappingProxyType({})


def sized_ocean_model(
    name: str,
    settings: type[SizedOcean],
    laws: Mapping[str, Law],
    weak_form: WeakForm,
    integrals: Mapping[str, Law] = _NONE,
    sea_integrals: Mapping[str, Law] = _NONE,
) -> Model:
    """Return a model of fish that live on a map and grow along length, for `fe_fish.register_model`.

    `name` is what case files call it, and `settings` declares its case file. `laws` must have "mortality" and "weight",
    by which fish are counted; a "habitat" is mapped. `integrals` and `sea_integrals` have the weights of integrals of
    the density by name, as `Case.with_integral` takes them: at each place, and over the whole sea.

    `weak_form(space, law, fishing)` gets the symbols, the laws by name, and all fleets' fishing mortality. Its form
    must remove fish at the rate `law["mortality"] + fishing`; any other gain or loss goes under the equation's `terms`.
    Raises InputError if one of the two required laws is missing.
    """
    _require_counting_laws(f"the model '{name}'", laws)
    weights = {**integrals, **sea_integrals}

    def formulate(case: Any, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> Formulation:
        """Return the Formulation for a case's settings, a user's laws, and the names of those laws' parameters."""
        case_laws = SizedLaws(case, laws, replaced, own_parameters, weights)
        equation = equation_from(name, weak_form, case_laws.space, case_laws.law, case_laws.fishing)
        return case_laws.formulation(equation).with_integrals(weights, sea_integrals)

    return Model(name, settings, laws, formulate, dynamics=OceanDynamics, outputs=OceanOutputs)


def coupled_ocean_model(
    name: str,
    settings: type[SizedOcean],
    components: Mapping[str, Component],
    integrals: Mapping[str, Law] = _NONE,
    sea_integrals: Mapping[str, Law] = _NONE,
) -> Model:
    """Return a model of several populations that share a map and a range of lengths, for `fe_fish.register_model`.

    `components` has them by name. The first is the one to which a table `[recruitment]` applies. The other arguments
    are as for `sized_ocean_model`. An integral sums over all components, unless its weight has the factor
    `in_component(name)`. Raises InputError if a component's name is no Python identifier, if one lacks the law
    "mortality" or "weight", or if none is in the stock.
    """
    for each, component in components.items():
        if not each.isidentifier():
            raise InputError(f"a component's name must be one that a Python variable could have, which '{each}' is not")
        _require_counting_laws(f"the component '{each}'", component.laws)
    if not any(component.in_stock for component in components.values()):
        raise InputError(f"the model '{name}' needs a component that is in the stock")
    weights = {**integrals, **sea_integrals}

    def formulate(case: Any, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> Formulation:
        """Return the Formulation for a case's settings, a user's laws, and the names of those laws' parameters."""
        case_laws = CoupledLaws(case, components, replaced, own_parameters, weights)
        return case_laws.coupled_formulation().with_integrals(weights, sea_integrals)

    laws = {f"{each}.{key}": law for each, component in components.items() for key, law in component.laws.items()}
    replaceable: dict[str, Law] = {f"{each}.{OWN_START}": lambda: 0.0 for each in components}  # only the names count
    return Model(name, settings, replaceable | laws, formulate, dynamics=OceanDynamics, outputs=OceanOutputs)


def _require_counting_laws(what: str, laws: Mapping[str, Law]) -> None:
    """Raise an InputError that names `what`, unless its `laws` include "mortality" and "weight"."""
    if missing := {"mortality", "weight"} - laws.keys():
        raise InputError(f"{what} needs a law '{min(missing)}', by which its fish are counted")
