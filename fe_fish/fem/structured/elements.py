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
    """Return the two UFL forms that integrate a linear function's derivative over each triangle, by x and by y."""
    plane = ufl.Mesh(_COORDINATES)
    cell, hat = (ufl.FunctionSpace(plane, element) for element in _ELEMENTS)
    return [ufl.TestFunction(cell) * ufl.TrialFunction(hat).dx(axis) * ufl.dx for axis in (0, 1)]


def _node_dofs(functions: Any) -> Array:
    """Return the degree of freedom of each node, in the nodes' input order, for a linear DOLFINx space on one rank."""
    geometry = functions.mesh.geometry
    dofs = np.empty(len(geometry.x), int)
    dofs[geometry.input_global_indices[geometry.dofmaps[0]]] = functions.dofmap.list
    return dofs


def slopes_of(comm: MPI.Comm, patch: Surface) -> Array:
    """Return the integral (axis, triangle, corner) over each triangle of the gradient of each corner's basis function.

    Coordinates are in degrees. All ranks of `comm` must call this, since it compiles forms.
    """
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
    """Assembles horizontal terms on the triangles of this rank's patch, in the longitude-latitude plane.

    Integrals take one point of each triangle. There a form has a coefficient for each of its `kinds` of product. A kind
    is a pair (test, trial), each of which is VALUE or the axis of a derivative. Fields have the levels as their last
    axis.
    """

    def __init__(self, surface: Surface, slopes: Array, point: Array, kinds: Sequence[tuple[int, int]]) -> None:
        """Precompute the weights. `slopes` comes from `slopes_of`.

        `point` has the quadrature point's barycentric coordinates for a triangle's second and third corners.
        """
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
        """Return a field (node, level) at each triangle's point, as (triangle, level).

        `axis` is VALUE for the field itself, or 0 or 1 for its derivative per degree of longitude or latitude.
        """
        return _from_corners(self._corners, self._at_point[axis], np.ascontiguousarray(field, float))

    def pull_back_points(self, weights: Array, axis: int) -> Array:
        """Return the derivatives (node, level) by a field, from `weights` (triangle, level) at the triangles' points.

        This is the transpose of `at_points`.
        """
        return _to_corners(self._corners, self._at_point[axis], np.ascontiguousarray(weights), self._nodes)

    def _broadcast(self, coefficient: Any, widths: Array) -> Array:
        """Return a coefficient broadcast to a contiguous, writable array (triangle, level).

        `widths` only gives the number of levels. An array that is already suitable is not copied.
        """
        shape = len(self._sides), len(widths)
        whole = coefficient if np.shape(coefficient) == shape else coefficient + np.zeros(shape)
        return np.require(whole, float, ["C", "W"])

    def couplings(self, coefficients: Sequence[Any], widths: Array) -> Couplings:
        """Return the matrix's couplings (edge, level), on levels of these `widths`.

        `coefficients` has one entry for each kind of product, which broadcasts to (triangle, level).
        """
        couplings = np.zeros((2, self._edges, len(widths)))
        arrays = tuple(self._broadcast(each, widths) for each in coefficients)
        _add_couplings(self._sides, self._on_sides, widths, arrays, *couplings)
        return Couplings(*couplings)

    def column_sums(self, coefficients: Sequence[Any], widths: Array) -> Array | None:
        """Return the matrix's column sums (level, node), which remove fish, or None if the matrix only moves fish.

        `coefficients` has one entry for each kind of product, which broadcasts to (triangle, level). `widths` (level)
        weighs the levels.
        """
        parts = [
            _to_corners(self._corners, weights, self._broadcast(coefficients[number], widths), self._nodes)
            for number, weights in self._losses.items()
        ]
        return (widths * np.sum(parts, axis=0)).T if parts else None

    def pull_back(self, by_couplings: Couplings, by_column_sums: Array, widths: Array) -> Array:
        """Return the derivatives (kind, triangle, level) by the coefficients of the form's products.

        This is the transpose of `couplings` and `column_sums`, and takes the derivatives by their results. Those are
        `by_couplings` (edge, level) and `by_column_sums` (level, node). `widths` (level) weighs the levels.
        """
        by_coefficients = _from_couplings(self._sides, self._on_sides, widths, *map(np.ascontiguousarray, by_couplings))
        for number, weights in self._losses.items():
            by_coefficients[number] += _from_corners(
                self._corners, weights, np.ascontiguousarray(widths * by_column_sums.T)
            )
        return by_coefficients


