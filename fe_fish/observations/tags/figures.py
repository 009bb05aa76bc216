"""Pictures of the fit to recaptures."""

import pandas as pd
from matplotlib.figure import Figure

from fe_fish.observations.tags.datasets import COUNTS, GROWTH
from fe_fish.plotting.panels import comparison, dots_and_line, side_by_side


def tag_figures(name: str, table: pd.DataFrame) -> list[Figure]:
    """Return any figures for the dataset of this `name`, from its rows with `observed` and `predicted`.

    COUNTS and GROWTH have one figure each, and the other datasets have none.
    """
    return [_counts_figure(table)] if name == COUNTS else [_growth_figure(table)] if name == GROWTH else []


def _counts_figure(table: pd.DataFrame) -> Figure:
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


def _growth_figure(table: pd.DataFrame) -> Figure:
    """Return a figure of the observed and predicted gains in length, fish by fish and by months at liberty."""
    gains = 100 * table[["observed", "predicted"]].sub(table["release_length"], axis=0)
    figure, each, by_time, _ = comparison(gains)
    each.set(xlabel="predicted growth (cm)", ylabel="observed growth (cm)")
    dots_and_line(by_time, gains.groupby(table["days"].div(30.44).round()).mean())
    by_time.set(title="Mean growth", xlabel="months at liberty", ylabel="cm")
    return figure
