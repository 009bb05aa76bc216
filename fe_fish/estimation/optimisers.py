"""Minimisers within bounds. In each, a trial point at which the solver fails shortens the step."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol, cast

import numpy as np
from scipy import linalg, optimize

from fe_fish.arrays import Array
from fe_fish.errors import SolverError

_MIN_DAMPING = 1e-10  # keeps the step finite along combinations that the data do not determine
_RECENT = 21  # costs from which the rate of convergence is estimated
_FIRST_STEP = 0.1  # the length of a quasi-Newton method's first step, on the scale of k
# A fit has converged when a Newton step could lower the cost by less than this: a seventh of a standard error.
CONVERGED_GAIN = 0.01
# A preconditioned search ends when the cost could fall by less than this, which is a thirtieth of a standard error.
NEGLIGIBLE_GAIN = 5e-4
# Gauss-Newton ends at this gain, a seventieth of a standard error. A fit of exact data, whose cost vanishes, goes on.
_LEAST_GAIN = 1e-4

# The controls k at an optimiser's variables x, and the function that converts a gradient by k to a gradient by x.
type _ControlsAndChainRule = tuple[Array, Callable[[Array], Array]]


class Objective(Protocol):
    """A cost as a function of the controls k, with its `gradient` (control).

    Each method may raise SolverError, at a point where the model cannot be solved.
    """

    def cost(self, k: Array) -> float: ...
    def gradient(self, k: Array) -> Array: ...


class CurvedObjective(Objective, Protocol):
    """An Objective with its `information`, the matrix (control, control) that Gauss-Newton's method needs."""

    def information(self, k: Array) -> Array: ...


