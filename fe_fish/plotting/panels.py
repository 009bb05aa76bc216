"""Plain panels, with the package's look."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from fe_fish.plotting.maps import WIDTH

_LETTERS_ACROSS = 160  # of a legend that is as wide as a report
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Plot(NamedTuple):
    """One of the figures of a model's result."""

    heading: str  # in the report
    draw: Callable[[Any], Any]  # from the result's xarray Dataset to a matplotlib Figure
    caption: str = ""


def side_by_side(count: int = 2) -> tuple[Figure, Any]:
    """Return a figure as wide as a report, and its row of `count` empty Axes."""
    figure = Figure((WIDTH, 3.4))
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.15, "top": 0.9, "wspace": 0.26}
    panels = figure.subplots(1, count, gridspec_kw=margins, squeeze=False)[0]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def legend(parent: Any, lines: list[Any], names: list[str], **placing: Any) -> None:
    """Add a legend of these lines to an Axes or a Figure, unless there are none.

    The names are shown as they were typed, and never as mathematics. `placing` is passed on to matplotlib.
    """
    if lines:
        for text in parent.legend(lines, names, frameon=False, fontsize=8, **placing).get_texts():
            text.set_parse_math(False)


def legend_below(figure: Figure, lines: list[Any], names: list[str]) -> None:
    """Add a legend of these lines under a figure of `side_by_side`, which grows to make room for it.

    The figure's height and its panels' positions are changed in place, and there must be at least one line. A layout
    engine would do the same, but it draws the figure twice.
    """
    columns = min(len(lines), 4, max(1, _LETTERS_ACROSS // (8 + max(map(len, names)))))
    before = figure.get_figheight()
    room = 0.18 * (-(-len(lines) // columns) - 0.5)  # inches
    figure.set_figheight(before + room)
    for axes in figure.axes:
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left, (bottom * before + room) / (before + room), width, height * before / (before + room)))
    legend(figure, lines, names, loc="lower center", ncols=columns)


def comparison(table: Any) -> tuple[Figure, Any, Any, float]:
    """Start a figure of two panels, whose first plots a table's column `observed` against its `predicted`.

    Return the figure, that first Axes, the empty second Axes, and the largest value that is plotted. A long table is
    thinned to 20,000 points.
    """
    figure, (left, right) = side_by_side()
    shown = table.iloc[:: -(-len(table) // 20_000)]
    left.plot(shown["predicted"], shown["observed"], ".", markersize=2, alpha=0.5)
    left.axline((1, 1), (2, 2), color="black", linewidth=0.7)
    left.set_title("Each observation")
    return figure, left, right, shown[["observed", "predicted"]].max(axis=None)


def dots_and_line(axes: Any, table: Any) -> None:
    """Draw a table's `observed` as dots and its `predicted` as a line, against its index."""
    lines = [axes.plot(table["observed"], "o", markersize=4)[0], axes.plot(table["predicted"])[0]]
    legend(axes, lines, ["observed", "predicted"])


def label_powers(*axes: Any) -> None:
    """Label only the powers of ten on each logarithmic `Axis`, as plain text, since mathematics is slow to typeset.

    `axes` are objects such as `Axes.xaxis`. Their minor ticks are turned off, and a tick that is not positive reads 0.
    """

    def power(value: float, position: int) -> str:
        """Return a tick's label, such as "10⁻³". matplotlib passes the tick's `position`, which is not used."""
        return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS) if value > 0 else "0"

    for axis in axes:
        axis.set_major_formatter(power)
        axis.minorticks_off()


def label_months(names: list[str], *panels: Any, per_year: int = 12) -> None:
    """Label the x axis of each panel with some of the months' `names`, and start a linear y axis at zero.

    The x values must be the months' indices, from 0. They may also be seasons, of which a year has `per_year`.
    """
    every = 3 if len(names) <= 15 else per_year * -(-len(names) // (5 * per_year))
    for axes in panels:
        axes.set_xticks(range(0, len(names), every), names[::every])
        if axes.get_yscale() == "linear":
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
