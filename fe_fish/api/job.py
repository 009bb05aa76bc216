"""What every job does around its work."""

import dataclasses
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from fe_fish.api.earlier_jobs import plan_job, sign
from fe_fish.api.result import Result, open_result, result_in_memory
from fe_fish.errors import InputError, collecting_warnings
from fe_fish.io.output.checkpoints import Checkpoints, checkpointed, marker_in
from fe_fish.io.output.folder import REPORT, SUMMARY, reserve, staged, write_json
from fe_fish.io.output.stored_summaries import read_summary
from fe_fish.io.output.summaries import CommonSummary
from fe_fish.parallel import abort_on_uncaught_error, check_launcher, on_root
from fe_fish.report.page import Page
from fe_fish.report.pages import page_of
from fe_fish.simulation.case import Case, inputs_of
from fe_fish.stopping import stoppable

type Work = Callable[[Case, Path, Checkpoints], None]  # writes a case's files into a folder, and saves its progress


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


class JobFiles(NamedTuple):
    """The names of a job's files, apart from its report."""

    written: Sequence[str]
    stale: Sequence[str] = ()  # which the same command writes for other cases, and which would not belong with these


def work_once(
    case: Case,
    command: str,
    files: JobFiles,
    work: Work,
    folder: Path,
    force: bool,
    resume: bool,
    comm: MPI.Intracomm,
    **options: Any,
) -> Any:
    """Do some `work` that writes these `files` to a scratch folder, and saves checkpoints as it goes.

    Returns the job's summary. To `resume` a job that has ended does nothing. `options` are what else the results
    depend on.
    """
    plan = plan_job(case, command, marker_in(folder), folder, resume, force, comm, **options)
    if plan.finished:
        return plan.finished
    with (
        checkpointed(comm, folder, plan.identity, plan.stopped) as saved,
        staged_job(comm, folder, files, plan.replaces, case) as scratch,
    ):
        work(plan.case, scratch, saved)
        on_root(comm, lambda: sign(scratch, plan.fingerprint))
    return on_root(comm, lambda: read_summary(folder / SUMMARY))


def staged_job(
    comm: MPI.Intracomm, folder: Path, files: JobFiles, force: bool, case: Case | None
) -> AbstractContextManager[Path]:
    """A scratch folder for a job's files, which will not take the place of any that the case reads."""
    return staged(comm, folder, [*files.written, REPORT], force, inputs_of(case) if case else (), files.stale)


def write_missing_report(comm: MPI.Intracomm, folder: Path, page: Callable[[], Page]) -> None:
    """Write a job's report, unless it has one. This comes after the results, so that its failure loses none of them."""
    on_root(comm, lambda: None if (folder / REPORT).exists() else page().write(folder / REPORT))


def checkpointed_job(
    case: Case,
    command: str,
    files: JobFiles,
    work: Work,
    out: str | Path | None,
    force: bool,
    resume: bool,
    wall_time: float | None,
    comm: MPI.Intracomm,
) -> Result[Any]:
    """The Result of a job whose `work` writes one, and saves checkpoints as it goes."""
    with resumable_job(comm, out, wall_time) as folder:
        if out is None:
            work(case, folder, on_root(comm, lambda: Checkpoints(folder, {})))
            return result_in_memory(folder, comm)
        summary = work_once(case, command, files, work, folder, force, resume, comm)
        result = dataclasses.replace(open_result(folder, comm=comm), summary=summary)
        write_missing_report(comm, folder, lambda: page_of(result))
        return result


def summarised[S: CommonSummary](
    case: Case | None,
    work: Callable[[], S],
    page: Callable[[S], Page],
    out: str | Path | None,
    force: bool,
    comm: MPI.Intracomm,
) -> S:
    """The summary of a job whose only files are that summary and a report of it."""
    with job(comm, out) as folder:
        with staged_job(comm, folder, JobFiles([SUMMARY]), force, case) as scratch:
            summary = work()
            on_root(comm, lambda: write_json(scratch / SUMMARY, summary))
        if out is not None:
            write_missing_report(comm, folder, lambda: page(summary))
        return summary


def quiet(label: str, done: int, total: int | None) -> None:
    """Show no progress."""
