"""The scales on which a parameter changes: by a sum, by a factor, or by a factor on its odds."""

from typing import Any, Literal, NamedTuple

import numpy as np

from fe_fish.case.declare import Measure
from fe_fish.elementwise import exp

type ScaleName = Literal["linear", "log", "logit"]


class Scale(NamedTuple):
    """A scale for a parameter's values.

    The logit scale is that of the odds of a value between `low` and `high`. On the log-log scale, a change is a factor
    on the logarithm of the value over `high`.
    """

    name: str
    low: float = 0.0
    high: float = 1.0

    def changed(self, value: Any, change: Any) -> Any:
        """Return a value after a change has been added to it on this scale."""
        if self.name == "linear":
            return value + change
        if self.name == "log":
            return value * exp(change)
        if self.name == "log-log":
            return self.high * (value / self.high) ** exp(change)
        rise = (value - self.low) * exp(change)
        return self.low + (self.high - self.low) * rise / (self.high - value + rise)

    def slopes(self, value: Any, change: Any) -> tuple[Any, Any]:
        """Return the derivatives of `changed` by the value and by the change."""
        if self.name == "linear":
            return (1 + 0 * change,) * 2
        factor = np.exp(change)
        if self.name == "log":
            return factor, value * factor
        if self.name == "log-log":
            changed = self.changed(value, change)
            return changed * factor / value, changed * factor * np.log(value / self.high)
        by_value = factor * ((self.high - self.low) / (self.high - value + (value - self.low) * factor)) ** 2
        return by_value, by_value / self.stretch(value)

    def position(self, value: float) -> float:
        """Return a value's place on this scale: the value itself, its logarithm, or the logarithm of its odds."""
        if self.name == "linear":
            return value
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(value) if self.name == "log" else np.log(value - self.low) - np.log(self.high - value)

    def stretch(self, value: Any) -> Any:
        """Return the derivative of `position` by the value."""
        if self.name == "linear":
            return 1.0
        with np.errstate(divide="ignore"):
            inverse = np.reciprocal
            return inverse(value) if self.name == "log" else inverse(value - self.low) + inverse(self.high - value)

    def log_stretch_slope(self, value: Any) -> Any:
        """Return the derivative of the logarithm of `stretch` by the value."""
        if self.name == "linear":
            return 0.0
        return -1 / value if self.name == "log" else 1 / (self.high - value) - 1 / (value - self.low)

    def measure_of_changes(self, measure: Measure) -> Measure:
        """Return the measure of a change on this scale, for a parameter of this `measure`."""
        return Measure(measure.unit.replace("degC", "K"), implied=measure.implied) if self.name == "linear" else _PLAIN


_PLAIN = Measure("1")


def usual_scale(measure: Measure) -> Scale:
    """Return the scale on which a parameter changes by default: linear if it can be negative, and otherwise log."""
    return Scale("linear" if max(measure.above, measure.at_least) < 0 else "log")
