"""Products with a sparse matrix, without the ten microseconds that SciPy spends on each call.

On a small mesh a month makes hundreds of them, which would otherwise take most of its time.
"""

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.kernels import kernel


class QuickMatrix:
    """A sparse `matrix` whose products with vectors have little overhead. Its CSR `arrays` are for kernels."""

    def __init__(self, matrix: sparse.sparray) -> None:
        rows = sparse.csr_array(matrix)
        self.arrays = rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data.astype(float)

    def of(self, vectors: Array) -> Array:
        """Return the matrix's product with each vector along the last axis: from (..., column) to (..., row)."""
        return _products(*self.arrays, vectors.reshape(-1, vectors.shape[-1])).reshape(*vectors.shape[:-1], -1)


@kernel
def _products(starts: Array, columns: Array, entries: Array, vectors: Array) -> Array:
    """Return the products (vector, row) of a CSR matrix, given as three arrays, with `vectors` (vector, column)."""
    products = np.empty((len(vectors), len(starts) - 1))
    for number in range(len(vectors)):
        for row in range(len(starts) - 1):
            total = 0.0
            for entry in range(starts[row], starts[row + 1]):
                total += entries[entry] * vectors[number, columns[entry]]
            products[number, row] = total
    return products


@kernel
def sums_by_row(rows: Array, values: Array, count: int) -> Array:
    """Return an array (count, column), whose row i is the sum of those rows of `values` whose entry in `rows` is i."""
    sums = np.zeros((count, values.shape[1]))
    for number, row in enumerate(rows):
        for column in range(values.shape[1]):
            sums[row, column] += values[number, column]
    return sums
