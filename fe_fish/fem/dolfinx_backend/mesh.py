"""The distributed DOLFINx mesh of prisms, on which each column of sizes is whole on one rank.

The surface is partitioned, and the partition extruded. A rank's owned and ghost prisms are just those above its patch,
so a field (level, node) becomes a Function, and back, without any message.
"""

from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.io import vtkhdf
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.layout import OceanLayout
from fe_fish.meshing.partition import layered_numbers
from fe_fish.meshing.surface import Surface, cell_widths

_RINGS = 2  # of triangles around a rank's own nodes, so that their neighbours' rows are complete too
_GHOSTS_TAG = 1  # of the MPI messages by which ranks tell the owners of their ghosts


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
    `points` has the flat index of each point of the mesh's geometry, and `triangles` (prism) the patch's triangle below
    each prism.
    """

    def __init__(self, layout: OceanLayout, domain: Any = None, length_unit: float = 1.0) -> None:
        """Build the mesh, on the UFL `domain` if one is given. Its third coordinate is length / `length_unit` (m).

        All ranks of the layout must call this.
        """
        self.layout = layout
        domain = domain or ufl.Mesh(basix.ufl.element("Lagrange", "prism", 1, shape=(3,)))
        partition = layout.partition
        levels, nodes = layout.shape
        bottoms = np.flatnonzero(cell_widths(layout.all_levels))  # the lower level of each layer of prisms
        held = np.flatnonzero(partition.holders[:, [layout.comm.rank]].toarray())  # the patch's triangles
        cells = _distribute(layout.comm, partition.owners[partition.surface.triangles[:, 0]], held, len(bottoms))
        vertices = _distribute(layout.comm, partition.owners, layout.patch.nodes, levels)
        self.points = vertices.order
        layers, self.triangles = np.divmod(cells.order, len(held))
        lower = nodes * bottoms[layers, None] + layout.patch.surface.triangles[self.triangles]
        self.corners = np.hstack([lower, lower + nodes], dtype=np.int32)

        level, node = np.divmod(self.points, nodes)
        coordinates = np.column_stack([layout.patch.surface.points[node], layout.all_levels[level] / length_unit])
        corner_points = np.argsort(self.points).astype(np.int32)[self.corners]
        self.mesh = _create_mesh(layout.comm, domain, cells, vertices, corner_points, coordinates)
        self.space = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1))
        self.dofs = np.empty(layout.shape, np.int32)
        self.dofs.flat[self.corners] = self.space.dofmap.list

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
        nodes = self.layout.shape[1]
        triangles = self.layout.patch.surface.triangles
        starts = self.pattern.indptr
        # A row lists the same nodes for the level below, its own and the one above, so one level's search serves all.
        rows, columns = np.broadcast_arrays(triangles[:, :, None], triangles[:, None, :])
        among_neighbours = (self.places(rows, columns) - starts[rows])[self.triangles]  # (prism, row, column)
        neighbours = np.diff(starts[: nodes + 1]) // 2  # of each node, with itself; the lowest rows list two levels
        level, node = np.divmod(self.corners, nodes)
        places = np.empty((len(level), 6, 6), np.int32)
        for corner in range(6):
            for end in (0, 3):
                levels_before = level[:, end] - np.maximum(level[:, corner] - 1, 0)
                first = starts[self.corners[:, corner]] + levels_before * neighbours[node[:, corner]]
                places[:, corner, end : end + 3] = first[:, None] + among_neighbours[:, corner % 3]
        return places.reshape(-1, 36)

    def function(self, field: Any, name: str = "f") -> Any:
        """Return a new Function with the values of a field (level, node), or of anything that broadcasts to one."""
        function = dolfinx.fem.Function(self.space, name=name)
        function.x.array[self.dofs] = field
        return function

    def field(self, function: Any) -> Array:
        """Return the values (level, node) of a Function of `space`."""
        return function.x.array[self.dofs]


class _Distribution(NamedTuple):
    """How the vertices or the cells of a mesh are spread over the ranks. A rank lists those that it owns first."""

    index_map: Any  # DOLFINx's
    order: Array  # the flat index (layer, item of the patch) of each local one
    numbers: Array  # the global index of each local one


def _distribute(comm: MPI.Intracomm, owners: Array, held: Array, layers: int) -> _Distribution:
    """Return the distribution of so many `layers` of copies of a surface's items, which are its nodes or its triangles.

    `owners` has the rank that owns each item, and `held` lists the items of this rank's patch, with its own in
    ascending order. All ranks must call this.
    """
    ranks = np.tile(owners[held], layers).astype(np.int32)
    order = np.argsort(ranks != comm.rank, kind="stable")
    numbers = layered_numbers(owners, held, layers).ravel()[order]
    owned = np.count_nonzero(ranks == comm.rank)
    index_map = dolfinx.common.IndexMap(comm, owned, numbers[owned:], ranks[order[owned:]], _GHOSTS_TAG)
    return _Distribution(index_map, order, numbers)


def _create_mesh(
    comm: MPI.Intracomm, domain: Any, cells: _Distribution, vertices: _Distribution, corners: Array, coordinates: Array
) -> Any:
    """Return the DOLFINx mesh, on a UFL `domain`, of prisms whose `cells` and `vertices` are distributed already.

    `corners` (prism, 6) indexes the local vertices, whose `coordinates` are (vertex, 3). DOLFINx's `create_mesh` would
    work out neighbours and owners again, which takes as long as several assemblies. All ranks must call this.
    """
    prism = dolfinx.mesh.CellType.prism
    links = dolfinx.graph.adjacencylist(corners)._cpp_object
    topology = dolfinx.cpp.mesh.Topology(prism, vertices.index_map, cells.index_map, links, cells.numbers)
    element = dolfinx.fem.coordinate_element(domain.ufl_coordinate_element().basix_element)._cpp_object
    geometry = dolfinx.cpp.mesh.Geometry_float64(vertices.index_map, corners, element, coordinates, vertices.numbers)
    return dolfinx.mesh.Mesh(dolfinx.cpp.mesh.Mesh_float64(comm, topology, geometry), domain)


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
