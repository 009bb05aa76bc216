"""The age-size model's fishing grounds, whose cells are its regions."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.errors import InputError
from fe_fish.fishing.grounds import Grounds


class RegionalGrounds(Grounds):
    """The cells in which effort and catch are counted, which in this model are the regions.

    A fleet's effort is part of its law, so the cells hold only a factor on that, which is one except in scenarios.
    """

    effort_symbol = "fleets.{}.factor"

    def __init__(
        self,
        regions: Sequence[str],
        by_region: sparse.csr_array,
        age_step: float,
        mean_effort: Callable[[Month, str], Array],
    ) -> None:
        """Set up the cells for the `regions` with these names. `age_step` is in seconds.

        `by_region` (region, node) sums this rank's nodes by region, and `mean_effort(month, fleet)` gives the effort of
        a fleet's law in each region.
        """
        self._regions = regions
        self._mean_effort = mean_effort
        self.areas = np.ones(len(regions))
        self.integrals = sparse.csr_array(by_region * age_step)
        self.to_nodes = by_region.T.tocsr()
        self.row_counts = {}
        self.zone_names = list(regions) if len(regions) > 1 else []

    def key(self, month: Month) -> Hashable:
        """Return None, since the recorded factor on effort is the same in all months."""
        return None

    def recorded_effort(self, month: Month, fleet: str) -> Array:
        """Return a one for each region: the factor on the effort that the fleet's law gives."""
        return np.ones(len(self._regions))

    def effort_weights(self, month: Month, fleet: str) -> Array:
        """Return the effort that a factor of one stands for in each region: the mean over ages and lengths.

        All ranks must call this.
        """
        return self._mean_effort(month, fleet)

    def zones(self, rows: pd.DataFrame) -> tuple[Array, sparse.csr_array]:
        """Return the number of each row's zone, and the matrix (zone, region) of the regions that each zone covers.

        The zones are the regions, and then their union, for rows whose `region` is empty. An unknown region gets -1.
        Raises InputError if a row has a position.
        """
        if rows["west"].notna().any():
            raise InputError("this model has no map, so its tables need a column region, not positions")
        zone = pd.Index([*self._regions, ""]).get_indexer(pd.Index(rows["region"]))
        return zone, sparse.csr_array(np.vstack([np.eye(len(self._regions)), self.areas]))

    def output_zones(self) -> tuple[pd.DataFrame, sparse.csr_array]:
        """Return a table of the result's places, with the one column `region`, and the identity matrix over them."""
        return pd.DataFrame({"region": self._regions}), sparse.eye_array(len(self._regions), format="csr")
