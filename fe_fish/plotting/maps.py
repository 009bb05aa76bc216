"""Maps with coasts, alone or as a sheet of panels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from fe_fish.arrays import Array
from fe_fish.io.sphere import Bounds
from fe_fish.meshing.surface import Surface

WIDTH = 11.0  # inches
_LAND = {"facecolor": "#d9d4c7", "edgecolor": "#55524a", "linewidth": 0.5}


def _land(surface: Surface, bounds: Bounds) -> Path:
    """The frame, with the sea as a hole in it."""
    frame = shapely.box(*bounds)
    sea = shapely.orient_polygons(surface.polygon().intersection(frame), exterior_cw=True)
    rings = [frame.exterior, *shapely.get_rings(shapely.get_parts(sea))]
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))


def _graticule(axes: Axes, bounds: Bounds, shifts: Array, ticks: int) -> None:
    """Label longitudes and latitudes along the outer edges of panels that are shifted within one Axes."""
    for index, (axis, sides) in enumerate(((axes.xaxis, "WE"), (axes.yaxis, "SN"))):
        low, high = bounds[index::2]
        values = [x for x in MaxNLocator(ticks, steps=[1, 2, 3, 5, 10]).tick_values(low, high) if low < x < high]
        wrapped = [(x + 180) % 360 - 180 for x in values]
        labels = [f"{abs(x):g}°{sides[int(x > 0)] if x % 180 else ''}" for x in wrapped]
        offsets = np.unique(shifts[:, index])
        axis.set_ticks(np.add.outer(offsets, values).ravel(), labels * len(offsets))
    axes.tick_params(labelsize=8, length=2)
    axes.spines[:].set_visible(False)


def _stretch(bounds: Bounds) -> float:
    return 1 / math.cos(math.radians((bounds[1] + bounds[3]) / 2))


def sheet(
    surface: Surface, bounds: Bounds, maps: Array, titles: Sequence[str], label: str, colours: str, norm: Normalize
) -> Figure:
    """Maps (panel, lat, lon) on one colour scale. They share one Axes, which draws ten times faster than many."""
    west, south, east, north = bounds
    columns = min(len(maps), 4 if east - west < 2 * (north - south) else 3)
    rows = math.ceil(len(maps) / columns)
    across = 1.03 * (east - west)
    inches = (WIDTH - 1.6) / (columns * across)  # of a degree of longitude
    inches = min(inches, 4 / (north - south) / _stretch(bounds))
    heading = 0.24 / inches / _stretch(bounds)
    down = north - south + heading
    height = rows * down * _stretch(bounds) * inches + 0.35
    figure = Figure((WIDTH, height))
    axes = figure.add_axes((0.55 / WIDTH, 0.3 / height, columns * across * inches / WIDTH, 1 - 0.35 / height))
    shifts = np.array([(k % columns * across, -(k // columns) * down) for k in range(len(maps))])
    land = _land(surface, bounds)
    for values, title, (x, y) in zip(maps, titles, shifts, strict=True):
        extent = (west + x, east + x, south + y, north + y)
        image = axes.imshow(values, colours, norm, aspect="auto", origin="lower", extent=extent, interpolation="none")
        axes.add_artist(PathPatch(Path(land.vertices + np.array([x, y]), land.codes), **_LAND))
        axes.text(west + x, north + y + 0.2 * heading, title, fontsize=9, parse_math=False)
    _graticule(axes, bounds, shifts, 4 if columns > 1 else 8)
    axes.set(xlim=(west, west + columns * across), ylim=(south - (rows - 1) * down, north + heading))
    scale = figure.add_axes((axes.get_position().x1 + 0.005, 0.2, 0.014, 0.6))
    figure.colorbar(image, scale, label=label, format="{x:g}").minorticks_off()
    return figure


def mesh_figure(surface: Surface, levels: Array) -> Figure:
    """The triangles, and below them the size levels (cm) along which they are extruded."""
    west, south, east, north = bounds = surface.bounds
    height = min(7.0, (WIDTH - 1) * (north - south) * _stretch(bounds) / (east - west)) + 1.6
    figure = Figure((WIDTH, height))
    axes: Any = figure.add_axes((0.06, 1.2 / height, 0.9, 1 - 1.6 / height), aspect=_stretch(bounds))
    axes.add_artist(PathPatch(_land(surface, bounds), **_LAND))
    flat = surface.unrolled()[0]
    x, y = np.insert(flat.points[flat.edges], 2, np.nan, axis=1).reshape(-1, 2).T
    axes.plot(x, y, color="#1f5f8b", linewidth=0.3)
    _graticule(axes, bounds, np.zeros((1, 2)), 8)
    axes.set(xlim=(west, east), ylim=(south, north))
    axes.set_title(f"{len(surface.points):,} nodes by {len(levels)} levels", fontsize=11)
    ruler = figure.add_axes((0.15, 0.5 / height, 0.72, 0.25 / height), xlabel="length (cm)", yticks=[])
    ruler.add_collection(LineCollection([[(level, 0), (level, 1)] for level in levels], color="#1f5f8b"))
    ruler.set(xlim=(levels[0], levels[-1]), ylim=(0, 1))
    return figure
