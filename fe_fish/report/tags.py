"""The sections of a report on tagged fish, from the entry `tags` of a summary."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from fe_fish.meshing.surface import Surface
from fe_fish.plotting.maps import sheet
from fe_fish.plotting.panels import label_powers, legend, side_by_side
from fe_fish.report.page import Section

_TITLES = {"released": "Released", "observed": "Recaptured", "expected": "Expected recaptures"}
_SLOW = 0.02  # m/s: a slower drift gets no whole arrow, even if it is the fastest
_FEW = 0.1  # fish in a cell, below which its recaptures need not be shown
_RANGE = 1e4  # ratio of the largest to the smallest number of fish that a figure shows


def tag_sections(tags: Mapping[str, Any], coast: Surface | None) -> list[Section]:
    """Return the sections on releases and recaptures, attrition, movement, and the exchange between regions.

    `tags` is the entry "tags" of a summary. Maps show the outline of any `coast`, and a model by regions has a table in
    their place. If no recaptures are expected, there is only one section, on the releases.
    """
    text = f"{tags['released']:,.0f} fish were released in {tags['events']:,} events."
    if not tags["expected"]:
        return [Section("Tagged fish", text)]
    text += f" The model expects {tags['expected']:,.0f} of them to be recaptured and reported."
    text += f" Recaptures by place leave out the first {tags['mixing']} months." * bool(tags["mixing"])
    text += f" {tags['unplaced']:,.0f} fitted recaptures have no position." if tags.get("unplaced") else ""
    by_place = {key: tags["by_place"][key] for key in _TITLES if key in tags["by_place"]}
    by_region = tags.get("by_region") if "lon" in tags else {"regions": tags["regions"], **by_place}
    table: list[Sequence[str]] = []
    if by_region:
        columns = [key for key in _TITLES if key in by_region]
        table.append(("Region", *map(_TITLES.__getitem__, columns)))
        table += [
            (name, *(f"{by_region[key][n]:,.1f}" for key in columns)) for n, name in enumerate(by_region["regions"])
        ]
    if "by_region" in tags:
        text += " The table has the recaptures that are known only by their region, and their share of those expected."
    sections = [Section("Tagged fish", text, [_fish_maps(tags, coast, by_place)] if "lon" in tags else [], table)]
    sections.append(Section("Attrition", "Recaptures by the months since that of release.", [_attrition_figure(tags)]))
    if "lon" in tags:
        moved = tags["displacement"]
        text = (
            f"Half of the tagged fish die within {moved['median_km']:,.0f} km of their release, and nine in ten within "
            f"{moved['nine_tenths_km']:,.0f} km. The {moved['still_alive']:.1%} that outlive the months that are "
            "followed count where they are by then. The map has their mean movement, as it was solved."
        )
        sections.append(Section("Movement of tagged fish", text, _movement_figures(tags, coast)))
    if exchange := tags["exchange"]:
        regions = list(next(iter(exchange.values())))
        rows = [(name, *(f"{share:.1%}" for share in shares.values())) for name, shares in exchange.items()]
        text = "Of the fish that are alive in any region a year after their release, the share in each."
        sections.append(Section("Exchange between regions", text, table=[("Released in", *regions), *rows]))
    return sections


def _grid_maps(
    tags: Mapping[str, Any], coast: Surface | None, values: Any, titles: list[str], label: str, norm: LogNorm
) -> Figure:
    """Return maps of `values` (map, cell) on the tags' grid. Cells without a positive value stay blank.

    `tags` is that entry of a summary, and cells go row by row from the south. `label` and `norm` are the colour bar's.
    """
    bounds = tags["lon"][0], tags["lat"][0], tags["lon"][-1], tags["lat"][-1]
    maps = np.array(values, float).reshape(len(titles), len(tags["lat"]) - 1, -1)
    return sheet(coast, bounds, np.where(maps > 0, maps, np.nan), titles, label, "viridis", norm)


def _fish_maps(tags: Mapping[str, Any], coast: Surface | None, by_place: Mapping[str, list[float]]) -> Figure:
    """Return maps, on one scale, of the fish that were "released" and of any "observed" and "expected" recaptures."""
    values = np.array(list(by_place.values()))
    of_recaptures = values[1:].max(initial=0) or values.max() or 1.0
    least = max(of_recaptures / _RANGE, min(_FEW, of_recaptures / 100))
    titles = list(map(_TITLES.__getitem__, by_place))
    return _grid_maps(
        tags, coast, values * (values > least), titles, "fish", LogNorm(least, max(values.max(), 10 * least))
    )


def _attrition_figure(tags: Mapping[str, Any]) -> Figure:
    """Return a figure of the recaptures against the months at liberty, with the months of mixing shaded."""
    figure, (axes,) = side_by_side(1)
    series = tags["by_months_at_liberty"]
    lines = [axes.plot(values, "-" if name == "expected" else "o", markersize=4)[0] for name, values in series.items()]
    legend(axes, lines, list(series))
    if tags["mixing"]:
        axes.axvspan(-0.5, tags["mixing"] - 0.5, color="0.9", zorder=0)
    axes.set(xlabel="months at liberty", ylabel="fish", yscale="log", ylim=(max(series["expected"]) / _RANGE, None))
    label_powers(axes.yaxis)
    return figure


def _movement_figures(tags: Mapping[str, Any], coast: Surface | None) -> list[Figure]:
    """Return a map of the tagged fish's diffusion with arrows for their drift, or no figure if nothing diffuses."""
    diffusion, east, north = (np.array(tags["movement"][key], float) for key in ("diffusion", "east", "north"))
    if not (diffusion > 0).any():
        return []
    norm = LogNorm(min(diffusion[diffusion > 0].min(), np.nanmax(diffusion) / 10), np.nanmax(diffusion))
    fastest = np.nanmax(np.hypot(east, north))
    title = f"Diffusion, and drift of up to {100 * fastest:.2g} cm/s"
    figure = _grid_maps(tags, coast, diffusion, [title], "m²/s", norm)
    lon, lat = (np.convolve(tags[axis], [0.5, 0.5], "valid") for axis in ("lon", "lat"))
    every = np.s_[:: -(-len(lon) // 40)]
    arrows = (each.reshape(len(lat), -1)[every, every] for each in (east, north))
    scale = max(fastest, _SLOW) * len(lon[every])
    figure.axes[0].quiver(lon[every], lat[every], *arrows, color="white", scale=scale, pivot="middle")
    return [figure]
