"""Remembering what a function gave for the very same arrays, which is cheaper to tell than whether they are equal."""

from collections.abc import Callable
from typing import Any


class Memo[T]:
    """The last few results of `make`. Its arguments are numbers, or objects that are never changed in place."""

    def __init__(self, make: Callable[..., T], size: int = 12) -> None:
        self._make = make
        self._size = size
        self._kept: dict[tuple[Any, ...], tuple[Any, T]] = {}  # with the arguments, or their ids could be used again

    def __call__(self, *arguments: Any) -> T:
        key = tuple([each if isinstance(each, float) else (id(each),) for each in arguments])
        if key not in self._kept:
            if len(self._kept) == self._size:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = arguments, self._make(*arguments)
        return self._kept[key][1]
