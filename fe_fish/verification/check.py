"""The outcome of checking one statement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Check:
    """A measured value and its bound. Without a bound it is information, which neither passes nor fails."""

    name: str
    statement: str
    measured: float
    bound: float | None
    at_least: bool = False  # else the measured value must be at most the bound
    axes: tuple[str, str, str] = ("", "", "")  # the labels of x and y, and which of the two are logarithmic
    curves: dict[str, Any] = field(default_factory=dict)  # x and y of each, by label
    companion: str = ""  # for a theorem's bound, which may be slack: the name of the sharp check that goes with it

    @property
    def passed(self) -> bool:
        assert self.bound is not None
        return bool(self.measured >= self.bound if self.at_least else self.measured <= self.bound)

    def written(self, prefix: str) -> dict[str, Any]:
        """The check as the summary has it, with a `prefix` to its name."""
        curves = {label: [[_number(x) for x in values] for values in curve] for label, curve in self.curves.items()}
        found: dict[str, Any] = {"name": f"{prefix}: {self.name}", "measured": _number(self.measured)}
        if self.bound is not None:
            found |= {"bound": _number(self.bound), "passed": self.passed, "relation": ">=" if self.at_least else "<="}
        if self.bound is not None and self.companion:
            larger, smaller = (self.measured, self.bound) if self.at_least else (self.bound, self.measured)
            found |= {"slack": _number(larger / smaller) if smaller > 0 else None, "companion": self.companion}
        return found | {"statement": self.statement, "plot": {"axes": self.axes, "curves": curves}}


def order_check(name: str, statement: str, refinements: Sequence[int], errors: Sequence[float], order: float) -> Check:
    """Check that the last two of some errors, on meshes refined by factors of two, fall at nearly this order."""
    expected = [errors[0] * (refinements[0] / n) ** order for n in refinements]
    curves = {"measured": (refinements, errors), f"order {order}": (refinements, expected)}
    measured = math.log2(errors[-2] / errors[-1])
    return Check(name, statement, measured, order - 0.15, True, ("refinement", "error, relative", "xy"), curves)


def norm_orders(which: str, refinements: Sequence[int], errors: Sequence[tuple[float, float]]) -> list[Check]:
    """The checks of a manufactured solution's L2 and H1 `errors`. `which` tells the problem from others."""
    return [
        order_check(
            f"order in {norm} ({which})",
            f"Against a manufactured solution with recruitment, the {norm} error falls at order {order}.",
            refinements,
            each,
            order,
        )
        for norm, order, each in zip(("L2", "H1"), (2, 1), zip(*errors, strict=True), strict=True)
    ]


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
