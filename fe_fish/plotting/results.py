"""The figures that the results of fished populations have in common."""

import textwrap
from calendar import month_abbr
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import FuncNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from fe_fish.arrays import Array
from fe_fish.meshing.surface import Surface
from fe_fish.plotting.maps import WIDTH, add_colour_bar, mesh_figure, sheet
from fe_fish.plotting.panels import Plot, label_months, legend, shortened, side_by_side

_NEGLIGIBLE = 1e-6  # of the largest amount on a map


def _months_covered(data: xr.Dataset) -> Array:
    """Return the number of months in each period of a result."""
    return np.array(
        [12 * (end.year - start.year) + end.month - start.month for start, end in data["time_bounds"].values]
    )


def period_word(data: xr.Dataset) -> str:
    """Return what a result's periods are called: "month", or "season" if any is longer."""
    return "month" if (_months_covered(data) == 1).all() else "season"


def periods_in_last_year(data: xr.Dataset) -> int:
    """Return the number of periods that make up the last twelve months of a result, or all of a shorter one."""
    return int((_months_covered(data)[::-1].cumsum() <= 12).sum())


def month_names(data: xr.Dataset) -> list[str]:
    """Return the name of each period of a result, such as "Jan 2000" or "Jan-Mar 2000"."""
    return [
        start.strftime("%b") + f"-{month_abbr[start.month + months - 1]}" * (months > 1) + start.strftime(" %Y")
        for start, months in zip(data["time_bounds"].values[:, 0], _months_covered(data).tolist(), strict=True)
    ]


def surface_of(data: xr.Dataset) -> Surface:
    """Return the triangles of the sea's surface on which a result was computed."""
    return Surface(data["mesh_nodes"].values, data["mesh_triangles"].values)


