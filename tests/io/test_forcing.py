"""Forcing fields read from NetCDF files, at the nodes of a mesh."""

from pathlib import Path

import cftime
import numpy as np
import pytest
import xarray as xr

from fe_fish import InputError
from fe_fish.case.months import Month
from fe_fish.case.tables import Expected, Gridded
from fe_fish.case.units import METRES_PER_DEGREE
from fe_fish.io.grids.forcing import open_field
from scripts.derive_indian_ocean import FERRET

NODES = np.array([[-7.3, 2.1], [0.2, -4.9], [8.8, 7.7]])
LON, LAT = np.arange(-20.0, 21), np.arange(-12.0, 13)
JANUARY = Month(2001, 1)


def plane(lon, lat):
    return 20 + 0.1 * lon + 0.3 * lat


def grid(lon=LON, lat=LAT, **attributes):
    values = plane((lon + 180) % 360 - 180, lat[:, None])
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name="t", attrs={"units": "degC"} | attributes)


def read(path, nodes=NODES, month=JANUARY, unit="degC", at_sea=lambda lon, lat: np.ones(len(lon), bool), **keys):
    source = Gridded.model_validate({"file": path, "variable": "t"} | keys)
    field = open_field("forcing.t", source, Expected(unit, -1e3, 1e3), (*nodes.min(0), *nodes.max(0)), at_sea)
    field.at_nodes(nodes, np.ones(len(nodes)))
    return field.read(month)


@pytest.fixture
def sample(tmp_path):
    def write_and_read(data, **keys):
        data.to_netcdf(tmp_path / "f.nc")
        return read(tmp_path / "f.nc", **keys)

    return write_and_read


def curvilinear():
    i, j = np.meshgrid(np.arange(-30.0, 31), np.arange(-25.0, 26))
    lon, lat = 0.9 * i + 0.3 * j, 0.9 * j - 0.2 * i + 0.002 * i**2
    coordinates = {"nav_lon": (("y", "x"), lon % 360), "nav_lat": (("y", "x"), lat)}
    return xr.DataArray(plane(lon, lat), coordinates, ("y", "x"), "t", {"units": "degC"})


def packed():
    data = grid()
    data.encoding = {"dtype": "int32", "scale_factor": -1e-7, "add_offset": 20, "_FillValue": -(2**31) + 1}
    return data


@pytest.mark.parametrize(
    "data",
    [
        grid(),
        grid(lat=LAT[::-1]),
        grid(lon=np.arange(0.0, 360)),
        grid(lon=np.arange(-180.0, 181)),
        grid(lon=np.arange(21.0, 380)),
        grid(lon=np.sort(LON % 360)),
        grid(lat=np.sinh(LAT / 4) * 2),
        grid().T.rename(lon="X", lat="Y"),
        (grid() + 273.15).assign_attrs(units="kelvin"),
        packed(),
        curvilinear(),
    ],
)
def test_a_plane_and_its_slopes_are_read_exactly(sample, data):
    value, east, north = sample(data)
    np.testing.assert_allclose(value, plane(*NODES.T), rtol=1e-7)
    np.testing.assert_allclose(east * METRES_PER_DEGREE * np.cos(np.radians(NODES[:, 1])), 0.1, rtol=1e-5)
    np.testing.assert_allclose(north * METRES_PER_DEGREE, 0.3, rtol=1e-5)


@pytest.mark.parametrize("junk", [np.nan, 0.0, 999.0, 9.97e36])
def test_land_values_never_reach_the_sea(sample, junk):
    data = xr.full_like(grid(), 25.0).where(grid().lon < 9, junk)
    value, east, north = sample(data, at_sea=lambda lon, lat: lon < 8.9)
    np.testing.assert_allclose([value - 25, east, north], 0, atol=1e-12)


def test_a_named_mask_marks_land(sample):
    wet = (grid().lon < 9) & (grid().lat < 99)
    value = sample(xr.Dataset({"t": xr.full_like(grid(), 25.0).where(wet, 0), "wet": wet.astype("i1")}), mask="wet")[0]
    np.testing.assert_allclose(value, 25)


def test_a_depth_is_chosen_in_the_files_unit(sample):
    depth = xr.DataArray([500.0, 5000, 10000], dims="z", attrs={"units": "cm"})
    layers = (grid() - depth.assign_coords(z=depth) / 1000).rename("t").assign_attrs(units="degC")
    np.testing.assert_allclose(sample(layers, depth="55 m")[0], plane(*NODES.T) - 5)
    with pytest.raises(InputError, match="3 levels along 'z'; choose one"):
        sample(layers)


