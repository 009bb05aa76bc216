"""A fit with deviations: rounds of steps that each cost one gradient, with a Hessian between two rounds.

The first round is preconditioned by the priors alone. Each Hessian then tunes the priors, and preconditions the next.
A fit that starts from earlier estimates of the deviations is near its end already, and so begins with a Hessian.
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.estimation import priors
from fe_fish.estimation.journal import MAX_CONTROLS_FOR_EXACT_JACOBIAN, Journal
from fe_fish.estimation.optimisers import Search
from fe_fish.estimation.priors import DeviationPrior
from fe_fish.estimation.uncertainty import FLAT_EIGENVALUE

_MAX_ROUNDS = 40
# The directions of an exact and of a rough Jacobian that take about as long as one cost and its gradient.
_EXACT_DIRECTIONS_PER_STEP, _ROUGH_DIRECTIONS_PER_STEP = 7, 24
_MIN_STEPS = 4  # in a round
_SETTLED = 0.01  # a prior has settled when its sd and its mean change by at most this share of the sd
# An expensive Hessian is reused while each control stays within this share of its size, or of its sd if a deviation.
_HESSIAN_REUSE_DISTANCE = 0.05
# The longest step of a scalar parameter, as a share of its size: in the first round, and in later rounds.
_FIRST_STEP, _LONGEST_STEP = 0.1, 1.0


class TunedCost:
    """A journal's cost, with the case's priors on the deviations replaced by `priors`, which a fit may change."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._case_priors = journal.controls.deviation_priors
        self.priors: Sequence[DeviationPrior] = self._case_priors

    def prior_change(self, k: Array) -> float:
        """Return the cost of the present priors at the controls k, less the cost of the case's priors."""
        return priors.total_cost(self.priors, k)[0] - priors.total_cost(self._case_priors, k)[0]

    def cost(self, k: Array) -> float:
        """Return the cost of all datasets and of the present priors, at the controls k."""
        return self._journal.cost(k) + self.prior_change(k)

    def gradient(self, k: Array) -> Array:
        """Return the gradient (control) of `cost` at the controls k."""
        change = priors.total_cost(self.priors, k)[1] - priors.total_cost(self._case_priors, k)[1]
        return self._journal.gradient(k) + change

    def _information_change(self, count: int) -> Array:
        """Return the present priors' information on so many controls, less that of the case's priors."""
        return priors.total_hessian(self.priors, count) - priors.total_hessian(self._case_priors, count)

    def information(self, k: Array) -> Array:
        """Return the Gauss-Newton matrix (control, control) of `cost` at the controls k."""
        return self._journal.information(k) + self._information_change(len(k))

    def prior_information(self, k: Array) -> Array:
        """Return the part (control, control) that all present priors have in the Gauss-Newton matrix at k."""
        return self._journal.controls.prior_information(k) + self._information_change(len(k))


