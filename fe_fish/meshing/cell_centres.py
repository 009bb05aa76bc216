"""A mesh whose nodes are the centres of a grid's cells, on which a weak form can equal a finite-volume scheme exactly.

The sea is ringed by *dry* nodes, on land and beyond the box, so that each cell's node has exactly the cell's area. The
form must keep the fish off the dry nodes.
"""

from typing import Any

import numpy as np
import shapely

from fe_fish.arrays import Array
from fe_fish.case.domain import Domain
from fe_fish.errors import InputError, blame
from fe_fish.io.foreign.dym import read_text_grid
from fe_fish.meshing.grid import grid_edges
from fe_fish.meshing.ocean import Ocean, check_memory
from fe_fish.meshing.surface import Surface


def mask_of(domain: Domain) -> Array:
    """Read a domain's text mask, and return its integers (row from the south, column). Zero is land.

    Raises InputError unless the mask's cells fill the domain's box at its resolution, and are whole numbers from 0,
    with some sea.
    """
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


def sea_of(domain: Domain) -> Any:
    """Return the shapely polygon of the cells of sea in a domain's text mask."""
    assert domain.box
    lon, lat = grid_edges(domain.box.bounds, domain.resolution)
    row, column = np.nonzero(mask_of(domain))
    return shapely.union_all(shapely.box(lon[column], lat[row], lon[column + 1], lat[row + 1]))


def goes_round(domain: Domain) -> bool:
    """Return whether a domain's box wraps round the globe, so that its last column is next to its first."""
    assert domain.box
    west, _, east, _ = domain.box.bounds
    return east - west == 360 and domain.wraps


def right_triangles(south_west: Array, south_east: Array, north_west: Array, north_east: Array) -> Array:
    """Return the nodes (triangle, 3) of the two halves of each rectangle with these corner nodes.

    The four arguments are arrays of node numbers, of one shape. All south-western halves come first. Each triangle
    starts at its right angle, as `follows_axes` requires.
    """
    halves = (south_west, south_east, north_west), (north_east, north_west, south_east)
    return np.vstack([np.stack(corners, axis=-1).reshape(-1, 3) for corners in halves])


def follows_axes(surface: Surface) -> bool:
    """Return whether each triangle's second corner is due east or west of its first, and its third north or south."""
    first, second, third = surface.corners.transpose(1, 0, 2)
    return np.allclose([first[:, 1], first[:, 0]], [second[:, 1], third[:, 0]], rtol=0, atol=1e-8)


def ocean_of_centres(domain: Domain, levels: Array, machines: int) -> Ocean:
    """Return the Ocean with a node at the centre of each cell of sea in a domain's mask, ringed by nodes on land.

    `levels` are the lengths (m) or class numbers along which it is extruded. Raises InputError if its solver would not
    fit in the memory of so many `machines`.
    """
    assert domain.box
    is_sea = mask_of(domain) > 0
    check_memory(int(is_sea.sum()), len(levels), machines)
    west, south = domain.box.bounds[:2]
    side = domain.resolution
    wraps = goes_round(domain)
    # Round the globe, the first column comes again after the last.
    is_wet = np.pad(np.column_stack([is_sea, is_sea[:, 0]]), ((1, 1), (0, 0))) if wraps else np.pad(is_sea, 1)
    row, column = np.divmod(np.arange(is_wet.size), is_wet.shape[1])
    points = np.column_stack([west + side * (column + wraps - 0.5), south + side * (row - 0.5)])
    node = np.arange(is_wet.size).reshape(is_wet.shape)
    triangles = right_triangles(node[:-1, :-1], node[:-1, 1:], node[1:, :-1], node[1:, 1:])
    surface = Surface.tidy(points, triangles[is_wet.ravel()[triangles].any(axis=1)])
    surface = surface.joined() if wraps else surface
    return Ocean(surface, levels, domain.box.bounds, sea_of(domain), cell=side, has_dry_nodes=True)
