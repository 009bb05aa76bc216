"""A distributed mesh as a stack of horizontal *slices*, each of which holds all places for one level and one age.

Fish of one length and age move within a slice. So a few slices, gathered whole on every rank, are all that is needed to
follow tagged fish. A *place* is a node of an ocean, which has just one age, or a region of a model without an ocean.
"""

from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.layout import Layout
from fe_fish.fem.small_products import sums_by_row
from fe_fish.meshing.surface import Surface


class MeshSlices:
    """The map from a layout's nodes and edges to the places, ages and flows of the whole mesh.

    `places` and `ages` give the place and the age of each of this rank's nodes. `edges` (edge, 2) are all pairs of
    neighbouring places, the lower number first. `count` is the number of places, and `oldest` is the last age that has
    slices.
    """

    def __init__(
        self,
        layout: Layout,
        places: Array,
        edges: Array,
        surface: Surface | None = None,
        ages: Any = 0,
        age_step: float = np.inf,
    ) -> None:
        """Build the map, on all ranks together.

        `surface` is the whole ocean's mesh, or None for regions. `age_step` is the seconds from one age to the next.
        The last of several ages only closes the mesh, and has no slices.
        """
        self.layout = layout
        self.edges = edges
        self.surface = surface
        self.age_step = age_step
        self.places = places
        self.ages = ages = ages + np.zeros(len(places), int)
        self.count, last_age = np.max(layout.comm.allgather((places.max() + 1, ages.max())), axis=0)
        self.oldest = max(0, last_age - 1)
        own = np.arange(len(places))[layout.own]
        self.nodes = np.full((last_age + 1, self.count), -1)  # this rank's own node of each age and place, or -1
        self.nodes[ages[own], places[own]] = own

        # A flow is one way along an edge: first all forward ones, and then all backward. A rank owns those that start
        # at its own nodes.
        starts, ends = np.vstack([layout.edges, layout.edges[:, ::-1]]).T
        self.flow_starts = starts
        own_flows = np.flatnonzero(np.isin(starts, own))
        codes = np.vstack([edges, edges[:, ::-1]]) @ [self.count, 1]
        order = np.argsort(codes)
        flow = order[
            np.searchsorted(codes, self.count * places[starts[own_flows]] + places[ends[own_flows]], sorter=order)
        ]
        self.flows = np.full((last_age + 1, len(codes)), -1)  # this rank's own flow of each age and flow, or -1
        self.flows[ages[starts[own_flows]], flow] = own_flows


class LevelInterpolation(NamedTuple):
    """The linear interpolation between levels for some lengths. A length beyond the levels counts as at their end."""

    below: Array  # the index of the level below each length
    share: Array  # how far the length lies towards the next level, from 0 to 1
    slope: Array  # the derivative of `share` by the length

    @classmethod
    def of(cls, lengths: Array, levels: Array) -> "LevelInterpolation":
        """Locate some `lengths` among the ascending `levels`, both in metres."""
        below = np.clip(np.searchsorted(levels, lengths, "right") - 1, 0, len(levels) - 2)
        cells = np.diff(levels)[below]
        share = (lengths - levels[below]) / cells
        return cls(below, np.clip(share, 0, 1), ((share >= 0) & (share <= 1)) / cells)


class SliceSampler:
    """Interpolates a distributed field to some kinds of fish, and gives every rank the result at all places.

    Each kind has one of the `ages`, and a length `between` two levels. A field is an array (level, node), and its
    samples are (kind, place). With `of_flows` they are (level, flow) and (kind, flow).
    """

    def __init__(self, slices: MeshSlices, between: LevelInterpolation, ages: Array, of_flows: bool = False) -> None:
        self._layout = layout = slices.layout
        self._between = between
        pairs = np.column_stack([np.concatenate([between.below, between.below + 1]), np.tile(ages, 2)])
        distinct, slice_of_pair = np.unique(pairs, axis=0, return_inverse=True)
        self._lower, self._upper = slice_of_pair.reshape(2, -1)
        levels = distinct[:, :1] - layout.slab.start
        columns = (slices.flows if of_flows else slices.nodes)[distinct[:, 1]]
        self._is_own = (columns >= 0) & (levels >= 0) & (levels < layout.shape[0])
        self._where = np.broadcast_to(levels, columns.shape)[self._is_own], columns[self._is_own]
        self._shape = layout.shape[0], len(slices.flow_starts) if of_flows else layout.shape[1]

    def _bracketing_slices(self, field: Array) -> tuple[Array, Array]:
        """Return a field's slices at the level below and at the level above each kind's length, each (kind, place).

        All ranks must call this.
        """
        slices = np.zeros(self._is_own.shape)
        slices[self._is_own] = np.broadcast_to(field, self._shape)[self._where]
        slices = self._layout.sum(slices)
        return slices[self._lower], slices[self._upper]

    def of(self, field: Array) -> Array:
        """Return a field's samples (kind, place) at each kind's length and age. All ranks must call this."""
        lower, upper = self._bracketing_slices(field)
        return lower + self._between.share[:, None] * (upper - lower)

    def slopes(self, field: Array) -> Array:
        """Return the derivative (kind, place) of a field's samples by each kind's length, per metre.

        It is zero for a length beyond the levels. All ranks must call this.
        """
        lower, upper = self._bracketing_slices(field)
        return self._between.slope[:, None] * (upper - lower)

    def pull_back(self, weights: Array) -> Array:
        """Return the derivative (level, node) by this rank's part of a field, given `weights` (kind, place).

        This is the transpose of `of`. The weights are the derivatives by the samples, and must be the same on every
        rank. The result is zero at nodes that other ranks own.
        """
        share = self._between.share[:, None]
        count = len(self._is_own)
        slices = sums_by_row(self._lower, (1 - share) * weights, count) + sums_by_row(
            self._upper, share * weights, count
        )
        field = np.zeros(self._shape)
        field[self._where] = slices[self._is_own]
        return field
