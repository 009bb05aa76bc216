"""The part of a projection's report that a commission asks for: the stock's status, and the chances by quota."""

from typing import Any

import numpy as np
import xarray as xr

from fe_fish.advice.intervals import interval
from fe_fish.arrays import Array
from fe_fish.case.projection import UNFISHED
from fe_fish.io.output.summaries import ProjectionSummary, SamplingErrors
from fe_fish.report.page import Section
from fe_fish.report.text import format_estimate

# The colours of the Kobe plot, as red, green and blue: by F below or above FMSY, then by B below or above BMSY.
_QUADRANTS = [[[1, 0.95, 0.6], [0.7, 0.9, 0.7]], [[0.98, 0.65, 0.6], [1, 0.8, 0.55]]]
_INK = "#20262c"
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


def series_of(data: xr.Dataset, name: str) -> xr.DataArray:
    """Return a series (scenario, draw, year) of a projection's result. The catch is that of all fleets."""
    return data[name].sum("fleet") if name == "catch" else data[name]


def band_of(data: xr.Dataset, name: str, scenario: int) -> Array:
    """Return the ends (2, year) of a series' 90% intervals in one scenario, which formats 1 and 2 do not store."""
    stored = data.get(f"{name}_interval")
    return (
        interval(series_of(data, name)[scenario].dropna("draw").values) if stored is None else stored.values[scenario]
    )


def draw_kobe_plot(axes: Any, data: xr.Dataset) -> None:
    """Draw the past years' F/FMSY against B/BMSY, with each draw and the 90% intervals for the last of those years.

    `axes` is a matplotlib Axes, and `data` the result of a projection that has an MSY.
    """
    past = data.isel(scenario=0).sel(year=slice(None, data.attrs["last_year_of_history"]))
    if "b_over_bmsy" in past:
        x, y = past["b_over_bmsy"].dropna("draw").values, past["f_over_fmsy"].dropna("draw").values
    else:  # as in results of format 1
        x = past["spawning_biomass"].values[:1] / 1e3 / data.attrs["msy_spawning_biomass_t"]
        y = (past["catch"].sum("fleet") / past["biomass"]).values[:1] / data.attrs["msy_harvest_rate"]
    right, top = (1.1 * max(1.8, each[0].max(), each[:, -1].max()) for each in (x, y))
    axes.pcolormesh([0, 1, right], [0, 1, top], _QUADRANTS)
    axes.plot(x[0], y[0], ".-", color=_INK, linewidth=0.8)
    if np.ptp(x[:, -1]) > 0:
        axes.plot(x[1:, -1], y[1:, -1], ".", color="#1f5fa8", markersize=4, alpha=0.6)
        now = data.sel(year=past["year"].values[-1:])
        across, up = (band_of(now, name, 0)[:, 0] for name in ("b_over_bmsy", "f_over_fmsy"))
        axes.plot(across, [y[0, -1]] * 2, [x[0, -1]] * 2, up, color="#1f5fa8")
    has_room_below = y[0, 0] > 0.1 * top
    for index, side in {0: "top" if has_room_below else "bottom", x.shape[1] - 1: "bottom"}.items():
        axes.annotate(f" {past['year'].values[index]}", (x[0, index], y[0, index]), weight="bold", va=side)
    axes.set(title="Kobe plot", xlabel="B / BMSY", ylabel="F / FMSY")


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
        for index, (scenario, shares) in enumerate(zip(chance["scenario"].values, by_scenario, strict=True)):
            table.append(("" if index else condition, scenario, *(f"{share:.0%}" for share in shares)))
    draws = data.sizes["draw"] - 1
    error = errors["chances"] if errors else 0.5 / np.sqrt(draws)
    text = (
        f"From {draws} draws, which leave a chance uncertain by up to {100 * error:.1f} points (one standard error). "
        "B is the spawning biomass, and F the fishing mortality. scenarios.csv has every year."
    )
    return Section("The chance of staying on the safe side", text, table=table)
