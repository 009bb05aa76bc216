"""Saving the progress of an unfinished job in its folder `checkpoint`, and deciding whether it can resume.

A job's identity is a JSON-like mapping of everything that its result depends on. A stopped job resumes only if its
identity is unchanged.
"""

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

_JSON_START = re.compile(rb'{\s*"format_version":')  # recognises a job's JSON even if its end is damaged
_CHECKPOINT_FILES = (
    *(f"{name}.npz" for name in ("state", "mesh", "month-*", "task-*", "tags *", "peel-*", "chain-*")),
    "peel-*.json",
)


def marker_in(folder: Path) -> Path:
    """Return the path of the file whose presence shows that an output folder holds a resumable job's checkpoints."""
    return folder / FOLDER / _JOB


def read_stopped_job(path: Path) -> dict[str, Any]:
    """Read the JSON file that a stopped job left, and return its "format_version", "fe_fish", "identity" and the rest.

    "fe_fish" is the version that wrote it. Raises InputError if the file is missing, damaged or of a later format.
    """
    try:
        saved = dict(json.loads(path.read_text()))
        checked_version(saved[FORMAT_KEY], path)
        return saved | {"identity": dict(saved["identity"])}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot resume from {path} ({error}); start again with --force") from None


def require_same_job(saved: Mapping[str, Any], identity: Mapping[str, Any]) -> None:
    """Refuse to resume a stopped job whose identity differs from the present `identity`.

    `saved` is the result of `read_stopped_job`. The InputError lists the entries that differ. Input files are compared
    by name and checksum, so they may have moved. The user's code is identified by expressions that include the model's,
    so it is compared only within one version of fe_fish.
    """
    earlier, now = dict(saved["identity"]), json.loads(json.dumps(identity))
    has_other_code = earlier.pop(CODE, None) != now.pop(CODE, None) and is_of_this_version(saved)
    checksums = now.get("checksum", {}) | earlier.get("checksum", {})
    changed = differences(
        with_file_checksums(earlier, checksums), with_file_checksums(now, checksums | now.get("checksum", {}))
    )
    if has_other_code and not changed:
        changed = ["the code of a law, a term, the start or the model has changed"]
    if changed:
        raise InputError(f"cannot resume, because {'; '.join(changed)}. Undo that, or start again with --force")


def with_file_checksums(value: Any, checksums: Mapping[str, str]) -> Any:
    """Return a copy of an identity, or of a part of one, with each file's path replaced by its name and checksum.

    `checksums` maps paths to checksums. Comparing these copies lets a job's folder move between runs. The identity's
    entry "checksum" is left out.
    """
    if isinstance(value, dict):
        return {key: with_file_checksums(inner, checksums) for key, inner in value.items() if key != "checksum"}
    if isinstance(value, list):
        return [with_file_checksums(inner, checksums) for inner in value]
    if isinstance(value, str) and value in checksums:
        return f"{Path(value).name} with checksum {checksums[value]}"
    return value


