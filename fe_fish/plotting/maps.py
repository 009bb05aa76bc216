"""Maps with coasts, alone or as a sheet of panels."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import FuncNorm, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, MaxNLocator
from matplotlib.transforms import offset_copy

from fe_fish.arrays import Array
from fe_fish.io.sphere import Bounds
from fe_fish.meshing.surface import Surface

WIDTH = 11.0  # inches
_LETTERS_TO_AN_INCH = 12
_LAND = {"facecolor": "#d9d4c7", "edgecolor": "#55524a", "linewidth": 0.5}
# For longitudes and for latitudes: the tick's marker, and its label's offset in points and alignment.
_EDGE_LABELS: list[tuple[Any, tuple[int, int], dict[str, Any]]] = [
    (TICKDOWN, (0, -5), {"ha": "center", "va": "top"}),
    (TICKLEFT, (-5, 0), {"ha": "right", "va": "center"}),
]


def _land(surface: Surface, bounds: Bounds) -> Path:
    """Return the outline of the land within the bounds: their rectangle, with the mesh's sea as a hole in it."""
    frame = shapely.box(*bounds)
    sea = shapely.orient_polygons(surface.polygon().intersection(frame), exterior_cw=True)
    rings = [frame.exterior, *shapely.get_rings(shapely.get_parts(sea))]
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))


def _label_degrees(axes: Axes, bounds: Bounds, shifts: Array, inches: Array) -> None:
    """Label longitudes under each column, and latitudes beside each row, of maps that share one Axes.

    `shifts` (map, 2) is how far each map is moved east and north in that Axes, in degrees. A map gets as many labels as
    fit its width and height in `inches`. They are plain marks and texts, which draw several times faster than an axis's
    own ticks. The Axes' own frame and ticks are turned off.
    """
    axes.set_axis_off()
    for index, sides in enumerate(("WE", "SN")):
        low, high = bounds[index::2]
        ticks = MaxNLocator(
            int(np.clip(inches[index] * (1.5, 2.5)[index], 1, 8)), steps=[1, 2, 3, 5, 10], min_n_ticks=1
        )
        values = [x for x in ticks.tick_values(low, high) if low < x < high]
        wrapped = [(x + 180) % 360 - 180 for x in values]
        labels = [f"{abs(x):g}°{sides[int(x > 0)] if x % 180 else ''}" for x in wrapped]
        offsets = np.unique(shifts[:, index])
        edges = [bounds[1 - index] + shifts[shifts[:, index] == offset, 1 - index].min() for offset in offsets]
        points = np.column_stack([np.add.outer(offsets, values).ravel(), np.repeat(edges, len(values))])
        points = points[:, ::-1] if index else points
        mark, gap, alignment = _EDGE_LABELS[index]
        axes.add_artist(Line2D(*points.T, ls="", marker=mark, ms=2, mew=0.8, c="black", clip_on=False))
        beside = offset_copy(axes.transData, axes.get_figure(root=True), *gap, units="points")
        for (x, y), label in zip(points, labels * len(offsets), strict=True):
            axes.text(x, y, label, fontsize=8, transform=beside, **alignment)


def _aspect_ratio(bounds: Bounds) -> float:
    """Return the length of a degree of latitude over that of a degree of longitude, in the middle of the bounds."""
    return 1 / math.cos(math.radians((bounds[1] + bounds[3]) / 2))


def add_colour_bar(figure: Figure, image: Any, label: str, values: Array, **placing: Any) -> None:
    """Add the colour bar of an image of some `values`. It ends in a point where those go beyond its scale."""
    norm: Any = image.norm
    finite = np.asarray(values)[np.isfinite(values)]
    is_below, is_above = (finite < norm.vmin).any(), (finite > norm.vmax).any()
    extend = ("neither", "min", "max", "both")[int(is_below) + 2 * int(is_above)]
    ticks: Any = None
    if isinstance(image.norm, FuncNorm | TwoSlopeNorm):
        ticks = [float(f"{round(value, 6):z.2g}") for value in norm.inverse(np.linspace(0.02, 0.98, 5))]
    if isinstance(image.norm, LogNorm):
        ticks = LogLocator(subs=(1.0,) if norm.vmax > 200 * norm.vmin else (1.0, 2.0, 5.0))
    figure.colorbar(image, label=label, format="{x:g}", extend=extend, ticks=ticks, **placing).minorticks_off()


