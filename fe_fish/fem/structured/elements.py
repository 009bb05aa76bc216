"""The few surface matrices, assembled by DOLFINx, from which every level's operator is a linear combination."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.compiling import compile_forms
from fe_fish.meshing.surface import Surface

_COORDINATES = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
_ELEMENTS = basix.ufl.element("DG", "triangle", 0), basix.ufl.element("Lagrange", "triangle", 1)


@dataclass(frozen=True, eq=False)
class Elements:
    """Integrals over the longitude-latitude plane.

    `conductance` and `drift` take four stacked coefficients on the triangles (diffusion along each axis, then the
    factor of p dq/dx along each axis) to minus the symmetric part and to the skew part of the Galerkin matrix, by edge.
    """

    centres: sparse.csr_array  # from values at the nodes to those at the triangles' centres
    slopes: list[sparse.csr_array]  # and to their derivatives there, along each axis
    conductance: sparse.csr_array
    drift: sparse.csr_array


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


def elements(comm: MPI.Comm, surface: Surface) -> Elements:
    """The matrices of this rank's patch."""
    slopes = _slopes(surface, compile_forms(comm, _slope_forms()))
    nodes = surface.triangles
    cells = np.arange(len(nodes))
    weights = np.full(nodes.shape, 1 / 3), *(slopes / surface.areas[:, None])
    centres, *derivatives = (sparse.csr_array((w.ravel(), (np.repeat(cells, 3), nodes.ravel()))) for w in weights)

    def to_edges(first: int, values: Array) -> sparse.csr_array:
        """From (axis, triangle, side) entries that multiply the coefficients `first` and `first + 1`."""
        columns = len(cells) * (first + np.arange(2)[:, None, None]) + cells[:, None]
        rows, columns = (index.ravel() for index in np.broadcast_arrays(surface.triangle_edges, columns))
        return sparse.csr_array((values.ravel(), (rows, columns)), shape=(len(surface.edges), 4 * len(cells)))

    # Each side of a triangle runs from a corner i to the next, j. Advection gives a_ij = coefficient * slope_i / 3.
    next_slopes = np.roll(slopes, -1, axis=2)
    direction = np.sign(np.roll(nodes, -1, axis=1) - nodes)
    conductance = -to_edges(0, slopes * next_slopes / surface.areas[:, None]) - to_edges(2, (slopes + next_slopes) / 6)
    drift = to_edges(2, direction * (slopes - next_slopes) / 6)
    return Elements(centres, derivatives, conductance, drift)
