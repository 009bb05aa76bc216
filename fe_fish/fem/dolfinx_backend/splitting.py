"""A Galerkin matrix on prisms, read as couplings within levels and within columns, and the transpose of that.

A general form also has *oblique* entries, which join different nodes of different levels. Added diffusion there would
not vanish with the mesh size. So each such entry e, from (level l, node i) to (level m, node j), is lumped:

    e p[m, j] = e (p[l, j] + p[m, i] - p[l, i]) + e (p[m, j] - p[l, j] - p[m, i] + p[l, i])

The first part joins the couplings, and is stabilised like them. The second, a mixed difference of higher order, is
the *remainder*, and is solved for as it stands.
"""

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.backend import Couplings, Galerkin
from fe_fish.fem.dolfinx_backend.mesh import Prisms


class Splitting:
    """Splits a matrix on the `pattern` of some `prisms` into couplings within levels and within columns.

    Rows and columns go level by level. Without `is_oblique`, oblique entries are taken to be zero.
    """

    def __init__(self, prisms: Prisms, is_oblique: bool) -> None:
        layout = prisms.layout
        self._pattern = pattern = prisms.pattern
        self._shape = layout.shape
        index = np.arange(pattern.shape[0]).reshape(layout.shape)
        first, second = (index[:, ends].T for ends in layout.edges.T)
        self._across = prisms.places(first, second), prisms.places(second, first)
        self._along = prisms.places(index[:-1], index[1:]), prisms.places(index[1:], index[:-1])
        self._lumping = self._lumping_matrix(prisms) if is_oblique else None

    def _lumping_matrix(self, prisms: Prisms) -> sparse.csr_array:
        """Return the sparse matrix that maps the entries of a Galerkin matrix to the entries of its remainder."""
        pattern = self._pattern
        nodes = self._shape[1]
        rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        steps = pattern.indices // nodes - rows // nodes
        oblique = np.flatnonzero((steps != 0) & (pattern.indices % nodes != rows % nodes))
        rows = rows[oblique]
        rise = nodes * steps[oblique]
        corners = pattern.indices[oblique] - rise, rows + rise, rows
        targets = np.concatenate([oblique, *(prisms.places(rows, corner) for corner in corners)])
        signs = np.repeat([1.0, -1.0, -1.0, 1.0], len(oblique))
        return sparse.csr_array((signs, (targets, np.tile(oblique, 4))), shape=(pattern.nnz,) * 2)

    def _on_pattern(self, entries: Array) -> sparse.csr_array:
        """Return the sparse matrix that has these `entries` on the pattern."""
        return sparse.csr_array((entries, self._pattern.indices, self._pattern.indptr), self._pattern.shape)

    def split(self, entries: Array) -> Galerkin:
        """Return the reaction, couplings and remainder of the matrix that has these `entries` on the pattern.

        The result has no source, and its remainder is None without `is_oblique`.
        """
        remainder = None
        if self._lumping is not None:
            remainder = self._on_pattern(self._lumping @ entries)
            entries = entries - remainder.data
        reaction = np.bincount(self._pattern.indices, entries).reshape(self._shape)
        conductance, drift = _couplings(entries, *self._along)
        ends = ((1, 1), (0, 0))  # no fish pass the two ends of the size range
        along = Couplings(np.pad(conductance, ends), np.pad(drift, ends))
        return Galerkin(reaction, _couplings(entries, *self._across), along, remainder=remainder)

    def pull_back(self, weights: Galerkin) -> Array:
        """Return the derivatives by the matrix's entries, from the derivatives `weights` by the result of `split`."""
        by_entries = weights.reaction.ravel()[self._pattern.indices]
        _add_weights(by_entries, *self._across, *weights.across)
        if weights.along is not None:
            _add_weights(by_entries, *self._along, weights.along.conductance[1:-1], weights.along.drift[1:-1])
        if self._lumping is not None and weights.remainder is not None:
            by_entries += self._lumping.T @ (weights.remainder.data - by_entries)
        return by_entries


def _couplings(entries: Array, to_second: Array, to_first: Array) -> Couplings:
    """Return the conductance and drift of some pairs of nodes, from a matrix's `entries`.

    `to_second` indexes each pair's entry in the first node's row, and `to_first` its entry in the second's.
    """
    upper = entries[to_second]
    lower = entries[to_first]
    return Couplings(-(upper + lower) / 2, (upper - lower) / 2)


def _add_weights(by_entries: Array, to_second: Array, to_first: Array, by_conductance: Array, by_drift: Array) -> None:
    """Add to `by_entries` the derivatives by a matrix's entries, from the derivatives by some pairs' couplings.

    `to_second` indexes each pair's entry in the first node's row, and `to_first` its entry in the second's.
    """
    by_entries[to_second] += (by_drift - by_conductance) / 2
    by_entries[to_first] -= (by_drift + by_conductance) / 2
