"""The estimated parameters as controls k: each over its value in the case, as in equation (45)."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.declare import Measure
from fe_fish.case.estimation import Estimate, Prior
from fe_fish.case.units import magnitude
from fe_fish.errors import InputError, blame, suggest


@dataclass(frozen=True, eq=False)
class Controls:
    """The parameters that a fit varies, as one vector k, with their bounds and their normal priors."""

    names: Sequence[str]
    units: Sequence[str]
    scale: Array  # a parameter is scale * k
    start: Array  # this and all below are in terms of k
    lower: Array
    upper: Array
    prior_mean: Array
    prior_weight: Array  # 1 / variance; zero without a prior

    def values(self, k: Array) -> dict[str, float]:
        """The parameters' values at k, by name and in their declared units."""
        return dict(zip(self.names, (self.scale * k).tolist(), strict=True))

    def prior(self, k: Array) -> tuple[float, Array]:
        """The priors' cost at k, and its gradient: equation (43)."""
        slope = self.prior_weight * (k - self.prior_mean)
        return float(slope @ (k - self.prior_mean) / 2), slope

    def sizes(self, k: Array) -> Array:
        """The size of each control, against which its error is judged. It does not depend on where the fit began.

        A parameter of either sign may well be known to be near zero. Its size is at least 1 if it has no unit, and at
        least half of its range if that is bounded.
        """
        span = self.upper - self.lower
        least = np.where(np.isfinite(span), span / 2, np.where(np.array(self.units) == "1", 1 / abs(self.scale), 0.0))
        sizes = np.maximum(abs(k), np.where(self.lower < 0, least, 0.0))
        return np.where(sizes > 0, sizes, 1.0)

    def jittered(self, k: Array, most: float, random: np.random.Generator) -> Array:
        """A random point within the bounds, each control off by at most that share."""
        reach = most * np.where(k == 0, 1, abs(k))
        return random.uniform(np.maximum(k - reach, self.lower), np.minimum(k + reach, self.upper))


def controls_of(names: Sequence[str], declared: Mapping[str, tuple[float, Measure]], estimate: Estimate) -> Controls:
    """The controls for the parameters of these names, with the bounds and priors that `estimate` gives them."""
    if not names:
        raise InputError('estimate.parameters: list what to estimate, such as ["natural_mortality"]')
    for entry, listed in (("parameters", names), ("bounds", estimate.bounds), ("priors", estimate.priors)):
        if unknown := set(listed) - declared.keys():
            name = min(unknown)
            raise InputError(f"estimate.{entry}: the case has no parameter '{name}'. {suggest(name, declared)}")
    columns = []
    for name in names:
        value, how = declared[name]
        with blame(f"estimate.bounds.{name}"):
            lower, upper = _bounds(value, how, estimate.bounds.get(name))
        with blame(f"estimate.priors.{name}"):
            mean, sd = prior_of(value, how, estimate.priors.get(name))
        # A parameter that starts at zero has no size of its own.
        is_bounded = math.isfinite(upper - lower)
        if not (value or is_bounded or how.unit == "1") and name in estimate.parameters:
            raise InputError(f"estimate.parameters: '{name}' starts at zero; start it elsewhere, or give it bounds")
        scale = value or (upper - lower if is_bounded else 1.0)
        columns.append((scale, value / scale, *sorted((lower / scale, upper / scale)), mean / scale, (scale / sd) ** 2))
    return Controls(names, [declared[name][1].unit for name in names], *np.array(columns).T)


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
    """The mean and the standard deviation, in the parameter's unit."""
    if prior is None:
        return value, math.inf
    mean = value if prior.mean is None else how.magnitude(prior.mean)
    if re.search(r"(%|percent)\s*$", str(prior.sd)):
        sd = abs(mean) * magnitude(prior.sd, "1")
    else:
        sd = how.magnitude(prior.sd, difference=True)
    if sd <= 0:
        raise InputError("sd must be above zero")
    return mean, sd
