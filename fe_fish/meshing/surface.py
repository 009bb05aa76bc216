"""The triangles of the ocean's surface, and the levels along size that extrude them into prisms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.sphere import Bounds, near_longitude

_SAME = 1e-6  # degrees; nodes that are closer count as one
_WIDEST = 90  # degrees of longitude that a triangle may span on a mesh round the globe


@dataclass(frozen=True, eq=False)
class Surface:
    """A mesh of triangles on the sea's surface: `points` is (node, 2) and `triangles` is (triangle, 3).

    One that wraps round the globe has a seam along its western edge, whose nodes are those of the eastern edge too.
    """

    points: Array  # longitude and latitude of each node, in degrees
    triangles: Array  # three nodes each, anticlockwise

    @classmethod
    def tidy(cls, points: Array, triangles: Array) -> "Surface":
        """Return a Surface without unused nodes, with anticlockwise triangles, and with neighbours numbered closely.

        `points` (node, 2) are in degrees, and `triangles` (triangle, 3) index them. The nodes are renumbered, and the
        triangles keep their order.
        """
        used, triangles = np.unique(triangles, return_inverse=True)
        rough = cls(points[used], triangles.reshape(-1, 3))
        order = reverse_cuthill_mckee(rough.neighbours, symmetric_mode=True)
        turned = np.where(rough.areas[:, None] > 0, rough.triangles, rough.triangles[:, ::-1])
        return cls(rough.points[order], np.argsort(order)[turned])

    @property
    def bounds(self) -> Bounds:
        """The western, southern, eastern and northern limits of the mesh, in degrees."""
        west, south = self.corners.min(axis=(0, 1))
        east, north = self.corners.max(axis=(0, 1))
        return west, south, east, north

    @cached_property
    def _is_across_seam(self) -> Array:
        """Whether each corner (triangle, 3) lies 360 degrees east of its node, because the triangle meets the seam."""
        lon = self.points[self.triangles, 0]
        return lon.max(axis=1, keepdims=True) - lon > 180

    @property
    def wraps(self) -> bool:
        """Whether the mesh is joined round the globe."""
        return bool(self._is_across_seam.any())

    @cached_property
    def corners(self) -> Array:
        """The longitude and latitude (triangle, 3, 2) of each triangle's corners, continuous across the seam."""
        return self.points[self.triangles] + self._is_across_seam[..., None] * [360, 0]

    def unrolled(self) -> tuple["Surface", Array]:
        """Return the surface cut open at its seam, and for each of its nodes the matching node of this surface.

        The copies of the seam's nodes, 360 degrees east, come last. A surface that does not wrap is returned as it is.
        """
        if not self.wraps:
            return self, np.arange(len(self.points))
        seam, copy = np.unique(self.triangles[self._is_across_seam], return_inverse=True)
        triangles = self.triangles.copy()
        triangles[self._is_across_seam] = len(self.points) + copy
        points = np.vstack([self.points, self.points[seam] + [360, 0]])
        return Surface(points, triangles), np.concatenate([np.arange(len(self.points)), seam])

    def joined(self) -> "Surface":
        """Return the surface joined round the globe, by merging eastern nodes with nodes 360 degrees to their west.

        A surface that spans less than 360 degrees is returned as it is. Otherwise its nodes are renumbered, and
        InputError is raised if a triangle is over 90 degrees wide.
        """
        lon = self.points[:, 0]
        eastern = np.flatnonzero(lon > lon.min() + 360 - _SAME)
        if not len(eastern):
            return self
        distance, twin = KDTree(self.points).query(self.points[eastern] - [360, 0])
        node = np.arange(len(lon))
        node[eastern[distance < _SAME]] = twin[distance < _SAME]
        if np.ptp(self.corners[..., 0], axis=1).max() > _WIDEST:
            raise InputError(f"a mesh round the globe needs triangles of under {_WIDEST} degrees; refine it")
        return Surface.tidy(self.points, node[self.triangles])

    @cached_property
    def areas(self) -> Array:
        """The area of each triangle, in square degrees of the longitude-latitude plane; negative if clockwise."""
        a, b = (self.corners[:, k] - self.corners[:, 0] for k in (1, 2))
        return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2

    @cached_property
    def _edge_tables(self) -> tuple[Array, Array]:
        """The pair of `edges` (edge, 2) and `triangle_edges` (triangle, 3), which are computed together."""
        ends = np.sort(np.stack([self.triangles, np.roll(self.triangles, -1, axis=1)], axis=-1)).astype(np.int64)
        codes, index = np.unique(ends[..., 0] * len(self.points) + ends[..., 1], return_inverse=True)
        return np.column_stack(np.divmod(codes, len(self.points))), index.reshape(-1, 3)

    @property
    def edges(self) -> Array:
        """The two nodes (edge, 2) of each edge, the lower number first."""
        return self._edge_tables[0]

    @property
    def triangle_edges(self) -> Array:
        """The indices (triangle, 3) in `edges` of each triangle's sides, from its corners 0, 1 and 2 to the next."""
        return self._edge_tables[1]

    @cached_property
    def coast(self) -> Array:
        """The two nodes (edge, 2) of each edge on the mesh's boundary, whether it is a coast or in open sea."""
        return self.edges[np.bincount(self.triangle_edges.ravel()) == 1]

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """The matrix (node, node) that is 1 where an edge joins two nodes."""
        both = np.vstack([self.edges, self.edges[:, ::-1]]).astype(np.int32)
        return sparse.csr_array((np.ones(len(both)), tuple(both.T)), shape=(len(self.points),) * 2)

    @property
    def edge_arcs(self) -> tuple[Array, Array]:
        """How far east and north each edge's second node is from its first, in degrees of arc."""
        start, end = self.points[self.edges.T]
        east, north = (end - start).T
        return near_longitude(east, 0) * np.cos(np.radians((start[:, 1] + end[:, 1]) / 2)), north

    @cached_property
    def spacing(self) -> Array:
        """The mean length of the edges at each node, in degrees of arc."""
        lengths = np.hypot(*self.edge_arcs)
        return np.bincount(self.edges.ravel(), np.repeat(lengths, 2)) / np.bincount(self.edges.ravel())

    def split(self) -> "Surface":
        """Return a finer surface, with each triangle cut into four similar ones whose corners are in the same order.

        The nodes are renumbered.
        """
        if self.wraps:
            return self.unrolled()[0].split().joined()
        a, b, c = self.triangles.T
        ab, bc, ca = self.triangle_edges.T + len(self.points)
        triangles = np.hstack([[a, ab, ca], [ab, b, bc], [ca, bc, c], [bc, ca, ab]]).T
        return Surface.tidy(np.vstack([self.points, self.points[self.edges].mean(axis=1)]), triangles)

    def polygon(self) -> Any:
        """Return the area that the triangles cover, as a shapely geometry."""
        flat = self.unrolled()[0]
        return shapely.build_area(shapely.multilinestrings(flat.points[flat.coast]))


def cell_widths(levels: Array) -> Array:
    """Return the distance (level - 1) from each size level to the next.

    It is zero where the `levels` start again, as they do for each component of a coupled model.
    """
    return np.maximum(np.diff(levels), 0)


def level_widths(levels: Array) -> Array:
    """Return the width of size that each level stands for, in the levels' unit: the integral of its hat function.

    It is half the sum of the cells on either side, so the widths add up to the range of the `levels`.
    """
    return np.convolve(cell_widths(levels), [0.5, 0.5])


def extrude(surface: Surface, levels: Array) -> tuple[Array, Array]:
    """Return the prism mesh's nodes (node, 3) as longitude, latitude and length, and its prisms' nodes (prism, 6).

    Nodes are numbered level by level. A surface that wraps round the globe is first cut open at its seam, which adds
    nodes.
    """
    surface = surface.unrolled()[0]
    n = len(surface.points)
    nodes = np.column_stack([np.tile(surface.points, (len(levels), 1)), np.repeat(levels, n)])
    layer = np.hstack([surface.triangles, surface.triangles + n])
    return nodes, (layer + n * np.arange(len(levels) - 1)[:, None, None]).reshape(-1, 6)
