import math

import numpy as np
import pytest
import ufl

from fe_fish import InputError
from fe_fish.fem.forms.operations import OPERATIONS
from fe_fish.fem.forms.pointwise import Program
from fe_fish.fem.forms.symbols import Space
from fe_fish.meshing.surface import level_widths


def test_programs_evaluate_tensor_algebra_and_spatial_derivatives():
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
def test_the_indicator_of_a_length_threshold_integrates_exactly(threshold):
    space, levels = Space(), np.array([0.4, 0.45, 0.5, 0.7, 1.2])
    cells = np.pad(np.diff(levels), 1)
    geometry = {"length": levels, "cell.below": cells[:-1], "cell.above": cells[1:]}
    share = Program(space, {"share": space.longer_than(threshold)})(geometry)["share"]
    start = np.clip(threshold, 0.4, 1.2)
    assert level_widths(levels) @ (share * levels) == pytest.approx((1.2**2 - start**2) / 2)


@pytest.mark.parametrize("name", [name for name, functions in OPERATIONS.items() if len(functions) > 1])
def test_each_operations_derivatives_match_central_differences(name):
    function, *slopes = OPERATIONS[name]
    a, b = np.array([0.2, 0.7]), np.array([0.5, 0.4])
    is_conditional = name == "Conditional"
    operands = [a > b, a, b] if is_conditional else [a, b][: len(slopes)]
    for position in range(is_conditional, len(slopes)):
        up, down = ([x + h if k == position else x for k, x in enumerate(operands)] for h in (1e-6, -1e-6))
        expected = (function(*up) - function(*down)) / 2e-6
        np.testing.assert_allclose(slopes[position](function(*operands), *operands), expected, atol=1e-8)


def test_values_and_derivatives_of_broadcast_arrays_ignore_a_branch_that_is_nan():
    space, random = Space(), np.random.default_rng(0)
    whole, row, number, size = space.field("whole"), space.field("row"), space.parameter("number"), space.length
    safe = ufl.conditional(ufl.gt(whole, 0), ufl.sqrt(whole) * row, size * whole)
    shared = ufl.exp(-number * row * size) / (1 + safe**2)
    program = Program(space, {"shared": shared, "product": shared * whole, "small": row * number})
    shapes = {"whole": (5, 8), "row": (8,), "number": (), "length": (5, 1)}
    values, changes = ({name: random.normal(size=shape) for name, shape in shapes.items()} for _ in range(2))
    weights = {key: random.normal(size=(5, 8)) for key in program.outputs}

    def weighted_sum(outputs):
        return sum((weights[key] * output).sum() for key, output in outputs.items())

    w, r, n, s = values.values()
    expected = np.exp(-n * r * s) / (1 + np.where(w > 0, w * r**2, (s * w) ** 2))
    np.testing.assert_allclose(program(values)["shared"], expected, rtol=1e-13)
    up, down = (program({name: values[name] + h * changes[name] for name in values}) for h in (1e-6, -1e-6))
    tangent = weighted_sum(program.linearised(values)(changes))
    assert tangent == pytest.approx((weighted_sum(up) - weighted_sum(down)) / 2e-6, rel=1e-7)
    gradient = program.pull_back(values, weights, values)
    assert {name: np.shape(derivative) for name, derivative in gradient.items()} == shapes
    assert sum(np.sum(gradient[name] * changes[name]) for name in values) == pytest.approx(tangent, rel=1e-12)
