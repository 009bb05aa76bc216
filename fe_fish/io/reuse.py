"""Reading an input only once for a series of runs of one case, such as the pilot runs that choose its mesh."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

_MOST_BYTES = 50e6  # of the arrays that are kept


@dataclass
class _Store:
    """The `inputs` that have been kept so far, by key, and the `bytes` of those that are arrays."""

    inputs: dict[Hashable, Any] = field(default_factory=dict)
    bytes: int = 0


_store: ContextVar[_Store | None] = ContextVar("store", default=None)


@contextmanager
def reusing_inputs() -> Iterator[None]:
    """Let `reused` keep what it reads until the block ends. The files must not change meanwhile."""
    before = _store.set(_Store())
    try:
        yield
    finally:
        _store.reset(before)


def reused[T](key: Hashable, read: Callable[[], T]) -> T:
    """Return `read()` or, inside `reusing_inputs`, what an earlier call with an equal `key` returned.

    The result must not be changed in place, and any warnings of `read` are given only when it is called. Arrays beyond
    a total of _MOST_BYTES are not kept.
    """
    store = _store.get()
    if store is None:
        return read()
    if key in store.inputs:
        return store.inputs[key]
    result = read()
    if (total := store.bytes + getattr(result, "nbytes", 0)) <= _MOST_BYTES:
        store.inputs[key] = result
        store.bytes = total
    return result
