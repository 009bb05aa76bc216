"""Interpolating a gridded variable to points in the sea, without using what the file holds over land."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.grids.variables import GriddedVariable

type SeaTest = Callable[[Array, Array], Array]  # from longitudes and latitudes to booleans: in the domain's sea?

# A gap in the data is filled from the nearest valid point within the larger of these distances.
_FILL_DEGREES, _FILL_CELLS = 3.0, 2.5


def on_sphere(lon: Array, lat: Array) -> Array:
    """Return Cartesian points (point, 3) on a sphere scaled so that small distances are degrees of arc."""
    x = np.radians(lon)
    y = np.radians(lat)
    return np.degrees(np.column_stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)]))


def fill_reach(grid: GriddedVariable) -> float:
    """Return the distance, in degrees, over which a gap in this grid's data is filled."""
    return max(_FILL_DEGREES, _FILL_CELLS * grid.spacing)


def covers(grid: GriddedVariable, points: Array, slack: float) -> Array:
    """Return whether each of the `points` (point, 2), in degrees, lies on the grid or within `slack` cells of it.

    A regular grid reaches to its outermost points. A curvilinear one reaches 0.75 of its spacing from any point.
    """
    if not grid.regular:
        known = np.isfinite(grid.lon)
        tree = KDTree(on_sphere(grid.lon[known], grid.lat[known]))
        distance, _ = tree.query(on_sphere(*points.T))
        return distance <= (slack + 0.75) * grid.spacing
    inside = np.ones(len(points), bool)
    for axis, x in zip((grid.lon, grid.lat), points.T, strict=True):
        low, high = slack * np.diff(axis)[[0, -1]] + 1e-9
        inside &= (x >= axis[0] - low) & (x <= axis[-1] + high)
    return inside


def interpolation(grid: GriddedVariable, points: Array, nearest: bool = False) -> sparse.csr_array:
    """Return the matrix that maps the grid's flattened window to the `points` (point, 2), given in degrees.

    It interpolates linearly, or with `nearest` takes the value of the cell around each point. A point beyond the grid
    gets the nearest value on its border.
    """
    if grid.regular:
        i, a = _bracket(grid.lon, points[:, 0])
        j, b = _bracket(grid.lat, points[:, 1])
        if nearest:
            a = (points[:, 0] > grid.edges[0][i + 1]).astype(float)
            b = (points[:, 1] > grid.edges[1][j + 1]).astype(float)
        width = len(grid.lon)
        south_west = j * width + i
        columns = south_west[:, None] + np.array([0, 1, width, width + 1])
        weights = np.column_stack([(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b])
    else:
        columns, weights = _triangulate(grid, points, nearest)
    starts = np.arange(len(points) + 1) * columns.shape[1]
    matrix = sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(points), grid.points()[0].size))
    matrix.eliminate_zeros()
    return matrix


def _bracket(axis: Array, x: Array) -> tuple[Array, Array]:
    """Return the index of the axis's interval that holds each x, and how far along it x lies, from 0 to 1.

    An x beyond the ascending `axis` is clamped to its end.
    """
    index = np.clip(np.searchsorted(axis, x) - 1, 0, len(axis) - 2)
    share = np.clip((x - axis[index]) / (axis[index + 1] - axis[index]), 0, 1)
    return index, share


def _triangulate(grid: GriddedVariable, points: Array, nearest: bool) -> tuple[Array, Array]:
    """Return the indices and the weights, both (point, 3), that interpolate a curvilinear grid to `points`.

    Indices are into the flattened window. With `nearest`, or outside the grid, the nearest point gets all the weight.
    """
    known = np.flatnonzero(np.isfinite(grid.lon))
    places = np.column_stack([grid.lon.ravel()[known], grid.lat.ravel()[known]])
    _, closest = KDTree(places).query(points)
    columns = np.repeat(closest[:, None], 3, axis=1)
    weights = np.tile([1.0, 0.0, 0.0], (len(points), 1))
    if not nearest:
        mesh = Delaunay(places)
        cell = mesh.find_simplex(points)
        extent = np.ptp(places[mesh.simplices[cell]], axis=1).max(axis=1)
        # Long triangles only bridge the bays of the grid's outline.
        good = (cell >= 0) & (extent < 4 * grid.spacing)
        affine = mesh.transform[cell[good]]
        shares = np.einsum("nij,nj->ni", affine[:, :2], points[good] - affine[:, 2])
        columns[good] = mesh.simplices[cell[good]]
        weights[good] = np.clip(np.column_stack([shares, 1 - shares.sum(axis=1)]), 0, 1)
    return known[columns], weights


class LandFill:
    """A function that replaces a grid's values that are missing, or on land, by the nearest value at sea."""

    def __init__(self, grid: GriddedVariable, at_sea: SeaTest, needed: Array) -> None:
        """Prepare the fill. A field without sea data near one of the `needed` points (point, 2) will be refused.

        `at_sea(lon, lat)` tells which of the grid's points lie in the domain's sea; all others count as land. `needed`
        is in degrees.
        """
        lon, lat = (values.ravel() for values in grid.points())
        self._sea = np.isfinite(lon) & at_sea(lon, lat)
        self._lon = lon
        self._lat = lat
        self._needed = needed
        self._reach = fill_reach(grid)
        self._valid = np.ones(len(lon), bool)
        self._taken_from = np.arange(len(lon))

    def __call__(self, values: Array) -> Array:
        """Return the window's `values`, flattened, with land and gaps filled.

        Raises InputError if a needed point is further than `fill_reach` from any value at sea.
        """
        valid = self._sea & np.isfinite(values.ravel())
        if not np.array_equal(valid, self._valid):
            self._taken_from = self._nearest_valid(valid)
            self._valid = valid
        return values.ravel()[self._taken_from]

    def _nearest_valid(self, valid: Array) -> Array:
        """Return, for each point of the flattened window, the index of the nearest point that is `valid`.

        Raises InputError if there is none within `fill_reach` of each needed point.
        """
        if not valid.any():
            raise InputError("the file has no value at sea in the domain; use a finer or a wider one")
        tree = KDTree(on_sphere(self._lon[valid], self._lat[valid]))
        distance = tree.query(on_sphere(*self._needed.T))[0]
        if distance.max() > self._reach:
            lon, lat = self._needed[distance.argmax()]
            raise InputError(
                f"the file has no value at sea within {distance.max():.1f} degrees of {lon:.1f} east, {lat:.1f} north; "
                "shrink the domain, fill the gap, or add missing = VALUE"
            )
        taken_from = np.arange(len(valid))
        gaps = np.nan_to_num([self._lon[~valid], self._lat[~valid]])
        taken_from[~valid] = np.flatnonzero(valid)[tree.query(on_sphere(*gaps))[1]]
        return taken_from
