"""A fitted stock's series with their intervals, by the delta method on a scale that keeps each within its bounds.

With few estimates, the model is run once along each principal axis of their errors. With many, the SSB's slopes come
from the fit's Jacobian. For the other series, only the axes that move the SSB most get a run, and some random
directions stand for the rest. Student's interval, with Satterthwaite's degrees of freedom, allows for that sampling.
"""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.fitting import Optimum
from fe_fish.estimation.journal import Journal
from fe_fish.estimation.summary_entries import MonthlySeriesEntry, SeriesEntry, StockSeriesEntry, ZoneSeriesEntry
from fe_fish.estimation.uncertainty import principal_axes
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.stock import ratio
from fe_fish.simulation.stock_series import SERIES, ZONE_SERIES, Series, StockHistory, StockSeries

_UPPER_QUANTILE = 0.95  # of a 90% interval
_STEP = 0.05  # the share of a direction over which a difference is taken, unless that would cross a bound
_MAX_LOG_HALF_WIDTH = 50.0  # keeps the ends of an interval finite
_SSB, _B_OVER_B0, _DEPLETION = map(SERIES.index, ("mature_biomass_t", "b_over_b0", "depletion"))
_RATIO_NOISE = 1e-4  # the numerical error of a ratio of two runs, whose equilibria are not exact


def series_entry(
    series: Series,
    parameters_at: Callable[[Array], ParameterValues],
    journal: Journal,
    optimum: Optimum,
    max_runs: int,
    truth: Array | None = None,
) -> StockSeriesEntry:
    """Return the summary's `series`: the stock at a fit's optimum, with 90% intervals.

    `parameters_at` converts controls to the values of all parameters, and the `journal` saves each run. The intervals
    take at most `max_runs` further runs, and are None if that is zero. In a twin
    experiment, `truth` has the true controls, and each series then has its true values too. SSB/B0 and B0 are left out
    if the stock has no unfished equilibrium. All ranks must call this.
    """

    def stock_at(point: Array) -> StockHistory:
        """Return the stock at some controls, from the journal if it has been computed before."""

        def evaluate() -> dict[str, Array]:
            """Run the model at the point, and return the stock's arrays under their names in the journal."""
            history = series.at(parameters_at(point), is_near=point is not truth)
            return {f"stock's {name}": values for name, values in history._asdict().items()}

        return StockHistory(*(journal.recall(f"stock's {name}", evaluate, point) for name in StockHistory._fields))

    k, errors, _, stock_slopes = optimum
    axes = principal_axes(errors.bounded) if max_runs else np.empty((0, len(k)))
    directions, n_principal_axes = axes, len(axes)
    is_by_jacobian = len(axes) > max_runs and stock_slopes.size
    if len(axes) > max_runs:
        ssb_slopes = ratio(stock_slopes.T, stock_at(k).monthly[0, :, None] * 1e3) if is_by_jacobian else None
        directions, n_principal_axes = error_directions(axes, max_runs, np.random.default_rng(0), ssb_slopes)
    steps = np.array([_step_within_bounds(journal.controls, k, direction) for direction in directions])
    points = list(np.clip(k + steps[:, None] * directions, journal.controls.lower, journal.controls.upper))
    journal.precompute([partial(stock_at, point) for point in (k, *points, truth) if point is not None])
    fitted = stock_at(k)
    perturbed = list(map(stock_at, points))

    def log_slopes(value: Array, moved: list[Array]) -> Array:
        """Return the derivatives (direction, ...) of log(value), given the value after each direction's step."""
        return ((ratio(np.array(moved), value) - (value > 0)).T / steps).T

    yearly_ends = monthly_ends = b0_ends = zonal_ends = size_slopes = None
    if perturbed:
        slopes = log_slopes(fitted.yearly, [stock.yearly for stock in perturbed])
        yearly_ends = _log_interval(fitted.yearly, slopes, n_principal_axes)
        yearly_ends[:, _DEPLETION], yearly_ends[:, _B_OVER_B0] = _ratio_intervals(
            fitted.yearly, slopes, n_principal_axes
        )
        if n_principal_axes == len(directions):
            size_slopes = np.linalg.lstsq(directions, slopes[:, _SSB].mean(axis=1))[0]
        slopes = log_slopes(fitted.monthly[0], [stock.monthly[0] for stock in perturbed])
        monthly_ends = _log_interval(fitted.monthly[0], slopes, n_principal_axes)
        slopes = log_slopes(fitted.b0, [stock.b0 for stock in perturbed])
        b0_ends = _log_interval(fitted.b0, slopes, n_principal_axes)
        slopes = log_slopes(_with_total_catch(fitted), list(map(_with_total_catch, perturbed)))
        zonal_ends = _log_interval(_with_total_catch(fitted), slopes, n_principal_axes)
        if is_by_jacobian and isinstance(series, StockSeries):
            monthly_slopes = ratio(stock_slopes / 1e3, fitted.monthly[0])
            yearly_slopes = ratio(series.in_years(stock_slopes / 1e3), fitted.yearly[_SSB])
            monthly_ends = _log_interval(fitted.monthly[0], axes @ monthly_slopes, len(axes))
            yearly_ends[:, _SSB] = _log_interval(fitted.yearly[_SSB], axes @ yearly_slopes, len(axes))
            size_slopes = yearly_slopes.mean(axis=1)

    yearly = {
        name: _series_with_interval(fitted.yearly[row], None if yearly_ends is None else yearly_ends[:, row])
        for row, name in enumerate(SERIES)
    }
    by_month: MonthlySeriesEntry = {
        **_series_with_interval(fitted.monthly[0], monthly_ends),
        "regions": dict(zip(series.regions, fitted.monthly[1:].tolist(), strict=True)),
    }
    if truth is not None:
        true_stock = stock_at(truth)
        for name, values in zip(SERIES, true_stock.yearly, strict=True):
            yearly[name]["truth"] = values.tolist()
        by_month["truth"] = true_stock.monthly[0].tolist()
    entry = cast(StockSeriesEntry, {"year": series.years.tolist(), **yearly, "by_month": by_month})
    if size_slopes is not None:
        entry["prior_share"] = float(errors.prior_shares(size_slopes[None])[0])
    if series.zones:
        entry["zones"] = _zone_entries(series, _with_total_catch(fitted), zonal_ends, fitted.b0 > 0)
    if not fitted.monthly.size:
        del entry["by_month"]
    if fitted.b0 > 0:
        entry["unfished_spawning_biomass_t"] = float(fitted.b0)
        entry["unfished_spawning_biomass_interval_t"] = None if b0_ends is None else b0_ends.tolist()
    else:
        del entry["b_over_b0"]
    return entry


