"""The laws that a case's coefficients stand for: quantities, standard curves and tables."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import ufl

from fe_fish.case.coefficients import Coefficient
from fe_fish.elementwise import logistic
from fe_fish.errors import blame
from fe_fish.fem.forms.laws import Law, Quantities
from fe_fish.fem.forms.symbols import Expr
from fe_fish.io.fishery.coefficients import Curve, read_curve, warn_if_outside

_STANDARD_LAWS: dict[str, Law] = {
    "von-bertalanffy": lambda length, rate, asymptote: rate * (asymptote - length),
    "richards": lambda length, rate, asymptote, shape: (
        rate / shape * (asymptote**shape * length ** (1 - shape) - length)
    ),
    "power": lambda length, value, at, exponent: value * (length / at) ** exponent,
    "logistic": lambda length, value, midpoint, width: value * logistic((length - midpoint) / width),
    "ageing": lambda age, young, old, timescale: old + (young - old) * ufl.exp(-age / timescale),
    "seasonal": lambda season, value, amplitude, peak: value * (1 + amplitude * ufl.cos(2 * math.pi * (season - peak))),
}


def _expression(coefficient: Coefficient, law: Quantities, symbols: Mapping[str, Expr]) -> Expr:
    """Return the UFL expression of a coefficient, given the `symbols` of its parameters and tables by dotted name.

    `law` supplies what a standard curve asks for, such as length. A table is multiplied by its parameter "scale". A
    coefficient that is given by region is zero in any region that it leaves out.
    """
    path = coefficient.path
    if coefficient.by_region:
        parts = coefficient.by_region.items()
        return sum(ufl.conditional(law["is_region"](name), _expression(part, law, symbols), 0) for name, part in parts)
    if coefficient.law:
        arguments = {name.removeprefix(f"{path}."): symbols[name] for name in coefficient.parameters}
        return law.apply(path, _STANDARD_LAWS[coefficient.law], arguments)
    return symbols[f"{path}.scale"] * symbols[path] if coefficient.tables else symbols[path]


def define_coefficients(
    law: Quantities,
    coefficients: Mapping[str, Coefficient],
    symbols: Mapping[str, Expr],
    replaced: Mapping[str, Law],
    axes: Sequence[str] = ("length", "age"),
) -> None:
    """Define each of the `coefficients` in `law`, in place, as the law of its name.

    A user's law in `replaced` is defined in place of a coefficient, or of a plain parameter, of the same name.
    `symbols` has the parameters' symbols by name, and may have a field for a table. Any other table is read here, as a
    piecewise linear curve along one of the `axes` that is constant beyond its ends. A table along length that does not
    cover the case's lengths gives a warning.
    """
    for name in replaced.keys() & symbols.keys():  # a plain quantity
        law.define(name, replaced[name])
    symbols = dict(symbols)
    for name, coefficient in coefficients.items():
        for path, (source, measure) in coefficient.tables.items():
            if path not in symbols:
                with blame(path):
                    curve = read_curve(source, measure, axes)
                    if curve.axis == "length" and "largest" in symbols:
                        warn_if_outside(curve.knots, (symbols.get("smallest", 0.0), symbols["largest"]))
                symbols[path] = _along(curve, law[curve.axis])
        law.define(name, replaced.get(name) or partial(_expression, coefficient, law, symbols))


def _along(curve: Curve, x: Expr) -> Expr:
    """Return a piecewise linear curve's value at `x` as a UFL expression, which is constant beyond the end knots.

    The pieces are chosen by bisection, which keeps the expression shallow.
    """
    knots, values = curve.knots.tolist(), curve.values.tolist()
    if len(knots) == 1:
        return values[0]
    if len(knots) == 2:
        share = ufl.max_value(0, ufl.min_value(1, (x - knots[0]) / (knots[1] - knots[0])))
        return (1 - share) * values[0] + share * values[1]
    middle = len(knots) // 2
    halves = (Curve(curve.axis, curve.knots[part], curve.values[part]) for part in np.s_[: middle + 1, middle:])
    return ufl.conditional(ufl.lt(x, knots[middle]), *(_along(half, x) for half in halves))
