"""UFL's scalar operations in NumPy, each listed as its function followed by its derivative by each operand.

A derivative takes the operation's result `r` and then the operands. Comparisons and logical operations have no
derivatives.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

OPERATIONS: dict[str, tuple[Callable[..., Any], ...]] = {
    "Sum": (np.add, lambda r, a, b: 1, lambda r, a, b: 1),
    "Product": (np.multiply, lambda r, a, b: b, lambda r, a, b: a),
    "Division": (np.divide, lambda r, a, b: np.divide(1, b), lambda r, a, b: -r / b),
    "Power": (
        np.power,
        lambda r, a, b: np.where(b == 0, 0, b * np.power(a, b - 1)),
        lambda r, a, b: special.xlogy(r, a),
    ),
    "Abs": (np.abs, lambda r, a: np.sign(a)),
    "Sqrt": (np.sqrt, lambda r, a: 0.5 / r),
    "Exp": (np.exp, lambda r, a: r),
    "Ln": (np.log, lambda r, a: np.divide(1, a)),
    "Cos": (np.cos, lambda r, a: -np.sin(a)),
    "Sin": (np.sin, lambda r, a: np.cos(a)),
    "Tan": (np.tan, lambda r, a: 1 + r * r),
    "Cosh": (np.cosh, lambda r, a: np.sinh(a)),
    "Sinh": (np.sinh, lambda r, a: np.cosh(a)),
    "Tanh": (np.tanh, lambda r, a: 1 - r * r),
    "Acos": (np.arccos, lambda r, a: -1 / np.sqrt(1 - a * a)),
    "Asin": (np.arcsin, lambda r, a: 1 / np.sqrt(1 - a * a)),
    "Atan": (np.arctan, lambda r, a: 1 / (1 + a * a)),
    "Erf": (special.erf, lambda r, a: 2 / np.sqrt(np.pi) * np.exp(-a * a)),
    # At a tie each side has half the slope, which is what a central difference finds.
    "MinValue": (np.minimum, lambda r, a, b: np.heaviside(b - a, 0.5), lambda r, a, b: np.heaviside(a - b, 0.5)),
    "MaxValue": (np.maximum, lambda r, a, b: np.heaviside(a - b, 0.5), lambda r, a, b: np.heaviside(b - a, 0.5)),
    "Conditional": (np.where, lambda r, c, a, b: 0, lambda r, c, a, b: 1.0 * c, lambda r, c, a, b: 1.0 - c),
    "Held": (np.positive,),  # see `symbols.held`
    "LT": (np.less,),
    "LE": (np.less_equal,),
    "GT": (np.greater,),
    "GE": (np.greater_equal,),
    "EQ": (np.equal,),
    "NE": (np.not_equal,),
    "AndCondition": (np.logical_and,),
    "OrCondition": (np.logical_or,),
    "NotCondition": (np.logical_not,),
}
