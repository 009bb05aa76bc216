"""The steps that all jobs share around their work: the folder, resuming, the publishing of files, and the report."""

import dataclasses
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from fe_fish.api.earlier_jobs import add_fingerprint, plan_job
from fe_fish.api.reports import write_missing_report
from fe_fish.api.result import Result, open_result, result_in_memory
from fe_fish.errors import InputError, collecting_warnings
from fe_fish.io.output.checkpoints import Checkpoints, checkpointed, marker_in
from fe_fish.io.output.folder import REPORT, SUMMARY, reserve, staged, write_json
from fe_fish.io.output.stored_summaries import read_summary
from fe_fish.io.output.summaries import CommonSummary
from fe_fish.parallel import abort_on_uncaught_error, check_launcher, on_root
from fe_fish.simulation.case import Case, inputs_of
from fe_fish.stopping import stoppable

type Work = Callable[[Case, Path, Checkpoints], None]  # writes a case's files into a folder, and saves checkpoints


@contextmanager
def job_folder(comm: MPI.Intracomm, out: str | Path | None) -> Iterator[Path]:
    """Set up a block in which a job works, and yield its folder: `out`, or a temporary one if that is None.

    Inside the block, warnings are collected for the job's summary and BLAS uses one thread. A temporary folder is
    deleted at the end, and `out` is not created here. All ranks of `comm` must enter the block.
    """
    check_launcher()
    abort_on_uncaught_error()
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # BLAS threads would compete with the MPI ranks for cores
        stack.enter_context(collecting_warnings())
        yield Path(out or on_root(comm, lambda: stack.enter_context(tempfile.TemporaryDirectory())))


@contextmanager
def resumable_job(comm: MPI.Intracomm, out: str | Path | None, wall_time: float | None) -> Iterator[Path]:
    """Yield a job's folder as `job_folder` does, for a job that can be stopped and resumed.

    If `out` is given, that folder is locked against other jobs, and the job raises Stopped after SIGTERM or after
    `wall_time` seconds. Raises InputError for a `wall_time` that is not positive, or that comes without `out`.
    """
    if wall_time is not None and (out is None or not wall_time > 0):
        raise InputError("wall_time must be above zero, and needs a folder `out` in which to save the progress")
    with job_folder(comm, out) as folder, ExitStack() as stack:
        if out is not None:
            on_root(comm, lambda: reserve(folder, stack))
            stack.enter_context(stoppable(wall_time))
        yield folder


class JobFiles(NamedTuple):
    """The names of a job's files, apart from its report."""

    written: Sequence[str]  # those that the job writes
    stale: Sequence[str] = ()  # those that the command writes for other cases; an earlier job's are deleted


def work_unless_finished(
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
    """Do a job's `work`, or resume it, and return the summary that it leaves in `folder`.

    `command` is the job's name, such as "run". The work writes its `files` into a scratch folder, from which they move
    to `folder` if it succeeds. With `resume`, a job that has finished is not done again. `options` are any values
    besides the case that the results depend on. With `force`, an earlier job's files are replaced. All ranks of `comm`
    must call this.
    """
    plan = plan_job(case, command, marker_in(folder), folder, resume, force, comm, **options)
    if plan.finished:
        return plan.finished
    with (
        checkpointed(comm, folder, plan.identity, plan.stopped) as checkpoints,
        staged_files(comm, folder, files, plan.replaces, case) as scratch,
    ):
        work(plan.case, scratch, checkpoints)
        on_root(comm, lambda: add_fingerprint(scratch, plan.fingerprint))
    return on_root(comm, lambda: read_summary(folder / SUMMARY))


def staged_files(
    comm: MPI.Intracomm, folder: Path, files: JobFiles, force: bool, case: Case | None
) -> AbstractContextManager[Path]:
    """Return a context that yields a scratch folder, from which a job's files move into `folder` on success.

    With `force` they replace the files of an earlier job, but never a file that the `case` reads. The earlier job's
    report is deleted with them, whether or not another is drawn.
    """
    return staged(comm, folder, [*files.written, REPORT], force, inputs_of(case) if case else (), files.stale)


def result_job(
    case: Case,
    command: str,
    files: JobFiles,
    work: Work,
    out: str | Path | None,
    force: bool,
    resume: bool,
    wall_time: float | None,
    report: bool,
    comm: MPI.Intracomm,
) -> Result[Any]:
    """Do a resumable job whose `work` writes `result.nc`, such as a run or a projection, and return its Result.

    With `out`, the `files` and any `report` stay in that folder. Without it the result is held in memory. `command` is
    the job's name, and the other arguments are as in `fe_fish.run`.
    """
    with resumable_job(comm, out, wall_time) as folder:
        if out is None:
            work(case, folder, on_root(comm, lambda: Checkpoints(folder, {})))
            return result_in_memory(folder, comm)
        summary = work_unless_finished(case, command, files, work, folder, force, resume, comm)
        if report:
            write_missing_report(comm, folder)
        return dataclasses.replace(open_result(folder, comm=comm), summary=summary)


def summary_only_job[S: CommonSummary](
    case: Case | None,
    work: Callable[[], S],
    out: str | Path | None,
    force: bool,
    report: bool,
    comm: MPI.Intracomm,
) -> S:
    """Do a job that cannot be resumed, and return the summary that its `work` returns.

    With `out`, that folder gets `summary.json` and, if `report`, its report. With `force` they replace those of an
    earlier job. All ranks of `comm` must call this.
    """
    with job_folder(comm, out) as folder:
        with staged_files(comm, folder, JobFiles([SUMMARY]), force, case) as scratch:
            summary = work()
            on_root(comm, lambda: write_json(scratch / SUMMARY, summary))
        if out is not None and report:
            write_missing_report(comm, folder)
        return summary


def no_progress(label: str, done: int, total: int | None) -> None:
    """Show nothing. This is the default for a job's `progress`."""
