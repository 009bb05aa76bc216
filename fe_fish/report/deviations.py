"""The sections of a fit's report on its deviations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import ndimage

from fe_fish.meshing.surface import Surface
from fe_fish.plotting.maps import sheet
from fe_fish.plotting.panels import legend, side_by_side
from fe_fish.report.page import Section

_Z = 1.645  # standard errors to each end of a 90% interval
_PIXELS = 8  # from one knot of a map to the next


def deviation_sections(estimates: Mapping[str, Any], coast: Surface | None) -> list[Section]:
    """One for each parameter whose deviations are among a summary's `estimates`."""
    sections = []
    for name, found in estimates.items():
        if isinstance(found["value"], list):
            text = f"{len(found['value']):,} deviations, whose prior has an sd of {found['prior_sd']:.3g}."
            if coast is not None and "lon" in found:
                sections.append(Section(name, text, _maps(found, coast)))
            else:
                sections.append(Section(name, f"{text} Bars are 90% intervals.", [_series(found)]))
    return sections


def _label(found: Mapping[str, Any]) -> str:
    return "deviation" if found["unit"] == "1" else f"deviation ({found['unit']})"


def _series(found: Mapping[str, Any]) -> Figure:
    figure, (axes,) = side_by_side(1)
    labels = found.get("month") or found.get("season") or found["region"]
    places = np.arange(len(labels))
    axes.axhline(0, color="grey", linewidth=0.7)
    errors = _Z * np.array(found["sd"], float)
    lines = [axes.errorbar(places, found["value"], errors, fmt="o", markersize=3, linewidth=0.7)[0]]
    if "truth" in found:
        lines += axes.plot(places, found["truth"], "x", color="black", markersize=4)
        legend(axes, lines, ["estimate", "truth"])
    every = -(-len(labels) // 12)
    axes.set_xticks(places[::every], list(map(str, labels[::every])), parse_math=False)
    axes.set_ylabel(_label(found))
    return figure


def _maps(found: Mapping[str, Any], coast: Surface) -> list[Figure]:
    bounds = min(found["lon"]), min(found["lat"]), max(found["lon"]), max(found["lat"])

    def picture(key: str) -> np.ndarray:
        knots = np.array(found[key], float).reshape(len(set(found["lat"])), -1)
        return ndimage.zoom(knots, _PIXELS, order=1)

    titles = {"value": "Estimate"} | ({"truth": "Truth"} if "truth" in found else {})
    values = np.array([picture(key) for key in titles])
    most = float(abs(values).max()) or 1.0
    return [
        sheet(coast, bounds, values, list(titles.values()), _label(found), "RdBu_r", Normalize(-most, most)),
        sheet(coast, bounds, picture("sd")[None], ["Standard error"], _label(found), "Greys", Normalize(0)),
    ]
