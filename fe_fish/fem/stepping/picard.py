"""Picard iteration on the lagged term of a time step: recruitment, and the limited flows between sizes.

Recruitment couples all levels of a node and the limiter is nonlinear, so each pass takes both from the pass before.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError
from fe_fish.fem.kernels import kernel
from fe_fish.fem.layout import Layout
from fe_fish.fem.stepping.shortcut import Shortcut

ROUGH = 2e-4  # the tolerance of tangents that need only a few digits

_ORDER = 4  # the number of earlier steps through which a polynomial gives the first guess
_NET_TIGHTENING = 50  # the net gain or loss of fish is held this many times tighter than the tolerance
_SHORTCUT_LIMIT = 0.9  # a shortcut is given up if it leaves more than this share of the residual


class Forecast:
    """Guesses the lagged term (level, node) of the next time step, by extrapolating from the last few steps."""

    def __init__(self, first: Array) -> None:
        """Begin with the lagged term `first`, which is the guess for the first step."""
        self._past = np.empty((_ORDER, *first.shape))
        self._past[0] = first
        self._count = 1

    def record(self, lagged: Array) -> None:
        """Store the converged lagged term of the step just taken."""
        self._past[self._count % _ORDER] = lagged
        self._count += 1

    def guess(self, floor: float = -math.inf) -> Array:
        """Return the extrapolated lagged term (level, node) of the next step, raised to at least `floor`."""
        if self._count == 1:
            return np.maximum(self._past[0], floor)
        self._past[self._count :] = 0.0  # while fewer than _ORDER are known
        known = min(self._count, _ORDER)
        weights = np.zeros(_ORDER)
        for back in range(1, known + 1):
            weights[(self._count - back) % _ORDER] = -((-1) ** back) * math.comb(known, back)
        return _weighted_sum(weights, self._past.reshape(_ORDER, -1), floor).reshape(self._past.shape[1:])


@kernel
def _weighted_sum(weights: Array, past: Array, floor: float) -> Array:
    """Return max(weights @ past, floor), for `weights` (_ORDER) and `past` (_ORDER, unknown)."""
    total = np.empty(past.shape[1])
    for i in range(len(total)):
        value = 0.0
        for k in range(_ORDER):
            value += weights[k] * past[k, i]
        total[i] = value if value > floor else floor
    return total


@dataclass
class Picard:
    """Picard iteration, with its tolerance, its limit on passes per step, and the count of all `passes` so far."""

    layout: Layout
    tolerance: float
    max_iterations: int
    passes: int = 0
    derivative_tolerance: float = 0.0  # takes the place of `tolerance` for tangents and duals, if it is looser

    @contextmanager
    def derivatives_to(self, tolerance: float) -> Iterator[None]:
        """Iterate the derivatives of time steps and of equilibria only to this tolerance, inside a `with` block.

        It has no effect if it is tighter than the run's own tolerance, as zero is.
        """
        original, self.derivative_tolerance = self.derivative_tolerance, tolerance
        try:
            yield
        finally:
            self.derivative_tolerance = original

    @contextmanager
    def loosened(self, tolerance: float) -> Iterator[None]:
        """Use this `tolerance` inside a `with` block if it is looser, and restore the present one afterwards."""
        original = self.tolerance
        self.tolerance = max(original, tolerance)
        try:
            yield
        finally:
            self.tolerance = original

    def iterate(
        self,
        fixed: Array,
        lagged: Array,
        sweep: Callable[[Array], Array],
        weight: Array,
        shortcut: Shortcut | None,
        kind: Literal["density", "tangent", "dual"],
    ) -> None:
        """Iterate lagged = sweep(fixed + lagged) to convergence, updating `lagged` (level, node) in place.

        `sweep` solves for a right side and returns the new lagged term, in an array that this overwrites. That term's
        change is the residual of the full equation. The sum of |residual|, weighted by `weight` (level, node), is held
        to the tolerance, relative to the like sum of the right side. If `kind` is "density", the signed sum is a gain
        or loss of fish, which adds up over the steps and is held 50 times tighter. A "tangent", or a "dual" (the
        adjoint's transposed system), is held only to any looser `derivative_tolerance`.

        A `shortcut` speeds up a slow iteration for as long as it helps. Raises SolverError if the iteration does not
        converge. All ranks must call this.
        """
        right = fixed + lagged
        is_alone = self.layout.comm.size == 1
        tolerance = max(self.tolerance, self.derivative_tolerance * (kind != "density"))
        last_residual = math.inf
        for count in range(self.max_iterations):
            self.passes += 1
            change = sweep(right)
            sums = _update_lagged(fixed, change, weight, lagged, right)
            residual, net, scale = sums if is_alone else self.layout.sum(sums)
            if not math.isfinite(residual + scale):
                raise SolverError("the solution became NaN or infinite; check the parameters, or shorten time.step")
            if (error := max(residual, (kind == "density") * _NET_TIGHTENING * abs(net))) <= tolerance * scale:
                return
            if residual > _SHORTCUT_LIMIT * last_residual:
                shortcut = None
            if shortcut and count >= shortcut.plain_passes:
                last_residual = residual
                floor = 0.0 if kind == "density" else -math.inf
                shortcut.take(count, change, fixed, lagged, right, floor, transposed=kind == "dual")
        raise SolverError(
            f"Picard iteration left a relative residual of {error / scale:.1e} after {self.max_iterations} passes, "
            f"above its tolerance of {tolerance:g}; shorten time.step or raise solver.max_iterations"
        )


@kernel
def _update_lagged(fixed: Array, new: Array, weight: Array, lagged: Array, right: Array) -> tuple[float, float, float]:
    """Copy the `new` lagged term into `lagged`, set `right` to fixed + lagged, and leave the term's change in `new`.

    Returns the sums, weighted by `weight`, of |change|, of the change, and of the old |right|. Arrays are (level,
    node).
    """
    residual = net = scale = 0.0
    for level in range(fixed.shape[0]):
        for i in range(fixed.shape[1]):
            residual += weight[level, i] * abs(new[level, i] - lagged[level, i])
            net += weight[level, i] * (new[level, i] - lagged[level, i])
            scale += weight[level, i] * abs(right[level, i])
        for i in range(fixed.shape[1]):
            new[level, i], lagged[level, i] = new[level, i] - lagged[level, i], new[level, i]
        for i in range(fixed.shape[1]):
            right[level, i] = fixed[level, i] + lagged[level, i]
    return residual, net, scale
