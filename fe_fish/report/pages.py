"""Which figures and which report a model's result has."""

from matplotlib.figure import Figure

from fe_fish.errors import InputError, suggest
from fe_fish.io.results import Result
from fe_fish.report import cohort, observer
from fe_fish.report.figures import FISHED
from fe_fish.report.page import Page
from fe_fish.report.run import run_page

_FIGURES = FISHED | {
    "cohort": {"key": cohort.key_figure, "growth": cohort.growth_figure},
    "observer": {"stock": observer.stock_figure},
}
_PAGES = {"cohort": cohort.cohort_page, "observer": observer.observer_page}


def plot(result: Result, what: str | None = None) -> Figure:
    """A matplotlib figure; by default the model's main one.

    Ocean models have maps of the last year's "biomass", "habitat" and "catch", and "sizes", "series" and "mesh"; the
    ocean-age model also "stages". The age-size model has "biomass", "ages", "sizes" and "series"; the cohort model
    "key" and "growth"; and the observer "stock".
    """
    figures = _FIGURES[result.summary["model"]]
    if what is not None and what not in figures:
        raise InputError(f"there is no figure '{what}'. {suggest(what, figures)}")
    return figures[what or next(iter(figures))](result.data)


def page_of(result: Result) -> Page:
    return _PAGES.get(result.summary["model"], run_page)(result)
