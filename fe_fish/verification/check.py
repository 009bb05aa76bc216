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
    axes: tuple[str, str, str] = ("", "", "")  # the labels of x and y, then the logarithmic axes: "", "y" or "xy"
    curves: dict[str, Any] = field(default_factory=dict)  # x and y of each, by label
    companion: str = ""  # for a theorem's bound, which may be slack: the name of the sharp check that goes with it

    @property
    def passed(self) -> bool:
        """Whether the measured value is on the right side of the bound, which must exist."""
        assert self.bound is not None
        return bool(self.measured >= self.bound if self.at_least else self.measured <= self.bound)

    def as_summary(self, prefix: str) -> dict[str, Any]:
        """Return the check as an entry of summary.json, with `prefix` before its name.

        It has "name", "measured", "statement" and "plot". With a bound it also has "bound", "relation" and "passed",
        and with a `companion` too, that name and the "slack": the factor by which the bound is met. None stands for any
        number that is not finite.
        """
        curves = {
            label: [[_finite_or_none(x) for x in values] for values in curve] for label, curve in self.curves.items()
        }
        entry: dict[str, Any] = {"name": f"{prefix}: {self.name}", "measured": _finite_or_none(self.measured)}
        if self.bound is not None:
            entry |= {
                "bound": _finite_or_none(self.bound),
                "passed": self.passed,
                "relation": ">=" if self.at_least else "<=",
            }
        if self.bound is not None and self.companion:
            larger, smaller = (self.measured, self.bound) if self.at_least else (self.bound, self.measured)
            entry |= {"slack": _finite_or_none(larger / smaller) if smaller > 0 else None, "companion": self.companion}
        return entry | {"statement": self.statement, "plot": {"axes": self.axes, "curves": curves}}


def order_check(name: str, statement: str, refinements: Sequence[int], errors: Sequence[float], order: float) -> Check:
    """Check that the `errors` fall at nearly this `order` between the last two `refinements`, which differ twofold.

    The measured order is log2 of the ratio of the last two errors, and passes unless it is more than 0.15 below
    `order`. `name` and `statement` are those of the Check.
    """
    expected = [errors[0] * (refinements[0] / n) ** order for n in refinements]
    curves = {"measured": (refinements, errors), f"order {order}": (refinements, expected)}
    measured = math.log2(errors[-2] / errors[-1])
    return Check(name, statement, measured, order - 0.15, True, ("refinement", "error, relative", "xy"), curves)


def norm_orders(label: str, refinements: Sequence[int], errors: Sequence[tuple[float, float]]) -> list[Check]:
    """Check that a manufactured solution's L2 error falls at order 2, and its H1 error at order 1.

    `errors` has the pair (L2, H1) for each refinement, and `label` names the problem in the checks' names.
    """
    return [
        order_check(
            f"order in {norm} ({label})",
            f"Against a manufactured solution with recruitment, the {norm} error falls at order {order}.",
            refinements,
            in_norm,
            order,
        )
        for norm, order, in_norm in zip(("L2", "H1"), (2, 1), zip(*errors, strict=True), strict=True)
    ]


def _finite_or_none(value: float) -> float | None:
    """Return a value as a float, or None if it is NaN or infinite, which JSON cannot hold."""
    return float(value) if math.isfinite(value) else None
