"""The figures of the fit to compositions by length or by age: in all, by year, and as residuals and means."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fe_fish.arrays import Array
from fe_fish.plotting.maps import WIDTH
from fe_fish.plotting.panels import ERRORS_IN_INTERVAL, label_years, legend_below, side_by_side

_BOTH = ["observed", "predicted"]
_COLUMNS = 8  # of the figure by year
_TAIL = 1e-3  # the share of the fish at each end that the axes may leave out
_BUBBLE, _LARGEST_BUBBLE = 25.0, 10  # points squared for a residual of one, and the residual from which none grows


class BinnedBy(NamedTuple):
    """What the bins of a composition are of."""

    ends: tuple[str, str]  # the columns of a bin's two ends
    factor: float  # from those to the unit
    name: str
    unit: str


BY_LENGTH = BinnedBy(("shortest", "longest"), 100, "length", "cm")
BY_AGE = BinnedBy(("youngest", "oldest"), 1, "age", "year")


def _rows(table: pd.DataFrame, bins: BinnedBy) -> pd.DataFrame:
    """Return each row's `year`, its bin's `start`, `stop` and `middle`, its `residual`, and its numbers of fish.

    An open bin is as wide as most others. A sample counts by the fish that its likelihood takes it for.
    """
    start, stop = (bins.factor * table[end].to_numpy() for end in bins.ends)
    is_closed = np.isfinite(stop) & (stop > start)
    stop = np.where(is_closed, stop, start + (np.median((stop - start)[is_closed]) if is_closed.any() else 1.0))
    fish = table[_BOTH].mul(table.get("fish", 1.0), axis=0)
    return fish.assign(
        year=table["first"] // 12, start=start, stop=stop, middle=(start + stop) / 2, residual=table["residual"]
    )


def densities(rows: pd.DataFrame, edges: Array) -> Array:
    """Return the observed and the predicted share (2, interval) of some rows' fish for each unit between the `edges`.

    A bin's fish are spread evenly over it, so bins may differ in width and between samples.
    """
    by_bin = rows.groupby(["start", "stop"])[_BOTH].sum()
    start, stop = (by_bin.index.get_level_values(end).to_numpy()[:, None] for end in ("start", "stop"))
    middles = (edges[1:] + edges[:-1]) / 2
    spread = ((start < middles) & (middles < stop)) / (stop - start)
    return by_bin.to_numpy().T @ spread / (rows["observed"].sum() or 1.0)


def _edges(rows: pd.DataFrame) -> Array:
    """Return the ends of all the rows' bins, without those that hold next to no fish at either end of their range."""
    edges = np.unique(rows[["start", "stop"]].round(6))
    below = np.cumsum(densities(rows, edges).max(axis=0) * np.diff(edges))
    first, last = np.searchsorted(below, [_TAIL * below[-1], (1 - _TAIL) * below[-1]])
    return edges[max(first - 1, 0) : last + 3]


def _overall_figure(rows: pd.DataFrame, edges: Array, bins: BinnedBy) -> Figure:
    """Return a figure of all samples' density, and of the mean length or age by year."""
    figure, (summed, means) = side_by_side()
    label = f"{bins.name} ({bins.unit})"
    observed, predicted = densities(rows, edges)
    keys = [summed.stairs(observed, edges, fill=True, alpha=0.4), summed.stairs(predicted, edges, color="C1", lw=1.5)]
    summed.set(title="All samples", xlabel=label, ylabel=f"share for each {bins.unit}")

    moments = [rows[_BOTH].mul(rows["middle"] ** power, axis=0).groupby(rows["year"]).sum() for power in range(3)]
    mean = moments[1] / moments[0]
    variance = (moments[2] / moments[0] - mean**2)["predicted"].clip(lower=0)
    errors = ERRORS_IN_INTERVAL * np.sqrt(variance / moments[0]["observed"])
    keys.append(means.errorbar(mean.index, mean["observed"], errors, fmt="o", markersize=3, linewidth=0.7)[0])
    means.plot(mean["predicted"], "x" if len(mean) == 1 else "-", zorder=3)
    means.set(title=f"Mean {bins.name}", ylabel=label)
    label_years(means)
    legend_below(figure, keys, [*_BOTH, "observed, with 90% bars"])
    return figure


