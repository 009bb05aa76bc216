"""How errors fall with the number of nodes, size cells or time steps, and the cheapest numbers that are enough."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.simulation.accuracy.outcomes import Outcome, errors_of, relative_size

# The resolution along each axis, as numbers or arrays: nodes in "space", cells in "size", steps per month in "time".
type Counts = Mapping[str, Any]
type Overlaps = dict[tuple[str, frozenset[str]], float]  # by quantity and pair of axes: see `overlaps`

_SAFETY = 1.25  # the factor on an estimate from an observed power, as in the grid convergence index
_EXTRAPOLATED_SHARE = (
    0.85  # beyond the last run, errors are assumed to fall with at most this share of the highest power
)
# An error that falls faster than this many times the highest power is put down to a chance cancellation of signs.
_FASTEST_CREDIBLE = 1.5
_LEAST_RATIO = 1.2  # between the counts of two runs, which a detailed coast can make nearly equal
_TINY = 1e-12
_STEPS_PER_ASSEMBLY = 15  # time steps that cost as much as assembling and factorising a period's matrices
_COST_BY_NODES = 1.2  # the cost of a run grows as this power of its nodes
_COST_ON_PILOTS_MESH = 0.8  # relative to a new mesh, which must be made, and where the equilibrium is not yet known
_NEARLY_BEST = 1.5  # where no choice is enough, this many times the least possible error is accepted


class ErrorCurve(NamedTuple):
    """A quantity's relative `errors` at some increasing `counts`. Outside those it varies as `count ** -power`."""

    counts: Array
    errors: Array
    power: float

    def at(self, count: Any) -> Any:
        """Return the relative error at a count, or at each of an array of counts, by log-log interpolation."""
        nearest = np.clip(count, self.counts[0], self.counts[-1])
        between = np.exp(np.interp(np.log(nearest), np.log(self.counts), np.log(self.errors)))
        return between * (nearest / count) ** self.power


def error_curves(
    counts: Sequence[float], outcomes: Sequence[Outcome], ratio: float, powers: tuple[float, float]
) -> dict[str, ErrorCurve]:
    """Return each quantity's ErrorCurve, from the `outcomes` of two or more runs at increasing `counts`.

    The last run has `ratio` times the actual count of the one before. `powers` are the least and the greatest power of
    the count at which errors can fall.

    A run's error is its distance from the last run plus the last run's own error, which is Richardson's estimate. The
    power for that is the one observed in the last three runs, kept within `powers`; with two runs, the lower one. An
    observed power is uncertain, so its estimate gets a factor of safety, up to the estimate of the lower power.
    """
    ratio = max(ratio, _LEAST_RATIO)
    from_last = [errors_of(outcome, outcomes[-1]) for outcome in outcomes]
    before = errors_of(outcomes[-3], outcomes[-2]) if len(outcomes) > 2 else {}
    curves = {}
    for name, change in from_last[-2].items():
        earlier = before.get(name, 0.0) + _TINY
        later = max(change, earlier / ratio ** (_FASTEST_CREDIBLE * powers[1]))
        power = float(np.clip(math.log(earlier / later, ratio), *powers)) if name in before else powers[0]
        distances = np.array([*(errors.get(name, 0.0) for errors in from_last[:-2]), later, 0.0])
        remainder = later * min(_SAFETY / (ratio**power - 1), 1 / (ratio ** powers[0] - 1))
        errors = np.maximum.accumulate(distances[::-1])[::-1] + remainder
        curves[name] = ErrorCurve(
            np.array(counts, float), errors, min(power, max(powers[0], _EXTRAPOLATED_SHARE * powers[1]))
        )
    return curves


def halved(levels: Array) -> Array:
    """Return size levels with a new level in the middle of each cell."""
    return np.interp(np.arange(2 * len(levels) - 1) / 2, np.arange(len(levels)), levels)


