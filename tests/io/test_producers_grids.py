"""Gridded files mean what their producers mean: their times, their series and their land."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fe_fish import InputError
from fe_fish.case.months import Month
from fe_fish.case.tables import AMOUNT, CURRENT_EAST, TEMPERATURE, Gridded
from fe_fish.errors import collecting_warnings
from fe_fish.io.grids.forcing import open_field
from tests.io.sample_grids import GRID, LAT, LON, MAP, ONE, records

BOUNDS = 50.0, -10.0, 80.0, 10.0
ALONG_THE_EQUATOR = np.column_stack([np.arange(50.0, 71), np.zeros(21)])
FEBRUARY = Month(2000, 2)


def west_of_the_coast(lon, lat):
    return lon < 71


def no_land(lon, lat):
    return np.ones(len(lon), bool)


@pytest.fixture
def read(tmp_path):
    """A function that writes datasets as a series of files, and returns February's values at some nodes."""

    def write_and_read(*files, expected=TEMPERATURE, at_sea=no_land, nodes=ALONG_THE_EQUATOR, bounds=BOUNDS, **keys):
        paths = [str(tmp_path / f"{number}.nc") for number in range(len(files))]
        for data, path in zip(files, paths, strict=True):
            data.to_netcdf(path)
        with collecting_warnings():
            field = open_field("t", Gridded.model_validate({"file": paths} | keys), expected, bounds, at_sea)
            field.at_nodes(nodes, None)
            return field.read(FEBRUARY)[0]

    return write_and_read


@pytest.mark.filterwarnings("ignore:Variable time has datetime type")
def test_time_bounds_may_have_another_origin_than_their_times(read):
    starts = pd.date_range("2000-01-01", periods=4, freq="MS")
    data = records("time", [16, 17, 20], starts[:-1] + pd.Timedelta(days=15))
    data["time_bnds"] = ("time", "side"), np.column_stack([starts[:-1], starts[1:]])
    data["time"].attrs["bounds"] = "time_bnds"
    np.testing.assert_allclose(read(data), 17)


@pytest.mark.parametrize(
    ("units", "calendar", "stamps", "bounds"),
    [
        ("months since 2000-01-16", "360_day", [0, 1, 2], [[-0.5, 0.5], [0.5, 1.5], [1.5, 2.5]]),
        ("months since 1999-12-16", "360", [0.5, 1.5, 2.5], None),
        ("years since 2000-01-01", "standard", np.float32([0.0, 0.0833, 0.1666]), None),
        ("Hours since 2000-02-01 02:00:00 +03:00", "gregorian", [0, 2, 720], None),
        ("hour since 0000-01-01 00:00:00", "standard", [366, 1096.5, 1827], None),
        ("nanoseconds since 2000-01-01", "proleptic_gregorian", np.array([0, 31, 60]) * 86400 * 10**9, None),
    ],
)
def test_a_time_counts_from_the_day_and_hour_of_its_origin(read, units, calendar, stamps, bounds):
    more = {"time_bnds": (("time", "side"), bounds)} if bounds else {}
    data = records("time", [16, 17, 20], ("time", stamps, {"units": units, "calendar": calendar}), **more)
    np.testing.assert_allclose(read(data), 17)


def days(first, last, units="degC", offset=0.0, as_numerals=False):
    """A daily series whose value is the day of the month."""
    dates = pd.date_range(first, last)
    axis = dates.strftime("%Y%m%d").astype(int) if as_numerals else dates
    return records("time", dates.day.to_numpy() + offset, axis, {"units": units})


@pytest.mark.parametrize("as_numerals", [False, True])
def test_a_day_that_two_files_share_counts_once(read, as_numerals):
    spans = ("2000-01-25", "2000-02-01"), ("2000-02-01", "2000-02-03"), ("2000-02-03", "2000-03-01")
    np.testing.assert_allclose(read(*(days(*span, as_numerals=as_numerals) for span in spans)), 15)


@pytest.mark.parametrize(("units", "offset"), [("degrees_C", 0), ("Celsius", 0), ("K", 273.15)])
def test_files_of_a_series_may_differ_by_rounding_and_in_their_unit(read, units, offset):
    first, second = days("2000-02-01", "2000-02-10"), days("2000-02-11", "2000-02-29", units, offset)
    first = first.assign_coords(lon=LON + 1 / 3).expand_dims(depth=[0.494025, 1.541375])
    second = second.assign_coords(lon=np.float32(LON + 0.33)).expand_dims(depth=np.float32([0.49, 1.54]))
    np.testing.assert_allclose(read(first, second, level=0), 15)


