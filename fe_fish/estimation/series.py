"""The intervals of a fitted stock's series, by the delta method on their logarithms.

A few estimates each get a run along one axis of their errors. Of many, only the longest axes do, and some random
directions stand for the rest. Student's interval, with Satterthwaite's degrees of freedom, allows for that.
"""

from typing import Any

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.problem import Problem
from fe_fish.parallel import Groups, together
from fe_fish.simulation.stock_series import SERIES, StockSeries

RUNS = 30  # unless the case says otherwise

_LEVEL = 0.95  # the upper end of a 90% interval
_STEP = 0.05  # of a direction, or less where that would cross a bound


def series_entry(
    series: StockSeries,
    problem: Problem,
    k: Array,
    covariance: Array | None,
    runs: int,
    groups: Groups,
    truth: Array | None = None,
) -> dict[str, Any]:
    """The summary's `series`. Without a `covariance` of k, or without `runs`, their ends are None.

    Given the controls that are a twin's `truth`, each series also has the `truth` that those give.
    """
    directions, exact = np.empty((0, 0)), 0
    if covariance is not None and runs:
        directions, exact = directions_of(covariance, runs, np.random.default_rng(0))
    steps = np.array([_step_within(problem.controls, k, direction) for direction in directions])
    points = [k + step * direction for step, direction in zip(steps, directions, strict=True)]
    common = [k] if truth is None else [k, truth]
    with together(groups.comm):
        own = series([problem.parameters(point) for point in (*common, *groups.share(points))])
    moved = [np.concatenate(groups.gathered(each[len(common) :])) for each in (own.yearly, own.monthly[:, :1])]

    def with_interval(value: Array, others: Array) -> list[dict[str, Any]]:
        """For each row of some values, given those of the `others` runs."""
        if not len(directions):
            return [{"value": row.tolist(), "lower": None, "upper": None} for row in value]
        slopes = (others / np.where(value > 0, value, np.inf) - (value > 0)) / steps[:, None, None]
        reach = np.minimum(half_widths(slopes, exact), 50)
        ends = np.array([value, value * np.exp(-reach), value * np.exp(reach)]).swapaxes(0, 1)
        return [dict(zip(("value", "lower", "upper"), row.tolist(), strict=True)) for row in ends]

    found: dict[str, Any] = {"year": series.years.tolist()}
    found |= dict(zip(SERIES, with_interval(own.yearly[0], moved[0]), strict=True))
    (found["by_month"],) = with_interval(own.monthly[0, :1], moved[1])
    found["by_month"]["regions"] = dict(zip(series.regions, own.monthly[0, 1:].tolist(), strict=True))
    if np.isfinite(own.unfished[0]):
        found["unfished_spawning_biomass_t"] = float(own.unfished[0])
    if truth is not None:
        for name, values in zip((*SERIES, "by_month"), (*own.yearly[1], own.monthly[1, 0]), strict=True):
            found[name]["truth"] = values.tolist()
    return found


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
