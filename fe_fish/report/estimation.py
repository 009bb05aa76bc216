"""The reports of a fit and of a sensitivity analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr
from matplotlib.figure import Figure

from fe_fish.io.output.summaries import FitSummary, SensitivitySummary
from fe_fish.plotting.maps import WIDTH
from fe_fish.plotting.panels import label_powers, legend, side_by_side
from fe_fish.plotting.results import surface_of
from fe_fish.report.datasets import dataset_figures
from fe_fish.report.deviations import deviation_sections
from fe_fish.report.page import Page, Section, paper_default_sections, version_footer
from fe_fish.report.stock import series_section, status_headlines
from fe_fish.report.tags import tag_sections
from fe_fish.report.text import equilibria_headlines, in_years


def _format_number(value: float | None, digits: int = 4) -> str:
    """Return a number as text to so many significant digits, or "none" if it is missing."""
    return "none" if value is None else f"{value:.{digits}g}"


def _scalar_names(summary: FitSummary) -> list[str]:
    """Return the names of a fit's single parameters, without deviations, in the order of its correlation matrix."""
    return list(summary["estimates"])[: len(summary["correlation"])]


def _estimates_table(summary: FitSummary) -> list[Sequence[str]]:
    """Return the rows of the table of a fit's single parameters. The first row is the header.

    A row has the name, estimate, standard error, share of the information that is from priors, unit, any value in
    years, and start. A twin experiment adds the truth and the error in percent. Deviations are left out.
    """
    is_twin = summary["kind"] == "twin"
    rows: list[Sequence[str]] = [
        (
            "Parameter",
            "Estimate",
            "Standard error",
            "From priors",
            "Unit",
            "In years",
            "Start",
            *("Truth", "Error") * is_twin,
        )
    ]
    for name, estimate in summary["estimates"].items():
        if isinstance(estimate["value"], list):
            continue
        error = (
            _format_number(estimate["sd"], 2)
            if estimate["sd"]
            else "at a bound"
            if estimate["at_bound"]
            else "undetermined"
        )
        known = (_format_number(estimate["truth"]), f"{100 * estimate['error']:.2g}%") if is_twin else ()
        unit = estimate["unit"].removeprefix("1")
        rows.append(
            (
                name,
                _format_number(estimate["value"], 6),
                error,
                "" if (share := estimate.get("prior_share")) is None else f"{share:.0%}",
                unit,
                in_years(estimate),
                _format_number(estimate["start"]),
                *known,
            )
        )
    return rows


def _iteration_figures(summary: FitSummary) -> list[Figure]:
    """Return figures of the parameters, the cost and the norm of its gradient at each iteration of a fit.

    The figure of the parameters is left out if the fit has only deviations.
    """
    history = summary["history"]
    (figure, (cost, gradient)) = side_by_side()
    (parameter_figure, (parameters,)) = side_by_side(1)
    cost.plot(history["cost"], ".-")
    cost.set_title("Cost")
    gradient.plot(np.maximum(history["gradient_norm"], 1e-300), ".-")
    gradient.set_title("Norm of the gradient")
    for axes in (cost, gradient):
        values = axes.lines[0].get_ydata()
        if 0 < 100 * min(values) < max(values):  # so that at least two powers of ten are labelled
            axes.set_yscale("log")
            label_powers(axes.yaxis)
    styles = (["-"] * 10 + ["--"] * 10 + [":"] * 10) * 10
    lines = [
        parameters.plot(path, style, marker=".")[0]
        for path, style in zip(np.transpose(history["controls"]), styles, strict=False)
    ]
    parameters.set(title="Parameters over their values in the case", position=(0.07, 0.15, 0.62, 0.75))
    legend(parameters, lines, _scalar_names(summary)[: len(lines)], loc="upper left", bbox_to_anchor=(1, 1.1))
    for axes in (cost, gradient, parameters):
        axes.set_xlabel("iteration")
        axes.xaxis.get_major_locator().set_params(integer=True)
    return [parameter_figure, figure] if lines else [figure]


