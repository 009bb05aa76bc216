"""SEAPODYM's DYM2 files and text tables, and the tuna commissions' tables that its cases use."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fe_fish import InputError
from fe_fish.api.conversions import convert
from fe_fish.case.months import Month
from fe_fish.case.tables import FisheryTable, Variable
from fe_fish.io.fishery.fleet_tables import read_fishery
from fe_fish.io.foreign.dym import Dym, read_dym
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.grids.variables import GriddedVariable
from tests.io.sample_tables import CATCHES, LENGTHS
from tests.marks import slow

LON, LAT = np.meshgrid([170.0, 180, 190], [10.0, 0])


def dym(values, levels=None):
    levels = 2000 + (np.arange(len(values)) + 0.5) / 12 if levels is None else np.array(levels)
    return Dym(LON, LAT, levels, np.array([[1, 1, 0], [3, 1, 1]]), values)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dym")


@given(
    arrays("float32", st.tuples(st.integers(1, 14), st.just(2), st.just(3)), elements=st.floats(-1e6, 1e6, width=32))
)
def test_a_dym_file_survives_netcdf(folder, values):
    dym(values).write(folder / "a.dym")
    convert(folder / "a.dym", folder / "a.nc", "x", "m", None, force=True)
    convert(folder / "a.nc", folder / "b.dym", "", None, None, force=True)
    assert (folder / "b.dym").read_bytes() == (folder / "a.dym").read_bytes()


@given(st.integers(0, 160), st.integers(0, 30), st.binary(max_size=8))
def test_a_mangled_dym_file_is_read_or_explained(folder, start, cut, junk):
    dym(np.ones((2, 2, 3))).write(folder / "m.dym")
    raw = (folder / "m.dym").read_bytes()
    (folder / "m.dym").write_bytes(mangled := raw[:start] + junk + raw[start + cut :])
    try:
        assert read_dym(folder / "m.dym").values.shape == (2, 2, 3) and len(mangled) == len(raw)
    except InputError as error:
        assert "m.dym" in str(error)


def test_dym_rows_run_south_and_land_is_missing(tmp_path):
    dym(np.arange(12.0).reshape(2, 2, 3)).write(tmp_path / "a.dym")
    grid = GriddedVariable(Variable(file=tmp_path / "a.dym"), (170, 0, 190, 10))
    np.testing.assert_array_equal(grid.read(grid.time.records(Month(2000, 2))), [[9, 10, 11], [6, 7, np.nan]])
    (tmp_path / "a.dym").write_bytes((tmp_path / "a.dym").read_bytes()[:-4])
    with pytest.raises(InputError, match="cut short: 3 by 2 cells and 2 levels take 164 bytes, but it has 160"):
        read_dym(tmp_path / "a.dym")


def test_a_quarterly_climatology_fills_the_year(tmp_path):
    dym(np.arange(4.0)[:, None, None] * np.ones((2, 3)), 1970.125 + np.arange(4) / 4).write(tmp_path / "a.dym")
    grid = GriddedVariable(Variable(file=tmp_path / "a.dym"), None)
    assert [grid.read(grid.time.records(Month(2010, m)))[0, 0] for m in range(1, 13)] == [m // 3 for m in range(12)]


FIRST_DAYS = pd.date_range("2001-01-01", periods=12, freq="MS")


@pytest.mark.parametrize(
    "share_of_the_year",
    [
        np.arange(12) / 12,
        np.round(np.arange(12) / 12, 3),
        (FIRST_DAYS.day_of_year - 1) / 365,
        FIRST_DAYS.day_of_year / 365,
        np.arange(12) / 12 + (FIRST_DAYS.days_in_month - 1) / 366,  # the last days, as SEAPODYM's R package dates them
    ],
)
def test_levels_dated_at_either_end_of_a_month_are_of_that_month(tmp_path, share_of_the_year):
    dym(np.arange(12.0)[:, None, None] * np.ones((2, 3)), 2001 + np.array(share_of_the_year)).write(tmp_path / "a.dym")
    convert(tmp_path / "a.dym", tmp_path / "a.nc", "x", "m", None, force=False)
    for source in (Variable(file=tmp_path / "a.dym"), Variable(file=tmp_path / "a.nc", variable="x")):
        grid = GriddedVariable(source, None)
        assert [grid.read(grid.time.records(Month(2001, m)))[0, 0] for m in range(1, 13)] == list(range(12))


@pytest.mark.slow
def test_other_netcdf_files_convert_from_the_command_line(command, tmp_path):
    axes = {"month": [1, 2], "lat": [0.0, 10], "lon": [-170.0, -160]}
    xr.DataArray([[[1, 2], [3, np.nan]]] * 2, axes, name="t").to_netcdf(tmp_path / "t.nc")
    command("convert", tmp_path / "t.nc", tmp_path / "t.dym", ranks=2)
    found = read_dym(tmp_path / "t.dym")
    assert (found.values[1].tolist(), found.mask.tolist(), found.lon[0, 0]) == ([[3, 0], [1, 2]], [[1, 0], [1, 1]], 190)
    assert found.is_climatology


def table(tmp_path, text, kind, **keys):
    (tmp_path / "t.txt").write_text(text)
    rows = read_fishery(FisheryTable.model_validate({"file": tmp_path / "t.txt"} | keys), kind, "S5", [])
    return rows[["first", "months", *EDGES, "value"]].to_numpy().tolist()


IOTC = (
    "Fleet,Gear,Year,MonthStart,MonthEnd,Grid,Effort,EffortUnits,SKJ-FS,SKJ-LS,SKJ-NO\n"
    "EU,PS,2000,1,3,6205050,7,FDAYS,1.5,2,900\nEU,PS,2000,4,4,1403020,8,FDAYS,,,\nMV,BB,2000,1,1,5100073,9,TRIPS,1,,\n"
)


def test_seapodyms_catch_effort_and_length_files_are_read(tmp_path):
    assert table(tmp_path, CATCHES, "catch") == [[24002, 1, -180, -175, -5, 0, 30500]]
    assert table(tmp_path, CATCHES, "effort", fleet="P1") == [[24002, 1, 150, 151, 0, 1, 2]]
    assert table(tmp_path, LENGTHS, "lengths") == [[24003, 3, 160, 190, -5, 5, count] for count in (1, 2, 0)]


def test_iotc_grid_codes_give_the_edges_of_cells(tmp_path):
    found = table(tmp_path, IOTC, "catch", species="skj", select={"Gear": "ps"})
    np.testing.assert_array_equal(found, [[24000, 3, 50, 55, -10, -5, 3500], [24003, 1, -30, -20, 3, 8, 0]])
    assert table(tmp_path, IOTC, "catch", species="SKJ", sets=["LS"])[0][-1] == 2000


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        (CATCHES.rsplit("\n", 2)[0], "catch", "cut short"),
        (CATCHES + "5 2000 4 15 S 0 0 5 1 1\n", "catch", "line 6: the file has more records"),
        (CATCHES.replace(" 30.5", ""), "catch", "line 4: it should be a record of 10 fields"),
        (CATCHES.replace("S -2.5", "L -2.5"), "catch", "no fishery S5"),
        (LENGTHS.replace("9 9 9", "9 9"), "lengths", "line 5: a sample needs"),
        (IOTC, "effort", "effort in fdays, trips; choose"),
        (IOTC, "catch", 'species = "SKJ"'),
    ],
)
def test_inconsistent_files_are_explained(tmp_path, text, kind, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text, kind)


def test_every_real_dym_file_is_written_again_with_the_same_data(real_data, tmp_path):
    paths = list(real_data("pacific/forcing").rglob("*.dym"))
    for path in paths:
        read_dym(path).write(tmp_path / "again.dym")
        assert (tmp_path / "again.dym").read_bytes()[36:] == path.read_bytes()[36:]
        grid = GriddedVariable(Variable(file=path), None)
        assert np.nansum(grid.read(grid.time.records(Month(2000, 7)))) == pytest.approx(
            read_dym(path).values[6].sum(), rel=1e-4
        )
    assert len(paths) == 21


@pytest.mark.parametrize(
    ("name", "member"),
    [
        slow("WCPFC_S_PUBLIC_BY_YY_MM_1x1", None),
        ("WCPFC_S_PUBLIC_BY_YY_MM", None),
        ("WCPFC_P_PUBLIC_BY_YY_MM", None),
        ("PublicLPTuna", "PublicLPTunaFlag"),
    ],
)
def test_the_commissions_tables_load_with_the_totals_that_pandas_finds(real_data, name, member):
    path = real_data(f"pacific/{name}.zip")
    with zipfile.ZipFile(path) as archive:
        plain = pd.read_csv(archive.open(f"{member or name}.csv"))
    rows = read_fishery(FisheryTable(file=path, species="SKJ"), "catch", "", [])
    assert rows["value"].sum() == pytest.approx(1000 * plain.filter(regex="^SKJ").sum().sum())
    if name.endswith("1x1"):
        assert rows["value"][rows["first"] // 12 == 2000].sum() / 1000 == pytest.approx(474_340, abs=1)
        assert rows["value"].isna().sum() == (plain["DAYS"] == 0).sum() > 0
