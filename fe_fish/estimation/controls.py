"""The estimated parameters as controls k: each over its value in the case, as in equation (45).

A deviation is its own control, over its sd if it has a unit.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.declare import Measure
from fe_fish.case.estimation import OPTIONAL_PARAMETERS, Estimate, Prior
from fe_fish.case.limits import MOST_DEVIATIONS
from fe_fish.case.units import magnitude
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError, blame, suggest
from fe_fish.estimation import priors
from fe_fish.estimation.priors import DeviationPrior
from fe_fish.estimation.tape.packing import Packing
from fe_fish.simulation.dynamics.deviations import Deviations

SD = ".sd"  # after the name of some deviations, for their sd

_MOST_LOG_SD = 2.0  # of an estimate. Beyond it the lognormal bias would drive the sd up without end.
_MOST_ADDED_SD = 100.0  # times the case's
_VAST = 1e6  # the size of a deviation, which its prior always determines


@dataclass(frozen=True, eq=False)
class Controls:
    """The parameters that a fit varies, as one vector k, with their bounds and their priors."""

    packing: Packing
    units: Sequence[str]  # this and the arrays have an entry for each control
    scale: Array  # a parameter is scale * k
    start: Array  # this and all below are in terms of k
    lower: Array
    upper: Array
    prior_mean: Array
    prior_weight: Array  # 1 / variance; zero without a prior of its own
    is_lognormal: Array  # whether the prior is; its mean is then the median, and its variance that of the logarithm
    deviation_priors: Sequence[DeviationPrior] = ()

    @cached_property
    def names(self) -> list[str]:
        """Each control's parameter."""
        return [name for name, at in self.packing.places.items() for _ in np.atleast_1d(self.start[at])]

    @cached_property
    def singles(self) -> list[int]:
        """The numbers of the controls that are no deviations."""
        return [at for at in self.packing.places.values() if not isinstance(at, slice)]

    def values(self, k: Array) -> dict[str, Any]:
        """The parameters' values at k, by name and in their declared units."""
        return self.packing.unpack(self.scale * k)

    def covariance_of_values(self, covariance: Array) -> Array:
        """That of the parameters in their declared units, from that of k."""
        return covariance * np.outer(self.scale, self.scale)

    def _prior_misfits(self, k: Array) -> tuple[Array, Array]:
        """The distance of each control from its prior's mean, and the slope of that."""
        logs = self.is_lognormal
        misfits = k - self.prior_mean
        slopes = np.ones(len(k))
        misfits[logs] = np.log(k[logs] / self.prior_mean[logs])
        slopes[logs] = 1 / k[logs]
        return misfits, slopes

    def prior(self, k: Array) -> tuple[float, Array]:
        """The priors' cost at k, and its gradient: equation (43)."""
        misfits, slopes = self._prior_misfits(k)
        cost, gradient = priors.costs(self.deviation_priors, k)
        return cost + float(self.prior_weight @ misfits**2 / 2), gradient + self.prior_weight * misfits * slopes

    def prior_information(self, k: Array) -> Array:
        """The priors' part of the Gauss-Newton matrix."""
        own = self.prior_weight * self._prior_misfits(k)[1] ** 2
        return np.diag(own) + priors.curvature(self.deviation_priors, len(k))

    def sizes(self, k: Array) -> Array:
        """The size of each control, against which its error is judged. It does not depend on where the fit began.

        A parameter of either sign may well be known to be near zero. Its size is at least 1 if it has no unit, and at
        least half of its range if that is bounded.
        """
        span = self.upper - self.lower
        least = np.where(np.isfinite(span), span / 2, np.where(np.array(self.units) == "1", 1 / abs(self.scale), 0.0))
        sizes = np.maximum(abs(k), np.where(self.lower < 0, least, 0.0))
        for prior in self.deviation_priors:
            sizes[prior.where] = _VAST
        return np.where(sizes > 0, sizes, 1.0)

    def jittered(self, k: Array, most: float, random: np.random.Generator) -> Array:
        """A random point within the bounds, each control off by at most that share; a deviation, of its sd."""
        reach = most * np.where(k == 0, 1, abs(k))
        for prior in self.deviation_priors:
            reach[prior.where] = most * prior.sd
        return random.uniform(np.maximum(k - reach, self.lower), np.minimum(k + reach, self.upper))


class _Control(NamedTuple):
    """One control's entries in the arrays of Controls."""

    unit: str
    scale: float
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    prior_mean: float = 0.0
    prior_weight: float = 0.0
    is_lognormal: bool = False


