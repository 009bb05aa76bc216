"""What a NetCDF file's labels say is obeyed."""

import numpy as np
import pytest
import xarray as xr

from fe_fish import InputError
from fe_fish.api.conversions import convert
from fe_fish.case.months import Month
from fe_fish.case.tables import AMOUNT, CURRENT_EAST, TEMPERATURE, Expected, Gridded
from fe_fish.case.units import OXYGEN, PRODUCTION
from fe_fish.errors import collecting_warnings
from fe_fish.io.foreign.dym import read_dym
from fe_fish.io.grids.forcing import open_field
from fe_fish.io.grids.masks import sea_of
from tests.io.sample_grids import DEGC, GRID, LAT, LON, MAP, ONE, records


def uniform(value, **labels):
    return xr.Dataset({"t": (MAP, value * ONE, DEGC | labels)}, GRID)


@pytest.fixture
def read(tmp_path):
    """A function that returns a field's value at one place in some months of 2000, and keeps their `warnings`."""

    def write_and_read(data, months=(1, 2, 3), at=(65.0, 1.0), expected=TEMPERATURE, in_cells=False, **keys):
        if isinstance(data, xr.Dataset):
            data.to_netcdf(tmp_path / "f.nc")
        source = Gridded.model_validate({"file": tmp_path / "f.nc" if isinstance(data, xr.Dataset) else data} | keys)
        nodes = np.array([at])
        with collecting_warnings() as warnings:
            bounds = at[0] - 3, at[1] - 3, at[0] + 3, at[1] + 3
            field = open_field("t", source, expected, bounds, lambda lon, lat: np.ones(len(lon), bool))
            field.in_cells(nodes) if in_cells else field.at_nodes(nodes, None)
            values = [field.read(Month(2000, number))[0, 0] for number in months]
        write_and_read.warnings = " ".join(warnings)
        return pytest.approx(values, rel=1e-4)

    return write_and_read


@pytest.mark.parametrize(
    "data",
    [
        records("date", [16, 17, 18], [20000101, 20000201, 20000301]),
        records("time", [16, 17, 18], [200001, 200002, 200003]),
        records("time", [16, 17, 18], ("time", [20000116.5, 20000215.0, 20000316.5], {"units": "day as %Y%m%d.%f"})),
        records("time", [16, 17, 18], ["2000-01-15", "2000-02-15", "2000-03-15"]),
        records("year", [16, 17, 18], 2000 + (np.arange(3) + 0.5) / 12),
        records("record", [16, 17, 18], year=("record", [2000] * 3), month=("record", [1, 2, 3])),
        records(
            "time",
            [27, 16, 17, 18],
            ("time", [0.0, 31, 60, 91], {"units": "days since 2000-01-01"}),
            time_bnds=(("time", "n"), [[-31.0, 0], [0, 31], [31, 60], [60, 91]]),
        ),
        records("time", [16, 17, 18], ("time", [15.0, 45, 75], {"units": "days since 2000-01-01", "valid_max": 15.0})),
    ],
)
def test_dates_are_read_in_every_notation(read, data):
    assert read(data) == [16, 17, 18]


def test_dates_that_cannot_be_read_are_not_taken_for_levels(read):
    with pytest.raises(InputError, match="dates of the axis 'date' cannot be read"):
        read(records("date", [16, 17, 18], [7, 38, 66]), level=0)


def test_missing_time_bounds_are_warned_of(read):
    time = "time", [0.0, 31, 60], {"units": "days since 2000-01-01", "bounds": "time_bound"}
    read(records("time", [27, 16, 17], time))
    assert "lacks 'time_bound'" in read.warnings


def test_era5s_two_versions_make_one_series(read):
    final, latest = (
        records("date", v, [20000101, 20000201, 20000301]) for v in ([16, 17, np.nan], [np.nan] * 2 + [18])
    )
    assert read(xr.concat([final, latest], "expver").assign_coords(expver=[1, 5])) == [16, 17, 18]


def test_files_are_dated_by_their_coverage_attributes(read, tmp_path):
    for month, start, end in ((1, "1999-12-31T22:10", "2000-02-01T02:30"), (2, "2000-02-01T00:00", "2000-02-29T23:59")):
        period = {"time_coverage_start": f"{start}:00Z", "time_coverage_end": f"{end}:59Z"}
        uniform(15 + month).assign_attrs(period).to_netcdf(tmp_path / f"sst_{month}.nc")
    assert read(str(tmp_path / "sst_*.nc"), months=(1, 2)) == [16, 17]
    assert read(str(tmp_path / "sst_1.nc")) == [16] * 3
    assert "only record is of 2000-01" in read.warnings


