"""Progress, with an estimate of the time left: a bar on a terminal, and plain lines in a batch log."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

type _Progress = Callable[[str, int, int | None], None]

_EVERY = 10.0  # seconds between lines in a log


def say(text: str) -> None:
    """Print a line at once, on rank 0 only."""
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


class TimeLeft:
    """Estimates when the present batch of steps will end, such as a run's months or a projection's tasks.

    A new batch begins whenever the count of steps done does not rise. The rate is measured from a batch's first report,
    since the time before that includes preparations, and a resumed job has done some steps already.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        """`clock` returns the time in seconds."""
        self._clock = clock
        self._first = self._latest = (clock(), sys.maxsize)  # the time and the count of two reports of the batch
        self._end: float | None = None

    def update(self, done: int, total: int | None) -> None:
        """Note that `done` steps are done now, of a `total` that may be an estimate, or None if it is unknown."""
        now = self._clock()
        if done <= self._latest[1]:
            self._first = now, done
        self._latest = now, done
        began, done_before = self._first
        self._end = None
        if total is not None and done_before < done < total:
            self._end = now + (now - began) / (done - done_before) * (total - done)

    def __str__(self) -> str:
        """Return the estimate as text, such as "about 3 min left", or "" if there is none or it has been overrun."""
        if self._end is None or (seconds := self._end - self._clock()) <= 0:
            return ""
        if seconds < 90:
            return f"about {max(seconds, 1):.0f} s left"
        return f"about {seconds / 60:.0f} min left" if seconds < 5400 else f"about {seconds / 3600:.1f} h left"


@contextmanager
def showing_progress() -> Iterator[_Progress]:
    """Yield a function `(label, done, total)` that shows progress: as a bar on a terminal, or as lines in a log."""
    # Open MPI gives its ranks a terminal even where its own output goes to a log.
    is_watched = sys.stdout.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ
    if MPI.COMM_WORLD.rank == 0 and is_watched:
        with _bar() as progress:
            yield progress
    else:
        yield log_lines()


@contextmanager
def _bar() -> Iterator[_Progress]:
    """Yield a function that moves a bar on the terminal, beside which the time left counts down."""
    from rich import progress as bars  # which a job that writes a log never needs

    left = TimeLeft()
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[left]}"),
    )
    with bars.Progress(*columns) as bar:
        bar.add_task("preparing", total=None, left=left)
        (task,) = bar.tasks

        def move(label: str, done: int, total: int | None) -> None:
            """Show the progress. `bar.update` would keep an earlier total, and stop the clock at a batch's end."""
            left.update(done, total)
            task.description, task.completed, task.total = label, done, total

        yield move


def log_lines(clock: Callable[[], float] = time.monotonic) -> _Progress:
    """Return a function that prints progress: at most every ten seconds by the `clock`, and when a batch ends."""
    left = TimeLeft(clock)
    start = clock()
    last = -_EVERY

    def line(label: str, done: int, total: int | None) -> None:
        """Print the elapsed time, the progress and the time left, unless the last line is recent and work remains."""
        nonlocal last
        left.update(done, total)
        elapsed = clock() - start
        if elapsed - last >= _EVERY or done == total:
            estimate = str(left)
            say(f"[{elapsed:6.0f} s] {done}{f'/{total}' if total else ''} {label}" + f" ({estimate})" * bool(estimate))
            last = elapsed

    return line
