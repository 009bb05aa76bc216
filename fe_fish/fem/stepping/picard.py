"""Picard iteration on what a step lags: recruitment, which is nonlocal, and the limited flows between sizes."""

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

_ORDER = 4  # of the polynomial through earlier steps that gives the first guess, plus one
_NET = 50  # times tighter than the tolerance
_PLAIN_PASSES = 2  # after which no shortcut is taken, since short steps need about three
_GAIN = 0.9  # a shortcut is given up if it leaves more than this share of the residual


class Forecast:
    """The lagged term of the last few steps, and its extrapolation to the next."""

    def __init__(self, first: Array) -> None:
        self._past = np.empty((_ORDER, *first.shape))
        self._past[0] = first
        self._count = 1

    def record(self, lagged: Array) -> None:
        self._past[self._count % _ORDER] = lagged
        self._count += 1

    def guess(self, floor: float = -math.inf) -> Array:
        """The next step's lagged term, kept above a floor."""
        if self._count == 1:
            return np.maximum(self._past[0], floor)
        self._past[self._count :] = 0.0  # while fewer than _ORDER are known
        known = min(self._count, _ORDER)
        weights = np.zeros(_ORDER)
        for back in range(1, known + 1):
            weights[(self._count - back) % _ORDER] = -((-1) ** back) * math.comb(known, back)
        return _combine(weights, self._past.reshape(_ORDER, -1), floor).reshape(self._past.shape[1:])


@kernel
def _combine(weights: Array, past: Array, floor: float) -> Array:
    total = np.empty(past.shape[1])
    for i in range(len(total)):
        value = 0.0
        for k in range(_ORDER):
            value += weights[k] * past[k, i]
        total[i] = value if value > floor else floor
    return total


@dataclass
class Picard:
    """The iteration's limits, and the number of `passes` that it has made so far."""

    layout: Layout
    tolerance: float
    max_iterations: int
    passes: int = 0
    rough_tangents: bool = False  # whether ROUGH is tolerance enough for those

    @contextmanager
    def loosened(self, tolerance: float) -> Iterator[None]:
        """A block in which the iteration ends at this tolerance, if that is looser than its own."""
        own = self.tolerance
        self.tolerance = max(own, tolerance)
        try:
            yield
        finally:
            self.tolerance = own

    def iterate(
        self,
        fixed: Array,
        lagged: Array,
        sweep: Callable[[Array], Array],
        weight: Array,
        shortcut: Shortcut | None,
        kind: Literal["density", "tangent", "dual"],
    ) -> None:
        """Find lagged = sweep(fixed + lagged), in place, where `sweep` solves and then renews the lagged term.

        The change of the lagged term is the residual of the full equation. Its weighted sum is held to the
        tolerance, relative to that of the right side. For a density its signed sum is a gain or loss of fish, which
        adds up over the steps, and is held tighter. A `shortcut` speeds up a slow iteration, for as long as it gains.
        """
        right = fixed + lagged
        is_alone = self.layout.comm.size == 1
        tolerance = max(self.tolerance, ROUGH * (self.rough_tangents and kind == "tangent"))
        before = math.inf
        for done in range(self.max_iterations):
            self.passes += 1
            change = sweep(right)
            sums = _renew(fixed, change, weight, lagged, right)
            residual, net, scale = sums if is_alone else self.layout.sum(sums)
            if not math.isfinite(residual + scale):
                raise SolverError("the solution became NaN or infinite; check the parameters, or shorten time.step")
            if (left := max(residual, (kind == "density") * _NET * abs(net))) <= tolerance * scale:
                return
            if residual > _GAIN * before:
                shortcut = None
            if shortcut and done >= _PLAIN_PASSES:
                before = residual
                shortcut.take(change, lagged, 0.0 if kind == "density" else -math.inf, transposed=kind == "dual")
                np.add(fixed, lagged, out=right)
        raise SolverError(
            f"Picard iteration left a relative residual of {left / scale:.1e} after {self.max_iterations} passes, "
            f"above solver.tolerance = {self.tolerance:g}; shorten time.step or raise solver.max_iterations"
        )


@kernel
def _renew(fixed: Array, new: Array, weight: Array, lagged: Array, right: Array) -> tuple[float, float, float]:
    """Put the `new` lagged term in place, and leave its change in `new`.

    Returns the weighted sums of |change|, of change, and of |right side|.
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
