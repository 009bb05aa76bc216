"""How a parameter of Stock Synthesis becomes a quantity in natural units, with its bounds and its prior."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fe_fish.case.scales import ScaleName
from fe_fish.io.foreign.stock_synthesis import parameters as codes
from fe_fish.io.foreign.stock_synthesis.parameters import Parameter

_FURTHEST = {"linear": math.inf, "log": 200.0, "logit": 20.0}  # positions on each scale, beyond which values round
_BETA_MARGIN = 1e-4  # by which a beta prior's range is wider than its parameter's bounds


class Conversion(NamedTuple):
    """A quantity whose position on a `scale`, in some `unit`, is `offset + slope * p` for the source's parameter p."""

    unit: str = ""
    scale: ScaleName = "linear"
    slope: float = 1.0  # above zero
    offset: float = 0.0

    def value(self, stated: float) -> float:
        """Return the quantity, in `unit`, for a value of the source's parameter."""
        position = float(np.clip(self.offset + self.slope * stated, -_FURTHEST[self.scale], _FURTHEST[self.scale]))
        return {"linear": float, "log": math.exp, "logit": special.expit}[self.scale](position)

    def written(self, stated: float) -> str | float:
        """Return the quantity for a value of the source's parameter, as a case file has it."""
        value = self.value(stated)
        rounded = float(f"{value:.{15 if self.scale == 'logit' and value > 0.99 else 10}g}")
        return f"{rounded:.15g} {self.unit}" if self.unit else rounded

    def of_changes(self) -> "Conversion":
        """Return the conversion of an amount that is added to the source's parameter, to a change on the `scale`."""
        return Conversion(self.unit if self.scale == "linear" else "", slope=self.slope)

    @property
    def is_proportional(self) -> bool:
        """Whether the quantity is a multiple of the source's parameter."""
        return self.scale == "linear" and not self.offset


PLAIN, LOGARITHM, LOGIT = Conversion(), Conversion(scale="log"), Conversion(scale="logit")
LENGTH, RATE = Conversion("cm"), Conversion("/ year")


def prior_of(parameter: Parameter, conversion: Conversion, weight: float) -> dict[str, Any] | None:
    """Return the table of the prior whose cost is `weight` times a parameter's, or None if there is no such table.

    Lognormal and gamma priors have none unless the quantity is a multiple of the parameter.
    """
    kind, mean, sd = parameter.prior_type, parameter.prior_mean, parameter.prior_sd
    on_scale = {} if conversion.scale == "linear" else {"scale": conversion.scale}
    if kind == codes.NORMAL:
        return {"mean": conversion.written(mean), "sd": conversion.of_changes().written(sd / weight**0.5), **on_scale}
    if kind in (codes.SYMMETRIC_BETA, codes.BETA):
        low, high = parameter.low, parameter.high
        size, share = (mean - low) * (high - mean) / sd**2 - 1, (mean - low) / (high - low)
        powers = (sd, sd) if kind == codes.SYMMETRIC_BETA else (size * share - 1, size * (1 - share) - 1)
        between = [conversion.written(low - _BETA_MARGIN), conversion.written(high + _BETA_MARGIN)]
        shapes = [PLAIN.written(1 + weight * power) for power in powers]
        return {"type": "beta", "shapes": shapes, "between": between, **on_scale}
    if not conversion.is_proportional:
        return None
    if kind == codes.GAMMA:
        shape, rate = 1 + weight * ((mean / sd) ** 2 - 1), weight * mean / sd**2
        mean, sd = (shape / rate, shape**0.5 / rate) if min(shape, rate) > 0 else (0, 0)
        return {"type": "gamma", "mean": conversion.written(mean), "sd": conversion.written(sd)}
    median = LOGARITHM.value(mean - (kind == codes.MEAN_LOGNORMAL) * sd**2 / 2)
    return {"type": "lognormal", "mean": conversion.written(median), "sd": PLAIN.written(sd / weight**0.5)}
