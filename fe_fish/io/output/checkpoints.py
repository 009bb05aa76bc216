"""What an unfinished job has saved, in the folder `checkpoint` beside its results to come."""

import hashlib
import json
import os
import re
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
from fe_fish.case.formats import FORMAT_KEY, FORMAT_VERSION, checked_version
from fe_fish.case.reading import differences
from fe_fish.errors import InputError
from fe_fish.io.output.folder import PARTIAL, atomic_file, write_json, writing
from fe_fish.parallel import on_root

FOLDER, _JOB = "checkpoint", "job.json"
CODE = "code"  # the part of a job's identity that stands for the user's laws, terms, start and model

_OPENING = re.compile(rb'{\s*"format_version":')  # of the JSON that a stopped job leaves, whose end may be damaged
_OWN_FILES = "state.npz", "mesh.npz", "month-*.npz", "task-*.npz", "tags *.npz", "peel-*.json", "peel-*.npz"


def marker_in(folder: Path) -> Path:
    """The file that a job with Checkpoints leaves in its folder when it is stopped."""
    return folder / FOLDER / _JOB


def read_stopped(path: Path) -> dict[str, Any]:
    """The JSON that a stopped job left: its `heading`, and whatever else it saved there."""
    try:
        saved = dict(json.loads(path.read_text()))
        checked_version(saved[FORMAT_KEY], path)
        return saved | {"identity": dict(saved["identity"])}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot resume from {path} ({error}); start again with --force") from None


def require_same_job(saved: Mapping[str, Any], identity: Mapping[str, Any]) -> None:
    """Refuse to resume a stopped job whose `saved` identity differs from the present one.

    The user's code is known by the expressions that it builds from the model's own, so it is compared only within one
    version of fe_fish.
    """
    earlier, now = dict(saved["identity"]), json.loads(json.dumps(identity))
    has_other_code = earlier.pop(CODE, None) != now.pop(CODE, None) and is_of_this_version(saved)
    checksums = now.get("checksum", {}) | earlier.get("checksum", {})
    changed = differences(by_contents(earlier, checksums), by_contents(now, checksums | now.get("checksum", {})))
    if has_other_code and not changed:
        changed = ["the code of a law, a term, the start or the model has changed"]
    if changed:
        raise InputError(f"cannot resume, because {'; '.join(changed)}. Undo that, or start again with --force")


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
    """The entries by which a stopped job is known: its format, the version of fe_fish, and its identity."""
    return {FORMAT_KEY: FORMAT_VERSION, "fe_fish": metadata.version("fe-fish"), "identity": identity}


def is_of_this_version(saved: Mapping[str, Any]) -> bool:
    return bool(saved.get("fe_fish") == metadata.version("fe-fish"))


def require_own(path: Path) -> None:
    """Refuse to save a job's progress under the name of a file that no job wrote."""
    if os.path.lexists(path) and not is_own(path):
        raise InputError(f"{path} was not written by fe_fish, which needs that name; choose another folder, or move it")


def is_own(path: Path) -> bool:
    """Whether a file is one in which a job has saved its progress."""
    if path.is_symlink() or not path.is_file():
        return False
    if path.suffix == ".json":
        with path.open("rb") as file:
            return bool(_OPENING.match(file.read(100)))
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "stamp.npy" in archive.namelist()


def must_resume(marker: Path, folder: Path, resume: bool, force: bool) -> bool:
    """Whether a stopped job has left `marker`, and is to be continued. It may have left scraps of files too."""
    require_own(marker)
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

    def __init__(self, folder: Path, identity: Mapping[str, Any], stopped: Mapping[str, Any] | None = None) -> None:
        """`stopped` is what `read_stopped` gave for the job to resume. Without it, any earlier checkpoints go."""
        self.folder = folder / FOLDER
        self.resumed = stopped is not None
        self._heading = stopped or heading(identity)
        self.begun_by = str(self._heading.get("fe_fish"))
        if not self.resumed:
            self.clear()
            for path in self._files():
                require_own(path)
        self._stamp = hashlib.sha256(json.dumps(self._heading["identity"], sort_keys=True).encode()).hexdigest()

    def begin(self) -> None:
        """Mark the job as one that can be resumed."""
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        if not self.resumable:
            write_json(self.folder / _JOB, self._heading)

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
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_file(self.folder / f"{name}.npz") as file, zipfile.ZipFile(file, "w") as archive:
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
        if resumable:
            self.begin()

    @property
    def resumable(self) -> bool:
        return (self.folder / _JOB).exists()

    def __contains__(self, name: str) -> bool:
        return (self.folder / f"{name}.npz").exists()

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
        path = self.folder / f"{name}.npz"
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                if arrays.get("stamp") != self._stamp:  # not every file system keeps two jobs apart by `reserve`
                    raise ValueError("another job has written it")
                yield arrays
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"cannot resume from {path} ({error}); start again with --force") from None

    def _files(self) -> list[Path]:
        """The files in the checkpoints' folder that have names which jobs use."""
        return [path for pattern in _OWN_FILES for path in self.folder.glob(pattern)]

    def clear(self) -> None:
        """Delete what jobs have saved. In a folder that a job has marked as its own, damaged files go too."""
        is_marked = is_own(self.folder / _JOB)
        with writing(self.folder):
            for path in [self.folder / _JOB, *self._files(), *self.folder.glob(f"{PARTIAL}*")]:
                if is_marked or path.name.startswith(PARTIAL) or is_own(path):
                    path.unlink()
            if self.folder.is_dir() and not any(self.folder.iterdir()):
                self.folder.rmdir()


@contextmanager
def checkpointed(
    comm: MPI.Comm, folder: Path, identity: Mapping[str, Any], stopped: Mapping[str, Any] | None
) -> Iterator[Checkpoints]:
    """The checkpoints go when the block succeeds, or if it fails before any is worth keeping."""
    checkpoints = on_root(comm, lambda: Checkpoints(folder, identity, stopped))
    try:
        yield checkpoints
    except BaseException:
        if comm.rank == 0 and not checkpoints.resumable:
            checkpoints.clear()
        raise
    on_root(comm, checkpoints.clear)
