"""Each optimiser on Rosenbrock's function, with bounds and with a solver that fails."""

from types import SimpleNamespace

import numpy as np
import pytest

from fe_fish import SolverError
from fe_fish.estimation.optimisers import Search

each_method = pytest.mark.parametrize("method", ["gauss-newton", "l-bfgs-b", "sine"])


class Valley:
    """Rosenbrock's function, whose minimum is at (1, 1). It raises SolverError wherever `forbidden(k)` is true."""

    def __init__(self, forbidden=lambda k: False):
        self.forbidden, self.failures = forbidden, 0

    def terms(self, k):
        """Return the two residuals at k, and their Jacobian."""
        if self.forbidden(k):
            self.failures += 1
            raise SolverError("out of reach")
        return np.array([10 * (k[1] - k[0] ** 2), 1 - k[0]]), np.array([[-20 * k[0], 10], [-1, 0]])

    def cost(self, k):
        return float(np.sum(self.terms(k)[0] ** 2) / 2)

    def gradient(self, k):
        return self.terms(k)[0] @ self.terms(k)[1]

    def information(self, k):
        return self.terms(k)[1].T @ self.terms(k)[1]


def minimise(method, valley, start, upper=(3, 3)):
    return Search(valley, np.array([-2.0, -2]), np.array(upper, float), 300).run(method, np.array(start))


@each_method
def test_the_minimum_of_rosenbrocks_function_is_found(method):
    np.testing.assert_allclose(minimise(method, Valley(), [-1.2, 1.0]).points[-1], 1, atol=1e-4)


@each_method
def test_iterates_stay_within_the_bounds_and_reach_the_bounded_minimum(method):
    search = minimise(method, Valley(), [-1.2, 1.0], upper=(0.5, 3))
    assert search.points[-1][0] == pytest.approx(0.5)
    assert search.costs[-1] == pytest.approx(Valley().cost([0.5, 0.25]), rel=1e-4)  # the gain at which searches end
    assert max(point[0] for point in search.points) <= 0.5


@each_method
def test_a_failed_trial_shortens_the_step(method):
    tried = []
    valley = Valley(lambda k: tried.append(tuple(k)) or 1 <= list(dict.fromkeys(tried)).index(tuple(k)) <= 2)
    np.testing.assert_allclose(minimise(method, valley, [0.3, 0.5]).points[-1], 1, atol=1e-4)
    assert valley.failures == 2
    distances = np.linalg.norm(np.array(list(dict.fromkeys(tried))[1:4]) - [0.3, 0.5], axis=1)
    assert (np.diff(distances) < 0).all()


@pytest.mark.parametrize(("max_iterations", "end"), [(0, 0.05), (9, 0)])
def test_the_remaining_step_reaches_a_bound_of_zero_if_an_iteration_is_left(max_iterations, end):
    slope = SimpleNamespace(cost=lambda k: k[0], gradient=np.ones_like)
    search = Search(slope, np.zeros(1), np.ones(1), max_iterations)
    search.accept(np.array([0.05]))
    taken = [search.take_remaining_step(np.eye(1), 0) for _ in range(2)]
    assert (taken, search.points[-1][0]) == ([end == 0, False], pytest.approx(end))


def test_a_preconditioner_serves_controls_whose_bounds_are_out_of_reach():
    valley, start = Valley(), np.array([1.003, 1.006])
    search = Search(valley, np.array([-2.0, -2]), np.array([3.0, 3]), 300)
    search.negligible_gain = 1e-12
    search.run("l-bfgs-b", start, valley.information(start), max_steps=1)
    assert search.costs[-1] < 0.01 * search.costs[0]
