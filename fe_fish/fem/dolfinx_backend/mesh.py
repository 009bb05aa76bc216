"""The distributed DOLFINx mesh of prisms, on which each column of sizes is whole on one rank.

The surface is partitioned, and the partition extruded. A rank's owned and ghost prisms are just those above its patch,
so a field (level, node) becomes a Function, and back, without any message.
"""

from functools import cached_property
from pathlib import Path
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.io import vtkhdf
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.layout import OceanLayout
from fe_fish.meshing.surface import Surface

_RINGS = 2  # of triangles around a rank's own nodes, so that their neighbours' rows are complete too


def column_layout(comm: MPI.Intracomm, surface: Surface, levels: Array, has_classes: bool = False) -> OceanLayout:
    """Return the layout that the DOLFINx back end needs: each rank has all levels of one patch of the ocean.

    `levels` are lengths in metres or, with `has_classes`, the numbers of age classes. All ranks of `comm` must call
    this.
    """
    return OceanLayout(comm, surface, levels, slabs=1, rings=_RINGS, has_classes=has_classes)


class Prisms:
    """A layout's DOLFINx `mesh` of prisms, and the `space` of linear functions on it.

    `dofs` (level, node) has the local degree of freedom of each node of the patch, and `corners` (prism, 6) the flat
    index (level, node) of each local prism's corners: three in its lower triangle, then the three above them.
    """

    def __init__(self, layout: OceanLayout, domain: Any = None, length_unit: float = 1.0) -> None:
        """Build the mesh, on the UFL `domain` if one is given. Its third coordinate is length / `length_unit` (m).

        All ranks of the layout must call this.
        """
        self.layout = layout
        domain = domain or ufl.Mesh(basix.ufl.element("Lagrange", "prism", 1, shape=(3,)))
        self.mesh = _create_mesh(layout, domain, layout.all_levels / length_unit)
        self.space = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1))
        geometry = self.mesh.geometry
        numbers = layout.numbers.ravel()
        order = np.argsort(numbers)
        # The flat index (level, node) of each point of the geometry.
        self.points = order[np.searchsorted(numbers, geometry.input_global_indices, sorter=order)]
        self.corners = self.points.astype(np.int32)[geometry.dofmaps[0]]
        self.dofs = np.empty(layout.shape, np.int32)
        self.dofs.flat[self.corners] = self.space.dofmap.list

    @cached_property
    def triangles(self) -> Array:
        """The index (prism) of the triangle of the patch above which each prism lies."""
        nodes = self.layout.shape[1]
        triangles = self.layout.patch.surface.triangles
        by_first_side = sparse.csr_array((np.arange(len(triangles)), triangles.T[:2]), shape=(nodes, nodes))
        return by_first_side[self.corners[:, 0] % nodes, self.corners[:, 1] % nodes]

    @cached_property
    def volumes(self) -> Array:
        """The volume (prism) of each prism, in square degrees times the unit of the layout's levels."""
        heights = np.diff(self.layout.all_levels)[self.corners[:, 0] // self.layout.shape[1]]
        return self.layout.patch.surface.areas[self.triangles] * heights

    @cached_property
    def pattern(self) -> sparse.csr_array:
        """The sparsity of a bilinear form's matrix on the patch, with rows and columns level by level.

        Each stored entry holds its own index among them.
        """
        levels, nodes = self.layout.shape
        along = sparse.diags_array([1, 1, 1], offsets=[-1, 0, 1], shape=(levels, levels), dtype=bool)
        across = self.layout.patch.surface.neighbours + sparse.eye_array(nodes)
        pairs = sparse.kron(along, across.astype(bool), "csr")
        pairs.sort_indices()
        indices = (index.astype(np.int32, copy=False) for index in (pairs.indices, pairs.indptr))
        return sparse.csr_array((np.arange(pairs.nnz, dtype=np.int32), *indices))

    def places(self, rows: Array, columns: Array) -> Array:
        """Return the index, among the stored entries of `pattern`, of the entry in each of these rows and columns.

        `rows` and `columns` have the same shape, which is the result's. A pair that is not in the pattern gives 0.
        """
        return self.pattern[rows.ravel(), columns.ravel()].reshape(rows.shape)

    @cached_property
    def entry_places(self) -> Array:
        """The index (prism, 36) among the stored entries of `pattern` of each entry of a prism's matrix, row by row."""
        return np.hstack([self.places(*np.broadcast_arrays(row[:, None], self.corners)) for row in self.corners.T])

    def function(self, field: Any, name: str = "f") -> Any:
        """Return a new Function with the values of a field (level, node), or of anything that broadcasts to one."""
        function = dolfinx.fem.Function(self.space, name=name)
        function.x.array[self.dofs] = field
        return function

    def field(self, function: Any) -> Array:
        """Return the values (level, node) of a Function of `space`."""
        return function.x.array[self.dofs]


def _create_mesh(layout: OceanLayout, domain: Any, heights: Array) -> Any:
    """Return the distributed DOLFINx mesh of a layout's surface, extruded to these `heights`.

    `domain` is the UFL mesh of prisms, and `heights` has the third coordinate of each level. All ranks must call this.
    Each supplies the nodes that it owns, and the prisms above the triangles whose first corner it owns.
    """
    partition = layout.partition
    rank = layout.comm.rank
    triangles = partition.surface.triangles
    own_triangles = np.flatnonzero(partition.owners[triangles[:, 0]] == rank)
    numbers = partition.numbers(triangles[own_triangles].ravel(), len(heights)).reshape(len(heights), -1, 3)
    cells = np.concatenate([numbers[:-1], numbers[1:]], axis=2).reshape(-1, 6)
    points = layout.patch.surface.points[: layout.patch.owned]
    nodes = np.column_stack([np.tile(points, (len(heights), 1)), np.repeat(heights, len(points))])

    holders = partition.holders[own_triangles]
    triangle = np.repeat(np.arange(len(own_triangles)), np.diff(holders.indptr))
    ranks = holders.indices[np.lexsort((holders.indices != rank, triangle))]  # for each triangle, its owner first
    layers = len(heights) - 1
    starts = np.concatenate([[0], np.cumsum(np.tile(np.diff(holders.indptr), layers))])
    destinations = dolfinx.graph.adjacencylist(np.tile(ranks, layers).astype(np.int32), starts.astype(np.int32))
    partitioner = (lambda *topology: destinations._cpp_object) if layout.comm.size > 1 else None
    return dolfinx.mesh.create_mesh(layout.comm, cells, domain, nodes, partitioner)


class FieldWriter:
    """Writes a VTKHDF time series of the density for ParaView. Lengths are in cm, to be comparable with degrees."""

    def __init__(self, path: Path, layout: OceanLayout) -> None:
        """Create the file at `path`, and write the layout's mesh into it. All ranks must call this."""
        self._path = path
        self._prisms = Prisms(layout, length_unit=0.01)
        vtkhdf.write_mesh(path, self._prisms.mesh)

    def write(self, density: Array, day: float) -> None:
        """Append a density (level, node) to the series, at the time `day`.

        All ranks must call this.
        """
        mesh = self._prisms.mesh
        owned = self._prisms.points[: mesh.geometry.index_map().size_local]
        vtkhdf.write_point_data(self._path, mesh, density.ravel()[owned], day)
