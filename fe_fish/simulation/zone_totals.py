"""Totals over the zones for which fits and projections give their results."""

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.layout import Layout
from fe_fish.fishing.grounds import Grounds


class ZoneTotals:
    """Sums amounts over the zones of some grounds, whose `names` may be an empty list.

    `of_cells` (zone, cell) and `of_nodes` (zone, node) have the share of each cell, and of the sea around each of this
    rank's nodes, that lies in each zone.
    """

    def __init__(self, grounds: Grounds, layout: Layout) -> None:
        self.names = grounds.zone_names
        self.of_cells = grounds.named(self.names) if self.names else sparse.csr_array((0, len(grounds.areas)))
        self.of_nodes = sparse.csr_array(self.of_cells @ grounds.to_nodes.T)
        self._layout = layout
        self._own = np.arange(layout.shape[1])[layout.own]
        self._of_own_nodes = self.of_nodes[:, self._own]

    def summed(self, by_node: Array) -> Array:
        """Return the total (zone,) over all ranks of some amounts (node,) at this rank's levels. All must call it."""
        in_zones = self._of_own_nodes @ by_node[self._own]
        return self._layout.sum(in_zones) if self.names else in_zones
