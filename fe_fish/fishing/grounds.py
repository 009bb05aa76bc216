"""Where fleets fish: in *cells*, which are those of a raster, or regions.

A *zone* is the set of cells that a row of a table refers to.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence

import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.tables.tally import RowCounts, Tally


class Grounds(ABC):
    """The cells in which a model's fleets fish, and the effort that the case records in them.

    Cells are those of a raster, or regions. A *zone* is the set of cells that a row of a table refers to, and a matrix
    (zone, cell) has the share of each cell that lies in each zone.
    """

    areas: Array  # of each cell
    integrals: sparse.csr_array  # (cell, own node): from nodal values to their integral over each cell
    to_nodes: sparse.csr_array  # (node, cell): from values in the cells to their mean around each node
    row_counts: RowCounts  # the rows used and left out, for each table of effort
    zone_names: list[str]  # of the zones for which fits and projections give results; none if the sea is undivided
    effort_symbol = "fleets.{}.effort"  # the field through which the form gets a fleet's effort

    @abstractmethod
    def zones(self, rows: pd.DataFrame) -> tuple[Array, sparse.csr_array]:
        """Return each row's number among a table's distinct places, and the matrix (zone, cell) of those places.

        A row's place is its cell, in the columns EDGES, or else its `region`. The matrix has the share of each cell
        that lies in each place.
        """

    def drop_rows_without_sea(self, tally: Tally, zones: sparse.csr_array) -> None:  # noqa: B027
        """Drop from a `tally` the rows whose column `zone` names one of the `zones` (zone, cell) that has no sea.

        Only a map has such places, so by default nothing is dropped.
        """

    def named(self, names: Sequence[str]) -> sparse.csr_array:
        """Return the matrix (name, cell) with the share of each cell in some regions, zones or closed areas."""
        zone, zones = self.zones(pd.DataFrame({"region": names, **dict.fromkeys(EDGES, float("nan"))}))
        return zones[zone]

    @abstractmethod
    def output_zones(self) -> tuple[pd.DataFrame, sparse.csr_array]:
        """Return the places of the result, with the columns that a table would have, and their matrix (zone, cell)."""

    @abstractmethod
    def key(self, month: Month) -> Hashable:
        """Return a value that is equal for months that have the same recorded effort."""

    @abstractmethod
    def recorded_effort(self, month: Month, fleet: str) -> Array:
        """Return a fleet's effort in each cell or, if its catch drives it, how its effort is spread over the cells.

        For a period of several months it is their mean.
        """

    @abstractmethod
    def effort_weights(self, month: Month, fleet: str) -> Array:
        """Return what a unit of effort in each cell adds to the fleet's total effort in a month.

        On a map, that is the cell's area of sea times the month's length relative to a mean month.
        """
