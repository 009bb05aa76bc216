"""Which figures and which report a model's result has."""

from matplotlib.figure import Figure

from fe_fish.errors import InputError, suggest
from fe_fish.io.results import Result
from fe_fish.report import cohort, observer, projection
from fe_fish.report.figures import FISHED
from fe_fish.report.page import Page
from fe_fish.report.run import run_page

_FIGURES = FISHED | {
    "cohort": {"key": cohort.key_figure, "growth": cohort.growth_figure},
    "observer": {"stock": observer.stock_figure},
    "projection": projection.FIGURES,
}
_PAGES = {"cohort": cohort.cohort_page, "observer": observer.observer_page, "projection": projection.projection_page}


def _kind(result: Result) -> str:
    return str(result.summary.get("kind", result.summary["model"]))


def plot(result: Result, what: str | None = None) -> Figure:
    """A matplotlib figure; by default the model's main one.

    Ocean models have maps of the last year's "biomass", "habitat" and "catch", and "sizes", "series" and "mesh"; the
    ocean-age model also "stages". The age-size model has "biomass", "ages", "sizes" and "series"; the cohort model
    "key" and "growth"; and the observer "stock". A projection has "scenarios", "history", "depletion", "yield",
    "impact" and "closure".
    """
    figures = _FIGURES[_kind(result)]
    if what is not None and what not in figures:
        raise InputError(f"there is no figure '{what}'. {suggest(what, figures)}")
    return figures[what or next(iter(figures))](result.data)


def page_of(result: Result) -> Page:
    return _PAGES.get(_kind(result), run_page)(result)