def figure_by_place(
    data: xr.Dataset, values: Any, titles: list[str], label: str, colours: str, norm: Normalize
) -> Figure:
    """Return a figure of values by place: maps if the result has a grid, and a coloured table if it has regions.

    `values` has the shape (panel, lat, lon) or (panel, region), and each panel has one of the `titles`. `label` is that
    of the colour bar, `colours` names a matplotlib colour map, and `norm` scales all panels' values onto it.
    """
    if "lon" in data:
        lon = data["lon_bounds"].values
        lat = data["lat_bounds"].values
        bounds = lon[0, 0], lat[0, 0], lon[-1, 1], lat[-1, 1]
        borders = data["zone_borders"].values if "zone_borders" in data else None
        return sheet(surface_of(data), bounds, values, titles, label, colours, norm, borders)
    figure = Figure((WIDTH, max(3.4, 0.25 * data.sizes["region"] + 1)), layout="constrained")
    axes = figure.subplots()
    add_colour_bar(figure, axes.imshow(values.T, colours, norm, aspect="auto"), textwrap.fill(label, 36), values)
    letters = max(4, 100 // len(titles))
    wrapped = [textwrap.fill(title, letters, max_lines=5, placeholder="…") for title in titles]
    axes.set_xticks(range(len(titles)), wrapped, parse_math=False, fontsize=8)
    names = [shortened(name, 25) for name in data["region"].values]
    axes.set_yticks(range(len(names)), names, parse_math=False)
    return figure


def amounts_scale(maps: Array) -> Normalize:
    """Return a colour scale for maps of amounts by area, which spans the values that hold all but 2% of their sum.

    It is linear from zero, unless those differ more than tenfold. It is then logarithmic, over three decades at most.
    """
    values = np.sort(maps[maps > 0])
    if not len(values):
        return Normalize(0, 1)
    low, high = np.quantile(values, 0.02, weights=values, method="inverted_cdf"), np.quantile(values, 0.999)
    return LogNorm(max(low, 1e-3 * high), high) if high > 10 * low else Normalize(0, high)


def change_maps(data: xr.Dataset, after: Array, before: Array, titles: list[str], label: str) -> Figure:
    """Return maps (panel, ...) of the change in percent from some amounts `before` to those `after`.

    The scale is white at no change, and a halving is as red as a doubling is blue. It reaches the largest changes, up
    to tenfold ones. Places that had next to nothing are blank.
    """
    is_filled = before > _NEGLIGIBLE * np.nanmax(before)
    factors = np.maximum(after / np.where(is_filled, before, np.nan), 1e-6)
    most = np.exp(np.nanquantile(abs(np.log(factors)), 0.99)) if is_filled.any() else 1.0
    most = float(np.clip(most, 1.01, 10))
    scale = FuncNorm((lambda x: np.log1p(x / 100), lambda y: 100 * np.expm1(y)), 100 / most - 100, 100 * most - 100)
    return figure_by_place(data, 100 * (factors - 1), titles, f"{label}, %", "RdBu", scale)


def _monthly_maps(
    data: xr.Dataset, values: xr.DataArray, label: str, colours: str, norm: Normalize | None = None
) -> Figure:
    """Return a figure of some `values` (period, lat, lon) of a result in each period of its last twelve months.

    `label` is that of the colour bar, and `colours` names a matplotlib colour map. Without a `norm` the scale is
    the `amounts_scale` of those maps.
    """
    count = periods_in_last_year(data)
    maps = values[-count:].values
    if norm is None:
        norm = amounts_scale(maps)
        maps = np.maximum(maps, 1e-300)  # so that an empty place has the lowest colour, and is not blank
    return figure_by_place(data, maps, month_names(data)[-count:], label, colours, norm)


def _biomass_figure(data: xr.Dataset) -> Figure:
    """Return maps of the biomass (t / km²) at the end of each of the last twelve months."""
    return _monthly_maps(
        data,
        1e3 * data["biomass"][-12:] / data["sea_area"],
        f"biomass at {period_word(data)}'s end (t / km²)",
        "viridis",
    )


def _change_figure(data: xr.Dataset) -> Figure:
    """Return a map of the change in biomass from the run's first period to its last one of the same time of year.

    In a run of up to a year, it is the change to the very last period.
    """
    names, per_year = month_names(data), periods_in_last_year(data)
    last = (len(names) - 1) // per_year * per_year or len(names) - 1
    before, after = data["biomass"][[0]].values, data["biomass"][[last]].values
    return change_maps(data, after, before, [f"From {names[0]} to {names[last]}"], "change in biomass")


def _habitat_figure(data: xr.Dataset) -> Figure:
    """Return maps of the habitat index in each of the last twelve months."""
    return _monthly_maps(data, data["habitat"][-12:], "habitat index", "cividis", Normalize(0))


def _catch_figure(data: xr.Dataset) -> Figure:
    """Return maps of all fleets' catch (t / km²) in each of the last twelve months."""
    catch = data["catch"][:, -12:].sum("fleet") / data["sea_area"].where(data["sea_area"] > 0)
    return _monthly_maps(data, 1e3 * catch, f"catch in the {period_word(data)} (t / km²)", "magma")


def _sizes_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the lengths of the stock in the first and the last month, and of each fleet's whole catch."""
    figure, (stock, caught) = side_by_side()
    edges = np.unique(data["size_bounds"])
    names = month_names(data)
    shown = sorted({0, len(names) - 1})
    lines = [stock.stairs(data["numbers"][index] / np.diff(edges), edges, linewidth=1.5) for index in shown]
    legend(stock, lines, [f"end of {names[index]}" for index in shown])
    stock.set(title="In the sea", xlabel="length (cm)", ylabel="fish per cm")
    counts = data["catch_numbers"].sum("time").values
    lines = [caught.stairs(100 * row / (row.sum() or 1) / np.diff(edges), edges, linewidth=1.5) for row in counts]
    legend(caught, lines, list(data["fleet"].values))
    caught.set(title="In the catch", xlabel="length (cm)", ylabel="% of the fleet's fish per cm")
    return figure


def monthly_totals(data: xr.Dataset) -> tuple[Any, Any]:
    """Return the whole stock's biomass (month) and the catch (fleet, month), in tonnes.

    The result is read a year at a time, so that a long one need not fit in memory.
    """
    years = [slice(first, first + 12) for first in range(0, data.sizes["time"], 12)]
    biomass = [np.nansum(data["biomass"][year], axis=tuple(range(1, data["biomass"].ndim))) for year in years]
    catch = [np.nansum(data["catch"][:, year], axis=tuple(range(2, data["catch"].ndim))) for year in years]
    return np.concatenate(biomass) / 1e3, np.concatenate(catch, axis=1) / 1e3


def _series_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the total biomass and of each fleet's catch, month by month."""
    figure, (stock, caught) = side_by_side()
    (biomass, catch) = monthly_totals(data)
    names = month_names(data)
    style = ".-" if len(names) <= 60 else "-"
    stock.plot(biomass, style)
    stock.set(title=f"Biomass at {period_word(data)}'s end", ylabel="tonnes")
    legend(caught, [caught.plot(row, style)[0] for row in catch / _months_covered(data)], list(data["fleet"].values))
    caught.set(title="Catch", ylabel="tonnes a month")
    label_months(names, stock, caught, per_year=periods_in_last_year(data))
    return figure


def _component_series_figure(data: xr.Dataset) -> Figure:
    """Return a figure of each component's biomass month by month, and of its numbers at length at the end."""
    figure, (in_time, by_length) = side_by_side()
    names = list(data["component"].values)
    tonnes = data["component_biomass"].sum(["lat", "lon"]).values.T / 1e3
    legend(in_time, [in_time.plot(row)[0] for row in tonnes], names)
    in_time.set(
        title=f"Biomass at {period_word(data)}'s end", ylabel="tonnes", yscale="log" if tonnes.any() else "linear"
    )
    label_months(month_names(data), in_time, per_year=periods_in_last_year(data))
    edges = np.unique(data["size_bounds"])
    for row in data["component_numbers"][-1].values:
        by_length.stairs(100 * row / (row.sum() or 1) / np.diff(edges), edges, linewidth=1.5)
    by_length.set(title="Lengths at the end", xlabel="length (cm)", ylabel="% of the component's fish per cm")
    return figure


def _component_maps_figure(data: xr.Dataset) -> Figure:
    """Return a map of each component's biomass at the end, relative to its own mean over the sea."""
    kg, area = data["component_biomass"][-1].values, data["sea_area"].where(data["sea_area"] > 0).values
    means = np.nansum(kg, axis=(1, 2), keepdims=True) / np.nansum(area)
    relative = kg / area / np.where(means > 0, means, 1.0)
    names = list(data["component"].values)
    return figure_by_place(data, relative, names, "biomass at the end, over its mean", "viridis", Normalize(0))


def _mesh_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the triangles and the size levels on which a result was computed."""
    return mesh_figure(surface_of(data), data["mesh_levels"].values)


BIOMASS_CAPTION = "Tonnes are comparable with a real stock's only in a calibrated case."
FISHED_FIGURES = {"sizes": Plot("Sizes", _sizes_figure), "series": Plot("Through time", _series_figure)}
COMPONENT_FIGURES = {
    "components": Plot("Components", _component_series_figure, "The other figures show only those in the stock."),
    "component_maps": Plot("Where the components are", _component_maps_figure),
}
OCEAN_FIGURES = {
    "biomass": Plot("Biomass", _biomass_figure, BIOMASS_CAPTION),
    "change": Plot("Change in biomass", _change_figure),
    "habitat": Plot("Habitat", _habitat_figure, "Fish swim up the slope of this index."),
    "catch": Plot("Catch", _catch_figure, "All fleets together."),
    **FISHED_FIGURES,
    "mesh": Plot("Mesh", _mesh_figure),
}
