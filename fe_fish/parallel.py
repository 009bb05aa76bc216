"""Work that one MPI rank does for all, and failures that must end every rank."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Self

from mpi4py import MPI

from fe_fish.errors import FishError, InputError

_BUSY_WAIT = 0.01  # seconds for which a waiting rank polls without sleeping
_POLL_INTERVAL = 0.001  # seconds that it sleeps between polls after that


def _wait_for_all(comm: MPI.Comm) -> None:
    """Wait until all ranks get here. Unlike MPI's barrier, a long wait frees the core for ranks still at work."""
    arrived = comm.Ibarrier()
    sleep_from = time.monotonic() + _BUSY_WAIT
    while not arrived.Test():
        if time.monotonic() < sleep_from:
            os.sched_yield()
        else:
            time.sleep(_POLL_INTERVAL)


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank a FishError that any rank raises inside the block, which must not communicate.

    All ranks of `comm` must enter the block, and they wait for each other at its end. A rank that failed raises its own
    error, and the others raise that of the lowest rank that failed. Other exceptions are not passed on.
    """
    failure = None
    try:
        yield
    except FishError as error:
        failure = error
    _wait_for_all(comm)
    for error_of_rank in comm.allgather(failure):
        if error_of_rank is not None:
            raise failure or error_of_rank


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Call `work` on rank 0, and return its result or raise its FishError on every rank.

    All ranks of `comm` must call this. The result is sent by pickling, and `work` must not communicate.
    """
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


class Groups:
    """The ranks of `comm` in groups of `ranks_each`, for work that they can do apart. Use it in a `with` block.

    `group` is the communicator of this rank's group, `count` the number of groups, and `number` this group's index.
    """

    def __init__(self, comm: MPI.Intracomm, ranks_each: int) -> None:
        """Form groups of consecutive ranks. All ranks of `comm` must call this.

        A `ranks_each` above the number of ranks gives one group. Otherwise it must divide that number, or InputError is
        raised.
        """
        ranks_each = min(ranks_each, comm.size)
        if comm.size % ranks_each:
            raise InputError(f"{comm.size} ranks do not make groups of {ranks_each}")
        self.comm = comm
        self.count = comm.size // ranks_each
        self.number = comm.rank // ranks_each
        self.group: Any = comm if self.count == 1 else MPI.COMM_SELF if ranks_each == 1 else comm.Split(self.number)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """Free the group's communicator, if one was created for it."""
        if 1 < self.count < self.comm.size:
            self.group.Free()

    def share[T](self, work: Sequence[T]) -> Sequence[T]:
        """Return the consecutive items of `work` that this rank's group is to do.

        The items are divided as evenly as possible, and a group gets none if there are too few.
        """
        return work[-(-len(work) * self.number // self.count) : -(-len(work) * (self.number + 1) // self.count)]

    def gathered[T](self, result: T) -> list[T]:
        """Return on all ranks the `result` of each group's first rank, in the groups' order. All ranks must call it."""
        if self.comm.size == 1:  # which spares a large result two copies
            return [result]
        step = self.comm.size // self.count
        return self.comm.allgather(result if self.group.rank == 0 else None)[::step]


@contextmanager
def streaming(comm: MPI.Comm, *streams: Iterator[object]) -> Iterator[None]:
    """Guard a block in which rank 0 reads, in turn, iterators that every rank must advance together.

    On leaving it, each rank exhausts the `streams`, even after an error, so that no rank is left waiting.
    """
    with together(comm):
        try:
            yield
        finally:
            for stream in streams:
                deque(stream, maxlen=0)


def check_launcher() -> None:
    """Raise FishError if another MPI's launcher has started several processes, each of which is alone.

    They would all do the whole work in the same folder. Setting the environment variable FE_FISH_ALONE turns the check
    off.
    """
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"):
        started = os.environ.get(name, "")
        if MPI.COMM_WORLD.size == 1 and started.isdigit() and int(started) > 1 and not os.environ.get("FE_FISH_ALONE"):
            raise FishError(
                f"{started} processes were started ({name}), but each is alone: the launcher is not that of "
                f"{MPI.get_vendor()[0]}, which fe_fish uses. Use the mpirun beside {sys.executable}, or srun "
                "--mpi=pmi2. If they are meant to be separate jobs, set FE_FISH_ALONE=1"
            )


def abort_job() -> None:
    """End all ranks of the MPI job with status 1, after giving the error output time to appear."""
    sys.stderr.flush()
    time.sleep(0.5)  # mpirun drops the output that it has not yet passed on
    MPI.COMM_WORLD.Abort(1)


def abort_on_uncaught_error() -> None:
    """Make an uncaught exception end the whole MPI job, where it would otherwise leave the other ranks waiting.

    This replaces `sys.excepthook`. On a single rank it does nothing.
    """
    previous = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """Print an uncaught error as the earlier hook would, and then end all ranks."""
        previous(kind, error, trace)
        abort_job()

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = abort
