"""The effects of temperature that a case can state, and scenarios that take their ocean from a climate model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import fe_fish
from tests.advice.short_cases import CASES
from tests.stocks import OF_ONE_KG, ON_A_MAP, stock

HEAT = {"thermal.mortality": {"upper_limit": "26 degC", "beyond_limit": "0.5 / year / K"}}
COUNTED = OF_ONE_KG | {"recruitment.steepness": 1, "time.months": 12, "size.cells": 2, "time.step": "10 day"}


def final_ssb(case, scenarios, years=2):
    """Return each scenario's SSB in the last year over B0, by name."""
    summary = fe_fish.project(case.with_entries({"scenarios": scenarios, "projection.years": years})).summary
    return {name: outcomes["b_over_b0"]["value"] for name, outcomes in summary["scenarios"].items()}


def relaxed(recruits, mortality):
    """Return the second year's mean of dN/dt = 0.8 recruits - mortality N from N = 1, over the months' ends."""
    final = 0.8 * recruits / mortality
    return final + (1 - final) * np.exp(-mortality * np.arange(13, 25) * 30 / 365.25).mean()


def write_model(path, values, years=(2002, 2003), unit="K", name="tos"):
    """Write a climate model's monthly field, which is `values(year, lon)`, and return the file's path as text."""
    time = pd.date_range(f"{years[0]}-01-01", f"{years[1]}-12-31", freq="MS") + pd.Timedelta(days=14)
    lon, lat = np.arange(40.0, 91, 5), np.arange(-25.0, 26, 5)
    field = np.zeros((len(time), len(lat), len(lon))) + values(time.year.to_numpy()[:, None, None], lon)
    coordinates = {"time": time, "lat": lat, "lon": lon}
    xr.Dataset({name: (("time", "lat", "lon"), field, {"units": unit})}, coordinates).to_netcdf(path)
    return str(path)


def test_heat_beyond_the_limit_lowers_the_stock_as_its_equation_says(tmp_path):
    found = final_ssb(
        stock(tmp_path, ON_A_MAP, COUNTED | HEAT), {"mild": {"warming": "1 K"}, "hot": {"warming": "7 K"}}
    )
    assert found["mild"] == pytest.approx(1, rel=1e-3)
    assert found["hot"] == pytest.approx(relaxed(1, 0.8 + 0.5 * 6), rel=2e-3)


def test_temperature_scales_recruitment_and_mortality_and_a_factor_scales_r0(tmp_path):
    thermal = {"recruitment": {"optimum": "24 degC", "tolerance": "3 K", "upper_limit": "28 degC"}}
    thermal["mortality"] = {"q10": 2, "reference": "25 degC"}
    scenarios = {"warm": {"warming": "2 K"}, "poor": {"factors": {"recruitment": {"unfished": 0.6}}}}
    found = final_ssb(stock(tmp_path, ON_A_MAP, COUNTED | {"thermal": thermal}), scenarios)
    before, after = (np.exp(-((t - 24) ** 2) / 18) * special.expit((28 - t) / 0.5) for t in (25, 27))
    assert found["warm"] == pytest.approx(relaxed(after / before, 0.8 * 2**0.2), rel=2e-3)
    assert found["poor"] == pytest.approx(relaxed(0.6, 0.8), rel=2e-3)


def test_temperature_scales_growth_as_a_faster_rate_would(tmp_path):
    warm = {"thermal.growth": {"q10": 1.44, "reference": "20 degC"}}
    runs = [fe_fish.run(stock(tmp_path, ON_A_MAP, each)) for each in (warm, {"parameters.growth.rate": "0.6 / year"})]
    np.testing.assert_allclose(*(each.data["spawning_biomass"] for each in runs), rtol=1e-6)


@pytest.mark.slow
def test_in_an_ocean_of_age_classes_a_constant_factor_on_recruitment_acts_as_fewer_larvae():
    case = fe_fish.load("layered-basin", CASES["layered-basin"] | {"time.months": 4, "spin_up.years": 0})
    halved = {"thermal.recruitment": {"upper_limit": "25 degC", "limit_width": "1e9 K"}}
    fewer = {"parameters.larvae_per_adult": case.settings.parameters.larvae_per_adult / 2}
    hot = {"thermal.mortality": {"upper_limit": "20 degC", "beyond_limit": "0.2 / year / K"}}
    case = case.with_law("seeding", lambda larval_warmth: 0.01 * larval_warmth)  # so that all start alike
    usual, *totals = (
        fe_fish.run(case.with_entries(each)).data["numbers"][-1].sum().item() for each in ({}, halved, fewer, hot)
    )
    assert totals[0] == pytest.approx(totals[1], rel=1e-6)
    assert max(totals) < 0.99 * usual


def test_walking_fish_settle_in_proportion_to_the_habitats_optimum_and_limit(tmp_path):
    sea = write_model(tmp_path / "sst.nc", lambda year, lon: 22 + (lon - 50) / 4, (2001, 2001), "degC")
    changes = {"forcing.temperature": sea, "domain.resolution": "1 degree", "output.grid": "2 degree"}
    changes |= {"domain.box": {"west": 50, "east": 80, "south": -1, "north": 1}, "recruitment.spread": "habitat"}
    changes |= {f"parameters.{kind}_diffusion": "1e6 m^2/s" for kind in ("immature", "mature")}
    changes["thermal.habitat"] = {
        "optimum": "25 degC",
        "tolerance": "4 K",
        "upper_limit": "29 degC",
        "limit_width": "2 K",
    }
    biomass = fe_fish.run(stock(tmp_path, ON_A_MAP, COUNTED | changes)).data["biomass"][-1]
    along = biomass.sum([name for name in biomass.dims if name != "lon"])
    temperature = 22 + (along["lon"].values - 50) / 4
    habitat = np.exp(-((temperature - 25) ** 2) / 32) * special.expit((29 - temperature) / 2)
    np.testing.assert_allclose(along / along.sum(), habitat / habitat.sum(), rtol=0.02)


