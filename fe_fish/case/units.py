"""Quantities as people write them, and units as NetCDF files spell them."""

import math
import re
from functools import cache
from typing import Any

import pint

from fe_fish.errors import InputError

EARTH_RADIUS = 6_371_000.0  # m
METRES_PER_DEGREE = EARTH_RADIUS * math.pi / 180
DAY = 86_400.0  # s
YEAR = 365.25 * DAY

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_SPELLINGS = {
    r"(deg(rees?)?|°)[ _.]*c(elsius|entigrade)?|celsius|c": "degC",
    r"(deg(rees?)?|°)[ _.]*k(elvin)?|kelvins?": "K",
    r"(deg(rees?)?|°)[ _.]*f(ahrenheit)?": "degF",
    r"|no ?units?|none|unitless|n/a|-": "1",
}


@cache
def _registry() -> Any:
    return pint.UnitRegistry()


def _unit(text: str) -> Any:
    for pattern, meant in _SPELLINGS.items():
        if re.fullmatch(pattern, text.strip(), re.IGNORECASE):
            text = meant
    spelled = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", text)  # UDUNITS writes "m s-1"
    spelled = re.sub(r"\.(?=[A-Za-z])", " ", spelled)
    spelled = re.sub(r"/\s*(degC|°C)", "/ K", spelled)  # a rate per degree has no offset
    if spelled.isupper() and spelled not in ("K", "MB", "GB", "TB"):  # as in "M/S"
        spelled = spelled.lower()
    try:
        if re.search(r"(\^|\*\*)[\s(+-]*[\d.]+[\s)]*(\^|\*\*)", spelled):
            raise ValueError("a tower of powers can take for ever to evaluate")
        return _registry().parse_units("1" + spelled if spelled.startswith("/") else spelled)
    except Exception:  # pint passes on whatever its tokenizer raises
        raise InputError(f"'{text}' is not a unit that is known; write units like 'cm', 'm/s' or '1/day'") from None


@cache
def conversion(given: str, wanted: str) -> tuple[float, float]:
    """The scale and the offset that take values in the unit `given` to the unit `wanted`."""
    if given.replace(" ", "") == wanted.replace(" ", ""):
        return 1.0, 0.0
    source, target = _unit(given), _unit(wanted)
    if wanted == "degree" and source.dimensionality == _unit("m").dimensionality:
        return conversion(given, "m")[0] / METRES_PER_DEGREE, 0.0
    try:
        zero, one = (float(_registry().Quantity(value, source).to(target).magnitude) for value in (0.0, 1.0))
    except pint.PintError:
        goal = "a plain number" if wanted == "1" else f"'{wanted}'"
        raise InputError(f"the unit '{given}' cannot be converted to {goal}") from None
    return one - zero, zero


def magnitude(written: object, unit: str, difference: bool = False) -> float:
    """The value, in `unit`, of a number or of a text such as "40 cm". A difference ignores offsets.

    Temperatures are held in degC, so whatever is held in K is a difference.
    """
    found = _QUANTITY.fullmatch(str(written)) if isinstance(written, str | int | float) else None
    if found is None or not math.isfinite(float(found[1])):
        example = "1.5" if unit == "1" else f'"{spell(1.5, unit)}"'
        raise InputError(f"{written!r} is not a quantity; write it like {example}")
    value, given = float(found[1]), found[2]
    if given.startswith(","):
        raise InputError(f"{written!r} has a comma; write decimals with a point, and no thousands separator")
    if not given and unit != "1":
        raise InputError(f'{written} needs a unit, such as "{spell(value, unit.replace("1/s", "/ year"))}"')
    scale, offset = conversion(given or "1", unit)
    return value * scale + (0 if difference or unit == "K" else offset)


def spell(value: float, unit: str) -> str | float:
    """A value as a case file has it, without loss of digits."""
    if unit == "1":
        return float(value)
    return f"{float(value)!r}".removesuffix(".0") + " " + unit.removeprefix("1").strip()


def to_si(written: object, in_cm_and_years: bool = False) -> tuple[float, str]:
    """The value and the unit of a quantity in base units. Degrees Celsius stay so, as in the forcing."""
    found = _QUANTITY.fullmatch(str(written))
    given = _unit(found[2] if found else "")
    base = "degC" if given == _unit("degC") else f"{_registry().Quantity(1, given).to_base_units().units:~C}"
    unit = base.replace("**", "^") or "1"
    if in_cm_and_years:
        unit = re.sub(r"\bs\b", "year", re.sub(r"\bm\b", "cm", unit))
    return magnitude(written, unit), unit
