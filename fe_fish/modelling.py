"""The public parts from which a model of your own is built. `demos/own_model.py` is a whole example."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.errors import InputError
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities, logistic
from fe_fish.fem.forms.symbols import AT_CENTRES, AT_NODES, Expr, Space
from fe_fish.population.formulation import Formulation
from fe_fish.population.model import Model
from fe_fish.population.recruitment import beverton_holt, recruit_sizes
from fe_fish.population.sized_ocean import SizedLaws
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.output.ocean_outputs import OceanOutputs

__all__ = [
    "AT_CENTRES",
    "AT_NODES",
    "Equation",
    "SizedOcean",
    "Table",
    "beverton_holt",
    "entry",
    "logistic",
    "quantity",
    "recruit_sizes",
    "sized_ocean_model",
]


def sized_ocean_model(
    name: str,
    settings: type[SizedOcean],
    laws: Mapping[str, Law],
    weak_form: Callable[[Space, Quantities, Expr], Equation],
) -> Model:
    """Return a model of fish that live on a map and grow along length, for `fe_fish.register_model`.

    `name` is what case files call it, and `settings` declares its case file. `laws` must have "mortality" and "weight",
    by which fish are counted; a "habitat" is mapped.

    `weak_form(space, law, fishing)` gets the symbols, the laws by name, and all fleets' fishing mortality. Its form
    must remove fish at the rate `law["mortality"] + fishing`; any other gain or loss goes under the equation's `terms`.
    Raises InputError if one of the two required laws is missing.
    """
    if missing := {"mortality", "weight"} - laws.keys():
        raise InputError(f"the model '{name}' needs a law '{min(missing)}', by which its fish are counted")

    def formulate(case: Any, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> Formulation:
        """Return the Formulation for a case's settings, a user's laws, and the names of those laws' parameters."""
        case_laws = SizedLaws(case, laws, replaced, own_parameters)
        equation = weak_form(case_laws.space, case_laws.law, case_laws.fishing)
        if not isinstance(equation, Equation):
            raise InputError(f"the weak form of '{name}' must be returned as an Equation(space, a, ...)")
        return case_laws.formulation(equation)

    return Model(name, settings, laws, formulate, dynamics=OceanDynamics, outputs=OceanOutputs)
