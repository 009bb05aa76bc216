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

_ALERT = 0.01  # seconds for which a waiting rank stays awake
_NAP = 0.001  # seconds between its looks after that


def _wait_for_all(comm: MPI.Comm) -> None:
    """A barrier that gives up the core in a long wait, where MPI's own would keep it from the ranks still at work."""
    arrived = comm.Ibarrier()
    drowsy_from = time.monotonic() + _ALERT
    while not arrived.Test():
        if time.monotonic() < drowsy_from:
            os.sched_yield()
        else:
            time.sleep(_NAP)


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank a FishError that any rank meets. The body must not communicate."""
    failure = None
    try:
        yield
    except FishError as error:
        failure = error
    _wait_for_all(comm)
    for found in comm.allgather(failure):
        if found is not None:
            raise failure or found


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0, and give its result or its FishError to every rank."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


class Groups:
    """The ranks of `comm` in groups of `ranks_each`, for work that they can do apart. Use it in a `with` block.

    `group` is the communicator of this rank's group, which has this `number` among `count`.
    """

    def __init__(self, comm: MPI.Intracomm, ranks_each: int) -> None:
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
        if 1 < self.count < self.comm.size:
            self.group.Free()

    def share[T](self, work: Sequence[T]) -> Sequence[T]:
        """This group's part of some work. Neighbouring items stay together."""
        return work[-(-len(work) * self.number // self.count) : -(-len(work) * (self.number + 1) // self.count)]

    def gathered[T](self, found: T) -> list[T]:
        """What each group has found, on all ranks."""
        step = self.comm.size // self.count
        return self.comm.allgather(found if self.group.rank == 0 else None)[::step]


@contextmanager
def streaming(comm: MPI.Comm, *streams: Iterator[object]) -> Iterator[None]:
    """A block in which rank 0 reads, in turn, streams that all ranks feed. They reach their ends even if it fails."""
    with together(comm):
        try:
            yield
        finally:
            for stream in streams:
                deque(stream, maxlen=0)


def check_launcher() -> None:
    """Another MPI's launcher starts separate serial jobs, which would all do the whole work in the same folder."""
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"):
        started = os.environ.get(name, "")
        if MPI.COMM_WORLD.size == 1 and started.isdigit() and int(started) > 1 and not os.environ.get("FE_FISH_ALONE"):
            raise FishError(
                f"{started} processes were started ({name}), but each is alone: the launcher is not that of "
                f"{MPI.get_vendor()[0]}, which fe_fish uses. Use the mpirun beside {sys.executable}, or srun "
                "--mpi=pmi2. If they are meant to be separate jobs, set FE_FISH_ALONE=1"
            )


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
