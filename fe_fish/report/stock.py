"""A fitted stock year by year: its section of a fit's report, and the report of a retrospective analysis."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain, cycle
from typing import Any

from matplotlib.figure import Figure

from fe_fish.io.output.summaries import RetrospectiveSummary
from fe_fish.plotting.panels import label_years, legend, side_by_side
from fe_fish.report.check_tables import rho_table, skill_table
from fe_fish.report.page import Page, Section, version_footer
from fe_fish.report.text import DYNAMIC, SERIES_TITLES, STATIC, format_number

RATIOS_EXPLAINED = (
    f"{STATIC} is the spawning biomass (SSB) over B0, its equilibrium without fishing. {DYNAMIC}, the dynamic ratio, "
    "is the SSB over that of the same year in a run that was never fished."
)


def _series_panels(names: Collection[str]) -> tuple[list[Figure], dict[str, Any]]:
    """Make an empty, titled panel for each of the named series that a report shows, two to a figure.

    Return the figures, and the Axes by the name of their series.
    """
    shown = [name for name in SERIES_TITLES if name in names]
    figures, pairs = zip(*(side_by_side() for _ in shown[::2]), strict=True)
    panels = dict(zip(shown, chain(*pairs), strict=False))
    pairs[-1][1].set_visible(len(shown) % 2 == 0)
    for name, axes in panels.items():
        axes.set_title(SERIES_TITLES[name])
    return list(figures), panels


def _draw_references(
    panels: Mapping[str, Any], series: Mapping[str, Any], points: Mapping[str, Any], limits: Sequence[float]
) -> None:
    """Draw labelled lines at B0, at some `limits` of SSB/B0, and at any BMSY and FMSY among the reference `points`."""
    b0 = series.get("unfished_spawning_biomass_t")
    b0 = b0["value"] if isinstance(b0, Mapping) else b0
    levels: dict[str, dict[str, Any]] = {
        "mature_biomass_t": {"B0": b0, "BMSY": points.get("bmsy_t")},
        "b_over_b0": {f"{100 * limit:g}% of B0": limit for limit in sorted(limits, reverse=True)},
        "fishing_mortality": {"FMSY": points.get("fmsy")},
    }
    for name in levels.keys() & panels.keys():
        known = {label: level for label, level in levels[name].items() if level}
        styles = cycle([":", "-.", (0, (5, 5))])
        lines = [
            panels[name].axhline(each, color="0.35", linewidth=1, linestyle=next(styles)) for each in known.values()
        ]
        legend(panels[name], lines, list(known))


def series_section(
    series: Mapping[str, Any], points: Mapping[str, Any] | None = None, limits: Sequence[float] = ()
) -> Section:
    """Return the section of a fit's report that plots the stock year by year, from the "series" of its summary.

    Lines mark B0, any reference `points` of that summary, and the `limits` of SSB/B0.
    """
    figures, panels = _series_panels(series)
    _draw_references(panels, series, points or {}, limits)
    for name, axes in panels.items():
        axes.plot(series["year"], series[name]["value"], ".-" if len(series["year"]) == 1 else "-")
        if has_ends := series[name]["lower"] is not None:
            axes.fill_between(series["year"], series[name]["lower"], series[name]["upper"], alpha=0.25, linewidth=0)
        if has_truth := "truth" in series[name]:
            axes.plot(series["year"], series[name]["truth"], "--", color="black", linewidth=1)
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
        label_years(axes)
    text = (
        "Bands are 90% intervals."
        if has_ends
        else "There are no intervals: see the warnings, or estimate.interval_runs."
    )
    if "prior_share" in series:
        text += f" Priors give {series['prior_share']:.0%} of the information on the stock's size, and data the rest."
    return Section("The stock", f"{RATIOS_EXPLAINED} {text}" + " The dashed line is the truth." * has_truth, figures)


def retrospective_page(summary: RetrospectiveSummary) -> Page:
    """Return the report of a retrospective analysis: each fit's series, Mohn's rho, and the forecasts' skill."""
    figures, panels = _series_panels(summary["mohns_rho"])
    for name, axes in panels.items():
        lines = [axes.plot(peel["year"], peel[name], marker="o", markevery=[-1])[0] for peel in summary["peels"]]
        lines[0].set(color="black", zorder=3)
        axes.set_ylim(0, None)
        label_years(axes)
    legend(axes, lines, [f"to {peel['year'][-1]}" for peel in summary["peels"]])
    rho = "The mean relative error of each shorter fit's last year, against the same year of the whole fit."
    skill = (
        "Each shorter fit predicts the next year. Its mean absolute error is given over that of repeating the last "
        "observation in the same place, which is the MASE, and over that of effort alone. "
        "Below 1 the model is the better."
    )
    return Page(
        title=f"Retrospective: {summary['title']}",
        lead="",
        warnings=summary["warnings"],
        headlines=[(format_number(summary["mohns_rho"]["mature_biomass_t"], "+.3f"), "Mohn's rho of spawning biomass")],
        sections=[
            Section("Fits without the last years", figures=figures),
            Section("Mohn's rho", rho, table=rho_table(summary)),
            Section("Prediction of the years left out", skill, table=skill_table(summary)),
        ],
        footer=version_footer(summary),
    )
