"""A mesh of a mask's own cells, whose rows and columns are divided finely where the fish change quickly.

Its coast is the mask's, and its sides run east and north. So a current along a parallel, as at the equator, spreads no
fish across itself, which it does on triangles that lie at random.
"""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.domain import Domain
from fe_fish.meshing.cell_centres import goes_round, mask_of, right_triangles, sea_of
from fe_fish.meshing.grid import grid_edges
from fe_fish.meshing.ocean import Ocean, check_memory
from fe_fish.meshing.surface import Surface

type Parts = tuple[Array, Array]  # into how many each column, and each row, is divided


def ocean_of_divided_cells(domain: Domain, levels: Array, machines: int, parts: Parts | None = None) -> Ocean:
    """The mesh of the cells of `mask_of` a domain. Without `parts`, its nodes are just their corners."""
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
    """The lines that cut each interval between some edges into so many equal parts."""
    return np.interp(np.arange(parts.sum() + 1), np.concatenate([[0], parts.cumsum()]), edges)


def _corners(is_wet: Array) -> list[Array]:
    """The south-western, south-eastern, north-western and north-eastern node of each wet rectangle of a grid.

    Nodes count row by row. Where two rectangles touch at a corner only, the northern has a copy, numbered after all.
    """
    around = np.pad(is_wet, 1)
    south_west, south_east, north_west, north_east = around[:-1, :-1], around[:-1, 1:], around[1:, :-1], around[1:, 1:]
    is_pinched = (south_west == north_east) & (south_east == north_west) & (south_west != south_east)
    node = np.arange(is_pinched.size).reshape(is_pinched.shape)
    from_the_north = node + node.size * is_pinched
    return [each[is_wet] for each in (from_the_north[:-1, :-1], from_the_north[:-1, 1:], node[1:, :-1], node[1:, 1:])]


def adapted_parts(domain: Domain, pilot: Surface, crowding: Array, nodes: int) -> Parts:
    """Those that give about so many nodes, from a density (month, node) on the mesh that has no parts.

    A strip's error is taken as the density's changes across it, over its number of parts. For a given number of
    lines, the sum of those errors is least if the parts go as the root of the changes.
    """
    assert domain.box
    is_sea = mask_of(domain) > 0
    changes = abs(np.diff(crowding[:, pilot.edges], axis=2)).sum(axis=(0, 2))
    steps = np.array(pilot.edge_arcs)
    starts = pilot.points[pilot.edges[:, 0]].T
    wishes = []
    for axis, count in enumerate(is_sea.shape[::-1]):
        along = abs(steps[1 - axis]) < 1e-9
        strip = np.rint((starts[axis] - domain.box.bounds[axis]) / domain.resolution).astype(int) - (steps[axis] < 0)
        wishes.append(np.sqrt(np.bincount(strip[along] % count, changes[along], count) + 1e-100))
    return _nearest_parts(wishes, is_sea, nodes)


def _nearest_parts(wishes: list[Array], is_sea: Array, nodes: int) -> Parts:
    """Whole numbers of parts, nearly in proportion to some wishes, that divide the sea into so many rectangles."""
    of_columns, of_rows = wishes
    scale = np.sqrt(nodes / (of_rows @ is_sea @ of_columns))
    choices = [
        tuple(np.maximum(1, np.rint(share * scale * wish)).astype(int) for wish in wishes)
        for share in np.linspace(0, 1.2, 121)
    ]
    of_columns, of_rows = min(choices, key=lambda parts: abs(parts[1] @ is_sea @ parts[0] - nodes))
    return of_columns, of_rows
