"""The figures that the results of fished populations have in common."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from fe_fish.meshing.surface import Surface
from fe_fish.plotting.maps import WIDTH, mesh_figure, sheet
from fe_fish.plotting.panels import Plot, by_month, legend, side_by_side


def month_names(data: xr.Dataset) -> list[str]:
    return [start.strftime("%b %Y") for start in data["time_bounds"].values[:, 0]]


def surface_of(data: xr.Dataset) -> Surface:
    """The mesh of a result on an ocean."""
    return Surface(data["mesh_nodes"].values, data["mesh_triangles"].values)


def in_places(data: xr.Dataset, values: Any, titles: list[str], label: str, colours: str, norm: Normalize) -> Figure:
    """A figure of values (panel, place): maps, or for regions a coloured table."""
    if "lon" in data:
        lon = data["lon_bounds"].values
        lat = data["lat_bounds"].values
        return sheet(
            surface_of(data), (lon[0, 0], lat[0, 0], lon[-1, 1], lat[-1, 1]), values, titles, label, colours, norm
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
        maps = np.maximum(maps, 1e-4 * most)
        norm = LogNorm(1e-4 * most, most)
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


def totals(data: xr.Dataset) -> tuple[Any, Any]:
    """Biomass (time) and catch (fleet, time) in tonnes, read a year at a time."""
    years = [slice(first, first + 12) for first in range(0, data.sizes["time"], 12)]
    biomass = [np.nansum(data["biomass"][year], axis=tuple(range(1, data["biomass"].ndim))) for year in years]
    catch = [np.nansum(data["catch"][:, year], axis=tuple(range(2, data["catch"].ndim))) for year in years]
    return np.concatenate(biomass) / 1e3, np.concatenate(catch, axis=1) / 1e3


def _series(data: xr.Dataset) -> Figure:
    figure, (stock, caught) = side_by_side()
    (biomass, catch) = totals(data)
    names = month_names(data)
    style = ".-" if len(names) <= 60 else "-"
    stock.plot(biomass, style)
    stock.set(title="Biomass at month's end", ylabel="tonnes")
    legend(caught, [caught.plot(row, style)[0] for row in catch], list(data["fleet"].values))
    caught.set(title="Catch", ylabel="tonnes a month")
    by_month(names, stock, caught)
    return figure


def _mesh(data: xr.Dataset) -> Figure:
    return mesh_figure(surface_of(data), data["mesh_levels"].values)


def tonnes(amount: float) -> str:
    """An amount in tonnes as text, in the multiple of that unit that suits it."""
    scale, unit = next(pair for pair in ((1e9, "Gt"), (1e6, "Mt"), (1e3, "kt"), (1, "t")) if max(amount, 1) >= pair[0])
    return f"{round(amount, 3) / scale:.3g} {unit}"


BIOMASS_CAPTION = "Tonnes are comparable with a real stock's only in a calibrated case."
FISHED_FIGURES = {"sizes": Plot("Sizes", _sizes), "series": Plot("Through time", _series)}
OCEAN_FIGURES = {
    "biomass": Plot("Biomass", _biomass, BIOMASS_CAPTION),
    "habitat": Plot("Habitat", _habitat, "Fish swim up the slope of this index."),
    "catch": Plot("Catch", _catch, "All fleets together."),
    **FISHED_FIGURES,
    "mesh": Plot("Mesh", _mesh),
}
