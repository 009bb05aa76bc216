"""Where the LU factors of a matrix on a surface have entries, and the dense fronts in which they are worked out.

Nodes are numbered in their order of elimination, by nested dissection. Eliminating a node joins all its later
neighbours, of which the first is its parent in the elimination tree. A front is a run of nodes with nearly the same
later neighbours: a small dense matrix, which passes what is left of it on to its parent front (Duff and Reid's
multifrontal method).
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.kernels import kernel
from fe_fish.meshing.surface import Surface

_FEW_ZEROS = 4  # the zeros that a column may always store, so that its front can be wider


class Fronts(NamedTuple):
    """The dense fronts of a factorisation, each listed after its children.

    A front's rows are its own nodes, followed by the later neighbours of its last node.
    """

    first: Array  # (front + 1): its first node
    size: Array  # (front): its number of rows
    parent: Array  # (front): -1 for none
    offset: Array  # (front): where it lies in the workspace, which it shares with all but its ancestors
    row: Array  # (entry of the factors): that entry's row in its own front
    row_in_parent: Array  # (entry): its row in the parent front, for the entries of a front's last node
    edge_places: Array  # (edge of the surface): its place when they are sorted by the front of their earlier end
    edge_starts: Array  # (front + 1): the place of its first edge
    edge_rows: Array  # (place, 2): the rows of an edge's first and second ends in its front


class Blocks(NamedTuple):
    """The blocks in which the factors are stored: pairs of columns that have the same rows below them, or single ones.

    Substitution takes a pair's two columns together, and so reads each row's number and value only once. A stored
    factor begins with each block's last column, in the order of `rows`. The first columns of all pairs come after
    those, since a processor reads two stretches of memory at once much faster than one.
    """

    first: Array  # (block + 1): its first column
    row_starts: Array  # (block + 1): where its rows begin in `rows`
    rows: Array  # the rows below each block
    pair_starts: Array  # (block + 1): where a pair's first column begins in a stored factor
    places: Array  # (entry of the factors, column by column): where it is stored


class Pattern:
    """The sparsity pattern of the factor L on a surface: column j has entries in `rows[starts[j] : starts[j + 1]]`.

    `order` gives the surface's node for each column, and `position` the column of each node.
    """

    def __init__(self, surface: Surface) -> None:
        order = _dissection_order(surface.neighbours)
        parent = _symbolic_factorisation(*_earlier_neighbours(np.argsort(order)[surface.edges], len(order)))[2]
        self.order = order[_postorder(parent)]
        self.position = np.argsort(self.order).astype(np.uint32)
        ends = self.position[surface.edges].astype(np.int64)
        self.starts, self.rows, parent = _symbolic_factorisation(*_earlier_neighbours(ends, len(order)))
        self.fronts = _build_fronts(self.starts, self.rows, parent, ends)
        self.blocks = _build_blocks(self.starts, self.rows, parent)
        self.workspace = int((self.fronts.offset + self.fronts.size**2).max())  # the numbers that the fronts need


def _dissection_order(neighbours: sparse.csr_array) -> Array:
    """Return the nodes in an order of elimination by nested dissection, from the adjacency matrix `neighbours`."""
    graph = (neighbours + sparse.eye_array(neighbours.shape[0])).tocsr()
    indices = (index.astype(PETSc.IntType) for index in (graph.indptr, graph.indices))
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=(*indices, graph.data), comm=MPI.COMM_SELF)
    method = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    return np.array(matrix.getOrdering(method)[0].indices, np.int64)


def _earlier_neighbours(ends: Array, nodes: int) -> tuple[Array, Array]:
    """Return each node's neighbours of lower number, as CSR arrays (starts, neighbours), from the edges' `ends`."""
    earlier = sparse.csr_array((np.ones(len(ends)), (ends.max(axis=1), ends.min(axis=1))), shape=(nodes, nodes))
    return earlier.indptr.astype(np.int64), earlier.indices.astype(np.int64)


@kernel
def _symbolic_factorisation(starts: Array, earlier: Array) -> tuple[Array, Array, Array]:
    """Return the pattern of the factor L as CSC arrays (starts, rows), and each node's parent in the elimination tree.

    `starts` and `earlier` list each node's neighbours of lower number. A row's entries are the paths from those up the
    tree.
    """
    n = len(starts) - 1
    parent = np.full(n, -1)
    mark = np.full(n, -1)
    counts = np.zeros(n + 1, np.int64)
    row_starts = np.zeros(n + 1, np.int64)
    columns = [np.int32(0) for _ in range(0)]
    for i in range(n):
        mark[i] = i
        for first in earlier[starts[i] : starts[i + 1]]:
            j = first
            while mark[j] != i:
                mark[j] = i
                columns.append(np.int32(j))
                counts[j + 1] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
        row_starts[i + 1] = len(columns)
    column_starts = np.cumsum(counts)
    rows = np.empty(len(columns), np.uint32)
    free = column_starts.copy()
    for i in range(n):
        for entry in range(row_starts[i], row_starts[i + 1]):
            rows[free[columns[entry]]] = i
            free[columns[entry]] += 1
    return column_starts, rows, parent


@kernel
def _postorder(parent: Array) -> Array:
    """Return a forest's nodes in an order in which each comes right after all its descendants.

    `parent` gives each node's parent, which must have a higher number, or -1 for a root.
    """
    n = len(parent)
    descendants = np.zeros(n + 1, np.int64)  # the last is for the roots, whose parent is -1
    for j in range(n):
        descendants[parent[j]] += descendants[j] + 1
    free = np.full(n + 1, n)  # the end of the places that are left for a node's descendants
    order = np.empty(n, np.int64)
    for j in range(n - 1, -1, -1):
        free[j] = free[parent[j]] - 1
        order[free[j]] = j
        free[parent[j]] -= descendants[j] + 1
    return order


def _build_blocks(starts: Array, rows: Array, parent: Array) -> Blocks:
    """Return the Blocks for the pattern (`starts`, `rows`) of L in CSC form, and its elimination tree `parent`."""
    counts = np.diff(starts)
    nodes = np.arange(len(counts))
    is_like_previous = np.append(False, (parent[:-1] == nodes[1:]) & (counts[:-1] == counts[1:] + 1))
    is_second = (nodes - np.maximum.accumulate(np.where(is_like_previous, 0, nodes))) % 2 == 1  # of a pair
    first = np.append(np.flatnonzero(~is_second), len(nodes))
    row_starts = np.append(0, np.cumsum(counts[first[1:] - 1]))
    is_last = np.repeat(~np.roll(is_second, -1), counts)  # whether an entry is in its block's last column
    places = np.where(is_last, np.cumsum(is_last), row_starts[-1] + np.cumsum(~is_last)) - 1
    return Blocks(
        first, row_starts, rows[is_last], row_starts[-1] + starts[first] - row_starts, places.astype(np.uint32)
    )


@kernel
def _starts_a_front(counts: Array, parent: Array) -> Array:
    """Return whether each node starts a front, from the columns' `counts` of entries and the elimination tree.

    A front is a run of consecutive nodes that are eliminated in one dense matrix. `parent` (node) has each node's
    parent in the tree, or -1 for a root.
    """
    is_first = np.ones(len(counts), np.bool_)
    last = len(counts) - 1
    for j in range(len(counts) - 2, -1, -1):
        rows_below = last - j + counts[last]
        if 0 <= parent[j] <= last and rows_below - counts[j] <= _FEW_ZEROS + rows_below // 8:
            is_first[j + 1] = False
        else:
            last = j
    return is_first


def _build_fronts(starts: Array, rows: Array, parent: Array, ends: Array) -> Fronts:
    """Return the Fronts for the pattern (`starts`, `rows`), the elimination tree `parent`, and the edges' `ends`.

    All nodes are numbered in their order of elimination. The pattern is that of L in CSC form, `parent` is -1 for a
    root, and `ends` is (edge, 2).
    """
    nodes = len(parent)
    counts = np.diff(starts)
    is_first = _starts_a_front(counts, parent)
    front_of = np.cumsum(is_first) - 1
    first = np.append(np.flatnonzero(is_first), nodes)
    last = first[1:] - 1
    size = np.diff(first) + counts[last]
    front_parent = np.where(parent[last] < 0, -1, front_of[parent[last]])
    offset = np.zeros(len(last), np.int64)
    for front, above in reversed(list(enumerate(front_parent.tolist()))):
        offset[front] = 0 if above < 0 else offset[above] + size[above] ** 2

    columns = np.repeat(np.arange(nodes), counts)
    keys = columns * nodes + rows

    def row_in(front: Array, node: Array) -> Array:
        """Return the row of each `node` in the dense matrix of the matching `front`."""
        end = last[front]
        among_later = np.searchsorted(keys, end * nodes + node) - starts[end]
        return (np.where(node <= end, node, end + 1 + among_later) - first[front]).astype(np.uint32)

    is_passed_on = columns == last[front_of[columns]]
    row_in_parent = np.zeros(len(rows), np.uint32)
    row_in_parent[is_passed_on] = row_in(front_parent[front_of[columns[is_passed_on]]], rows[is_passed_on])
    edge_fronts = front_of[ends.min(axis=1)]
    edges = np.argsort(edge_fronts, kind="stable")
    return Fronts(
        first=first,
        size=size,
        parent=front_parent,
        offset=offset,
        row=row_in(front_of[columns], rows),
        row_in_parent=row_in_parent,
        edge_places=np.argsort(edges),
        edge_starts=np.searchsorted(edge_fronts[edges], np.arange(len(first))),
        edge_rows=row_in(edge_fronts[edges, None], ends[edges]),
    )