def test_files_that_really_differ_are_refused(read):
    first, second = days("2000-02-01", "2000-02-10"), days("2000-02-11", "2000-02-29")
    with pytest.raises(InputError, match=r"1\.nc: its grid"):
        read(first, second.assign_coords(lon=LON + 1))
    with pytest.raises(InputError, match="its unit is 'm/s', but that of"):
        read(first, days("2000-02-11", "2000-02-29", "m/s"))
    with pytest.raises(InputError, match="remove `unit`"):
        read(first, days("2000-02-11", "2000-02-29", "K"), unit="degC")


@pytest.mark.parametrize("blank", [0.0, -1.0])
def test_nemos_blank_blocks_are_not_interpolated_from(read, blank):
    lon, lat = np.meshgrid(np.arange(-14.75, 15), np.arange(-9.75, 15))
    is_blank = (lat > 6) & (abs(lon) < 5)
    axes = {
        "nav_lon": (("y", "x"), np.where(is_blank, blank, lon)),
        "nav_lat": (("y", "x"), np.where(is_blank, blank, lat)),
    }
    place = {"nodes": np.array([[blank, blank], [0.1, -0.1]]), "bounds": (-10, -5, 10, 4)}
    for value, expected, labels in ((27, TEMPERATURE, {"units": "degC"}), (0.1, CURRENT_EAST, {"units": "m/s"})):
        data = xr.Dataset({"t": (("y", "x"), np.where(is_blank, 0, value), labels)}, axes)
        np.testing.assert_allclose(read(data, expected=expected, **place), value)


def by_longitude(values, units="degC"):
    return xr.Dataset({"t": (MAP, values * ONE, {"units": units})}, GRID)


@pytest.mark.parametrize(
    ("value", "units", "expected", "result"),
    [
        (28, "degC", TEMPERATURE, 28),
        (1, "degC", TEMPERATURE, 1),
        (300, "K", TEMPERATURE, 26.85),
        (5, "1", AMOUNT, 5),
        (-0.2, "m/s", CURRENT_EAST, -0.2),
    ],
)
def test_zeros_that_continue_the_land_are_not_sea(read, value, units, expected, result):
    data = by_longitude(np.where(LON > 69, 0, value), units)
    np.testing.assert_allclose(read(data, expected=expected, at_sea=west_of_the_coast), result)


def test_a_jump_of_temperature_to_zero_is_taken_for_land(read):
    data = by_longitude(np.where(LON > 69, 0, 28))
    np.testing.assert_allclose(read(data), 28)
    assert read(data, zero_is_land=False)[-1] == 0
    with pytest.raises(InputError, match=r"no value at sea within.*zero_is_land = false"):
        read(by_longitude(np.where(LON > 59, 0, 28)))
    assert read(by_longitude(np.where(LON > 59, 0, 28)), missing=20)[-1] == 20


@pytest.mark.parametrize(
    ("values", "units", "expected"),
    [
        (0 * LON, "m/s", CURRENT_EAST),
        (np.where(LON > 59, 0, 5), "1", AMOUNT),  # a wide area without forage, beside zeros on land
        (np.where((LON == 60) | (LON > 71), 0, 5), "1", AMOUNT),  # one that does not reach the coast
        (np.select([LON > 71, LON > 69], [np.nan, 0], 5), "1", AMOUNT),  # a strip beside declared land
        (np.select([LON > 71, LON > 69], [np.nan, 0], 5), "degC", TEMPERATURE),
        (np.maximum(70 - LON, 0) * 2, "degC", TEMPERATURE),  # which fades to zero at the coast
        (np.where(LON > 71, 0, 60 - LON) / 4, "degC", TEMPERATURE),  # which passes through zero
    ],
)
def test_true_zeros_at_sea_stay(read, values, units, expected):
    found = read(by_longitude(values, units), expected=expected, at_sea=west_of_the_coast)
    np.testing.assert_allclose(found, np.interp(ALONG_THE_EQUATOR[:, 0], LON[:16], values[:16]), atol=1e-12)


def test_a_coastal_strip_that_is_zero_in_some_months_only_is_sea(read):
    values = np.array([np.where(coast < LON, 0, 5) for coast in (71, 69)])[:, None] * np.ones((len(LAT), 1))
    data = xr.Dataset({"t": (("time", *MAP), values)}, GRID | {"time": [200001, 200002]})
    assert read(data, expected=AMOUNT, at_sea=west_of_the_coast)[-1] == 0
    assert read(data, expected=AMOUNT, at_sea=west_of_the_coast, zero_is_land=True)[-1] == 5
