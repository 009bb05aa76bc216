"""Exact LU factors of the horizontal operator of every size level, eight levels at a time.

All levels share the surface's pattern, so it is analysed once. The matrices are M-matrices: they need no pivoting,
and substitution only ever adds non-negative terms, so a non-negative right side gives a non-negative solution
in floating point too.

Substitution is bound by the speed of memory. So where the tolerance allows, the finished factors are stored in single
precision; their pivots and all arithmetic stay in double.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.kernels import LANES, kernel, lanes_array, load, spread, store
from fe_fish.meshing.surface import Surface


class Pattern:
    """The order of elimination, and where the factors have entries: for each column, the rows below its diagonal."""

    def __init__(self, surface: Surface, tolerance: float) -> None:
        self.dtype = np.dtype(np.float32 if tolerance >= 1e-7 else np.float64)
        self.order = _dissect(surface.neighbours)
        self.position = np.argsort(self.order).astype(np.int32)
        ends = self.position[surface.edges]
        n = len(self.order)
        earlier = sparse.csr_array((np.ones(len(ends)), (ends.max(axis=1), ends.min(axis=1))), shape=(n, n))
        self.starts, self.rows, self.row_starts, self.row_columns = _fill(earlier.indptr, earlier.indices)
        keys = np.repeat(np.arange(n), np.diff(self.starts)) * n + self.rows
        self.edge_entries = np.searchsorted(keys, ends.min(axis=1).astype(np.int64) * n + ends.max(axis=1))
        self.edge_ends = np.ascontiguousarray(ends)
        self.work = lanes_array(2, n)
        self.scratch = lanes_array(2, len(self.rows))

    def bytes(self, levels: int) -> int:
        return LANES * -(-levels // LANES) * (2 * self.dtype.itemsize * len(self.rows) + 8 * len(self.order))


class Factors:
    """L D U for the matrices with a given `diagonal` (level, node) plus flows along edges at given rates (edge, level).

    `forward` is the rate from an edge's first node to its second, and `backward` the reverse.
    """

    def __init__(self, pattern: Pattern, diagonal: Array, forward: Array, backward: Array) -> None:
        self._pattern = p = pattern
        groups = -(-len(diagonal) // LANES)
        self._lower, self._upper = lanes_array(2, groups, len(p.rows), dtype=p.dtype)
        self._inverse = lanes_array(groups, len(p.order))
        for group, inverse in enumerate(self._inverse):
            factors = *p.scratch, inverse
            _scatter(p.order, p.edge_ends, p.edge_entries, diagonal, forward, backward, group * LANES, *factors)
            _eliminate(p.starts, p.rows, p.row_starts, p.row_columns, *factors, *p.work)
            self._lower[group], self._upper[group] = p.scratch
        self.monotone = bool(self._inverse.min() > 0)

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        p = self._pattern
        first, second = (self._upper, self._lower) if transposed else (self._lower, self._upper)
        _substitute(p.position, p.starts, p.rows, first, second, self._inverse, right, solution, p.work[0])


def _dissect(neighbours: sparse.csr_array) -> Array:
    graph = (neighbours + sparse.eye_array(neighbours.shape[0])).tocsr()
    indices = (index.astype(PETSc.IntType) for index in (graph.indptr, graph.indices))
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=(*indices, graph.data), comm=MPI.COMM_SELF)
    method = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    return np.array(matrix.getOrdering(method)[0].indices, np.int32)


@kernel
def _fill(starts: Array, earlier: Array) -> tuple[Array, Array, Array, Array]:
    """The factor's pattern by columns and by rows. A row's entries are the paths up the elimination tree."""
    n = len(starts) - 1
    parent = np.full(n, -1)
    mark = np.full(n, -1)
    counts = np.zeros(n + 1, np.int64)
    row_starts = np.zeros(n + 1, np.int64)
    columns = [np.int32(0) for _ in range(0)]
    for i in range(n):
        mark[i] = i
        for first in earlier[starts[i] : starts[i + 1]]:
            j = np.int64(first)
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
    return column_starts, rows, row_starts, np.array(columns)


@kernel
def _scatter(
    order: Array,
    ends: Array,
    entries: Array,
    diagonal: Array,
    forward: Array,
    backward: Array,
    first: int,
    lower: Array,
    upper: Array,
    pivots: Array,
) -> None:
    """Write the matrices of the levels from `first` on into the factors' storage. Spare lanes hold the identity."""
    used = min(LANES, len(diagonal) - first)
    for entry in range(len(lower)):
        store(lower, entry, spread(0.0))
        store(upper, entry, spread(0.0))
    for i in range(len(order)):
        for lane in range(LANES):
            pivots[i, lane] = diagonal[first + lane, order[i]] if lane < used else 1.0
    for edge in range(len(ends)):
        i = ends[edge, 0]
        j = ends[edge, 1]
        entry = entries[edge]
        for lane in range(used):
            onward = forward[edge, first + lane]
            back = backward[edge, first + lane]
            lower[entry, lane], upper[entry, lane] = (-onward, -back) if i < j else (-back, -onward)
            pivots[i, lane] += onward
            pivots[j, lane] += back


