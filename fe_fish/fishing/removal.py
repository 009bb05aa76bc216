"""The removal of a capped share of the fish at an instant, with its tangent and its adjoint."""

from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.kernels import inline, kernel


class Cap(NamedTuple):
    """A smooth upper limit on a share, which is unchanged up to the `knee` and then levels off at `most`."""

    knee: float
    most: float

    def of(self, asked: Array) -> tuple[Array, Array]:
        """Return the capped shares and their derivatives by the `asked` shares, both in the shape of those.

        If no share is above the knee, `asked` itself is the first array.
        """
        slope = np.ones(asked.shape)
        is_over = asked > self.knee
        if not is_over.any():
            return asked, slope
        excess = np.tanh((asked[is_over] - self.knee) / (self.most - self.knee))
        share = asked.copy()
        share[is_over] = self.knee + (self.most - self.knee) * excess
        slope[is_over] = 1 - excess**2
        return share, slope


NEARLY_ALL = Cap(0.7, 0.98)  # of a node's fish in one pulse


class Removal:
    """The effect of a pulse of fishing on any groups of fish, such as tagged ones.

    `end` has their numbers (group, place) after it. `exposure` is the numbers before it times its seconds, lowered
    where the cap holds, so that a rate of fishing times the exposure is the catch.
    """

    def __init__(self, asked: Array, start: Array, seconds: float, cap: Cap) -> None:
        """`asked` has the uncapped shares that die, and `start` the numbers before the pulse, both (group, place).

        `seconds` is the time of fishing that the pulse stands for, and `cap` limits the shares.
        """
        self.start = start
        durations = np.full(start.shape[1], seconds)
        self._given = asked, *cap.of(asked), start, durations
        self.end, self.exposure, _ = remove(asked, self._given[1], start, durations, start)

    def linearised(self, asked: Array, start: Array) -> tuple[Array, Array]:
        """Return the changes (direction, group, place) of `end` and of `exposure`.

        The arguments are the changes, in the same shape, of the uncapped shares and of the numbers before the pulse.
        """
        return removal_changes(*self._given, asked, np.ascontiguousarray(start))

    def pull_back(self, by_end: Array, by_exposure: Array) -> tuple[Array, Array]:
        """Return the derivatives (group, place) by the start and by the uncapped shares.

        The arguments are the derivatives by `end` and by `exposure`, in the same shape.
        """
        return pull_back_removal(*self._given, by_end, by_exposure)


@inline
def _ratio(asked: float, share: float, slope: float) -> tuple[float, float]:
    """Return a capped `share` over the `asked` one, and the derivative of that ratio given the cap's `slope`.

    The derivative is by the asked share. The ratio is 1 where the cap does not hold, as at zero.
    """
    inverse = 1 / max(asked, 1e-300)
    ratio = share * inverse if share < asked else 1.0
    return ratio, (slope - ratio) * inverse


@kernel
def remove(asked: Array, share: Array, start: Array, seconds: Array, mass: Array) -> tuple[Array, Array, float]:
    """Return the density (level, node) after a capped `share` has died, the exposure, and the number that died.

    `asked` is the share before the cap, `seconds` the duration at each node, and `mass` turns a density into fish.
    `start` is the density before. The exposure is `start` times the seconds times `share / asked`. All arrays but
    `seconds` are (level, node).
    """
    end = np.empty(start.shape)
    exposure = np.empty(start.shape)
    taken = 0.0
    for level in range(start.shape[0]):
        for i in range(start.shape[1]):
            end[level, i] = (1 - share[level, i]) * start[level, i]
            exposure[level, i] = seconds[i] * _ratio(asked[level, i], share[level, i], 1.0)[0] * start[level, i]
            taken += mass[level, i] * share[level, i] * start[level, i]
    return end, exposure, taken


@kernel
def removal_changes(
    asked: Array, share: Array, slope: Array, start: Array, seconds: Array, asked_changes: Array, start_changes: Array
) -> tuple[Array, Array]:
    """Return the tangent of `remove`: the changes (direction, level, node) of the final density and of the exposure.

    `slope` is that of the cap. The last two arguments are the changes of the asked shares and of the start. `asked`,
    `share`, `start` and `seconds` are as for `remove`.
    """
    end = np.empty(start_changes.shape)
    exposure = np.empty(start_changes.shape)
    for n in range(len(start_changes)):
        for level in range(start.shape[0]):
            for i in range(start.shape[1]):
                ratio, ratio_slope = _ratio(asked[level, i], share[level, i], slope[level, i])
                asked_fish_change = asked_changes[n, level, i] * start[level, i]
                survivors_change = (1 - share[level, i]) * start_changes[n, level, i]
                end[n, level, i] = survivors_change - slope[level, i] * asked_fish_change
                exposure[n, level, i] = seconds[i] * (
                    ratio * start_changes[n, level, i] + ratio_slope * asked_fish_change
                )
    return end, exposure


@kernel
def pull_back_removal(
    asked: Array, share: Array, slope: Array, start: Array, seconds: Array, by_end: Array, by_exposure: Array
) -> tuple[Array, Array]:
    """Return the adjoint of `remove`: the derivatives (level, node) by the start and by the asked shares.

    `slope` is that of the cap. The last two arguments are the derivatives by the final density and by the exposure.
    `asked`, `share`, `start` and `seconds` are as for `remove`.
    """
    by_start = np.empty(start.shape)
    by_asked = np.empty(start.shape)
    for level in range(start.shape[0]):
        for i in range(start.shape[1]):
            ratio, ratio_slope = _ratio(asked[level, i], share[level, i], slope[level, i])
            by_exposed = seconds[i] * by_exposure[level, i]
            by_start[level, i] = (1 - share[level, i]) * by_end[level, i] + ratio * by_exposed
            by_asked[level, i] = start[level, i] * (ratio_slope * by_exposed - slope[level, i] * by_end[level, i])
    return by_start, by_asked
