"""How errors fall with the number of nodes, size cells or time steps, and the cheapest numbers that are enough."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.simulation.outcomes import Outcome, errors_of

type Counts = Mapping[str, Any]  # nodes by "space", cells by "size", and steps a month by "time"; numbers or arrays
type ErrorsByAxis = dict[str, dict[str, Any]]  # by axis, and then by quantity

_SAFETY = 1.25  # the factor on the part of an error that is extrapolated, and not seen between two runs
_LUCKY = 1.5  # times the highest power. A faster fall is taken for errors of opposite signs that happen to cancel.
_LEAST_RATIO = 1.2  # between the counts of two runs, which a detailed coast can make nearly equal
_TINY = 1e-12
_STEPS_PER_ASSEMBLY = 15  # that cost as much as assembling and factorising a month's matrices
_COST_BY_NODES = 1.2  # the power at which the cost grows with them
_NEARLY_BEST = 1.5  # times the least error, which is accepted where no choice is enough


class ErrorCurve(NamedTuple):
    """A quantity's relative `errors` at some increasing `counts`. Beyond those it goes as count ** -`power`."""

    counts: Array
    errors: Array
    power: float

    def at(self, count: Any) -> Any:
        """The error at a count, or at each of an array of counts."""
        nearest = np.clip(count, self.counts[0], self.counts[-1])
        between = np.exp(np.interp(np.log(nearest), np.log(self.counts), np.log(self.errors)))
        return between * (nearest / count) ** self.power


def error_curves(
    counts: Sequence[float], outcomes: Sequence[Outcome], ratio: float, powers: tuple[float, float]
) -> dict[str, ErrorCurve]:
    """Each quantity's curve, from two or more runs. The last has `ratio` times the count of the one before.

    A run's error is its distance from the last run plus the last run's own error, which is Richardson's estimate.
    The power for that is the one observed in the last three runs, kept within `powers`; with two runs, the lower one.
    """
    ratio = max(ratio, _LEAST_RATIO)
    from_last = [errors_of(outcome, outcomes[-1]) for outcome in outcomes]
    before = errors_of(outcomes[-3], outcomes[-2]) if len(outcomes) > 2 else {}
    curves = {}
    for name, change in from_last[-2].items():
        earlier = before.get(name, 0.0) + _TINY
        later = max(change, earlier / ratio ** (_LUCKY * powers[1]))
        power = float(np.clip(math.log(earlier / later, ratio), *powers)) if name in before else powers[0]
        distances = np.array([*(errors[name] for errors in from_last[:-2]), later, 0.0])
        errors = np.maximum.accumulate(distances[::-1])[::-1] + _SAFETY * later / (ratio**power - 1)
        curves[name] = ErrorCurve(np.array(counts, float), errors, power)
    return curves


def halved(levels: Array) -> Array:
    """Size levels with each cell cut in two."""
    return np.interp(np.arange(2 * len(levels) - 1) / 2, np.arange(len(levels)), levels)


def summed(errors: ErrorsByAxis) -> dict[str, Any]:
    """Each quantity's error in all. The axes' errors can have the same sign everywhere, so they are simply added."""
    names = dict.fromkeys(name for by_name in errors.values() for name in by_name)
    return {name: sum(by_name.get(name, 0.0) for by_name in errors.values()) for name in names}


def cheapest(
    candidates: Mapping[str, Sequence[float]], errors_at: Callable[[Counts], ErrorsByAxis], asked: float
) -> dict[str, float]:
    """The counts, among each axis's `candidates`, of the cheapest run in which no quantity's error exceeds `asked`.

    An axis with one candidate is fixed. Where fixed axes leave little or nothing of what is asked for, the other axes
    still get a third of it.
    """
    counts = dict(zip(candidates, np.meshgrid(*candidates.values(), indexing="ij", sparse=True), strict=True))
    cost = counts["space"] ** _COST_BY_NODES * (counts["size"] + 1) * (counts["time"] + _STEPS_PER_ASSEMBLY)
    errors = errors_at(counts)
    free = summed({axis: each for axis, each in errors.items() if len(candidates.get(axis, ())) > 1})
    fixed = summed({axis: each for axis, each in errors.items() if len(candidates.get(axis, ())) <= 1})
    excess = np.zeros(cost.shape)
    for name, error in free.items():
        excess = np.maximum(excess, error / np.maximum(asked - fixed.get(name, 0.0), asked / 3))
    is_enough = excess <= (1 if excess.min() <= 1 else _NEARLY_BEST * excess.min())
    best = np.unravel_index(np.where(is_enough, cost, np.inf).argmin(), cost.shape)
    return {axis: float(each[index]) for (axis, each), index in zip(candidates.items(), best, strict=True)}
