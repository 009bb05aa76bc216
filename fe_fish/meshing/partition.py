"""The split of the mesh over MPI ranks: into slabs of size levels first, then into patches of ocean."""

from dataclasses import dataclass

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.meshing.surface import Surface

HALO = 2  # levels that the flux through a slab's end reads beyond it
_OVERLAP = 4  # rings of nodes that a patch shares with its neighbours
_THINNEST = 5  # the factors work on eight levels at a time, so thinner slabs would mostly idle


def count_slabs(ranks: int, levels: int, wanted: int | None) -> int:
    if wanted is None:
        return max(n for n in range(1, ranks + 1) if ranks % n == 0 and (n == 1 or levels // n >= _THINNEST))
    if ranks % wanted or levels // wanted < HALO:
        raise InputError(
            f"solver.size_ranks: {wanted} must divide the {ranks} ranks, "
            f"and leave each at least {HALO} of the {levels} size levels"
        )
    return wanted


def slab(levels: int, slabs: int, index: int) -> range:
    return range(levels * index // slabs, levels * (index + 1) // slabs)


def bisect(points: Array, parts: int) -> Array:
    """The part of each point: equal shares, cut again and again across the longer side."""
    owner = np.zeros(len(points), int)
    if parts > 1:
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(points) * (parts // 2) // parts])
        owner[first] = bisect(points[first], parts // 2)
        owner[second] = parts // 2 + bisect(points[second], parts - parts // 2)
    return owner


@dataclass(frozen=True, eq=False)
class Patch:
    """One rank's piece of the surface: its own nodes, then the overlap."""

    surface: Surface
    nodes: Array  # their numbers on the whole surface
    owned: int


def patch(surface: Surface, own: Array) -> Patch:
    """The patch around the nodes that `own` marks."""
    near = own
    for _ in range(_OVERLAP):
        triangles = surface.triangles[near[surface.triangles].any(axis=1)]
        near = np.bincount(triangles.ravel(), minlength=len(own)) > 0
    nodes = np.concatenate([np.flatnonzero(own), np.flatnonzero(near & ~own)])
    local = np.zeros(len(own), int)
    local[nodes] = np.arange(len(nodes))
    return Patch(Surface(surface.points[nodes], local[triangles]), nodes, int(own.sum()))
