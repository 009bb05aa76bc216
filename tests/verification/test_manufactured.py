import numpy as np
import pytest

from fe_fish.models.ocean_size.manufactured import Manufactured

pytestmark = pytest.mark.parametrize("boundary", ["closed", "neumann"])


def order(errors):
    """Return the order of convergence between two errors, on meshes that differ twofold."""
    return np.log2(errors[0] / errors[1])


@pytest.mark.slow
def test_the_error_is_of_second_order_in_space_and_size_together(boundary):
    assert 1.9 < order([Manufactured(boundary).error(1 / n, 8 * n, 10 * n) for n in (2, 4)]) < 2.3


def test_the_order_is_between_one_and_two_at_the_peclet_numbers_of_real_cases(boundary):
    coarse, fine = (Manufactured(boundary, diffusion=1e3, in_a_gyre=True).solve(1 / n, 8 * n, 10 * n) for n in (1, 2))
    assert coarse.peclet > fine.peclet > 10
    assert 1 < order([coarse.error, fine.error]) < 1.9


def test_the_error_is_of_second_order_in_size(boundary):
    assert 1.9 < order([Manufactured(boundary, in_space=False).error(5, n, 100) for n in (48, 96)]) < 2.1


def test_backward_euler_is_of_first_order(boundary):
    problem = Manufactured(boundary, in_space=False, in_time=True)
    assert 0.95 < order([problem.error(5, 64, steps) for steps in (20, 40)]) < 1.05


def test_the_midpoint_rule_is_of_second_order(boundary):
    """By differences on a fixed mesh, whose own error would hide the step's; and its limit is the exact one."""
    problem = Manufactured(boundary, in_space=False, in_time=True, scheme="midpoint")
    ends = [problem.solve(5, 8, steps).density for steps in (400, 800, 1600)]
    assert 1.9 < order([np.linalg.norm(ends[k] - ends[k + 1]) for k in (0, 1)]) < 2.5
    assert 1.9 < order([problem.error(5, cells, steps) for cells, steps in ((16, 100), (32, 400))]) < 2.2
