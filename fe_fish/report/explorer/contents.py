"""All that a page must hold for its explorer."""

import base64
import zlib
from functools import cache
from typing import Any

import numpy as np
import shapely
import xarray as xr
from plotly.offline import get_plotlyjs

from fe_fish.plotting.results import month_names, surface_of
from fe_fish.report.explorer.packing import CODING, packed
from fe_fish.report.explorer.variables import series_of

ROOM = 6e6  # bytes of compressed maps. As text, and with the library and the figures, they stay under 15 MB.


def explorer_contents(data: xr.Dataset) -> dict[str, Any]:
    """What `explorer.js` reads, of the result of a fished population's run."""
    return {
        "months": month_names(data),
        "coding": CODING,
        "series": _series(data),
        "library": _library(),
        **(_ocean(data) if "lon" in data else {"regions": [str(name) for name in data["region"].values]}),
    }


def _series(data: xr.Dataset) -> list[dict[str, Any]]:
    """Each gets an equal share of the room that is left. The most important is packed last, with what others spare."""
    waiting = list(series_of(data))
    room = ROOM
    found: list[dict[str, Any]] = []
    while waiting:
        share = room / len(waiting)
        series = waiting.pop()
        maps = packed(series, data.sizes["time"], share)
        room -= maps.size
        labels = {"name": series.name, "unit": series.unit, "fleets": series.fleets, "sizes": series.sizes}
        scale = {"colours": series.colours, "isLogarithmic": series.is_logarithmic}
        found.insert(0, labels | scale | {"grain": maps.grain._asdict(), "layers": maps.as_text()})
    return found


def _ocean(data: xr.Dataset) -> dict[str, Any]:
    """The edges of the map's cells, and the rings of its coast."""
    lon, lat = (np.unique(data[f"{name}_bounds"]) for name in ("lon", "lat"))
    sea = surface_of(data).polygon().intersection(shapely.box(lon[0], lat[0], lon[-1], lat[-1]))
    rings = shapely.get_rings(shapely.get_parts(sea))
    coast = [shapely.get_coordinates(ring).round(3).tolist() for ring in rings]
    return {"lon": lon.round(6).tolist(), "lat": lat.round(6).tolist(), "coast": coast}


@cache
def _library() -> str:
    """plotly.js, compressed to a third of its size."""
    return base64.b64encode(zlib.compress(get_plotlyjs().encode(), 3)).decode()
