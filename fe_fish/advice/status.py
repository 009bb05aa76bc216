"""The stock against its reference points, and the chance that it is on their safe side.

B is the spawning biomass, and B0 its equilibrium without fishing. F is the year's catch over the mean biomass.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from fe_fish.advice.ledger import Ledger
from fe_fish.arrays import Array

THRESHOLDS = 0.2, 0.4  # of B0, unless the case gives others


class ReferencePoints(NamedTuple):
    """By draw, in kg and for a year. Those of MSY are NaN where the yield has no peak."""

    b0: Array
    msy: Array
    bmsy: Array
    fmsy: Array

    @classmethod
    def of(cls, summary: Mapping[str, Any], draws: Sequence[Ledger | None]) -> Self:
        """A draw that has no ledger has the estimates' own, which their `summary` gives."""
        msy = summary["msy"] or {}
        tonnes = summary["unfished_spawning_biomass_t"], msy.get("yield_t"), msy.get("spawning_biomass_t")
        own = [*(1e3 * np.array(tonnes, float)), msy.get("harvest_rate", np.nan)]

        def row(draw: Ledger) -> list[Any]:
            catch, spawning, biomass = (draw.get(name, np.nan) for name in ("catch", "spawning", "biomass"))
            return [draw["unfished"], catch, spawning, catch / biomass]

        return cls(*np.array([row(draw) if draw else own for draw in draws], float).T)


def ratios(points: ReferencePoints, spawning: Array, harvest_rate: Array) -> dict[str, Array]:
    """Of some series (scenario, draw, year) to the reference points that exist."""
    found = {"b_over_b0": spawning / np.where(points.b0 > 0, points.b0, np.inf)[:, None]}
    if np.isfinite(points.msy[0]):
        found |= {"b_over_bmsy": spawning / points.bmsy[:, None], "f_over_fmsy": harvest_rate / points.fmsy[:, None]}
    return found


def chances(status: Mapping[str, Array], thresholds: Sequence[float]) -> dict[str, Array]:
    """By the name of a condition on some `ratios`: the share (scenario, year) of the draws that meet it."""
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
