"""Minimisers within bounds. In each, a trial point at which the solver fails shortens the step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

import numpy as np
from scipy import linalg, optimize

from fe_fish.arrays import Array
from fe_fish.errors import SolverError

_LEAST_DAMPING = 1e-10  # keeps the step finite along combinations that the data do not determine
_FIRST_STEP = 0.1  # of the quasi-Newton methods, in k
LITTLE = 5e-4  # of the cost, that a preconditioned search may leave: a thirtieth of a standard error

type _Point = tuple[Array, Callable[[Array], Array]]  # the controls at some variables, and the chain rule back to those


class Objective(Protocol):
    """A cost as a function of the controls k, with its gradient and its Gauss-Newton matrix."""

    def cost(self, k: Array) -> float: ...
    def gradient(self, k: Array) -> Array: ...
    def information(self, k: Array) -> Array: ...


@dataclass
class Search:
    """One minimisation: its bounds, and the iterates so far. Equal bounds hold a control fixed."""

    objective: Objective
    lower: Array
    upper: Array
    max_iterations: int
    report: Callable[[int, float], None] = lambda iteration, cost: None
    points: list[Array] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    slopes: list[float] = field(default_factory=list)  # norms of the gradient, without what pushes on a bound

    @property
    def iterations(self) -> int:
        return len(self.points) - 1

    def is_held(self, k: Array, gradient: Array) -> Array:
        """Whether a bound holds each control."""
        return ((k <= self.lower) & (gradient >= 0)) | ((k >= self.upper) & (gradient <= 0))

    def accept(self, k: Array) -> None:
        gradient = self.objective.gradient(k)
        self.points.append(k)
        self.costs.append(self.objective.cost(k))
        self.slopes.append(float(np.linalg.norm(gradient[~self.is_held(k, gradient)])))
        self.report(self.iterations, self.costs[-1])

    def go_back_to(self, k: Array) -> None:
        """Forget the points after an earlier one."""
        while self.points[-1] is not k:
            del self.points[-1], self.costs[-1], self.slopes[-1]

    def could_fall_little(self, factors: Callable[[tuple[int, ...]], Any]) -> bool:
        """Whether a Newton step would gain next to nothing. `factors` are Cholesky's, of the free controls."""
        gradient = self.objective.gradient(self.points[-1])
        free = np.flatnonzero(~self.is_held(self.points[-1], gradient))
        step = linalg.cho_solve(factors(tuple(free)), gradient[free])
        return bool(step @ gradient[free] / 2 < LITTLE)

    def run(self, method: str, start: Array, metric: Array | None = None, steps: float = math.inf) -> "Search":
        """Minimise from `start` by the method of this name.

        A `metric` near the Hessian speeds up "l-bfgs-b". With one, a search ends when there is LITTLE left to gain,
        or after so many `steps`.
        """
        self.accept(np.clip(start, self.lower, self.upper))
        return self.go_on(method, metric, steps)

    def go_on(self, method: str, metric: Array | None, steps: float) -> "Search":
        """The same, from the last point."""
        if self.iterations >= self.max_iterations or (self.lower == self.upper).all():
            return self
        if method == "gauss-newton":
            _gauss_newton(self, self.iterations + steps, 0.0 if metric is None else LITTLE)
        elif method == "l-bfgs-b" and metric is not None:
            _preconditioned(self, metric, self.iterations + steps)
        else:
            _quasi_newton(self, sine=method == "sine")
        return self


def newton_step(
    gradient: Array, matrix: Array, lower: Array, upper: Array, damping: float = 0.0
) -> tuple[Array, float]:
    """The step within bounds that minimises the damped quadratic model, and the fall in cost that it predicts."""
    step = np.zeros(len(gradient))
    free = lower < upper
    size = np.sqrt(abs(np.diag(matrix)[free]) + 1e-6)
    values, vectors = linalg.eigh(matrix[np.ix_(free, free)] / np.outer(size, size))
    roots = np.sqrt(abs(values) + max(damping, _LEAST_DAMPING))
    target = -(vectors.T @ (gradient[free] / size)) / roots
    bounds = (lower[free] * size, upper[free] * size)
    step[free] = optimize.lsq_linear(roots[:, None] * vectors.T, target, bounds, "bvls", tol=1e-14).x / size
    return step, float(-gradient @ step - step @ matrix @ step / 2)


def _moved(k: Array, step: Array, by_factor: Array) -> Array:
    """The controls after a step, which changes those that move `by_factor` in their logarithm."""
    return np.where(by_factor, k * np.exp(np.minimum(step / np.where(by_factor, k, np.inf), 50)), k + step)


@np.errstate(divide="ignore", invalid="ignore")
def _room(search: Search, k: Array, by_factor: Array) -> list[Array]:
    """The steps that `_moved` takes to the lower and to the upper bounds."""
    return [np.where(by_factor, k * np.log(end / k), end - k) for end in (search.lower, search.upper)]