def _with_total_catch(stock: StockHistory) -> Array:
    """Return a stock's series (quantity, zone, year) by zone, followed by the catch of all its fleets."""
    return np.vstack([stock.zonal, stock.zonal[len(ZONE_SERIES) :].sum(axis=0, keepdims=True)])


def _zone_entries(series: Series, values: Array, ends: Array | None, has_b0: Array) -> dict[str, ZoneSeriesEntry]:
    """Return `series.zones`, from the values of `_with_total_catch` and the ends (2, ...) of any intervals."""
    entries = {}
    for column, zone in enumerate(series.zones):
        spawning, b_over_b0, recruits, *of_fleets, catch = (
            _series_with_interval(values[row, column], None if ends is None else ends[:, row, column])
            for row in range(len(values))
        )
        by_fleet = dict(zip(series.fleets, of_fleets, strict=True))
        entry = ZoneSeriesEntry(mature_biomass_t=spawning, recruits=recruits, catch_t=catch, fleets_catch_t=by_fleet)
        if has_b0:
            entry["b_over_b0"] = b_over_b0
        entries[zone] = entry
    return entries


def _series_with_interval(value: Array, ends: Array | None) -> SeriesEntry:
    """Return the entry of one series, from its values (time,) and the ends (2, time) of their intervals, if any."""
    lower, upper = (None, None) if ends is None else ends.tolist()
    return {"value": value.tolist(), "lower": lower, "upper": upper}


def _log_interval(value: Array, slopes: Array, n_principal_axes: int) -> Array:
    """Return the ends (2, ...) of the 90% intervals of positive values, symmetric on the log scale.

    `slopes` (direction, ...) are the derivatives of their logarithms along the `error_directions`. The first
    `n_principal_axes` of those are not random.
    """
    reach = np.minimum(half_widths(slopes, n_principal_axes), _MAX_LOG_HALF_WIDTH)
    return np.array([value * np.exp(-reach), value * np.exp(reach)])


