"""The figures and the report of a stored result, chosen by its kind and its model."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from mpi4py import MPI

from fe_fish.errors import InputError, suggest
from fe_fish.io.output.results import StoredResult
from fe_fish.parallel import on_root
from fe_fish.population.registry import module_of
from fe_fish.report import optimum, projection
from fe_fish.report.page import Page, Section
from fe_fish.report.run import figures_of, run_page

# By the kind of a result that is no run.
_FIGURES: dict[str, Mapping[str, Any]] = {"projection": projection.FIGURES, "optimum": optimum.FIGURES}
_PAGES: dict[str, Callable[[Any], Page]] = {"projection": projection.projection_page, "optimum": optimum.optimum_page}


def plot(result: StoredResult[Any], what: str | None = None) -> Figure:
    """Return the result's matplotlib figure with the name `what`, by default the model's main one.

    Ocean models have maps of the last year's "biomass", "habitat" and "catch", and "change", "sizes", "series" and
    "mesh". A projection has "scenarios", "history", "depletion", "change", "catch", "zones", "yield", "kobe", "impact"
    and "closure", and an optimum has "effort" and "catch". The InputError for an unknown name lists the known ones.
    """
    figures = _FIGURES.get(result.summary["kind"]) or {name: each.draw for name, each in figures_of(result).items()}
    if what is not None and what not in figures:
        raise InputError(f"there is no figure '{what}'. {suggest(what, figures)}")
    return figures[what or next(iter(figures))](result.data)


def page_of(result: StoredResult[Any]) -> Page:
    """Return the report of a result. A model's module `figures` may make that of a run, by its PAGE."""
    if page := _PAGES.get(result.summary["kind"]):
        return page(result)
    return getattr(module_of(result.summary["model"], "figures"), "PAGE", run_page)(result)


def write_report(
    result: StoredResult[Any],
    path: str | Path,
    sections: Sequence[Section] = (),
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> None:
    """Write the HTML report of a result to a file, with your own `sections` after its first section.

    An earlier report at `path` is replaced. Every rank of `comm` must call this, and rank 0 writes the file.
    """

    def write() -> None:
        """Build the page with the added sections, and write it to `path`."""
        page = page_of(result)
        dataclasses.replace(page, sections=[*page.sections[:1], *sections, *page.sections[1:]]).write(Path(path))

    on_root(comm, write)
