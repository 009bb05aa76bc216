"""A Matern random field of smoothness 1 on the sphere, by the finite elements of Lindgren, Rue and Lindstrom (2011).

It has bilinear elements on a grid of its own, so its values mean the same on any mesh of the ocean.
"""

import math

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.io.sphere import Bounds


class MaternGrid:
    """A regular grid of knots, about `spacing` degrees of arc apart, that covers some `bounds`.

    Knots are numbered row by row from the south.
    """

    def __init__(self, bounds: Bounds, spacing: float) -> None:
        west, south, east, north = bounds
        nearest_the_equator = np.clip(0.0, south, north)
        width = (east - west) * math.cos(math.radians(nearest_the_equator))
        self.shape = tuple(1 + math.ceil(extent / spacing - 1e-6) for extent in (north - south, width))
        self._bounds = bounds

    def _axes(self) -> tuple[Array, Array]:
        """Return the latitudes of the rows of knots and the longitudes of the columns, in degrees."""
        west, south, east, north = self._bounds
        return np.linspace(south, north, self.shape[0]), np.linspace(west, east, self.shape[1])

    def knots(self) -> tuple[Array, Array]:
        """Return the longitude and the latitude of every knot, in degrees, as two flat arrays."""
        lat, lon = np.meshgrid(*self._axes(), indexing="ij")
        return lon.ravel(), lat.ravel()

    def interpolation(self, points: Array) -> sparse.csr_array:
        """Return the matrix (point, knot) of bilinear interpolation to `points`, rows of longitude and latitude.

        A point outside the grid's bounds takes the value at the nearest point of their edge.
        """
        places = [
            np.interp(x, axis, np.arange(len(axis))) for x, axis in zip(points.T[::-1], self._axes(), strict=True)
        ]
        row, column = (
            np.minimum(place.astype(int), count - 2) for place, count in zip(places, self.shape, strict=True)
        )
        up, right = places[0] - row, places[1] - column
        corners = row * self.shape[1] + column + np.array([[0], [1], [self.shape[1]], [self.shape[1] + 1]])
        weights = np.array([(1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right])
        where = np.tile(np.arange(len(points)), 4), corners.ravel()
        return sparse.csr_array((weights.ravel(), where), shape=(len(points), math.prod(self.shape)))

    def precision(self, reach: float) -> Array:
        """Return the inverse (knot, knot) of the field's correlation matrix, for a range of `reach` degrees of arc."""
        lat, lon = self._axes()
        cosine = np.cos(np.radians(lat))
        lat_mass, lat_stiffness = _line_elements(lat, np.cos(np.radians((lat[1:] + lat[:-1]) / 2)))
        lon_mass, lon_stiffness = _line_elements(lon, 1.0)
        mass = np.outer(lat_mass * cosine, lon_mass).ravel()
        stiffness = np.kron(lat_stiffness, np.diag(lon_mass)) + np.kron(np.diag(lat_mass / cosine), lon_stiffness)
        operator = 8 / reach**2 * np.diag(mass) + stiffness
        precision = operator / mass @ operator
        sd = np.sqrt(np.linalg.inv(precision).diagonal())  # larger near the grid's edges, and so scaled to one below
        return precision * np.outer(sd, sd)


def _line_elements(x: Array, weights: Array | float) -> tuple[Array, Array]:
    """Return the lumped masses (point) and the stiffness matrix (point, point) of linear elements between the points x.

    `weights` multiplies each element's stiffness.
    """
    lengths = np.diff(x)
    differences = np.diff(np.eye(len(x)), axis=0)
    return abs(differences).T @ lengths / 2, differences.T * (weights / lengths) @ differences
