"""What every job does around its work."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from fe_fish.api.finished import fingerprint_of, finished_summary, sign
from fe_fish.api.result import Result, open_result, result_in_memory
from fe_fish.errors import InputError, collecting_warnings
from fe_fish.io.checkpoints import Checkpoints, checkpointed, holds_checkpoints
from fe_fish.io.folder import SUMMARY, reserve, staged, write_json
from fe_fish.parallel import abort_on_uncaught_error, check_launcher, on_root
from fe_fish.report.page import REPORT, Page
from fe_fish.report.pages import page_of
from fe_fish.simulation.case import Case
from fe_fish.simulation.provenance import identity_of
from fe_fish.stopping import stoppable


@contextmanager
def job(comm: MPI.Intracomm, out: str | Path | None) -> Iterator[Path]:
    """The folder to write in, which is a temporary one if the caller wants no files."""
    check_launcher()
    abort_on_uncaught_error()
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # the ranks have the cores; BLAS threads would fight them
        stack.enter_context(collecting_warnings())
        yield Path(out or on_root(comm, lambda: stack.enter_context(tempfile.TemporaryDirectory())))


@contextmanager
def resumable_job(comm: MPI.Intracomm, out: str | Path | None, wall_time: float | None) -> Iterator[Path]:
    """A job that stops cleanly on SIGTERM or after so many seconds, if it has a folder to save its progress in."""
    if wall_time is not None and (out is None or not wall_time > 0):
        raise InputError("wall_time must be above zero, and needs a folder `out` in which to save the progress")
    with job(comm, out) as folder, ExitStack() as stack:
        if out is not None:
            on_root(comm, lambda: reserve(folder, stack))
            stack.enter_context(stoppable(wall_time))
        yield folder


def work_once(
    case: Case,
    command: str,
    files: Sequence[str],
    work: Callable[[Path, Checkpoints], None],
    folder: Path,
    force: bool,
    resume: bool,
    comm: MPI.Intracomm,
    **options: Any,
) -> bool:
    """Do some `work` that writes these `files` to a scratch folder, and saves checkpoints as it goes.

    Returns whether the report is still to be written. To `resume` a job that has ended does nothing. `options` are
    what else the results depend on.
    """
    identity = on_root(comm, lambda: identity_of(case, command))
    fingerprint = on_root(comm, lambda: fingerprint_of(case, identity | options))
    may_have_ended = resume and not force
    if may_have_ended and on_root(
        comm, lambda: not holds_checkpoints(folder) and finished_summary(folder, fingerprint)
    ):
        return on_root(comm, lambda: not (folder / REPORT).exists())
    with (
        checkpointed(comm, folder, identity, resume, force) as saved,
        staged(comm, folder, (*files, REPORT), force or saved.resumed) as scratch,
    ):
        work(scratch, saved)
        on_root(comm, lambda: sign(scratch, fingerprint))
    return True


def checkpointed_job(
    case: Case,
    command: str,
    files: Sequence[str],
    work: Callable[[Path, Checkpoints], None],
    out: str | Path | None,
    force: bool,
    resume: bool,
    wall_time: float | None,
    comm: MPI.Intracomm,
) -> Result:
    """A job whose `work` writes a result, as for `work_once`."""
    with resumable_job(comm, out, wall_time) as folder:
        if out is None:
            work(folder, on_root(comm, lambda: Checkpoints(folder, {})))
            return result_in_memory(folder, comm)
        lacks_report = work_once(case, command, files, work, folder, force, resume, comm)
        result = open_result(folder, comm=comm)
        if lacks_report:
            on_root(comm, lambda: page_of(result).write(folder / REPORT))  # last, so that its failure loses no result
        return result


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
