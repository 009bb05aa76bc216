"""Minimisers within bounds. In each, a trial point at which the solver fails shortens the step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy import linalg, optimize

from fe_fish.arrays import Array
from fe_fish.errors import SolverError

_LEAST_DAMPING = 1e-10  # keeps the step finite along combinations that the data do not determine
_FIRST_STEP = 0.1  # of the quasi-Newton methods, in k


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

    def accept(self, k: Array) -> None:
        gradient = self.objective.gradient(k)
        held = ((k <= self.lower) & (gradient > 0)) | ((k >= self.upper) & (gradient < 0))
        self.points.append(k)
        self.costs.append(self.objective.cost(k))
        self.slopes.append(float(np.linalg.norm(gradient[~held])))
        self.report(self.iterations, self.costs[-1])

    def run(self, method: str, start: Array) -> "Search":
        """Minimise from `start` by the method of this name."""
        self.accept(np.clip(start, self.lower, self.upper))
        if not self.max_iterations or (self.lower == self.upper).all():
            return self
        if method == "gauss-newton":
            _gauss_newton(self)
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


def _gauss_newton(search: Search) -> None:
    """Levenberg and Marquardt's. Positive controls move by factors, in which rates and scales are nearly linear."""
    objective = search.objective
    damping = 1e-4
    while search.iterations < search.max_iterations:
        k = search.points[-1]
        cost = search.costs[-1]
        gradient = objective.gradient(k)
        matrix = objective.information(k)
        by_factor = (search.lower >= 0) & (k > 1e-3)
        with np.errstate(divide="ignore", invalid="ignore"):
            room = (np.where(by_factor, k * np.log(end / k), end - k) for end in (search.lower, search.upper))
            reach = np.where(by_factor, k, 0.5 * np.maximum(abs(k), 1))
            lower, upper = (np.clip(side, -reach, reach) for side in room)
        step, hoped = newton_step(gradient, matrix, lower, upper)
        if hoped < 1e-9 * (1 + cost) or abs(step).max() < 1e-7:
            return
        while True:
            step, hoped = newton_step(gradient, matrix, lower, upper, damping)
            moved = np.where(by_factor, k * np.exp(step / np.where(by_factor, k, 1)), k + step)
            trial = np.clip(moved, search.lower, search.upper)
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
            if hoped < 1e-10 * (1 + cost) or damping > 1e12:  # what is left is the solver's noise
                return


def _quasi_newton(search: Search, sine: bool) -> None:
    """L-BFGS-B; or with `sine`, plain L-BFGS on variables whose sine spans each bounded control's range."""
    start = search.points[0]
    free = search.lower < search.upper
    wrapped = sine & free & np.isfinite(search.upper - search.lower)
    low = np.where(wrapped, search.lower, -1)
    high = np.where(wrapped, search.upper, 1)
    middle = (high + low) / 2
    half = (high - low) / 2
    # Just off a bound, where the sine is flat and would hold the control for ever.
    origin = np.where(wrapped, np.arcsin(np.clip((start - middle) / half, -0.9999, 0.9999)), start)
    unit = _FIRST_STEP * search.slopes[0] or 1.0

    def controls(x: Array) -> tuple[Array, Array]:
        y = origin + _FIRST_STEP * x
        k = np.clip(np.where(wrapped, middle + half * np.sin(y), y), search.lower, search.upper)
        return k, _FIRST_STEP * np.where(wrapped, half * np.cos(y), 1)

    base = np.zeros(len(start))

    def evaluate(x: Array) -> tuple[float, Array]:
        k, stretch = controls(x)
        try:
            return search.objective.cost(k) / unit, stretch * search.objective.gradient(k) / unit
        except SolverError:
            if np.array_equal(x, base):
                raise
            cost, slope = evaluate(base)  # answer as a parabola with its minimum a quarter of the way here
            return cost + abs(float(slope @ (x - base))), -3 * slope

    def accept(x: Array) -> None:
        base[:] = x
        search.accept(controls(x)[0])

    ends = [
        np.where(wrapped, sign * math.inf, (end - origin) / _FIRST_STEP)
        for sign, end in ((-1, search.lower), (1, search.upper))
    ]
    options: Any = {"maxiter": search.max_iterations, "maxcor": 50, "ftol": 1e-15, "gtol": 1e-9, "maxls": 12}
    optimize.minimize(
        evaluate,
        base.copy(),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*ends),
        callback=accept,
        options=options,
    )
