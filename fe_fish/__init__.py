"""Simulate fish populations in the ocean with finite elements.

import fe_fish

case = fe_fish.load("indian-ocean")
result = fe_fish.run(case)
fe_fish.plot(result).savefig("biomass.png")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fe_fish import _startup  # noqa: F401
from fe_fish.errors import FishError, InputError, SolverError, Stopped

if TYPE_CHECKING:
    from fe_fish import modelling
    from fe_fish.advice.intervals import interval
    from fe_fish.api.advice import optimise, project, retrospective
    from fe_fish.api.checks import converge, verify
    from fe_fish.api.conversions import from_stock_synthesis, onto_map
    from fe_fish.api.ensemble import ensemble
    from fe_fish.api.estimation import fit, reduced_functional, sensitivity, twin
    from fe_fish.api.forms import WeakForm, weak_form
    from fe_fish.api.forward import run
    from fe_fish.api.reports import draw_report
    from fe_fish.api.result import Result, open_result
    from fe_fish.api.sampling import sample
    from fe_fish.estimation.jobs import Fit
    from fe_fish.estimation.objectives import Run
    from fe_fish.population.registry import register_model
    from fe_fish.report.page import Section
    from fe_fish.report.pages import plot, write_report
    from fe_fish.simulation.case import Case
    from fe_fish.simulation.loading import load

__all__ = [
    "Case",
    "FishError",
    "Fit",
    "InputError",
    "Result",
    "Run",
    "Section",
    "SolverError",
    "Stopped",
    "WeakForm",
    "converge",
    "draw_report",
    "ensemble",
    "fit",
    "from_stock_synthesis",
    "interval",
    "load",
    "modelling",
    "onto_map",
    "open_result",
    "optimise",
    "plot",
    "project",
    "reduced_functional",
    "register_model",
    "retrospective",
    "run",
    "sample",
    "sensitivity",
    "twin",
    "verify",
    "weak_form",
    "write_report",
]

# The module of each public name. It is imported on first use, so that the command line starts quickly.
_HOMES = {
    "Case": "simulation.case",
    "Result": "api.result",
    "load": "simulation.loading",
    "open_result": "api.result",
    "register_model": "population.registry",
    "WeakForm": "api.forms",
    "weak_form": "api.forms",
    "draw_report": "api.reports",
    "plot": "report.pages",
    "write_report": "report.pages",
    "Section": "report.page",
    "interval": "advice.intervals",
    **dict.fromkeys(("optimise", "project", "retrospective"), "api.advice"),
    "run": "api.forward",
    **dict.fromkeys(("from_stock_synthesis", "onto_map"), "api.conversions"),
    "ensemble": "api.ensemble",
    "sample": "api.sampling",
    "converge": "api.checks",
    "verify": "api.checks",
    "Fit": "estimation.jobs",
    "Run": "estimation.objectives",
    **dict.fromkeys(("fit", "reduced_functional", "sensitivity", "twin"), "api.estimation"),
}


def __getattr__(name: str) -> Any:
    """Import and return a public name on its first use."""
    if name == "modelling":
        return import_module("fe_fish.modelling")
    if name not in _HOMES:
        raise AttributeError(f"module 'fe_fish' has no attribute '{name}'")
    return getattr(import_module(f"fe_fish.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    """Return the public names, including those that have not been imported yet."""
    return __all__
