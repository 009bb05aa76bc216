"""The map with a time slider shows the result's own values. They are rounded to 1%, and then to three figures."""

import numpy as np
import pytest
import xarray as xr

import fe_fish
from fe_fish.report.explorer import contents
from fe_fish.report.pages import page_of
from tests.report.explorer import Explorer

NAME = "<i>a</i> & $b$"
ROUNDING = 0.011


@pytest.fixture(scope="module")
def folder(small, tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    fleets = {"net": {"effort": 0.1}, NAME: {"effort": 0.3, "selectivity": {"type": "flat"}}}
    fe_fish.run(small.with_entries({"time.months": 15, "output.grid": "5 degree", "fleets": fleets}), out)
    return out


@pytest.fixture(scope="module")
def result(folder):
    return fe_fish.open_result(folder)


def fullest_cell(data, month):
    """Return a result's values in one month, in the cell that then has the most biomass."""
    biomass = data["biomass"][month]
    return data.isel(time=month, **biomass.argmax(...))


@pytest.mark.slow
def test_the_pointer_reads_the_chosen_variable_fleet_size_and_month(browser, folder, result):
    explorer = Explorer(browser, folder / "report.html")
    assert explorer.offered("variable") == ["Biomass", "Catch", "Habitat", "Effort", "Lengths in the catch"]
    for month in (1, 13):
        cell = fullest_cell(result.data, month)
        where = float(cell["lon"]), float(cell["lat"])
        shortest = cell["size"] < cell["size_class_bounds"][0, 1]
        explorer.choose(variable="Biomass")
        sizes = explorer.offered("size")
        explorer.slide_to(month)
        assert explorer.part("when").text.endswith(str(cell["time"].item().year))
        for choices, expected in [
            ({"size": "all sizes"}, 1e3 * cell["biomass"] / cell["sea_area"]),
            ({"size": sizes[2]}, 1e3 * cell["biomass_by_size"][1] / cell["sea_area"]),
            ({"variable": "Catch", "fleet": "all fleets"}, cell["catch"].sum() / 1e3),
            ({"fleet": NAME}, cell["catch"].sel(fleet=NAME) / 1e3),
            ({"variable": "Effort", "fleet": "net"}, cell["effort"].sel(fleet="net")),
            ({"variable": "Habitat"}, cell["habitat"]),
            (
                {"variable": "Lengths in the catch", "fleet": NAME, "size": sizes[1]},
                100 * cell["length_frequency"].sel(fleet=NAME)[shortest].sum(),
            ),
        ]:
            explorer.choose(**choices)
            assert explorer.value_at(*where) == pytest.approx(float(expected), rel=ROUNDING), choices
    assert explorer.label_at(62.5, -2.5)[1] == "62.5°E, 2.5°S"
    assert browser.get_log("browser") == []


def test_maps_that_lack_room_are_merged_and_say_so(browser, result, tmp_path, monkeypatch):
    monkeypatch.setattr(contents, "ROOM", 6000)
    page_of(result).write(tmp_path / "report.html")
    explorer = Explorer(browser, tmp_path / "report.html")
    explorer.choose(variable="Catch")
    explorer.slide_to(0)
    words = explorer.part("note").text.split()
    cells, months = int(words[words.index("by") - 1]), int(words[words.index("months") - 1])
    assert cells > 1 and months > 1
    block = result.data["catch"].isel(time=slice(months), lon=slice(cells), lat=slice(cells))
    shown = explorer.value_at(float(block["lon"].mean()), float(block["lat"].mean()))
    assert shown == pytest.approx(float(block.sum()) / months / 1e3, rel=ROUNDING)


def test_regions_are_bars_with_their_names_as_typed(browser, tmp_path):
    small = {"size.cells": 8, "time.months": 2, "spin_up.years": 0}
    data = fe_fish.run(fe_fish.load("atlantic-bigeye", small), tmp_path).data
    renamed = fe_fish.Result(
        data.assign_coords(region=[NAME, *data["region"].values[1:]]), fe_fish.open_result(tmp_path).summary
    )
    page_of(renamed).write(tmp_path / "report.html")
    explorer = Explorer(browser, tmp_path / "report.html")
    tonnes = float(data["biomass"][-1, 0]) / 1e3
    assert explorer.value_at(0, tonnes / 2) == pytest.approx(tonnes, rel=ROUNDING)
    assert browser.find_element("css selector", ".xtick text").get_attribute("textContent") == NAME


def test_a_result_without_sizes_can_still_be_explored(browser, result, tmp_path):
    """Results that fe_fish 0.1 stored have no classes of size."""
    page_of(fe_fish.Result(result.data.drop_dims("size_class"), result.summary)).write(tmp_path / "report.html")
    assert Explorer(browser, tmp_path / "report.html").offered("size") == ["all sizes"]


@pytest.mark.parametrize("name", ["box-basin", "layered-basin", "atlantic-bigeye"])
def test_the_classes_of_length_add_up_to_the_biomass(name):
    small = (
        {"size.cells": 8} if name == "atlantic-bigeye" else {"domain.resolution": "12 degree", "time.step": "15 day"}
    )
    data = fe_fish.run(fe_fish.load(name, small | {"time.months": 1, "spin_up.years": 0})).data
    np.testing.assert_allclose(data["biomass_by_size"].sum("size_class", skipna=False), data["biomass"], rtol=1e-9)


def test_64_years_of_maps_that_do_not_compress_stay_under_15_mb(result, tmp_path):
    """Synthetic noise in each of 160 by 40 cells."""
    lon, lat = np.linspace(40, 120, 161), np.linspace(-20, 20, 41)
    random = np.random.default_rng(0)
    months = xr.date_range("1952-02-01", periods=768, freq="MS", use_cftime=True)
    data = result.data.drop_dims("size_class").isel(fleet=[0], size=[0])
    data = data.isel(time=np.arange(768) % 15, lon=np.arange(160) % 4, lat=np.arange(40) % 4).load()
    data = data.assign_coords(time=months, lon=lon[1:] - 0.25, lat=lat[1:] - 0.5)
    for name, edges in (("lon", lon), ("lat", lat)):
        data[f"{name}_bounds"].values = np.stack([edges[:-1], edges[1:]], axis=1)
    for name in ("biomass", "catch", "effort", "habitat"):
        data[name].values = random.lognormal(0, 2, data[name].shape)
    page_of(fe_fish.Result(data, result.summary)).write(tmp_path / "report.html")
    assert 4e6 < (tmp_path / "report.html").stat().st_size < 15e6
