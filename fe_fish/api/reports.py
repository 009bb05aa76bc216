"""Drawing a job's report from its folder, as the job ends or at any later time.

Jobs reach `report` only through here, and it is imported on first use: matplotlib takes longer to load than a small
case takes to run.
"""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_fish.case.formats import FORMAT_KEY, checked_version
from fe_fish.errors import InputError
from fe_fish.io.output.folder import REPORT, SUMMARY, reserve
from fe_fish.io.output.stored_summaries import read_summary
from fe_fish.parallel import abort_on_uncaught_error, check_launcher, on_root


def draw_report(folder: str | Path, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Path:
    """Draw the report of the finished job in a folder, as the job itself would have, and return the report's path.

    It needs only the folder's own files, and replaces any report that fe_fish wrote there. Raises InputError if the
    folder holds no finished job, or if a job is at work in it. All ranks of `comm` must call this, and rank 0 draws.
    """
    check_launcher()
    abort_on_uncaught_error()
    path = Path(folder)

    def draw() -> None:
        """Write the report while the folder is locked, so that no job replaces the results meanwhile."""
        if not path.is_dir():
            raise InputError(f"there is no folder {path}; name the one that holds a job's {SUMMARY}")
        with ExitStack() as stack:
            reserve(path, stack)
            try:
                _write_report(path)
            except KeyError as error:
                raise InputError(f"the results in {path} are not as a job wrote them: they lack {error}") from None

    on_root(comm, draw)
    return path / REPORT


def write_missing_report(comm: MPI.Intracomm, folder: Path) -> None:
    """Write the report of the job that has just finished in a folder, on rank 0, unless the folder has one.

    Call this after the results have been written, so that a failure to draw the report loses none of them. All ranks of
    `comm` must call this.
    """
    on_root(comm, lambda: None if (folder / REPORT).exists() else _write_report(folder))


def _write_report(folder: Path) -> None:
    """Write the report of the finished job in a folder. Call it on one rank only."""
    summary = _finished_summary(folder)
    from fe_fish.report.stored import stored_page

    stored_page(folder, summary).write(folder / REPORT)


def _finished_summary(folder: Path) -> Any:
    """Return the summary in a folder. Raises InputError if there is none, or if it is damaged or of a later format."""
    if not (folder / SUMMARY).exists():
        raise InputError(f"{folder} has no {SUMMARY}, so no job has finished there; a stopped one needs --resume")
    try:
        summary = read_summary(folder / SUMMARY)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {folder / SUMMARY}: {error}") from None
    checked_version(summary.get(FORMAT_KEY, 1), folder)
    return summary
