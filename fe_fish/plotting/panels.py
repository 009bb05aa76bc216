"""Plain panels, with the package's look."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParamsDefault
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from fe_fish.case.months import Month
from fe_fish.plotting.maps import WIDTH

ERRORS_IN_INTERVAL = 1.645  # standard errors to each end of a 90% interval

_LETTERS_ACROSS = 150  # of a legend that is as wide as a report
_MOST_INSIDE, _LONGEST_INSIDE = 4, 28  # entries and letters of a legend within a panel
_BELOW_AXES = 0.5  # inches, for the labels of an x axis
_SUFFIXES = (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"), (1, "")
_LINES = cycler(linestyle=["-", "--", ":", "-."]) * rcParamsDefault["axes.prop_cycle"]
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Plot(NamedTuple):
    """One of the figures of a model's result."""

    heading: str  # in the report
    draw: Callable[[Any], Any]  # from the result's xarray Dataset to a matplotlib Figure
    caption: str = ""


def shortened(name: str, letters: int) -> str:
    """Return a name with its middle left out, if it has more than so many letters."""
    return name if len(name) <= letters else f"{name[: letters // 2]}…{name[len(name) - (letters - 1) // 2 :]}"


def _short_number(value: float, position: int) -> str:
    """Return a tick's label, such as "250k" or "4M". matplotlib passes the tick's `position`, which is not used."""
    size, suffix = next(each for each in _SUFFIXES if abs(value) >= each[0] or each[0] == 1)
    return f"{value / size:.6g}{suffix}" if abs(value) > 1e-15 else "0"


def _plain(panels: Any) -> None:
    """Give some Axes the package's look, with forty different lines and short numbers."""
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(_LINES)
        axes.yaxis.set_major_formatter(_short_number)


def side_by_side(count: int = 2) -> tuple[Figure, Any]:
    """Return a figure as wide as a report, and its row of `count` empty Axes."""
    figure = Figure((WIDTH, 3.4))
    margins = {"left": 0.085, "right": 0.975, "bottom": 0.15, "top": 0.9, "wspace": 0.26}
    panels = figure.subplots(1, count, gridspec_kw=margins, squeeze=False)[0]
    _plain(panels)
    return figure, panels