@kernel
def _from_corners(corners: Array, weights: Array, field: Array) -> Array:
    """Return the weighted sum (triangle, level) of a field (node, level) over each triangle's three corners.

    `corners` (triangle, 3) has the corners' nodes, and `weights` (triangle, 3) their weights.
    """
    by_triangle = np.empty((len(corners), field.shape[1]))
    for cell in range(len(corners)):
        i, j, k = np.uint64(corners[cell, 0]), np.uint64(corners[cell, 1]), np.uint64(corners[cell, 2])
        a, b, c = weights[cell, 0], weights[cell, 1], weights[cell, 2]
        for level in range(field.shape[1]):
            by_triangle[cell, level] = a * field[i, level] + b * field[j, level] + c * field[k, level]
    return by_triangle


@kernel
def _to_corners(corners: Array, weights: Array, by_triangle: Array, nodes: int) -> Array:
    """Return the sums (node, level) of values (triangle, level), shared out to each triangle's corners by weight.

    `corners` (triangle, 3) has the corners' nodes, `weights` (triangle, 3) their weights, and `nodes` is the number of
    nodes. This is the transpose of `_from_corners`.
    """
    by_node = np.zeros((nodes, by_triangle.shape[1]))
    for cell in range(len(corners)):
        for corner in range(3):
            node = np.uint64(corners[cell, corner])
            weight = weights[cell, corner]
            if weight != 0:
                for level in range(by_triangle.shape[1]):
                    by_node[node, level] += weight * by_triangle[cell, level]
    return by_node


@kernel
def _add_couplings(
    sides: Array, on_sides: Array, widths: Array, coefficients: tuple[Array, ...], conductance: Array, drift: Array
) -> None:
    """Add each triangle's contributions to `conductance` and `drift` (edge, level).

    `sides` (triangle, 3) gives the triangles' edges. `on_sides` (kind, triangle, side, 2) gives the conductance and the
    drift for a unit coefficient. Each of the `coefficients` is (triangle, level), and `widths` weighs the levels.
    """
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
    """Return the derivatives (kind, triangle, level) by the coefficients, from the derivatives by the couplings.

    This is the transpose of `_add_couplings`. `by_conductance` and `by_drift` are (edge, level). `sides` (triangle, 3)
    gives the triangles' edges, `on_sides` (kind of product, triangle, side, 2) the conductance and the drift for a unit
    coefficient, and `widths` the levels' weights.
    """
    by_coefficients = np.empty((len(on_sides), len(sides), len(widths)))
    for cell in range(len(sides)):
        i, j, k = np.uint64(sides[cell, 0]), np.uint64(sides[cell, 1]), np.uint64(sides[cell, 2])
        for kind in range(len(on_sides)):
            a, b, c = on_sides[kind, cell, 0, 0], on_sides[kind, cell, 1, 0], on_sides[kind, cell, 2, 0]
            for level in range(len(widths)):
                total = a * by_conductance[i, level] + b * by_conductance[j, level] + c * by_conductance[k, level]
                by_coefficients[kind, cell, level] = widths[level] * total
            a, b, c = on_sides[kind, cell, 0, 1], on_sides[kind, cell, 1, 1], on_sides[kind, cell, 2, 1]
            if a != 0 or b != 0 or c != 0:
                for level in range(len(widths)):
                    total = a * by_drift[i, level] + b * by_drift[j, level] + c * by_drift[k, level]
                    by_coefficients[kind, cell, level] += widths[level] * total
    return by_coefficients
