"""An output folder, whose files appear whole or not at all, and never in the place of a user's own."""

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

import platformdirs
from mpi4py import MPI

from fe_fish.case.formats import FORMAT_KEY, has_former_defaults
from fe_fish.errors import FishError, InputError
from fe_fish.parallel import on_root

SUMMARY, REPORT = "summary.json", "report.html"
RECORD = ".fe-fish-outputs.json"  # lists the files that jobs have written into its folder
PARTIAL = ".partial-"  # starts the name of whatever is still being written
_SAMPLED = 100_000_000  # bytes
_PUBLISHING_TIME = 60  # seconds by which a copy of a job's file can be newer than the copy of its summary
_EARLIER_OUTPUTS = {  # the files of jobs before format 3, by a key that only the summaries of such jobs have
    FORMAT_KEY: [SUMMARY, "result.nc", "estimates.csv", "growth-*.toml"],
    "balance": ["density.nc", "density.vtkhdf", "mesh.msh", "catch.csv", "lengths.csv", "recaptures.csv", "*_*.dym"],
    "converged": ["fitted.toml", "residuals.csv", "mesh.msh", "newparfile.xml", "bundled-*"],
    "scenarios": ["scenarios.csv"],
}


def cache_folder() -> Path:
    """For what can be made again. XDG_CACHE_HOME moves it."""
    return platformdirs.user_cache_path("fe_fish")


def reserve(folder: Path, until: ExitStack) -> None:
    """Keep other jobs out of a folder, where its file system has locks. The lock ends with its process."""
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
    """A scratch folder whose files move into `folder` if the block succeeds.

    `names` are the files that the job will write. With `force` it replaces those that an earlier job wrote, and deletes
    any `stale` ones that such a job left. It never touches its `inputs`, or a file that no job wrote. The summary goes
    first and arrives last, so a folder that has one is complete.
    """
    scratch = on_root(comm, lambda: _open(folder, names, force, inputs))
    try:
        yield scratch
    except BaseException:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)
        raise
    on_root(comm, lambda: _publish(scratch, folder, [*names, *stale], force, inputs))


def _open(folder: Path, names: Sequence[str], force: bool, inputs: Sequence[Path]) -> Path:
    try:
        if obstacle := _obstacle(folder, names, force, inputs):
            raise InputError(obstacle)
        folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=PARTIAL, dir=folder))
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another folder") from None


def _obstacle(folder: Path, names: Sequence[str], force: bool, inputs: Sequence[Path]) -> str | None:
    """A message on why files of these names cannot be written into a folder, or None if they can."""
    present = [folder / name for name in names if os.path.lexists(folder / name)]
    if read := [path for path in present if is_among(path, inputs)]:
        return f"{read[0]} is an input of this job, which would replace it; choose another folder"
    if foreign := [path for path in present if not _is_output(path)]:
        return (
            f"{folder} already holds {foreign[0].name}, which fe_fish did not write, or which has been changed since; "
            "choose another folder, or move that file away"
        )
    if present and not force:
        return f"{folder} already holds {present[0].name}; choose another folder, or replace it with --force"
    return None


def _publish(scratch: Path, folder: Path, replaceable: Sequence[str], force: bool, inputs: Sequence[Path]) -> None:
    """Move the files of `scratch` into `folder`, and delete the other `replaceable` ones that an earlier job wrote."""
    written = sorted(scratch.iterdir(), key=lambda path: path.name == SUMMARY)
    if obstacle := _obstacle(folder, [path.name for path in written], force, inputs):
        raise FishError(f"the results are in {scratch}, and cannot be moved from there: {obstacle}")
    for path in written:
        with path.open("rb") as file:
            os.fsync(file.fileno())
    unwanted = [folder / name for name in replaceable if force and (name == SUMMARY or not (scratch / name).exists())]
    unwanted = [path for path in unwanted if _is_output(path) and not is_among(path, inputs)]
    _record(folder, {path.name: checksum(path) for path in written})
    for path in sorted(unwanted, key=lambda path: path.name != SUMMARY):
        path.unlink(missing_ok=True)
    for path in written:
        path.replace(folder / path.name)
    scratch.rmdir()