def series(times, values):
    return (0 * grid() + xr.DataArray(values, {"time": times})).rename("t").assign_attrs(units="degC")


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap", "julian"])
def test_a_daily_series_is_averaged_by_month(sample, calendar):
    times = xr.date_range("2000-12-01", periods=500, calendar=calendar, use_cftime=True)
    data = series(times, [t.day + 100.0 * (t.year - 2001) for t in times])
    days = cftime.datetime(2001, 2, 1, calendar=calendar).daysinmonth
    np.testing.assert_allclose(sample(data, month=Month(2001, 2))[0], (days + 1) / 2)
    np.testing.assert_allclose(sample(data, month=Month(1950, 2), climatology=True)[0], (days + 1) / 2 + 50)
    with pytest.raises(InputError, match="runs from 2000-12 to 2002-04 and has no record for 2003-01"):
        sample(data, month=Month(2003, 1))


def test_time_bounds_overrule_a_stamp_at_the_months_end(sample):
    data = series([31.0, 59.0], [1.0, 2.0]).to_dataset().assign(edges=(("time", "n"), [[0.0, 31], [31, 59]]))
    data.time.attrs = {"units": "days since 2001-01-01", "bounds": "edges"}
    np.testing.assert_allclose(sample(data)[0], 1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (grid(lon=LON[LON < 3]), "covers -20 to 2 east .* but the domain reaches 8.8 east"),
        (grid(lon=LON + 100), "covers 80 to 120 east"),
        (grid().where(grid().lon < 3), "no value at sea within"),
        (grid().rename("temp"), "no variable 't'"),
        (grid(units="kg"), "'kg' cannot be converted"),
        (grid(units=""), "has no unit"),
        (grid().drop_vars("lon"), "has no longitude"),
        ((grid() * 1000).assign_attrs(grid().attrs), "must lie between"),
    ],
)
def test_unusable_files_are_explained(sample, data, message):
    with pytest.raises(InputError, match=f"forcing.t.*{message}"):
        sample(data)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_truncated_file_is_refused(tmp_path, kind):
    grid().to_netcdf(tmp_path / "f.nc", format=kind)
    (tmp_path / "f.nc").write_bytes((tmp_path / "f.nc").read_bytes()[:-2000])
    with pytest.raises(InputError, match=r"cut short|not a readable"):
        read(tmp_path / "f.nc")


@pytest.mark.parametrize(
    ("name", "keys", "index"),
    [
        ("eraint_uv850_packed_subset.nc", {"variable": "u"}, {"month": 1, "level": 0}),
        ("Sweeney_2005.nc", {"variable": "chl"}, {"TIME": 6}),
        ("basin_mask.nc", {"variable": "basin", "depth": "0 m"}, {"Z": 0}),
        ("oxy5deg.nc", {"variable": "oxygen_mmol", "depth": "100 m"}, {"depth": 20}),
        ("godas_annual_currents.nc", {"variable": "v"}, {}),
        (FERRET / "coads_climatology.cdf", {"variable": "SST"}, {"TIME": 6}),
    ],
)
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_producers_files_agree_with_xarray(real_data, name, keys, index):
    path = real_data(Path("netcdf", name))
    known = xr.open_dataset(path, decode_times=False)[keys["variable"]].isel(index)
    lat, lon = known.dims
    nodes = np.array([[85.3, -10.2], [80.9, -20.4]])
    expected = [known.interp({lon: x, lat: y}).item() for x, y in nodes]
    np.testing.assert_allclose(read(path, nodes, Month(2001, 7), None, **keys)[0], expected, rtol=1e-5)


@pytest.mark.parametrize("days_each", [1, 20])
def test_a_series_split_over_files_gives_the_same_monthly_means(tmp_path, days_each):
    days = np.datetime64("2001-01-01") + np.arange(40).astype("timedelta64[D]")
    whole = (grid() + xr.DataArray(0.1 * np.arange(40), {"time": days.astype("datetime64[ns]")})).rename("t")
    whole.attrs["units"] = "degC"
    for first in range(0, 40, days_each):  # each counts time from its own start, and the names do not sort by date
        whole.isel(time=slice(first, first + days_each)).to_netcdf(tmp_path / f"part{first}.nc")
    for month, mean_day in ((JANUARY, 15), (JANUARY + 1, 35)):
        np.testing.assert_allclose(read(str(tmp_path / "part*.nc"), month=month)[0], plane(*NODES.T) + 0.1 * mean_day)
    whole[:, 1:].to_netcdf(tmp_path / "part_other.nc")
    with pytest.raises(InputError, match=r"part_other\.nc: its grid or its levels"):
        read(str(tmp_path / "part*.nc"))
    with pytest.raises(ValueError, match="no file matches"):
        read(str(tmp_path / "none*.nc"))
