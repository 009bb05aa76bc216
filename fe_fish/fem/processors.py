"""The cache of compiled kernels: quick to load, and apart for the different processors of a cluster's nodes."""

import hashlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys


@cache
def processor_tag() -> str:
    """Return twelve hexadecimal digits that identify the architecture, model and features that Numba targets."""
    described = cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(repr(described).encode()).hexdigest()[:12]


class _QuickCache(FunctionCache):
    """Numba's cache of one function, which loads machine code without first preparing the compiler.

    Numba's own imports and registers all that it can compile, which takes longer than loading every kernel. Machine
    code needs only the runtime that allocates arrays. If a kernel must be compiled, the compiler prepares itself.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached code for the argument types `sig`, or None if there is none."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def cached_njit(**options: Any) -> Callable[[Any], Any]:
    """Return Numba's decorator `njit` with these options, and with separate cache files for each kind of processor.

    Numba itself lists all processors' code in one index for each function, and numbers the files without a lock. Two
    nodes that compile at once can take the same number, after which one of them runs the other's instructions.
    """

    def decorate(function: Any) -> Any:
        """Add the processor's tag to a function's qualified name, and return the function compiled by Numba."""
        function.__qualname__ += f"_{processor_tag()}"  # from which Numba names the index and the files
        compiled = numba.njit(**options)(function)
        compiled._cache = _QuickCache(function)  # as `cache=True` would set Numba's own
        return compiled

    return decorate
