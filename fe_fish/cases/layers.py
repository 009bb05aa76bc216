"""The layered basin: synthetic monthly forcing of three layers and six forage groups, on 130 E-130 W, 20 S-44 N."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

FILE = "forcing.nc"
_FORAGE = {"epi": 0.3, "meso": 0.6, "mmeso": 0.3, "bathy": 3.0, "mbathy": 0.4, "hmbathy": 0.6}  # g/m^2


def dataset() -> xr.Dataset:
    """Return the forcing as a 12-month climatology every degree.

    It has a western warm pool, an eastern cold tongue and two gyres.
    """
    axes = {"month": np.arange(1, 13), "lat": np.linspace(-20, 44, 65), "lon": np.linspace(130, 230, 101)}
    month, lat, lon = np.meshgrid(*axes.values(), indexing="ij")
    season = np.cos(2 * np.pi * (month - 8) / 12)
    x = np.pi * (lon - 130) / 100
    y = np.pi * (lat + 20) / 64
    tongue = np.exp(-((lat / 6) ** 2)) * (lon - 130) / 100 * (1 + 0.3 * season)
    patches = 1 + 0.5 * np.sin(3 * x + season) * np.cos(4 * y)
    surface = 30 - 7 * ((lat - 2 - 6 * season) / 38) ** 2 - 4 * tongue
    fields: dict[str, Any] = {"production": (15 * patches + 60 * tongue, "mmol m-2 day-1")}
    for layer, (warmth, oxygen, speed) in enumerate(((1, 4.6, 0.25), (0.75, 3.8, 0.1), (0.25, 2.0, 0.03)), 1):
        fields[f"temperature_{layer}"] = warmth * surface, "degC"
        fields[f"oxygen_{layer}"] = oxygen + 0.5 * np.cos(x) - tongue, "ml/l"
        fields[f"u_{layer}"] = -speed * np.sin(x) * np.cos(2 * y), "m s-1"
        fields[f"v_{layer}"] = speed / 3 * np.cos(x) * np.sin(2 * y), "m s-1"
    for group, amount in _FORAGE.items():
        fields[group] = amount * (patches + tongue), "g m-2"
    data = {name: (tuple(axes), values.astype("float32"), {"units": unit}) for name, (values, unit) in fields.items()}
    return xr.Dataset(data, axes)


def write(folder: Path) -> None:
    """Write the forcing into the folder, as FILE."""
    dataset().to_netcdf(folder / FILE)
