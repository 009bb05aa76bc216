"""Anderson acceleration of a fixed-point iteration x -> f(x), for fields on a layout."""

from collections.abc import Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.layout import Layout

_DEPTH = 12  # earlier iterations that are remembered


class Anderson:
    """Anderson acceleration: it combines the last few values of f(x) so that their residual f(x) - x is least.

    The norm is the root of the sum of `weights` * residual^2 over the whole mesh.
    """

    def __init__(self, layout: Layout, weights: Array, secants: Sequence[tuple[Array, Array]] = ()) -> None:
        """Begin with any known `secants`: pairs of a change of f(x) and the change of f(x) - x that goes with it."""
        self._layout = layout
        self.weights = weights
        self.latest: tuple[Array, Array] | None = None  # an image and its residual
        self.secants = list(secants)  # the differences of both from one iteration to the next

    def next(self, point: Array, image: Array) -> Array:
        """Return the field to try next, given the last `point` and its `image` under the map.

        The pair is remembered, and the first call returns `image` itself unless `secants` were given. All ranks must
        call this.
        """
        residual = image - point
        if self.latest:
            self.secants = [*self.secants[1 - _DEPTH :], (image - self.latest[0], residual - self.latest[1])]
        self.latest = image, residual
        if not self.secants:
            return image
        own = self._layout.own
        rows = np.array([each[own].ravel() for each in (*(secant[1] for secant in self.secants), residual)])
        products = self._layout.sum((rows * self.weights[own].ravel()) @ rows.T)
        size = np.sqrt(products.diagonal()[:-1]) + 1e-150
        shares = np.linalg.lstsq(products[:-1, :-1] / np.outer(size, size), products[:-1, -1] / size, 1e-12)[0] / size
        return image - sum(share * secant[0] for share, secant in zip(shares, self.secants, strict=True))
