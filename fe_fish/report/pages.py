"""Which figures and which report a model's result has."""

from typing import Any

from matplotlib.figure import Figure

from fe_fish.errors import InputError, suggest
from fe_fish.io.output.results import StoredResult
from fe_fish.population.registry import model_named
from fe_fish.report import projection
from fe_fish.report.page import Page
from fe_fish.report.run import run_page


def _is_projection(result: StoredResult) -> bool:
    return result.summary.get("kind") == "projection"


def plot(result: StoredResult, what: str | None = None) -> Figure:
    """A matplotlib figure; by default the model's main one. An unknown name is answered with those that there are.

    Ocean models have maps of the last year's "biomass", "habitat" and "catch", and "sizes", "series" and "mesh".
    A projection has "scenarios", "history", "depletion", "yield", "impact" and "closure".
    """
    if _is_projection(result):
        figures: dict[str, Any] = dict(projection.FIGURES)
    else:
        figures = {name: each.draw for name, each in model_named(result.summary["model"]).figures.items()}
    if what is not None and what not in figures:
        raise InputError(f"there is no figure '{what}'. {suggest(what, figures)}")
    return figures[what or next(iter(figures))](result.data)


def page_of(result: StoredResult) -> Page:
    """The report of a run or of a projection."""
    if _is_projection(result):
        return projection.projection_page(result)
    return (model_named(result.summary["model"]).page or run_page)(result)