@dataclass
class Search:
    """One minimisation: its bounds, and the iterates so far. Equal bounds hold a control fixed."""

    objective: Objective
    lower: Array
    upper: Array
    max_iterations: int
    report: Callable[[int, float], None] = lambda iteration, cost: None  # is called at each accepted point
    # Returns a Gauss-Newton trial point after any improvement that needs no further run of the model.
    refine: Callable[[Array], Array] = lambda k: k
    negligible_gain: float = NEGLIGIBLE_GAIN  # at which it ends if it has a preconditioner
    least_gain: float = 0.0  # Gauss-Newton also ends when steps lower the cost, or could, by less than this
    points: list[Array] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    gradient_norms: list[float] = field(default_factory=list)  # over the controls that no bound holds

    @property
    def iterations(self) -> int:
        """The number of steps accepted so far. The start is not counted, so it is -1 before the search begins."""
        return len(self.points) - 1

    @property
    def has_stalled(self) -> bool:
        """Whether the last two steps together lowered the cost by less than `least_gain`."""
        return len(self.costs) > 2 and self.costs[-3] - self.costs[-1] < self.least_gain

    def expected_iterations(self) -> int | None:
        """Return an estimate of the number of iterations in all, or None while the cost's gains are not falling.

        It assumes that the gains go on falling at their recent rate, until they are negligible. A gain is the fall of
        the cost in one iteration. The estimate is at most `max_iterations`.
        """
        gains = -np.diff(self.costs[-_RECENT:])
        if len(gains) < 2 or not 0 < (late := gains[len(gains) // 2 :].mean()) < (
            early := gains[: len(gains) // 2].mean()
        ):
            return None
        left = math.log(late / self.negligible_gain) / math.log(early / late) * len(gains) / 2
        return min(self.iterations + max(1, math.ceil(left)), self.max_iterations)

    def is_held(self, k: Array, gradient: Array) -> Array:
        """Return for each control whether it is at a bound that the downhill direction would take it across."""
        return ((k <= self.lower) & (gradient >= 0)) | ((k >= self.upper) & (gradient <= 0))

    def accept(self, k: Array) -> None:
        """Append the controls k to the iterates, with their cost and gradient norm, and report the iteration."""
        gradient = self.objective.gradient(k)
        self.points.append(k)
        self.costs.append(self.objective.cost(k))
        self.gradient_norms.append(float(np.linalg.norm(gradient[~self.is_held(k, gradient)])))
        self.report(self.iterations, self.costs[-1])

    def go_back_to(self, k: Array) -> None:
        """Delete the iterates that follow k, which must be one of the very arrays in `points`."""
        while self.points[-1] is not k:
            del self.points[-1], self.costs[-1], self.gradient_norms[-1]

    def is_near_minimum(self, cholesky_of: Callable[[tuple[int, ...]], Any]) -> bool:
        """Return whether a Newton step from the last point would lower the cost by less than `negligible_gain`.

        `cholesky_of(indices)` returns the Cholesky factorisation of the Hessian's block for the controls with those
        indices.
        """
        gradient = self.objective.gradient(self.points[-1])
        free = np.flatnonzero(~self.is_held(self.points[-1], gradient))
        step = linalg.cho_solve(cholesky_of(tuple(free)), gradient[free])
        return bool(step @ gradient[free] / 2 < self.negligible_gain)

    def remaining_step(self, hessian: Array, damping: float) -> tuple[Array, float]:
        """Return a Newton step (control,) from the last point, and the fall in cost that it promises.

        The step stays within the bounds, and within half of each control's size. `damping` is as in `newton_step`.
        """
        k = self.points[-1]
        reach = 0.5 * np.maximum(abs(k), 1)
        bounds = np.maximum(self.lower - k, -reach), np.minimum(self.upper - k, reach)
        return newton_step(self.objective.gradient(k), hessian, *bounds, damping)

    def take_remaining_step(self, hessian: Array, damping: float) -> bool:
        """Take the `remaining_step` if the search has not converged and the step helps, and return whether it did.

        That puts a control on a bound of zero, which steps by factors would only ever approach.
        """
        step, gain = self.remaining_step(hessian, damping)
        if gain < CONVERGED_GAIN or self.iterations >= self.max_iterations:
            return False
        trial = np.clip(self.points[-1] + step, self.lower, self.upper)
        with suppress(SolverError):
            if self.objective.cost(trial) < self.costs[-1] - self.negligible_gain:
                self.accept(trial)
                return True
        return False

    def run(
        self, method: str, start: Array, preconditioner: Array | None = None, max_steps: float = math.inf
    ) -> "Search":
        """Minimise from the controls `start` by "gauss-newton", "l-bfgs-b" or "sine", and return this search.

        See `resume` for the other arguments. A start outside the bounds is clipped to them. A SolverError at the start
        is raised.
        """
        self.accept(np.clip(start, self.lower, self.upper))
        return self.resume(method, preconditioner, max_steps)

    def resume(self, method: str, preconditioner: Array | None, max_steps: float) -> "Search":
        """Go on minimising from the last point by the method with this name, and return this search.

        A `preconditioner` is a positive definite matrix near the Hessian, which speeds up "l-bfgs-b". Given one, that
        method and "gauss-newton" end when the cost could fall by less than `negligible_gain`, or after `max_steps`
        further iterations. Nothing is done if `max_iterations` has been reached, or if the bounds fix every control.
        """
        if self.iterations >= self.max_iterations or (self.lower == self.upper).all():
            return self
        if method == "gauss-newton":
            _gauss_newton(
                self, self.iterations + max_steps, self.least_gain if preconditioner is None else self.negligible_gain
            )
        elif method == "l-bfgs-b" and preconditioner is not None:
            _preconditioned_l_bfgs(self, preconditioner, self.iterations + max_steps)
        else:
            _quasi_newton(self, sine=method == "sine")
        return self


def newton_step(
    gradient: Array, matrix: Array, lower: Array, upper: Array, damping: float = 0.0
) -> tuple[Array, float]:
    """Return the step that minimises a quadratic model of the cost, and the fall in cost that the model predicts.

    `matrix` is the model's Hessian, and `lower` and `upper` bound the step. `damping` is added to the absolute
    eigenvalues of the matrix, after that has been scaled to a unit diagonal.
    """
    step = np.zeros(len(gradient))
    free = lower < upper
    size = np.sqrt(abs(np.diag(matrix)[free]) + 1e-6)
    values, vectors = linalg.eigh(matrix[np.ix_(free, free)] / np.outer(size, size))
    roots = np.sqrt(abs(values) + max(damping, _MIN_DAMPING))
    target = -(vectors.T @ (gradient[free] / size)) / roots
    bounds = (lower[free] * size, upper[free] * size)
    step[free] = optimize.lsq_linear(roots[:, None] * vectors.T, target, bounds, "bvls", tol=1e-14).x / size
    return step, float(-gradient @ step - step @ matrix @ step / 2)


def _after_step(k: Array, step: Array, by_factor: Array) -> Array:
    """Return the controls after a step: k * exp(step / k) where `by_factor` is true, and k + step elsewhere.

    The exponent is capped at 50.
    """
    return np.where(by_factor, k * np.exp(np.minimum(step / np.where(by_factor, k, np.inf), 50)), k + step)


@np.errstate(divide="ignore", invalid="ignore")
def _steps_to_bounds(search: Search, k: Array, by_factor: Array) -> list[Array]:
    """Return the two steps with which `_after_step` would take k to the search's lower and upper bounds."""
    return [np.where(by_factor, k * np.log(end / k), end - k) for end in (search.lower, search.upper)]


def _gauss_newton(search: Search, last_iteration: float, min_gain: float) -> None:
    """Continue a search by the Levenberg-Marquardt method.

    Positive controls move by factors, since the predictions are nearly linear in the logarithms of rates and scales.
    Each trial point goes through the search's `refine`. The search ends after `last_iteration`, when no step helps, or
    when a step could lower the cost by less than `min_gain` or than 1e-4 * min(1, |cost|).
    """
    objective = cast(CurvedObjective, search.objective)
    damping = 1e-4
    while search.iterations < min(search.max_iterations, last_iteration) and not search.has_stalled:
        k = search.points[-1]
        cost = search.costs[-1]
        gradient = objective.gradient(k)
        matrix = objective.information(k)
        by_factor = (search.lower >= 0) & (k > 1e-3)
        reach = np.where(by_factor, k, 0.5 * np.maximum(abs(k), 1))
        lower, upper = (np.clip(side, -reach, reach) for side in _steps_to_bounds(search, k, by_factor))
        step, predicted_gain = newton_step(gradient, matrix, lower, upper)
        if (
            predicted_gain < max(min_gain, _LEAST_GAIN * min(1, abs(cost)), 1e-9 * (1 + abs(cost)))
            or abs(step).max() < 1e-7
        ):
            return
        while True:
            step, predicted_gain = newton_step(gradient, matrix, lower, upper, damping)
            trial = np.clip(_after_step(k, step, by_factor), search.lower, search.upper)
            try:
                trial = search.refine(trial)
                gain_ratio = (cost - objective.cost(trial)) / max(predicted_gain, 1e-300)
                if gain_ratio > 0:
                    search.accept(trial)
                    damping *= 0.01 if gain_ratio > 0.9 else 0.2 if gain_ratio > 0.5 else 2
                    break
                damping = _damping_to_halve(gradient, matrix, lower, upper, damping)
            except SolverError:
                lower = np.maximum(lower, -abs(step) / 2)
                upper = np.minimum(upper, abs(step) / 2)
                damping = max(10 * damping, 1e-6)
            if predicted_gain < 1e-10 * (1 + abs(cost)) or damping > 1e12:  # only the solver's noise is left
                return


def _damping_to_halve(gradient: Array, matrix: Array, lower: Array, upper: Array, damping: float) -> float:
    """Return a larger damping, with which `newton_step` is at most half as long as with this `damping`.

    The other arguments are those of `newton_step`. Each control's part of the length is weighted by its curvature. The
    damping is doubled until that holds, or until it reaches 1e12.
    """

    def length(at_damping: float) -> float:
        """Return the weighted length of the step with this damping."""
        step = newton_step(gradient, matrix, lower, upper, at_damping)[0]
        return float(np.sqrt(step**2 @ abs(matrix.diagonal())))

    limit = length(damping) / 2
    damping = max(2 * damping, 1e-6)
    while length(damping) > limit and damping < 1e12:
        damping *= 2
    return damping


def _quasi_newton(search: Search, sine: bool) -> None:
    """Continue a search by L-BFGS-B.

    With `sine`, each control that has two bounds is replaced by an unbounded variable whose sine spans its range.
    """
    start = search.points[-1]
    free = search.lower < search.upper
    is_wrapped = sine & free & np.isfinite(search.upper - search.lower)
    low = np.where(is_wrapped, search.lower, -1)
    high = np.where(is_wrapped, search.upper, 1)
    middle = (high + low) / 2
    half = (high - low) / 2
    # Start just inside the bounds. At a bound the sine is flat, and would hold the control there for ever.
    origin = np.where(is_wrapped, np.arcsin(np.clip((start - middle) / half, -0.9999, 0.9999)), start)
    cost_scale = _FIRST_STEP * search.gradient_norms[-1] or 1.0

    def controls_at(x: Array) -> _ControlsAndChainRule:
        """Return the controls at the variables x, and the map from a gradient by those to a gradient by x."""
        y = origin + _FIRST_STEP * x
        stretch = _FIRST_STEP * np.where(is_wrapped, half * np.cos(y), 1)
        return np.where(is_wrapped, middle + half * np.sin(y), y), lambda gradient: stretch * gradient

    lower, upper = (
        np.where(is_wrapped, sign * math.inf, (end - origin) / _FIRST_STEP)
        for sign, end in ((-1, search.lower), (1, search.upper))
    )
    _l_bfgs(search, controls_at, lower, upper, cost_scale)


def _preconditioned_l_bfgs(search: Search, preconditioner: Array, last_iteration: float) -> None:
    """Continue a search by L-BFGS-B, on variables in which the `preconditioner` is nearly the identity matrix.

    The search ends after `last_iteration`, or when a Newton step with that matrix would gain little. Positive controls
    move by factors, as their deviations do. A control that is near a bound is only scaled, so that its bounds stay a
    box, and the other controls move with it to where the preconditioner puts their minimum.
    """
    start = search.points[-1]
    by_factor = (search.lower >= 0) & (start > 1e-3)
    lower, upper = _steps_to_bounds(search, start, by_factor)
    gradient = search.objective.gradient(start)
    is_open = _out_of_reach(gradient, preconditioner, lower, upper)
    unbounded = np.flatnonzero(is_open)
    bounded = np.flatnonzero(~is_open)
    root = linalg.cholesky(preconditioner[np.ix_(unbounded, unbounded)])
    coupling = preconditioner[np.ix_(unbounded, bounded)]
    following = -linalg.cho_solve((root, False), coupling)
    scale = np.ones(len(start))
    scale[bounded] = (preconditioner.diagonal()[bounded] + (coupling * following).sum(axis=0)) ** -0.5

    def pull_back(gradient: Array) -> Array:
        """Convert a gradient by the step in the controls to a gradient by the optimiser's variables."""
        by_x = np.empty(len(start))
        by_x[bounded] = gradient[bounded] + gradient[unbounded] @ following
        by_x[unbounded] = linalg.solve_triangular(root, gradient[unbounded], "T")
        return scale * by_x

    def controls_at(x: Array) -> _ControlsAndChainRule:
        """Return the controls at the variables x, and the map from a gradient by those to a gradient by x."""
        step = scale * x
        step[unbounded] = linalg.solve_triangular(root, x[unbounded]) + following @ step[bounded]
        k = _after_step(start, step, by_factor)
        stretch = np.where(by_factor, k / np.where(by_factor, start, 1), 1) * ~(
            is_open & ((step < lower) | (step > upper))
        )
        return k, lambda gradient: pull_back(stretch * gradient)

    cholesky_of = cache(lambda free: linalg.cho_factor(preconditioner[np.ix_(free, free)]))

    def is_done() -> bool:
        """Return whether the search has used its iterations, or is near enough to the minimum."""
        return search.iterations >= last_iteration or search.is_near_minimum(cholesky_of)

    if is_done():
        return
    # SciPy's first step has a length of one, so this unit makes it Newton's. Before any step has been taken, the
    # preconditioner may lack the data's curvature, and the step is kept short.
    unit = float(np.linalg.norm(pull_back(gradient * ~search.is_held(start, gradient)))) or 1.0
    unit = unit if search.iterations else min(unit, 1.0)

    def controls_in_units(y: Array) -> _ControlsAndChainRule:
        """Return the controls at the variables y = x / `unit`, and the map from a gradient by those to one by y."""
        k, to_x = controls_at(unit * y)
        return k, lambda by_k: unit * to_x(by_k)

    bounds = np.where(is_open, -np.inf, lower / scale) / unit, np.where(is_open, np.inf, upper / scale) / unit
    _l_bfgs(search, controls_in_units, *bounds, unit**2, is_done)


def _out_of_reach(gradient: Array, matrix: Array, lower: Array, upper: Array) -> Array:
    """Return for each control whether the next few steps are unlikely to reach its bounds.

    `lower` and `upper` are the steps to those bounds, and `matrix` is positive definite and near the Hessian. The reach
    is three Newton steps, and as many standard errors as the minimum is away.
    """
    step, gain = newton_step(gradient, matrix, lower, upper)
    sd = np.sqrt(linalg.cho_solve(linalg.cho_factor(matrix), np.eye(len(step))).diagonal())
    return np.minimum(-lower, upper) > 3 * abs(step) + math.sqrt(2 * max(gain, 0)) * sd


def _l_bfgs(
    search: Search,
    controls_at: Callable[[Array], _ControlsAndChainRule],
    lower: Array,
    upper: Array,
    cost_scale: float,
    is_done: Callable[[], bool] = lambda: False,
) -> None:
    """Continue a search with SciPy's L-BFGS-B, on variables x that start at zero and lie between `lower` and `upper`.

    `controls_at(x)` returns the controls and the chain rule. The cost is divided by `cost_scale`. The search ends early
    if `is_done()` is true after an iteration.
    """
    last_accepted = np.zeros(len(lower))

    def within_bounds(x: Array) -> Array:
        """Return the controls at the variables x, clipped to the search's bounds."""
        return np.clip(controls_at(x)[0], search.lower, search.upper)

    def evaluate(x: Array) -> tuple[float, Array]:
        """Return the scaled cost at the variables x, and its gradient by x."""
        k = within_bounds(x)
        try:
            return search.objective.cost(k) / cost_scale, controls_at(x)[1](search.objective.gradient(k)) / cost_scale
        except SolverError:
            if np.array_equal(x, last_accepted):
                raise
            # Answer as a parabola would whose minimum is a quarter of the way here, so that the step is shortened.
            cost, slope = evaluate(last_accepted)
            return cost + abs(float(slope @ (x - last_accepted))), -3 * slope

    def accept(intermediate_result: Any) -> None:
        """Record one of SciPy's iterates in the search, and stop SciPy if the search is done."""
        last_accepted[:] = intermediate_result.x
        search.accept(within_bounds(last_accepted))
        if is_done():
            raise StopIteration

    iterations_left = search.max_iterations - search.iterations
    options: Any = {"maxiter": iterations_left, "maxcor": 50, "ftol": 1e-15, "gtol": 1e-9, "maxls": 12}
    bounds = optimize.Bounds(lower, upper)
    optimize.minimize(
        evaluate, last_accepted.copy(), jac=True, method="L-BFGS-B", bounds=bounds, callback=accept, options=options
    )
