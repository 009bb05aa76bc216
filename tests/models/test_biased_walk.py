"""The ocean-size model with a biased random walk in place of the paper's movement."""

import numpy as np
import pytest
import ufl
import xarray as xr

import fe_fish
from fe_fish import InputError
from fe_fish.case.units import METRES_PER_DEGREE
from tests.helpers import uniform_sea

STILL = {"recruitment_max": "0 / m^3 / s", "natural_mortality": "0 / s"}
STILL |= {"growth": "0 m/s", "dispersion": "0 m^2/s"}


def warmer_to_the_east(folder):
    """Write a temperature that rises eastward into a folder, and return the changes to a case that read it."""
    lon, lat = np.arange(49, 81.1, 0.25), np.arange(-11, 11.1, 1.0)
    sst = xr.DataArray(np.tile(14 + 0.4 * (lon - 50), (len(lat), 1)), {"lat": lat, "lon": lon}, attrs={"units": "degC"})
    sst.to_dataset(name="sst").to_netcdf(folder / "sst.nc")
    return {"forcing.temperature": {"file": "sst.nc", "variable": "sst"}}


def test_fish_settle_in_proportion_to_the_habitat_times_the_map(tmp_path):
    walk = {"immature_diffusion": "3e6 m^2/s", "mature_diffusion": "1e6 m^2/s", "habitat_map": 1}
    to_the_north = {"by": "place", "sd": 1, "range": "30 degree", "spacing": "30 degree", "values": [0, 0, 1, 1]}
    changes = {"domain.resolution": "1 degree", "output.grid": "1 degree", "size.cells": 2}
    changes |= {"parameters": STILL | walk, "varying.habitat_map": to_the_north, "time.months": 6}
    case = uniform_sea(tmp_path, changes | warmer_to_the_east(tmp_path) | {"time.scheme": "backward-euler"})
    biomass = fe_fish.run(case).data["biomass"][-1]
    liking = 1 / (1 + np.exp(-0.35 * (14 + 0.4 * (biomass["lon"] - 50) - 20)))
    preference = liking * np.exp(biomass["lat"] / 20) * np.cos(np.radians(biomass["lat"]))
    ratio = (biomass / preference)[1:-1, 1:-1]
    assert preference.max() > 15 * preference.min()
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=0.01)


@pytest.mark.parametrize(
    ("maturity", "diffusion"),
    [({"maturity": 0.25}, 3.25e4), ({"maturity_length": "10 cm"}, 1e4)],
)
def test_a_wave_flattens_at_the_diffusion_of_the_share_that_is_mature(tmp_path, maturity, diffusion):
    """In an even habitat, on a strip along the equator."""
    walk = {"immature_diffusion": "4e4 m^2/s", "mature_diffusion": "1e4 m^2/s"}
    changes = {"domain.box": {"west": 0, "east": 20, "south": -1, "north": 1}, "domain.resolution": "0.5 degree"}
    changes |= {"parameters": STILL | walk | maturity, "size.cells": 2, "output.grid": "2 degree"}
    case = uniform_sea(tmp_path, changes | {"time.months": 13, "time.calendar": "360_day", "time.step": "1 day"})
    biomass = fe_fish.run(case.with_law("initial.density", wave)).data["biomass"].sum("lat")
    height = biomass[:, 0] - biomass[:, -1]
    rate = diffusion * (np.pi / (20 * METRES_PER_DEGREE)) ** 2
    assert -np.log(height[12] / height[0]) == pytest.approx(rate * 360 * 86400, rel=0.01)


def wave(lon):
    return 1e-3 * (2 + ufl.cos(np.pi * lon / 20))


@pytest.mark.parametrize("given", [{"immature_diffusion": "1e4 m^2/s"}, {"habitat_map": 1}])
def test_a_walk_without_both_diffusions_is_refused(tmp_path, given):
    with pytest.raises(InputError, match="needs immature_diffusion and mature_diffusion"):
        uniform_sea(tmp_path, {"parameters": given})


def test_a_walk_warns_that_the_papers_swim_speed_has_no_effect(tmp_path):
    walk = {"immature_diffusion": "4e4 m^2/s", "mature_diffusion": "1e4 m^2/s", "swim_speed": "1 m/s"}
    (warning,) = uniform_sea(tmp_path, {"parameters": walk}).settings.entry_warnings()
    assert "swim_speed has no effect" in warning


def test_the_walks_parameters_imply_the_walk_and_the_written_case_states_it(tmp_path):
    walk = {"parameters.immature_diffusion": "4e4 m^2/s", "parameters.mature_diffusion": "1e4 m^2/s"}
    plain = uniform_sea(tmp_path, {})
    assert 'movement = "paper"' in plain.to_toml()
    implied = plain.with_entries(walk)
    assert 'movement = "biased-walk"' in implied.to_toml()
    assert implied.settings == plain.with_entries(walk | {"movement": "biased-walk"}).settings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"movement": "paper", "parameters.mature_diffusion": "1 m^2/s"}, 'mature_diffusion: .* movement is "paper"'),
        ({"movement": "biased-walk"}, "needs immature_diffusion and mature_diffusion"),
        ({"movement": "walk"}, "movement: should be 'paper' or 'biased-walk'"),
    ],
)
def test_a_movement_that_contradicts_the_parameters_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        uniform_sea(tmp_path, changes)
