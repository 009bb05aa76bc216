"""A cache of a function's results by the identity of its arguments, which is faster than comparing arrays."""

from collections.abc import Callable
from typing import Any


class Memo[T]:
    """A function `make` that keeps the last `size` results that it has computed.

    Floats are compared by value and all other arguments by identity, so those must never be changed in place. A cached
    result is returned itself, and not as a copy.
    """

    def __init__(self, make: Callable[..., T], size: int = 12) -> None:
        self._make = make
        self._size = size
        # The arguments are kept beside each result, so that no other object can take their ids.
        self._kept: dict[tuple[Any, ...], tuple[Any, T]] = {}

    def __call__(self, *arguments: Any) -> T:
        """Return `make(*arguments)`, from the cache if it has a result for these very arguments."""
        key = tuple([each if isinstance(each, float) else (id(each),) for each in arguments])
        if (kept := self._kept.get(key)) is None:
            if len(self._kept) == self._size:
                del self._kept[next(iter(self._kept))]
            kept = self._kept[key] = arguments, self._make(*arguments)
        return kept[1]
