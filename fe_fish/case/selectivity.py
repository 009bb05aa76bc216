"""The table `selectivity`: the share of each length or age that a gear can take."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Tag, model_validator

from fe_fish.case.declare import Measure, Table, entry, in_lower_case, keyword, quantity
from fe_fish.case.limits import FISH_AGE, FISH_LENGTH

_SPAN = 0, FISH_LENGTH[1]  # the usual range of a difference between lengths
_FIXED = "least_plateau", "blend", "flat_from"  # the quantities of a curve that cannot be estimated
_KEYS_BY_TYPE: dict[str, tuple[list[str], list[str]]] = {  # the required keys, and the optional ones
    "flat": ([], []),
    "logistic": (["midpoint", "width"], []),
    "saturating": (["midpoint"], []),
    "dome": (["peak", "width"], ["floor"]),
    "double-normal": (["peak", "width", "fall"], ["plateau", "smallest_share", "floor"]),
    "full-double-normal": (
        ["peak", "width", "fall", "plateau_share", "ends"],
        ["smallest_share", "floor", "least_plateau", "blend"],
    ),
    "spline": (["knots", "values"], ["first_slope", "last_slope", "flat_from"]),
    "steps": (["knots", "values"], []),
    "log-linear": (["knots", "values"], []),
    "free": (["knots", "values"], []),
    "random-walk": (["knots", "values"], []),
}


class Selectivity(Table):
    """The table `selectivity` of a gear that selects by length: a curve's shape and its parameters."""

    shorthand = "type"
    parameter_lists = ("values",)
    type: Literal[
        "flat",
        "logistic",
        "saturating",
        "dome",
        "double-normal",
        "full-double-normal",
        "spline",
        "steps",
        "log-linear",
        "free",
        "random-walk",
    ] = entry("flat", "the shape of the selectivity curve: see docs/fleets.md")
    by: Literal["length", "age"] = entry("length", "whether selectivity goes by length or by age")
    same_as: str | None = entry(None, "the name of a fleet whose selectivity and parameters this gear shares")
    midpoint: float | None = quantity(
        None,
        "m",
        "logistic: 1 / (1 + exp(-(length - midpoint) / width)); saturating: length / (midpoint + length)",
        above=0,
        usual=FISH_LENGTH,
    )
    peak: float | None = quantity(
        None, "m", "dome, and double-normal below it: exp(-((length - peak) / width)^2)", above=0, usual=FISH_LENGTH
    )
    width: float | None = quantity(
        None,
        "m",
        "logistic, dome and double-normal: the range of lengths over which selectivity rises",
        above=0,
        usual=_SPAN,
    )
    plateau: float | None = quantity(
        None,
        "m",
        "double-normal: the range of lengths beyond `peak` in which selectivity stays 1; if left out, none",
        at_least=0,
        usual=_SPAN,
    )
    fall: float | None = quantity(
        None,
        "m",
        "double-normal: the range of lengths over which selectivity falls beyond the plateau",
        above=0,
        usual=_SPAN,
    )
    smallest_share: float | None = quantity(
        None, "1", "double-normal: selectivity of the smallest fish; if left out, fixed at 0", at_least=0, at_most=1
    )
    floor: float | None = quantity(
        None,
        "1",
        "dome and double-normal: selectivity of the largest fish; if left out, fixed at 0",
        at_least=0,
        at_most=1,
    )
    plateau_share: float | None = quantity(
        None, "1", "full-double-normal: the plateau's share of the range beyond `peak`", at_least=0, at_most=1
    )
    ends: tuple[float, float] | None = quantity(
        None, "m", "full-double-normal: the lengths at which `smallest_share` and `floor` are reached", at_least=0
    )
    least_plateau: float | None = quantity(
        None, "m", "full-double-normal: the plateau at a `plateau_share` of zero; if left out, none", at_least=0
    )
    blend: float | None = quantity(
        None, "m", "full-double-normal: about ten times the range over which its parts join; if left out, none", above=0
    )
    knots: tuple[float, ...] | None = quantity(
        None, "m", "spline, steps, log-linear, free and random-walk: the rising lengths that have `values`", at_least=0
    )
    values: tuple[float, ...] | None = quantity(
        None,
        "1",
        "at each knot: the selectivity for steps, its logarithm if log-linear or a spline, its logit if free, and its "
        "logarithm's change in a random walk; a fit names the first as `selectivity.values.0`",
    )
    first_slope: float | None = quantity(
        None, "1/m", "spline: the logarithm's slope at the first knot; if left out, it has no curvature there"
    )
    last_slope: float | None = quantity(
        None, "1/m", "spline: the logarithm's slope at the last knot; if left out, it has no curvature there"
    )
    flat_from: float | None = quantity(
        None, "m", "spline: the length beyond which selectivity is constant; by default the last knot", above=0
    )
    height: float | None = quantity(None, "1", "the highest selectivity of the curve; if left out, 1", above=0)
    range: tuple[float, float] | None = quantity(
        None, "m", "the least and the greatest length that the gear takes at all", at_least=0
    )

    @model_validator(mode="after")
    def _fits_type(self) -> Self:
        """Refuse keys that the curve's type does not take, and the lack of any that it needs."""
        given = {key for key, value in self if value is not None and self.measure(key)} - {"range"}
        if self.same_as and (self.changed("type") or given):
            raise ValueError("a selectivity that is the same as another's takes no other key but `range`")
        needed, optional = map(set, _KEYS_BY_TYPE[self.type])
        if not needed <= given <= needed | optional | {"height"}:
            raise ValueError(f"a {self.type} selectivity takes {' and '.join(sorted(needed)) or 'no other key'}")
        return self

    @model_validator(mode="after")
    def _lists_fit(self) -> Self:
        """Refuse `knots`, `ends` or a `range` that do not rise, and knots that are too few or lack their values."""
        for key in ("knots", "ends"):
            if any(a >= b for a, b in pairwise(getattr(self, key) or ())):
                raise ValueError(f"{key} must rise")
        if self.range and self.range[0] > self.range[1]:
            raise ValueError("range must rise")
        if self.knots is not None and not len(self.values or ()) == len(self.knots) >= 1 + (self.type == "spline"):
            raise ValueError("give one value for each knot, and a spline at least two knots")
        if self.type == "steps" and min(self.values or ()) < 0:
            raise ValueError("the values of steps must not be negative")
        return self

    def parameters(self, prefix: str = "") -> dict[str, tuple[float, Measure]]:
        """Return the value and measure of each parameter of the curve that a fit can estimate, by `prefix` plus key."""
        return {key: each for key, each in self.quantities(prefix).items() if key.removeprefix(prefix) not in _FIXED}