def heading(identity: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries that start a stopped job's JSON file: the format, the version of fe_fish and the identity."""
    return {FORMAT_KEY: FORMAT_VERSION, "fe_fish": metadata.version("fe-fish"), "identity": identity}


def is_of_this_version(saved: Mapping[str, Any]) -> bool:
    """Return whether the installed version of fe_fish wrote a stopped job's `saved` entries."""
    return bool(saved.get("fe_fish") == metadata.version("fe-fish"))


def refuse_foreign_file(path: Path) -> None:
    """Raise an InputError if `path` exists and is not a file of saved progress, so that it is never overwritten."""
    if os.path.lexists(path) and not is_progress_file(path):
        raise InputError(f"{path} was not written by fe_fish, which needs that name; choose another folder, or move it")


def is_progress_file(path: Path) -> bool:
    """Return whether a file, judged by its contents, is a JSON or .npz file in which a job has saved its progress."""
    if path.is_symlink() or not path.is_file():
        return False
    if path.suffix == ".json":
        with path.open("rb") as file:
            return bool(_JSON_START.match(file.read(100)))
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "stamp.npy" in archive.namelist()


def must_resume(marker: Path, folder: Path, resume: bool, force: bool) -> bool:
    """Return whether to continue a stopped job, and delete the half-written files that it left in `folder`.

    `marker` is the file whose presence shows a stopped job. Without it the result is False, and nothing is deleted.
    With it the result is `resume`, and InputError is raised unless `resume` or `force` is true. A marker that fe_fish
    did not write raises InputError too.
    """
    refuse_foreign_file(marker)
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
    """A job's checkpoints: named sets of arrays, each in one .npz file that appears whole or not at all.

    One rank at a time reads or writes a set. `begun_by` is the version of fe_fish that started the job.
    """

    def __init__(self, folder: Path, identity: Mapping[str, Any], stopped: Mapping[str, Any] | None = None) -> None:
        """Open the checkpoints of the job with this `identity` and output `folder`.

        To resume, pass the result of `read_stopped_job` as `stopped`. Without it, any earlier checkpoints are deleted.
        A new job raises InputError if a file that fe_fish did not write has a checkpoint's name.
        """
        self.folder = folder / FOLDER
        self.resumed = stopped is not None
        self._heading = stopped or heading(identity)
        self.begun_by = str(self._heading.get("fe_fish"))
        if not self.resumed:
            self.clear()
            for path in self._files():
                refuse_foreign_file(path)
        self._stamp = hashlib.sha256(json.dumps(self._heading["identity"], sort_keys=True).encode()).hexdigest()

    def begin(self) -> None:
        """Mark the job as one that can be resumed, by writing its identity to `job.json` if that is missing."""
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
        """Save `arrays` as the set `name`. With `resumable`, also mark the job as one that can be resumed.

        `streamed` holds further matrices that are too large for memory, each as its number of rows and an iterator over
        the rows. An earlier set of this name is replaced.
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
        """Whether the job has been marked as one that can be resumed."""
        return (self.folder / _JOB).exists()

    def __contains__(self, name: str) -> bool:
        """Return whether a set of this name has been saved."""
        return (self.folder / f"{name}.npz").exists()

    def load(self, name: str, without: Collection[str] = ()) -> dict[str, Array]:
        """Return the arrays of the set `name` by key, except the keys in `without`.

        Raises InputError if the set is missing, damaged or of another job.
        """
        with self._opened(name) as arrays:
            return {key: arrays[key] for key in arrays.files if key != "stamp" and key not in without}

    def array(self, name: str, key: str) -> Array:
        """Return the array `key` of the set `name`. Raises InputError if it is missing, damaged or of another job."""
        with self._opened(name) as arrays:
            return arrays[key]

    def rows(self, name: str, key: str) -> Iterator[Array]:
        """Yield the rows of the matrix `key` of the set `name`. Nothing is read until the first is asked for.

        The rows are read-only. Raises InputError if the matrix is missing, damaged or of another job.
        """
        with self._opened(name) as arrays, arrays.zip.open(f"{key}.npy") as member:
            npy.read_magic(member)
            (count, length), _, dtype = npy.read_array_header_1_0(member)
            for _ in range(count):
                yield np.frombuffer(member.read(length * dtype.itemsize), dtype, length)

    @contextmanager
    def _opened(self, name: str) -> Iterator[Any]:
        """Yield the open .npz file of the set `name`. A damaged file, or one of another job, is refused."""
        path = self.folder / f"{name}.npz"
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                if arrays.get("stamp") != self._stamp:  # `reserve` cannot lock every file system
                    raise ValueError("another job has written it")
                yield arrays
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"cannot resume from {path} ({error}); start again with --force") from None

    def _files(self) -> list[Path]:
        """Return the files in the checkpoints' folder that have the names of checkpoints, such as "state.npz"."""
        return [path for pattern in _CHECKPOINT_FILES for path in self.folder.glob(pattern)]

    def clear(self) -> None:
        """Delete the saved checkpoints, and their folder if that leaves it empty.

        A damaged file is deleted only if the folder has a job's marker, since it could otherwise be the user's.
        """
        is_marked = is_progress_file(self.folder / _JOB)
        with writing(self.folder):
            for path in [self.folder / _JOB, *self._files(), *self.folder.glob(f"{PARTIAL}*")]:
                if is_marked or path.name.startswith(PARTIAL) or is_progress_file(path):
                    path.unlink()
            if self.folder.is_dir() and not any(self.folder.iterdir()):
                self.folder.rmdir()


@contextmanager
def checkpointed(
    comm: MPI.Comm, folder: Path, identity: Mapping[str, Any], stopped: Mapping[str, Any] | None
) -> Iterator[Checkpoints]:
    """Yield a job's Checkpoints on every rank, and delete them when the block succeeds.

    If the block fails they are kept, unless the job is not yet resumable. The arguments are those of `Checkpoints`. All
    ranks must call it.
    """
    checkpoints = on_root(comm, lambda: Checkpoints(folder, identity, stopped))
    try:
        yield checkpoints
    except BaseException:
        if comm.rank == 0 and not checkpoints.resumable:
            checkpoints.clear()
        raise
    on_root(comm, checkpoints.clear)
