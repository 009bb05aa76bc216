"""Plotting a projection's series, with a line for each scenario."""

from typing import Any

import xarray as xr

from fe_fish.advice.intervals import interval
from fe_fish.arrays import Array
from fe_fish.case.projection import STATUS_QUO, UNFISHED
from fe_fish.plotting.panels import label_years

_PAST_SHOWN = 15  # years, beside the scenarios
_DASHES = (1.5, 1), (4, 1.5), (6, 1, 1.5, 1)  # so that a line shows through another with the same values
_STYLES: dict[str, dict[str, Any]] = {
    STATUS_QUO: {"color": "black", "linestyle": "-", "zorder": 3},
    UNFISHED: {"color": "grey", "linestyle": "--"},
}


def recent_and_fished(data: xr.Dataset) -> xr.Dataset:
    """Return a projection's result without its early years and its unfished run."""
    return data.sel(year=slice(data.attrs["last_year_of_history"] - _PAST_SHOWN, None)).drop_sel(scenario=UNFISHED)


def labels_of(data: xr.Dataset) -> list[str]:
    """Return the names of a projection's scenarios. That of the status quo says what it holds, if that is stored."""
    return [str(data.attrs.get("status_quo", name)) if name == STATUS_QUO else name for name in data["scenario"].values]


def series_of(data: xr.Dataset, name: str) -> xr.DataArray:
    """Return a series (scenario, draw, year) of a projection's result. The catch is that of all fleets."""
    return data[name].sum("fleet") if name == "catch" else data[name]


def band_of(data: xr.Dataset, name: str, scenario: int) -> Array:
    """Return the ends (2, year) of a series' 90% intervals in one scenario, which formats 1 and 2 do not store."""
    stored = data.get(f"{name}_interval")
    return (
        interval(series_of(data, name)[scenario].dropna("draw").values) if stored is None else stored.values[scenario]
    )


def plot_scenarios(axes: Any, data: xr.Dataset, name: str, factor: float) -> list[Any]:
    """Plot one of a projection's series times a factor, with a line for each scenario, and return the lines.

    The lines show draw 0, which has the case's own parameters. If there are further draws, the status quo and the
    unfished stock also get a 90% band.
    """
    lines, values = [], factor * series_of(data, name)
    for index, scenario in enumerate(values["scenario"].values):
        lines += axes.plot(values["year"], values[index, 0], **_STYLES.get(scenario, {"dashes": _DASHES[index % 3]}))
        if values.sizes["draw"] > 1 and scenario in _STYLES:  # more bands would hide each other
            band = factor * band_of(data, name, index)
            axes.fill_between(values["year"], *band, color=lines[-1].get_color(), alpha=0.15, linewidth=0)
    axes.axvline(data.attrs["last_year_of_history"], color="grey", linewidth=0.6)
    label_years(axes)
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1] or 1)
    return lines