def _correlation_figure(summary: FitSummary) -> Figure:
    """Return a figure of the estimates' correlation matrix, with its numbers written in if there is room."""
    names = _scalar_names(summary)
    matrix = np.array(summary["correlation"], float)
    side = min(7.0, 0.55 * len(names) + 0.5)
    figure = Figure((WIDTH, side + 0.6))
    axes = figure.add_axes((0.35, 0.4 / (side + 0.6), side / WIDTH, side / (side + 0.6)))
    axes.imshow(matrix, "RdBu_r", vmin=-1, vmax=1)
    axes.set_yticks(range(len(names)), [f"{name}  {i}" for i, name in enumerate(names, 1)], parse_math=False)
    axes.set_xticks(range(len(names)), map(str, range(1, len(names) + 1)))
    for (i, j), value in np.ndenumerate(matrix if len(names) <= 16 else np.empty((0, 0))):
        text = "?" if np.isnan(value) else f"{value:.2f}"
        axes.text(j, i, text, ha="center", va="center", fontsize=8, color="white" if abs(value) > 0.6 else "black")
    return figure


def _profile_figures(profiles: Mapping[str, Any]) -> list[Figure]:
    """Return figures of the likelihood profiles in a fit's summary, with three parameters to a figure.

    Each panel has the rise of the whole cost and of each dataset's, and a dotted line at the 95% level.
    """
    figures = []
    names = list(profiles)
    for first in range(0, len(names), 3):
        figure, panels = side_by_side(3)
        for axes, name in zip(panels, [*names[first : first + 3], "", ""], strict=False):
            axes.set_visible(bool(name))
            if name:
                profile = profiles[name]
                lines = axes.plot(profile["values"], profile["rises"], "o-", color="black")
                lines += [axes.plot(profile["values"], rises)[0] for rises in profile["by_dataset"].values()]
                legend(axes, lines, ["all, with the priors", *profile["by_dataset"]])
                axes.axhline(1.92, color="grey", linestyle=":")
                axes.set_title(name, fontsize=10, parse_math=False)
                axes.locator_params("x", nbins=3)
        figures.append(figure)
    return figures


