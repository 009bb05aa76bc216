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


def minimum(a: Any, b: Any) -> Any:
    """Return the smaller of a and b."""
    return library_of(a, b).min_value(a, b) if is_symbolic(a, b) else library_of(a, b).minimum(a, b)


def maximum(a: Any, b: Any) -> Any:
    """Return the larger of a and b."""
    return library_of(a, b).max_value(a, b) if is_symbolic(a, b) else library_of(a, b).maximum(a, b)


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
