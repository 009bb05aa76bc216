"""Stopping a job cleanly, on a signal or before its time runs out."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from fe_fish.errors import Stopped

# Open MPI's mpirun kills its ranks just after passing on SIGTERM, but passes on SIGUSR1 and waits.
SIGNALS = signal.SIGTERM, signal.SIGUSR1


@dataclass
class _Watch:
    deadline: float
    reason: str = ""
    last: float = field(default_factory=time.monotonic)
    longest: float = 0.0  # between two checks

    def hear(self, number: int, frame: Any) -> None:
        self.reason = signal.Signals(number).name

    def check(self) -> str:
        now = time.monotonic()
        self.longest, self.last = max(self.longest, now - self.last), now
        return self.reason or ("the wall-time limit" if now + self.longest > self.deadline else "")


_watches: list[_Watch] = []


@contextmanager
def stoppable(seconds: float | None) -> Iterator[None]:
    """Inside, `stop_if_asked` heeds this limit and the SIGNALS."""
    watch = _Watch(time.monotonic() + (seconds or math.inf))
    can_hear = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, watch.hear) for number in SIGNALS if can_hear}
    _watches.append(watch)
    try:
        yield
    finally:
        _watches.remove(watch)
        for number, handler in before.items():
            if handler is not None:
                signal.signal(number, handler)


def stop_if_asked(comm: MPI.Comm) -> None:
    """Raise on all of these ranks if any has been asked."""
    if _watches and (reason := max(comm.allgather(_watches[-1].check()))):
        raise Stopped(f"stopped by {reason}; go on with --resume")
