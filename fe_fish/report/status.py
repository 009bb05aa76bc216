"""The part of a projection's report that a commission asks for: the stock's status, and the chances by quota."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fe_fish.arrays import Array
from fe_fish.case.projection import UNFISHED
from fe_fish.io.output.summaries import ProjectionSummary, SamplingErrors
from fe_fish.plotting.maps import WIDTH
from fe_fish.report.page import Section
from fe_fish.report.scenarios import band_of, labels_of
from fe_fish.report.text import format_estimate

# The colours of the Kobe plot, as red, green and blue: by F below or above FMSY, then by B below or above BMSY.
_QUADRANTS = [[(1, 0.95, 0.6), (0.7, 0.9, 0.7)], [(0.98, 0.65, 0.6), (1, 0.8, 0.55)]]
_QUADRANT_NAMES = {
    (0, 1): "not overfished, no overfishing",
    (1, 1): "not overfished, but overfishing",
    (0, 0): "overfished, but no overfishing",
    (1, 0): "overfished, and overfishing",
}
_BOTH_MET = "B > BMSY and F < FMSY"
_INK, _BLUE = "#20262c", "#1f5fa8"
_ROWS = {  # the label and the format of each entry of a summary's `status`
    "b0_t": ("B0, the spawning biomass without fishing (t)", ",.0f"),
    "msy_t": ("MSY (t a year)", ",.0f"),
    "bmsy_t": ("BMSY, the spawning biomass at MSY (t)", ",.0f"),
    "fmsy": ("FMSY, the fishing mortality at MSY (a year)", ".2f"),
    "b_over_b0": ("SSB/B0 in {year}", ".2f"),
    "b_over_bmsy": ("B/BMSY in {year}", ".2f"),
    "f_over_fmsy": ("F/FMSY in {year}", ".2f"),
}
_YEARS_SHOWN = 5


def status_table(summary: ProjectionSummary) -> list[tuple[str, str]]:
    """Return table rows for the reference points and for the last year's status. The first row is the header.

    The rows are B0, MSY, BMSY and FMSY, and SSB/B0, B/BMSY and F/FMSY in the last past year, each with any 90%
    interval. Those that the summary lacks are left out.
    """
    year = summary["last_year_of_history"]
    status = summary["status"]
    rows = [
        (name.format(year=year), format_estimate(status[key], style))
        for key, (name, style) in _ROWS.items()
        if key in status
    ]
    return [(f"With the pattern of fishing of {pattern_years(summary)}", "Estimate"), *rows]


def pattern_years(summary: ProjectionSummary) -> str:
    """Return, as text, the years whose pattern of fishing a projection's reference points assume."""
    years = summary.get("reference_points", {}).get("pattern_years", [summary["last_year_of_history"]])
    return ", ".join(map(str, years))


def quadrant_chances(data: xr.Dataset) -> Array | None:
    """Return the chances of the Kobe plot's quadrants in the last year of history, laid out as _QUADRANTS is.

    The result is None if a projection's `data` have no such chances.
    """
    if _BOTH_MET not in data.get("condition", ()):
        return None
    now = data["chance"].isel(scenario=0).sel(year=data.attrs["last_year_of_history"])
    large, light, both = (now.sel(condition=name).item() for name in (*_BOTH_MET.split(" and "), _BOTH_MET))
    return np.maximum([[light - both, both], [1 - large - light + both, large - both]], 0)


def kobe_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the past years' F/FMSY against B/BMSY, with each draw of the last of those years, and a key.

    `data` is the result of a projection that has an MSY. The key has the chance of each quadrant, if there are draws.
    """
    past = data.isel(scenario=0).sel(year=slice(None, data.attrs["last_year_of_history"]))
    if "b_over_bmsy" in past:
        x, y = past["b_over_bmsy"].dropna("draw").values, past["f_over_fmsy"].dropna("draw").values
    else:  # as in results of format 1
        x = past["spawning_biomass"].values[:1] / 1e3 / data.attrs["msy_spawning_biomass_t"]
        y = (past["catch"].sum("fleet") / past["biomass"]).values[:1] / data.attrs["msy_harvest_rate"]
    figure = Figure((WIDTH, 4.2))
    axes = figure.add_axes((0.085, 0.12, 0.5, 0.8))
    right, top = (1.1 * max(1.8, each[0].max(), np.quantile(each[:, -1], 0.95)) for each in (x, y))
    axes.pcolormesh([0, 1, right], [0, 1, top], _QUADRANTS)
    first, last = past["year"].values[[0, -1]]
    marked: dict[str, Any] = {"color": _INK, "linestyle": "", "markersize": 9, "zorder": 4, "clip_on": False}
    key: dict[str, Any] = {"each year": axes.plot(x[0], y[0], ".-", color=_INK, linewidth=0.8)[0]}
    (key[f"{first}, the first"],) = axes.plot(x[0, 0], y[0, 0], marker="^", markerfacecolor="white", **marked)
    (key[f"{last}, the last"],) = axes.plot(x[0, -1], y[0, -1], marker="o", markerfacecolor="white", **marked)
    if np.ptp(x[:, -1]) > 0:
        (key[f"the draws of {last}"],) = axes.plot(x[1:, -1], y[1:, -1], ".", color=_BLUE, markersize=4, alpha=0.6)
        across, up = (band_of(data.sel(year=[last]), name, 0)[:, 0] for name in ("b_over_bmsy", "f_over_fmsy"))
        key["their 90% intervals"] = axes.plot(across, [y[0, -1]] * 2, [x[0, -1]] * 2, up, color=_BLUE)[0]
    chances = quadrant_chances(data)
    for (row, column), name in _QUADRANT_NAMES.items():
        chance = "" if chances is None else f": {chances[row, column]:.0%} in {last}"
        key[name + chance] = Patch(facecolor=_QUADRANTS[row][column], edgecolor="0.5")
    figure.legend(key.values(), key, loc="center left", bbox_to_anchor=(0.6, 0.5), frameon=False, fontsize=9)
    axes.set(title="Kobe plot", xlabel="B / BMSY", ylabel="F / FMSY", xlim=(0, right), ylim=(0, top))
    return figure


def chances_section(data: xr.Dataset, errors: SamplingErrors | None) -> Section:
    """Return the section with the probability that each management condition is met, by scenario and year.

    `data` is a projection's result, which must have the variable "chance". Up to five of the projected years are shown.
    `errors` are the summary's `sampling_errors`, if it has any.
    """
    future = data["year"].values[data["year"].values > data.attrs["last_year_of_history"]]
    years = np.unique(future[np.linspace(0, len(future) - 1, _YEARS_SHOWN).round().astype(int)])
    chance = data["chance"].sel(year=years).drop_sel(scenario=UNFISHED)
    table = [("Condition", "Scenario", *map(str, years))]
    for condition, by_scenario in zip(chance["condition"].values, chance.values, strict=True):
        for index, (scenario, shares) in enumerate(zip(labels_of(data)[:-1], by_scenario, strict=True)):
            table.append(("" if index else condition, scenario, *(f"{share:.0%}" for share in shares)))
    draws = data.sizes["draw"] - 1
    error = errors["chances"] if errors else 0.5 / np.sqrt(draws)
    text = (
        f"From {draws} draws, which leave a chance uncertain by up to {100 * error:.1f} points (one standard error). "
        "B is the spawning biomass, and F the fishing mortality. scenarios.csv has every year."
    )
    return Section("The chance of staying on the safe side", text, table=table)
