"""Coefficients that a case file gives as a quantity, a standard law or a table, for all regions or for each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any

import numpy as np
import ufl
from pydantic import Discriminator, Tag

from fe_fish.case.declare import Measure, Table, keyword
from fe_fish.case.limits import FISH_AGE, FISH_LENGTH, RATE
from fe_fish.case.tables import ValueTable
from fe_fish.errors import InputError, blame, suggest
from fe_fish.fem.laws import Law, Quantities, logistic
from fe_fish.fem.symbols import Expr
from fe_fish.io.coefficients import Curve, read_curve, warn_if_outside


def _kind(written: Any) -> str:
    return "<value>" if not isinstance(written, dict) else "<table>" if "file" in written else "<parts>"


type Written = Annotated[
    Annotated[ValueTable, Tag("<table>")]
    | Annotated[dict[str, Written], Tag("<parts>")]
    | Annotated[str | float, Tag("<value>")],
    Discriminator(_kind),
]

_OWN = Measure("")  # stands for the unit and the range of the coefficient itself
_LENGTH = Measure("m", above=0, usual=FISH_LENGTH)
_TIME = Measure("s", above=0, usual=FISH_AGE)
STANDARD_LAWS: dict[str, tuple[Law, dict[str, Measure]]] = {
    "von-bertalanffy": (
        lambda length, rate, asymptote: rate * (asymptote - length),
        {"rate": Measure("1/s", above=0, usual=RATE), "asymptote": _LENGTH},
    ),
    "power": (
        lambda length, value, at, exponent: value * (length / at) ** exponent,
        {"value": _OWN, "at": _LENGTH, "exponent": Measure("1")},
    ),
    "logistic": (
        lambda length, value, midpoint, width: value * logistic((length - midpoint) / width),
        {"value": _OWN, "midpoint": _LENGTH, "width": _LENGTH},
    ),
    "ageing": (
        lambda age, young, old, timescale: old + (young - old) * ufl.exp(-age / timescale),
        {"young": _OWN, "old": _OWN, "timescale": _TIME},
    ),
    "seasonal": (
        lambda season, value, amplitude, peak: value * (1 + amplitude * ufl.cos(2 * math.pi * (season - peak))),
        {"value": _OWN, "amplitude": Measure("1", at_least=0, at_most=1), "peak": Measure("1")},
    ),
}


@dataclass(frozen=True)
class Coefficient:
    """How to make a coefficient's expression, and the parameters and tables that it has."""

    expression: Callable[[Quantities, Mapping[str, Expr]], Expr]  # from a model's laws, and its own symbols by path
    parameters: dict[str, tuple[float, Measure]] = field(default_factory=dict)  # by path
    tables: dict[str, tuple[ValueTable, Measure]] = field(default_factory=dict)  # by the path that names their field


def parse(path: str, written: Any, how: Measure, regions: Sequence[str]) -> Coefficient:
    """The coefficient that the entry at `path` of a case file stands for."""
    if isinstance(written, ValueTable):
        scale = {f"{path}.scale": (written.scale, Measure("1", at_least=0))}
        return Coefficient(lambda law, own: own[f"{path}.scale"] * own[path], scale, {path: (written, how)})
    if not isinstance(written, Mapping):
        return Coefficient(lambda law, own: own[path], {path: _read(path, written, how)})
    if "law" in written:
        return _standard(path, written, how)
    if not regions or written.keys() != set(regions):
        if not written:
            raise InputError(f"{path}: give it a value, a law or a file")
        if unknown := written.keys() - set(regions):
            name = min(unknown)
            raise InputError(f"{path}.{name}: unknown key. {suggest(name, [*regions, 'law', 'file'])}")
        raise InputError(f"{path}: give every region a value; {', '.join(set(regions) - written.keys())} has none")
    parts = {name: parse(f"{path}.{name}", part, how, regions) for name, part in written.items()}
    return Coefficient(
        lambda law, own: sum(
            ufl.conditional(law["is_region"](name), part.expression(law, own), 0) for name, part in parts.items()
        ),
        {name: value for part in parts.values() for name, value in part.parameters.items()},
        {name: table for part in parts.values() for name, table in part.tables.items()},
    )


def coefficients_in(table: Table) -> dict[str, Coefficient]:
    """The curves and the tables that a table gives under its `coefficient_keys`. A plain quantity is a parameter."""
    given = ((key, getattr(table, key), table.measure(key)) for key in table.coefficient_keys)
    return {key: parse(key, each, how, ()) for key, each, how in given if how and not isinstance(each, float | None)}


def define_coefficients(
    law: Quantities,
    coefficients: Mapping[str, Coefficient],
    symbols: Mapping[str, Expr],
    replaced: Mapping[str, Law],
    axes: Sequence[str] = ("length", "age"),
) -> None:
    """Make each coefficient the law of its name, unless a user has `replaced` that.

    `symbols` has those of the parameters, and may have a field for a table. Any other table is read here, as a curve
    along one of the `axes`.
    """
    for name in replaced.keys() & symbols.keys():  # a plain quantity
        law.define(name, replaced[name])
    symbols = dict(symbols)
    for name, part in coefficients.items():
        for path, (source, how) in part.tables.items():
            if path not in symbols:
                with blame(path):
                    curve = read_curve(source, how, axes)
                    if curve.axis == "length" and "largest" in symbols:
                        warn_if_outside(curve.knots, (symbols.get("smallest", 0.0), symbols["largest"]))
                symbols[path] = _along(curve, law[curve.axis])
        law.define(name, replaced.get(name) or partial(part.expression, law, symbols))


def _along(curve: Curve, x: Expr) -> Expr:
    """A curve's value at x. Its pieces are chosen by halves, which keeps the expression shallow."""
    knots, values = curve.knots.tolist(), curve.values.tolist()
    if len(knots) == 1:
        return values[0]
    if len(knots) == 2:
        share = ufl.max_value(0, ufl.min_value(1, (x - knots[0]) / (knots[1] - knots[0])))
        return (1 - share) * values[0] + share * values[1]
    middle = len(knots) // 2
    halves = (Curve(curve.axis, curve.knots[part], curve.values[part]) for part in np.s_[: middle + 1, middle:])
    return ufl.conditional(ufl.lt(x, knots[middle]), *(_along(half, x) for half in halves))


def _standard(path: str, written: Mapping[str, Any], how: Measure) -> Coefficient:
    name = keyword(written["law"])
    if name not in STANDARD_LAWS:
        raise InputError(f"{path}.law: there is no law '{name}'. {suggest(name, STANDARD_LAWS)}")
    law, measures = STANDARD_LAWS[name]
    if written.keys() != {"law", *measures}:
        raise InputError(f"{path}: the law '{name}' takes {', '.join(measures)}")
    if name == "von-bertalanffy" and how.unit != "m/s":
        raise InputError(f"{path}: the law '{name}' is for growth")
    parameters = {
        f"{path}.{key}": _read(f"{path}.{key}", written[key], how if m is _OWN else m) for key, m in measures.items()
    }
    return Coefficient(
        lambda known, own: known.apply(path, law, {key: own[f"{path}.{key}"] for key in measures}), parameters
    )


def _read(path: str, written: Any, how: Measure) -> tuple[float, Measure]:
    try:
        return how.read(written), how
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