def controls_of(
    names: Sequence[str],
    declared: Mapping[str, tuple[float, Measure]],
    estimate: Estimate,
    deviations: Mapping[str, Deviations] = MappingProxyType({}),
) -> Controls:
    """The controls for the parameters of these names, with the bounds and priors that `estimate` gives them."""
    check_names(names, declared, estimate, list(deviations))
    estimated = [name for name in names if name in declared or name in deviations]
    packing = Packing({name: deviations[name].count if name in deviations else None for name in estimated})
    if (count := sum(deviations[name].count for name in estimated if name in deviations)) > MOST_DEVIATIONS:
        raise InputError(f"estimate.parameters: {count:,} deviations are more than {MOST_DEVIATIONS:,}")
    rows = []
    deviation_priors = []
    for name in estimated:
        if name in declared:
            rows.append(_control(name, *declared[name], estimate))
            continue
        each = deviations[name]
        scale = each.sd if each.are_added else 1.0
        rows += [_Control(each.unit, scale, value / scale) for value in each.of(each.table.values)]
        sd = each.sd / scale
        most = _MOST_ADDED_SD if each.are_added else max(_MOST_LOG_SD, sd)
        given = name, packing.places[name], each.precision(), sd, each.has_bias, name + SD in names
        deviation_priors.append(DeviationPrior(*given, sd=sd, mean=np.zeros(each.count), most_sd=most))
    units, *columns = zip(*rows, strict=True)
    scales, start, lower, upper, mean, weight, is_lognormal = map(np.array, columns)
    return Controls(packing, units, scales, start, lower, upper, mean, weight, is_lognormal, deviation_priors)


def check_names(
    names: Sequence[str], declared: Mapping[str, Any], estimate: Estimate, deviating: Sequence[str]
) -> None:
    """Refuse names that are neither `declared` parameters, nor some `deviating`, nor the sd of those."""
    if not names:
        raise InputError('estimate.parameters: list what to estimate, such as ["natural_mortality"]')
    known = [*declared, *deviating, *(name + SD for name in deviating)]
    for entry, listed in (("parameters", names), ("bounds", estimate.bounds), ("priors", estimate.priors)):
        if unknown := set(listed) - set(known):
            name = min(unknown)
            cure = (
                "Give it a table of that name." if name.startswith(VARYING) and not deviating else suggest(name, known)
            )
            if name.startswith(OPTIONAL_PARAMETERS):
                cure = f"Such a one needs a value in the case to start from. {cure}"
            raise InputError(f"estimate.{entry}: the case has no parameter '{name}'. {cure}")
    if alone := [name for name in deviating if name + SD in names and name not in names]:
        raise InputError(f"estimate.parameters: '{alone[0]}{SD}' follows from the deviations; add '{alone[0]}'")


def _control(name: str, value: float, how: Measure, estimate: Estimate) -> _Control:
    prior = estimate.priors.get(name)
    with blame(f"estimate.bounds.{name}"):
        lower, upper = _bounds(value, how, estimate.bounds.get(name))
    with blame(f"estimate.priors.{name}"):
        mean, sd = prior_of(value, how, prior)
    # A parameter that starts at zero has no size of its own.
    is_bounded = math.isfinite(upper - lower)
    if not (value or is_bounded or how.unit == "1") and name in estimate.parameters:
        raise InputError(f"estimate.parameters: '{name}' starts at zero; start it elsewhere, or give it bounds")
    scale = value or (upper - lower if is_bounded else 1.0)
    if prior and prior.type == "lognormal":
        return _Control(how.unit, scale, 1.0, max(lower / scale, 1e-9), upper / scale, mean / scale, sd**-2, True)
    lower, upper = sorted((lower / scale, upper / scale))
    return _Control(how.unit, scale, value / scale, lower, upper, mean / scale, (scale / sd) ** 2)


def _bounds(value: float, how: Measure, given: tuple[str | float, str | float] | None) -> tuple[float, float]:
    """The user's bounds within the declared range, which is kept off an end that it excludes."""
    lower = max(how.at_least, how.above + 1e-9 * abs(value))
    upper = how.at_most
    if given is None:
        return lower, upper
    low, high = map(how.magnitude, given)
    if not low <= value <= high or low == high:
        raise InputError(f"{list(given)} must be a range that holds the case's value, {value:g} {how.unit}")
    return max(low, lower), min(high, upper)


def prior_of(value: float, how: Measure, prior: Prior | None) -> tuple[float, float]:
    """The mean and the standard deviation, in the parameter's unit; or a lognormal's median, and its log's sd."""
    if prior is None:
        return value, math.inf
    mean = value if prior.mean is None else how.magnitude(prior.mean)
    if prior.type == "lognormal":
        if min(mean, value) <= 0:
            raise InputError("a lognormal prior needs a value and a mean above zero")
        sd = magnitude(prior.sd, "1")
    elif re.search(r"(%|percent)\s*$", str(prior.sd)):
        sd = abs(mean) * magnitude(prior.sd, "1")
    else:
        sd = how.magnitude(prior.sd, difference=True)
    if sd <= 0:
        raise InputError("sd must be above zero")
    return mean, sd
