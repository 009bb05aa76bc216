"""The estimated parameters as a vector of controls k: each divided by its value in the case, as in equation (45).

Deviations on the log scale are controls as they stand. Additive deviations are divided by their sd.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.declare import Measure
from fe_fish.case.estimation import OPTIONAL_PARAMETERS, Estimate
from fe_fish.case.limits import MOST_DEVIATIONS
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError, blame, suggest
from fe_fish.estimation import priors
from fe_fish.estimation.priors import DeviationPrior
from fe_fish.estimation.scalar_priors import ScalarPrior, scalar_prior
from fe_fish.estimation.tape.packing import Packing
from fe_fish.simulation.dynamics.deviations import Deviations

SD_SUFFIX = ".sd"  # "varying.NAME" plus this is the name of the sd of those deviations

# The largest estimate of the sd of log deviations. Beyond it, the bias correction would drive the sd up without end.
_MAX_LOG_SD = 2.0
_MAX_ADDED_SD = 100.0  # the largest estimate of the sd of added deviations, as a multiple of the sd in the case
_SIZE_OF_DEVIATIONS = 1e6  # so large that no deviation counts as undetermined, since its prior always determines it


@dataclass(frozen=True, eq=False)
class Controls:
    """The parameters that a fit varies, as one vector k, with their bounds and their priors."""

    packing: Packing
    units: Sequence[str]  # of each control's parameter. All the arrays below have shape (control,).
    scale: Array  # a parameter is scale * k
    start: Array  # k at the case's values. The bounds are on the scale of k too.
    lower: Array
    upper: Array
    scalar_priors: Mapping[int, ScalarPrior]  # by the index of their control
    deviation_priors: Sequence[DeviationPrior] = ()

    @cached_property
    def names(self) -> list[str]:
        """The name of each control's parameter. All deviations of one parameter have the same name."""
        return [name for name, at in self.packing.places.items() for _ in np.atleast_1d(self.start[at])]

    @cached_property
    def scalar_indices(self) -> list[int]:
        """The indices in k of the scalar parameters, which are all controls but the deviations."""
        return [at for at in self.packing.places.values() if not isinstance(at, slice)]

    def values(self, k: Array) -> dict[str, Any]:
        """Return the estimated parameters' values at the controls k, by name and in their declared units."""
        return self.packing.unpack(self.scale * k)

    def physical_covariance(self, covariance: Array) -> Array:
        """Convert the covariance of the controls k to the covariance of the parameters in their declared units."""
        return covariance * np.outer(self.scale, self.scale)

    def _scalar_prior_costs(self, k: Array) -> Array:
        """Return the cost, the slope and the curvature (3, control) of each control's own prior at the controls k."""
        costs = np.zeros((3, len(k)))
        for index, prior in self.scalar_priors.items():
            costs[:, index] = prior.cost(self.scale[index] * k[index])
        return costs * self.scale ** np.arange(3)[:, None]

    def prior_cost(self, k: Array) -> tuple[float, Array]:
        """Return the cost of all priors at the controls k, and its gradient: equation (43)."""
        costs, slopes, _ = self._scalar_prior_costs(k)
        cost, gradient = priors.total_cost(self.deviation_priors, k)
        return cost + float(costs.sum()), gradient + slopes

    def prior_information(self, k: Array) -> Array:
        """Return the priors' part (control, control) of the Gauss-Newton matrix at the controls k."""
        return np.diag(self._scalar_prior_costs(k)[2]) + priors.total_hessian(self.deviation_priors, len(k))

    def typical_sizes(self, k: Array) -> Array:
        """Return the positive magnitude (control,) against which each control's error or step at k is judged.

        It is |k|, which does not depend on where the fit began. But a parameter that can have either sign may be well
        known to be near zero. Its size is at least half of its range if that is bounded, or else at least a value of 1
        if it has no unit. A size that would be zero is 1. Deviations get a size of a million, so that none counts as
        undetermined.
        """
        span = self.upper - self.lower
        floor = np.where(np.isfinite(span), span / 2, np.where(np.array(self.units) == "1", 1 / abs(self.scale), 0.0))
        sizes = np.maximum(abs(k), np.where(self.lower < 0, floor, 0.0))
        for prior in self.deviation_priors:
            sizes[prior.where] = _SIZE_OF_DEVIATIONS
        return np.where(sizes > 0, sizes, 1.0)

    def jittered(self, k: Array, share: float, random: np.random.Generator) -> Array:
        """Draw controls uniformly near k, within the bounds.

        Each moves by at most this `share` of its value, or for a deviation of its sd. A control that is zero moves by
        at most `share` itself.
        """
        reach = share * np.where(k == 0, 1, abs(k))
        for prior in self.deviation_priors:
            reach[prior.where] = share * prior.sd
        return random.uniform(np.maximum(k - reach, self.lower), np.minimum(k + reach, self.upper))


class _Control(NamedTuple):
    """One control's entries in the arrays of Controls."""

    unit: str
    scale: float
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    prior: ScalarPrior | None = None