def _gauss_newton(search: Search, last: float, enough: float) -> None:
    """Levenberg and Marquardt's. Positive controls move by factors, in which rates and scales are nearly linear.

    It ends after the `last` iteration, or when a step could gain less than is `enough`.
    """
    objective = search.objective
    damping = 1e-4
    while search.iterations < min(search.max_iterations, last):
        k = search.points[-1]
        cost = search.costs[-1]
        gradient = objective.gradient(k)
        matrix = objective.information(k)
        by_factor = (search.lower >= 0) & (k > 1e-3)
        reach = np.where(by_factor, k, 0.5 * np.maximum(abs(k), 1))
        lower, upper = (np.clip(side, -reach, reach) for side in _room(search, k, by_factor))
        step, hoped = newton_step(gradient, matrix, lower, upper)
        if hoped < max(enough, 1e-9 * (1 + abs(cost))) or abs(step).max() < 1e-7:
            return
        while True:
            step, hoped = newton_step(gradient, matrix, lower, upper, damping)
            trial = np.clip(_moved(k, step, by_factor), search.lower, search.upper)
            try:
                gain = (cost - objective.cost(trial)) / max(hoped, 1e-300)
                if gain > 0:
                    search.accept(trial)
                    damping *= 0.01 if gain > 0.9 else 0.2 if gain > 0.5 else 2
                    break
            except SolverError:
                lower = np.maximum(lower, -abs(step) / 2)
                upper = np.minimum(upper, abs(step) / 2)
            damping = max(10 * damping, 1e-6)
            if hoped < 1e-10 * (1 + abs(cost)) or damping > 1e12:  # what is left is the solver's noise
                return


def _quasi_newton(search: Search, sine: bool) -> None:
    """L-BFGS-B; or with `sine`, plain L-BFGS on variables whose sine spans each bounded control's range."""
    start = search.points[-1]
    free = search.lower < search.upper
    wrapped = sine & free & np.isfinite(search.upper - search.lower)
    low = np.where(wrapped, search.lower, -1)
    high = np.where(wrapped, search.upper, 1)
    middle = (high + low) / 2
    half = (high - low) / 2
    # Just off a bound, where the sine is flat and would hold the control for ever.
    origin = np.where(wrapped, np.arcsin(np.clip((start - middle) / half, -0.9999, 0.9999)), start)
    unit = _FIRST_STEP * search.slopes[-1] or 1.0

    def controls(x: Array) -> _Point:
        y = origin + _FIRST_STEP * x
        stretch = _FIRST_STEP * np.where(wrapped, half * np.cos(y), 1)
        return np.where(wrapped, middle + half * np.sin(y), y), lambda gradient: stretch * gradient

    lower, upper = (
        np.where(wrapped, sign * math.inf, (end - origin) / _FIRST_STEP)
        for sign, end in ((-1, search.lower), (1, search.upper))
    )
    _l_bfgs(search, controls, lower, upper, unit)


def _preconditioned(search: Search, metric: Array, last: float) -> None:
    """L-BFGS-B on variables in which the `metric` is nearly the identity, until a Newton step on it would gain little
    or the `last` iteration is done.

    Positive controls move by factors, as their deviations do. A bounded control is only scaled, so that its bounds
    stay a box, and those without bounds follow it.
    """
    start = search.points[-1]
    by_factor = (search.lower >= 0) & (start > 1e-3)
    lower, upper = _room(search, start, by_factor)
    is_open = np.isinf(upper) & (np.isinf(lower) | (by_factor & (search.lower < 1e-6 * start)))
    unbounded = np.flatnonzero(is_open)
    bounded = np.flatnonzero(~is_open)
    root = linalg.cholesky(metric[np.ix_(unbounded, unbounded)])
    coupling = metric[np.ix_(unbounded, bounded)]
    following = -linalg.cho_solve((root, False), coupling)
    scale = np.ones(len(start))
    scale[bounded] = (metric.diagonal()[bounded] + (coupling * following).sum(axis=0)) ** -0.5

    def pull_back(gradient: Array) -> Array:
        found = np.empty(len(start))
        found[bounded] = gradient[bounded] + gradient[unbounded] @ following
        found[unbounded] = linalg.solve_triangular(root, gradient[unbounded], "T")
        return scale * found

    def controls(x: Array) -> _Point:
        step = scale * x
        step[unbounded] = linalg.solve_triangular(root, x[unbounded]) + following @ step[bounded]
        k = _moved(start, step, by_factor)
        stretch = np.where(by_factor, k / np.where(by_factor, start, 1), 1)
        return k, lambda gradient: pull_back(stretch * gradient)

    factors = cache(lambda free: linalg.cho_factor(metric[np.ix_(free, free)]))

    def is_done() -> bool:
        return search.iterations >= last or search.could_fall_little(factors)

    if not is_done():
        _l_bfgs(search, controls, np.where(is_open, -np.inf, lower / scale), upper / scale, 1.0, is_done)


def _l_bfgs(
    search: Search,
    controls: Callable[[Array], _Point],
    lower: Array,
    upper: Array,
    unit: float,
    is_done: Callable[[], bool] = lambda: False,
) -> None:
    """Minimise the cost, in some `unit`, over variables x that start at zero and give the `controls`."""
    base = np.zeros(len(lower))

    def within_bounds(x: Array) -> Array:
        return np.clip(controls(x)[0], search.lower, search.upper)

    def evaluate(x: Array) -> tuple[float, Array]:
        k = within_bounds(x)
        try:
            return search.objective.cost(k) / unit, controls(x)[1](search.objective.gradient(k)) / unit
        except SolverError:
            if np.array_equal(x, base):
                raise
            cost, slope = evaluate(base)  # answer as a parabola with its minimum a quarter of the way here
            return cost + abs(float(slope @ (x - base))), -3 * slope

    def accept(intermediate_result: Any) -> None:
        base[:] = intermediate_result.x
        search.accept(within_bounds(base))
        if is_done():
            raise StopIteration

    left = search.max_iterations - search.iterations
    options: Any = {"maxiter": left, "maxcor": 50, "ftol": 1e-15, "gtol": 1e-9, "maxls": 12}
    bounds = optimize.Bounds(lower, upper)
    optimize.minimize(
        evaluate, base.copy(), jac=True, method="L-BFGS-B", bounds=bounds, callback=accept, options=options
    )
