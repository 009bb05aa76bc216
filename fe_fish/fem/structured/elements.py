"""The integrals over triangles, assembled by DOLFINx, of which every level's operator is a linear combination."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.backend import Couplings
from fe_fish.fem.compiling import compile_forms
from fe_fish.fem.kernels import kernel
from fe_fish.fem.pointwise import VALUE
from fe_fish.meshing.surface import Surface

_COORDINATES = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
_ELEMENTS = basix.ufl.element("DG", "triangle", 0), basix.ufl.element("Lagrange", "triangle", 1)


@cache
def _slope_forms() -> list[Any]:
    plane = ufl.Mesh(_COORDINATES)
    cell, hat = (ufl.FunctionSpace(plane, element) for element in _ELEMENTS)
    return [ufl.TestFunction(cell) * ufl.TrialFunction(hat).dx(axis) * ufl.dx for axis in (0, 1)]


def _node_dofs(functions: Any) -> Array:
    """The degree of freedom at each node, as the nodes were given, of a linear space on one rank."""
    geometry = functions.mesh.geometry
    dofs = np.empty(len(geometry.x), int)
    dofs[geometry.input_global_indices[geometry.dofmaps[0]]] = functions.dofmap.list
    return dofs


def _slopes(surface: Surface, compiled: list[Any]) -> Array:
    """The integral over each triangle of the gradient of each corner's basis function: (axis, triangle, corner)."""
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, surface.triangles.astype(np.int64), _COORDINATES, surface.points)
    spaces = [dolfinx.fem.functionspace(mesh, element) for element in _ELEMENTS]
    rows = np.empty(len(surface.triangles), int)
    rows[mesh.topology.original_cell_index] = spaces[0].dofmap.list[:, 0]
    where = np.repeat(rows, 3), _node_dofs(spaces[1])[surface.triangles].ravel()
    forms = (dolfinx.fem.create_form(form, spaces, mesh, {}, {}, {}) for form in compiled)
    matrices = (sparse.csr_array(dolfinx.fem.assemble_matrix(form).to_scipy(), copy=True) for form in forms)
    return np.array([matrix[where].reshape(-1, 3) for matrix in matrices])


class Elements:
    """The triangles of this rank's patch, on the longitude-latitude plane. Fields have the levels as their last axis.

    Movement has four coefficients on the triangles: diffusion along each axis, then the factor of p dq/dx along each
    axis. They give minus the symmetric part of the Galerkin matrix and its skew part, by edge.
    """

    def __init__(self, comm: MPI.Comm, surface: Surface) -> None:
        slopes = _slopes(surface.unrolled()[0], compile_forms(comm, _slope_forms()))
        self._corners = surface.triangles.astype(np.int64)
        self._sides = surface.triangle_edges.astype(np.int64)
        self._nodes = len(surface.points)
        self._edges = len(surface.edges)
        self._at_centre = {
            VALUE: np.full(self._corners.shape, 1 / 3),
            **dict(enumerate(slopes / surface.areas[:, None])),
        }

        # Each side of a triangle runs from a corner i to the next, j. Advection gives a_ij = coefficient * slope_i / 3.
        next_slopes = np.roll(slopes, -1, axis=2)
        direction = np.sign(np.roll(self._corners, -1, axis=1) - self._corners)
        conductance = [*(-slopes * next_slopes / surface.areas[:, None]), *(-(slopes + next_slopes) / 6)]
        drift = direction * (slopes - next_slopes) / 6
        self._on_sides = np.stack([*conductance, *drift], axis=-1)  # (triangle, side, 6)

    def at_centres(self, field: Array, axis: int) -> Array:
        """A field (node, level) at the triangles' centres: its VALUE, or its derivative along an axis."""
        return _at_centres(self._corners, self._at_centre[axis], np.ascontiguousarray(field, float))

    def pull_back_centres(self, weights: Array, axis: int) -> Array:
        """The transpose of `at_centres`."""
        return _from_centres(self._corners, self._at_centre[axis], np.ascontiguousarray(weights), self._nodes)

    def couplings(self, coefficients: Sequence[Any], widths: Array) -> Couplings:
        """From the four coefficients, which broadcast to (triangle, level), on levels of these widths."""
        shape = len(self._sides), len(widths)
        whole = [each if np.shape(each) == shape else each + np.zeros(shape) for each in coefficients]
        found = np.zeros((2, self._edges, len(widths)))
        _add_couplings(self._sides, self._on_sides, widths, *map(np.ascontiguousarray, whole), *found)
        return Couplings(*found)

    def pull_back_couplings(self, weights: Couplings, widths: Array) -> Array:
        """The transpose of `couplings`: (coefficient, triangle, level)."""
        return _from_couplings(self._sides, self._on_sides, widths, *map(np.ascontiguousarray, weights))


@kernel
def _at_centres(corners: Array, weights: Array, field: Array) -> Array:
    found = np.empty((len(corners), field.shape[1]))
    for cell in range(len(corners)):
        i, j, k = np.uint64(corners[cell, 0]), np.uint64(corners[cell, 1]), np.uint64(corners[cell, 2])
        a, b, c = weights[cell, 0], weights[cell, 1], weights[cell, 2]
        for level in range(field.shape[1]):
            found[cell, level] = a * field[i, level] + b * field[j, level] + c * field[k, level]
    return found


@kernel
def _from_centres(corners: Array, weights: Array, by_centres: Array, nodes: int) -> Array:
    found = np.zeros((nodes, by_centres.shape[1]))
    for cell in range(len(corners)):
        for corner in range(3):
            node = np.uint64(corners[cell, corner])
            weight = weights[cell, corner]
            for level in range(by_centres.shape[1]):
                found[node, level] += weight * by_centres[cell, level]
    return found


@kernel
def _add_couplings(
    sides: Array,
    on_sides: Array,
    widths: Array,
    spread_east: Array,
    spread_north: Array,
    flow_east: Array,
    flow_north: Array,
    conductance: Array,
    drift: Array,
) -> None:
    for cell in range(len(sides)):
        for side in range(3):
            edge = np.uint64(sides[cell, side])
            a, b, c, d, e, f = on_sides[cell, side]
            for level in range(len(widths)):
                spreading = a * spread_east[cell, level] + b * spread_north[cell, level]
                flowing = c * flow_east[cell, level] + d * flow_north[cell, level]
                conductance[edge, level] += widths[level] * (spreading + flowing)
            for level in range(len(widths)):
                drift[edge, level] += widths[level] * (e * flow_east[cell, level] + f * flow_north[cell, level])


@kernel
def _from_couplings(sides: Array, on_sides: Array, widths: Array, by_conductance: Array, by_drift: Array) -> Array:
    found = np.empty((4, len(sides), len(widths)))
    for cell in range(len(sides)):
        i, j, k = np.uint64(sides[cell, 0]), np.uint64(sides[cell, 1]), np.uint64(sides[cell, 2])
        for part in range(4):
            a, b, c = on_sides[cell, 0, part], on_sides[cell, 1, part], on_sides[cell, 2, part]
            for level in range(len(widths)):
                total = a * by_conductance[i, level] + b * by_conductance[j, level] + c * by_conductance[k, level]
                found[part, cell, level] = widths[level] * total
        for part in range(2, 4):
            a, b, c = on_sides[cell, 0, part + 2], on_sides[cell, 1, part + 2], on_sides[cell, 2, part + 2]
            for level in range(len(widths)):
                total = a * by_drift[i, level] + b * by_drift[j, level] + c * by_drift[k, level]
                found[part, cell, level] += widths[level] * total
    return found
