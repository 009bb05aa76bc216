"""The weights of an ensemble's members, the mixture of their errors, and the part that each axis has in its spread."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.output.summaries import RetrospectiveSummary
from fe_fish.simulation.stock import ratio
from fe_fish.simulation.stock_series import SERIES

WITHIN = "(errors of the fits)"  # among the names of the axes, for the spread that they leave
JOINT = "(axes together)"

# Evenly likely points of a normal distribution, over the upper end of its 90% interval.
_POINTS = special.ndtri((np.arange(1000) + 0.5) / 1000) / special.ndtri(0.95)
_QUANTILES = 0.5, 0.05, 0.95


def mean_errors(retrospectives: Sequence[RetrospectiveSummary]) -> list[float]:
    """Return each member's MASE, as the mean over the observations of the indices that all members predict.

    Without such indices, all the datasets that they share count. Raises InputError if there are none.
    """
    skills = [each["hindcast"] for each in retrospectives]
    shared = [name for name in skills[0] if all(name in each and each[name]["mase"] for each in skills)]
    names = [name for name in shared if name.startswith("indices.") or name.endswith(".index")] or shared
    if not names:
        raise InputError('ensemble.weights: the members predict no dataset in common; use "stated"')
    counts = [skills[0][name]["observations"] for name in names]
    return [float(np.average([each[name]["mase"] or 0 for name in names], weights=counts)) for each in skills]


def _spread_out(value: Any, lower: Any, upper: Any) -> Array:
    """Return evenly likely values (point, ...) of a positive estimate, given the ends of its interval or None.

    Each half of the distribution is lognormal.
    """
    value = np.array(value, float)
    points = _POINTS.reshape(-1, *[1] * value.ndim)
    end = value if lower is None else np.where(points < 0, lower, upper)
    return value * ratio(end + 0 * points, value) ** abs(points)


def _mixed(estimates: Sequence[tuple[Any, Any, Any]], weights: Array) -> dict[str, Any]:
    """Return the median and the 90% interval of a mixture of estimates, each as its value and its interval's ends."""
    values = np.concatenate([_spread_out(*each) for each in estimates])
    quantiles = np.quantile(values, _QUANTILES, axis=0, weights=np.repeat(weights, len(_POINTS)), method="inverted_cdf")
    return dict(zip(("value", "lower", "upper"), quantiles.tolist(), strict=True))


def _in_years(series: Mapping[str, Any], name: str, years: Sequence[int]) -> tuple[Any, Any, Any]:
    """Return the values of one of a fit's `series` in some years, and the lower and the upper ends of any intervals."""
    chosen = np.isin(series["year"], years)
    value, lower, upper = (
        each and np.array(each)[chosen].tolist() for each in map(series[name].get, ("value", "lower", "upper"))
    )
    return value, lower, upper


def pooled_series(members: Sequence[Mapping[str, Any]], weights: Array) -> dict[str, Any]:
    """Return the medians and the 90% intervals of the mixture of some fits' `series`, in the years that all have.

    The result has the keys of such series, without the priors' share. That by month is there if all fits have the same
    periods and regions, and those by zone if they have the same zones and fleets. Raises InputError if they share no
    year.
    """
    years = sorted(set.intersection(*(set(each["year"]) for each in members)))
    if not years:
        raise InputError("ensemble: the members have no year in common")
    pooled: dict[str, Any] = {"year": years}
    for name in SERIES:
        if all(name in each for each in members):
            pooled[name] = _mixed([_in_years(each, name, years) for each in members], weights)
    if "b_over_b0" in pooled:
        b0, interval = "unfished_spawning_biomass_t", "unfished_spawning_biomass_interval_t"
        mixed = _mixed([(each[b0], *(each[interval] or (None, None))) for each in members], weights)
        pooled |= {b0: mixed["value"], interval: [mixed["lower"], mixed["upper"]]}
    if all("by_month" in each for each in members):
        shapes = {(*each["year"], len(each["by_month"]["value"]), *each["by_month"]["regions"]) for each in members}
        if len(shapes) == 1:
            pooled["by_month"] = _pooled_by_month([each["by_month"] for each in members], weights)
    if len({_zones_and_fleets(each) for each in members}) == 1 and "zones" in members[0]:
        pooled["zones"] = _pooled_tables([each["zones"] for each in members], members, years, weights)
    return pooled


def _zones_and_fleets(series: Mapping[str, Any]) -> frozenset[tuple[str, ...]]:
    """Return the name of each zone of a fit's series, together with those of its fleets."""
    return frozenset((name, *zone["fleets_catch_t"]) for name, zone in series.get("zones", {}).items())


def _pooled_tables(
    tables: Sequence[Mapping[str, Any]], members: Sequence[Mapping[str, Any]], years: Sequence[int], weights: Array
) -> dict[str, Any]:
    """Return the mixture in some `years` of each series in nested `tables`, one from each of the `members`' series."""
    if isinstance(tables[0].get("value"), list):
        dated = ({"year": member["year"], "": table} for member, table in zip(members, tables, strict=True))
        return _mixed([_in_years(each, "", years) for each in dated], weights)
    shared = [key for key in tables[0] if all(key in each for each in tables)]
    return {key: _pooled_tables([each[key] for each in tables], members, years, weights) for key in shared}


def _pooled_by_month(members: Sequence[Mapping[str, Any]], weights: Array) -> dict[str, Any]:
    """Return the mixture of some fits' `series.by_month`. Each region has its mean share of the median."""
    mixed = _mixed([(each["value"], each["lower"], each["upper"]) for each in members], weights)
    totals = np.array([each["value"] for each in members])
    regions = {
        name: (weights @ ratio(np.array([each["regions"][name] for each in members]), totals) * mixed["value"]).tolist()
        for name in members[0]["regions"]
    }
    return mixed | {"regions": regions}


def shares_of_variance(
    members: Sequence[Mapping[str, Any]], choices: Sequence[Mapping[str, str]], weights: Array, name: str, year: int
) -> dict[str, float]:
    """Return the share that each axis has in the variance of the logarithm of the series `name` in one year.

    `members` are the fits' series, and `choices` has each one's alternative on every axis. An axis's variance is that
    between the means of its alternatives. WITHIN is that of the fits' own errors, and JOINT is the rest of that between
    members. The shares are all zero if nothing varies.
    """
    logs = np.log(np.maximum([_spread_out(*_in_years(each, name, [year]))[:, 0] for each in members], 1e-300))
    means = logs.mean(axis=1) - weights @ logs.mean(axis=1)
    variances: dict[str, Any] = {}
    for axis in choices[0]:
        alternative = np.unique([each[axis] for each in choices], return_inverse=True)[1]
        variances[axis] = (np.bincount(alternative, weights * means) ** 2 / np.bincount(alternative, weights)).sum()
    if len(variances) > 1:
        variances[JOINT] = max(weights @ means**2 - sum(variances.values()), 0)
    variances[WITHIN] = weights @ logs.var(axis=1)
    total = sum(variances.values())
    return {key: float(variance / total) if total > 1e-20 else 0.0 for key, variance in variances.items()}


def central_member(members: Sequence[Mapping[str, Any]], pooled: Mapping[str, Any]) -> int:
    """Return the index of the fit whose SSB is nearest to the `pooled` median, relatively and over all their years."""
    median = np.array(pooled["mature_biomass_t"]["value"])
    values = np.array([_in_years(each, "mature_biomass_t", pooled["year"])[0] for each in members])
    return int(np.argmin((ratio(values - median, values + median) ** 2).sum(axis=1)))
