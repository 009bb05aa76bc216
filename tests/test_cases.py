"""The bundled cases against what is known of their answers."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fe_fish
from benchmarks import score
from fe_fish.cases import basin
from scripts import derive_indian_ocean


def errors(changes):
    """Run the box basin with some changes, and return its errors against the reference, and its warnings."""
    result = fe_fish.run(fe_fish.load("box-basin", changes))
    assert result.summary["min_density"] >= 0
    assert result.summary["balance_error"] <= 1e-6
    return score.errors(result.data, xr.open_dataset(score.REFERENCE)), result.summary["warnings"]


@pytest.mark.slow
def test_the_box_basin_is_near_its_reference_and_gains_from_refinement():
    fine, warnings = errors({})
    assert fine["map"] <= 0.06
    assert fine["sizes"] <= 0.025
    assert fine["catch"] <= 0.01
    assert ["far above what recruitment sustains" in warning for warning in warnings] == [True]  # the paper's start
    coarse, warnings = errors({"domain.resolution": "2 degree", "size.cells": 20})
    assert all(coarse[name] > 2 * fine[name] for name in fine)
    assert "too coarse" in warnings[0]


@pytest.mark.parametrize("wrap", [False, True])
def test_the_basin_moved_across_the_dateline_gives_the_same_answer(small, tmp_path, wrap):
    forcing = basin.dataset()
    lon = forcing.lon + 120
    forcing = forcing.assign_coords(lon=(lon + 180) % 360 - 180 if wrap else lon).sortby("lon")
    forcing.to_netcdf(tmp_path / "moved.nc")
    entries = [f"forcing.{name}" for name, _ in small.settings.forcing] + ["fleets.purse_seine.effort"]
    changes = {f"{entry}.file": str(tmp_path / "moved.nc") for entry in entries}
    moved = fe_fish.run(small.with_entries(changes | {"domain.box.west": 150, "domain.box.east": -130})).data
    home = fe_fish.run(small).data
    assert np.array_equal(moved.lon, home.lon + 120)
    for name in ("biomass", "catch", "numbers"):
        np.testing.assert_allclose(moved[name], home[name], rtol=1e-7)


def test_indian_ocean_fish_avoid_the_cold_south():
    coarse = {"domain.resolution": "2 degree", "size.cells": 7, "spin_up.years": 1, "time.step": "3 day"}
    data = fe_fish.run(fe_fish.load("indian-ocean", coarse)).data
    south = data.sel(lat=slice(None, -28))
    assert south["sea_area"].sum() > 0.15 * data["sea_area"].sum()
    assert south["biomass"].sum() < 0.01 * data["biomass"].sum()
    assert np.isnan(data["biomass"].sel(lon=47.5, lat=-19.5)).all()  # Madagascar


def test_the_indian_ocean_case_takes_under_3_mb():
    assert sum(path.stat().st_size for path in derive_indian_ocean.BUNDLED.parent.iterdir()) < 3e6


@pytest.mark.skipif(not derive_indian_ocean.FERRET.exists(), reason="install Debian's ferret-datasets")
def test_the_script_reproduces_the_bundled_forcing():
    derived = derive_indian_ocean.derive(derive_indian_ocean.FERRET)
    xr.testing.assert_allclose(derived, xr.open_dataset(derive_indian_ocean.BUNDLED), rtol=1e-4, atol=1e-6)


def test_diagnosed_currents_resemble_godas(real_data):
    godas = xr.open_dataset(real_data("indian-ocean/forcing_1deg.nc")).sel(lon=slice(30, 115), lat=slice(-36, 26))
    ours = xr.open_dataset(derive_indian_ocean.BUNDLED).mean("month").interp(lon_atlas=godas.lon, lat_atlas=godas.lat)
    for name, least in (("u", 0.7), ("v", 0.2)):
        diagnosed = ours[name].where(godas["indian_ocean"] == 1)
        known = godas[f"{name}_annual"].where(diagnosed.notnull())
        assert xr.corr(diagnosed, known) > least
        assert 0.5 < np.sqrt((diagnosed**2).mean() / (known**2).mean()) < 2


@pytest.mark.parametrize("name", ["indian-ocean", "tropical-pacific"])
def test_a_bundled_mesh_and_its_outline_give_the_same_biomass(small, name):
    stem = Path(__file__).parents[1] / "meshes" / name
    plain = {"forcing": {"temperature": "25 degC", "forage": 1}, "fleets": {}, "time.months": 1}
    domains = {"mesh": f"{stem}.msh"}, {"polygon": f"{stem}.geojson", "resolution": "1.5 degree"}
    meshed, outlined = (fe_fish.run(small.with_entries(plain | {"domain": domain})).data for domain in domains)
    assert float(meshed["biomass"].sum() / outlined["biomass"].sum()) == pytest.approx(1, abs=0.005)
