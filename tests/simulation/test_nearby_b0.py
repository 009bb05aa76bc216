"""B0 for parameters near a central set, from ratios that are found with long time steps."""

import pytest

import fe_fish
from fe_fish.simulation.driver.equilibrium import Equilibrium
from fe_fish.simulation.driver.start import UnfishedStock
from fe_fish.simulation.nearby_b0 import NearbyB0
from tests.helpers import simulator_of

COARSE = {"domain.resolution": "10 degree", "size.cells": 7, "time.step": "2 day", "time.months": 12}


@pytest.fixture(scope="module")
def basin():
    """Return a simulator, its start, a start with 1% more mortality, and the B0 of both with the case's own steps."""
    simulator = simulator_of(fe_fish.load("box-basin", COARSE))
    centre = simulator.start()
    other = centre.nearby(
        simulator.parameters | {"natural_mortality": 1.01 * simulator.parameters["natural_mortality"]}
    )
    simulator.systems.plan(centre.plan.years.unfished * 2, revisits=False)
    return (
        simulator,
        centre,
        other,
        [UnfishedStock(centre.plan, each.parameters, 1e-6).b0() for each in (centre, other)],
    )


@pytest.mark.slow
def test_a_small_difference_of_b0_is_that_of_exact_searches_in_far_fewer_steps(basin):
    simulator, centre, other, exact = basin
    nearby = NearbyB0(simulator, centre, 1e-3, 1e-5)
    central = nearby.of(centre)
    assert central == pytest.approx(exact[0], rel=1e-3)
    assert nearby.of(other) / central - 1 == pytest.approx(exact[1] / exact[0] - 1, rel=0.02)

    mortality = (1 + 1e-9) * simulator.parameters["natural_mortality"]
    almost_central = centre.nearby(simulator.parameters | {"natural_mortality": mortality})
    assert nearby.of(almost_central) == pytest.approx(central, rel=2e-5)  # long steps alone are 6e-5 off

    stepper = simulator.dynamics.stepper
    before = stepper.steps
    nearby.of(other)
    assert stepper.steps - before < 5 * 12 * 15  # five years of the case's own steps


@pytest.mark.slow
def test_b0_is_still_found_if_the_ratio_does_not_settle(basin, monkeypatch):
    simulator, centre, other, exact = basin
    monkeypatch.setattr(Equilibrium, "most_years", 25)
    assert NearbyB0(simulator, centre, 1e-3, 1e-30).of(other) == pytest.approx(exact[1], rel=1e-3)