def _without_covariance(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return a fitted case's entries without `projection.covariance`."""
    projection = {key: value for key, value in entries.get("projection", {}).items() if key != "covariance"}
    return {**entries, "projection": projection}


def fit_page(
    summary: FitSummary, entries: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], stored: xr.Dataset
) -> Page:
    """Return the report of a fit or a twin experiment.

    `entries` are those of the fitted case's file, `tables` has the rows of each dataset to show by its name, and
    `stored` is the fit's `figures.nc`, or empty.
    """
    figures = dataset_figures(summary, tables, stored)
    coast = surface_of(stored) if "mesh_nodes" in stored else None
    is_twin = summary["kind"] == "twin"
    rows = _estimates_table(summary)
    sections = [Section("Estimates", table=rows)] if rows[1:] else []
    sections += [series_section(summary["series"])] if "series" in summary else []
    sections += deviation_sections(summary["estimates"], coast)
    sections += tag_sections(summary["tags"], coast) if "tags" in summary else []
    sections += [Section("Convergence", figures=_iteration_figures(summary)), *paper_default_sections(summary)]
    for name in tables:
        term = summary["datasets"][name]
        text = f"{term['observations']:,} observations, {term['likelihood']}. Cost {term['cost']:.6g}."
        if term["rms_residual"] is not None:
            text += f" The root mean square of the quantile residuals is {term['rms_residual']:.3g}."
        if share := summary.get("correlated_residuals", {}).get(name):
            text += f" Nearby residuals have {share:.0%} of their variance in common, and the errors allow for that."
        if dispersion := term.get("dispersion"):
            amount = f"{dispersion['value']:.3g} {dispersion['unit'].removeprefix('1')}".rstrip()
            text += f" {dispersion['name']} is estimated at {amount}."
        if test := term["runs_test"]:
            text += f" The signs of {test['periods']:,} periods' residuals make {test['runs']:,} runs"
            text += f", {'too few' if test['p'] < 0.05 else 'enough'} for chance (p = {test['p']:.2g})."
        sections.append(Section(name, text, figures[name]))
    if summary["correlation"]:
        sections.append(Section("Correlations of the estimates", figures=[_correlation_figure(summary)]))
    if summary["profiles"]:
        text = "The rise of the cost, and each dataset's, with one parameter held. The dots mark the 95% interval."
        sections.append(Section("Likelihood profiles", text, _profile_figures(summary["profiles"])))
    if len(summary["restarts"]) > 1:
        costs = [(str(number), f"{start['cost']:.8g}") for number, start in enumerate(summary["restarts"])]
        sections.append(Section("Jittered restarts", table=[("Start", "Final cost"), *costs]))
    has_errors = is_twin and summary["correlation"]
    is_long = len(summary["correlation"]) < len(summary["estimates"])  # the covariance of deviations would fill pages
    listing = tomli_w.dumps(_without_covariance(entries) if is_long else entries)
    return Page(
        title=f"{'Twin experiment' if is_twin else 'Fit'}: {summary['title']}",
        lead="The observations are synthetic: the model's own. " * is_twin + entries.get("notes", ""),
        warnings=summary["warnings"],
        headlines=[
            (
                "Converged" if summary["converged"] else "Not converged",
                f"{summary['method']}, {summary['iterations']} iterations",
            ),
            *status_headlines(summary.get("series", {})),
            *equilibria_headlines(summary),
            (f"{summary['cost']:.6g}", "final cost"),
            *([(f"{100 * summary['largest_error']:.2g}%", "largest error of a parameter")] if has_errors else []),
        ],
        sections=[*sections, Section("The fitted case", listing=listing)],
        footer=version_footer(summary),
    )


def sensitivity_page(summary: SensitivitySummary) -> Page:
    """Return the report of a sensitivity analysis, with the most influential parameters first."""
    by_kind = {kind: values for kind, values in summary["sensitivity"].items() if kind != "bounds"}
    names = sorted(
        next(iter(by_kind.values())), key=lambda name: -max(abs(values[name]) for values in by_kind.values())
    )
    height = 0.24 * len(names) + 1
    figure = Figure((WIDTH, height))
    margins = {"left": 0.3, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.4 / height}
    panels = figure.subplots(1, len(by_kind), sharey=True, gridspec_kw=margins, squeeze=False)[0]
    for axes, (kind, values) in zip(panels, by_kind.items(), strict=True):
        axes.barh(-np.arange(len(names)), [values[name] for name in names])
        axes.set_xscale("symlog", linthresh=0.01)
        axes.set_title(kind.capitalize())
    panels[0].set_yticks(-np.arange(len(names)), names, parse_math=False)
    text = "The change, in percent, of the sum of squared predictions when a parameter rises by one percent."
    rows = [(name, *(_format_number(values[name], 3) for values in by_kind.values())) for name in names]
    sections = [
        Section("Relative sensitivities", text, [figure]),
        Section("Values", table=[("Parameter", *by_kind), *rows]),
    ]
    if bounds := summary["sensitivity"].get("bounds"):
        rows = [
            (name, _format_number(ends["lower"], 3), _format_number(ends["upper"], 3)) for name, ends in bounds.items()
        ]
        text = "The relative rise of the cost with one parameter at a bound; none where the solver fails there."
        sections.append(Section("Cost at the bounds", text, table=[("Parameter", "Lower", "Upper"), *rows]))
    return Page(
        f"Sensitivity: {summary['title']}", "", sections, warnings=summary["warnings"], footer=version_footer(summary)
    )
