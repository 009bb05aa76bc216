"""The report of a fit, which opens with its verdict."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import tomli_w
import xarray as xr

from fe_fish.io.output.curves import curves_in
from fe_fish.io.output.summaries import FitSummary
from fe_fish.observations.datasets import MAX_RMS_RESIDUAL
from fe_fish.plotting.results import surface_of
from fe_fish.report.biology import biology_sections
from fe_fish.report.datasets import dataset_figures
from fe_fish.report.deviations import deviation_sections
from fe_fish.report.estimates import (
    convergence_section,
    correlation_section,
    estimates_table,
    profile_section,
    restarts_section,
)
from fe_fish.report.page import Page, Section, paper_default_sections, version_footer
from fe_fish.report.stock import series_section
from fe_fish.report.tags import tag_sections
from fe_fish.report.text import after_iterations, fit_headlines, format_number
from fe_fish.report.zones import fitted_zone_sections

_BY_CHANCE = 0.05  # the least probability of a runs test that passes
_EXACT = 0.01  # a root mean square of residuals, below which the data are as good as reproduced
_NOT_CONVERGED = "This fit has not converged. Do not use its estimates or its errors."


def _has_streaks(term: Mapping[str, Any]) -> bool:
    """Return whether the signs of a dataset's residuals make too few runs for chance."""
    return bool(term["runs_test"] and term["runs_test"]["p"] < _BY_CHANCE)


def _estimated_spread(term: Mapping[str, Any]) -> str:
    """Return a phrase on the dispersion of a dataset's likelihood, or nothing unless the fit has estimated that."""
    if not (dispersion := term.get("dispersion")):
        return ""
    amount = f"{dispersion['value']:.3g} {dispersion['unit'].removeprefix('1')}".rstrip()
    return f"{dispersion['name'].rpartition('.')[2]} is estimated at {amount}"


def _finding(term: Mapping[str, Any]) -> str:
    """Return a phrase on how well a dataset is fitted, from its entry in a summary.

    An estimated dispersion makes any data fit within their errors, so the phrase gives its value instead.
    """
    rms, spread = term["rms_residual"], _estimated_spread(term)
    if rms is not None and rms < _EXACT and not spread:
        return "reproduced"
    remarks = ["misses by more than its errors"] * ((rms or 0) > MAX_RMS_RESIDUAL)
    remarks += ["too high or too low for long stretches"] * _has_streaks(term) + [f"its {spread}"] * bool(spread)
    return "; ".join(remarks) or ("" if rms is None else "within its errors")


def _datasets_section(summary: FitSummary) -> Section:
    """Return the section with a row for each of a fit's datasets, the one with the largest residuals first."""
    rows: list[Sequence[str]] = [("Data", "Observations", "RMS residual", "Runs test, p", "Finding")]
    for name, term in sorted(summary["datasets"].items(), key=lambda item: -(item[1]["rms_residual"] or 0)):
        chance = term["runs_test"] and term["runs_test"]["p"]
        chance = "" if chance is None else f"{chance:.2f}" if chance >= 0.01 else "< 0.01"
        rows.append(
            (name, f"{term['observations']:,}", format_number(term["rms_residual"], ".2f"), chance, _finding(term))
        )
    text = (
        "The worst comes first. The root mean square (RMS) of the residuals is about 1 if the stated errors are right."
    )
    return Section("How well each dataset fits", text, table=rows)


def _dataset_text(summary: FitSummary, name: str) -> str:
    """Return the sentences on the fit to the named dataset."""
    term = summary["datasets"][name]
    text = f"{term['observations']:,} observations, {term['likelihood']}. Cost {term['cost']:.6g}."
    if term["rms_residual"] is not None:
        text += f" The root mean square of the quantile residuals is {term['rms_residual']:.2f}."
    if share := summary.get("correlated_residuals", {}).get(name):
        text += f" Nearby residuals have {share:.0%} of their variance in common, and the errors allow for that."
    if spread := _estimated_spread(term):
        text += f" The likelihood's {spread}."
    if test := term["runs_test"]:
        text += f" The signs of {test['periods']:,} periods' residuals make {test['runs']:,} runs"
        text += f", {'too few' if _has_streaks(term) else 'enough'} for chance (p = {test['p']:.2g})."
    return text


def _listing(entries: Mapping[str, Any]) -> str:
    """Return the text of a fitted case's entries, without the covariance of its estimates."""
    if "projection" not in entries:
        return tomli_w.dumps(entries)
    projection = {key: value for key, value in entries["projection"].items() if key != "covariance"}
    return tomli_w.dumps({**entries, "projection": projection})


def fit_page(
    summary: FitSummary, entries: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], stored: xr.Dataset
) -> Page:
    """Return the report of a fit or a twin experiment.

    `entries` are those of the fitted case's file, `tables` has the rows of each dataset to show by its name, and
    `stored` is the fit's `figures.nc`, or empty.
    """
    figures = dataset_figures(summary, tables, stored)
    coast = surface_of(stored) if "mesh_nodes" in stored else None
    is_twin, series = summary["kind"] == "twin", summary.get("series")
    sections = [_datasets_section(summary)]
    if series:
        limits = entries.get("projection", {}).get("thresholds", ())
        sections += [series_section(series, summary.get("reference_points"), limits), *fitted_zone_sections(series)]
    if (rows := estimates_table(summary))[1:]:
        sections.append(Section("Estimates", table=rows))
    sections += biology_sections(curves_in(stored), series)
    sections += deviation_sections(summary["estimates"], coast)
    sections += [Section(name, _dataset_text(summary, name), figures[name]) for name in tables]
    sections += tag_sections(summary["tags"], coast) if "tags" in summary else []
    sections.append(convergence_section(summary))
    sections += [correlation_section(summary)] if len(summary["correlation"]) > 1 else []
    sections += [profile_section(summary)] if summary["profiles"] else []
    sections += [restarts_section(summary)] if len(summary["restarts"]) > 1 else []
    has_errors = is_twin and summary["correlation"]
    return Page(
        title=f"{'Twin experiment' if is_twin else 'Fit'}: {summary['title']}",
        lead="The observations are synthetic: the model's own. " * is_twin + entries.get("notes", ""),
        alert="" if summary["converged"] else _NOT_CONVERGED,
        warnings=summary["warnings"],
        headlines=[
            ("Converged" if summary["converged"] else "Not converged", after_iterations(summary)),
            *fit_headlines(summary),
            *([(f"{100 * summary['largest_error']:.2g}%", "largest error of a parameter")] if has_errors else []),
        ],
        sections=[*sections, *paper_default_sections(summary), Section("The fitted case", listing=_listing(entries))],
        opening=1,
        footer=version_footer(summary),
    )
