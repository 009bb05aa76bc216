"""How laws get the date, and forcing fields that the model itself does not declare."""

import numpy as np
import pytest
import ufl
import xarray as xr

import fe_fish
from tests.helpers import uniform_sea

BARREN = {"parameters.recruitment_max": "0 / m^3 / s", "time.step": "1 day", "time.calendar": "360_day"}
MONTH = 30 * 86400


def mean_mortality(case):
    """Run a case, and return the mean rate per second at which its fish were lost."""
    balance = fe_fish.run(case).summary["balance"]
    return np.log(balance["start"] / balance["end"]) / (MONTH * case.settings.time.months)


def write_field(path, value, units):
    """Write a constant field to a NetCDF file, and return the case's entry for it."""
    values = xr.DataArray(np.full((3, 3), value), {"lat": [-20.0, 0, 20], "lon": [40.0, 65, 90]}, name="field")
    values.assign_attrs({"units": units} if units else {}).to_netcdf(path)
    return {"file": path.name, "variable": "field"}


@pytest.mark.parametrize(
    ("value", "units", "same"),
    [(3.0, "ml l-1", "3 ml/l"), (200.0, "mmol m-3", "0.2 mmol/l"), (2.0, "km", "2000 m"), (0.5, "1", 0.5)],
)
def test_a_field_and_a_parameter_reach_a_law_in_the_same_unit(tmp_path, value, units, same):
    def mortality(stress, threshold):
        return 1e-8 * stress / threshold

    for source in (write_field(tmp_path / "field.nc", value, units), same):
        case = uniform_sea(tmp_path, BARREN | {"forcing.stress": source})
        assert mean_mortality(case.with_law("mortality", mortality, threshold=same)) == pytest.approx(1e-8, rel=1e-5)


def test_laws_get_a_further_temperature_field_in_celsius(tmp_path):
    case = uniform_sea(tmp_path, BARREN | {"forcing.bottom": write_field(tmp_path / "field.nc", 277.15, "K")})
    assert mean_mortality(case.with_law("mortality", lambda bottom: 1e-8 * bottom)) == pytest.approx(4e-8, rel=1e-5)


def test_fish_can_swim_up_a_further_field(small):
    same = small.settings.written()["forcing"]["temperature"]

    def temperature_affinity(warmth, temperature_slope, temperature_threshold):
        return 1 / (1 + ufl.exp(-temperature_slope * (warmth - temperature_threshold)))

    moved = small.with_entries({"forcing.warmth": same, "forcing.temperature": "10 degC"})
    found = fe_fish.run(moved.with_law("temperature_affinity", temperature_affinity))
    np.testing.assert_allclose(found.data["biomass"], fe_fish.run(small).data["biomass"], rtol=1e-5)


def test_laws_get_the_year_and_the_season_of_each_months_middle(tmp_path):
    """The forcing is the same in all months, so an operator that was wrongly reused from the cache would show."""
    case = uniform_sea(tmp_path, BARREN | {"time.months": 24, "time.step": "5 day"})
    by_year = case.with_law("mortality", lambda year: 1e-8 * (year - 2000))
    assert mean_mortality(by_year) == pytest.approx(1e-8, rel=1e-5)
    by_season = case.with_law("mortality", lambda season: 1e-8 * season**2)
    assert mean_mortality(by_season) == pytest.approx(1e-8 * np.mean(((np.arange(12) + 0.5) / 12) ** 2), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "changes", "law"),
    [
        ("layered-basin", {"domain.resolution": "10 degree", "forcing.shelter": 1}, "natural_mortality"),
        ("atlantic-bigeye", {"age.max": "5 year"}, "mortality"),
    ],
)
def test_laws_of_the_ocean_age_and_age_size_models_get_the_date(name, changes, law):
    case = fe_fish.load(name, changes | {"time.start": "2000-01", "time.months": 2, "spin_up": {}, "fleets": {}})
    case = case.with_entries({"scenarios": {}, "estimate": {}}).with_start(lambda: 1e-6)

    def deaths_in(months):
        lethal = case.with_law(law, lambda year, season: 1e-7 * ufl.conditional(ufl.gt(year + season, 2000.17), 1, 0))
        return fe_fish.run(lethal.with_entries({"time.months": months})).summary["balance"]["deaths"]

    assert deaths_in(1) == 0 < deaths_in(2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forcing.current_eats": "1 m/s"}, "Did you mean 'current_east'"),
        ({"forcing.growth": 1}, "already has this name"),
        ({"forcing.lambda": 1}, "a Python function can ask for"),
        ({"forcing.stress": {"file": "field.nc", "variable": "field"}}, "gives no unit"),
    ],
)
def test_a_further_field_with_a_bad_name_or_no_unit_is_refused(tmp_path, changes, message):
    write_field(tmp_path / "field.nc", 1.0, None)
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.run(uniform_sea(tmp_path, changes))


def test_an_unused_field_and_oxygen_in_two_kinds_of_unit_give_warnings(tmp_path):
    case = uniform_sea(tmp_path, {"forcing.oxygen": "200 mmol/m^3"})
    assert any("forcing.oxygen has no effect" in warning for warning in fe_fish.run(case).summary["warnings"])
    case = case.with_law("mortality", lambda oxygen, needed: 1e-8 * oxygen / needed, needed="3 ml/l")
    assert any("one kind of unit" in warning for warning in fe_fish.run(case).summary["warnings"])