def overlaps(changes: Mapping[str, Outcome], reference: Outcome) -> Overlaps:
    """Return, for each quantity and pair of axes, how nearly the errors from the two axes have the same pattern.

    At 0 they add in quadrature, and at 1 they add linearly. `changes` has, by axis, the difference between its last two
    runs, and `reference` is the outcome to which errors are relative. Changes that cancel count as changes that add,
    since an error can change its sign on the way to convergence.
    """
    by_pair = {}
    for name in reference:
        sizes = {axis: relative_size(name, change[name], reference) for axis, change in changes.items()}
        for first, second in combinations([axis for axis in sizes if sizes[axis] > _TINY], 2):
            pairs = list(zip(changes[first][name], changes[second][name], strict=True))
            sums = ((a / sizes[first] + sign * b / sizes[second] for a, b in pairs) for sign in (1, -1))
            largest = max(relative_size(name, each, reference) for each in sums)
            by_pair[name, frozenset((first, second))] = float(np.clip(largest**2 / 2 - 1, 0, 1))
    return by_pair


class Estimates(NamedTuple):
    """Relative errors `by_axis` and then by quantity, each a number or an array, and the `overlaps` between axes.

    Errors whose overlap is missing are added linearly.
    """

    by_axis: dict[str, dict[str, Any]]
    overlaps: Overlaps

    def totals(self, axes: Collection[str] | None = None) -> dict[str, Any]:
        """Return each quantity's combined error from some `axes`, by default from all of them.

        Two axes' errors a and b combine as sqrt(a^2 + b^2 + 2 * overlap * a * b).
        """
        errors = {axis: each for axis, each in self.by_axis.items() if axes is None or axis in axes}
        terms: dict[str, list[Any]] = {}
        for first, second in combinations_with_replacement(errors, 2):
            for name in (name for name in errors[first] if name in errors[second]):
                factor = 1.0 if first == second else 2 * self.overlaps.get((name, frozenset((first, second))), 1.0)
                terms.setdefault(name, []).append(factor * errors[first][name] * errors[second][name])
        return {name: np.sqrt(sum(sorted(each, key=np.size))) for name, each in terms.items()}  # small arrays first


def cheapest(
    candidates: Mapping[str, Sequence[float]],
    estimates_at: Callable[[Counts], Estimates],
    target: float,
    meshed: Sequence[float] = (),
) -> dict[str, float]:
    """Return the counts, one of each axis's `candidates`, of the cheapest run in which no error exceeds `target`.

    `estimates_at` gives the errors for arrays of counts. An axis with one candidate is fixed. Where the fixed axes use
    up most or all of the target, the others are still allowed a third of it. If no choice is enough, the cheapest that
    is nearly the most accurate is returned. The axes are "space", "size" and "time", and the cost grows with all three
    counts. It is a little lower for the counts of nodes in `meshed`, for which pilots have made meshes already.
    """
    grids = np.meshgrid(*map(np.asarray, candidates.values()), indexing="ij", sparse=True)
    counts: Counts = dict(zip(candidates, grids, strict=True))
    cost = counts["space"] ** _COST_BY_NODES * (counts["size"] + 1) * (counts["time"] + _STEPS_PER_ASSEMBLY)
    cost = cost * np.where(np.isin(counts["space"], meshed), _COST_ON_PILOTS_MESH, 1.0)
    estimates = estimates_at(counts)
    totals = estimates.totals()
    excess = np.zeros(cost.shape)
    for name, error in estimates.totals([axis for axis, each in candidates.items() if len(each) > 1]).items():
        excess = np.maximum(excess, np.minimum(totals[name], 3 * error) / target)
    is_enough = excess <= (1 if excess.min() <= 1 else _NEARLY_BEST * excess.min())
    best = np.unravel_index(np.where(is_enough, cost, np.inf).argmin(), cost.shape)
    return {axis: float(each[int(index)]) for (axis, each), index in zip(candidates.items(), best, strict=True)}