def sheet(
    surface: Surface | None,
    bounds: Bounds,
    maps: Array,
    titles: Sequence[str],
    label: str,
    colours: str,
    norm: Normalize,
    borders: Array | None = None,
) -> Figure:
    """Return a figure of several `maps` (panel, lat, lon), in rows and columns, with coasts and one colour bar.

    Each map covers the `bounds`, and has one of the `titles`. `label` is that of the colour bar, `colours` names a
    matplotlib colour map, and `norm` scales all maps' values onto it. The maps share one Axes, which draws ten times
    faster than many. `bounds` are west, south, east and north in degrees, and each map's first row is its southernmost.
    Any `surface` gives the coasts, and any `borders` (point, 2) are lines with NaN between them.
    """
    west, south, east, north = bounds
    columns = min(len(maps), 4 if east - west < 2 * (north - south) else 3)
    rows = math.ceil(len(maps) / columns)
    column_width = 1.03 * (east - west)
    inches = (WIDTH - 1.9) / (columns * column_width)  # of a degree of longitude
    inches = min(inches, 4 / (north - south) / _aspect_ratio(bounds))
    letters = max(8, int(_LETTERS_TO_AN_INCH * column_width * inches)) if columns > 1 else 100
    titles = [textwrap.fill(title, letters, max_lines=3, placeholder="…") for title in titles]
    heading_inches = 0.24 + 0.15 * max(title.count("\n") for title in titles)
    heading = heading_inches / inches / _aspect_ratio(bounds)
    row_height = north - south + heading
    of_maps = rows * row_height * _aspect_ratio(bounds) * inches
    height = max(of_maps + 0.35, 1.9)  # for the colour bar
    figure = Figure((WIDTH, height))
    bottom = (height - of_maps + 0.25) / 2
    axes = figure.add_axes((0.55 / WIDTH, bottom / height, columns * column_width * inches / WIDTH, of_maps / height))
    shifts = np.array([(k % columns * column_width, -(k // columns) * row_height) for k in range(len(maps))])
    land = _land(surface, bounds) if surface else Path(np.empty((0, 2)))
    for values, title, (x, y) in zip(maps, titles, shifts, strict=True):
        extent = (west + x, east + x, south + y, north + y)
        image = axes.imshow(values, colours, norm, aspect="auto", origin="lower", extent=extent, interpolation="none")
        axes.add_artist(PathPatch(Path(land.vertices + np.array([x, y]), land.codes), **_LAND))
        if borders is not None:
            axes.add_line(Line2D(*(borders + np.array([x, y])).T, color="0.25", linewidth=0.5, zorder=0.5))
        axes.text(west + x, north + y + (0.24 * 0.2 / heading_inches) * heading, title, fontsize=9, parse_math=False)
    _label_degrees(axes, bounds, shifts, np.array([east - west, (north - south) * _aspect_ratio(bounds)]) * inches)
    axes.set(xlim=(west, west + columns * column_width), ylim=(south - (rows - 1) * row_height, north + heading))
    scale = figure.add_axes((axes.get_position().x1 + 0.005, 0.2, 0.014, 0.6))
    label = textwrap.fill(label, round(_LETTERS_TO_AN_INCH * height))
    add_colour_bar(figure, image, label, maps, cax=scale)
    return figure


def mesh_figure(surface: Surface, levels: Array) -> Figure:
    """Return a figure of the surface's triangles, with a ruler of the size `levels` (cm) below it."""
    west, south, east, north = bounds = surface.bounds
    height = min(7.0, (WIDTH - 1) * (north - south) * _aspect_ratio(bounds) / (east - west)) + 1.6
    figure = Figure((WIDTH, height))
    axes: Any = figure.add_axes((0.06, 1.2 / height, 0.9, 1 - 1.6 / height), aspect=_aspect_ratio(bounds))
    axes.add_artist(PathPatch(_land(surface, bounds), **_LAND))
    flat = surface.unrolled()[0]
    x, y = np.insert(flat.points[flat.edges], 2, np.nan, axis=1).reshape(-1, 2).T
    axes.plot(x, y, color="#1f5f8b", linewidth=0.3)
    _label_degrees(
        axes,
        bounds,
        np.zeros((1, 2)),
        np.array([(east - west) / (north - south) / _aspect_ratio(bounds), 1]) * (height - 1.6),
    )
    axes.set(xlim=(west, east), ylim=(south, north))
    axes.set_title(f"{len(surface.points):,} nodes by {len(levels)} levels", fontsize=11)
    ruler = figure.add_axes((0.15, 0.5 / height, 0.72, 0.25 / height), xlabel="length (cm)", yticks=[])
    ruler.add_collection(LineCollection([[(level, 0), (level, 1)] for level in levels], color="#1f5f8b"))
    ruler.set(xlim=(levels[0], levels[-1]), ylim=(0, 1))
    return figure
