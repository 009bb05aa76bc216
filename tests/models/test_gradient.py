"""The function `gradient` of laws, applied to laws that use it themselves."""

import numpy as np
import pytest
import ufl
import xarray as xr

import fe_fish
from fe_fish.case.units import METRES_PER_DEGREE
from fe_fish.fem.forms.pointwise import Program
from fe_fish.simulation.case import formulation_of
from tests.derivatives import CASES
from tests.helpers import simulator_of, start_of, uniform_sea

BOX = {"west": 0, "east": 20, "south": -1, "north": 1}


def write_front(folder):
    """Write a temperature with a front at 10 E and its exact eastward slope, and return a forcing entry for each."""
    lon, lat = np.arange(-1, 21.01, 0.125), np.arange(-2, 2.01, 0.125)
    across = np.tile((lon - 10) / 3, (len(lat), 1))
    fields = {"sst": (24 + 3 * np.tanh(across), "degC"), "slope": (np.cosh(across) ** -2 / METRES_PER_DEGREE, "K/m")}
    data = {name: (("lat", "lon"), values, {"units": unit}) for name, (values, unit) in fields.items()}
    xr.Dataset(data, {"lon": lon, "lat": lat}).to_netcdf(folder / "front.nc")
    return [{"file": str(folder / "front.nc"), "variable": name} for name in fields]


def habitat_of_slope(slope):
    return 0.1 + 0.8 * (slope * METRES_PER_DEGREE) ** 2


def at_the_front(folder):
    """Return a case on a strip of sea across the front."""
    temperature, slope = write_front(folder)
    changes = {"domain": {"box": BOX, "resolution": "0.5 degree"}, "size.cells": 2, "output.grid": "2 degree"}
    changes |= {"forcing.temperature": temperature, "forcing.slope": slope, "parameters.swim_speed": "1 m/s"}
    return uniform_sea(folder, changes | {"time.months": 3, "time.step": "3 day"})


def shares_by_longitude(case):
    """Run a case, and return the share of its final biomass in each column of output cells."""
    biomass = fe_fish.run(case).data["biomass"][-1].sum("lat").values
    return biomass / biomass.sum()


def test_fish_gather_at_a_front_as_they_do_if_its_slope_is_given_as_a_field(tmp_path):
    case = at_the_front(tmp_path)
    found = shares_by_longitude(
        case.with_law("habitat", lambda temperature, gradient: habitat_of_slope(gradient(temperature)[0]))
    )
    assert found[4:6].sum() > 0.7
    np.testing.assert_allclose(found, shares_by_longitude(case.with_law("habitat", habitat_of_slope)), atol=0.01)


def test_a_start_can_have_the_third_derivative_of_the_forcing(tmp_path):
    def start(temperature, gradient):
        return 1 + gradient(gradient(gradient(temperature)[0])[0])[0] * METRES_PER_DEGREE**3

    simulator = simulator_of(
        at_the_front(tmp_path).with_entries({"domain.resolution": "0.25 degree"}).with_start(start)
    )
    lon, lat = (simulator.dynamics.geometry[name] for name in ("lon", "lat"))
    is_inside = (abs(lon - 10) < 9) & (abs(lat) < 0.5)  # near the boundary, differences are one-sided
    tanh = np.tanh((lon[is_inside] - 10) / 3)
    exact = 2 / 9 * (1 - tanh**2) * (3 * tanh**2 - 1)
    assert abs(start_of(simulator)[0, is_inside] - 1 - exact).mean() < 0.03 * abs(exact).mean()


def test_the_second_derivative_of_position_includes_the_spheres_metric(tmp_path):
    model = formulation_of(uniform_sea(tmp_path, {}))
    gradient = model.law["gradient"]
    found = Program(model.equation.space, {0: gradient(gradient(model.law["lon"])[0])[1]})({"lat": 60.0})[0]
    assert found * METRES_PER_DEGREE**2 == pytest.approx(np.radians(1) * np.sin(np.pi / 3) / 0.25)


@pytest.mark.slow
def test_the_habitat_of_age_classes_can_follow_a_front(tmp_path):
    temperature, slope = write_front(tmp_path)
    layers = {f"forcing.{name}": [value] * 3 for name, value in (("temperature", temperature), ("oxygen", "4 ml/l"))}
    forage = dict.fromkeys(fe_fish.load("layered-basin").settings.forcing.forage, "1 g/m^2")
    forcing = {"forage": forage, "production": "20 mmol m-2 day-1", "slope": slope}
    changes = {"domain": {"box": BOX, "resolution": "0.5 degree"}, "forcing": forcing, "fleets": {}, "estimate": {}}
    case = fe_fish.load("layered-basin", CASES["layered-basin"] | changes | layers | {"output.grid": "2 degree"})
    case = case.with_start(lambda: 1e-6)
    by_gradient = case.with_law(
        "adult_habitat", lambda temperature, gradient: habitat_of_slope(gradient(temperature[0])[0])
    )
    found = shares_by_longitude(by_gradient)
    assert found[4:6].sum() > 0.4
    np.testing.assert_allclose(found, shares_by_longitude(case.with_law("adult_habitat", habitat_of_slope)), atol=0.01)


@pytest.mark.parametrize(
    ("name", "law", "function", "message"),
    [
        ("box-basin", "habitat", lambda spawning_output, gradient: gradient(spawning_output)[0], "spawning_output"),
        ("box-basin", "habitat", lambda temperature: temperature.dx(0), "slope of temperature"),
        ("layered-basin", "taxis", lambda index, gradient: gradient(gradient(index)[0]), "slope of index"),
        ("layered-basin", "taxis", lambda index, gradient: gradient(index).dx(0), "second derivative of the field"),
    ],
)
def test_a_derivative_that_linear_elements_lack_is_refused(name, law, function, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.load(name).with_law(law, function)


def test_a_term_cannot_take_the_gradient_of_the_density_as_that_of_a_law(tmp_path):
    with pytest.raises(fe_fish.InputError, match="ask for grad"):
        uniform_sea(tmp_path, {}).with_term("drift", lambda p, q, gradient: gradient(p)[0] * q)


def test_a_habitat_that_is_a_step_function_gives_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="depends on temperature only in steps"):
        uniform_sea(tmp_path, {}).with_law("habitat", lambda temperature: ufl.conditional(temperature > 20, 0.9, 0.1))


@pytest.mark.slow
def test_a_habitat_of_fronts_has_exact_derivatives_on_two_ranks(on_ranks, tmp_path):
    script = "import sys, pathlib, fe_fish; from tests.models.fronts import fond_of_fronts\n"
    script += "from tests.derivatives import check_derivatives\n"
    on_ranks("-c", script + "check_derivatives(fond_of_fronts(pathlib.Path(sys.argv[1])))", tmp_path / "out", ranks=2)
