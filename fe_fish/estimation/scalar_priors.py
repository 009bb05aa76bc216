"""The prior of one estimated number: a normal, gamma or beta distribution, on a linear, log or logit scale."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass

from fe_fish.case.declare import Measure
from fe_fish.case.estimation import Prior
from fe_fish.case.scales import Scale
from fe_fish.case.units import magnitude
from fe_fish.errors import InputError

_RANGES = {"linear": (-math.inf, math.inf), "log": (0.0, math.inf), "logit": (0.0, 1.0)}  # of each scale's values


@dataclass(frozen=True)
class ScalarPrior(ABC):
    """A distribution of a parameter's position on a `scale`. It has a density for values inside its `support`."""

    scale: Scale
    support: tuple[float, float]

    @abstractmethod
    def on_scale(self, position: float) -> tuple[float, float, float]:
        """Return the cost at a position on the scale, its slope, and its curvature if that is positive, or else 0.

        The cost is the negative logarithm of the density, less that at the distribution's mean.
        """

    def cost(self, value: float) -> tuple[float, float, float]:
        """Return the cost at a value in the parameter's declared unit, its slope, and its Gauss-Newton curvature."""
        cost, slope, curvature = self.on_scale(self.scale.position(value))
        stretch = self.scale.stretch(value)
        return cost, slope * stretch, curvature * stretch**2


@dataclass(frozen=True)
class _Normal(ScalarPrior):
    """The normal distribution with this mean and standard deviation on its scale."""

    mean: float
    sd: float

    def on_scale(self, position: float) -> tuple[float, float, float]:
        distance = (position - self.mean) / self.sd
        return distance**2 / 2, distance / self.sd, self.sd**-2


@dataclass(frozen=True)
class _Gamma(ScalarPrior):
    """The gamma distribution with this mean and standard deviation."""

    mean: float
    sd: float

    def on_scale(self, position: float) -> tuple[float, float, float]:
        power, rate = (self.mean / self.sd) ** 2 - 1, self.mean / self.sd**2
        cost = rate * (position - self.mean) - power * math.log(position / self.mean)
        return cost, rate - power / position, max(power, 0) / position**2


@dataclass(frozen=True)
class _Beta(ScalarPrior):
    """The beta distribution with these two shapes, stretched over its support."""

    shapes: tuple[float, float]

    def on_scale(self, position: float) -> tuple[float, float, float]:
        low, high = map(self.scale.position, self.support)
        above, below = position - low, high - position
        a, b = self.shapes
        span = (high - low) / (a + b)
        cost = (1 - a) * math.log(above / (a * span)) + (1 - b) * math.log(below / (b * span))
        return cost, (1 - a) / above - (1 - b) / below, max((a - 1) / above**2 + (b - 1) / below**2, 0)


def scalar_prior(value: float, measure: Measure, prior: Prior) -> ScalarPrior:
    """Return the prior that a case's table declares for a parameter with this `value` and `measure`.

    Raises InputError if the prior is malformed, or if the value is outside its support.
    """
    scale = Scale(prior.scale_name)
    least, most = _RANGES["log" if prior.type == "gamma" else scale.name]
    if prior.shapes and prior.between:
        low, high = map(measure.magnitude, prior.between)
        if not least < low < value < high < most:
            raise InputError(f"between must hold the case's value, and have ends that the {scale.name} scale has")
        return _Beta(scale, (low, high), prior.shapes)
    mean, sd = prior_mean_and_sd(value, measure, prior)
    if not (least < value < most and least < mean < most):
        limits = "above zero" + " and below 1" * (most == 1)
        on_scale = f" on the {prior.scale} scale" * (prior.scale != "linear")
        raise InputError(f"a {prior.type} prior{on_scale} needs a value and a mean {limits}")
    return (_Gamma if prior.type == "gamma" else _Normal)(scale, (least, most), scale.position(mean), sd)


def prior_mean_and_sd(value: float, measure: Measure, prior: Prior) -> tuple[float, float]:
    """Return the mean of a prior that has an `sd`, in its parameter's declared unit, and that sd on the prior's scale.

    The mean is the parameter's `value` in the case unless the prior states one, and a percentage sd is of the mean.
    Raises InputError if the sd is not positive.
    """
    mean = value if prior.mean is None else measure.magnitude(prior.mean)
    if prior.scale_name != "linear":
        sd = magnitude(prior.sd, "1")
    elif re.search(r"(%|percent)\s*$", str(prior.sd)):
        sd = abs(mean) * magnitude(prior.sd, "1")
    else:
        sd = measure.magnitude(prior.sd, difference=True)
    if sd <= 0:
        raise InputError("sd must be above zero")
    return mean, sd
