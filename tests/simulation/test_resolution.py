"""The extrapolation of errors from pilot runs, and the choice of the cheapest resolution."""

import numpy as np
import pytest

from fe_fish.meshing.ocean import PilotDensity
from fe_fish.simulation.accuracy.guesses import corrected
from fe_fish.simulation.accuracy.resolution import Estimates, cheapest, error_curves, overlaps


def maps(*values):
    """Return the outcome of one period whose biomass map has these values."""
    return {"map": [np.array([values], float)]}


@pytest.mark.parametrize(("power", "safety"), [(1.0, 1.0), (1.5, 1.25)])
def test_a_power_law_is_recovered_with_a_margin_unless_its_power_is_the_lowest(power, safety):
    counts = np.array([10, 20, 40])
    curve = error_curves(counts, [maps(1 + 1e-3 * count**-power) for count in counts], 2, (1, 2))["map"]
    beyond = np.array([40, 100])
    np.testing.assert_allclose(curve.at(beyond), safety * 1e-3 * beyond**-power, rtol=1e-3)
    assert curve.at(10) - curve.at(40) == pytest.approx(1e-3 * (10**-power - 40**-power), rel=1e-3)


def test_two_pilots_that_agree_by_chance_are_not_taken_for_converged():
    curve = error_curves([10, 20, 40], [maps(1.4), maps(1.0), maps(1.0)], 2, (1, 2))["map"]
    assert curve.at(40) > 0.01


@pytest.mark.parametrize("in_time", [maps(0.1, 0), maps(-0.1, 0)])
def test_errors_of_one_pattern_add_up_whatever_their_signs(in_time):
    shared = overlaps({"space": maps(0.2, 0), "time": in_time}, maps(1, 1))
    estimates = Estimates({"space": {"map": 0.03}, "time": {"map": 0.04}}, shared)
    assert estimates.totals()["map"] == pytest.approx(0.07)


def test_each_axis_is_refined_for_the_quantity_that_needs_it():
    def estimates_at(counts):
        errors = {"space": {"map": 10 / counts["space"]}, "size": {"spawning_biomass": 1 / counts["size"]}}
        return Estimates(errors, {})

    candidates = {"space": [100, 300, 900], "size": [7, 15, 31, 63], "time": [5, 10]}
    assert cheapest(candidates, estimates_at, 0.05) == {"space": 300, "size": 31, "time": 5}


@pytest.mark.parametrize(("meshed", "chosen"), [(190, 200), (230, 230), (300, 200)])
def test_a_pilots_mesh_is_chosen_only_if_it_is_fine_enough_and_not_much_finer(meshed, chosen):
    def estimates_at(counts):
        return Estimates({"space": {"map": 9.9 / counts["space"]}}, {})

    candidates = {"space": [190, 200, 230, 300], "size": [7], "time": [5]}
    assert cheapest(candidates, estimates_at, 0.05, [meshed])["space"] == chosen


def density(*rows):
    """Return a density on three nodes, with one level for each row of values."""
    return PilotDensity(np.eye(3, 2), np.arange(len(rows), dtype=float), np.array(rows, float))


def test_a_guess_is_corrected_by_a_power_of_the_change_at_each_node():
    guess = corrected(density([2, 2, 2]), density([1, 1, 4]), density([1.21, 1, 2.56]), 0.5)
    np.testing.assert_allclose(guess.density, [[2.2, 2, 1.6]], rtol=1e-6)


def test_an_extrapolated_guess_does_not_blow_up_in_a_nearly_empty_level():
    before, after = density([1, 1, 1], [1e-3] * 3, [0, 0, 0]), density([1, 1, 1], [1e-8] * 3, [0, 0, 0])
    assert (corrected(before, before, after, -5).density <= 2.001 * before.density).all()
