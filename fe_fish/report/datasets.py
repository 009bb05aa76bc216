"""The figures of the fit to each kind of data, from the rows of `residuals.csv` and the maps of `figures.nc`."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fe_fish.case.amount_units import FISH, KG
from fe_fish.case.months import Month
from fe_fish.io.fishery.samples import LENGTH
from fe_fish.io.output.summaries import FitSummary
from fe_fish.plotting.panels import comparison, dots_and_line, label_powers, side_by_side
from fe_fish.plotting.results import figure_by_place
from fe_fish.population.registry import module_of


def dataset_figures(
    summary: FitSummary, tables: Mapping[str, pd.DataFrame], stored: xr.Dataset
) -> dict[str, list[Figure]]:
    """Return the figures of each of a fit's datasets by its name: those of its kind, and then any map of residuals.

    `tables` has each dataset's rows with `observed` and `predicted`, and `stored` is the fit's `figures.nc`. A model's
    module `figures` draws its own kinds by DATASET_FIGURES, which are functions of a table and of `stored`. A kind that
    has no figure, and no map, gets an empty list.
    """
    own_kinds = getattr(module_of(summary["model"], "figures"), "DATASET_FIGURES", {})
    figures = {}
    for name, table in tables.items():
        kind = summary["datasets"][name]["kind"]
        if kind in own_kinds:
            figures[name] = own_kinds[kind](table, stored)
        else:
            figures[name] = [_FIGURE_OF_KIND[kind](table)] if kind in _FIGURE_OF_KIND else []
        if name in stored.indexes.get("dataset", ()):
            figures[name].append(
                _residual_figure(stored, name, "mean length (cm)" if kind == "lengths" else "standardised")
            )
    return figures


def _residual_figure(stored: xr.Dataset, name: str, label: str) -> Figure:
    """Return the map of the named dataset's mean residuals in a fit's `figures.nc`. `label` is the colour bar's.

    A residual is the observed less the predicted.
    """
    mean = stored["residual"].sel(dataset=name).values
    most = np.nanmax(abs(mean)) or 1.0
    titles = ["Mean residual: observed less predicted"]
    return figure_by_place(stored, mean[None], titles, label, "RdBu_r", Normalize(-most, most))


def _amounts_figure(table: pd.DataFrame) -> Figure:
    """Return a figure of observed against predicted catches or discards, and of their sums by date."""
    figure, each, summed, highest = comparison(table)
    top = 2 * highest or 1.0
    for set_scale in (each.set_xscale, each.set_yscale):
        set_scale("symlog", linthresh=10 ** np.floor(np.log10(top) - 4))
    label_powers(each.xaxis, each.yaxis)
    unit = table["unit"].iloc[0] if "unit" in table else KG  # format 1 had only weights
    each.set(xlabel=f"predicted ({unit})", ylabel=f"observed ({unit})", xlim=(0, top), ylim=(0, top))
    label, divisor = {KG: ("tonnes", 1e3), FISH: ("thousand fish", 1e3)}.get(unit, (unit, 1))
    sums = table.groupby("first")[["observed", "predicted"]].sum() / divisor
    ticks = sums.index[:: -(-len(sums) // 5)]
    summed.set_xticks(ticks, [str(Month(0, 1) + int(index)) for index in ticks])
    summed.set(title="Sum over places", ylabel=label)
    dots_and_line(summed, sums)
    return figure


def _index_figure(table: pd.DataFrame) -> Figure:
    """Return a figure of an index's observed against its predicted values, and of their means by date."""
    figure, each, series, highest = comparison(table)
    each.set(xlabel="predicted", ylabel="observed", xlim=(0, 1.05 * highest), ylim=(0, 1.05 * highest))
    means = table.groupby(table["first"] / 12)[["observed", "predicted"]].mean()
    dots_and_line(series, means)
    series.set(title="Mean over places", xlabel="year", ylim=(0, None))
    series.ticklabel_format(axis="x", useOffset=False)
    series.locator_params(axis="x", integer=True, nbins=6)
    return figure