def _ratio_intervals(yearly: Array, slopes: Array, n_principal_axes: int) -> tuple[Array, Array]:
    """Return the ends (2, year) of the 90% intervals of the depletion, and then of SSB/B0.

    `yearly` (series, year) has the SERIES, and `slopes` (direction, series, year) the derivatives of their logarithms
    along the `error_directions`.

    Fishing only lowers a stock, unless its laws say otherwise, so a depletion of up to 1 varies on the logit scale.
    SSB/B0 is the depletion times the never-fished SSB over B0, and that second factor varies on the log scale.
    """
    depletion, depletion_slopes = yearly[_DEPLETION], slopes[:, _DEPLETION]
    clipped = np.clip(depletion, _RATIO_NOISE**2, 1 - _RATIO_NOISE)

    def ends(value: Array, value_slopes: Array) -> Array:
        """Return the ends (2, year) for a multiple of the depletion, given the slopes of its logarithm."""
        reach = np.outer([-1, 1], np.minimum(half_widths(value_slopes, n_principal_axes), _MAX_LOG_HALF_WIDTH))
        depletion_reach = reach * ratio((value_slopes * depletion_slopes).sum(axis=0), (value_slopes**2).sum(axis=0))
        factor = special.expit(special.logit(clipped) + depletion_reach / (1 - clipped)) / clipped
        max_factor = np.maximum(ratio(np.ones(len(clipped)), depletion), 1)
        bounded = np.minimum(factor, max_factor) * np.exp(reach - depletion_reach)
        lower, upper = value * np.where(depletion <= 1 + _RATIO_NOISE, bounded, np.exp(reach))
        return np.array([np.minimum(lower, value), np.maximum(upper, value)])

    return ends(depletion, depletion_slopes), ends(yearly[_B_OVER_B0], slopes[:, _B_OVER_B0])


def error_directions(
    axes: Array, runs: int, random: np.random.Generator, slopes: Array | None = None
) -> tuple[Array, int]:
    """Return so many `runs` of directions (direction, control) that stand for more `axes`, and how many are not random.

    On average the directions' outer products add up to those of the axes. The first third are the longest axes, or else
    the directions that move some quantities most, given their `slopes` (quantity, control). The others are random
    combinations of what remains.
    """
    if slopes is not None:
        axes = np.linalg.svd(axes @ slopes.T)[0].T @ axes
    n_principal_axes = runs // 3
    rest, sd = axes[n_principal_axes:], np.sqrt((axes**2).sum(axis=0))
    # The draws are made by parameter and then rotated to the axes. So they do not depend on which axes rounding errors
    # have chosen among equal variances.
    left, _, right = np.linalg.svd(ratio(rest, sd), full_matrices=False)
    mixes = random.standard_normal((runs - n_principal_axes, len(sd))) @ right.T @ left.T
    return np.vstack([axes[:n_principal_axes], mixes @ rest / np.sqrt(len(mixes))]), n_principal_axes


def half_widths(slopes: Array, n_principal_axes: int) -> Array:
    """Return the half widths of the 90% intervals of some quantities.

    `slopes` (direction, ...) are their derivatives along the `error_directions`, of which the first `n_principal_axes`
    are not random.
    """
    variance = (slopes**2).sum(axis=0)
    sampled_variance = (slopes[n_principal_axes:] ** 2).sum(axis=0)
    degrees_of_freedom = (
        max(1, len(slopes) - n_principal_axes)
        * ((variance + 1e-100) / (sampled_variance + 1e-4 * variance + 1e-100)) ** 2
    )
    return special.stdtrit(degrees_of_freedom, _UPPER_QUANTILE) * np.sqrt(variance)


def _step_within_bounds(controls: Controls, k: Array, direction: Array) -> float:
    """Return a small step s, positive or negative, for which k + s * direction stays within the controls' bounds.

    Controls that are on a bound are passed over, since two of them could leave no room either way.
    """
    moves = (direction != 0) & (controls.lower < k) & (k < controls.upper)
    reaches = np.array([controls.lower - k, controls.upper - k])[:, moves] / direction[moves]
    backwards, forwards = reaches.min(axis=0).max(initial=-np.inf), reaches.max(axis=0).min(initial=np.inf)
    return float(min(_STEP, forwards / 2) if forwards >= -backwards else max(-_STEP, backwards / 2))
