"""Keep apart the machine code of different processors, where the nodes of a cluster share one cache."""

import hashlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core.registry import cpu_target


@cache
def processor_tag() -> str:
    """Return twelve hexadecimal digits that identify the architecture, model and features that Numba targets."""
    described = cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(repr(described).encode()).hexdigest()[:12]


def cached_njit(**options: Any) -> Callable[[Any], Any]:
    """Return Numba's decorator `njit` with these options, and with separate cache files for each kind of processor.

    Numba itself lists all processors' code in one index for each function, and numbers the files without a lock. Two
    nodes that compile at once can take the same number, after which one of them runs the other's instructions.
    """

    def decorate(function: Any) -> Any:
        """Add the processor's tag to a function's qualified name, and return the function compiled by Numba."""
        function.__qualname__ += f"_{processor_tag()}"  # from which Numba names the index and the files
        return numba.njit(cache=True, **options)(function)

    return decorate
