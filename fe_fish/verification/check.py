"""The outcome of checking one statement."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Check:
    name: str
    statement: str
    measured: float
    bound: float
    at_least: bool = False  # else the measured value must be at most the bound
    axes: tuple[str, str, str] = ("", "", "")  # the labels of x and y, and which of the two are logarithmic
    curves: dict[str, Any] = field(default_factory=dict)  # x and y of each, by label

    @property
    def passed(self) -> bool:
        return bool(self.measured >= self.bound if self.at_least else self.measured <= self.bound)

    def written(self, model: str) -> dict[str, Any]:
        curves = {label: [[_number(x) for x in values] for values in curve] for label, curve in self.curves.items()}
        return {
            "name": f"{model}: {self.name}",
            "measured": _number(self.measured),
            "bound": _number(self.bound),
            "passed": self.passed,
            "relation": ">=" if self.at_least else "<=",
            "statement": self.statement,
            "plot": {"axes": self.axes, "curves": curves},
        }


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
