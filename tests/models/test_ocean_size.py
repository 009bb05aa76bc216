import math

import numpy as np
import pytest
import ufl
from scipy.integrate import quad

import fe_fish
from fe_fish.case.units import EARTH_RADIUS
from fe_fish.fem.forms.pointwise import Program
from fe_fish.simulation.case import formulation_of
from fe_fish.simulation.case_parameters import parameters_of
from tests.helpers import simulator_of, start_of

UNIFORM = {"forcing": {"temperature": "25 degC", "forage": 1000}, "fleets.purse_seine.effort": 2}


def evaluate(case, choose, **fields):
    """Return the values of the expressions that `choose` picks from a case's formulation. Other fields are zero."""
    model = formulation_of(case)
    program = Program(model.equation.space, dict(enumerate(choose(model))))
    values = dict.fromkeys(program.inputs, 0.0) | {name: value for name, (value, _) in parameters_of(case).items()}
    return list(program(values | fields).values())


def test_movement_follows_the_papers_equations(small):
    warmth, food = 1 / (1 + math.exp(-0.35 * 4)), 0.6
    habitat = warmth * food
    east, north = food * 0.35 * warmth * (1 - warmth) * 2e-6, warmth * 1000 / 2500**2 * -1e-3
    pulls = [slope / (2.5e-7 + abs(slope)) for slope in (east, north)]
    fields = {"temperature": 24, "forage": 1500, "temperature.east": 2e-6, "forage.north": -1e-3, "current_east": 0.3}
    found = evaluate(small, lambda model: [*model.law["velocity"], *model.law["diffusion"]], length=0.6, **fields)
    velocity = [current + 10 * (1 - habitat) * pull / 2 for current, pull in zip((0.3, 0), pulls, strict=True)]
    assert found == pytest.approx(velocity + [1e4 + 9e4 * (1 - habitat) * (1 - abs(pull)) / 4 for pull in pulls])


@pytest.mark.parametrize(
    ("selectivity", "expected"),
    [
        ("flat", [1, 1]),
        ({"type": "logistic", "midpoint": "50 cm", "width": "10 cm"}, [0.5, 1 / (1 + math.exp(-3))]),
        (
            {"type": "dome", "peak": "60 cm", "width": "10 cm", "floor": 0.25},
            [math.exp(-1), 0.25 + 0.75 * math.exp(-4)],
        ),
    ],
)
def test_each_selectivity_has_the_values_of_its_formula(small, selectivity, expected):
    case = small.with_entries({"fleets.purse_seine.selectivity": selectivity})
    (found,) = evaluate(case, lambda model: model.catchability.values(), length=np.array([0.5, 0.8]))
    np.testing.assert_allclose(found / 6.43e-8, expected)


def test_without_growth_or_births_the_catch_is_baranovs(small):
    frozen = {"size.cells": 80, "time.step": "1 hour", "time.months": 1, "domain.resolution": "4 degree"}
    case = small.with_entries(UNIFORM | frozen | {"parameters.recruitment_max": "0 / m^3 / s"})
    data = fe_fish.run(case.with_law("growth", lambda: 0).with_law("dispersion", lambda: 0)).data
    area = EARTH_RADIUS**2 * math.radians(80) * (math.sin(math.radians(15)) + math.sin(math.radians(35)))
    start = area * quad(lambda s: 0.1 * math.exp(-0.5 * s) * 4.82e-6 * (100 * s) ** 3.36, 0.4, 1.2)[0]
    fishing, total = 2 * 6.43e-8, 2 * 6.43e-8 + 4.2438e-8
    left = math.exp(-total * 30 * 86400)
    assert float(data["biomass"].sum()) == pytest.approx(start * left, rel=1e-3)
    assert float(data["catch"].sum()) == pytest.approx(start * fishing / total * (1 - left), rel=1e-3)
    shares = -np.diff(np.exp(-0.5 * np.linspace(0.4, 1.2, 21)))
    np.testing.assert_allclose(data["length_frequency"][0, 0, :, 7, 7], shares / shares.sum(), rtol=1e-4)


def test_two_fleets_of_half_the_catchability_catch_as_much_as_one(small):
    effort = small.settings.fleets["purse_seine"].effort.written()
    halves = {name: {"catchability": "3.215e-8 / s", "effort": effort} for name in ("a", "b")}
    one, two = fe_fish.run(small).data, fe_fish.run(small.with_entries({"fleets": halves})).data
    np.testing.assert_allclose(two["catch"].sum("fleet"), one["catch"][0], rtol=1e-9)


def test_the_printed_boundary_creates_fish_at_the_smallest_size(small):
    result = fe_fish.run(small.with_entries(UNIFORM | {"boundary": "neumann", "time.months": 12, "fleets": {}}))
    assert result.summary["balance"]["outflow"] < -0.05 * result.summary["balance"]["start"]
    assert result.summary["balance_error"] < 1e-6
    assert any("zero-gradient" in warning for warning in result.summary["warnings"])


def test_a_habitat_of_position_gives_the_exact_steady_state(small):
    """With constant diffusion D and velocity c grad(H), the fish settle to exp(c H / D)."""
    inert = {"parameters.natural_mortality": "0 / s", "parameters.recruitment_max": "0 / m^3 / s", "fleets": {}}
    case = small.with_entries(UNIFORM | inert | {"size.cells": 2})
    case = case.with_law("habitat", lambda lon, lat: ufl.sin(lon / 20) * ufl.cos(lat / 20))
    case = case.with_law("velocity", lambda habitat, gradient, pull: pull * gradient(habitat), pull="2 km^2/s")
    case = case.with_law("diffusion", lambda: ufl.as_vector([1e6, 1e6]))
    case = case.with_law("growth", lambda: 0).with_law("dispersion", lambda: 0)

    def error(resolution):
        simulator = simulator_of(case.with_entries({"domain.resolution": resolution}))
        values = simulator.fishery.first_values()
        end = simulator.dynamics.stepper.advance(
            simulator.dynamics.stepper.prepare(values, 1e9), start_of(simulator), 5
        ).end[0]
        ratio = end / np.exp(2 * np.sin(values["lon"] / 20) * np.cos(values["lat"] / 20))
        return ratio.std() / ratio.mean()

    assert np.log2(error("2 degree") / error("1 degree")) > 1.9


@pytest.mark.parametrize(
    ("name", "law", "message"),
    [
        ("grwth", lambda: 0, "Did you mean 'growth'"),
        ("growth", lambda lenght: 0, "asks for 'lenght'.*'length'"),
        ("growth", lambda dispersion: dispersion, "in a circle"),
        ("growth", lambda length: np.exp(length), "use ufl.exp"),
        ("velocity", lambda length: length, "velocity"),
    ],
)
def test_faulty_laws_are_explained(small, name, law, message):
    with pytest.raises(fe_fish.InputError, match=message):
        small.with_law(name, law)