def grid_of_panels(titles: Sequence[str], label: str) -> tuple[Figure, list[Any]]:
    """Return a figure as wide as a report, and its small Axes with these titles. Each row's y axis has the `label`."""
    columns = min(len(titles), 4)
    rows = -(-len(titles) // columns)
    height = 2.2 * rows
    figure = Figure((WIDTH, height))
    margins = {"left": 0.075, "right": 0.975, "bottom": 0.4 / height, "top": 1 - 0.3 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.3, hspace=0.45, **margins)
    panels = [figure.add_subplot(grid[number]) for number in range(len(titles))]
    for number, (axes, title) in enumerate(zip(panels, titles, strict=True)):
        axes.set_title(shortened(title, 120 // columns - 3), fontsize=10, parse_math=False)
        axes.tick_params(labelsize=8)
        axes.set_ylabel("" if number % columns else label, parse_math=False)
    _plain(panels)
    return figure, panels


def _add_legend(parent: Any, lines: list[Any], names: list[str], **placing: Any) -> None:
    """Add a legend to an Axes or a Figure, with the names as they were typed and never as mathematics."""
    for text in parent.legend(lines, names, frameon=False, fontsize=8, **placing).get_texts():
        text.set_parse_math(False)


def _room_below(figure: Figure, names: list[str], share_of_width: float) -> tuple[list[str], int]:
    """Let a figure grow until a legend of these names fits below its panels, in a share of its width.

    Return the names, shortened if need be, and the legend's columns. A layout engine would do the same, but it draws
    the figure twice.
    """
    across = int(_LETTERS_ACROSS * share_of_width)
    names = [shortened(name, across - 8) for name in names]
    columns = min(len(names), 5, across // (8 + max(map(len, names))))
    before = figure.get_figheight()
    bottom = before * min(axes.get_position().y0 for axes in figure.axes)
    room = max(0, _BELOW_AXES + 0.175 * -(-len(names) // columns) + 0.1 - bottom)  # inches
    figure.set_figheight(before + room)
    for axes in figure.axes:
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left, (bottom * before + room) / (before + room), width, height * before / (before + room)))
    return names, columns


def legend(axes: Any, lines: list[Any], names: list[str], **placing: Any) -> None:
    """Add a legend of these lines to a panel, unless there are none. `placing` is passed on to matplotlib.

    A legend that would hide much of the panel goes below it, and the figure grows to make room.
    """
    if len(lines) > _MOST_INSIDE or max(map(len, names), default=0) > _LONGEST_INSIDE:
        names, columns = _room_below(axes.figure, names, axes.get_position().width)
        below = offset_copy(axes.transAxes, axes.figure, y=-_BELOW_AXES)
        placing = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "borderaxespad": 0}
        placing["ncols"] = columns
    if lines:
        _add_legend(axes, lines, names, **placing)


def legend_below(figure: Figure, lines: list[Any], names: list[str]) -> None:
    """Add one legend of some lines under all panels of a figure, which grows to make room for it."""
    names, columns = _room_below(figure, names, 1.0)
    _add_legend(figure, lines, names, loc="lower center", ncols=columns, borderaxespad=0.1)


def label_years(*panels: Any) -> None:
    """Label the x axis of each panel with as many whole years as fit."""
    for axes in panels:
        labels = max(2, round(1.3 * WIDTH * axes.get_position().width))
        axes.xaxis.set_major_locator(MaxNLocator(labels, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter("{x:.0f}")
        if (ends := axes.get_xlim())[1] - ends[0] > 50 * (np.ptp(axes.dataLim.intervalx) + 1):  # about a single year
            axes.set_xlim(np.mean(ends) - 1, np.mean(ends) + 1)


def label_dates(axes: Any) -> None:
    """Label an x axis of fractional years: with whole years, or with months if it spans under three years."""
    first, last = np.round(12 * axes.dataLim.intervalx).astype(int).tolist()
    if last - first >= 36:
        label_years(axes)
        return
    months = range(first, last + 1, next(step for step in (1, 2, 3, 6, 12) if last - first < 5 * step))
    axes.set_xticks(np.divide(months, 12), [str(Month(0, 1) + index) for index in months])
    axes.set_xlim((first - 0.5) / 12, (last + 0.5) / 12)


def comparison(table: Any) -> tuple[Figure, Any, Any, float]:
    """Start a figure of two panels, whose first plots a table's column `observed` against its `predicted`.

    Return the figure, that first Axes, the empty second Axes, and the largest value that is plotted. A long table is
    thinned to 20,000 points.
    """
    figure, (left, right) = side_by_side()
    shown = table.iloc[:: -(-len(table) // 20_000)]
    left.plot(shown["predicted"], shown["observed"], ".", markersize=2 if len(shown) > 300 else 6, alpha=0.5)
    left.axline((1, 1), (2, 2), color="black", linewidth=0.7)
    left.set_title("Each observation")
    return figure, left, right, shown[["observed", "predicted"]].max(axis=None)


def dots_and_line(axes: Any, table: Any) -> None:
    """Draw a table's `observed` as dots and its `predicted` as a line, against its index."""
    lines = [
        axes.plot(table["observed"], "o", markersize=4)[0],
        axes.plot(table["predicted"], "-" if len(table) > 1 else "x")[0],
    ]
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
    most = 5 if max(map(len, names)) < 10 else 3
    every = 3 if len(names) <= 3 * most else per_year * -(-len(names) // (most * per_year))
    for axes in panels:
        axes.set_xticks(range(0, len(names), every), names[::every])
        left, right = axes.get_xlim()
        axes.set_xlim(left, max(right, 1.1 * axes.get_xticks()[-1]))  # room for the last label
        if axes.get_yscale() == "linear":
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
