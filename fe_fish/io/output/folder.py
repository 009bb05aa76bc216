"""Writing into an output folder, so that files appear whole or not at all, and never replace a user's files."""

import fcntl
import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from mpi4py import MPI

from fe_fish.case.formats import FORMAT_KEY, has_former_defaults
from fe_fish.errors import FishError, InputError
from fe_fish.io.output.stored_summaries import read_summary
from fe_fish.parallel import on_root

SUMMARY, REPORT = "summary.json", "report.html"
FITTED_CASE, RESIDUALS, FIGURE_DATA = "fitted.toml", "residuals.csv", "figures.nc"  # what a fit's report is drawn from
ZONE_TABLE = "zones.csv"
RECORD = ".fe-fish-outputs.json"  # lists the files that jobs have written into its folder
PARTIAL = ".partial-"  # starts the name of whatever is still being written
_HASHED_BYTES = 100_000_000  # a checksum reads this much at each end of a file
_PUBLISHING_TIME = 60  # seconds by which a copy of a job's file can be newer than the copy of its summary
# Patterns of the names of the files that jobs wrote before format 3: any job, and further ones by the job's kind.
_EARLIER_OUTPUTS = [SUMMARY, "result.nc", "estimates.csv", "growth-*.toml"]
_EARLIER_FIT_OUTPUTS = ["fitted.toml", "residuals.csv", "mesh.msh", "newparfile.xml", "bundled-*"]
_EARLIER_OUTPUTS_BY_KIND = {
    "run": ["density.nc", "density.vtkhdf", "mesh.msh", "catch.csv", "lengths.csv", "recaptures.csv", "*_*.dym"],
    "fit": _EARLIER_FIT_OUTPUTS,
    "twin": _EARLIER_FIT_OUTPUTS,
    "projection": ["scenarios.csv"],
}


def reserve(folder: Path, until: ExitStack) -> None:
    """Create a folder and lock it against other jobs, until the stack `until` closes or the process ends.

    A folder that another job has locked is refused. On a file system without locks nothing is locked.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        until.callback(os.close, handle := os.open(folder, os.O_RDONLY))
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"another job is at work in {folder}; choose another folder with --out") from None
    except OSError:
        return  # `staged` explains a folder that cannot be written


@contextmanager
def staged(
    comm: MPI.Comm,
    folder: Path,
    names: Sequence[str],
    force: bool,
    inputs: Sequence[Path] = (),
    stale: Sequence[str] = (),
) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` if the block succeeds. All ranks must call it.

    Every rank gets the same path. `names` are the files that the job will write. With `force` it replaces those that an
    earlier job wrote, and deletes any `stale` ones that such a job left. It never touches its `inputs`, or a file that
    no job wrote. The old summary is deleted first and the new one arrives last, so a folder that has a summary is
    complete. Raises InputError, before the block, if one of the `names` is taken by a file that it may not replace. If
    the block fails, the scratch folder is deleted.
    """
    scratch = on_root(comm, lambda: _make_scratch_folder(folder, names, force, inputs))
    try:
        yield scratch
    except BaseException:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)
        raise
    on_root(comm, lambda: _publish(scratch, folder, [*names, *stale], force, inputs))


def _make_scratch_folder(folder: Path, names: Sequence[str], force: bool, inputs: Sequence[Path]) -> Path:
    """Create and return a scratch folder inside `folder`, after checking that the files `names` may be written.

    `folder` is created if it is missing. `force` and `inputs` are as for `_obstacle`, whose message is raised as
    InputError.
    """
    try:
        if obstacle := _obstacle(folder, names, force, inputs):
            raise InputError(obstacle)
        folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=PARTIAL, dir=folder))
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another folder") from None


def _obstacle(folder: Path, names: Sequence[str], force: bool, inputs: Sequence[Path]) -> str | None:
    """Return a message on why files of these names may not be written into a folder, or None if they may.

    Only unchanged outputs of earlier jobs may be replaced, only with `force`, and never the job's `inputs`.
    """
    present = [folder / name for name in names if os.path.lexists(folder / name)]
    if clashing_inputs := [path for path in present if _is_among(path, inputs)]:
        return f"{clashing_inputs[0]} is an input of this job, which would replace it; choose another folder"
    if foreign := [path for path in present if not _is_output(path)]:
        return (
            f"{folder} already holds {foreign[0].name}, which fe_fish did not write, or which has been changed since; "
            "choose another folder, or move that file away"
        )
    if present and not force:
        return f"{folder} already holds {present[0].name}; choose another folder, or replace it with --force"
    return None


def _publish(scratch: Path, folder: Path, replaceable: Sequence[str], force: bool, inputs: Sequence[Path]) -> None:
    """Move the files of `scratch` into `folder`, and delete the other `replaceable` ones that an earlier job wrote.

    Files are replaced or deleted only with `force`, and never the job's `inputs`. If a file is in the way, FishError is
    raised and the results stay in `scratch`; otherwise that folder is removed.
    """
    written = sorted(scratch.iterdir(), key=lambda path: path.name == SUMMARY)
    if obstacle := _obstacle(folder, [path.name for path in written], force, inputs):
        raise FishError(f"the results are in {scratch}, and cannot be moved from there: {obstacle}")
    for path in written:
        with path.open("rb") as file:
            os.fsync(file.fileno())
    unwanted = [folder / name for name in replaceable if force and (name == SUMMARY or not (scratch / name).exists())]
    unwanted = [path for path in unwanted if _is_output(path) and not _is_among(path, inputs)]
    _add_to_record(folder, {path.name: checksum(path) for path in written})
    for path in sorted(unwanted, key=lambda path: path.name != SUMMARY):
        path.unlink(missing_ok=True)
    for path in written:
        path.replace(folder / path.name)
    scratch.rmdir()


