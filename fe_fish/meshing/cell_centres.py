"""A mesh whose nodes are the centres of a grid's cells, on which a form can be a scheme of finite volumes exactly.

The sea is ringed by *dry* nodes, on land and beyond the box, so that each cell's node has just the cell's area. The
form must keep the fish off those. Each triangle starts at its right angle, and goes east or west, then north or south.
"""

import numpy as np
import shapely

from fe_fish.arrays import Array
from fe_fish.case.domain import Domain
from fe_fish.errors import InputError, blame
from fe_fish.io.dym import read_text_grid
from fe_fish.meshing.ocean import Ocean, check_memory
from fe_fish.meshing.surface import Surface


def mask_of(domain: Domain) -> Array:
    """The whole numbers (row from the south, column) of a text mask, whose cells fill the box. Zero is land."""
    assert domain.box and domain.mask
    west, south, east, north = bounds = domain.box.bounds
    with blame("domain.mask"):
        values = read_text_grid(domain.mask.file, bounds).values[0, ::-1]
        needed = np.array([north - south, east - west]) / domain.resolution
        if not np.allclose(values.shape, needed, rtol=0, atol=1e-3):
            raise InputError(
                f"{domain.mask.file} has {values.shape[1]} by {values.shape[0]} cells, but those of "
                f"{domain.resolution:g} degree in domain.box are {needed[1]:g} by {needed[0]:g}"
            )
        if not (np.isfinite(values).all() and (values >= 0).all() and (values % 1 == 0).all() and values.any()):
            raise InputError(f"{domain.mask.file} must hold whole numbers, with 0 for land and more for some sea")
    return values.astype(int)


def ocean_of_centres(domain: Domain, levels: Array, machines: int) -> Ocean:
    """The mesh of the cells of `mask_of` a domain."""
    assert domain.box
    is_sea = mask_of(domain) > 0
    check_memory(int(is_sea.sum()), len(levels), machines)
    west, south, east, _ = domain.box.bounds
    side = domain.resolution
    wraps = east - west == 360 and domain.wraps is not False
    # Round the globe, the first column comes again after the last.
    is_wet = np.pad(np.column_stack([is_sea, is_sea[:, 0]]), ((1, 1), (0, 0))) if wraps else np.pad(is_sea, 1)
    row, column = np.divmod(np.arange(is_wet.size), is_wet.shape[1])
    points = np.column_stack([west + side * (column + wraps - 0.5), south + side * (row - 0.5)])
    node = np.arange(is_wet.size).reshape(is_wet.shape)
    lower = node[:-1, :-1], node[:-1, 1:], node[1:, :-1]
    upper = node[1:, 1:], node[1:, :-1], node[:-1, 1:]
    triangles = np.vstack([np.stack(corners, axis=-1).reshape(-1, 3) for corners in (lower, upper)])
    surface = Surface.tidy(points, triangles[is_wet.ravel()[triangles].any(axis=1)])
    row, column = np.nonzero(is_sea)
    cells = shapely.box(west + side * column, south + side * row, west + side * (column + 1), south + side * (row + 1))
    sea = shapely.union_all(cells)
    return Ocean(surface.joined() if wraps else surface, levels, domain.box.bounds, sea, cell=side, has_dry_nodes=True)
