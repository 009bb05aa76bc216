"""An even sea in which fish mix quickly, so that a stock on its map behaves as one without a map does."""

import math
from collections.abc import Mapping

from fe_fish.case.units import EARTH_RADIUS, YEAR
from fe_fish.cases import CASE_FILE
from fe_fish.cases.converted import LEFT_OUT, Converted

SEA = "sea"  # the name of a region that is the whole domain
_CURVES = "growth", "dispersion", "maturity", "natural_mortality", "age"
_TABLES = (
    *_CURVES,
    *(f"male_{name}" for name in _CURVES),
    "catch",
    "discards",
    "indices",
    "lengths",
    "mean_sizes",
    "releases",
    "recaptures",
)
FILES = CASE_FILE, LEFT_OUT, *(f"{name}.csv" for name in _TABLES)  # all that such a case can have

_TRIANGLES_ACROSS = 3  # the longer side of the box


def in_mixed_sea(stock: Converted, box: Mapping[str, float]) -> Converted:
    """Return the ocean-size case of a `stock` in a `box`, which has the edges west, east, south and north in degrees.

    The stock's entries are those of its sizes, its time, its biology, its gears and its fit. The sea has no land, the
    habitat is the same everywhere, and the widest pattern in the density decays by a factor e in a month.
    """
    degrees = max(box["east"] - box["west"], box["north"] - box["south"])
    diffusion = f"{(EARTH_RADIUS * math.radians(degrees) / math.pi) ** 2 / (YEAR / 12):.2g} m^2/s"
    movement = {"immature_diffusion": diffusion, "mature_diffusion": diffusion}
    entries = {
        "model": "ocean-size",
        "movement": "biased-walk",
        "domain": {"box": dict(box), "resolution": f"{degrees / _TRIANGLES_ACROSS:.3g} degree"},
        "regions": {SEA: dict(box)},
        "forcing": {"temperature": "20 degC", "forage": 1},
        **stock.entries,
        "output": {"grid": f"{degrees / _TRIANGLES_ACROSS:.3g} degree"},
    }
    entries["parameters"] = stock.entries["parameters"] | movement | {"temperature_exponent": 0, "forage_exponent": 0}
    return stock._replace(entries=entries)
