"""Sparse products and weighted sums, without the microseconds that SciPy and NumPy spend on each call.

On a small mesh a month makes hundreds of them, which would otherwise take most of its time.
"""

from typing import Any

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.kernels import kernel

_ALL_ROWS = np.empty((0, 0))


class QuickMatrix:
    """A sparse `matrix` whose products with vectors have little overhead. Its CSR `arrays` are for kernels."""

    def __init__(self, matrix: sparse.sparray) -> None:
        rows = sparse.csr_array(matrix)
        self.arrays = rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data.astype(float)
        self._columns = rows.shape[1]

    def of(self, vectors: Array, wanted: Array = _ALL_ROWS) -> Array:
        """Return the matrix's product with each vector along the last axis: from (..., column) to (..., row).

        An array `wanted` has the shape of the result's last two axes. Where it is zero, the result is left at zero.
        """
        products = _products(*self.arrays, vectors.reshape(-1, vectors.shape[-1]), wanted)
        return products.reshape(*vectors.shape[:-1], -1)

    def transposed_of(self, vectors: Array) -> Array:
        """Return the transpose's product with each vector along the last axis: from (..., row) to (..., column).

        The vectors' zeros take no time.
        """
        products = _transposed_products(*self.arrays, vectors.reshape(-1, vectors.shape[-1]), self._columns)
        return products.reshape(*vectors.shape[:-1], -1)


@kernel
def _products(starts: Array, columns: Array, entries: Array, vectors: Array, wanted: Array) -> Array:
    """Return the products (vector, row) of a CSR matrix, given as three arrays, with `vectors` (vector, column).

    Unless `wanted` is empty, its rows are repeated down the result, which is left at zero wherever they are zero.
    """
    products = np.zeros((len(vectors), len(starts) - 1))
    for number in range(len(vectors)):
        pattern = number % max(len(wanted), 1)
        for row in range(len(starts) - 1):
            if len(wanted) == 0 or wanted[pattern, row] != 0:
                total = 0.0
                for entry in range(starts[row], starts[row + 1]):
                    total += entries[entry] * vectors[number, columns[entry]]
                products[number, row] = total
    return products


@kernel
def _transposed_products(starts: Array, columns: Array, entries: Array, vectors: Array, count: int) -> Array:
    """Return the products (vector, column) of `vectors` (vector, row) with a CSR matrix of `count` columns."""
    products = np.zeros((len(vectors), count))
    for number in range(len(vectors)):
        for row in range(len(starts) - 1):
            factor = vectors[number, row]
            if factor != 0:
                for entry in range(starts[row], starts[row + 1]):
                    products[number, columns[entry]] += entries[entry] * factor
    return products


def amounts_by_node(mass: Array, per_fish: Any, density: Any) -> Array:
    """Return the sum (node) over this rank's levels of `mass` (level, node) times `per_fish` times `density`.

    Those two may be anything that broadcasts to the shape of `mass`.
    """
    return _amounts_by_node(mass, np.array(per_fish, float, copy=None, ndmin=2), np.array(density, copy=None, ndmin=2))


@kernel
def _amounts_by_node(mass: Array, first: Array, second: Array) -> Array:
    """Return the sum (node) over levels of the product of three arrays (level, node).

    Any axis of `first` or `second` may have length one.
    """
    sums = np.zeros(mass.shape[1])
    first_stride, second_stride = np.uint64(first.shape[1] > 1), np.uint64(second.shape[1] > 1)
    for level in range(len(mass)):
        one, other = first[level % len(first)], second[level % len(second)]
        for i in range(np.uint64(len(sums))):
            sums[i] += mass[level, i] * one[i * first_stride] * other[i * second_stride]
    return sums


@kernel
def sums_by_row(rows: Array, values: Array, count: int) -> Array:
    """Return an array (count, column), whose row i is the sum of those rows of `values` whose entry in `rows` is i."""
    sums = np.zeros((count, values.shape[1]))
    for number, row in enumerate(rows):
        for column in range(values.shape[1]):
            sums[row, column] += values[number, column]
    return sums
