"""A fitted stock year by year: its section of a fit's report, and the report of a retrospective analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from fe_fish.plotting.panels import legend, side_by_side
from fe_fish.report.page import Page, Section, credits

_TITLES = {
    "mature_biomass_t": "Spawning biomass, as mature weight (t)",
    "depletion": "Depletion: that over its unfished level",
    "recruits": "Recruits a year",
    "fishing_mortality": "Fishing mortality: catch over biomass, a year",
}


def _panels() -> tuple[list[Figure], dict[str, Any]]:
    """Two figures, and the Axes of each series in them."""
    (first, upper), (second, lower) = side_by_side(), side_by_side()
    panels = dict(zip(_TITLES, [*upper, *lower], strict=True))
    for name, axes in panels.items():
        axes.set_title(_TITLES[name])
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.ticklabel_format(axis="x", useOffset=False)
    return [first, second], panels


def series_section(series: Mapping[str, Any]) -> Section:
    """Of a summary's `series`."""
    figures, panels = _panels()
    for name, axes in panels.items():
        axes.plot(series["year"], series[name]["value"])
        if has_ends := series[name]["lower"] is not None:
            axes.fill_between(series["year"], series[name]["lower"], series[name]["upper"], alpha=0.25, linewidth=0)
        if has_truth := "truth" in series[name]:
            axes.plot(series["year"], series[name]["truth"], "--", color="black", linewidth=1)
        axes.set_ylim(0, None)
    text = (
        "Bands are 90% intervals."
        if has_ends
        else "There are no intervals: see the warnings, or estimate.interval_runs."
    )
    return Section("The stock", text + " The dashed line is the truth." * has_truth, figures)


def _number(value: float | None, form: str) -> str:
    return "none" if value is None else format(value, form)


def rho_table(summary: Mapping[str, Any]) -> list[Sequence[str]]:
    """Mohn's rho of each series, under a header."""
    rows = [(title, _number(summary["mohns_rho"][name], "+.3f")) for name, title in _TITLES.items()]
    return [("Series", "Mohn's rho"), *rows]


def skill_table(summary: Mapping[str, Any]) -> list[Sequence[str]]:
    """The skill of each dataset's forecasts, under a header."""
    rows = [
        (name, f"{found['observations']:,}", _number(found["mase"], ".2f"), _number(found["against_effort"], ".2f"))
        for name, found in summary["hindcast"].items()
    ]
    return [("Data", "Forecasts", "MASE", "Against effort alone"), *rows]


def retrospective_page(summary: dict[str, Any]) -> Page:
    """The report of a retrospective analysis."""
    figures, panels = _panels()
    for name, axes in panels.items():
        lines = [axes.plot(peel["year"], peel[name], marker="o", markevery=[-1])[0] for peel in summary["peels"]]
        lines[0].set(color="black", zorder=3)
        axes.set_ylim(0, None)
    legend(axes, lines, [f"to {peel['year'][-1]}" for peel in summary["peels"]])
    rho = "The mean relative error of each shorter fit's last year, against the same year of the whole fit."
    skill = (
        "Each shorter fit predicts the next year. Its mean absolute error is given over that of last year's "
        "observation in the same place, which is the MASE, and over that of effort alone. "
        "Below 1 the model is the better."
    )
    return Page(
        title=f"Retrospective: {summary['title']}",
        lead="",
        warnings=summary["warnings"],
        headlines=[(_number(summary["mohns_rho"]["mature_biomass_t"], "+.3f"), "Mohn's rho of spawning biomass")],
        sections=[
            Section("Fits without the last years", figures=figures),
            Section("Mohn's rho", rho, table=rho_table(summary)),
            Section("Prediction of the years left out", skill, table=skill_table(summary)),
        ],
        footer=credits(summary),
    )
