"""An output folder, whose files appear whole or not at all."""

import fcntl
import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import platformdirs
from mpi4py import MPI

from fe_fish.errors import FishError, InputError
from fe_fish.parallel import on_root

SUMMARY = "summary.json"
PARTIAL = ".partial-"  # starts the name of whatever is still being written
_SAMPLED = 100_000_000  # bytes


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
def staged(comm: MPI.Comm, folder: Path, names: Sequence[str], force: bool) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if the block succeeds.

    `names` are all that the command can write; earlier files of those names are replaced only with `force`. The
    summary goes first and arrives last, so a folder that has one is complete.
    """
    scratch = on_root(comm, lambda: _open(folder, names, force))
    try:
        yield scratch
    except BaseException:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)
        raise
    on_root(comm, lambda: _publish(scratch, folder, names, force))


def _open(folder: Path, names: Sequence[str], force: bool) -> Path:
    try:
        if not force and (earlier := [name for name in names if (folder / name).exists()]):
            raise InputError(f"{folder} already holds {earlier[0]}; choose another folder, or replace it with --force")
        folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=PARTIAL, dir=folder))
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another folder") from None


def _publish(scratch: Path, folder: Path, names: Sequence[str], force: bool) -> None:
    if not force and any((folder / name).exists() for name in names):
        raise FishError(f"another job has written to {folder} meanwhile; this one's results are in {scratch}")
    written = sorted(scratch.iterdir(), key=lambda path: path.name == SUMMARY)
    for path in written:
        with path.open("rb") as file:
            os.fsync(file.fileno())
    for name in sorted(names, key=lambda name: name != SUMMARY):
        if name == SUMMARY or not (scratch / name).exists():
            (folder / name).unlink(missing_ok=True)
    for path in written:
        path.replace(folder / path.name)
    scratch.rmdir()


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
