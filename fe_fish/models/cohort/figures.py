"""The figures and the report of the cohort model."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from fe_fish.io.output.results import StoredResult
from fe_fish.models.cohort.key import age_length_key
from fe_fish.models.cohort.summary import CohortSummary
from fe_fish.plotting.panels import Plot, side_by_side
from fe_fish.report.page import Page, Section


def key_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the age-length key over all dates: observed, predicted, and the Pearson residuals.

    `data` has the `observed` and `predicted` numbers of fish by length and rings.
    """
    figure, panels = side_by_side(3)
    fish = data["observed"].sum("rings")
    (length, rings) = xr.broadcast(data["length"], data["rings"])
    for axes, name in zip(panels, ("observed", "predicted"), strict=False):
        axes.scatter(length, rings, 25, data[name] / fish, marker="|", cmap="Blues", vmin=0, vmax=1, linewidths=2)
        axes.set_title(f"Share at each length, {name}")
    residual = (data["observed"] - data["predicted"]) / np.sqrt(
        data["predicted"] * (1 - data["predicted"] / fish) + 0.05
    )
    panels[2].scatter(length, rings, 25, residual, marker="|", cmap="RdBu_r", vmin=-3, vmax=3, linewidths=2)
    panels[2].set_title("Residuals: red is 3 or more too many")
    for axes in panels:
        axes.collections[0].set_sizes([(170 / data.sizes["rings"]) ** 2])
        axes.set(xlabel="length (cm)", ylabel="rings", ylim=(-0.6, data["rings"].max() + 0.6))
    return figure


def growth_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the cohort's mean length (cm) by age, with a band of two standard deviations."""
    figure, (axes,) = side_by_side(1)
    axes.plot(data["age"], data["mean_length"])
    axes.fill_between(
        data["age"], *(data["mean_length"] + sign * 2 * data["length_sd"] for sign in (-1, 1)), alpha=0.25
    )
    axes.set(title="Mean length of the survivors, and two standard deviations", xlabel="true age (years)", ylabel="cm")
    return figure


def cohort_page(result: StoredResult[CohortSummary]) -> Page:
    """Return the report of a run of the cohort model: figures of the age-length key and of growth, and the case."""
    data = result.data
    summary = result.summary
    return Page(
        data.attrs["title"],
        data.attrs["comment"],
        [
            Section("Age-length key", figures=[key_figure(data)]),
            Section("Growth", figures=[growth_figure(data)]),
            Section("The case, with all defaults", listing=data.attrs["case"]),
        ],
        [
            (f"{summary['negative_log_likelihood']:.2f}", "negative log-likelihood"),
            (f"{float(data['observed'].sum()):,.0f}", "fish"),
        ],
        summary["warnings"],
        data.attrs["source"],
    )


def _fit_figures(table: pd.DataFrame, stored: xr.Dataset) -> list[Figure]:
    """Return figures of the age-length key of a fit's rows in `table`, and of any growth that the fit has `stored`."""
    return [key_figure(age_length_key(table)), *([growth_figure(stored)] if "mean_length" in stored else [])]


FIGURES = {"key": Plot("Age-length key", key_figure), "growth": Plot("Growth", growth_figure)}
PAGE = cohort_page
DATASET_FIGURES = {"otoliths": _fit_figures}
