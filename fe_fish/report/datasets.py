"""The figures of the fit to each kind of data, from the rows of `residuals.csv` and the maps of `figures.nc`."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fe_fish.case.amount_units import FISH, KG
from fe_fish.io.fishery.samples import LENGTH
from fe_fish.io.output.summaries import FitSummary
from fe_fish.plotting.panels import (
    ERRORS_IN_INTERVAL,
    comparison,
    dots_and_line,
    label_dates,
    label_powers,
    legend,
    side_by_side,
)
from fe_fish.plotting.results import figure_by_place
from fe_fish.population.registry import module_of
from fe_fish.report.compositions import BY_AGE, BY_LENGTH, composition_figures

_BINS_OF_KIND = {"lengths": BY_LENGTH, "ages": BY_AGE}
_LEAST_SCALE = 0.1  # of a map of residuals, so that rounding errors do not look like a pattern
_WIDEST = 3.0  # the logarithm of the largest factor that an error bar spans


def dataset_figures(
    summary: FitSummary, tables: Mapping[str, pd.DataFrame], stored: xr.Dataset
) -> dict[str, list[Figure]]:
    """Return the figures of each of a fit's datasets by its name: those of its kind, and then any map of residuals.

    `tables` has each dataset's rows with `observed` and `predicted`, and `stored` is the fit's `figures.nc`. A model's
    module `figures` draws its own kinds by DATASET_FIGURES, which are functions of a table and of `stored`. A kind that
    has no figure, and no map, gets an empty list.
    """
    own_kinds = getattr(module_of(summary["model"], "figures"), "DATASET_FIGURES", {})
    kinds = {name: summary["datasets"][name]["kind"] for name in tables}
    figures: dict[str, list[Figure]] = {}
    for name, table in tables.items():
        if (kind := kinds[name]) in own_kinds:
            figures[name] = own_kinds[kind](table, stored)
        elif kind in _BINS_OF_KIND:
            figures[name] = composition_figures(table, _BINS_OF_KIND[kind])
        else:
            figures[name] = [_FIGURE_OF_KIND[kind](table)] if kind in _FIGURE_OF_KIND else []
    mapped = [name for name in stored.indexes.get("dataset", ()) if name in tables and _shows_places(tables[name])]
    for is_length, label in ((True, "mean length (cm)"), (False, "standardised")):
        if names := [name for name in mapped if (kinds[name] == "lengths") == is_length]:
            for name, figure in zip(names, _residual_figures(stored, names, label), strict=True):
                figures[name].append(figure)
    return figures


def _shows_places(table: pd.DataFrame) -> bool:
    """Return whether a dataset's rows are of cells or of several regions, and are not simply reproduced."""
    has_places = "west" in table or ("region" in table and table["region"].nunique() > 1)
    return has_places and not np.allclose(table["observed"], table["predicted"], rtol=1e-3, atol=0)


def _residual_figures(stored: xr.Dataset, names: list[str], label: str) -> list[Figure]:
    """Return a map of each named dataset's mean residuals in a fit's `figures.nc`, all on one scale with this `label`.

    A residual is the observed less the predicted.
    """
    means = stored["residual"].sel(dataset=names).values
    most = max(float(np.nanquantile(abs(means), 0.98)), _LEAST_SCALE)
    titles = ["Mean residual: observed less predicted"]
    return [figure_by_place(stored, mean[None], titles, label, "RdBu_r", Normalize(-most, most)) for mean in means]


def _amounts_figure(table: pd.DataFrame) -> Figure:
    """Return a figure of observed against predicted catches or discards, and of their sums by date."""
    figure, each, summed, highest = comparison(table)
    top = 2 * highest or 1.0
    powers = 10 ** (np.floor(np.log10(top)) - np.arange(5))
    for set_scale, axis in ((each.set_xscale, each.xaxis), (each.set_yscale, each.yaxis)):
        set_scale("symlog", linthresh=powers[-1])
        axis.set_ticks([0, *powers[::-1]])
    label_powers(each.xaxis, each.yaxis)
    unit = table["unit"].iloc[0] if "unit" in table else KG  # format 1 had only weights
    each.set(xlabel=f"predicted ({unit})", ylabel=f"observed ({unit})", xlim=(0, top), ylim=(0, top))
    label, divisor = {KG: ("tonnes", 1e3), FISH: ("thousand fish", 1e3)}.get(unit, (unit, 1))
    sums = table.groupby("first")[["observed", "predicted"]].sum() / divisor
    summed.set(title="Sum over places", ylabel=label)
    dots_and_line(summed, sums.set_axis(sums.index / 12))
    label_dates(summed)
    return figure


def _index_figure(table: pd.DataFrame) -> Figure:
    """Return a figure of an index's observed against its predicted values, and of their means by date."""
    figure, each, series, highest = comparison(table)
    each.set(xlabel="predicted", ylabel="observed", xlim=(0, 1.05 * highest), ylim=(0, 1.05 * highest))
    by_date = table.groupby(table["first"] / 12)
    means = by_date[["observed", "predicted"]].mean()
    bars = None
    if "standard_error" in table:  # which earlier formats lack
        errors = by_date["standard_error"].apply(np.linalg.norm) / by_date.size()
        factors = np.exp(np.minimum(ERRORS_IN_INTERVAL * errors / means["predicted"].clip(lower=1e-300), _WIDEST))
        bars = means["observed"].to_numpy() * np.array([1 - 1 / factors, factors - 1])
    lines = [series.errorbar(means.index, means["observed"], bars, fmt="o", markersize=3, linewidth=0.6)[0]]
    lines += series.plot(means["predicted"], "-" if len(means) > 1 else "x", zorder=3)
    legend(series, lines, ["observed" + ", with 90% bars" * (bars is not None), "predicted"])
    series.set(title="Mean over places" if len(means) < len(table) else "By date", ylim=(0, None))
    label_dates(series)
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
    label_dates(by_date)
    totals = table.groupby("event")[["observed", "predicted"]].sum()
    by_event.plot(totals["predicted"], totals["observed"], ".")
    by_event.axline((0, 0), (1, 1), color="black", linewidth=0.7)
    by_event.set(title="Each release event", xlabel="predicted", ylabel="observed", xscale="symlog", yscale="symlog")
    by_event.set(xlim=(0, None), ylim=(0, None))
    label_powers(by_event.xaxis, by_event.yaxis)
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
    "mean sizes": _mean_sizes_figure,
    "sizes at age": _mean_sizes_figure,
    "tag counts": _tag_counts_figure,
    "tag growth": _tag_growth_figure,
}
