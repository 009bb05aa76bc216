"""Quantities as people write them, and conversions between the units of files and of models."""

import math
import re
from functools import cache
from typing import Any

import pint

from fe_fish.case.unit_names import parse_unit, registry, split_factor
from fe_fish.errors import InputError

EARTH_RADIUS = 6_371_000.0  # m
METRES_PER_DEGREE = EARTH_RADIUS * math.pi / 180
DAY = 86_400.0  # s
YEAR = 365.25 * DAY

OXYGEN, PRODUCTION, WET_WEIGHT = "ml/l", "mmol/m^2/day", "g/m^2"
# What a label may say of the substance, by the unit that a model wants.
_SUBSTANCES = {
    OXYGEN: r"\(?(O2|O_2|oxygen)\)?",
    PRODUCTION: r"\(?((?-i:C)|carbon)\)?(?![a-z])",
    WET_WEIGHT: r"\(?(WW|wet[ _]weight)\)?",
}
# Other measures of the same thing, and how many of the wanted unit one of each makes. A ml of oxygen is 44.66 umol or
# 1.429 mg, a litre of sea water weighs 1.025 kg, and a mmol of carbon 12.011 mg.
_EQUIVALENTS = {
    OXYGEN: {"umol/l": 1 / 44.66, "umol/kg": 1.025 / 44.66, "mg/l": 1 / 1.429, "mg/kg": 1.025 / 1.429, "ml/kg": 1.025},
    PRODUCTION: {"mg/m^2/day": 1 / 12.011},
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)


@cache
def conversion(given: str, wanted: str) -> tuple[float, float]:
    """Return the scale and the offset that take a value in the unit `given` to `wanted`: value * scale + offset.

    Raises InputError if a unit is unknown, or the two do not measure the same thing. Beyond that, a length converts to
    degrees of arc, and the usual measures of oxygen and of primary production convert to OXYGEN and PRODUCTION.
    """
    if given.replace(" ", "") == wanted.replace(" ", ""):
        return 1.0, 0.0
    factor, rest = split_factor(given)
    if wanted in _SUBSTANCES:
        rest = re.sub(rf"(?<=[glse _]){_SUBSTANCES[wanted]}", " ", rest, flags=re.IGNORECASE)
    target = parse_unit(wanted)
    source = parse_unit(rest, kt="kilotonne" if "[mass]" in target.dimensionality else "knot")
    if wanted == "degree" and _kind(source) == _kind(parse_unit("m")):
        return conversion(given, "m")[0] / METRES_PER_DEGREE, 0.0
    equivalents = {wanted: 1.0} | _EQUIVALENTS.get(wanted, {})
    for unit, worth in equivalents.items():
        if _kind(source) == _kind(parse_unit(unit)):
            try:
                zero, one = (float(registry().Quantity(x, source).to(parse_unit(unit)).magnitude) for x in (0.0, 1.0))
            except (pint.PintError, OverflowError):
                break
            return factor * worth * (one - zero), zero
    goal = "a plain number" if wanted == "1" else f"'{wanted}'"
    raise InputError(f"the unit '{given}' cannot be converted to {goal}")


def _kind(unit: Any) -> Any:
    """Return a value that is equal for two pint units if they measure the same thing.

    Unlike a dimension, it tells angles, bytes and ml/l from plain numbers.
    """
    if not unit.dimensionality:
        parts = (registry().Unit(name).dimensionality for name in pint.util.to_units_container(unit))
        if measured := frozenset(str(dimension) for dimension in parts if dimension):
            return measured
    roots = pint.util.to_units_container(registry().get_root_units(unit, check_nonmult=False)[1])
    return unit.dimensionality, roots.get("radian", 0), roots.get("bit", 0)


def _split(written: object, example: str) -> tuple[float, str]:
    """Return the number of a written quantity, and the text of its unit. An error shows `example` as a valid one.

    The unit's text is "" for a bare number. Raises InputError unless `written` starts with one finite number.
    """
    match = _QUANTITY.fullmatch(str(written)) if isinstance(written, str | int | float) else None
    if match is None or not math.isfinite(float(match[1])):
        raise InputError(f"{written!r} is not a quantity; write it like {example}")
    if match[2].startswith(","):
        raise InputError(f"{written!r} has a comma; write decimals with a point, and no thousands separator")
    if re.match(r"'?\d(?!\s*/|$)", match[2]):
        raise InputError(f"{written!r} has two numbers; write one, without a thousands separator")
    return float(match[1]), match[2]


def magnitude(written: object, unit: str, difference: bool = False) -> float:
    """Return the value, in `unit`, of a number or of a text such as "40 cm".

    With `difference` the offset between units is ignored. Temperatures are held in degC, so a `unit` of K always means
    a difference. Raises InputError for a malformed quantity, for a unit that does not convert, and for a bare number
    unless `unit` is "1".
    """
    value, given = _split(written, "1.5" if unit == "1" else f'"{spell(1.5, unit)}"')
    if not given and unit != "1":
        raise InputError(f'{written} needs a unit, such as "{spell(value, unit.replace("1/s", "/ year"))}"')
    scale, offset = conversion(given or "1", unit)
    if difference or unit == "K":
        offset = 0.0
    return value * scale + offset


def spell(value: float, unit: str) -> str | float:
    """Return a value as a case file has it, with all its digits: "0.4 m", or a plain number if `unit` is "1".

    `value` is already in `unit`; nothing is converted.
    """
    if unit == "1":
        return float(value)
    number = repr(float(value)).removesuffix(".0")
    return number + " " + unit.removeprefix("1").strip()


@cache
def to_si(written: str | float, in_cm_and_years: bool = False) -> tuple[float, str]:
    """Return a quantity's value and unit in SI base units, or if `in_cm_and_years` with those for m and s.

    As in the forcing, temperatures are in degC, angles in degrees, and ratios of volumes in ml/l. A plain number, or a
    ratio such as g/kg, gets the unit "1". Raises InputError for a malformed quantity or an unknown unit.
    """
    number, text = _split(written, '"2 cm / year"')
    factor, plain = split_factor(text)
    given = parse_unit(plain)
    powers: Any = pint.util.to_units_container(given)
    if given in (parse_unit("degC"), parse_unit("degF")):
        unit = "degC"
    elif _kind(given) == _kind(parse_unit(OXYGEN)):
        unit = "l/ml" if powers.get("milliliter", 0) < 0 else OXYGEN
    elif isinstance(_kind(given), frozenset):  # a ratio such as g/kg, which is a plain number
        return float(registry().Quantity(number * factor, given).to("").magnitude), "1"
    else:
        unit = f"{registry().Quantity(1, given).to_base_units().units:~C}".replace("**", "^") or "1"
        if "radian" not in powers:
            unit = re.sub(r"\brad\b", "degree", unit)
        if in_cm_and_years:
            unit = re.sub(r"\bs\b", "year", re.sub(r"\bm\b", "cm", unit))
    return magnitude(written, unit), unit
