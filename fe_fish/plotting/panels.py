"""Plain panels, with the package's look."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from fe_fish.plotting.maps import WIDTH


class Plot(NamedTuple):
    """One of the figures of a model's result."""

    heading: str  # in the report
    draw: Callable[[Any], Any]  # from the result's xarray Dataset to a matplotlib Figure
    caption: str = ""


def side_by_side(count: int = 2) -> tuple[Figure, Any]:
    """A figure as wide as a report, and its row of so many Axes."""
    figure = Figure((WIDTH, 3.4))
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.15, "top": 0.9, "wspace": 0.26}
    panels = figure.subplots(1, count, gridspec_kw=margins, squeeze=False)[0]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def legend(parent: Any, lines: list[Any], names: list[str], **placing: Any) -> None:
    """Give a panel or a whole figure a legend that shows names as they were typed, and not as mathematics."""
    if lines:
        for text in parent.legend(lines, names, frameon=False, fontsize=8, **placing).get_texts():
            text.set_parse_math(False)


def comparison(table: Any) -> tuple[Figure, Any, Any, float]:
    """A figure with a table's `observed` against its `predicted`; that panel; an empty one; and the highest value."""
    figure, (each, other) = side_by_side()
    shown = table.iloc[:: -(-len(table) // 20_000)]
    each.plot(shown["predicted"], shown["observed"], ".", markersize=2, alpha=0.5)
    each.axline((1, 1), (2, 2), color="black", linewidth=0.7)
    each.set_title("Each observation")
    return figure, each, other, shown[["observed", "predicted"]].max(axis=None)


def dots_and_line(axes: Any, table: Any) -> None:
    """Draw a table's `observed` as dots and its `predicted` as a line, against its index."""
    lines = [axes.plot(table["observed"], "o", markersize=4)[0], axes.plot(table["predicted"])[0]]
    legend(axes, lines, ["observed", "predicted"])


def by_month(names: list[str], *panels: Any) -> None:
    """Label panels of monthly series with some of the months' names, and start their scales at zero."""
    every = 3 if len(names) <= 15 else 12 * -(-len(names) // 60)
    for axes in panels:
        axes.set_xticks(range(0, len(names), every), names[::every])
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
