"""Flows between size levels, corrected to second order by a smooth limiter that keeps them positive.

The flow from a level to its neighbour is rate * p * (1 + share * psi). Unlimited, p * psi is the step from the
level to the face between them, by the upwind-biased parabola through three levels. `share` is the part of the
conductance that monotonicity added: the correction takes that back, and vanishes where dispersion resolves growth.
"""

from dataclasses import dataclass

import numpy as np

from fe_fish.arrays import Array
from fe_fish.meshing.partition import HALO
from fe_fish.numerics.kernels import inline, kernel

BOUND = 0.75  # of |psi|
_HELD = 1.001 * BOUND  # with room for rounding


@dataclass(frozen=True, eq=False)
class SizeFlows:
    """Arrays (face, node), from the face below a slab's first level to the one above its last."""

    up: Array
    down: Array
    share: Array
    stencil: Array  # (face, 4): weights of the difference across the face and of that behind it; up, then down

    def most_outflow(self) -> Array:
        """The highest rate at which each level can lose fish, which the implicit operator takes on."""
        most = 1 + _HELD * self.share
        return (self.up * most)[1:] + (self.down * most)[:-1]


def stencil(levels: Array, slab: range) -> Array:
    cells = np.diff(levels)
    weights = np.zeros((len(levels) + 1, 4))
    weights[1:-1, [0, 2]] = 1 / 3
    weights[2:-1, 1], weights[1:-2, 3] = cells[1:] / cells[:-1] / 6, cells[:-1] / cells[1:] / 6
    weights[1, 0] = weights[-2, 2] = 1 / 2  # no level lies behind the first face or the last
    return weights[slab.start : slab.stop + 1]


@inline
def psi(p: float, step: float) -> float:
    """step / p where that is small, and within BOUND however large it is."""
    return step * p / (p * p + step * step * (0.25 / BOUND**2) + 1e-300)


@kernel
def lagged_inflow(padded: Array, up: Array, down: Array, share: Array, weights: Array, inflow: Array) -> None:
    """Each level's net gain through its faces, plus `most_outflow` times its density: a sum of non-negative terms.

    `padded` and `inflow` both have HALO more levels at each end.
    """
    inflow[HALO - 1] = 0.0
    for face in range(len(up)):
        behind, low, high, beyond = padded[face], padded[face + 1], padded[face + 2], padded[face + 3]
        to_low, to_high = inflow[face + 1], inflow[face + 2]
        a, b, c, d = weights[face, 0], weights[face, 1], weights[face, 2], weights[face, 3]
        ups, downs, shares = up[face], down[face], share[face]
        for i in range(len(low)):
            rise = high[i] - low[i]
            upward = psi(low[i], a * rise + b * (low[i] - behind[i]))
            downward = psi(high[i], d * (high[i] - beyond[i]) - c * rise)
            rising, falling = ups[i] * low[i], downs[i] * high[i]
            to_low[i] += rising * shares[i] * (_HELD - upward) + falling * (1 + shares[i] * downward)
            to_high[i] = falling * shares[i] * (_HELD - downward) + rising * (1 + shares[i] * upward)