SPANS = ("time", "side"), [[59.0, 3438], [151, 3530], [243, 3621], [334, 3711]]
STAMPS = [105.0, 196, 288, 380]


@pytest.mark.parametrize(
    "data",
    [
        records(
            "time", [10, 11, 12, 13], ("time", STAMPS, {"units": "days since 2001-01-01", "climatology": "s"}), s=SPANS
        ),
        records("time", [10, 11, 12, 13], ("time", STAMPS, {"units": "days since 2001-01-01", "modulo": " "})),
        records("season", [13, 11, 10, 12], ["DJF", "JJA", "MAM", "SON"]),
    ],
)
def test_a_seasonal_climatology_fills_the_year(read, data):
    assert read(data, months=range(1, 13)) == [13, 13, 10, 10, 10, 11, 11, 11, 12, 12, 12, 13]


def test_listed_coordinates_overrule_nominal_axes(read):
    lon, lat = np.meshgrid(LON, LAT)
    true = {
        "geolon": (MAP, lon, {"units": "degrees_east"}),
        "geolat": (MAP, lat + (lon - 40) / 5, {"units": "degrees_N"}),
    }
    field = MAP, 20 + 0.5 * true["geolat"][1], DEGC
    data = xr.Dataset({"t": field, **true}, GRID)
    assert read(data, months=[1], variable="t") == [23]
    assert read(data.set_coords(["geolon", "geolat"]), months=[1]) == [20.5]


def test_cells_lie_where_their_bounds_say(read):
    corners = records("x", [1.0]).isel(x=0).assign(t=(MAP, LON * ONE), lon_bnds=(("lon", "n"), np.c_[LON, LON + 2]))
    assert read(corners, months=[1], at=(65.9, 0.0), expected=AMOUNT, in_cells=True) == [64]


def packed(**labels):
    data = xr.Dataset({"t": (MAP, np.where(LON > 65, 5000, 1700 * ONE).astype("i2"), DEGC)}, GRID)
    data["t"].attrs |= {"scale_factor": np.float32(0.01), **labels}
    return data


@pytest.mark.parametrize("limits", [np.float32([-5, 40]), np.int16([-500, 4000]), np.float32([-500, 4000])])
def test_a_valid_range_is_obeyed_in_packed_or_unpacked_values(read, limits):
    assert read(packed(valid_range=limits), months=[1]) == [17]


def test_a_valid_range_that_excludes_all_values_is_refused(read):
    for keys in ({}, {"missing": 20}):
        with pytest.raises(InputError, match="outside its valid_min and valid_max"):
            read(uniform(17, valid_min=271.0, valid_max=310.0), **keys)


def test_flag_values_are_treated_as_missing(read):
    data = uniform(17, flag_values=[44.0], flag_meanings="ice")
    assert read(data.assign(t=data["t"].where(data["lon"] < 65, 44.0)), months=[1]) == [17]


def terrain(**labels):
    s = (np.arange(10) + 0.5) / 10 - 1
    axis = "s_rho", s, {"standard_name": "ocean_sigma_coordinate", "positive": "up"} | labels
    return records("s_rho", 28 + 24 * s, axis, h=(MAP, np.where(LON < 70, 100, 1000) * ONE), zeta=(MAP, 0 * ONE))


def test_terrain_following_levels_are_not_metres(read):
    with pytest.raises(InputError, match=r"not a depth; choose one of its levels .* 9 is the top"):
        read(terrain(), variable="t", depth="1 m")
    data = terrain(formula_terms="sigma: s_rho eta: zeta depth: h")
    assert read(data, months=[1], variable="t", depth="1 m") == [26.8]
    assert read(data, months=[1], variable="t", depth="55 m") == [28 - 24 * 0.55]
    assert read(data, months=[1], variable="t", depth="55 m", at=(80.0, 0.0)) == [26.8]
    stretched = "s: s_rho C: Cs_r eta: zeta depth: h depth_c: hc"
    data = terrain(standard_name="ocean_s_coordinate_g2", formula_terms=stretched)
    data = data.assign(Cs_r=("s_rho", -(data["s_rho"].values ** 2)), hc=0.0)
    assert read(data, months=[1], variable="t", depth="30 m") == [28 - 24 * 0.55]  # 100 m times 0.55 squared


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (uniform(17), {"level": 2}, "no level 2"),
        (uniform(17), {"depth": "100 m"}, "has no depths"),
        (records("depth", [17], [0.5]), {"depth": "100 m"}, "below the file's deepest"),
        (records("depth", [17, 16], [200.0, 250]), {"depth": "5 m"}, "above the file's shallowest"),
        (records("k", [17, 16, 15], [1, 2, 3]), {"depth": "2 m"}, "not a depth"),
        (records("month", [17, 16, 15], [1, 2, 3]), {"climatology": False}, "no years"),
        (uniform(17), {"geographic": True}, "for currents only"),
    ],
)
def test_a_key_that_the_file_cannot_meet_is_refused(read, data, keys, message):
    with pytest.raises(InputError, match=message):
        read(data, **keys)


