"""What an unfinished job has saved, in the folder `checkpoint` beside its results to come."""

import hashlib
import json
import shutil
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.lib import format as npy

from fe_fish.arrays import Array
from fe_fish.case.reading import differences
from fe_fish.errors import InputError, warn
from fe_fish.io.folder import PARTIAL, atomic_file, write_json, writing
from fe_fish.parallel import on_root

FORMAT_VERSION = 2  # of what stopped jobs save. In format 1 each month of a run had a file of its own.
_FOLDER, _JOB = "checkpoint", "job.json"


def read_saved(path: Path, identity: Mapping[str, Any]) -> dict[str, Any]:
    """The JSON that a stopped job left, if that was the same job."""
    try:
        saved = dict(json.loads(path.read_text()))
        version = saved["format_version"]
        earlier = saved["identity"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot resume from {path} ({error}); start again with --force") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} was written by a later version of fe_fish; upgrade to resume it")
    now = json.loads(json.dumps(identity))
    checksums = now.get("checksum", {}) | earlier.get("checksum", {})
    if changed := differences(by_contents(earlier, checksums), by_contents(now, checksums | now.get("checksum", {}))):
        raise InputError(f"cannot resume, because {'; '.join(changed)}. Undo that, or start again with --force")
    return saved


def by_contents(value: Any, checksums: Mapping[str, str]) -> Any:
    """An identity with its files known by their names and contents, so that a job's folder can move."""
    if isinstance(value, dict):
        return {key: by_contents(inner, checksums) for key, inner in value.items() if key != "checksum"}
    if isinstance(value, list):
        return [by_contents(inner, checksums) for inner in value]
    if isinstance(value, str) and value in checksums:
        return f"{Path(value).name} with checksum {checksums[value]}"
    return value


def heading(identity: Mapping[str, Any]) -> dict[str, Any]:
    """What a stopped job saves for `read_saved`."""
    return {"format_version": FORMAT_VERSION, "fe_fish": metadata.version("fe-fish"), "identity": identity}


def is_of_this_version(saved: Mapping[str, Any]) -> bool:
    return bool(saved.get("fe_fish") == metadata.version("fe-fish"))


def holds_checkpoints(folder: Path) -> bool:
    """Whether a job that saves Checkpoints has been stopped in a folder."""
    return (folder / _FOLDER / _JOB).exists()


def must_resume(marker: Path, folder: Path, resume: bool, force: bool) -> bool:
    """Whether a stopped job has left `marker`, and is to be continued. It may have left scraps of files too."""
    if not marker.exists():
        return False
    if not (resume or force):
        raise InputError(f"{folder} holds an unfinished job; go on with --resume, or start again with --force")
    for scrap in [*folder.glob(f"{PARTIAL}*"), *marker.parent.glob(f"{PARTIAL}*")]:
        if scrap.is_dir():
            shutil.rmtree(scrap)
        else:
            scrap.unlink(missing_ok=True)
    return resume


class Checkpoints:
    """Named sets of arrays, each of which appears whole or not at all. One rank at a time reads or writes a set."""

    def __init__(self, folder: Path, identity: Mapping[str, Any], resume: bool = False, force: bool = False) -> None:
        self._folder = folder / _FOLDER
        self._identity = identity
        self.resumed = must_resume(self._folder / _JOB, folder, resume, force)
        self.begun_by = metadata.version("fe-fish")
        if self.resumed:
            saved = read_saved(self._folder / _JOB, identity)
            self._identity = saved["identity"]
            self.begun_by = str(saved.get("fe_fish"))
            if not is_of_this_version(saved):
                warn("This job was begun by another version of fe_fish, whose readings hold for the part that it did.")
        else:
            self.clear()
        self._stamp = hashlib.sha256(json.dumps(self._identity, sort_keys=True).encode()).hexdigest()

    def save(
        self,
        name: str,
        arrays: Mapping[str, Any],
        resumable: bool = True,
        streamed: Mapping[str, tuple[int, Iterator[Array]]] | None = None,
    ) -> None:
        """Save a set. Until something `resumable` is saved, the job counts as not begun.

        `streamed` has matrices too large to hold, each as the number of its rows and an iterator over those.
        """
        with writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        with atomic_file(self._folder / f"{name}.npz") as file, zipfile.ZipFile(file, "w") as archive:
            for key, array in {"stamp": self._stamp, **arrays}.items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, np.asanyarray(array))
            for key, (count, rows) in (streamed or {}).items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    for index, row in enumerate(rows):
                        if index == 0:
                            header = {"descr": row.dtype.str, "fortran_order": False, "shape": (count, len(row))}
                            npy.write_array_header_1_0(member, header)
                        member.write(row.tobytes())
        if resumable and not self.resumable:
            write_json(self._folder / _JOB, heading(self._identity))

    @property
    def resumable(self) -> bool:
        return (self._folder / _JOB).exists()

    def __contains__(self, name: str) -> bool:
        return (self._folder / f"{name}.npz").exists()

    def load(self, name: str, without: Collection[str] = ()) -> dict[str, Array]:
        """The arrays of a set, but for those that are to be read as `rows`."""
        with self._opened(name) as arrays:
            return {key: arrays[key] for key in arrays.files if key != "stamp" and key not in without}

    def array(self, name: str, key: str) -> Array:
        """One array of a set."""
        with self._opened(name) as arrays:
            return arrays[key]

    def rows(self, name: str, key: str) -> Iterator[Array]:
        """One matrix of a set, a row at a time. Nothing is read until the first is asked for."""
        with self._opened(name) as arrays, arrays.zip.open(f"{key}.npy") as member:
            npy.read_magic(member)
            (count, length), _, dtype = npy.read_array_header_1_0(member)
            for _ in range(count):
                yield np.frombuffer(member.read(length * dtype.itemsize), dtype, length)

    @contextmanager
    def _opened(self, name: str) -> Iterator[Any]:
        path = self._folder / f"{name}.npz"
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                if arrays.get("stamp") != self._stamp:  # not every file system keeps two jobs apart by `reserve`
                    raise ValueError("another job has written it")
                yield arrays
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"cannot resume from {path} ({error}); start again with --force") from None

    def clear(self) -> None:
        with writing(self._folder):
            for pattern in (_JOB, "state.npz", "mesh.npz", "month-*.npz", "task-*.npz", f"{PARTIAL}*"):
                for path in self._folder.glob(pattern):
                    path.unlink()
            if self._folder.is_dir() and not any(self._folder.iterdir()):
                self._folder.rmdir()


@contextmanager
def checkpointed(
    comm: MPI.Comm, folder: Path, identity: Mapping[str, Any], resume: bool, force: bool
) -> Iterator[Checkpoints]:
    """The checkpoints go when the block succeeds, or if it fails before any is worth keeping."""
    checkpoints = on_root(comm, lambda: Checkpoints(folder, identity, resume, force))
    try:
        yield checkpoints
    except BaseException:
        if comm.rank == 0 and not checkpoints.resumable:
            checkpoints.clear()
        raise
    on_root(comm, checkpoints.clear)
