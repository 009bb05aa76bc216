"""The gradient on the sphere of fields that are known at the nodes of a surface."""

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.units import METRES_PER_DEGREE
from fe_fish.meshing.surface import Surface


def _cos_latitude(surface: Surface) -> Array:
    """Return the cosine of the latitude of each triangle's centre."""
    return np.cos(np.radians(surface.corners[..., 1].mean(axis=1)))


def slope_integrals(surface: Surface) -> list[sparse.csr_array]:
    """Return the matrices (node i, node j), in m, of the integrals of phi_i times phi_j's eastward and northward slope.

    The phi are the linear basis functions. Each triangle is integrated at its centre, as the models' movement is.
    """
    opposite = np.roll(surface.corners, 1, axis=1) - np.roll(surface.corners, -1, axis=1)
    by_corner = -opposite[..., 1], opposite[..., 0] * _cos_latitude(surface)[:, None]
    where = np.repeat(surface.triangles, 3, axis=1).ravel(), np.tile(surface.triangles, 3).ravel()
    shape = (len(surface.points),) * 2
    return [sparse.csr_array((METRES_PER_DEGREE / 6 * np.tile(each, 3).ravel(), where), shape) for each in by_corner]


def nodal_slopes(surface: Surface) -> list[sparse.csr_array]:
    """Return the two matrices (node, node) that give a field's eastward and northward slope per metre.

    The slope at a node is the mean of the slopes in the triangles around it, weighted by their areas.
    """
    thirds = METRES_PER_DEGREE**2 * surface.areas * _cos_latitude(surface) / 3
    per_area = sparse.diags_array(1 / np.bincount(surface.triangles.ravel(), np.repeat(thirds, 3)))
    return [per_area @ matrix for matrix in slope_integrals(surface)]
