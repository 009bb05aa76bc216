"""Work that one MPI rank does for all, and failures that must end every rank."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType

from mpi4py import MPI

from fe_fish.errors import FishError


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank a FishError that any rank meets. The body must not communicate."""
    failure = None
    try:
        yield
    except FishError as error:
        failure = error
    for found in comm.allgather(failure):
        if found is not None:
            raise failure or found


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0, and give its result or its FishError to every rank."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def abort_job() -> None:
    sys.stderr.flush()
    time.sleep(0.5)  # mpirun drops the output that it has not yet passed on
    MPI.COMM_WORLD.Abort(1)


def abort_on_uncaught_error() -> None:
    """Make an uncaught exception end the whole job, where it would leave the other ranks waiting."""
    previous = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        previous(kind, error, trace)
        abort_job()

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = abort