def _in_ages(key: str, unit: str = "s", **limits: Any) -> Any:
    """Declare a key of Selectivity again for a curve by age, with this unit and these limits."""
    meaning = str(Selectivity.model_fields[key].description).replace("length", "age")
    return quantity(None, unit, f'with `by = "age"`, {meaning}', **limits)


class SelectivityByAge(Selectivity):
    """The table `selectivity` of a gear that selects by age, whose curve has ages in place of lengths."""

    midpoint: float | None = quantity(
        None,
        "s",
        'with `by = "age"`: the age at which a logistic or saturating selectivity is one half',
        above=0,
        usual=FISH_AGE,
    )
    peak: float | None = quantity(
        None, "s", 'with `by = "age"`: the age at which a dome or a double-normal reaches 1', above=0, usual=FISH_AGE
    )
    width: float | None = quantity(
        None, "s", 'with `by = "age"`: the range of ages over which selectivity rises', above=0, usual=(0, FISH_AGE[1])
    )
    plateau: float | None = quantity(
        None,
        "s",
        'with `by = "age"`: the range of ages beyond `peak` in which a double-normal stays 1',
        at_least=0,
        usual=(0, FISH_AGE[1]),
    )
    fall: float | None = quantity(
        None,
        "s",
        'with `by = "age"`: the range of ages over which a double-normal falls beyond the plateau',
        above=0,
        usual=(0, FISH_AGE[1]),
    )
    ends: tuple[float, float] | None = _in_ages("ends", at_least=0)
    least_plateau: float | None = _in_ages("least_plateau", at_least=0)
    blend: float | None = _in_ages("blend", above=0)
    knots: tuple[float, ...] | None = _in_ages("knots", at_least=0)
    first_slope: float | None = _in_ages("first_slope", "1/s")
    last_slope: float | None = _in_ages("last_slope", "1/s")
    flat_from: float | None = _in_ages("flat_from", above=0)
    range: tuple[float, float] | None = _in_ages("range", at_least=0)


def _axis(written: Any) -> str:
    """Return the tag of the member of AnySelectivity that a written selectivity is: "<age>" or "<length>"."""
    by = in_lower_case(written, ["by"]).get("by") if isinstance(written, dict) else getattr(written, "by", None)
    return "<age>" if keyword(by) == "age" else "<length>"


AnySelectivity = Annotated[
    Annotated[Selectivity, Tag("<length>")] | Annotated[SelectivityByAge, Tag("<age>")], Discriminator(_axis)
]
