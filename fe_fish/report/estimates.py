"""The parts of a fit's report that show its parameters: their table, their search, correlations and profiles."""

from collections.abc import Sequence
from itertools import batched

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fe_fish.case.written_units import ShownUnit
from fe_fish.estimation.summary_entries import RISE_AT_95_PERCENT
from fe_fish.io.output.summaries import FitSummary
from fe_fish.plotting.maps import WIDTH
from fe_fish.plotting.panels import label_powers, legend_below, shortened, side_by_side
from fe_fish.report.page import Section
from fe_fish.report.text import format_number

_MOST_SHOWN = 40  # parameters in one figure


def _scalar_names(summary: FitSummary) -> list[str]:
    """Return the names of a fit's single parameters, without deviations, in the order of its correlation matrix."""
    return list(summary["estimates"])[: len(summary["correlation"])]


def estimates_table(summary: FitSummary) -> list[Sequence[str]]:
    """Return the rows, after a header, of the table of a fit's single parameters, in the units that its case wrote.

    A twin experiment adds the truth and the error in percent. Deviations are left out.
    """
    is_twin = summary["kind"] == "twin"
    header = "Parameter", "Estimate", "Unit", "Standard error", "From priors", "Start", *("Truth", "Error") * is_twin
    rows: list[Sequence[str]] = [header]
    for name, estimate in summary["estimates"].items():
        if not isinstance(estimate["value"], list):
            unit = ShownUnit.of_estimate(estimate)
            no_error = "at a bound" if estimate["at_bound"] else "undetermined"
            error = f"{estimate['sd'] / unit.step:.2g}" if estimate["sd"] else no_error
            share = "" if estimate.get("prior_share") is None else f"{estimate['prior_share']:.0%}"
            value, start = (f"{unit.of(estimate[key]):.4g}" for key in ("value", "start"))
            known = (f"{unit.of(estimate['truth']):.4g}", f"{100 * estimate['error']:.2g}%") if is_twin else ()
            rows.append((name, value, unit.text, error, share, start, *known))
    return rows


def convergence_section(summary: FitSummary) -> Section:
    """Return the section with the cost, the norm of its gradient and the parameters at each iteration of a fit."""
    history = summary["history"]
    figure, (cost, gradient) = side_by_side()
    cost.plot(history["cost"], ".-")
    cost.set_title("Cost")
    gradient.plot(np.maximum(history["gradient_norm"], 1e-300), ".-")
    gradient.set_title("Norm of the gradient")
    for axes in (cost, gradient):
        values = axes.lines[0].get_ydata()
        if 0 < 100 * min(values) < max(values):  # so that at least two powers of ten are labelled
            axes.set_yscale("log")
            label_powers(axes.yaxis)
    figures = [figure]
    text = f"{summary['iterations']} iterations of {summary['method']} ended at a cost of {summary['cost']:.8g}."
    if names := _scalar_names(summary):
        paths = np.array(history["controls"], float).T
        shown = sorted(np.argsort(-np.ptp(paths, axis=1))[:_MOST_SHOWN])
        text += f" The {_MOST_SHOWN} parameters that moved most are shown." * (len(names) > _MOST_SHOWN)
        of_parameters, (axes,) = side_by_side(1)
        axes.set_title("Parameters over their values in the case")
        lines = axes.plot(paths[shown].T, marker="." if paths.shape[1] < 20 else "")
        legend_below(of_parameters, lines, [names[index] for index in shown])
        figures.append(of_parameters)
    for axes in (each for figure in figures for each in figure.axes):
        axes.set_xlabel("iteration")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return Section("Convergence", text, figures)


def correlation_section(summary: FitSummary) -> Section:
    """Return the section with the estimates' correlation matrix, whose numbers are written in if there is room."""
    names, matrix = _scalar_names(summary), np.array(summary["correlation"], float)
    strongest = np.nan_to_num(abs(matrix) - np.eye(len(names))).max(axis=1)
    shown = sorted(np.argsort(-strongest, kind="stable")[:_MOST_SHOWN])
    matrix = matrix[np.ix_(shown, shown)]
    side = min(6.4, 0.55 * len(shown) + 0.5)
    figure = Figure((WIDTH, side + 0.6))
    axes = figure.add_axes((0.4, 0.4 / (side + 0.6), side / WIDTH, side / (side + 0.6)))
    axes.imshow(matrix, "RdBu_r", vmin=-1, vmax=1)
    numbers = np.arange(1, len(shown) + 1)
    labels = [f"{shortened(names[index], 55)}  {number}" for number, index in zip(numbers, shown, strict=True)]
    axes.set_yticks(numbers - 1, labels, parse_math=False, fontsize=8)
    every = 1 + len(shown) // 25
    axes.set_xticks(numbers[::every] - 1, map(str, numbers[::every]), fontsize=8)
    for (i, j), value in np.ndenumerate(matrix if len(shown) <= 15 else np.empty((0, 0))):
        number = "?" if np.isnan(value) else f"{value:.2f}"
        axes.text(j, i, number, ha="center", va="center", fontsize=8, color="white" if abs(value) > 0.6 else "black")
    text = "Red is +1, and blue is -1."
    text += f" The {_MOST_SHOWN} estimates with the strongest correlations are shown." * (len(names) > _MOST_SHOWN)
    return Section("Correlations of the estimates", text, [figure])


def profile_section(summary: FitSummary) -> Section:
    """Return the section with a fit's likelihood profiles: the rise of the whole cost, and that of each dataset's."""
    figures = []
    for pair in batched(summary["profiles"].items(), 2):
        figure, panels = side_by_side()
        panels[1].set_visible(len(pair) == 2)
        for axes, (name, profile) in zip(panels, pair, strict=False):
            unit = ShownUnit.of_estimate(summary["estimates"][name])
            values = unit.of(np.array(profile["values"]))
            lines = axes.plot(values, profile["rises"], "o-", color="black")
            lines += [axes.plot(values, rises)[0] for rises in profile["by_dataset"].values()]
            axes.axhline(profile.get("limit", RISE_AT_95_PERCENT), color="grey", linestyle=":")
            axes.set_title(shortened(name, 55), fontsize=10, parse_math=False)
            axes.set_xlabel(unit.text, parse_math=False)
            axes.locator_params("x", nbins=4)
        legend_below(figure, lines, ["all, with the priors", *profile["by_dataset"]])
        figures.append(figure)
    text = (
        "The rise of the cost, and each dataset's, with one parameter held. The 95% interval is below the dotted line."
    )
    return Section("Likelihood profiles", text, figures)


def restarts_section(summary: FitSummary) -> Section:
    """Return the section with the final cost of the search from each of a fit's starts."""
    costs = [(str(number), format_number(start["cost"], ".8g")) for number, start in enumerate(summary["restarts"])]
    return Section("Jittered restarts", table=[("Start", "Final cost"), *costs])
