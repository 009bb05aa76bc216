"""The report of any finished job, drawn from the files in its folder alone.

So it is the same whether the job draws it or `fe-fish report` does, and needs neither the case's inputs nor its laws.
"""

import dataclasses
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from fe_fish.errors import InputError, warn
from fe_fish.io.netcdf import netcdf_store
from fe_fish.io.output.folder import FIGURE_DATA, FITTED_CASE, RESIDUALS
from fe_fish.io.output.residuals import read_residuals
from fe_fish.io.output.results import read_result
from fe_fish.io.output.summaries import FitSummary
from fe_fish.observations.datasets import HELD_OUT
from fe_fish.report.convergence import convergence_page
from fe_fish.report.ensemble import ensemble_page
from fe_fish.report.estimation import fit_page
from fe_fish.report.page import Page
from fe_fish.report.pages import page_of
from fe_fish.report.sampling import sample_page
from fe_fish.report.sensitivity import sensitivity_page
from fe_fish.report.stock import retrospective_page
from fe_fish.report.verification import verification_page

_PAGE_OF_SUMMARY: dict[str, Callable[[Any], Page]] = {  # by the kind of a job whose only result is its summary
    "ensemble": ensemble_page,
    "sensitivity": sensitivity_page,
    "retrospective": retrospective_page,
    "convergence": convergence_page,
    "verification": verification_page,
}
# Before format 3 a dataset did not state its kind, which follows from the start or the end of its name.
_KIND_BY_NAME = {
    "indices.": "index",
    "otoliths.": "otoliths",
    "tags.counts": "tag counts",
    "tags.growth": "tag growth",
    ".catch": "catch",
    ".lengths": "lengths",
}


def stored_page(folder: Path, summary: Any) -> Page:
    """Return the report of the job in a `folder`, whose `summary` has been read.

    A summary of an earlier format gains, in place, the keys that it lacks. Raises InputError if the summary is of an
    unknown kind, or a file that the report needs cannot be read.
    """
    kind = summary["kind"]
    _add_later_keys(summary)
    if kind in ("run", "projection", "optimum"):
        return page_of(read_result(folder))
    if kind in ("fit", "twin"):
        return _page_of_fit(folder, summary)
    if kind == "sample":
        return sample_page(folder, summary)
    if kind not in _PAGE_OF_SUMMARY:
        raise InputError(f"{folder} holds a job of the unknown kind {kind!r}")
    return _PAGE_OF_SUMMARY[kind](summary)


def _page_of_fit(folder: Path, summary: FitSummary) -> Page:
    """Return the report of the fit or twin experiment in a folder, with a warning if it has no `figures.nc`."""
    entries = _read(folder / FITTED_CASE, lambda path: tomllib.loads(path.read_text(encoding="utf-8")))
    tables = _read(folder / RESIDUALS, read_residuals)
    if (folder / FIGURE_DATA).exists():
        stored = _read(folder / FIGURE_DATA, lambda path: xr.load_dataset(netcdf_store(path)))
        return fit_page(summary, entries, tables, stored)
    warning = (
        f"This fit has no {FIGURE_DATA}, which fits before fe_fish 0.3 did not write. So its report lacks any maps of "
        "residuals, coasts, and curves of biology and selectivity. Fit the case again to get them."
    )
    warn(warning)
    page = fit_page(summary, entries, tables, xr.Dataset())
    return dataclasses.replace(page, warnings=[*page.warnings, warning])


def _add_later_keys(summary: Any) -> None:
    """Give a summary of an earlier format, in place, the keys that reports have come to need since."""
    summary.setdefault("information", [])
    summary.setdefault("theorems", [])
    for profile in summary.get("profiles", {}).values():
        profile.setdefault("by_dataset", {})
    for name, dataset in summary.get("datasets", {}).items():
        dataset.setdefault("kind", _kind_of_earlier_dataset(name))
        dataset.setdefault("runs_test", None)


def _kind_of_earlier_dataset(name: str) -> str:
    """Return the kind of a dataset that was stored before format 3, from its name; "" for a kind without figures."""
    name = name.removesuffix(HELD_OUT)
    return next((kind for part, kind in _KIND_BY_NAME.items() if name.startswith(part) or name.endswith(part)), "")


def _read[T](path: Path, reader: Callable[[Path], T]) -> T:
    """Return what `reader` makes of a job's file, or raise an InputError if that is missing or damaged."""
    try:
        return reader(path)
    except (OSError, ValueError, KeyError) as error:
        problem = f"cannot be read ({error})" if path.exists() else "is missing"
        raise InputError(f"the report needs {path}, which {problem}; restore it, or run the job again") from None
