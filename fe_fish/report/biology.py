"""The sections of a fit's report on growth, maturity, mortality, selectivity and recruitment."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import batched
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fe_fish.io.output.curves import FittedCurve
from fe_fish.plotting.panels import legend, side_by_side
from fe_fish.report.page import Section
from fe_fish.report.text import STATIC

_OF_QUANTITY = {  # the title of its panel, and the label of the y axis
    "length": ("Growth", "length (cm)"),
    "weight": ("Weight", "kg"),
    "maturity": ("Maturity", "share that is mature"),
    "mortality": ("Natural mortality", "a year"),
    "selectivity": ("Selectivity", "share of the highest rate"),
}
_X_LABELS = {"length": "length (cm)", "age": "age (years)", "years of growth": "years from the smallest size"}


def _merged(curves: Sequence[FittedCurve]) -> list[FittedCurve]:
    """Return some curves with those that would hide each other as one, which has all their labels."""
    by_points = defaultdict(list)
    for curve in curves:
        by_points[tuple(curve.y.round(6))].append(curve)
    return [same[0]._replace(label=" and ".join(each.label for each in same)) for same in by_points.values()]


def _figures(curves: Sequence[FittedCurve]) -> list[Figure]:
    """Return figures with a panel for each quantity and axis among some curves, two to a figure."""
    kinds = [(quantity, axis) for quantity in _OF_QUANTITY for axis in _X_LABELS]
    by_panel = [chosen for kind in kinds if (chosen := [curve for curve in curves if curve[:2] == kind])]
    figures = []
    for pair in batched(by_panel, 2):
        figure, panels = side_by_side(len(pair) if len(by_panel) == 1 else 2)
        panels[-1].set_visible(len(pair) == len(panels))
        for axes, of_panel in zip(panels, pair, strict=False):
            chosen = _merged(of_panel)
            lines = [axes.plot(curve.x, curve.y)[0] for curve in chosen]
            title, label = _OF_QUANTITY[chosen[0].quantity]
            highest = max(curve.y.max() for curve in chosen)
            axes.set(title=title, xlabel=_X_LABELS[chosen[0].axis], ylabel=label, ylim=(0, 1.08 * highest or 1))
            if any(curve.label not in ("", "all") for curve in chosen):
                legend(axes, lines, [curve.label for curve in chosen])
        figures.append(figure)
    return figures


def _recruitment_figure(series: Mapping[str, Any], curves: Sequence[FittedCurve]) -> Figure:
    """Return a figure of each year's recruits against its spawning biomass, with any fitted `curves`."""
    figure, (axes,) = side_by_side(1)
    name, label = ("b_over_b0", STATIC) if "b_over_b0" in series else ("mature_biomass_t", "spawning biomass (t)")
    spawners, recruits = series[name]["value"], series["recruits"]["value"]
    axes.plot(spawners, recruits, color="0.8", linewidth=0.6, zorder=0)
    points = axes.scatter(spawners, recruits, 20, series["year"])
    figure.colorbar(
        points, ax=axes, label="year", pad=0.02, ticks=MaxNLocator(6, integer=True, min_n_ticks=1), format="{x:.0f}"
    )
    lines = [axes.plot(curve.x, curve.y, color="black")[0] for curve in curves if name == "b_over_b0"]
    legend(axes, lines, ["the fitted curve"], loc="lower right")
    axes.set(xlabel=label, ylabel="recruits a year", xlim=(0, 1.1 * max(spawners) or 1), ylim=(0, None))
    return figure


def biology_sections(curves: Sequence[FittedCurve], series: Mapping[str, Any] | None) -> list[Section]:
    """Return the sections on some fitted `curves`, and on the recruits of any `series` of a fit's summary."""
    of_gears = [curve for curve in curves if curve.quantity == "selectivity"]
    of_recruits = [curve for curve in curves if curve.quantity == "recruitment"]
    of_fish = [curve for curve in curves if curve.quantity not in ("selectivity", "recruitment")]
    last = "The curves are those of the case's end."
    sections = [Section("Growth, maturity and mortality", last, _figures(of_fish))] if of_fish else []
    sections += [Section("Selectivity", last, _figures(of_gears))] if of_gears else []
    if series:
        text = "Each point is a year."
        if of_recruits:
            text += " The curve goes by the spawning output, which also weights fish by their fecundity."
        sections.append(Section("Stock and recruitment", text, [_recruitment_figure(series, of_recruits)]))
    return sections
