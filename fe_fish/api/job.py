"""What every job does around its work."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from fe_fish.io.folder import SUMMARY, staged, write_json
from fe_fish.parallel import abort_on_uncaught_error, on_root
from fe_fish.report.page import REPORT, Page


@contextmanager
def job(comm: MPI.Intracomm, out: str | Path | None) -> Iterator[Path]:
    """The folder to write in, which is a temporary one if the caller wants no files."""
    abort_on_uncaught_error()
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # the ranks have the cores; BLAS threads would fight them
        yield Path(out or on_root(comm, lambda: stack.enter_context(tempfile.TemporaryDirectory())))


def summarised(
    work: Callable[[], dict[str, Any]],
    page: Callable[[dict[str, Any]], Page],
    out: str | Path | None,
    force: bool,
    comm: MPI.Intracomm,
) -> dict[str, Any]:
    """A job whose files are its summary and a report of that."""
    with job(comm, out) as folder:
        with staged(comm, folder, (SUMMARY, REPORT), force) as scratch:
            summary = work()
            on_root(comm, lambda: write_json(scratch / SUMMARY, summary))
        if out is not None:
            on_root(comm, lambda: page(summary).write(folder / REPORT))
        return summary


def quiet(label: str, done: int, total: int | None) -> None:
    """Show no progress."""
