import math

import numpy as np
import pytest
import ufl

from fe_fish import InputError
from fe_fish.fem.pointwise import Program
from fe_fish.fem.symbols import Space
from fe_fish.meshing.surface import level_widths


def test_tensor_algebra_and_derivatives():
    space = Space()
    x, a = space.lon, space.parameter("a")
    vector, matrix = ufl.as_vector([x, a]), ufl.as_matrix([[1, x], [a, 2]])
    outputs = {"dot": ufl.dot(matrix * vector, vector), "slope": (abs(x) * ufl.sin(a * x)).dx(0)}
    found = Program(space, outputs)({"lon": np.array([-2.0]), "a": 3.0})
    assert found["dot"] == pytest.approx((-2 - 6) * -2 + (-6 + 6) * 3)
    assert found["slope"] == pytest.approx(-math.sin(-6) + 6 * math.cos(-6))


def test_the_gradient_of_a_field_is_refused():
    space = Space()
    with pytest.raises(InputError, match="no value at a node"):
        Program(space, {"slope": space.field("f").dx(0)})


@pytest.mark.parametrize("threshold", [0.3, 0.4, 0.43, 0.5, 0.77, 1.2, 1.5])
def test_the_indicator_integrates_exactly(threshold):
    space, levels = Space(), np.array([0.4, 0.45, 0.5, 0.7, 1.2])
    cells = np.pad(np.diff(levels), 1)
    geometry = {"length": levels, "cell.below": cells[:-1], "cell.above": cells[1:]}
    share = Program(space, {"share": space.longer_than(threshold)})(geometry)["share"]
    start = np.clip(threshold, 0.4, 1.2)
    assert level_widths(levels) @ (share * levels) == pytest.approx((1.2**2 - start**2) / 2)
