"""The intervals of a fitted stock's series, by the delta method on a scale that keeps each within its bounds.

A few estimates each get a run along one axis of their errors. Of many, only the longest axes do, and some random
directions stand for the rest. Student's interval, with Satterthwaite's degrees of freedom, allows for that.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.journal import Journal
from fe_fish.estimation.problem import Problem
from fe_fish.simulation.stock import ratio
from fe_fish.simulation.stock_series import SERIES, StockHistory, StockSeries

_LEVEL = 0.95  # the upper end of a 90% interval
_STEP = 0.05  # of a direction, or less where that would cross a bound
_WIDEST = 50.0  # half of an interval, in logarithms
_STATIC, _DYNAMIC = SERIES.index("b_over_b0"), SERIES.index("depletion")
_NOISE = 1e-4  # of a ratio of two runs, whose equilibria are not exact


def series_entry(
    series: StockSeries,
    problem: Problem,
    journal: Journal,
    k: Array,
    covariance: Array | None,
    runs: int,
    truth: Array | None = None,
) -> dict[str, Any]:
    """The summary's `series` at the controls k. Without a `covariance` of k, or without `runs`, their ends are None.

    Given the controls that are a twin's `truth`, each series also has the `truth` that those give.
    """

    def stock_at(point: Array) -> StockHistory:
        def evaluate() -> dict[str, Array]:
            history = series.at(problem.parameters(point))
            return {f"stock's {name}": values for name, values in history._asdict().items()}

        return StockHistory(*(journal.recall(f"stock's {name}", evaluate, point) for name in StockHistory._fields))

    directions, exact = np.empty((0, len(k))), 0
    if covariance is not None and runs:
        directions, exact = directions_of(covariance, runs, np.random.default_rng(0))
    steps = np.array([_step_within(problem.controls, k, direction) for direction in directions])
    points = list(k + steps[:, None] * directions)
    own = stock_at(k)
    journal.look_ahead([partial(stock_at, point) for point in points])
    others = list(map(stock_at, points))

    def slopes(value: Array, moved: list[Array]) -> Array:
        """The derivatives (direction, ...) of the logarithms of some values."""
        return ((ratio(np.array(moved), value) - (value > 0)).T / steps).T

    yearly = monthly = b0 = None
    if others:
        by_direction = slopes(own.yearly, [each.yearly for each in others])
        yearly = _log_interval(own.yearly, by_direction, exact)
        yearly[:, _DYNAMIC], yearly[:, _STATIC] = _ratio_intervals(own.yearly, by_direction, exact)
        monthly = _log_interval(own.monthly[0], slopes(own.monthly[0], [each.monthly[0] for each in others]), exact)
        b0 = _log_interval(own.b0, slopes(own.b0, [each.b0 for each in others]), exact)

    found: dict[str, Any] = {"year": series.years.tolist()}
    for row, name in enumerate(SERIES):
        found[name] = _entry(own.yearly[row], None if yearly is None else yearly[:, row])
    found["by_month"] = _entry(own.monthly[0], monthly)
    found["by_month"]["regions"] = dict(zip(series.regions, own.monthly[1:].tolist(), strict=True))
    if truth is not None:
        true = stock_at(truth)
        for name, values in zip((*SERIES, "by_month"), (*true.yearly, true.monthly[0]), strict=True):
            found[name]["truth"] = values.tolist()
    if not own.b0 > 0:
        del found["b_over_b0"]
        return found
    interval = None if b0 is None else b0.tolist()
    return found | {"unfished_spawning_biomass_t": float(own.b0), "unfished_spawning_biomass_interval_t": interval}


def _entry(value: Array, ends: Array | None) -> dict[str, Any]:
    lower, upper = (None, None) if ends is None else ends.tolist()
    return {"value": value.tolist(), "lower": lower, "upper": upper}


def _log_interval(value: Array, slopes: Array, exact: int) -> Array:
    """The ends (2, ...) of the 90% intervals of some positive values, from the slopes of their logarithms."""
    reach = np.minimum(half_widths(slopes, exact), _WIDEST)
    return np.array([value * np.exp(-reach), value * np.exp(reach)])


def _ratio_intervals(yearly: Array, slopes: Array, exact: int) -> tuple[Array, Array]:
    """The ends (2, year) of the 90% intervals of the depletion, and those of SSB/B0.

    Fishing only lowers a stock, unless its laws say otherwise, so a depletion of up to 1 varies on the logit scale.
    SSB/B0 is the depletion times the never-fished SSB over B0, and that second factor varies on the log scale.
    """
    depletion, of_depletion = yearly[_DYNAMIC], slopes[:, _DYNAMIC]
    share = np.clip(depletion, _NOISE**2, 1 - _NOISE)

    def ends(value: Array, of_value: Array) -> Array:
        reach = np.outer([-1, 1], np.minimum(half_widths(of_value, exact), _WIDEST))
        by_depletion = reach * ratio((of_value * of_depletion).sum(axis=0), (of_value**2).sum(axis=0))
        factor = special.expit(special.logit(share) + by_depletion / (1 - share)) / share
        bounded = np.minimum(factor, np.maximum(ratio(np.ones(len(share)), depletion), 1)) * np.exp(
            reach - by_depletion
        )
        lower, upper = value * np.where(depletion <= 1 + _NOISE, bounded, np.exp(reach))
        return np.array([np.minimum(lower, value), np.maximum(upper, value)])

    return ends(depletion, of_depletion), ends(yearly[_STATIC], slopes[:, _STATIC])


def directions_of(covariance: Array, runs: int, random: np.random.Generator) -> tuple[Array, int]:
    """Rows whose outer products add up to the covariance on average, and how many of the first are not random."""
    sd = np.sqrt(covariance.diagonal())
    free = np.flatnonzero(sd > 0)
    values, vectors = np.linalg.eigh(covariance[np.ix_(free, free)] / np.outer(sd[free], sd[free]))
    axes = np.zeros((len(free), len(sd)))
    axes[:, free] = (sd[free, None] * vectors * np.sqrt(abs(values))).T[::-1]
    if len(free) <= runs:
        return axes, len(free)
    exact = runs // 3
    # Drawn by parameter and then turned, since rounding errors choose the axes among equal variances.
    mixes = random.standard_normal((runs - exact, len(free))) @ vectors[:, ::-1][:, exact:] / np.sqrt(runs - exact)
    return np.vstack([axes[:exact], mixes @ axes[exact:]]), exact


def half_widths(slopes: Array, exact: int) -> Array:
    """Of 90% intervals, from some quantities' slopes along the `directions_of` a covariance (direction, ...)."""
    variance = (slopes**2).sum(axis=0)
    uncertain = (slopes[exact:] ** 2).sum(axis=0)
    freedom = max(1, len(slopes) - exact) * ((variance + 1e-100) / (uncertain + 1e-4 * variance + 1e-100)) ** 2
    return special.stdtrit(freedom, _LEVEL) * np.sqrt(variance)


def _step_within(controls: Controls, k: Array, direction: Array) -> float:
    """A small multiple of a direction, forwards or backwards, that stays within the bounds."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reaches = np.array([controls.lower - k, controls.upper - k])[:, direction != 0] / direction[direction != 0]
    backwards, forwards = reaches.min(axis=0).max(initial=-np.inf), reaches.max(axis=0).min(initial=np.inf)
    return float(min(_STEP, forwards / 2) if forwards >= -backwards else max(-_STEP, backwards / 2))
