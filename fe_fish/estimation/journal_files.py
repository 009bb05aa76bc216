"""The files in which a fit saves its evaluations: one of JSON, and one more for each large matrix."""

import hashlib
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypedDict

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.output.checkpoints import is_progress_file, read_stopped_job, refuse_foreign_file
from fe_fish.io.output.folder import atomic_file, write_json

PROGRESS = "progress.json"

_EVALUATIONS_KEY = "evaluations"
_MAX_INLINE_SIZE = 2500  # numbers. A larger array gets its own file, so that it is not rewritten at each evaluation.

type Evaluation = Array | str  # a value, or the error message if the solver failed


class _ArrayFile(TypedDict):
    """What the JSON holds in place of an array that has a file of its own."""

    file: str  # the file's name, in the journal's folder


type _StoredEvaluation = float | list[Any] | str | _ArrayFile


@dataclass(frozen=True, eq=False)
class JournalFiles:
    """The files of a journal, whose main one is at `path` and begins with its job's `heading`.

    Only one rank at a time may use them. While groups of ranks work apart, each saves to a separate file, whose name
    has the number of its `group`.
    """

    path: Path
    heading: Mapping[str, Any]
    group: int | None = None

    def for_group(self, number: int) -> Self:
        """Return the files to which the group of ranks with this number saves."""
        return replace(self, group=number)

    def read(self) -> dict[str, Evaluation]:
        """Return all saved evaluations by their keys, including any that groups of ranks have saved apart.

        The result is empty if there are no files. Raises InputError if one cannot be read.
        """
        saved = [read_stopped_job(path) for path in (self.path, *self._existing_files("[0-9]*.json")) if path.exists()]
        return {key: self._loaded(value) for contents in saved for key, value in contents[_EVALUATIONS_KEY].items()}

    def _loaded(self, value: _StoredEvaluation) -> Evaluation:
        """Convert an evaluation from its form in the JSON, reading the array's file if it has one.

        Raises InputError if that file cannot be read.
        """
        if not isinstance(value, dict):
            return value if isinstance(value, str) else np.array(value)
        path = self.path.with_name(Path(value["file"]).name)
        try:
            with np.load(path) as arrays:
                return arrays["array"]
        except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"cannot resume from {path} ({error}); start again with --force") from None

    def write(self, evaluations: Mapping[str, Evaluation]) -> None:
        """Replace the saved evaluations by these, which are keyed by their kind and their point.

        A file at the same path that fe_fish has not written is refused.
        """
        path = self.path if self.group is None else self._path_with_ending(f"{self.group}.json")
        refuse_foreign_file(path)
        stored = {key: self._stored(key, value) for key, value in evaluations.items()}
        write_json(path, {**self.heading, _EVALUATIONS_KEY: stored})

    def _stored(self, key: str, value: Evaluation) -> _StoredEvaluation:
        """Convert an evaluation to its form in the JSON. A large array is saved to a file that is named after `key`."""
        if isinstance(value, str) or value.size <= _MAX_INLINE_SIZE:
            return value if isinstance(value, str) else value.tolist()
        path = self._path_with_ending(f"array-{hashlib.sha256(key.encode()).hexdigest()[:16]}.npz")
        if not path.exists():
            with atomic_file(path) as file:
                np.savez(file, stamp=key, array=value)
        return {"file": path.name}

    def remove_group_files(self) -> None:
        """Delete the JSON files that groups of ranks have saved apart."""
        for path in self._existing_files("[0-9]*.json"):
            path.unlink()

    def remove(self) -> None:
        """Delete all files of the journal."""
        self.path.unlink(missing_ok=True)
        self.remove_group_files()
        for path in self._existing_files("array-*.npz"):
            path.unlink()

    def _path_with_ending(self, ending: str) -> Path:
        """Return the path STEM-ENDING beside the main file STEM.json."""
        return self.path.with_name(f"{self.path.stem}-{ending}")

    def _existing_files(self, ending: str) -> list[Path]:
        """Return the files STEM-ENDING that fe_fish has written beside the main file. `ending` is a glob pattern."""
        return sorted(filter(is_progress_file, self.path.parent.glob(self._path_with_ending(ending).name)))
