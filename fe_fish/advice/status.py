"""The stock's status against its reference points, and the probability that it is on their safe side.

B is the spawning biomass and F the fishing mortality. `simulation.stock` defines them, and B0.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from fe_fish.advice.long_run import YearTotals
from fe_fish.arrays import Array
from fe_fish.io.output.summaries import MsyEntry


class ReferencePoints(NamedTuple):
    """The reference points of maximum sustainable yield, by draw. They are NaN where a draw's yield has no peak."""

    msy: Array  # kg a year
    bmsy: Array  # kg
    fmsy: Array  # per year

    @classmethod
    def of(cls, msy: MsyEntry, draws: Sequence[YearTotals]) -> Self:
        """Return the reference points from each draw's totals at its MSY.

        A draw without totals has the case's own parameters, and gets the values of `msy`.
        """
        central = [1e3 * msy["yield_t"], 1e3 * msy["spawning_biomass_t"], msy["harvest_rate"]]
        rows = [[draw["catch"], draw["spawning"], draw["fishing_mortality"]] if draw else central for draw in draws]
        return cls(*np.array(rows, float).T)

    def ratios(self, spawning: Array, fishing_mortality: Array) -> dict[str, Array]:
        """Return "b_over_bmsy" and "f_over_fmsy", from arrays (scenario, draw, year) of B in kg and of F per year."""
        return {"b_over_bmsy": spawning / self.bmsy[:, None], "f_over_fmsy": fishing_mortality / self.fmsy[:, None]}


def chances(ratios: Mapping[str, Array], thresholds: Sequence[float]) -> dict[str, Array]:
    """Return the share (year,) of some draws that meet each condition, by a label such as "B > BMSY".

    `ratios` has "b_over_b0", and may have "b_over_bmsy" and "f_over_fmsy", each of shape (draw, year), in evenly likely
    draws. `thresholds` are the shares of B0 that B should exceed. Conditions on MSY count only
    the draws that have one.
    """
    shares = {f"B > {100 * share:g}% of B0": (ratios["b_over_b0"] > share).mean(axis=0) for share in thresholds}
    if "b_over_bmsy" not in ratios:
        return shares
    has_msy = np.isfinite(ratios["b_over_bmsy"][:, 0])
    if has_msy.any():
        is_above_bmsy = ratios["b_over_bmsy"][has_msy] > 1
        is_below_fmsy = ratios["f_over_fmsy"][has_msy] < 1
        met = {
            "B > BMSY": is_above_bmsy,
            "F < FMSY": is_below_fmsy,
            "B > BMSY and F < FMSY": is_above_bmsy & is_below_fmsy,
        }
        shares |= {name: is_met.mean(axis=0) for name, is_met in met.items()}
    return shares