class Rounds:
    """Runs searches of a TunedCost in rounds. `hessian(k)` returns the Hessian of that cost at the controls k.

    Unless the fit `gives_errors`, a Hessian serves for as long as it leads to the minimum within a round.
    """

    def __init__(
        self, journal: Journal, cost: TunedCost, hessian: Callable[[Array], Array], gives_errors: bool
    ) -> None:
        self._gives_errors = gives_errors
        self._controls = journal.controls
        self._cost = cost
        self._hessian = hessian
        self._last_hessian_point: Array | None = None  # where the first search took its last Hessian
        self.is_settled = False  # whether the priors have stopped changing

    def point_near(self, k: Array) -> Array:
        """Return the controls k, or the point of the first search's last Hessian if that is near enough to reuse."""
        return self._point_for_hessian(k, self._last_hessian_point)

    def _point_for_hessian(self, k: Array, earlier: Array | None) -> Array:
        """Return the point at which to take the Hessian for the controls k: k itself, or the `earlier` point.

        With many controls a Hessian is approximate and expensive, so an earlier one is reused if its point is near k.
        """
        if earlier is not None and not self._gives_errors:
            return earlier
        if earlier is None or len(k) <= MAX_CONTROLS_FOR_EXACT_JACOBIAN:
            return k
        sizes = self._controls.typical_sizes(k)
        for prior in self._cost.priors:
            sizes[prior.where] = prior.sd
        return earlier if (abs(k - earlier) <= _HESSIAN_REUSE_DISTANCE * sizes).all() else k

    def _regularised(self, matrix: Array, k: Array, max_error: float) -> Array:
        """Return a positive definite matrix near this Hessian, with enough curvature to limit the steps from k.

        The standard error that it implies for each scalar parameter is at most `max_error` times that parameter's size.
        """
        positive = priors.positive_definite(matrix, matrix.diagonal())
        return positive + np.diag((max_error * self._controls.typical_sizes(k)) ** -2.0)

    def run_first(self, search: Search, method: str, start: Array) -> Search:
        """Minimise from the controls `start` while tuning the priors to the estimates, and return the search.

        `method` is as in `Search.run`. This replaces the cost's `priors`, and sets `is_settled`.
        """
        preconditioner = self._regularised(self._controls.prior_information(start), start, _FIRST_STEP)
        return self._run(search, method, start, preconditioner, tunes_priors=True)

    def run_further(self, search: Search, method: str, start: Array) -> Search:
        """Minimise from `start` with the priors and the last Hessian of the first search, and return the search.

        `method` is as in `Search.run`. `run_first` must have been called.
        """
        return self._run(search, method, start, self._last_preconditioner, tunes_priors=False)

    def _run(self, search: Search, method: str, start: Array, preconditioner: Array, tunes_priors: bool) -> Search:
        """Alternate rounds of steps with Hessians until a round gains little, and return the search.

        `preconditioner` serves the first round. With `tunes_priors`, each Hessian also updates the priors, the rounds
        go on until those have settled, and the last Hessian is kept for further searches.
        """
        # A round has so many steps that they cost about as much as one Hessian.
        is_rough = len(start) > MAX_CONTROLS_FOR_EXACT_JACOBIAN
        steps = max(_MIN_STEPS, len(start) // (_ROUGH_DIRECTIONS_PER_STEP if is_rough else _EXACT_DIRECTIONS_PER_STEP))
        steps = 2 if method == "gauss-newton" else steps
        is_warm = tunes_priors and all(start[prior.where].any() for prior in self._cost.priors)
        search.accept(np.clip(start, search.lower, search.upper))
        if not is_warm:  # the priors alone are a poor preconditioner, and serve only to come near enough for a Hessian
            search.resume(method, preconditioner, min(steps, max(_MIN_STEPS, steps // 4)) if tunes_priors else steps)
        hessian_point = self._last_hessian_point
        for _ in range(_MAX_ROUNDS):
            k = search.points[-1]
            hessian_point = self._point_for_hessian(k, hessian_point)
            hessian = self._hessian(hessian_point)
            preconditioner = self._regularised(hessian, k, _LONGEST_STEP)
            is_settled = not tunes_priors or self._tune_priors(k, search, preconditioner)
            last_iteration = search.iterations + steps
            search.resume(method, preconditioner, steps)
            has_gained = search.costs[-1] < self._cost.cost(k) - 10 * search.negligible_gain
            if is_settled and not has_gained:
                search.go_back_to(k)  # where the Hessian is already known
                has_gained = search.take_remaining_step(hessian, FLAT_EIGENVALUE["expected"])
            if (is_settled and not has_gained) or search.iterations >= search.max_iterations:
                break
            if not self._gives_errors and search.iterations >= last_iteration:
                hessian_point = None
        if tunes_priors:
            self._last_hessian_point = hessian_point
            self._last_preconditioner = preconditioner
            self.is_settled = is_settled
        return search

    def _tune_priors(self, k: Array, search: Search, preconditioner: Array) -> bool:
        """Update the priors for the estimates k unless they have settled, and return whether they have.

        `preconditioner` stands for the Hessian at k. It and the search's last cost are changed in place to match the
        new priors.
        """
        before = self._cost.priors
        gradient = self._cost.gradient(k)
        is_held = search.is_held(k, gradient)
        stiff = preconditioner + np.diag(is_held * 1e12 * preconditioner.diagonal())
        after = priors.tuned(before, k, gradient, stiff)
        pairs = list(zip(before, after, strict=True))
        changes = [max(abs(new.sd - old.sd), float(abs(new.mean - old.mean).max())) / old.sd for old, new in pairs]
        if max(changes) <= _SETTLED:
            self._cost.priors = [dataclasses.replace(old, n_informed=new.n_informed) for old, new in pairs]
            return True
        self._cost.priors = after
        preconditioner += priors.total_hessian(after, len(k)) - priors.total_hessian(before, len(k))
        search.costs[-1] = self._cost.cost(k)
        return False
