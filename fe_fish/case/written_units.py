"""The units in which a case file has written its quantities, so that results can be given back in them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from fe_fish.case.units import YEAR, magnitude
from fe_fish.errors import InputError

_WITH_UNIT = re.compile(r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\d.])\s*(\S.{0,60}?)\s*")
_PER_SECOND = re.compile(r"\s*/\s*s(?:ec(?:ond)?)?\b(?!\^)")
_SLOW = 1e-5  # in SI units: a speed or a diffusion below this is one of growth, which people state per year


def _quantities(entries: Any, prefix: str = "") -> Iterator[tuple[str, str, str]]:
    """Yield the dotted name, the text and the unit of each entry in nested tables that has a number and a unit."""
    if isinstance(entries, Mapping | list | tuple):
        for key, entry in entries.items() if isinstance(entries, Mapping) else enumerate(entries):
            yield from _quantities(entry, f"{prefix}{key}.")
    elif isinstance(entries, str) and (match := _WITH_UNIT.fullmatch(entries)):
        yield prefix.removesuffix("."), entries, match[1]


def units_in(entries: Mapping[str, Any]) -> dict[str, str]:
    """Return the unit of each quantity in a case's entries, or in changes to them, by its dotted name in lower case."""
    return {name.lower(): unit for name, _, unit in _quantities(entries)}


def respelled(entries: Mapping[str, Any], units: Mapping[str, str]) -> dict[str, str]:
    """Return the quantities among some `entries` that are not in the `units` of their names, converted to those.

    Both the `units` and the result go by dotted names. Units whose zeros differ, as K and degC do, are not converted.
    """
    changes = {}
    for name, text, unit in _quantities(entries):
        if (wanted := units.get(name.lower(), unit)) != unit:
            with suppress(InputError):
                if magnitude(f"0 {wanted}", unit) == 0:
                    value = magnitude(text, unit) / magnitude(f"1 {wanted}", unit)
                    texts = [f"{value:.15g} {wanted}", f"{value!r} {wanted}"]
                    changes[name] = min(texts, key=lambda each: abs(magnitude(each, unit) - magnitude(text, unit)))
    return changes


class ShownUnit(NamedTuple):
    """The unit in which an estimate is shown, with the value in its declared unit of zero and of one step in that."""

    text: str  # to follow a number; empty for a plain number
    zero: float = 0.0
    step: float = 1.0

    def of(self, value: Any) -> Any:
        """Convert a value, or an array of them, from the declared unit."""
        return (value - self.zero) / self.step

    @classmethod
    def of_estimate(cls, estimate: Mapping[str, Any]) -> "ShownUnit":
        """Return the unit for an entry of a summary's `estimates`: its "case_unit", or else its declared "unit".

        But ages, rates and slow speeds are never shown in seconds. Years take their place.
        """
        declared = estimate["unit"]
        text = estimate.get("case_unit") or declared.removeprefix("1")
        if declared == "s" and text in ("s", "sec", "second", "seconds"):
            return cls("years", step=YEAR)
        is_speed = declared in ("m/s", "m^2/s") and not 0 < abs(estimate["value"]) < _SLOW
        if not is_speed:
            text = _PER_SECOND.sub("/year", text)
        if declared == "1":
            return cls("")
        zero = magnitude(f"0 {text}", declared)
        return cls(text, zero, magnitude(f"1 {text}", declared) - zero)
