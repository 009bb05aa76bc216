"""Functions that take UFL expressions, NumPy arrays and JAX arrays alike, so that one law serves every model.

Each returns a value of the kind that it is given. Arrays broadcast together.
"""

from typing import Any

import numpy as np


def is_symbolic(*values: Any) -> bool:
    """Return whether any of the values is a UFL expression."""
    return any(hasattr(value, "ufl_shape") for value in values)


def library_of(*values: Any) -> Any:
    """Return the module that computes with all these values: `ufl`, `jax.numpy` or `numpy`."""
    if is_symbolic(*values):
        import ufl  # here, so that a model of arrays does without it

        return ufl
    others = (value for value in values if not isinstance(value, np.ndarray | np.generic | float | int))
    return next((value.__array_namespace__() for value in others), np)


def exp(x: Any) -> Any:
    """Return e to the power of x."""
    return library_of(x).exp(x)


# JAX differentiates its own extremes by testing which argument equals the result. Compiled code may compute an argument
# twice with different rounding, and the derivative is then zero or NaN. So the extremes of arrays are chosen here.
def minimum(a: Any, b: Any) -> Any:
    """Return the smaller of a and b, or NaN if an array's element is."""
    library = library_of(a, b)
    return library.min_value(a, b) if is_symbolic(a, b) else library.where((b < a) | library.isnan(b), b, a)[()]


def maximum(a: Any, b: Any) -> Any:
    """Return the larger of a and b, or NaN if an array's element is."""
    library = library_of(a, b)
    return library.max_value(a, b) if is_symbolic(a, b) else library.where((b > a) | library.isnan(b), b, a)[()]


def largest(values: Any) -> Any:
    """Return the largest of some `values` (..., n) along their last axis, of shape (..., 1)."""
    return library_of(values).take_along_axis(values, values.argmax(axis=-1, keepdims=True), axis=-1)


def where_below(x: Any, limit: Any, below: Any, otherwise: Any) -> Any:
    """Return `below` where x is less than `limit`, and `otherwise` elsewhere."""
    library = library_of(x, limit, below, otherwise)
    if is_symbolic(x, limit, below, otherwise):
        return library.conditional(library.lt(x, limit), below, otherwise)
    return library.where(x < limit, below, otherwise)


def logistic(x: Any) -> Any:
    """Return 1 / (1 + exp(-x)), written so that neither its value nor its derivatives overflow."""
    tail = exp(where_below(x, 0, x, -x))
    return where_below(x, 0, tail, 1) / (1 + tail)
