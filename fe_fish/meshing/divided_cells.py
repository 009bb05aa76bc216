"""A mesh of a mask's own cells, whose rows and columns are divided finely where the density changes quickly.

Its coast is the mask's, and its sides run east and north. So a current along a parallel, as at the equator, causes no
numerical diffusion across itself, as it does on unstructured triangles.
"""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.domain import Domain
from fe_fish.meshing.cell_centres import goes_round, mask_of, right_triangles, sea_of
from fe_fish.meshing.grid import grid_edges
from fe_fish.meshing.ocean import Ocean, check_memory
from fe_fish.meshing.surface import Surface

type Parts = tuple[Array, Array]  # the number of strips into which each column, and each row, is divided


def ocean_of_divided_cells(domain: Domain, levels: Array, machines: int, parts: Parts | None = None) -> Ocean:
    """Return the Ocean on the cells of sea in a domain's mask, with its columns and rows divided into `parts`.

    `parts` is a pair: the number of strips for each column, and for each row from the south. Without it, the nodes are
    the cells' corners. Raises InputError if the solver would not fit in the memory of so many `machines`. `levels` are
    the lengths (m) or class numbers along which the mesh is extruded.
    """
    assert domain.box
    is_sea = mask_of(domain) > 0
    of_columns, of_rows = parts or (np.ones(count, int) for count in is_sea.shape[::-1])
    check_memory(of_rows @ is_sea @ of_columns, len(levels), machines)
    edges = grid_edges(domain.box.bounds, domain.resolution)
    lon, lat = (_divided(*axis) for axis in zip(edges, (of_columns, of_rows), strict=True))
    is_wet = is_sea.repeat(of_rows, axis=0).repeat(of_columns, axis=1)
    points = np.column_stack([each.ravel() for each in np.meshgrid(lon, lat)])
    corners = _corners(is_wet)
    surface = Surface.tidy(np.vstack([points, points]), right_triangles(*corners))
    return Ocean(surface.joined() if goes_round(domain) else surface, levels, domain.box.bounds, sea_of(domain))


def _divided(edges: Array, parts: Array) -> Array:
    """Return the coordinates, ends included, that cut each interval between the `edges` into its equal `parts`."""
    return np.interp(np.arange(parts.sum() + 1), np.concatenate([[0], parts.cumsum()]), edges)


def _corners(is_wet: Array) -> list[Array]:
    """Return the south-western, south-eastern, north-western and north-eastern node of each wet rectangle of a grid.

    Nodes are numbered row by row. Where two rectangles touch only at a corner, the northern one gets a copy of that
    node, numbered after all the others.
    """
    around = np.pad(is_wet, 1)
    south_west, south_east, north_west, north_east = around[:-1, :-1], around[:-1, 1:], around[1:, :-1], around[1:, 1:]
    is_pinched = (south_west == north_east) & (south_east == north_west) & (south_west != south_east)
    node = np.arange(is_pinched.size).reshape(is_pinched.shape)
    from_the_north = node + node.size * is_pinched
    return [each[is_wet] for each in (from_the_north[:-1, :-1], from_the_north[:-1, 1:], node[1:, :-1], node[1:, 1:])]


def adapted_parts(domain: Domain, pilot: Surface, crowding: Array, nodes: int) -> Parts:
    """Return into how many strips to divide each column and each row of a domain's mask, for about so many `nodes`.

    The result is a pair of integer arrays, (column,) and (row,), whose entries are at least 1. `crowding` (month, node)
    is a density on the undivided mesh `pilot`. A row's or column's error is taken as the density's changes across it,
    divided by its number of strips. For a given number of strips in all, the sum of those errors is least if each
    number is proportional to the square root of the changes.
    """
    assert domain.box
    is_sea = mask_of(domain) > 0
    changes = abs(np.diff(crowding[:, pilot.edges], axis=2)).sum(axis=(0, 2))
    steps = np.array(pilot.edge_arcs)
    starts = pilot.points[pilot.edges[:, 0]].T
    proportions = []
    for axis, count in enumerate(is_sea.shape[::-1]):
        along = abs(steps[1 - axis]) < 1e-9
        strip = np.rint((starts[axis] - domain.box.bounds[axis]) / domain.resolution).astype(int) - (steps[axis] < 0)
        proportions.append(np.sqrt(np.bincount(strip[along] % count, changes[along], count) + 1e-100))
    return _nearest_parts(proportions, is_sea, nodes)


def _nearest_parts(proportions: list[Array], is_sea: Array, nodes: int) -> Parts:
    """Return whole numbers of strips for the columns and the rows, that divide the sea into about `nodes` rectangles.

    The numbers follow `proportions`, which has one array for the columns and one for the rows. Each number is at least
    1. `is_sea` (row, column) marks the cells of sea.
    """
    of_columns, of_rows = proportions
    scale = np.sqrt(nodes / (of_rows @ is_sea @ of_columns))
    choices = [
        tuple(np.maximum(1, np.rint(share * scale * proportion)).astype(int) for proportion in proportions)
        for share in np.linspace(0, 1.2, 121)
    ]
    of_columns, of_rows = min(choices, key=lambda parts: abs(parts[1] @ is_sea @ parts[0] - nodes))
    return of_columns, of_rows
