"""Integrals over zones of a fleet's effort times amounts at the nodes: its catches there."""

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.kernels import kernel
from fe_fish.fem.small_products import QuickMatrix


class ZoneSums:
    """Integrates effort times amounts at the nodes over some zones.

    A zone is a set of cells, and `chosen` lists the numbers of the zones that are wanted. Amounts are at the nodes that
    this rank owns, so its *share* of an integral is still to be summed over the ranks.
    """

    def __init__(self, zones: sparse.csr_array, integrals: sparse.csr_array) -> None:
        """`zones` is a matrix (zone, cell), and `integrals` (cell, own node) integrates nodal values over each cell."""
        self._zones = QuickMatrix(zones).arrays
        self._integrals = QuickMatrix(integrals).arrays
        self._nodes = integrals.shape[1]

    def of(self, chosen: Array, effort: Array, amounts: Array) -> Array:
        """Return this rank's share (chosen zone, bin) of the integrals of effort (cell) times amounts (node, bin)."""
        return self.of_efforts(chosen, effort[None], amounts)[0]

    def of_efforts(self, chosen: Array, efforts: Array, amounts: Array) -> Array:
        """Return this rank's share (direction, chosen zone, bin) of the integrals for efforts (direction, cell).

        Each effort is multiplied by the same `amounts` (node, bin), as in `of`.
        """
        return _sums(*self._zones, *self._integrals, chosen, efforts, amounts)

    def weights(self, chosen: Array, effort: Array) -> Array:
        """Return the dense matrix (chosen zone, own node) whose product with amounts is what `of` gives."""
        return _weights(*self._zones, *self._integrals, chosen, effort, self._nodes)

    def pull_back(self, chosen: Array, effort: Array, amounts: Array, by_sums: Array) -> tuple[Array, Array]:
        """Return the derivatives by the amounts and by the effort, given those by the sums (chosen zone, bin).

        The derivative by the effort is left at zero in cells that have no effort. They have the shapes of `amounts`
        (node, bin) and of `effort` (cell).
        """
        return _pull_back(*self._zones, *self._integrals, chosen, effort, amounts, by_sums)


@kernel
def _sums(
    zone_starts: Array,
    cells: Array,
    shares: Array,
    cell_starts: Array,
    nodes: Array,
    areas: Array,
    chosen: Array,
    efforts: Array,
    amounts: Array,
) -> Array:
    """Return the integrals (direction, chosen zone, bin) of efforts (direction, cell) times amounts (node, bin).

    The first three arrays are the CSR form of the matrix (zone, cell), and the next three that of (cell, node).
    `chosen` has the numbers of the zones that are wanted.
    """
    sums = np.zeros((len(efforts), len(chosen), amounts.shape[1]))
    for number, effort in enumerate(efforts):
        for row, zone in enumerate(chosen):
            for member in range(zone_starts[zone], zone_starts[zone + 1]):
                cell = cells[member]
                if effort[cell] != 0:
                    for entry in range(cell_starts[cell], cell_starts[cell + 1]):
                        weight = shares[member] * effort[cell] * areas[entry]
                        for size in range(amounts.shape[1]):
                            sums[number, row, size] += weight * amounts[nodes[entry], size]
    return sums


@kernel
def _pull_back(
    zone_starts: Array,
    cells: Array,
    shares: Array,
    cell_starts: Array,
    nodes: Array,
    areas: Array,
    chosen: Array,
    effort: Array,
    amounts: Array,
    by_sums: Array,
) -> tuple[Array, Array]:
    """Return the derivatives by the amounts (node, bin) and by the effort (cell), given those by the zones' sums.

    The first three arrays are the CSR form of the matrix (zone, cell), and the next three that of (cell, node).
    `by_sums` is (chosen zone, bin), for the zones whose numbers are in `chosen`. The derivative by the effort is left
    at zero in cells that have no effort.
    """
    by_amounts = np.zeros(amounts.shape)
    by_effort = np.zeros(len(effort))
    for row, zone in enumerate(chosen):
        for member in range(zone_starts[zone], zone_starts[zone + 1]):
            cell = cells[member]
            if effort[cell] != 0:
                for entry in range(cell_starts[cell], cell_starts[cell + 1]):
                    for size in range(amounts.shape[1]):
                        weight = shares[member] * areas[entry] * by_sums[row, size]
                        by_amounts[nodes[entry], size] += weight * effort[cell]
                        by_effort[cell] += weight * amounts[nodes[entry], size]
    return by_amounts, by_effort


@kernel
def _weights(
    zone_starts: Array,
    cells: Array,
    shares: Array,
    cell_starts: Array,
    nodes: Array,
    areas: Array,
    chosen: Array,
    effort: Array,
    count: int,
) -> Array:
    """Return the integral (chosen zone, node) of effort (cell) times the basis function of each of `count` nodes.

    The first three arrays are the CSR form of the matrix (zone, cell), and the next three that of (cell, node).
    `chosen` lists the numbers of the wanted zones.
    """
    weights = np.zeros((len(chosen), count))
    for row, zone in enumerate(chosen):
        for member in range(zone_starts[zone], zone_starts[zone + 1]):
            cell = cells[member]
            for entry in range(cell_starts[cell], cell_starts[cell + 1]):
                weights[row, nodes[entry]] += shares[member] * effort[cell] * areas[entry]
    return weights
