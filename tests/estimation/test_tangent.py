"""The tangent-linear model against the adjoint, with which it shares no sweep, and against differences."""

import numpy as np
import pyadjoint
import pytest
import ufl
from mpi4py import MPI

import fe_fish
from fe_fish.estimation.jobs import problem_of
from tests.derivatives import CASES, crowded, mismatch, observing
from tests.marks import slow, slow_except


@pytest.mark.parametrize("name", slow_except(CASES, "box-basin", "atlantic-bigeye"))
@pytest.mark.parametrize("driven", [slow(False), True])
def test_tangents_match_the_gradient_for_every_parameter(tmp_path, name, driven):
    assert mismatch(observing(fe_fish.load(name, CASES[name]), tmp_path, driven)) < 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"boundary": "neumann", "time.scheme": "backward-euler", "parameters.swim_speed": "5 m/s"},
        slow({"spin_up.years": 1}),
    ],
)
def test_tangents_match_the_gradient_with_other_schemes_and_little_memory(unobserved, tmp_path, changes):
    case = observing(unobserved.with_entries(changes), tmp_path)
    assert mismatch(case.with_entries({"estimate.memory": "0.2 MB"})) < 1e-6


def test_tangents_match_the_gradient_with_density_dependence_and_a_fitted_start(unobserved, tmp_path):
    case = unobserved.with_law("mortality", crowded, crowding="0.1 g / m^2").with_entries({"time.months": 2})
    case = case.with_start(lambda lat, crowd: crowd * ufl.exp(lat / 30), crowd=1e-4)
    assert mismatch(observing(case, tmp_path, True, ["crowding", "crowd", "fecundity_slope", "swim_speed"])) < 1e-6


def test_tangents_match_the_gradient_on_dolfinx_with_added_terms(unobserved, tmp_path):
    def own(p, q, grad, dx, cross, arrivals):
        return (cross * grad(p)[0] * grad(q)[1] - arrivals * q) * dx(degree=2)

    case = unobserved.with_entries({"time.months": 1}).with_term(
        "own", own, cross="2e3 m^2/s", arrivals="1e-11 / m^3 / s"
    )
    assert mismatch(observing(case, tmp_path, False, ["cross", "arrivals", "growth_rate", "recruitment_max"])) < 1e-6


def test_tangents_match_the_gradient_for_otoliths():
    case = fe_fish.load("simulated-otoliths", {"resolution": {"cells": 100, "steps": 10}, "solver.tolerance": 1e-12})
    assert mismatch(case) < 1e-6


@pytest.mark.parametrize(
    ("name", "split"), [slow("box-basin", 1), ("box-basin", 2), slow("layered-basin", 2), ("atlantic-bigeye", 0)]
)
def test_tangents_match_the_gradient_on_two_ranks(on_ranks, saved, tmp_path, name, split):
    case = observing(fe_fish.load(name, CASES[name]), tmp_path, driven=True)
    case = case.with_entries({"estimate.parameters": case.settings.estimate.parameters[::3]})
    script = "import sys, fe_fish; from tests.derivatives import mismatch\n"
    script += "assert mismatch(fe_fish.load(sys.argv[1])) < 1e-6"
    on_ranks("-c", script, saved(case.with_entries({"solver.size_ranks": split} if split else {})), ranks=2)


@pytest.mark.parametrize(
    ("catch", "lengths"),
    [({"centre": "median", "sd": 0.3}, {"type": "normal", "sd": 0.01}), ("poisson", "multinomial")],
)
def test_the_jacobian_matches_differences_of_the_standardised_residuals(observed, catch, lengths):
    kinds = {"fleets.purse_seine.catch_likelihood": catch, "fleets.purse_seine.length_likelihood": lengths}
    problem = problem_of(observed.with_entries(kinds), MPI.COMM_SELF)[0]

    def whitened(k):
        return np.concatenate([-each.residuals(problem.predictions(k)[slots], {}) for _, each, slots in problem.terms])

    k = np.array([1.1, 0.9, 1.05, 1.2])
    expected = [(whitened(k + step) - whitened(k - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(problem.jacobian(k, range(4))[1], problem.gradient(k), rtol=1e-7)
    np.testing.assert_allclose(
        problem.jacobian(k, range(4))[0], expected, rtol=1e-4, atol=1e-6 * np.abs(expected).max()
    )


def test_the_functional_has_tangents_and_hessian_actions(observed):
    cost = fe_fish.reduced_functional(observed)
    start, direction = ([pyadjoint.AdjFloat(x) for x in row] for row in ([1.2] * 4, [0.5, -1.0, 1.5, 0.5]))
    here = cost(start)
    slope = np.array(cost.derivative(), float) @ np.array(direction, float)
    assert float(cost.tlm(direction)) == pytest.approx(slope, rel=1e-8)
    curvature = np.array(cost.hessian(direction), float) @ np.array(direction, float)
    assert cost.functional.block_variable.saved_output == here
    assert pyadjoint.taylor_test(cost, start, direction, dJdm=slope, Hm=curvature) > 2.9
