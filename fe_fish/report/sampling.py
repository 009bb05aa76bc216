"""The report of draws from a posterior."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fe_fish.arrays import Array
from fe_fish.case.written_units import ShownUnit
from fe_fish.io.output.posterior import POSTERIOR, STOCK, parameters_in, read_posterior
from fe_fish.io.output.summaries import SampleSummary
from fe_fish.plotting.panels import side_by_side
from fe_fish.report.check_tables import draws_table, sample_verdict
from fe_fish.report.page import Page, Section, version_footer
from fe_fish.report.stock import series_section
from fe_fish.report.text import status_headlines

_MOST_TRACES = 3  # of parameters


def _trace_figure(title: str, by_chain: Array) -> Figure:
    """Return a figure of some draws (chain, draw): each chain's course, and its histogram."""
    figure, (course, histogram) = side_by_side()
    course.plot(by_chain.T, linewidth=0.5, alpha=0.7)
    histogram.hist(list(by_chain), 30, histtype="step")
    course.set(xlabel="draw")
    histogram.set(ylabel="draws of each chain")
    figure.suptitle(title, parse_math=False)
    return figure


def _trace_figures(folder: Path, summary: SampleSummary) -> Sequence[Figure]:
    """Return figures of the draws of any final SSB, and of the parameters that have the fewest effective ones."""
    posterior = read_posterior(folder / POSTERIOR)
    parameters, estimates = parameters_in(posterior), summary["estimates"]
    single = sorted(
        (name for name in estimates if np.ndim(parameters[name]) == 2),
        key=lambda name: estimates[name]["effective_draws"],
    )
    units = {name: ShownUnit.of_estimate(estimates[name]) for name in single[:_MOST_TRACES]}
    traces = {f"{name} ({unit.text})".removesuffix(" ()"): unit.of(parameters[name]) for name, unit in units.items()}
    if series := summary.get("series"):
        traces = {f"SSB in {series['year'][-1]} (t)": posterior[STOCK + "mature_biomass_t"].values[..., -1]} | traces
    return [_trace_figure(title, values) for title, values in traces.items()]


def sample_page(folder: Path, summary: SampleSummary) -> Page:
    """Return the report of the draws in a folder: whether to use them, the stock, the estimates and the chains."""
    series = summary.get("series")
    checks = (
        "R-hat compares the chains, and is 1 if they agree. The effective draws are the number of independent draws "
        "that would say as much about the middle and about both ends of the interval. Deviations show their worst."
    )
    chains = "Each colour is a chain. They should overlap, and have no trend. The parameters shown mix the slowest."
    return Page(
        title=f"Posterior: {summary['title']}",
        lead=sample_verdict(summary),
        warnings=summary["warnings"],
        headlines=status_headlines(series) if series else [],
        sections=[
            *([series_section(series)] if series else []),
            Section("The estimates", checks, table=draws_table(summary)),
            Section("The chains", chains, _trace_figures(folder, summary)),
        ],
        footer=version_footer(summary),
    )