@kernel
def _eliminate(
    starts: Array,
    rows: Array,
    row_starts: Array,
    row_columns: Array,
    lower: Array,
    upper: Array,
    inverse: Array,
    column: Array,
    row: Array,
) -> None:
    """Left-looking elimination in place. U is stored transposed, so it shares L's pattern."""
    reached = starts.copy()  # in each finished column, the entry of the row now being eliminated
    for j in range(len(inverse)):
        for entry in range(starts[j], starts[j + 1]):
            store(column, rows[entry], load(lower, entry))
            store(row, rows[entry], load(upper, entry))
        pivot = load(inverse, j)
        for k in row_columns[row_starts[j] : row_starts[j + 1]]:
            at = reached[k]
            reached[k] += 1
            left = load(lower, at) * load(inverse, k)
            above = load(upper, at) * load(inverse, k)
            pivot = pivot - left * load(upper, at)
            for entry in range(np.uint64(at + 1), np.uint64(starts[k + 1])):
                i = rows[entry]
                store(column, i, load(column, i) - load(lower, entry) * above)
                store(row, i, load(row, i) - load(upper, entry) * left)
        store(inverse, j, pivot)
        scale = spread(1.0) / pivot
        for entry in range(starts[j], starts[j + 1]):
            store(lower, entry, load(column, rows[entry]) * scale)
            store(upper, entry, load(row, rows[entry]) * scale)
    for j in range(len(inverse)):
        store(inverse, j, spread(1.0) / load(inverse, j))


@kernel
def _substitute(
    position: Array,
    starts: Array,
    rows: Array,
    lower: Array,
    upper: Array,
    inverse: Array,
    right: Array,
    solution: Array,
    x: Array,
) -> None:
    levels, n = right.shape
    for group in range(len(inverse)):
        first = group * LANES
        used = min(LANES, levels - first)
        below = lower[group]
        beside = upper[group]
        scale = inverse[group]
        for node in range(n):
            i = np.uint64(position[node])
            for lane in range(LANES):
                x[i, lane] = right[np.uint64(first + min(lane, used - 1)), node]
        for j in range(n):
            known = load(x, j)
            for entry in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                store(x, rows[entry], load(x, rows[entry]) - load(below, entry) * known)
        for j in range(n - 1, -1, -1):
            value = load(x, j) * load(scale, j)
            for entry in range(starts[j + 1] - 1, starts[j] - 1, -1):
                value = value - load(beside, entry) * load(x, rows[np.uint64(entry)])
            store(x, j, value)
        for lane in range(used):
            level = solution[first + lane]
            for node in range(n):
                level[node] = x[np.uint64(position[node]), lane]
