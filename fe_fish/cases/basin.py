"""The box basin: synthetic monthly forcing on 30-110 E, 35 S-15 N, for which a converged answer is known."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.units import METRES_PER_DEGREE as DEGREE

FILE = "forcing.nc"


def forcing(lon: Array, lat: Array, month: int) -> tuple[Array, Array, Array, Array]:
    """Return temperature (degC), forage, and eastward and northward current (m/s) at these points in month 0 to 11."""
    phase = 2 * np.pi * (month + 0.5) / 12
    cos = np.cos(phase)
    sin = np.sin(phase)

    def patch(x: float, y: float, width: float, height: float) -> Array:
        """Return a Gaussian of height 1 about longitude `x` and latitude `y`, with e-folding scales in degrees."""
        return np.exp(-(((lon - x) / width) ** 2) - ((lat - y) / height) ** 2)

    temperature = 29 - 15 / (1 + np.exp((lat + 24 + 4 * cos) / 5)) - 1.5 * (1 - cos) * patch(50, 5, 10, 8)
    forage = 600 + 2400 * patch(58 + 8 * sin, -3 + 4 * cos, 14, 9) + 1500 * (1 - 0.6 * cos) * patch(92, -12, 11, 7)
    x = np.pi * (lon - 30) / 80
    y = np.pi * (lat + 35) / 50
    stream = 3e5 * (np.sin(2 * y) + 0.5 * cos * np.sin(3 * y))
    stream_slope = 3e5 * np.pi * (2 * np.cos(2 * y) + 1.5 * cos * np.cos(3 * y))
    u = -np.sin(x) * stream_slope / (50 * DEGREE)
    v = np.pi * np.cos(x) * stream / (80 * DEGREE * np.cos(np.radians(lat)))
    return temperature, forage, u, v


def effort(lon: Array, lat: Array) -> Array:
    """Return the relative fishing effort at these points, from 0 to 1: one Gaussian patch about 58 E, 3 S."""
    return np.exp(-(((lon - 58) / 15) ** 2) - ((lat + 3) / 8) ** 2)


def dataset() -> xr.Dataset:
    """Return the forcing as a 12-month climatology every quarter degree."""
    lon = np.linspace(30, 110, 321)
    lat = np.linspace(-35, 15, 201)
    x, y = np.meshgrid(lon, lat)
    fields = np.array([forcing(x, y, month) for month in range(12)], dtype="float32")
    units = {"sst": "degC", "forage": "1", "u": "m s-1", "v": "m s-1"}
    data: dict[str, Any] = {
        name: (("month", "lat", "lon"), fields[:, k], {"units": units[name]}) for k, name in enumerate(units)
    }
    data["effort"] = (("lat", "lon"), effort(x, y), {"units": "1"})
    axes = {
        "month": np.arange(1, 13),
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    return xr.Dataset(data, axes)


def write(folder: Path) -> None:
    """Write the forcing into the folder, as FILE."""
    dataset().to_netcdf(folder / FILE)
