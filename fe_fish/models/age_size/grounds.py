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
    """A fleet's effort is part of its law, so the cells hold only a factor on that, which is one but in scenarios."""

    effort_symbol = "fleets.{}.factor"

    def __init__(
        self,
        regions: Sequence[str],
        by_region: sparse.csr_array,
        age_step: float,
        mean_effort: Callable[[Month, str], Array],
    ) -> None:
        """`by_region` (region, node) sums lines of sizes, and `mean_effort` gives a fleet's own in each region."""
        self._regions = regions
        self._mean_effort = mean_effort
        self.areas = np.ones(len(regions))
        self.integrals = sparse.csr_array(by_region * age_step)
        self.to_nodes = by_region.T.tocsr()
        self.row_counts = {}

    def key(self, month: Month) -> Hashable:
        return None

    def recorded_effort(self, month: Month, fleet: str) -> Array:
        return np.ones(len(self._regions))

    def effort_weights(self, month: Month, fleet: str) -> Array:
        return self._mean_effort(month, fleet)

    def zones(self, rows: pd.DataFrame) -> tuple[Array, sparse.csr_array]:
        if rows["west"].notna().any():
            raise InputError("this model has no map, so its tables need a column region, not positions")
        zone = pd.Index([*self._regions, ""]).get_indexer(pd.Index(rows["region"]))
        return zone, sparse.csr_array(np.vstack([np.eye(len(self._regions)), self.areas]))

    def output_zones(self) -> tuple[pd.DataFrame, sparse.csr_array]:
        return pd.DataFrame({"region": self._regions}), sparse.eye_array(len(self._regions), format="csr")