def controls_of(
    names: Sequence[str],
    declared: Mapping[str, tuple[float, Measure]],
    estimate: Estimate,
    deviations: Mapping[str, Deviations] = MappingProxyType({}),
) -> Controls:
    """Return the controls for the parameters with these names, with the bounds and priors that `estimate` gives them.

    `declared` has the value and the measure of each scalar parameter of the case, and `deviations` is keyed by
    "varying.NAME". A name of the form "varying.NAME.sd" gets no control, but marks that sd as estimated. Raises
    InputError for unknown names, faulty bounds or priors, or too many deviations.
    """
    check_names(names, declared, estimate, list(deviations))
    estimated = [name for name in names if name in declared or name in deviations]
    packing = Packing({name: deviations[name].count if name in deviations else None for name in estimated})
    if (count := sum(deviations[name].count for name in estimated if name in deviations)) > MOST_DEVIATIONS:
        raise InputError(f"estimate.parameters: {count:,} deviations are more than {MOST_DEVIATIONS:,}")
    rows = []
    deviation_priors = []
    for name in estimated:
        if name in declared:
            rows.append(_scalar_control(name, *declared[name], estimate))
            continue
        varying = deviations[name]
        scale = varying.sd if varying.are_added else 1.0
        rows += [_Control(varying.unit, scale, value / scale) for value in varying.of(varying.table.values)]
        sd = varying.sd / scale
        prior = DeviationPrior(
            name=name,
            where=packing.places[name],
            unit_precision=varying.precision(),
            case_sd=sd,
            has_bias=varying.has_bias,
            estimates_sd=name + SD_SUFFIX in names,
            sd=sd,
            mean=varying.prior_mean(),
            bias_shares=varying.bias_shares(),
            max_sd=_MAX_ADDED_SD if varying.are_added else max(_MAX_LOG_SD, sd),
        )
        deviation_priors.append(prior)
    units, *columns, _ = zip(*rows, strict=True)
    scales, start, lower, upper = map(np.array, columns)
    scalar_priors = {index: row.prior for index, row in enumerate(rows) if row.prior}
    return Controls(packing, units, scales, start, lower, upper, scalar_priors, deviation_priors)


def check_names(
    names: Sequence[str], declared: Mapping[str, Any], estimate: Estimate, deviation_names: Sequence[str]
) -> None:
    """Raise InputError if `names`, or the bounds or priors of `estimate`, name something that cannot be estimated.

    The valid names are the `declared` parameters, the `deviation_names` ("varying.NAME"), and the sd of any deviations
    that are estimated too.
    """
    if not names:
        raise InputError('estimate.parameters: list what to estimate, such as ["natural_mortality"]')
    known = [*declared, *deviation_names, *(name + SD_SUFFIX for name in deviation_names)]
    for entry, listed in (("parameters", names), ("bounds", estimate.bounds), ("priors", estimate.priors)):
        if unknown := set(listed) - set(known):
            name = min(unknown)
            hint = (
                "Give it a table of that name."
                if name.startswith(VARYING) and not deviation_names
                else suggest(name, known)
            )
            if name.startswith(OPTIONAL_PARAMETERS):
                hint = f"This parameter needs a value in the case to start from. {hint}"
            raise InputError(f"estimate.{entry}: the case has no parameter '{name}'. {hint}")
    if alone := [name for name in deviation_names if name + SD_SUFFIX in names and name not in names]:
        raise InputError(f"estimate.parameters: '{alone[0]}{SD_SUFFIX}' follows from the deviations; add '{alone[0]}'")


def _scalar_control(name: str, value: float, measure: Measure, estimate: Estimate) -> _Control:
    """Return the scale, bounds and prior of a scalar parameter that has this value in the case.

    The scale is that value or, if it is zero, the width of the bounds, or else 1. Raises InputError for faulty bounds
    or priors, and for an estimated parameter with a unit that starts at zero without bounds.
    """
    with blame(f"estimate.bounds.{name}"):
        lower, upper = _bounds(value, measure, estimate.bounds.get(name))
    with blame(f"estimate.priors.{name}"):
        prior = scalar_prior(value, measure, estimate.priors[name]) if name in estimate.priors else None
    # A parameter that starts at zero cannot be scaled by its value, so the width of its bounds serves instead.
    is_bounded = math.isfinite(upper - lower)
    if not (value or is_bounded or measure.unit == "1") and name in estimate.parameters:
        raise InputError(f"estimate.parameters: '{name}' starts at zero; start it elsewhere, or give it bounds")
    scale = value or (upper - lower if is_bounded else 1.0)
    if prior:  # whose cost is infinite at the ends of its support
        low, high = (_just_inside(end, value) for end in prior.support)
        lower, upper = max(lower, low), min(upper, high)
    lower, upper = sorted((lower / scale, upper / scale))
    return _Control(measure.unit, scale, value / scale, lower, upper, prior)


def _bounds(value: float, measure: Measure, stated: tuple[str | float, str | float] | None) -> tuple[float, float]:
    """Return a parameter's lower and upper bound in its declared unit: any `stated` bounds, cut to its valid range.

    If the range excludes its lower end, the bound stays slightly above that end. Raises InputError unless the stated
    bounds are a range that holds `value`, the parameter's value in the case.
    """
    lower = max(measure.at_least, measure.above + 1e-9 * abs(value))
    upper = measure.at_most
    if stated is None:
        return lower, upper
    low, high = map(measure.magnitude, stated)
    if not low <= value <= high or low == high:
        raise InputError(f"{list(stated)} must be a range that holds the case's value, {value:g} {measure.unit}")
    return max(low, lower), min(high, upper)


def _just_inside(end: float, value: float) -> float:
    """Return a bound between the `end` of a prior's support and a `value`, which rounding cannot put on that end."""
    if math.isinf(end):
        return end
    gap = abs(value - end)
    return end + math.copysign(min(1e-9 * max(gap, abs(end)), gap), value - end)
