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
from fe_fish.fem.forms.pointwise import VALUE
from fe_fish.fem.kernels import kernel
from fe_fish.meshing.surface import Surface

_COORDINATES = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
_ELEMENTS = basix.ufl.element("DG", "triangle", 0), basix.ufl.element("Lagrange", "triangle", 1)
_ROUNDING = 1e-12  # of a triangle's largest slope. Less is zero, as across a side that follows an axis.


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


def slopes_of(comm: MPI.Comm, patch: Surface) -> Array:
    """The integral over each triangle of the gradient of each corner's basis function: (axis, triangle, corner)."""
    compiled = compile_forms(comm, _slope_forms())
    surface = patch.unrolled()[0]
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

    Integrals take one point of each triangle. There a form has a coefficient for each of its `kinds` of product,
    which say what they take of the test and of the trial function: its VALUE, or its derivative along an axis.
    """

    def __init__(self, surface: Surface, slopes: Array, point: Array, kinds: Sequence[tuple[int, int]]) -> None:
        """`slopes` are those of `slopes_of`, and `point` has the shares of a triangle's second and third corner."""
        self._corners = surface.triangles.astype(np.int64)
        self._sides = surface.triangle_edges.astype(np.int64)
        self._nodes = len(surface.points)
        self._edges = len(surface.edges)
        self.shares = np.array([1 - point.sum(), *point])
        slopes = np.where(abs(slopes) > _ROUNDING * abs(slopes).max(axis=(0, 2))[:, None], slopes, 0.0)
        self._at_point = {
            VALUE: np.tile(self.shares, (len(self._corners), 1)),
            **dict(enumerate(slopes / surface.areas[:, None])),
        }
        tests = np.array([surface.areas[:, None] * self._at_point[test] for test, _ in kinds])
        trials = np.array([self._at_point[trial] for _, trial in kinds])

        # Each side of a triangle runs from a corner i to the next, j. The matrix has a_ij = test_i * trial_j.
        onward = tests * np.roll(trials, -1, axis=2)
        back = np.roll(tests, -1, axis=2) * trials
        direction = np.sign(np.roll(self._corners, -1, axis=1) - self._corners)
        self._on_sides = np.stack([-(onward + back) / 2, direction * (onward - back) / 2], axis=-1)
        # Only a product with the test function's value adds or removes fish.
        self._losses = {
            number: surface.areas[:, None] * trials[number] for number, (test, _) in enumerate(kinds) if test == VALUE
        }

    def at_points(self, field: Array, axis: int) -> Array:
        """A field (node, level) at the triangles' points: its VALUE, or its derivative along an axis."""
        return _from_corners(self._corners, self._at_point[axis], np.ascontiguousarray(field, float))

    def pull_back_points(self, weights: Array, axis: int) -> Array:
        """The transpose of `at_points`."""
        return _to_corners(self._corners, self._at_point[axis], np.ascontiguousarray(weights), self._nodes)

    def _whole(self, coefficient: Any, widths: Array) -> Array:
        shape = len(self._sides), len(widths)
        whole = coefficient if np.shape(coefficient) == shape else coefficient + np.zeros(shape)
        return np.require(whole, float, ["C", "W"])

    def couplings(self, coefficients: Sequence[Any], widths: Array) -> Couplings:
        """From each kind's coefficient, which broadcasts to (triangle, level), on levels of these widths."""
        found = np.zeros((2, self._edges, len(widths)))
        whole = tuple(self._whole(each, widths) for each in coefficients)
        _add_couplings(self._sides, self._on_sides, widths, whole, *found)
        return Couplings(*found)

    def column_sums(self, coefficients: Sequence[Any], widths: Array) -> Array | None:
        """Likewise those (level, node) of the matrix; None if it only moves fish."""
        parts = [
            _to_corners(self._corners, weights, self._whole(coefficients[number], widths), self._nodes)
            for number, weights in self._losses.items()
        ]
        return (widths * np.sum(parts, axis=0)).T if parts else None

    def pull_back(self, by_couplings: Couplings, by_column_sums: Array, widths: Array) -> Array:
        """The transpose of `couplings` and `column_sums`: (kind, triangle, level)."""
        found = _from_couplings(self._sides, self._on_sides, widths, *map(np.ascontiguousarray, by_couplings))
        for number, weights in self._losses.items():
            found[number] += _from_corners(self._corners, weights, np.ascontiguousarray(widths * by_column_sums.T))
        return found


@kernel
def _from_corners(corners: Array, weights: Array, field: Array) -> Array:
    found = np.empty((len(corners), field.shape[1]))
    for cell in range(len(corners)):
        i, j, k = np.uint64(corners[cell, 0]), np.uint64(corners[cell, 1]), np.uint64(corners[cell, 2])
        a, b, c = weights[cell, 0], weights[cell, 1], weights[cell, 2]
        for level in range(field.shape[1]):
            found[cell, level] = a * field[i, level] + b * field[j, level] + c * field[k, level]
    return found


@kernel
def _to_corners(corners: Array, weights: Array, by_triangle: Array, nodes: int) -> Array:
    found = np.zeros((nodes, by_triangle.shape[1]))
    for cell in range(len(corners)):
        for corner in range(3):
            node = np.uint64(corners[cell, corner])
            weight = weights[cell, corner]
            if weight != 0:
                for level in range(by_triangle.shape[1]):
                    found[node, level] += weight * by_triangle[cell, level]
    return found


@kernel
def _add_couplings(
    sides: Array, on_sides: Array, widths: Array, coefficients: tuple[Array, ...], conductance: Array, drift: Array
) -> None:
    for cell in range(len(sides)):
        for kind in range(len(coefficients)):
            coefficient = coefficients[kind]
            for side in range(3):
                edge = np.uint64(sides[cell, side])
                symmetric = on_sides[kind, cell, side, 0]
                skew = on_sides[kind, cell, side, 1]
                if symmetric != 0:
                    for level in range(len(widths)):
                        conductance[edge, level] += symmetric * widths[level] * coefficient[cell, level]
                if skew != 0:
                    for level in range(len(widths)):
                        drift[edge, level] += skew * widths[level] * coefficient[cell, level]


@kernel
def _from_couplings(sides: Array, on_sides: Array, widths: Array, by_conductance: Array, by_drift: Array) -> Array:
    found = np.empty((len(on_sides), len(sides), len(widths)))
    for cell in range(len(sides)):
        i, j, k = np.uint64(sides[cell, 0]), np.uint64(sides[cell, 1]), np.uint64(sides[cell, 2])
        for kind in range(len(on_sides)):
            a, b, c = on_sides[kind, cell, 0, 0], on_sides[kind, cell, 1, 0], on_sides[kind, cell, 2, 0]
            for level in range(len(widths)):
                total = a * by_conductance[i, level] + b * by_conductance[j, level] + c * by_conductance[k, level]
                found[kind, cell, level] = widths[level] * total
            a, b, c = on_sides[kind, cell, 0, 1], on_sides[kind, cell, 1, 1], on_sides[kind, cell, 2, 1]
            if a != 0 or b != 0 or c != 0:
                for level in range(len(widths)):
                    total = a * by_drift[i, level] + b * by_drift[j, level] + c * by_drift[k, level]
                    found[kind, cell, level] += widths[level] * total
    return found
