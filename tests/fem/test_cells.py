import numpy as np
import pytest

from fe_fish.case.units import METRES_PER_DEGREE
from fe_fish.fem.cells import bin_integrals, cell_integrals


def test_cells_get_exact_integrals_of_a_linear_field(simulator):
    surface, lon, lat = simulator.dynamics.ocean.surface, np.array([30, 31.1, 64, 64.2, 110]), np.array([-35, -3.3, 15])
    x, y = surface.points.T
    found = cell_integrals(surface, lon, lat) @ ((2 * x - y) / np.cos(np.radians(y))) / METRES_PER_DEGREE**2
    middle = (lon[1:] + lon[:-1]) - (lat[1:] + lat[:-1])[:, None] / 2
    np.testing.assert_allclose(found.reshape(2, 4), middle * np.outer(np.diff(lat), np.diff(lon)), rtol=1e-10)


def test_cells_hold_all_the_fish(simulator):
    integrals = cell_integrals(simulator.dynamics.ocean.surface, np.arange(29, 112, 0.7), np.arange(-36, 20, 3.1))
    areas = simulator.dynamics.stepper.scheme.mass.sum(axis=0) / 0.8
    np.testing.assert_allclose(integrals.sum(axis=0), areas, rtol=1e-10)


def test_bins_get_exact_integrals_of_a_linear_field():
    levels, edges = np.array([1.0, 1.5, 3, 4]), np.array([1, 1.2, 3.5, 4])
    assert bin_integrals(levels, edges) @ levels == pytest.approx(np.diff(edges**2) / 2)
