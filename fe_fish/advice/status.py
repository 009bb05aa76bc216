"""The stock against its reference points, and the chance that it is on their safe side.

B is the spawning biomass and F the fishing mortality. `simulation.stock` defines them, and B0.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from fe_fish.advice.ledger import Ledger
from fe_fish.arrays import Array


class ReferencePoints(NamedTuple):
    """Those of MSY, by draw, in kg and for a year. They are NaN where the yield has no peak."""

    msy: Array
    bmsy: Array
    fmsy: Array

    @classmethod
    def of(cls, msy: Mapping[str, Any], draws: Sequence[Ledger | None]) -> Self:
        """From each draw's totals at its MSY. A draw that has none has the estimates' own, as a summary's `msy`."""
        own = [1e3 * msy["yield_t"], 1e3 * msy["spawning_biomass_t"], msy["harvest_rate"]]
        rows = [[draw["catch"], draw["spawning"], draw["fishing_mortality"]] if draw else own for draw in draws]
        return cls(*np.array(rows, float).T)

    def ratios(self, spawning: Array, fishing_mortality: Array) -> dict[str, Array]:
        """B/BMSY and F/FMSY, from series (scenario, draw, year) of B and F."""
        return {"b_over_bmsy": spawning / self.bmsy[:, None], "f_over_fmsy": fishing_mortality / self.fmsy[:, None]}


def chances(status: Mapping[str, Array], thresholds: Sequence[float]) -> dict[str, Array]:
    """By the name of a condition on some ratios: the share (scenario, year) of the draws that meet it."""
    b0 = status["b_over_b0"][:, 1:]
    found = {f"B > {100 * share:g}% of B0": (b0 > share).mean(axis=1) for share in thresholds}
    if "b_over_bmsy" not in status:
        return found
    has_msy = np.isfinite(status["b_over_bmsy"][0, 1:, 0])
    if has_msy.any():
        is_large = status["b_over_bmsy"][:, 1:][:, has_msy] > 1
        is_spared = status["f_over_fmsy"][:, 1:][:, has_msy] < 1
        met = {"B > BMSY": is_large, "F < FMSY": is_spared, "B > BMSY and F < FMSY": is_large & is_spared}
        found |= {name: each.mean(axis=1) for name, each in met.items()}
    return found
