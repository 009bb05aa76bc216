"""The curves of selectivity that have knots or ends, as arrays and as UFL expressions."""

import numpy as np
import pytest
import ufl
from scipy.interpolate import CubicSpline

from fe_fish.case.selectivity import Selectivity
from fe_fish.population.selectivity import selected_share

KNOTS = {"knots": ["0.2 m", "0.4 m", "0.8 m"], "values": [-2, 0.5, -1]}
LENGTHS = np.linspace(0.2, 0.8, 33)
SPLINE = np.exp(CubicSpline([0.2, 0.4, 0.8], [-2, 0.5, -1], bc_type="natural")(LENGTHS))
STEP = np.searchsorted([0.4, 0.8 - 1e-12], LENGTHS, "right")
CURVES = {
    "spline": SPLINE / SPLINE.max(),
    "log-linear": np.exp(np.interp(LENGTHS, [0.2, 0.4, 0.8], [-2, 0.5, -1])),
    "free": 1 / (1 + np.exp(-np.array([6.5, 9, 7.5])[STEP])),
    "random-walk": np.exp([-2, -1.5, -2.5])[STEP],
}


def shares(entries, lengths):
    table = Selectivity.model_validate(entries)
    return selected_share(table, lengths, {key: value for key, (value, _) in table.parameters().items()})


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_on_knots_has_its_stated_shape_in_arrays_and_in_forms(name):
    np.testing.assert_allclose(shares({"type": name, **KNOTS}, LENGTHS), CURVES[name])
    in_a_form = shares({"type": name, **KNOTS}, ufl.variable(ufl.as_ufl(LENGTHS[20])))
    assert in_a_form((0.0,)) == pytest.approx(CURVES[name][20])


def test_a_full_double_normal_reaches_its_limits_at_its_ends():
    curve = {"type": "full-double-normal", "peak": "40 cm", "width": "15 cm", "fall": "30 cm", "plateau_share": 0.2}
    curve |= {"ends": ["20 cm", "1 m"], "smallest_share": 0.05, "floor": 0.3}
    np.testing.assert_allclose(shares(curve, np.array([0.2, 0.4, 0.5, 1.0, 1.2])), [0.05, 1, 1, 0.3, 0.3])
