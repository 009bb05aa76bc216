"""Functions of the estimated parameters, compiled and differentiated by JAX."""

import itertools
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.estimation.tape.blocks import Linearised

os.environ.setdefault("PJRT_NPROC", "1")  # one thread for each rank, as in the other models

import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")

DIRECTIONS_AT_ONCE = 16  # of the tangent-linear model; more would leave the processor's cache
# For so few estimates and gradients, tangents take less time than compiling the adjoint.
_FEW_ESTIMATES, _FEW_GRADIENTS = 64, 150


def compiled(function: Callable[[Any], Any]) -> Callable[[Array], Any]:
    """Return a function of a vector that is compiled on first use, and whose results are NumPy arrays."""
    fast = jax.jit(function)
    return lambda vector: jax.tree.map(np.array, fast(vector))


def differentiated(function: Callable[[Any], Any]) -> Callable[[Array], Linearised]:
    """Return a function from a vector to the value of `function`, which is a vector too, with its derivatives there.

    The value, the tangent and the adjoint are each compiled on first use.
    """
    value = jax.jit(function)
    tangents = jax.jit(jax.vmap(lambda point, change: jax.jvp(value, (point,), (change,))[1], (None, 0)))
    adjoint = jax.jit(lambda point, weights: jax.vjp(value, point)[1](weights))
    gradients = itertools.count()

    def at(point: Array) -> Linearised:
        """Return the function's value and derivatives at a point."""

        def push_forward(changes: Array) -> Array:
            """Return the changes (direction, value). The directions are padded, so that one compiled size serves."""
            padded = np.pad(changes, ((0, -len(changes) % DIRECTIONS_AT_ONCE), (0, 0)))
            batches = padded.reshape(-1, DIRECTIONS_AT_ONCE, len(point))
            return np.vstack([tangents(point, batch) for batch in batches])[: len(changes)]

        def pull_back(weights: Array) -> list[Array]:
            """Return the derivative by the point of the value's sum with these weights."""
            if len(point) <= _FEW_ESTIMATES and next(gradients) < _FEW_GRADIENTS:
                return [push_forward(np.eye(len(point))) @ weights]
            return [np.array(adjoint(point, weights)[0])]

        return Linearised(np.array(value(point)), push_forward, pull_back)

    return at
