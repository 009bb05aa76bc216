"""Progress: a bar on a terminal, and plain lines in a batch log."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI
from rich import progress as bars

_EVERY = 10.0  # seconds between lines in a log


def say(text: str) -> None:
    """Print a line at once, on rank 0 only."""
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


@contextmanager
def showing_progress() -> Iterator[Callable[[str, int, int | None], None]]:
    """Yield a function `(label, done, total)` that shows progress: as a bar on a terminal, or as lines in a log.

    `total` is None if it is unknown. A log gets a line at most every ten seconds, and when `done` reaches `total`.
    """
    # Open MPI gives its ranks a terminal even where its own output goes to a log.
    is_watched = sys.stdout.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ
    if MPI.COMM_WORLD.rank == 0 and is_watched:
        label = bars.TextColumn("{task.description}", markup=False)
        with bars.Progress(label, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn()) as bar:
            task = bar.add_task("preparing", total=None)
            yield lambda label, done, total: bar.update(task, description=label, completed=done, total=total)
        return
    start = time.monotonic()
    last = -_EVERY

    def line(label: str, done: int, total: int | None) -> None:
        """Print the elapsed time and the progress, unless the last line was too recent and work remains."""
        nonlocal last
        elapsed = time.monotonic() - start
        if elapsed - last >= _EVERY or done == total:
            say(f"[{elapsed:6.0f} s] {done}/{total or '?'} {label}")
            last = elapsed

    yield line