def current(turned, **labels):
    i, j = np.meshgrid(np.arange(30.0), np.arange(30.0))
    lon, lat = (90 - 1.7 * j, -20 + 1.4 * i) if turned else (40 + 1.7 * i, -20 + 1.4 * j + 0.01 * i)
    on = "eta", "xi"
    return xr.Dataset(
        {"u": (on, 0.3 + 0 * i, {"units": "meter second-1"} | labels)}, {"lon_u": (on, lon), "lat_u": (on, lat)}
    )


def test_currents_along_a_turned_grid_are_refused(read):
    for labels in ({}, {"standard_name": "sea_water_x_velocity_at_u_location"}, {"long_name": "zonal current"}):
        with pytest.raises(InputError, match="follows the grid's own axes"):
            read(current(True, **labels), expected=CURRENT_EAST)
        assert read(current(False, **labels), expected=CURRENT_EAST) == [0.3] * 3
    assert read(current(True, standard_name="eastward_sea_water_velocity"), expected=CURRENT_EAST) == [0.3] * 3
    assert read(current(True), expected=CURRENT_EAST, geographic=True) == [0.3] * 3
    with pytest.raises(InputError, match="labelled northward"):
        read(uniform(0.3, units="m/s", standard_name="northward_sea_water_velocity"), expected=CURRENT_EAST)


@pytest.mark.parametrize(
    ("land_and_sea", "labels"),
    [
        ([0, 1], {}),
        ([1, 0], {"standard_name": "land_binary_mask"}),
        ([0.7, 0.2], {"standard_name": "land_binary_mask"}),
        ([90, 10], {"standard_name": "land_area_fraction", "units": "%"}),
        ([0.2, 0.7], {"standard_name": "sea_area_fraction"}),
        ([1, 0], {"long_name": "Land-sea mask (1 = land, 0 = ocean)"}),
        ([0, 1], {"long_name": "Mask: 0 = land, 1 = ocean"}),
        ([2, 0], {"flag_values": [0, 1, 2], "flag_meanings": "ocean land lake"}),
        ([2, 9], {"flag_masks": [1, 2, 4, 8], "flag_meanings": "water land optional_lake_surface sea_ice"}),
        ([0, 1], {"flag_values": [0, 1], "flag_meanings": "land not_land"}),
    ],
)
def test_a_masks_labels_say_which_is_sea(land_and_sea, labels):
    assert sea_of(np.array(land_and_sea, float), labels).tolist() == [False, True]
    assert sea_of(np.array(land_and_sea, float), labels, land_and_sea[:1]).tolist() == [True, False]


def test_oxygen_and_production_are_converted_from_their_usual_units(read):
    assert read(uniform(200, units="mmol m-3"), months=[1], expected=Expected(OXYGEN)) == [4.478]
    production = Expected(PRODUCTION, usual_peak=(0.1, 1e4))
    assert read(uniform(600, units="mg C m-2 d-1"), months=[1], expected=production) == [49.95]
    assert read.warnings == ""
    read(uniform(600, units="mol m-2 s-1"), expected=production)
    assert "check its unit" in read.warnings


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_store_is_read(read, tmp_path, version):
    days = np.array(["2000-01-15", "2000-02-15", "2000-03-15"], "datetime64[ns]")
    records("time", [16, 17, 18], days).to_zarr(tmp_path / "t.zarr", zarr_format=version)
    assert read(str(tmp_path / "t.zarr")) == [16, 17, 18]


def test_a_dym_file_gets_seapodyms_units(tmp_path):
    def converted(data, unit):
        data.to_netcdf(tmp_path / "t.nc")
        convert(tmp_path / "t.nc", tmp_path / "t.dym", "", unit, None, force=True)
        return float(read_dym(tmp_path / "t.dym").values[0, 0, 0])

    assert [converted(uniform(298.15, units="K"), unit) for unit in (None, "K", "degC")] == pytest.approx([25] * 3)
    assert converted(uniform(30, units=""), "cm/s") == pytest.approx(0.3)
    with pytest.raises(InputError, match="fits neither"):
        converted(uniform(298.15, units="K"), "degF")
    with pytest.raises(InputError, match="--level"):
        convert(tmp_path / "t.dym", tmp_path / "u.nc", "", None, 1, force=True)
