"""Where a run's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from fe_fish.fem.compiling import seconds_compiling

_NUMBA = event.TimingListener()  # of the time in which Numba compiles or loads kernels
event.register("numba:compiler_lock", _NUMBA)


def _compiling() -> float:
    """Return the seconds that this process has spent in compiling or loading kernels and forms."""
    return seconds_compiling() + (_NUMBA.duration if _NUMBA.done else 0.0)


class Clock:
    """Wall-clock seconds by task. The compiling or loading of kernels counts as "compile" wherever it falls."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._start = time.perf_counter()

    @contextmanager
    def timing(self, task: str) -> Iterator[None]:
        """Count the time of a block towards a task. Blocks must not be nested.

        Any compiling in it counts towards "compile" instead. A block that raises an error is not counted.
        """
        start, compiled = time.perf_counter(), _compiling()
        yield
        compiling = _compiling() - compiled
        self._seconds[task] += time.perf_counter() - start - compiling
        self._seconds["compile"] += compiling

    def add_earlier(self, task: str, began: float) -> None:
        """Count as one task the time from `began` until this clock was made.

        `began` is a value of `time.perf_counter`. The total then runs from it too.
        """
        self._seconds[task] = self._start - began
        self._start = began

    def seconds(self) -> dict[str, float]:
        """Return the seconds of each task on this rank, and as "total" all that have passed since the clock began."""
        return {**self._seconds, "total": time.perf_counter() - self._start}
