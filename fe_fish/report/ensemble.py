"""The report of an ensemble."""

from matplotlib.figure import Figure

from fe_fish.io.output.summaries import EnsembleSummary
from fe_fish.plotting.panels import label_years, legend_below, side_by_side
from fe_fish.report.check_tables import axes_table, members_estimates_table, members_table
from fe_fish.report.page import Page, Section, version_footer
from fe_fish.report.stock import series_section
from fe_fish.report.text import SERIES_TITLES, status_headlines
from fe_fish.report.zones import fitted_zone_sections


def _axis_figure(summary: EnsembleSummary, axis: str) -> Figure:
    """Return a figure of each usable member's SSB and SSB/B0, coloured by its alternative on one axis."""
    names = list(summary["shares_of_variance"])
    alternatives = list(dict.fromkeys(member["choices"][axis] for member in summary["members"]))
    figure, panels = side_by_side()
    panels[1].set_visible(len(names) > 1)
    lines = {}
    for name, axes in zip(names, panels, strict=False):
        for member in summary["members"]:
            if series := member["series"]:
                choice = member["choices"][axis]
                (lines[choice],) = axes.plot(
                    series["year"], series[name]["value"], f"C{alternatives.index(choice)}-", linewidth=1
                )
        axes.set(title=SERIES_TITLES[name], ylim=(0, None))
        label_years(axes)
    legend_below(figure, list(lines.values()), [f"{axis}: {choice}" for choice in lines])
    return figure


def _stock_sections(summary: EnsembleSummary) -> list[Section]:
    """Return the sections on an ensemble's pooled stock, and on the part that each axis has in its spread."""
    text = (
        f"The shares of the variance of each quantity's logarithm in {summary['series']['year'][-1]}. An axis with a "
        "large share is the one to settle first. Each line in the figures is one member."
    )
    figures = [_axis_figure(summary, axis) for axis in summary["members"][0]["choices"]]
    return [
        series_section(summary["series"]),
        *fitted_zone_sections(summary["series"]),
        Section("Which axis matters", text, figures, axes_table(summary)),
    ]


def ensemble_page(summary: EnsembleSummary) -> Page:
    """Return the report of an ensemble: any pooled stock, the part of each axis in its spread, and the members."""
    members, has_stock = summary["members"], "series" in summary
    lead = f"{sum(not each['failure'] for each in members)} of {len(members)} members can be used."
    if has_stock:
        lead += " They are pooled, each with its own errors. Values are medians, and the intervals cover only the "
        lead += "alternatives that were listed."
    return Page(
        title=f"Ensemble: {summary['title']}",
        lead=lead,
        warnings=summary["warnings"],
        headlines=status_headlines(summary["series"]) if has_stock else [],
        sections=[
            *(_stock_sections(summary) if has_stock else []),
            Section(
                "The members",
                "Costs compare only members that have the same data. Draw a member's fit with fe-fish report.",
                table=members_table(summary),
            ),
            Section("Their estimates", table=members_estimates_table(summary)),
        ],
        footer=version_footer(summary),
    )
