import math

import numpy as np
import pytest
import ufl

from fe_fish import InputError
from fe_fish.fem.forms import array_programs as steps
from fe_fish.fem.forms.loops import Loop
from fe_fish.fem.forms.operations import OPERATIONS
from fe_fish.fem.forms.pointwise import Program
from fe_fish.fem.forms.symbols import Space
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


AWKWARD = np.array([0, 1, -1, 0.3, -0.7, 2.5, 1e-310, -745, 709.7, 800, np.inf, -np.inf, np.nan])
TRUTHS = np.array([0.0, 1, 1, 0, 1])


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_compiled_loop_gives_what_numpy_does(name):
    function, *slopes = OPERATIONS[name]
    count = 3 if name == "Conditional" else function.nin
    numbers = TRUTHS if name.endswith("Condition") else AWKWARD
    a, b = (each.copy() for each in np.broadcast_arrays(numbers[:, None], numbers))
    operands = [1.0 * (a > b), a, b] if name == "Conditional" else [a, b][:count]

    def with_slopes(*given):
        result = function(*given)
        return [result, *(0 * given[0] + slope(result, *given) for slope in slopes)]

    found = Loop(with_slopes, [(True, True)] * count, [(True, True)] * (1 + len(slopes)))(a.shape, operands)
    with np.errstate(all="ignore"):
        for ours, theirs in zip(found, with_slopes(*operands), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-14, atol=1e-322)


def test_the_compiled_exponential_is_right_to_the_last_bits():
    x = np.linspace(-708, 709, 400_000).reshape(-1, 10)
    (found,) = Loop(lambda x: [np.exp(x)], [(True, True)], [(True, True)])(x.shape, [x])
    assert abs(found / np.exp(x) - 1).max() < 5e-16


@pytest.mark.parametrize("nodes", [4, 8, 11])
def test_large_arrays_give_the_same_values_and_derivatives(nodes, monkeypatch):
    space, random = Space(), np.random.default_rng(0)
    whole, row, number, size = space.field("whole"), space.field("row"), space.parameter("number"), space.length
    safe = ufl.conditional(ufl.gt(whole, 0), ufl.sqrt(whole) * row, size * whole)  # the other branch is NaN
    shared = ufl.exp(-number * row * size) / (1 + safe**2)
    outputs = {"one": shared * ufl.max_value(whole, row), "two": shared + whole * number, "small": row * number}
    values = {"whole": random.normal(size=(5, nodes)), "row": random.random(nodes), "number": 0.7}
    values["length"] = random.random((5, 1))
    weights = {key: random.normal(size=(5, nodes)) for key in outputs}

    def found():
        program = Program(space, outputs)
        return program(values) | program.pull_back(values, weights, values)

    by_numpy = found()
    monkeypatch.setattr(steps, "LARGE", 1)
    monkeypatch.setattr(steps, "_carry_arrays", lambda *given, carry=steps._carry_arrays: small(carry(*given)))

    def small(array):
        assert np.size(array) < 5 * nodes, "NumPy was left to do a large step"
        return array

    for key, compiled in found().items():
        assert np.shape(compiled) == np.shape(by_numpy[key])
        np.testing.assert_allclose(compiled, by_numpy[key], rtol=1e-12)
    assert by_numpy.keys() == {*outputs, *values}
