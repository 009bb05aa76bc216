import numpy as np
import pytest

from fe_fish.verification.manufactured import Manufactured

pytestmark = pytest.mark.parametrize("boundary", ["closed", "neumann"])


def order(errors):
    return np.log2(errors[0] / errors[1])


def test_second_order_in_space_and_size_together(boundary):
    assert 1.9 < order([Manufactured(boundary).error(1 / n, 8 * n, 10 * n) for n in (2, 4)]) < 2.3


def test_second_order_in_size(boundary):
    assert 1.9 < order([Manufactured(boundary, in_space=False).error(5, n, 100) for n in (48, 96)]) < 2.1


def test_first_order_in_time(boundary):
    problem = Manufactured(boundary, in_space=False, in_time=True)
    assert 0.95 < order([problem.error(5, 64, steps) for steps in (20, 40)]) < 1.05
