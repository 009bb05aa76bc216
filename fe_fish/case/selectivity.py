"""The table `selectivity`: the share of each length or age that a gear can take."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Tag, model_validator

from fe_fish.case.declare import Table, entry, in_lower_case, keyword, quantity
from fe_fish.case.limits import FISH_AGE, FISH_LENGTH

_SPAN = 0, FISH_LENGTH[1]  # the usual range of a difference between lengths
_KEYS_BY_TYPE: dict[str, tuple[list[str], list[str]]] = {  # the required keys, and the optional ones
    "flat": ([], []),
    "logistic": (["midpoint", "width"], []),
    "saturating": (["midpoint"], []),
    "dome": (["peak", "width"], ["floor"]),
    "double-normal": (["peak", "width", "fall"], ["plateau", "smallest_share", "floor"]),
}


class Selectivity(Table):
    """The table `selectivity` of a gear that selects by length: a curve's shape and its parameters."""

    shorthand = "type"
    type: Literal["flat", "logistic", "saturating", "dome", "double-normal"] = entry(
        "flat", "the shape of the selectivity curve"
    )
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

    @model_validator(mode="after")
    def _fits_type(self) -> Self:
        """Refuse keys that the curve's type does not take, and the lack of any that it needs."""
        if self.same_as and (self.changed("type", "by") or self.quantities()):
            raise ValueError("a selectivity that is the same as another's takes no other key")
        needed, optional = map(set, _KEYS_BY_TYPE[self.type])
        if not needed <= self.quantities().keys() <= needed | optional:
            raise ValueError(f"a {self.type} selectivity takes {' and '.join(sorted(needed)) or 'no other key'}")
        return self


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


def _axis(written: Any) -> str:
    """Return the tag of the member of AnySelectivity that a written selectivity is: "<age>" or "<length>"."""
    by = in_lower_case(written, ["by"]).get("by") if isinstance(written, dict) else getattr(written, "by", None)
    return "<age>" if keyword(by) == "age" else "<length>"


AnySelectivity = Annotated[
    Annotated[Selectivity, Tag("<length>")] | Annotated[SelectivityByAge, Tag("<age>")], Discriminator(_axis)
]
