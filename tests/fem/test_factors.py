import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from fe_fish.fem.structured.factors import Factoriser, Factors
from fe_fish.meshing.surface import Surface


def islands(*counts):
    """Random triangulations that do not touch, so that the elimination tree is a forest."""
    random = np.random.default_rng(1)
    parts = [random.random((count, 2)) + 2 * number for number, count in enumerate(counts)]
    starts = np.cumsum([0, *counts])
    triangles = [Delaunay(points).simplices + start for points, start in zip(parts, starts, strict=False)]
    return Surface(np.vstack(parts), np.vstack(triangles))


@pytest.mark.parametrize(("counts", "levels"), [((3,), 1), ((400,), 11), ((150, 3, 40), 8)])
@pytest.mark.parametrize(("tolerance", "error"), [(1e-10, 1e-12), (1e-7, 2e-6)])
def test_the_factors_solve_as_superlu_does(counts, levels, tolerance, error):
    surface, random = islands(*counts), np.random.default_rng(0)
    diagonal, right = 0.1 + random.random((2, levels, sum(counts)))
    forward, backward = random.random((2, len(surface.edges), levels)) ** 4
    factors = Factors(Factoriser(surface, tolerance), diagonal, forward, backward)
    i, j = surface.edges.T
    for transposed in (False, True):
        found = np.empty_like(right)
        factors.solve(right, found, transposed)
        for level in range(levels):
            rates = np.concatenate([forward[:, level], backward[:, level]])
            flows = sparse.csc_array((rates, (np.r_[j, i], np.r_[i, j])), shape=(sum(counts),) * 2)
            matrix = sparse.diags_array(diagonal[level] + flows.sum(axis=0)) - flows
            expected = spsolve((matrix.T if transposed else matrix).tocsc(), right[level])
            np.testing.assert_allclose(found[level], expected, rtol=error)


def test_factors_take_the_memory_of_discarded_ones_and_leave_others_intact():
    surface = islands(50)
    shared = Factoriser(surface, 1e-10)
    still = np.zeros((2, len(surface.edges), 3))
    ones, found = np.ones((2, 3, 50))
    kept, discarded = (Factors(shared, ones, *(still + rate)) for rate in (0.0, 1.0))
    address = discarded._lower.ctypes.data
    del discarded
    later = [Factors(shared, ones, still[0] + 2, still[1]) for _ in range(2)]
    assert [each._lower.ctypes.data == address for each in later] == [True, False]
    kept.solve(ones, found)
    np.testing.assert_array_equal(found, ones)
