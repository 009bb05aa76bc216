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
class _StopConditions:
    """A job's deadline on the monotonic clock, and the name of any signal that it has received."""

    deadline: float
    reason: str = ""
    last: float = field(default_factory=time.monotonic)  # the time of the last check
    longest: float = 0.0  # the most seconds between two checks so far

    def on_signal(self, number: int, frame: Any) -> None:
        """Record the name of the signal with this `number` as the reason to stop."""
        self.reason = signal.Signals(number).name

    def check(self) -> str:
        """Return the reason to stop now, or "". Time is up if the next check might come after the deadline.

        The next check is expected after the longest interval between checks so far, which this call updates.
        """
        now = time.monotonic()
        self.longest = max(self.longest, now - self.last)
        self.last = now
        if self.reason:
            return self.reason
        return "the wall-time limit" if now + self.longest > self.deadline else ""


_active: list[_StopConditions] = []


@contextmanager
def stoppable(seconds: float | None) -> Iterator[None]:
    """Make `stop_if_asked` heed the SIGNALS, and a wall-time limit of so many seconds, inside the block.

    None or zero means no limit. Signals are caught only if this is the main thread.
    """
    conditions = _StopConditions(time.monotonic() + (seconds or math.inf))
    is_main_thread = threading.current_thread() is threading.main_thread()
    before = {}
    if is_main_thread:  # no other thread can handle signals
        before = {number: signal.signal(number, conditions.on_signal) for number in SIGNALS}
    _active.append(conditions)
    try:
        yield
    finally:
        _active.remove(conditions)
        for number, handler in before.items():
            if handler is not None:
                signal.signal(number, handler)


def stop_if_asked(comm: MPI.Comm) -> None:
    """Raise Stopped on all of these ranks if any has had a signal or is out of time. All must call this together.

    Outside a `stoppable` block it does nothing.
    """
    if not _active:
        return
    reason = _active[-1].check()
    if reason := reason if comm.size == 1 else max(comm.allgather(reason)):
        raise Stopped(f"stopped by {reason}; go on with --resume")
