"""A distributed mesh as a stack of horizontal *slices*, each of which holds all places for one level and one age.

Fish of one length and age move within a slice. So a few slices, gathered whole on every rank, are all that is needed to
follow tagged fish. A *place* is a node of an ocean, which has just one age, or a region of a model without an ocean.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.fem.layout import Layout
from fe_fish.meshing.surface import Surface

_NEGLIGIBLE = 1e-13  # a level's weight below which it is rounding error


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


class LevelWeights(NamedTuple):
    """The weights (kind, level) that give the mean of a field over the lengths of some kinds of fish."""

    weights: Array
    slopes: Array  # their derivatives by each kind's mean length

    @classmethod
    def of(cls, means: Array, sd: float, levels: Array) -> "LevelWeights":
        """Return the weights for lengths that are normal about some `means`, with an `sd` that may be zero.

        A field is linear between the ascending `levels`, and constant beyond them. All lengths are in metres.
        """
        excess = means[:, None] - levels
        if sd:
            is_longer = special.ndtr(excess / sd)
            beyond = excess * is_longer + sd * np.exp(-((excess / sd) ** 2) / 2) / np.sqrt(2 * np.pi)
        else:
            is_longer = 1.0 * (excess >= 0)
            is_longer[:, -1] = excess[:, -1] > 0
            beyond = excess * is_longer
        # `beyond` is the mean length beyond each level, so its differences are the mean share of each cell passed.
        passed, slopes = (-np.diff(each) / np.diff(levels) for each in (beyond, is_longer))
        weights = -np.diff(passed, prepend=1.0, append=0.0)
        return cls(np.where(weights > _NEGLIGIBLE, weights, 0.0), -np.diff(slopes, prepend=0.0, append=0.0))


class SliceSampler:
    """Averages a distributed field over some kinds of fish, and gives every rank the result at all places.

    Each kind has one of the `ages`, and weights `by_level`. A field is an array (level, node), and its samples are
    (kind, place). With `of_flows` they are (level, flow) and (kind, flow).
    """

    def __init__(self, slices: MeshSlices, by_level: LevelWeights, ages: Array, of_flows: bool = False) -> None:
        self._layout = layout = slices.layout
        kind, level = np.nonzero((by_level.weights != 0) | (by_level.slopes != 0))
        distinct, slice_of_pair = np.unique(level * (slices.oldest + 2) + ages[kind], return_inverse=True)
        self._weights, self._slopes = matrices = np.zeros((2, len(ages), len(distinct)))  # each (kind, slice)
        matrices[:, kind, slice_of_pair] = np.array(by_level)[:, kind, level]
        levels, ages = np.divmod(distinct, slices.oldest + 2)
        levels = levels[:, None] - layout.slab.start
        columns = (slices.flows if of_flows else slices.nodes)[ages]
        self._is_own = (columns >= 0) & (levels >= 0) & (levels < layout.shape[0])
        self._where = np.broadcast_to(levels, columns.shape)[self._is_own], columns[self._is_own]
        self._shape = layout.shape[0], len(slices.flow_starts) if of_flows else layout.shape[1]

    def _slices_of(self, field: Array) -> Array:
        """Return the slices (slice, place) of a field that any kind needs. All ranks must call this."""
        slices = np.zeros(self._is_own.shape)
        slices[self._is_own] = np.broadcast_to(field, self._shape)[self._where]
        return self._layout.sum(slices)

    def of(self, field: Array) -> Array:
        """Return a field's samples (kind, place) at each kind's lengths and age. All ranks must call this."""
        return self._weights @ self._slices_of(field)

    def slopes(self, field: Array) -> Array:
        """Return the derivative (kind, place) of a field's samples by each kind's mean length, per metre.

        All ranks must call this.
        """
        return self._slopes @ self._slices_of(field)

    def pull_back(self, weights: Array) -> Array:
        """Return the derivative (level, node) by this rank's part of a field, given `weights` (kind, place).

        This is the transpose of `of`. The weights are the derivatives by the samples, and must be the same on every
        rank. The result is zero at nodes that other ranks own.
        """
        field = np.zeros(self._shape)
        field[self._where] = (self._weights.T @ weights)[self._is_own]
        return field