def write_output(path: Path, content: bytes) -> None:
    """Add a file to a job's results, and record it as one that a later job may replace."""
    with staged(MPI.COMM_SELF, path.parent, [path.name], force=True) as scratch:
        write_atomically(scratch / path.name, content)


def is_among(path: Path, inputs: Sequence[Path]) -> bool:
    """Whether a path leads to one of these files or folders, by any spelling and through any link."""
    return path.exists() and any(each.exists() and path.samefile(each) for each in inputs)


def _recorded(folder: Path) -> dict[str, list[str]]:
    """The checksums of the files that jobs have written into a folder, by the files' names."""
    try:
        return dict(json.loads((folder / RECORD).read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def _record(folder: Path, checksums: Mapping[str, str]) -> None:
    """Add to a folder's record the files that are about to arrive.

    The checksum of the file that each replaces stays beside its own, in case the job is killed before they arrive.
    """
    recorded = _recorded(folder)
    write_json(
        folder / RECORD, recorded | {name: [*recorded.get(name, [])[-1:], new] for name, new in checksums.items()}
    )


def _is_output(path: Path) -> bool:
    """Whether a file is just as a job wrote it."""
    if path.is_symlink() or not path.is_file():
        return False
    recorded = _recorded(path.parent)
    return checksum(path) in recorded[path.name] if path.name in recorded else _is_output_of_earlier_release(path)


def _is_output_of_earlier_release(path: Path) -> bool:
    """Whether a file belongs to a result from before format 3, which has no record.

    It does if the summary beside it is that of a job which wrote such files, and it is not newer than that summary.
    """
    try:
        summary = dict(json.loads(path.with_name(SUMMARY).read_text()))
        if "versions" not in summary or not has_former_defaults(summary[FORMAT_KEY]):
            return False
    except (OSError, ValueError, TypeError, KeyError):
        return False
    is_not_newer = path.stat().st_mtime <= path.with_name(SUMMARY).stat().st_mtime + _PUBLISHING_TIME
    patterns = [pattern for key, each in _EARLIER_OUTPUTS.items() if key in summary for pattern in each]
    return path.name == REPORT or (is_not_newer and any(map(path.match, patterns)))


@contextmanager
def staged_file(comm: MPI.Comm, path: Path, force: bool, inputs: Sequence[Path]) -> Iterator[Path]:
    """A scratch file that becomes `path` if the block succeeds. The user has named it, so `force` may replace it."""

    def begin() -> Path:
        if is_among(path, inputs):
            raise InputError(f"{path} is an input of this job, which would replace it; choose another name")
        if path.exists() and not force:
            raise InputError(
                f"{path.parent} already holds {path.name}; choose another name, or replace it with --force"
            )
        return _open(path.parent, (), force, inputs) / path.name

    scratch = on_root(comm, begin)
    try:
        yield scratch
        on_root(comm, lambda: scratch.replace(path))
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch.parent, ignore_errors=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure to write, such as a full disk."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # netCDF4 raises the latter
        raise FishError(f"cannot write {path}: {error}; is the disk full?") from None


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """An open file that takes its name only when the block has written all of it."""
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
    with atomic_file(path) as file:
        file.write(content)


def write_json(path: Path, content: Any) -> None:
    write_atomically(path, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode())


def checksum(path: Path) -> str:
    """A short hash of a file's size and contents, or of all a folder's files. Of a huge file it reads the ends only."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        sampled = files[:: 1 + len(files) // 1000]
        sizes = [(str(file.relative_to(path)), file.stat().st_size) for file in files]
        return hashlib.sha256(repr((sizes, list(map(checksum, sampled)))).encode()).hexdigest()[:12]
    size = path.stat().st_size
    with path.open("rb") as file:
        digest = hashlib.sha256(b"%d" % size + file.read(_SAMPLED))
        file.seek(max(file.tell(), size - _SAMPLED))
        digest.update(file.read())
    return digest.hexdigest()[:12]
