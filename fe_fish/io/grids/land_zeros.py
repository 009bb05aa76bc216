"""Which exact zeros of a gridded field mark its land, in a file that does not declare them as missing."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fe_fish.arrays import Array
from fe_fish.io.grids.sampling import SeaTest, fill_reach, on_sphere
from fe_fish.io.grids.variables import GriddedVariable
from fe_fish.io.sphere import Bounds

_MONTHS_SAMPLED = 12
_TOUCHING = np.ones((3, 3), bool)
_FADING = 0.6  # the largest ratio of a value beside a zero to the next one out, in a field that fades to zero


def land_zeros(grid: GriddedVariable, bounds: Bounds, at_sea: SeaTest, least_jump: float | None) -> Array:
    """Return which points of the grid's window lie in the domain's sea but are the file's land, as booleans.

    Such a point is zero in each of the file's first twelve distinct months, and belongs to a patch of zeros that the
    field does not fade into. Moreover:

    - the file has zeros on most of the domain's land, and the patch is a narrow strip that adjoins those; or
    - the field jumps to the patch by `least_jump` or more, and nothing shows that the file marks its land otherwise.
      This is for fields that cannot jump at sea, such as temperature. Give None for others.

    `bounds` are the domain's, and `at_sea(lon, lat)` tells which points lie in its sea.
    """
    magnitude = _mean_magnitude(grid)
    lon, lat = grid.points()
    west, south, east, north = bounds
    is_sea = np.isfinite(lon) & at_sea(lon.ravel(), lat.ravel()).reshape(lon.shape)
    is_inside = (west < lon) & (lon < east) & (south < lat) & (lat < north)
    is_land = is_inside & ~is_sea
    is_zero_on_land = magnitude[is_land & np.isfinite(magnitude)] == 0
    is_undeclared = is_zero_on_land.any() if is_land.any() else not np.isnan(magnitude[np.isfinite(lon)]).any()

    patches, count = ndimage.label(is_sea & (magnitude == 0), _TOUCHING)
    patch, beside, beyond = _patch_borders(patches, np.where(np.isfinite(lon), magnitude, np.nan))
    is_steep = ~(beside <= _FADING * beyond)
    is_land_patch = np.zeros(count + 1, bool)
    if is_zero_on_land.any() and is_zero_on_land.mean() >= 0.5:
        strips = _coastal_strips(grid, patches * is_inside, count, is_land & (magnitude == 0))
        # A file has one convention, so its strips are judged together.
        if is_steep[strips[patch]].sum() > 0.25 * strips[patch].sum():
            is_land_patch |= strips
    if least_jump is not None and is_undeclared:
        jumps = np.bincount(patch, is_steep & (beside >= least_jump), count + 1)
        is_land_patch |= jumps > 0.5 * np.bincount(patch, minlength=count + 1)
    return is_land_patch[patches]


def _mean_magnitude(grid: GriddedVariable) -> Array:
    """Return the mean absolute value at each point of the window over the file's first twelve distinct months.

    It is NaN at a point that has no value in any of them.
    """
    months = list(dict.fromkeys(grid.time.months[key] for key in sorted(grid.time.months)))[:_MONTHS_SAMPLED]
    total = np.zeros(grid.points()[0].shape)
    known = np.zeros(total.shape)
    for records in months:
        values = grid.read(records)
        total += np.nan_to_num(abs(values))
        known += np.isfinite(values)
    return total / np.where(known > 0, known, np.nan)


def _patch_borders(patches: Array, magnitude: Array) -> tuple[Array, Array, Array]:
    """Return three vectors with an entry for each step from a patch of zeros to a neighbour that is not zero.

    They hold the patch's number, the `magnitude` at the neighbour, and the magnitude one step further out. `patches`
    numbers each point's patch from 1, with 0 outside them. Steps go along the window's rows and columns.
    """
    padded = np.pad(magnitude, 2, constant_values=np.nan)
    rows, columns = np.nonzero(patches)
    parts = []
    for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        beside, beyond = (padded[rows + 2 + steps * down, columns + 2 + steps * right] for steps in (1, 2))
        parts.append([values[beside > 0] for values in (patches[rows, columns], beside, beyond)])
    patch, beside, beyond = map(np.concatenate, zip(*parts, strict=True))
    return patch, beside, beyond


def _coastal_strips(grid: GriddedVariable, patches: Array, count: int, land: Array) -> Array:
    """Return a boolean for each patch number from 0 to `count`: whether the patch is a narrow strip along the coast.

    Such a patch touches the points marked in `land`, and lies wholly within `fill_reach` of them. `patches` numbers
    each point of the grid's window by its patch, with 0 outside them.
    """
    lon, lat = grid.points()
    in_patch = patches > 0
    distance = KDTree(on_sphere(lon[land], lat[land])).query(on_sphere(lon[in_patch], lat[in_patch]))[0]
    strips = np.zeros(count + 1, bool)
    strips[patches[in_patch & ndimage.binary_dilation(land, _TOUCHING)]] = True
    strips[patches[in_patch][distance > fill_reach(grid)]] = False
    return strips