def _frequencies_figure(table: pd.DataFrame, ends: list[str], factor: float, label: str) -> Figure:
    """Return a figure of the observed against the predicted shares of bins, and of the samples' mean density.

    `ends` names the columns of the bins' two ends. Times `factor`, those are in the unit of the axis's `label`. A bin's
    share is spread evenly over it, so bins may differ in width and between samples.
    """
    figure, each, summed, highest = comparison(table)
    each.set(xlabel="predicted share", ylabel="observed share", xlim=(0, 1.05 * highest), ylim=(0, 1.05 * highest))
    shares = table.groupby(ends)[["observed", "predicted"]].sum() / table["observed"].sum()
    starts, stops = (factor * shares.index.get_level_values(end).to_numpy()[:, None] for end in ends)
    edges = np.unique([starts, stops])
    middles = (edges[1:] + edges[:-1]) / 2
    density = ((starts < middles) & (middles < stops)).T @ (shares / np.maximum(stops - starts, 1e-9))
    summed.set(title="Mean of the samples", xlabel=label, ylabel=f"share for each {label.split('(')[1].rstrip('s)')}")
    dots_and_line(summed, density.set_axis(middles))
    return figure


def _mean_sizes_figure(table: pd.DataFrame) -> Figure:
    """Return a figure of observed against predicted mean lengths or weights, and of their means by age or by date."""
    is_length = table["measure"] == LENGTH
    table = table[is_length == is_length.mode()[0]]
    sizes, unit = (
        (100 * table[["observed", "predicted"]], "cm")
        if is_length.mode()[0]
        else (table[["observed", "predicted"]], "kg")
    )
    figure, each, means, _ = comparison(sizes)
    each.set(xlabel=f"predicted ({unit})", ylabel=f"observed ({unit})")
    by, label = (table["youngest"], "age (years)") if "youngest" in table else (table["first"] / 12, "year")
    dots_and_line(means, sizes.groupby(by).mean())
    means.set(title="Mean of the samples", xlabel=label, ylabel=unit)
    return figure


def _tag_counts_figure(table: pd.DataFrame) -> Figure:
    """Return a figure of the observed and predicted numbers of recaptures, by date and by release event."""
    figure, (by_date, by_event) = side_by_side()
    dots_and_line(by_date, table.groupby(table["first"] / 12)[["observed", "predicted"]].sum())
    by_date.set(title="By date of recapture", xlabel="year", ylabel="fish")
    by_date.ticklabel_format(axis="x", useOffset=False)
    totals = table.groupby("event")[["observed", "predicted"]].sum()
    by_event.plot(totals["predicted"], totals["observed"], ".")
    by_event.axline((0, 0), (1, 1), color="black", linewidth=0.7)
    by_event.set(title="Each release event", xlabel="predicted", ylabel="observed", xscale="symlog", yscale="symlog")
    return figure


def _tag_growth_figure(table: pd.DataFrame) -> Figure:
    """Return a figure of the observed and predicted gains in length, fish by fish and by months at liberty."""
    gains = 100 * table[["observed", "predicted"]].sub(table["release_length"], axis=0)
    figure, each, by_time, _ = comparison(gains)
    each.set(xlabel="predicted growth (cm)", ylabel="observed growth (cm)")
    dots_and_line(by_time, gains.groupby(table["days"].div(30.44).round()).mean())
    by_time.set(title="Mean growth", xlabel="months at liberty", ylabel="cm")
    return figure


_FIGURE_OF_KIND: dict[str, Callable[[pd.DataFrame], Figure]] = {  # by the name of a DataKind
    "catch": _amounts_figure,
    "discards": _amounts_figure,
    "index": _index_figure,
    "lengths": partial(_frequencies_figure, ends=["shortest", "longest"], factor=100, label="length (cm)"),
    "ages": partial(_frequencies_figure, ends=["youngest", "oldest"], factor=1, label="age (years)"),
    "mean sizes": _mean_sizes_figure,
    "sizes at age": _mean_sizes_figure,
    "tag counts": _tag_counts_figure,
    "tag growth": _tag_growth_figure,
}
