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
    shorthand = "type"
    type: Literal["flat", "logistic", "saturating", "dome", "double-normal"] = entry(
        "flat", "the share of each length that the gear can take"
    )
    by: Literal["length", "age"] = entry("length", "by default length")
    same_as: str | None = entry(None, "a fleet whose selectivity this is too, with the same parameters")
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
    width: float | None = quantity(None, "m", "all but flat and saturating: the scale of lengths", above=0, usual=_SPAN)
    plateau: float | None = quantity(
        None, "m", "double-normal: it stays 1 so far beyond `peak`", at_least=0, usual=_SPAN
    )
    fall: float | None = quantity(None, "m", "double-normal: as `width`, beyond the plateau", above=0, usual=_SPAN)
    smallest_share: float | None = quantity(
        None, "1", "double-normal: the level to which it falls for small fish", at_least=0, at_most=1
    )
    floor: float | None = quantity(
        None, "1", "dome and double-normal: the level to which it falls for large fish", at_least=0, at_most=1
    )

    @model_validator(mode="after")
    def _fits_type(self) -> Self:
        if self.same_as and (self.changed("type", "by") or self.quantities()):
            raise ValueError("a selectivity that is the same as another's takes no other key")
        needed, optional = map(set, _KEYS_BY_TYPE[self.type])
        if not needed <= self.quantities().keys() <= needed | optional:
            raise ValueError(f"a {self.type} selectivity takes {' and '.join(sorted(needed)) or 'no other key'}")
        return self


class SelectivityByAge(Selectivity):
    """The same shapes, with ages in place of lengths."""

    midpoint: float | None = quantity(None, "s", "the same by age", above=0, usual=FISH_AGE)
    peak: float | None = quantity(None, "s", "the same by age", above=0, usual=FISH_AGE)
    width: float | None = quantity(None, "s", "the same by age", above=0, usual=(0, FISH_AGE[1]))
    plateau: float | None = quantity(None, "s", "the same by age", at_least=0, usual=(0, FISH_AGE[1]))
    fall: float | None = quantity(None, "s", "the same by age", above=0, usual=(0, FISH_AGE[1]))


def _axis(written: Any) -> str:
    by = in_lower_case(written, ["by"]).get("by") if isinstance(written, dict) else getattr(written, "by", None)
    return "<age>" if keyword(by) == "age" else "<length>"


AnySelectivity = Annotated[
    Annotated[Selectivity, Tag("<length>")] | Annotated[SelectivityByAge, Tag("<age>")], Discriminator(_axis)
]
