"""A distributed mesh as a stack of *sheets*, each of which holds all places for one level and one age.

Fish of one length and age move within a sheet. So a few sheets, gathered whole on every rank, are all that is needed
to follow tagged fish. The places of an ocean are its nodes, and it has just one age.
"""

from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.layout import Layout
from fe_fish.meshing.surface import Surface


class Sheets:
    """`places` and `ages` number those of a layout's nodes. `edges` are pairs of places, the lower number first."""

    def __init__(
        self,
        layout: Layout,
        places: Array,
        edges: Array,
        surface: Surface | None = None,
        ages: Any = 0,
        age_step: float = np.inf,
    ) -> None:
        """`age_step` is in seconds. The oldest of several ages only closes the mesh, and holds no sheet."""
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
        mine = np.flatnonzero(np.isin(starts, own))
        codes = np.vstack([edges, edges[:, ::-1]]) @ [self.count, 1]
        order = np.argsort(codes)
        flow = order[np.searchsorted(codes, self.count * places[starts[mine]] + places[ends[mine]], sorter=order)]
        self.flows = np.full((last_age + 1, len(codes)), -1)  # this rank's own flow of each age and flow, or -1
        self.flows[ages[starts[mine]], flow] = mine


class Between(NamedTuple):
    """Where some lengths lie among the levels. Beyond the ends they count as at the end."""

    below: Array  # the level
    share: Array  # of the way to the next
    slope: Array  # of that share by the length

    @classmethod
    def of(cls, lengths: Array, levels: Array) -> "Between":
        below = np.clip(np.searchsorted(levels, lengths, "right") - 1, 0, len(levels) - 2)
        cells = np.diff(levels)[below]
        share = (lengths - levels[below]) / cells
        return cls(below, np.clip(share, 0, 1), ((share >= 0) & (share <= 1)) / cells)


class Sampler:
    """Takes a field's values for some kinds of fish, each of an age and `between` two levels, to all ranks.

    A field is an array (level, node), or with `of_flows` (level, flow). Its samples are (kind, place) or (kind, flow).
    """

    def __init__(self, sheets: Sheets, between: Between, ages: Array, of_flows: bool = False) -> None:
        self._layout = layout = sheets.layout
        self._between = between
        pairs = np.column_stack([np.concatenate([between.below, between.below + 1]), np.tile(ages, 2)])
        distinct, sheet = np.unique(pairs, axis=0, return_inverse=True)
        self._lower, self._upper = sheet.reshape(2, -1)
        levels = distinct[:, :1] - layout.slab.start
        columns = (sheets.flows if of_flows else sheets.nodes)[distinct[:, 1]]
        self._is_own = (columns >= 0) & (levels >= 0) & (levels < layout.shape[0])
        self._where = np.broadcast_to(levels, columns.shape)[self._is_own], columns[self._is_own]
        self._shape = layout.shape[0], len(sheets.flow_starts) if of_flows else layout.shape[1]

    def _ends(self, field: Array) -> tuple[Array, Array]:
        sheets = np.zeros(self._is_own.shape)
        sheets[self._is_own] = np.broadcast_to(field, self._shape)[self._where]
        sheets = self._layout.sum(sheets)
        return sheets[self._lower], sheets[self._upper]

    def of(self, field: Array) -> Array:
        """The samples of a field."""
        lower, upper = self._ends(field)
        return lower + self._between.share[:, None] * (upper - lower)

    def slopes(self, field: Array) -> Array:
        """Their derivatives by each kind's length."""
        lower, upper = self._ends(field)
        return self._between.slope[:, None] * (upper - lower)

    def pull_back(self, weights: Array) -> Array:
        """The transpose of `of`: from weights that are whole on every rank to this rank's share of a field's."""
        share = self._between.share[:, None]
        sheets = np.zeros(self._is_own.shape)
        np.add.at(sheets, self._lower, (1 - share) * weights)
        np.add.at(sheets, self._upper, share * weights)
        field = np.zeros(self._shape)
        field[self._where] = sheets[self._is_own]
        return field
