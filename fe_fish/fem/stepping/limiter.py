"""Flows between size levels, corrected to second order by a smooth limiter that keeps them positive.

The flow from a level to its neighbour is rate * p * (1 + share * psi). Unlimited, p * psi is the step from the
level to the face between them, by the upwind-biased parabola through three levels. `share` is the part of the
conductance that monotonicity added: the correction takes that back, and vanishes where dispersion resolves growth.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.kernels import inline, kernel
from fe_fish.meshing.partition import HALO
from fe_fish.meshing.surface import cell_widths

BOUND = 0.75  # of |psi|
_HELD = 1.001 * BOUND  # with room for rounding
_FLOOR = 1e-150  # avoids 0 / 0, and its inverse can still be squared


@dataclass(frozen=True, eq=False)
class SizeFlows:
    """The rates at which fish move `up` and `down` between levels, and the fraction `share` that the limiter corrects.

    Arrays are (face, node), from the face below a slab's first level to the face above its last.
    """

    conductance: Array  # of the Galerkin matrix, before diffusion was added
    up: Array
    down: Array
    share: Array
    stencil: Array  # (face, 4): weights of the difference across the face and of that behind it; up, then down

    @cached_property
    def most_outflow(self) -> Array:
        """The highest rate (level, node) at which the limited flows can take fish from a level.

        The implicit part removes fish at this rate, and the lagged term gives back the excess, so it is never negative.
        """
        most = 1 + _HELD * self.share
        return (self.up * most)[1:] + (self.down * most)[:-1]

    def least_flows(self) -> tuple[Array, Array]:
        """Return the upward and downward rates (face, node) that the limited flows never fall below."""
        least = 1 - _HELD * self.share - 1e-9 * self.share.any()  # so that what is left over cannot round below zero
        return self.up * least, self.down * least

    def outflow_change(self, up: Array, down: Array, share: Array) -> Array:
        """Return the change (level, node) of `most_outflow`, for changes (face, node) of `up`, `down` and `share`."""
        most = 1 + _HELD * self.share
        return (up * most + _HELD * self.up * share)[1:] + (down * most + _HELD * self.down * share)[:-1]

    def pull_back_outflow(self, weight: Array) -> Array:
        """Return the derivatives (3, face, node) of sum(weight * most_outflow) by `up`, `down` and `share`."""
        below = np.pad(weight, ((1, 0), (0, 0)))
        above = np.pad(weight, ((0, 1), (0, 0)))
        most = 1 + _HELD * self.share
        return np.array([below * most, above * most, _HELD * (below * self.up + above * self.down)])


def stencil(levels: Array, slab: range) -> Array:
    """Return the weights (face, 4) that extrapolate the density from a level to each face of a slab, by a parabola.

    The columns weigh the difference across the face and the difference upwind of it: first for the upward flow, then
    for the downward one. `levels` are the lengths of the whole mesh, and `slab` the indices of this rank's. The faces
    at the ends of a range of lengths get zeros.
    """
    cells = np.pad(cell_widths(levels), 1)  # by face
    weights = np.zeros((len(cells), 4))
    for column, upwind in ((0, np.roll(cells, 1)), (2, np.roll(cells, -1))):
        weights[:, column] = (cells > 0) * np.where(upwind > 0, 1 / 3, 1 / 2)  # a line, if no level lies upwind
        weights[:, column + 1] = cells / np.where(upwind > 0, upwind, np.inf) / 6
    return weights[slab.start : slab.stop + 1]


@inline
def psi(p: float, step: float) -> float:
    """Return the limited relative correction of a density `p`: step / p where that is small, and always within BOUND.

    `step` is the unlimited difference between the density at a face and `p`.
    """
    return step * p / (p * p + step * step * (0.25 / BOUND**2) + _FLOOR)


@kernel
def lagged_inflow(padded: Array, up: Array, down: Array, share: Array, weights: Array, inflow: Array) -> None:
    """Write into `inflow` each level's net gain through its faces, plus `most_outflow` times its density.

    The result is a sum of non-negative terms. The density `padded` and `inflow` are (level, node), with HALO more
    levels at each end. `up`, `down`, `share` and `weights` (the stencil) come from a SizeFlows. Only the slab's own
    levels of `inflow` are meaningful afterwards.
    """
    # The compiler can tell that these overlap no argument, and only then does it vectorise the loop.
    to_low = np.empty(padded.shape[1])
    to_high = np.empty(padded.shape[1])
    inflow[HALO - 1] = 0.0
    for face in range(len(up)):
        behind = padded[face]
        low = padded[face + 1]
        high = padded[face + 2]
        beyond = padded[face + 3]
        a = weights[face, 0]
        b = weights[face, 1]
        c = weights[face, 2]
        d = weights[face, 3]
        ups = up[face]
        downs = down[face]
        shares = share[face]
        for i in range(len(low)):
            rise = high[i] - low[i]
            upward = psi(low[i], a * rise + b * (low[i] - behind[i]))
            downward = psi(high[i], d * (high[i] - beyond[i]) - c * rise)
            rising = ups[i] * low[i]
            falling = downs[i] * high[i]
            to_low[i] = rising * shares[i] * (_HELD - upward) + falling * (1 + shares[i] * downward)
            to_high[i] = falling * shares[i] * (_HELD - downward) + rising * (1 + shares[i] * upward)
        below = inflow[face + 1]
        above = inflow[face + 2]
        for i in range(len(low)):
            below[i] += to_low[i]
            above[i] = to_high[i]


@inline
def _psi_slopes(p: float, step: float) -> tuple[float, float]:
    """Return the derivatives of p * psi(p, step) by `p` and by `step`."""
    scaled = step * step * (0.25 / BOUND**2)
    inverse = 1 / (p * p + scaled + _FLOOR)
    return 2 * (step * p * inverse) * (scaled * inverse), (p * p * inverse) * ((p * p - scaled) * inverse)


@kernel
def linearise(padded: Array, up: Array, down: Array, share: Array, weights: Array, slopes: Array) -> None:
    """Write into `slopes` (4, face, node) the derivatives of each face's net upward flow by the four levels around it.

    `padded` is the density with HALO more levels at each end. `up`, `down`, `share` and `weights` (the stencil) come
    from a SizeFlows.
    """
    n = padded.shape[1]
    by_behind = np.empty(n)
    by_low = np.empty(n)
    by_high = np.empty(n)
    by_beyond = np.empty(n)
    for face in range(len(up)):
        behind = padded[face]
        low = padded[face + 1]
        high = padded[face + 2]
        beyond = padded[face + 3]
        a = weights[face, 0]
        b = weights[face, 1]
        c = weights[face, 2]
        d = weights[face, 3]
        ups = up[face]
        downs = down[face]
        shares = share[face]
        for i in range(len(low)):
            rise = high[i] - low[i]
            up_own, up_step = _psi_slopes(low[i], a * rise + b * (low[i] - behind[i]))
            down_own, down_step = _psi_slopes(high[i], d * (high[i] - beyond[i]) - c * rise)
            rising = ups[i] * shares[i]
            falling = downs[i] * shares[i]
            by_behind[i] = -rising * up_step * b
            by_low[i] = ups[i] + rising * (up_own + up_step * (b - a)) - falling * down_step * c
            by_high[i] = rising * up_step * a - downs[i] - falling * (down_own + down_step * (d - c))
            by_beyond[i] = falling * down_step * d
        for offset, derivative in enumerate((by_behind, by_low, by_high, by_beyond)):
            for i in range(n):
                slopes[offset, face, i] = derivative[i]


@kernel
def linear_inflow(change: Array, slopes: Array, held: Array, inflow: Array) -> None:
    """Write into `inflow` (level, node) the change of `lagged_inflow` for a `change` of the density.

    `change` has HALO more levels at each end, `slopes` comes from `linearise`, and `held` is `most_outflow`.
    """
    n = change.shape[1]
    below = np.zeros(n)
    above = np.empty(n)
    for face in range(slopes.shape[1]):
        for i in range(n):
            above[i] = (
                slopes[0, face, i] * change[face, i]
                + slopes[1, face, i] * change[face + 1, i]
                + slopes[2, face, i] * change[face + 2, i]
                + slopes[3, face, i] * change[face + 3, i]
            )
        if face:
            for i in range(n):
                inflow[face - 1, i] = below[i] - above[i] + held[face - 1, i] * change[face + 1, i]
        below, above = above, below


@kernel
def transposed_inflow(dual: Array, slopes: Array, inflow: Array) -> None:
    """Write into `inflow` the transpose of the linearised net gain through the faces, applied to `dual`.

    Both have HALO more levels at each end. `slopes` comes from `linearise`. The extra levels of `inflow` get the
    contributions that belong to the neighbouring slabs.
    """
    inflow[:] = 0.0
    for face in range(slopes.shape[1]):
        low = dual[face + 1]
        high = dual[face + 2]
        for offset in range(4):
            slope = slopes[offset, face]
            gain = inflow[face + offset]
            for i in range(len(low)):
                gain[i] += slope[i] * (high[i] - low[i])


@kernel
def accumulate_flows(
    padded: Array, dual: Array, up: Array, down: Array, share: Array, weights: Array, totals: Array
) -> None:
    """Add to `totals` (3, face, node) the derivatives of sum(dual * net gain) by `up`, `down` and `share`.

    The net gain is through the faces, at the density `padded`. That and `dual` have HALO more levels at each end, and
    `weights` is the stencil.
    """
    n = padded.shape[1]
    by_up = np.empty(n)
    by_down = np.empty(n)
    by_share = np.empty(n)
    for face in range(len(up)):
        behind = padded[face]
        low = padded[face + 1]
        high = padded[face + 2]
        beyond = padded[face + 3]
        a = weights[face, 0]
        b = weights[face, 1]
        c = weights[face, 2]
        d = weights[face, 3]
        ups = up[face]
        downs = down[face]
        shares = share[face]
        dual_low = dual[face + 1]
        dual_high = dual[face + 2]
        for i in range(len(low)):
            rise = high[i] - low[i]
            gain = dual_high[i] - dual_low[i]
            upward = low[i] * psi(low[i], a * rise + b * (low[i] - behind[i]))
            downward = high[i] * psi(high[i], d * (high[i] - beyond[i]) - c * rise)
            by_up[i] = gain * (low[i] + shares[i] * upward)
            by_down[i] = -gain * (high[i] + shares[i] * downward)
            by_share[i] = gain * (ups[i] * upward - downs[i] * downward)
        for part, derivative in enumerate((by_up, by_down, by_share)):
            for i in range(n):
                totals[part, face, i] += derivative[i]
