"""The sections of a fit's report on its deviations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import ndimage

from fe_fish.meshing.surface import Surface
from fe_fish.plotting.maps import sheet
from fe_fish.plotting.panels import ERRORS_IN_INTERVAL, legend, shortened, side_by_side
from fe_fish.report.page import Section

_MOST_TIMES = 12  # that are shown, of deviations by place and time
_PIXELS = 8  # pixels from one knot of a map to the next


def deviation_sections(estimates: Mapping[str, Any], coast: Surface | None) -> list[Section]:
    """Return a section for each parameter whose deviations are among the `estimates` of a fit's summary.

    Deviations by place are drawn as maps, with any `coast`, and all others as points with error bars.
    """
    sections = []
    for name, estimate in estimates.items():
        if isinstance(estimate["value"], list):
            text = f"{len(estimate['value']):,} deviations, whose prior has an sd of {estimate['prior_sd']:.3g}."
            if "lon" in estimate:
                sections.append(Section(name, text, _map_figures(estimate, coast)))
            else:
                sections.append(Section(name, f"{text} Bars are 90% intervals.", [_series_figure(estimate)]))
    return sections


def _axis_label(estimate: Mapping[str, Any]) -> str:
    """Return the label of an axis that shows these estimated deviations, with their unit if they have one."""
    return "deviation" if estimate["unit"] == "1" else f"deviation ({estimate['unit']})"


def _series_figure(estimate: Mapping[str, Any]) -> Figure:
    """Return a figure of deviations by month, season or region, with their 90% intervals and any true values.

    `estimate` is the entry of one varying parameter in the `estimates` of a fit's summary.
    """
    figure, (axes,) = side_by_side(1)
    coordinates = [estimate[key] for key in ("month", "season", "region") if key in estimate]
    labels = [" ".join(map(str, each)) for each in zip(*coordinates, strict=True)]
    if "month" in estimate and all(month.endswith("-01") for month in estimate["month"]):  # by year
        labels = [label.replace("-01", "", 1) for label in labels]
    places = np.arange(len(labels))
    axes.axhline(0, color="grey", linewidth=0.7)
    errors = ERRORS_IN_INTERVAL * np.array(estimate["sd"], float)
    lines = [axes.errorbar(places, estimate["value"], errors, fmt="o", markersize=3, linewidth=0.7)[0]]
    if "truth" in estimate:
        lines += axes.plot(places, estimate["truth"], "x", color="black", markersize=4)
        legend(axes, lines, ["estimate", "truth"])
    labels = [shortened(label, 20) for label in labels]
    every = -(-len(labels) * (max(map(len, labels)) + 3) // 100)
    axes.set_xticks(places[::every], labels[::every], parse_math=False)
    axes.set_ylabel(_axis_label(estimate))
    return figure


def _map_figures(estimate: Mapping[str, Any], coast: Surface | None) -> list[Figure]:
    """Return two figures: a map of the deviations (beside any true ones), and a map of their standard errors.

    `estimate` is the entry of one varying parameter in a fit's summary, and `coast` any mesh whose outline is drawn.
    Deviations that go by time too have a map for each of up to twelve evenly spread times.
    """
    bounds = min(estimate["lon"]), min(estimate["lat"]), max(estimate["lon"]), max(estimate["lat"])

    times = list(dict.fromkeys(estimate.get("month") or estimate.get("season") or [""]))
    shown = np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))

    def pictures(key: str) -> np.ndarray:
        """Interpolate the estimate's entry `key` from the map's knots to images (time that is shown, lat, lon)."""
        knots = np.array(estimate[key], float).reshape(len(times), len(set(estimate["lat"])), -1)
        return ndimage.zoom(knots[shown], (1, _PIXELS, _PIXELS), order=1)

    def titled(*titles: str) -> list[str]:
        """Return the titles of the maps of some entries, with the month or season of each if there are several."""
        when = "season " * ("season" in estimate)
        return [f"{title}, {when}{times[index]}" if times[0] else title for title in titles for index in shown]

    titles = {"value": "Estimate"} | ({"truth": "Truth"} if "truth" in estimate else {})
    values = np.concatenate([pictures(key) for key in titles])
    most = float(abs(values).max()) or 1.0
    label = _axis_label(estimate)
    return [
        sheet(coast, bounds, values, titled(*titles.values()), label, "RdBu_r", Normalize(-most, most)),
        sheet(coast, bounds, pictures("sd"), titled("Standard error"), label, "Greys", Normalize(0)),
    ]
