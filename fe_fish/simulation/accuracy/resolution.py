"""How errors fall with the number of nodes, size cells or time steps, and the cheapest numbers that are enough."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.simulation.accuracy.outcomes import Outcome, errors_of, relative_size

type Counts = Mapping[str, Any]  # nodes by "space", cells by "size", and steps a month by "time"; numbers or arrays
type Overlaps = dict[tuple[str, frozenset[str]], float]  # by quantity and pair of axes

_SAFETY = 1.25  # on an estimate from an observed power, as in the grid convergence index
_BEYOND = 0.85  # of the highest power, which is the most that is assumed beyond the last run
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
    An observed power is uncertain, so its estimate gets a factor of safety, up to the estimate of the lower power.
    """
    ratio = max(ratio, _LEAST_RATIO)
    from_last = [errors_of(outcome, outcomes[-1]) for outcome in outcomes]
    before = errors_of(outcomes[-3], outcomes[-2]) if len(outcomes) > 2 else {}
    curves = {}
    for name, change in from_last[-2].items():
        earlier = before.get(name, 0.0) + _TINY
        later = max(change, earlier / ratio ** (_LUCKY * powers[1]))
        power = float(np.clip(math.log(earlier / later, ratio), *powers)) if name in before else powers[0]
        distances = np.array([*(errors.get(name, 0.0) for errors in from_last[:-2]), later, 0.0])
        remainder = later * min(_SAFETY / (ratio**power - 1), 1 / (ratio ** powers[0] - 1))
        errors = np.maximum.accumulate(distances[::-1])[::-1] + remainder
        curves[name] = ErrorCurve(np.array(counts, float), errors, min(power, max(powers[0], _BEYOND * powers[1])))
    return curves


def halved(levels: Array) -> Array:
    """Size levels with each cell cut in two."""
    return np.interp(np.arange(2 * len(levels) - 1) / 2, np.arange(len(levels)), levels)


def overlaps(changes: Mapping[str, Outcome], reference: Outcome) -> Overlaps:
    """How far two axes' errors add up, from 0 for in squares to 1 for plainly, given each axis's latest change.

    Changes that cancel count as changes that add, since an error can change its sign on the way to convergence.
    """
    found = {}
    for name in reference:
        sizes = {axis: relative_size(name, change[name], reference) for axis, change in changes.items()}
        for first, second in combinations([axis for axis in sizes if sizes[axis] > _TINY], 2):
            pairs = list(zip(changes[first][name], changes[second][name], strict=True))
            sums = ((a / sizes[first] + sign * b / sizes[second] for a, b in pairs) for sign in (1, -1))
            largest = max(relative_size(name, each, reference) for each in sums)
            found[name, frozenset((first, second))] = float(np.clip(largest**2 / 2 - 1, 0, 1))
    return found


class Estimates(NamedTuple):
    """Errors `by_axis` and then by quantity, each a number or an array, and their `overlaps`, which default to 1."""

    by_axis: dict[str, dict[str, Any]]
    overlaps: Overlaps

    def totals(self, axes: Collection[str] | None = None) -> dict[str, Any]:
        """Each quantity's error from some axes together, by default all."""
        errors = {axis: each for axis, each in self.by_axis.items() if axes is None or axis in axes}
        squares: dict[str, Any] = {}
        for first, second in product(errors, repeat=2):
            for name in (name for name in errors[first] if name in errors[second]):
                overlap = self.overlaps.get((name, frozenset((first, second))), 1.0)
                squares[name] = squares.get(name, 0.0) + overlap * errors[first][name] * errors[second][name]
        return {name: np.sqrt(square) for name, square in squares.items()}


def cheapest(
    candidates: Mapping[str, Sequence[float]], estimates_at: Callable[[Counts], Estimates], asked: float
) -> dict[str, float]:
    """The counts, among each axis's `candidates`, of the cheapest run in which no quantity's error exceeds `asked`.

    An axis with one candidate is fixed. Where the fixed axes leave little or nothing of what is asked for, the others
    are still allowed a third of it.
    """
    grids = np.meshgrid(*map(np.asarray, candidates.values()), indexing="ij", sparse=True)
    counts: Counts = dict(zip(candidates, grids, strict=True))
    cost = counts["space"] ** _COST_BY_NODES * (counts["size"] + 1) * (counts["time"] + _STEPS_PER_ASSEMBLY)
    estimates = estimates_at(counts)
    totals = estimates.totals()
    excess = np.zeros(cost.shape)
    for name, error in estimates.totals([axis for axis, each in candidates.items() if len(each) > 1]).items():
        excess = np.maximum(excess, np.minimum(totals[name], 3 * error) / asked)
    is_enough = excess <= (1 if excess.min() <= 1 else _NEARLY_BEST * excess.min())
    best = np.unravel_index(np.where(is_enough, cost, np.inf).argmin(), cost.shape)
    return {axis: float(each[int(index)]) for (axis, each), index in zip(candidates.items(), best, strict=True)}
