"""The split of the mesh over MPI ranks: into slabs of size levels first, then into patches of ocean."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.meshing.surface import Surface

HALO = 2  # levels that the flux through a slab's end reads beyond it
_THINNEST = 5  # the factors work on eight levels at a time, so thinner slabs would mostly idle


def count_slabs(ranks: int, levels: int, wanted: int | None) -> int:
    """Return the number of slabs (runs of consecutive levels) to cut the `levels` into. It divides the `ranks`.

    It is `wanted`, or with None the most that leave each slab five levels, and at least 1. Raises InputError if
    `wanted` does not divide the ranks, or leaves a slab fewer than HALO levels.
    """
    if wanted is None:
        return max(n for n in range(1, ranks + 1) if ranks % n == 0 and (n == 1 or levels // n >= _THINNEST))
    if ranks % wanted or levels // wanted < HALO:
        raise InputError(
            f"solver.size_ranks: {wanted} must divide the {ranks} ranks, "
            f"and leave each at least {HALO} of the {levels} size levels"
        )
    return wanted


def slab(levels: int, slabs: int, index: int) -> range:
    """Return the range of levels in the slab `index`, when so many `levels` are cut into so many `slabs`."""
    return range(levels * index // slabs, levels * (index + 1) // slabs)


def bisect(points: Array, parts: int) -> Array:
    """Return the part to which each of the `points` (point, 2) belongs, by recursive bisection into equal `parts`.

    Each cut goes across the longer side. Parts are numbered from 0, and have nearly equal numbers of points.
    """
    owner = np.zeros(len(points), int)
    if parts > 1:
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(points) * (parts // 2) // parts])
        owner[first] = bisect(points[first], parts // 2)
        owner[second] = parts // 2 + bisect(points[second], parts - parts // 2)
    return owner


@dataclass(frozen=True, eq=False)
class Patch:
    """One rank's piece of the surface: its own nodes, then the overlap with its neighbours."""

    surface: Surface
    nodes: Array  # their numbers on the whole surface
    owned: int  # how many are its own


class Partition:
    """A surface cut into so many `parts`, whose patches each reach some `rings` of triangles beyond their own nodes."""

    def __init__(self, surface: Surface, parts: int, rings: int) -> None:
        """Give each node to one part, and find each patch's triangles. Raises InputError if parts outnumber nodes.

        `owners` is set to the part of each node, and `holders` to a sparse matrix (triangle, part) of whether a part's
        patch has a triangle. With one ring, a patch has the triangles that touch the nodes which it owns.
        """
        if parts > len(surface.points):
            raise InputError(f"a mesh of {len(surface.points)} nodes cannot be split over {parts} ranks; use fewer")
        self.surface = surface
        self.owners = bisect(surface.points, parts)  # the part of each node
        count = len(self.owners)
        corners = np.repeat(np.arange(len(surface.triangles)), 3), surface.triangles.ravel()
        touches = sparse.csr_array((np.ones(len(corners[0]), bool), corners))
        self.holders = touches @ sparse.csr_array((np.ones(count, bool), (np.arange(count), self.owners)))
        for _ in range(rings - 1):
            self.holders = touches @ (touches.T @ self.holders)  # (triangle, part): whether the patch has it
        self.holders = sparse.csr_array(self.holders)

    def patch(self, part: int) -> Patch:
        """Return the Patch of one part, counted from 0: the nodes that it owns, and then those of the overlap.

        The patch's surface numbers its nodes in that order. `Patch.nodes` has their numbers on the whole surface, and
        `Patch.owned` counts those that the part owns.
        """
        triangles = self.surface.triangles[self.holders[:, [part]].toarray()[:, 0]]
        is_own = self.owners == part
        is_near = np.bincount(triangles.ravel(), minlength=len(is_own)) > 0
        nodes = np.concatenate([np.flatnonzero(is_own), np.flatnonzero(is_near & ~is_own)])
        local = np.zeros(len(is_own), int)
        local[nodes] = np.arange(len(nodes))
        return Patch(Surface(self.surface.points[nodes], local[triangles]), nodes, int(is_own.sum()))

    def numbers(self, nodes: Array, levels: int) -> Array:
        """Return the global index (level, node) of the unknowns at some `nodes` of the whole surface.

        Unknowns are numbered by the part that owns them, then by level, and then by node. `levels` is the number of
        levels at each node.
        """
        return layered_numbers(self.owners, nodes, levels)


def layered_numbers(owners: Array, items: Array, layers: int) -> Array:
    """Return the global index (layer, item) of the copies, in so many `layers`, of some `items` such as nodes.

    `owners` has the part that owns each of all items. Copies are numbered by that part, then by layer, then by item.
    """
    counts = np.bincount(owners)
    starts = np.cumsum(counts) - counts
    place = np.argsort(np.argsort(owners, kind="stable")) - starts[owners]
    owner = owners[items]
    return layers * starts[owner] + np.arange(layers)[:, None] * counts[owner] + place[items]
