"""A fit with deviations: rounds of steps that each cost one gradient, with a Hessian between two rounds.

The first round is preconditioned by the priors alone. Each Hessian then tunes the priors, and preconditions the next.
A fit that starts from earlier estimates of the deviations is near its end already, and so begins with a Hessian.
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.estimation import priors
from fe_fish.estimation.journal import FEW, Journal
from fe_fish.estimation.optimisers import LITTLE, Search
from fe_fish.estimation.priors import DeviationPrior

_MOST_ROUNDS = 40
_SMALL = 3000  # unknowns, below which directions that go together save most
_FEWEST_STEPS = 4  # in a round
_SETTLED = 0.01  # share of an sd by which it, or a mean, may still change
_NEAR = 0.05  # of its size, or of a deviation's sd: each control's distance from where a dear Hessian still serves
_FIRST_STEP, _LONGEST_STEP = 0.1, 1.0  # of a single parameter, over its size


class TunedCost:
    """A journal's cost with other `priors` on its deviations than those that it began with."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._first = journal.controls.deviation_priors
        self.priors: Sequence[DeviationPrior] = self._first

    def prior_change(self, k: Array) -> float:
        """What the present priors add to the journal's cost."""
        return priors.costs(self.priors, k)[0] - priors.costs(self._first, k)[0]

    def cost(self, k: Array) -> float:
        return self._journal.cost(k) + self.prior_change(k)

    def gradient(self, k: Array) -> Array:
        return self._journal.gradient(k) + (priors.costs(self.priors, k)[1] - priors.costs(self._first, k)[1])

    def information(self, k: Array) -> Array:
        change = priors.curvature(self.priors, len(k)) - priors.curvature(self._first, len(k))
        return self._journal.information(k) + change


class Rounds:
    """The rounds of searches whose objective is a TunedCost. `hessian` gives that cost's at any point."""

    def __init__(self, journal: Journal, cost: TunedCost, hessian: Callable[[Array], Array]) -> None:
        self._controls = journal.controls
        self._cost = cost
        self._hessian = hessian
        self._directions_to_a_step = 24 if journal.unknowns < _SMALL else 12
        self._anchor: Array | None = None  # the point of the first search's last Hessian
        self.is_settled = False  # whether the priors have stopped changing

    def hessian_near(self, k: Array) -> Array:
        """The Hessian at a point, or the first search's last if that is as good."""
        return self._hessian(self._point_for_hessian(k, self._anchor))

    def _point_for_hessian(self, k: Array, anchor: Array | None) -> Array:
        """Where to take the Hessian for k. Of many controls it is rough and dear, so a near `anchor` will do."""
        if anchor is None or len(k) <= FEW:
            return k
        sizes = self._controls.sizes(k)
        for prior in self._cost.priors:
            sizes[prior.where] = prior.sd
        return anchor if (abs(k - anchor) <= _NEAR * sizes).all() else k

    def _firmed(self, matrix: Array, k: Array, step: float) -> Array:
        """A positive definite matrix near this one, in which no single parameter's error is above so many sizes."""
        positive = priors.with_least_curvature(matrix, matrix.diagonal())
        return positive + np.diag((step * self._controls.sizes(k)) ** -2.0)

    def first(self, search: Search, method: str, start: Array) -> Search:
        """Minimise, with priors that agree with the estimates."""
        metric = self._firmed(self._controls.prior_information(start), start, _FIRST_STEP)
        return self._run(search, method, start, metric, tunes=True)

    def further(self, search: Search, method: str, start: Array) -> Search:
        """Minimise with the priors that the first search has found, and at first with its last Hessian."""
        return self._run(search, method, start, self._last_metric, tunes=False)

    def _run(self, search: Search, method: str, start: Array, metric: Array, tunes: bool) -> Search:
        steps = max(_FEWEST_STEPS, len(start) // self._directions_to_a_step)  # which cost about as much as a Hessian
        steps = 2 if method == "gauss-newton" else steps
        is_warm = tunes and all(start[prior.where].any() for prior in self._cost.priors)
        search.accept(np.clip(start, search.lower, search.upper))
        if not is_warm:
            search.go_on(method, metric, steps)
        anchor = self._anchor
        for _ in range(_MOST_ROUNDS):
            k = search.points[-1]
            anchor = self._point_for_hessian(k, anchor)
            metric = self._firmed(self._hessian(anchor), k, _LONGEST_STEP)
            is_settled = not tunes or self._tune(k, search, metric)
            search.go_on(method, metric, steps)
            has_gained = search.costs[-1] < self._cost.cost(k) - 10 * LITTLE
            if is_settled and not has_gained:
                search.go_back_to(k)  # whose Hessian is known
            if (is_settled and not has_gained) or search.iterations >= search.max_iterations:
                break
        if tunes:
            self._anchor = anchor
            self._last_metric = metric
            self.is_settled = is_settled
        return search

    def _tune(self, k: Array, search: Search, metric: Array) -> bool:
        """Change the priors, and the metric with them, unless they hardly need it. Returns whether that is so."""
        before = self._cost.priors
        gradient = self._cost.gradient(k)
        is_held = search.is_held(k, gradient)
        stiff = metric + np.diag(is_held * 1e12 * metric.diagonal())
        after = priors.tuned(before, k, gradient, stiff)
        pairs = list(zip(before, after, strict=True))
        changes = [max(abs(new.sd - old.sd), float(abs(new.mean - old.mean).max())) / old.sd for old, new in pairs]
        if max(changes) <= _SETTLED:
            self._cost.priors = [dataclasses.replace(old, informed=new.informed) for old, new in pairs]
            return True
        self._cost.priors = after
        metric += priors.curvature(after, len(k)) - priors.curvature(before, len(k))
        search.costs[-1] = self._cost.cost(k)
        return False
