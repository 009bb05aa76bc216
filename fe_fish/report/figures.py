"""The figures of a run."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from fe_fish.meshing.surface import Surface
from fe_fish.report.maps import WIDTH, mesh_figure, sheet


def month_names(data: xr.Dataset) -> list[str]:
    return [start.strftime("%b %Y") for start in data["time_bounds"].values[:, 0]]


def side_by_side(count: int = 2) -> tuple[Figure, Any]:
    figure = Figure((WIDTH, 3.4))
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.15, "top": 0.9, "wspace": 0.26}
    panels = figure.subplots(1, count, gridspec_kw=margins, squeeze=False)[0]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def legend(axes: Any, lines: list[Any], names: list[str], **placing: Any) -> None:
    """With names shown as they were typed."""
    if lines:
        for text in axes.legend(lines, names, frameon=False, fontsize=8, **placing).get_texts():
            text.set_parse_math(False)


def _surface(data: xr.Dataset) -> Surface:
    return Surface(data["mesh_nodes"].values, data["mesh_triangles"].values)


def in_places(data: xr.Dataset, values: Any, titles: list[str], label: str, colours: str, norm: Normalize) -> Figure:
    """Values (panel, place): as maps, or for regions as a coloured table."""
    if "lon" in data:
        lon, lat = data["lon_bounds"].values, data["lat_bounds"].values
        return sheet(
            _surface(data), (lon[0, 0], lat[0, 0], lon[-1, 1], lat[-1, 1]), values, titles, label, colours, norm
        )
    figure = Figure((WIDTH, 3.4), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.imshow(values.T, colours, norm, aspect="auto"), label=label)
    axes.set_xticks(range(len(titles)), titles, parse_math=False)
    axes.set_yticks(range(data.sizes["region"]), data["region"].values, parse_math=False)
    return figure


def _maps(data: xr.Dataset, values: xr.DataArray, label: str, colours: str, norm: Normalize | None = None) -> Figure:
    maps = values.values
    if norm is None:  # fish gather in patches: four decades show both them and the thin stock between
        most = np.nanquantile(maps, 0.999) or np.nanmax(maps) or 1.0
        maps, norm = np.maximum(maps, 1e-4 * most), LogNorm(1e-4 * most, most)
    return in_places(data, maps, month_names(data)[-12:], label, colours, norm)


def _biomass(data: xr.Dataset) -> Figure:
    return _maps(data, 1e3 * data["biomass"][-12:] / data["sea_area"], "biomass at month's end (t / km²)", "viridis")


def _habitat(data: xr.Dataset) -> Figure:
    return _maps(data, data["habitat"][-12:], "habitat index", "cividis", Normalize(0))


def _catch(data: xr.Dataset) -> Figure:
    catch = data["catch"][:, -12:].sum("fleet") / data["sea_area"].where(data["sea_area"] > 0)
    return _maps(data, 1e3 * catch, "catch in the month (t / km²)", "magma")


def _sizes(data: xr.Dataset) -> Figure:
    figure, (stock, caught) = side_by_side()
    edges, names = np.unique(data["size_bounds"]), month_names(data)
    shown = sorted({0, len(names) - 1})
    lines = [stock.stairs(data["numbers"][index] / np.diff(edges), edges, linewidth=1.5) for index in shown]
    legend(stock, lines, [f"end of {names[index]}" for index in shown])
    stock.set(title="In the sea", xlabel="length (cm)", ylabel="fish per cm")
    counts = data["catch_numbers"].sum("time").values
    lines = [caught.stairs(100 * row / (row.sum() or 1) / np.diff(edges), edges, linewidth=1.5) for row in counts]
    legend(caught, lines, list(data["fleet"].values))
    caught.set(title="In the catch", xlabel="length (cm)", ylabel="% of the fleet's fish per cm")
    return figure


def totals(data: xr.Dataset) -> tuple[Any, Any]:
    """Biomass (time) and catch (fleet, time) in tonnes, read a year at a time."""
    years = [slice(first, first + 12) for first in range(0, data.sizes["time"], 12)]
    biomass = [np.nansum(data["biomass"][year], axis=tuple(range(1, data["biomass"].ndim))) for year in years]
    catch = [np.nansum(data["catch"][:, year], axis=tuple(range(2, data["catch"].ndim))) for year in years]
    return np.concatenate(biomass) / 1e3, np.concatenate(catch, axis=1) / 1e3


def _series(data: xr.Dataset) -> Figure:
    figure, (stock, caught) = side_by_side()
    (biomass, catch), names = totals(data), month_names(data)
    style = ".-" if len(names) <= 60 else "-"
    stock.plot(biomass, style)
    stock.set(title="Biomass at month's end", ylabel="tonnes")
    legend(caught, [caught.plot(row, style)[0] for row in catch], list(data["fleet"].values))
    caught.set(title="Catch", ylabel="tonnes a month")
    by_month(names, stock, caught)
    return figure


def by_month(names: list[str], *panels: Any) -> None:
    every = 3 if len(names) <= 15 else 12 * -(-len(names) // 60)
    for axes in panels:
        axes.set_xticks(range(0, len(names), every), names[::every])
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _by_region(data: xr.Dataset) -> Figure:
    figure, panels = side_by_side()
    for axes, name in zip(panels, ("biomass", "spawning_biomass"), strict=True):
        legend(axes, axes.plot(data[name].values / 1e3), list(data["region"].values))
        axes.set(title=name.replace("_", " ").capitalize(), ylabel="tonnes")
    by_month(month_names(data), *panels)
    return figure


def _ages(data: xr.Dataset) -> Figure:
    figure, (numbers, lengths) = side_by_side()
    legend(numbers, numbers.plot(data["age"], data["numbers_at_age"][-1]), list(data["region"].values))
    numbers.set(
        title="Fish at the end", xlabel="age (years)", yscale="log" if data["numbers_at_age"][-1].max() else "linear"
    )
    lengths.plot(data["age"], data["mean_length"][-1])
    lengths.set(title="Their mean length", xlabel="age (years)", ylabel="cm")
    return figure


def _stages(data: xr.Dataset) -> Figure:
    figure, (stages, regions) = side_by_side()
    tonnes = data["stage_biomass"] / 1e3
    legend(stages, stages.plot(tonnes.sum("region")), list(data["stage"].values))
    legend(regions, regions.plot(tonnes.sum("stage")), list(data["region"].values))
    stages.set(title="By stage", ylabel="tonnes")
    regions.set(title="By region")
    by_month(month_names(data), stages, regions)
    return figure


_OCEAN: dict[str, Callable[[xr.Dataset], Figure]] = {
    "biomass": _biomass,
    "habitat": _habitat,
    "catch": _catch,
    "sizes": _sizes,
    "series": _series,
    "mesh": lambda data: mesh_figure(_surface(data), data["mesh_levels"].values),
}
FISHED: dict[str, dict[str, Callable[[xr.Dataset], Figure]]] = {
    "ocean-size": _OCEAN,
    "ocean-age": {"biomass": _biomass, "stages": _stages} | _OCEAN,
    "age-size": {"biomass": _by_region, "ages": _ages, "sizes": _sizes, "series": _series},
}
