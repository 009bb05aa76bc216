"""Derive the forcing of the bundled Indian Ocean case from Debian's `ferret-datasets` (NOAA, public domain).

usage: derive_indian_ocean.py [FOLDER OF THE DATA SETS] [OUTPUT.nc]

The constants are customary values; none was adjusted to the currents that docs/ocean-size.md#the-indian-ocean-case
checks against.
"""

import sys
from pathlib import Path

import gsw
import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt, gaussian_filter

from fe_fish.arrays import Array
from fe_fish.case.units import DAY, METRES_PER_DEGREE

FERRET = Path("/usr/share/ferret-vis/data")
BUNDLED = Path(__file__).parents[1] / "fe_fish/cases/indian-ocean/forcing.nc"
WINDOW = {"lon": slice(22, 128), "lat": slice(-43, 33)}

GRAVITY, ROTATION = 9.81, 7.292e-5  # m/s^2, 1/s
WATER, AIR, DRAG = 1025.0, 1.2, 1.3e-3  # kg/m^3, kg/m^3, and the wind's drag coefficient
LAYER, FRICTION = 50.0, 1 / (2 * DAY)  # depth of the wind-driven layer in m, and its linear friction in 1/s


def read(folder: Path, name: str) -> xr.Dataset:
    data = xr.open_dataset(folder / name, decode_times=False)
    kinds = {"degrees_east": "lon", "degrees_north": "lat", "METERS": "depth"}
    names = {key: kinds.get(data[key].attrs["units"], "month") for key in data.coords if "edges" not in str(key)}
    data = data.rename(names).sel(WINDOW)
    return data.assign_coords(month=np.arange(1, 13)) if "month" in data.dims else data


def filled(field: xr.DataArray) -> xr.DataArray:
    """Each map with its gaps taken from the nearest value."""

    def fill(values: Array) -> Array:
        return values[tuple(distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True))]

    plane = [["lat", "lon"]]
    return xr.apply_ufunc(fill, field, input_core_dims=plane, output_core_dims=plane, vectorize=True)


def smoothed(field: xr.DataArray) -> xr.DataArray:
    """Without the noise from one cell and one month to the next, which sparse hydrography has."""
    modes = ["wrap", "nearest", "nearest"]
    ordered = field.transpose("month", "lat", "lon")
    return ordered.copy(data=gaussian_filter(ordered.values, 0.7, mode=modes))


def currents(temperature: xr.DataArray, salinity: xr.DataArray, air: xr.Dataset) -> xr.DataArray:
    """Eastward + i northward velocity of a surface layer in which pressure, wind, friction and rotation balance.

    Away from the equator that is geostrophic flow relative to 1000 m plus Ekman drift; friction keeps it finite on it.
    """
    density = gsw.rho_t_exact(gsw.SR_from_SP(salinity), temperature, temperature.depth)
    height = smoothed(-(density - density.mean(["month", "lat", "lon"])).integrate("depth") / WATER)
    latitude = np.radians(height.lat)
    slope = (height.differentiate("lon") / np.cos(latitude) + 1j * height.differentiate("lat")) / METRES_PER_DEGREE
    stress = AIR * DRAG * air.WSPD * (air.UWND + 1j * air.VWND)
    return (stress / (WATER * LAYER) - GRAVITY * slope) / (FRICTION + 2j * ROTATION * np.sin(latitude))


def thermocline_depth(temperature: xr.DataArray) -> xr.DataArray:
    """The mean depth of the upper 400 m, weighted by how fast the water cools downward."""
    cooling = (-temperature.sel(depth=slice(0, 400)).differentiate("depth")).clip(min=0)
    return smoothed((cooling * cooling.depth).integrate("depth") / cooling.integrate("depth"))


def derive(folder: Path) -> xr.Dataset:
    coads, atlas = read(folder, "coads_climatology.cdf"), read(folder, "ocean_atlas_subset.nc").TEMP
    salt = read(folder, "levitus_climatology.cdf").SALT.sel(depth=slice(0, 1000))
    grid = {"lon": atlas.lon, "lat": atlas.lat, "kwargs": {"fill_value": None}}
    temperature, sea = filled(atlas), atlas.isel(depth=0, drop=True).notnull()
    salinity = filled(salt).interp(depth=atlas.depth).interp(**grid)
    flow = currents(temperature, salinity, coads[["UWND", "VWND", "WSPD"]].map(filled).interp(**grid)).where(sea)
    forage = (1000 * (150 / thermocline_depth(temperature)) ** 2).where(sea)
    relief = read(folder, "etopo20.cdf").ROSE.round()
    degree = xr.Dataset(coords={"lon": np.arange(22.5, 128), "lat": np.arange(-42.5, 33)})
    grounds = (((degree.lon - 58) / 18) ** 4 + ((degree.lat + 2) / 10) ** 4) < 1

    def field(values: xr.DataArray, grid: str, unit: str, status: str, source: str) -> xr.DataArray:
        values = values.astype("float32").transpose(..., "lat", "lon").drop_attrs().drop_encoding()
        values.lon.attrs["units"], values.lat.attrs["units"] = "degrees_east", "degrees_north"
        return values.rename(lon=f"lon_{grid}", lat=f"lat_{grid}").assign_attrs(
            units=unit, status=status, source=source
        )

    dynamics = "Levitus / World Ocean Atlas monthly temperature and annual salinity, and COADS winds"
    fields = {
        "elevation": field(relief, "etopo", "m", "observed", "ETOPO at 20 minutes"),
        "sst": field(coads.SST, "coads", "degC", "observed", "COADS monthly climatology"),
        "u": field(flow.real, "atlas", "m s-1", "diagnosed", dynamics),
        "v": field(flow.imag.where(sea), "atlas", "m s-1", "diagnosed", dynamics),
        "forage": field(forage, "atlas", "1", "proxy", "1000 (150 m / thermocline depth)^2, World Ocean Atlas"),
        "effort": field(grounds, "effort", "1", "synthetic", "1 on a shape like the western purse-seine grounds"),
    }
    return xr.Dataset(fields, attrs={"title": "Indian Ocean monthly climatology", "source": "NOAA, public domain"})


if __name__ == "__main__":
    forcing = derive(Path(sys.argv[1]) if len(sys.argv) > 1 else FERRET)
    encoding = {name: {"zlib": True, "complevel": 9} for name in forcing.data_vars}
    forcing.to_netcdf(sys.argv[2] if len(sys.argv) > 2 else BUNDLED, encoding=encoding)
