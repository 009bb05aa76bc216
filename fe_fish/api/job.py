"""What every job does around its work."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from fe_fish.parallel import abort_on_uncaught_error, on_root


@contextmanager
def job(comm: MPI.Intracomm, out: str | Path | None) -> Iterator[Path]:
    """The folder to write in, which is a temporary one if the caller wants no files."""
    abort_on_uncaught_error()
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # the ranks have the cores; BLAS threads would fight them
        yield Path(out or on_root(comm, lambda: stack.enter_context(tempfile.TemporaryDirectory())))


def quiet(label: str, done: int, total: int | None) -> None:
    """Show no progress."""