def write_output(path: Path, content: bytes) -> None:
    """Add a file to a job's results, and record it as one that a later job may replace.

    It replaces an earlier job's file of that name, and raises InputError for any other. Call it on one rank only.
    """
    with staged(MPI.COMM_SELF, path.parent, [path.name], force=True) as scratch:
        write_atomically(scratch / path.name, content)


def _is_among(path: Path, inputs: Sequence[Path]) -> bool:
    """Return whether a path leads to one of these files or folders, by any spelling and through any link."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in inputs)


def _read_record(folder: Path) -> dict[str, list[str]]:
    """Return the checksums of the files that jobs have written into a folder, by the files' names.

    The result is {} if the folder's record is missing or damaged.
    """
    try:
        return dict(json.loads((folder / RECORD).read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def _add_to_record(folder: Path, checksums: Mapping[str, str]) -> None:
    """Add the `checksums`, by file name, of files that are about to arrive to a folder's record of outputs.

    The checksum of each replaced file is kept too, in case the job is killed before the new file arrives.
    """
    recorded = _read_record(folder)
    write_json(
        folder / RECORD, recorded | {name: [*recorded.get(name, [])[-1:], new] for name, new in checksums.items()}
    )


def _is_output(path: Path) -> bool:
    """Return whether a job wrote this file, and it has not been changed since."""
    if path.is_symlink() or not path.is_file():
        return False
    recorded = _read_record(path.parent)
    return checksum(path) in recorded[path.name] if path.name in recorded else _is_output_of_earlier_release(path)


def _is_output_of_earlier_release(path: Path) -> bool:
    """Return whether a file belongs to a result from before format 3, which has no record.

    It does if the summary beside it is that of a job which wrote such files, and it is not newer than that summary.
    """
    try:
        summary = read_summary(path.with_name(SUMMARY))
        if "versions" not in summary or not has_former_defaults(summary[FORMAT_KEY]):
            return False
    except (OSError, ValueError, TypeError, KeyError):
        return False
    is_not_newer = path.stat().st_mtime <= path.with_name(SUMMARY).stat().st_mtime + _PUBLISHING_TIME
    patterns = list(_EARLIER_OUTPUTS)
    # The run of a model without fleets has no balance of fish, and wrote no tables: a catch.csv there is the user's.
    if summary["kind"] != "run" or "balance" in summary:
        patterns += _EARLIER_OUTPUTS_BY_KIND.get(str(summary["kind"]), [])
    return path.name == REPORT or (is_not_newer and any(map(path.match, patterns)))


@contextmanager
def staged_file(comm: MPI.Comm, path: Path, force: bool, inputs: Sequence[Path]) -> Iterator[Path]:
    """Yield the path of a scratch file that becomes `path` if the block succeeds. All ranks must call it.

    The user has named `path`, so `force` replaces it whoever wrote it, unless it is one of the job's `inputs`. Raises
    InputError if `path` exists and may not be replaced.
    """

    def begin() -> Path:
        """Check that `path` may be written, and return the path of its scratch file."""
        if _is_among(path, inputs):
            raise InputError(f"{path} is an input of this job, which would replace it; choose another name")
        if path.exists() and not force:
            raise InputError(
                f"{path.parent} already holds {path.name}; choose another name, or replace it with --force"
            )
        return _make_scratch_folder(path.parent, (), force, inputs) / path.name

    scratch = on_root(comm, begin)
    try:
        yield scratch
        on_root(comm, lambda: scratch.replace(path))
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch.parent, ignore_errors=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write within the block, such as a full disk, into a FishError that names `path`."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # netCDF4 raises the latter
        raise FishError(f"cannot write {path}: {error}; is the disk full?") from None


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Yield a binary file to write, which is renamed to `path` only when the block has succeeded.

    It replaces any file there. A failure to write raises FishError.
    """
    scratch = path.with_name(f"{PARTIAL}{uuid.uuid4().hex}")
    with writing(path):
        try:
            with scratch.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes) -> None:
    """Write bytes to a file that appears whole or not at all, replacing any other. A failure raises FishError."""
    with atomic_file(path) as file:
        file.write(content)


def write_json(path: Path, content: Any) -> None:
    """Write indented JSON to a file that appears whole or not at all. NaN and infinity are not allowed.

    They raise ValueError. Any file at `path` is replaced, and a failure to write raises FishError.
    """
    write_atomically(path, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode())


def checksum(path: Path) -> str:
    """Return a hash, of 12 hexadecimal digits, of a file's size and contents, or of the files in a folder.

    Only the two ends of a huge file are read, and only a sample of the files in a huge folder.
    """
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        sampled = files[:: 1 + len(files) // 1000]
        sizes = [(str(file.relative_to(path)), file.stat().st_size) for file in files]
        return hashlib.sha256(repr((sizes, list(map(checksum, sampled)))).encode()).hexdigest()[:12]
    size = path.stat().st_size
    with path.open("rb") as file:
        digest = hashlib.sha256(b"%d" % size + file.read(_HASHED_BYTES))
        file.seek(max(file.tell(), size - _HASHED_BYTES))
        digest.update(file.read())
    return digest.hexdigest()[:12]
