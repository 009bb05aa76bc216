"""Exact LU factors of the horizontal operator of every size level, eight levels at a time.

All levels share the surface's pattern, so it is analysed once. The matrices are M-matrices: they need no pivoting,
and substitution only ever adds non-negative terms, so a non-negative right side gives a non-negative solution
in floating point too.

Substitution is bound by the speed of memory. So where the tolerance allows, the finished factors are stored in single
precision; their pivots and all arithmetic stay in double.
"""

import weakref
from collections import deque

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.kernels import LANES, inline, kernel, lanes_array, load, prefetch, spread, store
from fe_fish.fem.structured.pattern import Blocks, Fronts, Pattern
from fe_fish.meshing.surface import Surface

_PANEL = 4  # nodes of a front that are eliminated in one pass over the rest of it
_AHEAD = 64  # substitution fetches the entry that lies this far ahead


class Factoriser:
    """What the factors of all matrices on a surface share: their pattern, their precision, and work arrays.

    Factors are stored in single precision if `tolerance` is at least 1e-7.
    """

    def __init__(self, surface: Surface, tolerance: float) -> None:
        self.pattern = Pattern(surface)
        self.dtype = np.dtype(np.float32 if tolerance >= 1e-7 else np.float64)
        self.by_node = lanes_array(len(surface.points))
        self.by_edge = lanes_array(2, len(surface.edges))
        self.workspace = lanes_array(self.pattern.workspace)
        self._spare: deque[Array] = deque(maxlen=1)  # the room of the factors that were discarded last

    def room_for(self, factors: "Factors", groups: int) -> Array:
        """Return an uninitialised array (2, group, entry, LANES) for L and U, for so many `groups` of LANES levels.

        It belongs to these `factors` only as long as they exist, and may then be handed out again. That is because the
        system takes as long to provide a large new array as the factorisation takes to fill it.
        """
        is_spare = self._spare and self._spare[0].shape[1] == groups
        room = self._spare.pop() if is_spare else lanes_array(2, groups, len(self.pattern.rows), dtype=self.dtype)
        weakref.finalize(factors, self._spare.append, room)
        return room

    def bytes(self, levels: int) -> int:
        """Return the memory in bytes that the factors of so many levels take."""
        each = 2 * self.dtype.itemsize * len(self.pattern.rows) + 8 * len(self.by_node)
        return LANES * -(-levels // LANES) * each


class Factors:
    """The L D U factors of each level's matrix: a `diagonal` (level, node) plus the net outflow along the edges.

    `forward` (edge, level) is the rate from an edge's first node to its second, and `backward` the reverse. U is stored
    transposed, so it shares L's pattern. `monotone` says whether all pivots are positive.
    """

    def __init__(self, shared: Factoriser, diagonal: Array, forward: Array, backward: Array) -> None:
        """Factorise all levels at once. A pivot that is not positive raises no error, but makes `monotone` false."""
        self._shared = shared
        pattern = shared.pattern
        groups = -(-len(diagonal) // LANES)
        self._lower, self._upper = shared.room_for(self, groups)
        self._inverse = lanes_array(groups, len(pattern.order))
        for group, factors in enumerate(zip(self._lower, self._upper, self._inverse, strict=True)):
            _to_lanes(pattern.position, diagonal, group * LANES, self._inverse[group])
            for rates, lanes in zip((forward, backward), shared.by_edge, strict=True):
                _rates_to_lanes(pattern.fronts.edge_places, np.ascontiguousarray(rates), group * LANES, lanes)
            _factorise(
                pattern.fronts, pattern.starts, pattern.blocks.places, shared.by_edge, shared.workspace, *factors
            )
        self.monotone = bool(self._inverse.min() > 0)

    def solve(self, right: Array, solution: Array, transposed: bool = False) -> None:
        """Write into `solution` the solve for a `right` side (level, node), with the matrices or their transposes.

        If only one level was factorised, its factors serve any number of rows.
        """
        pattern = self._shared.pattern
        x = self._shared.by_node
        first, second = (self._upper, self._lower) if transposed else (self._lower, self._upper)
        _substitute(pattern.position, pattern.blocks, first, second, self._inverse, right, solution, x)


@kernel
def _to_lanes(position: Array, field: Array, level: int, lanes: Array) -> None:
    """Copy LANES levels of a field, from `level` on, into `lanes` (node, LANES), with each node at its `position`.

    Lanes beyond the field's last level repeat that level.
    """
    last = len(field) - 1
    flat = lanes.ravel()
    for node in range(len(position)):
        for lane in range(LANES):
            flat[np.uint64(LANES * position[node] + lane)] = field[np.uint64(min(level + lane, last)), node]


@kernel
def _from_lanes(position: Array, lanes: Array, level: int, field: Array) -> None:
    """Copy `lanes` (node, LANES), which has each node at its `position`, into a field's levels from `level` on.

    Lanes beyond the field's last level are left out.
    """
    last = len(field) - 1
    flat = lanes.ravel()
    for node in range(len(position)):
        for lane in range(LANES - 1, -1, -1):  # downwards, so that the last level's own lane is written last
            field[np.uint64(min(level + lane, last)), node] = flat[np.uint64(LANES * position[node] + lane)]


@kernel
def _rates_to_lanes(places: Array, by_edge: Array, level: int, lanes: Array) -> None:
    """Copy LANES levels of the rates `by_edge` (edge, level), from `level` on, into the rows `places` of `lanes`.

    Lanes beyond the last level repeat that level.
    """
    used = min(LANES, by_edge.shape[1] - level)
    for edge in range(len(places)):
        if used == LANES:
            store(lanes, places[edge], load(by_edge[edge, level:], 0))
        else:
            for lane in range(LANES):
                lanes[places[edge], lane] = by_edge[edge, np.uint64(level + min(lane, used - 1))]


@kernel
def _factorise(
    fronts: Fronts, starts: Array, places: Array, rates: Array, work: Array, lower: Array, upper: Array, inverse: Array
) -> None:
    """Factorise one group of LANES levels by the multifrontal method, writing `lower`, `upper` and `inverse`.

    `inverse` holds the diagonal on entry, and 1 / D on return. `lower` gets L, and `upper` the transpose of U. `rates`
    (2, edge, LANES) has the forward and backward rates in the order of `fronts.edge_places`, `starts` gives each
    column's first entry, `places` where each entry is stored, and `work` is room for the fronts.
    """
    forward = rates[0]
    backward = rates[1]
    is_begun = np.zeros(len(fronts.size), np.bool_)
    for front in range(len(fronts.size)):
        first = fronts.first[front]
        width = fronts.first[front + 1] - first
        size = fronts.size[front]
        at = fronts.offset[front]
        if not is_begun[front]:
            _clear(work, at, size)

        for k in range(width):
            _add(work, at + k * size + k, load(inverse, first + k))
        for edge in range(fronts.edge_starts[front], fronts.edge_starts[front + 1]):
            i = fronts.edge_rows[edge, 0]
            j = fronts.edge_rows[edge, 1]
            _add(work, at + i * size + i, load(forward, edge))
            _add(work, at + j * size + i, spread(0.0) - load(forward, edge))
            _add(work, at + j * size + j, load(backward, edge))
            _add(work, at + i * size + j, spread(0.0) - load(backward, edge))

        for k in range(0, width, _PANEL):
            _eliminate(work, at, size, k, min(k + _PANEL, width))

        for k in range(width):
            scale = spread(1.0) / load(work, at + k * size + k)
            store(inverse, first + k, scale)
            for entry in range(np.uint64(starts[first + k]), np.uint64(starts[first + k + 1])):
                store(lower, places[entry], load(work, at + fronts.row[entry] * size + k))
                store(upper, places[entry], load(work, at + k * size + fronts.row[entry]) * scale)

        parent = fronts.parent[front]
        if parent >= 0:
            if not is_begun[parent]:
                _clear(work, fronts.offset[parent], fronts.size[parent])
                is_begun[parent] = True
            rows = fronts.row_in_parent[starts[first + width - 1] : starts[first + width]]
            for i in range(len(rows)):
                source = at + (width + i) * size + width
                target = fronts.offset[parent] + rows[i] * fronts.size[parent]
                for j in range(len(rows)):
                    _add(work, target + rows[j], load(work, source + j))


@inline
def _add(work: Array, at: int, value: Array) -> None:
    """Add a vector of LANES numbers to the row `at` of `work`."""
    store(work, at, load(work, at) + value)


@inline
def _clear(work: Array, at: int, size: int) -> None:
    """Set to zero the dense `size` by `size` matrix that starts at the row `at` of `work`."""
    for entry in range(at, at + size * size):
        store(work, entry, spread(0.0))


@inline
def _eliminate(work: Array, at: int, size: int, first: int, end: int) -> None:
    """Eliminate the nodes from `first` up to `end`, at most _PANEL of them, from a dense front in place.

    The front is a `size` by `size` matrix, stored row by row from the index `at` of `work`.
    """
    for k in range(first, end):
        pivot_row = at + k * size
        scale = spread(1.0) / load(work, pivot_row + k)
        for i in range(k + 1, size):
            row = at + i * size
            factor = load(work, row + k) * scale
            store(work, row + k, factor)
            for j in range(k + 1, size if i < end else end):
                store(work, row + j, load(work, row + j) - factor * load(work, pivot_row + j))
    # The rest takes the four updates at once, two rows at a time. A narrower panel repeats its last node with a factor
    # of zero, and an odd last row is worked out twice.
    nodes = first, min(first + 1, end - 1), min(first + 2, end - 1), end - 1
    for i in range(end, size, 2):
        row, next_row = at + i * size, at + min(i + 1, size - 1) * size
        factors, next_factors = _panel_factors(work, row, nodes), _panel_factors(work, next_row, nodes)
        for j in range(end, size):
            entry, next_entry = load(work, row + j), load(work, next_row + j)
            for k in range(_PANEL):
                above = load(work, at + nodes[k] * size + j)
                entry, next_entry = entry - factors[k] * above, next_entry - next_factors[k] * above
            store(work, row + j, entry)
            store(work, next_row + j, next_entry)


@inline
def _panel_factors(work: Array, row: int, nodes: tuple[int, ...]) -> tuple[Array, ...]:
    """Return the entries of a front's `row` in the columns of a panel's four `nodes`, or zero for a repeated node."""
    return (
        load(work, row + nodes[0]),
        load(work, row + nodes[1]) * spread(1.0 * (nodes[1] > nodes[0])),
        load(work, row + nodes[2]) * spread(1.0 * (nodes[2] > nodes[1])),
        load(work, row + nodes[3]) * spread(1.0 * (nodes[3] > nodes[2])),
    )


@kernel
def _substitute(
    position: Array, blocks: Blocks, lower: Array, upper: Array, inverse: Array, right: Array, solution: Array, x: Array
) -> None:
    """Write into `solution` the solve for `right` (level, node), by forward and back substitution.

    `position` and `blocks` come from the Pattern. `lower`, `upper` and `inverse` are L, the transpose of U, and 1 / D
    for each group of LANES levels. `x` is a work array (node, LANES).
    """
    for level in range(0, len(right), LANES):
        group = min(level // LANES, len(inverse) - 1)
        _to_lanes(position, right, level, x)
        _substitute_forwards(blocks, lower[group], x)
        _substitute_backwards(blocks, upper[group], inverse[group], x)
        _from_lanes(position, x, level, solution)


@kernel
def _substitute_forwards(blocks: Blocks, lower: Array, x: Array) -> None:
    """Replace `x` (node, LANES) by its solve with the factor L, whose entries `lower` are stored in these `blocks`."""
    first, row_starts, rows, pair_starts, _ = blocks
    for block in range(len(first) - 1):
        j = first[block]
        below = range(np.uint64(row_starts[block]), np.uint64(row_starts[block + 1]))
        known = load(x, j)
        if first[block + 1] == j + 1:
            for i in below:
                prefetch(lower, i + _AHEAD)
                store(x, rows[i], load(x, rows[i]) - load(lower, i) * known)
        else:
            entry = pair_starts[block]
            second = load(x, j + 1) - load(lower, entry) * known
            store(x, j + 1, second)
            for i in below:
                entry += 1
                prefetch(lower, i + _AHEAD)
                prefetch(lower, entry + _AHEAD)
                store(x, rows[i], load(x, rows[i]) - load(lower, entry) * known - load(lower, i) * second)


@kernel
def _substitute_backwards(blocks: Blocks, upper: Array, inverse: Array, x: Array) -> None:
    """Replace `x` (node, LANES) by its solve with D U.

    `upper` has the entries of the transpose of U, stored in these `blocks`, and `inverse` (node, LANES) is 1 / D.
    """
    first, row_starts, rows, pair_starts, _ = blocks
    for block in range(len(first) - 2, -1, -1):
        j = first[block]
        below = range(row_starts[block + 1] - 1, row_starts[block] - 1, -1)
        value = load(x, j) * load(inverse, j)
        if first[block + 1] == j + 1:
            for i in below:
                prefetch(upper, i - _AHEAD)
                value = value - load(upper, i) * load(x, rows[np.uint64(i)])
        else:
            entry = pair_starts[block + 1] - 1
            second = load(x, j + 1) * load(inverse, j + 1)
            for i in below:
                prefetch(upper, i - _AHEAD)
                prefetch(upper, entry - _AHEAD)
                known = load(x, rows[np.uint64(i)])
                value = value - load(upper, entry) * known
                second = second - load(upper, i) * known
                entry -= 1
            store(x, j + 1, second)
            value = value - load(upper, entry) * second
        store(x, j, value)