def test_uniform_anomalies_equal_warming_however_their_file_gives_them(tmp_path):
    changes = write_model(tmp_path / "changes.nc", lambda year, lon: 2.0)
    absolute = write_model(tmp_path / "tos.nc", lambda year, lon: 290 + lon / 10 + 2 * (year > 1991), (1990, 2003))
    scenarios = {"warming": {"warming": "2 K"}, "changes": {"anomalies": {"temperature": changes}}}
    scenarios["from a base"] = {"anomalies": {"temperature": {"file": absolute, "base": [1990, 1991]}}}
    scenarios["a period"] = {
        "anomalies": {"temperature": {"file": absolute, "base": [1990, 1991], "years": [1995, 1996]}}
    }
    found = final_ssb(stock(tmp_path, ON_A_MAP, COUNTED | HEAT), scenarios)
    assert found["warming"] < 0.8
    assert [found[name] for name in scenarios] == pytest.approx([found["warming"]] * 4, rel=1e-9)


def test_a_warning_gives_the_mean_warming_of_the_last_year_from_a_historical_and_a_later_file(tmp_path):
    def rising(year, lon):
        return 290 + (year - 2000) * (lon - 40) / 50

    files = [write_model(tmp_path / f"{years[0]}.nc", rising, years) for years in ((2000, 2001), (2002, 2004))]
    changes = {"scenarios.a.anomalies.temperature": {"file": files, "base": [2000, 2000]}, "projection.years": 2}
    warnings = fe_fish.project(stock(tmp_path, ON_A_MAP, COUNTED | HEAT | changes)).summary["warnings"]
    assert any("mean temperature changes by +1.50 K" in warning for warning in warnings), warnings


def test_anomalies_follow_the_years_and_have_the_slopes_of_a_whole_new_ocean(tmp_path):
    def warming(year, lon):
        return (year - 2001) * (lon - 40) / 25

    def ocean(name, values, unit):
        return write_model(tmp_path / f"{name}.nc", values, (2000, 2003), unit)

    food = {
        "file": ocean("food", lambda year, lon: 5 + 5 * (year > 2001), "kg"),
        "base": [2000, 2001],
        "relative": True,
    }
    anomalies = {"temperature": ocean("change", warming, "K"), "forage": food}
    new = {
        "forcing.temperature": ocean("sst", lambda year, lon: 25 + warming(year, lon), "degC"),
        "forcing.forage": 2000,
    }
    case = stock(tmp_path, ON_A_MAP, COUNTED | HEAT | {"projection.years": 2, "output.grid": "10 degree"})
    changed, replaced = (
        fe_fish.project(case.with_entries({"scenarios.a": scenario, "projection.forcing": forcing})).data
        for scenario, forcing in (({"anomalies": anomalies}, "repeated"), ({"changes": new}, "continued"))
    )
    np.testing.assert_allclose(changed["spawning_map"], replaced["spawning_map"], rtol=1e-6)
    assert np.ptp(changed["depletion_map"].sel(scenario="a")[-1].values) > 0.1


@pytest.mark.slow
def test_anomalies_give_the_same_on_two_ranks(tmp_path, saved, command):
    file = write_model(tmp_path / "changes.nc", lambda year, lon: (lon - 40) / 15)
    changes = {"scenarios.a.anomalies.temperature": file, "domain.resolution": "6 degree"}
    case = stock(tmp_path, ON_A_MAP, COUNTED | HEAT | changes)
    command("project", saved(case), "--out", tmp_path / "two", "--set", "projection.ranks_each=2", ranks=2)
    with xr.open_dataset(tmp_path / "two/result.nc") as shared:
        np.testing.assert_allclose(
            shared["spawning_biomass"], fe_fish.project(case).data["spawning_biomass"], rtol=1e-4
        )


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"anomalies": {"temperature": "tos.nc"}}, "give the years of a base period"),
        ({"anomalies": {"temperature": {"file": "tos.nc", "base": [1950, 1960]}}}, "1950-01; change `base`"),
        (
            {"anomalies": {"temperature": {"file": "tos.nc", "base": [2002, 2002], "climatology": True}}},
            "no change from",
        ),
        ({"anomalies": {"temperature": {"file": "early.nc", "base": [2000, 2000]}}}, "2002-01; lower projection.years"),
        ({"anomalies": {"temprature": "tos.nc"}}, "Did you mean 'temperature'"),
        ({"anomalies": {"temperature": {"file": "tos.nc", "relative": True}}}, "changes by a difference"),
        ({"anomalies": {"temperature": {"file": "tos.nc", "base": [2003, 2003]}}}, "no lower limit"),
        ({"factors": {"recruitment.unfishd": 0.5}}, "Did you mean 'recruitment.unfished'"),
    ],
)
def test_a_faulty_change_of_climate_is_refused(tmp_path, scenario, message):
    write_model(tmp_path / "tos.nc", lambda year, lon: 290 + 8 * (year - 2002))
    write_model(tmp_path / "early.nc", lambda year, lon: 290, (2000, 2001))
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.project(stock(tmp_path, ON_A_MAP, COUNTED | {"scenarios.a": scenario}))


@pytest.mark.parametrize("table", [{"optimum": "25 degC"}, {"reference": "20 degC"}, {}])
def test_half_of_a_response_to_temperature_is_refused(tmp_path, table):
    with pytest.raises(fe_fish.InputError, match=r"thermal\.growth: give"):
        stock(tmp_path, ON_A_MAP, {"thermal.growth": table})
