"""Operations that NumPy carries out on plain arrays, and JAX on those whose derivatives it follows.

So the model is written once. A run needs no compiler, and a fit compiles only what depends on its estimates.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from fe_fish.elementwise import library_of

type Numbers = Any  # a number, or an array of NumPy or of JAX


def stack(arrays: Sequence[Numbers], axis: int = 0) -> Numbers:
    """Return the arrays, broadcast to one shape, joined along a new axis."""
    library = library_of(*arrays)
    return library.stack(library.broadcast_arrays(*arrays), axis=axis)


def concatenate(arrays: Sequence[Numbers], axis: int = 0) -> Numbers:
    """Return the arrays joined along an existing axis."""
    return library_of(*arrays).concatenate(arrays, axis=axis)


def einsum(subscripts: str, *arrays: Numbers) -> Numbers:
    """Return the sum of products that NumPy's `einsum` would."""
    return library_of(*arrays).einsum(subscripts, *arrays)


def log(x: Numbers) -> Numbers:
    """Return the natural logarithm."""
    return library_of(x).log(x)


def normal_below(x: Numbers) -> Numbers:
    """Return the chance that a standard normal variable is below x."""
    if library_of(x) is np:
        return special.ndtr(x)
    from jax.scipy.special import erfc

    return erfc(-x / np.sqrt(2)) / 2


def scan[State](
    step: Callable[[State, dict[str, Numbers]], tuple[State, dict[str, Numbers]]],
    state: State,
    inputs: Mapping[str, Numbers],
    library: Any,
) -> tuple[State, dict[str, Numbers]]:
    """Apply `step(state, row)` for each row of the `inputs`, and return the last state and the stacked outputs.

    Rows are along the first axis. `step` returns the next state and its outputs by name. `library` is `numpy`, or
    `jax.numpy` if any value that the step uses is JAX's.
    """
    if library is not np:
        from jax import lax

        return lax.scan(step, state, dict(inputs))
    outputs = []
    for row in zip(*inputs.values(), strict=True):
        state, output = step(state, dict(zip(inputs, row, strict=True)))
        outputs.append(output)
    return state, {name: np.stack([output[name] for output in outputs]) for name in outputs[0]}