def _yearly_figure(rows: pd.DataFrame, edges: Array, bins: BinnedBy) -> Figure:
    """Return a figure with a small panel of the densities in each year. They share one Axes, which draws quickly."""
    by_year = {year: densities(of_year, edges) for year, of_year in rows.groupby("year")}
    lines = -(-len(by_year) // _COLUMNS)
    height = 0.8 * lines + 0.85
    figure = Figure((WIDTH, height))
    axes = figure.add_axes((0.02, 0.55 / height, 0.96, 1 - 0.85 / height), xlim=(0, _COLUMNS), ylim=(1 - lines, 1))
    across = 0.05 + 0.9 * (np.repeat(edges, 2) - edges[0]) / np.ptp(edges)
    outlines: list[list[Array]] = [[], []]
    for number, (year, both) in enumerate(by_year.items()):
        line, column = divmod(number, _COLUMNS)
        for outline, density in zip(outlines, both, strict=True):
            up = 0.72 * np.pad(np.repeat(density, 2), 1) / (both.max() or 1.0)
            outline.append(np.column_stack([column + across, up - line]))
        axes.text(column + 0.05, 0.76 - line, str(year), fontsize=8)
    axes.add_collection(PolyCollection(outlines[0], color="C0", alpha=0.4, linewidth=0))
    axes.add_collection(LineCollection(outlines[1], color="C1", linewidth=1))
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(edges[0], edges[-1])
    marks = np.array([mark for mark in ticks if edges[0] <= mark < edges[-1] - 0.1 * np.ptp(edges)])
    places = np.add.outer(np.arange(min(len(by_year), _COLUMNS)), 0.05 + 0.9 * (marks - edges[0]) / np.ptp(edges))
    axes.set_xticks(places.ravel(), [f"{mark:g}" for mark in marks] * len(places), fontsize=8)
    axes.set(yticks=[], title="Year by year, each on its own scale", xlabel=f"{bins.name} ({bins.unit})")
    axes.spines[:].set_visible(False)
    return figure


def _residuals_figure(rows: pd.DataFrame, edges: Array, bins: BinnedBy) -> Figure:
    """Return a figure of bubbles for the residuals of each year and bin, combined so that they stay standard normal."""
    figure, (axes,) = side_by_side(1)
    grouped = rows[rows["middle"].between(edges[0], edges[-1])].groupby(["year", "middle"])["residual"]
    combined = (grouped.sum() / np.sqrt(grouped.count())).reset_index()
    area = _BUBBLE * min(1, 50 / (np.ptp(rows["year"]) + 1), 25 / len(edges)) ** 1.5
    keys = []
    for sign, colour in ((1, "C3"), (-1, "C0")):
        chosen = combined[sign * combined["residual"] > 0]
        sizes = area * np.minimum(abs(chosen["residual"]), _LARGEST_BUBBLE)
        axes.scatter(chosen["year"], chosen["middle"], sizes, colour, alpha=0.6, linewidth=0)
        keys.append(axes.scatter([], [], 3 * area, colour, alpha=0.6, linewidth=0))
    axes.set(title="Residuals", ylabel=f"{bins.name} ({bins.unit})")
    label_years(axes)
    legend_below(figure, keys, ["+3: more fish than predicted", "-3: fewer"])
    return figure


def composition_figures(table: pd.DataFrame, bins: BinnedBy) -> list[Figure]:
    """Return the figures of the fit to a dataset of compositions, whose `table` has the shares of its bins."""
    rows = _rows(table, bins)
    edges = _edges(rows)
    by_year = [_yearly_figure(rows, edges, bins)] if rows["year"].nunique() > 1 else []
    return [_overall_figure(rows, edges, bins), *by_year, _residuals_figure(rows, edges, bins)]
