"""The data that a report embeds for its explorer, the map with a time slider."""

import base64
import zlib
from functools import cache
from typing import Any

import numpy as np
import shapely
import xarray as xr
from plotly.offline import get_plotlyjs

from fe_fish.plotting.results import month_names, period_word, surface_of
from fe_fish.report.explorer.packing import CODING, packed
from fe_fish.report.explorer.variables import series_of

ROOM = 6e6  # bytes of compressed maps. As text, and with the library and the figures, they stay under 15 MB.


def explorer_contents(data: xr.Dataset) -> dict[str, Any]:
    """Return the object that `explorer.js` reads from the page.

    It has the names of a run's "months", the word for such a "period", the packed maps of its "series" and their
    "coding", plotly.js as "library", and either the grid and the coast or the names of the "regions".
    """
    return {
        "months": month_names(data),
        "period": period_word(data),
        "coding": CODING,
        "series": _packed_series(data),
        "library": _compressed_plotly(),
        **(_grid_and_coast(data) if "lon" in data else {"regions": [str(name) for name in data["region"].values]}),
    }


def _packed_series(data: xr.Dataset) -> list[dict[str, Any]]:
    """Return the labels and the compressed maps of each series of a result, within ROOM bytes in all.

    An entry has the labels "name", "unit", "fleets" and "sizes", the scale as "colours" and "isLogarithmic", and the
    maps as "grain" and "layers". Each series gets an equal share of the room that is left. The most important one is
    packed last, so it also gets what the others have not needed.
    """
    waiting = list(series_of(data))
    room = ROOM
    entries: list[dict[str, Any]] = []
    while waiting:
        share = room / len(waiting)
        series = waiting.pop()
        maps = packed(series, data.sizes["time"], share)
        room -= maps.size
        labels = {"name": series.name, "unit": series.unit, "fleets": series.fleets, "sizes": series.sizes}
        scale = {"colours": series.colours, "isLogarithmic": series.is_logarithmic}
        entries.insert(0, labels | scale | {"grain": maps.grain._asdict(), "layers": maps.as_text()})
    return entries


def _grid_and_coast(data: xr.Dataset) -> dict[str, Any]:
    """Return the cell edges "lon" and "lat" of a result's grid, and the closed lines of its "coast", in degrees."""
    lon, lat = (np.unique(data[f"{name}_bounds"]) for name in ("lon", "lat"))
    sea = surface_of(data).polygon().intersection(shapely.box(lon[0], lat[0], lon[-1], lat[-1]))
    rings = shapely.get_rings(shapely.get_parts(sea))
    coast = [shapely.get_coordinates(ring).round(3).tolist() for ring in rings]
    return {"lon": lon.round(6).tolist(), "lat": lat.round(6).tolist(), "coast": coast}


@cache
def _compressed_plotly() -> str:
    """Return the source of plotly.js, compressed to a third of its size and encoded as base64."""
    return base64.b64encode(zlib.compress(get_plotlyjs().encode(), 3)).decode()
