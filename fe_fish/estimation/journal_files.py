"""The files in which a fit saves its evaluations: one of JSON, and one more for each large matrix."""

import hashlib
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fe_fish.errors import InputError
from fe_fish.io.output.checkpoints import is_progress_file, read_stopped_job, refuse_foreign_file
from fe_fish.io.output.folder import atomic_file, write_json

PROGRESS = "progress.json"

_EVALUATIONS = "evaluations"
_LARGE = 2500  # numbers. A larger array has a file of its own, so that it is not written again at every evaluation.


@dataclass(frozen=True, eq=False)
class JournalFiles:
    """A journal at `path`, which begins with the `heading` of its job. One rank at a time may use it.

    While groups of ranks work apart, each saves to a file of its own, which has the number of its `group`.
    """

    path: Path
    heading: Mapping[str, Any]
    group: int | None = None

    def of_group(self, number: int) -> Self:
        return replace(self, group=number)

    def read(self) -> dict[str, Any]:
        """The saved evaluations by their keys, with those of any groups: arrays, or the messages of failed solves."""
        saved = [read_stopped_job(path) for path in (self.path, *self._own_files("[0-9]*.json")) if path.exists()]
        return {key: self._loaded(value) for each in saved for key, value in each[_EVALUATIONS].items()}

    def _loaded(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value if isinstance(value, str) else np.array(value)
        path = self.path.with_name(Path(value["file"]).name)
        try:
            with np.load(path) as arrays:
                return arrays["array"]
        except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"cannot resume from {path} ({error}); start again with --force") from None

    def write(self, evaluations: Mapping[str, Any]) -> None:
        """Save all evaluations so far."""
        path = self.path if self.group is None else self._beside(f"{self.group}.json")
        refuse_foreign_file(path)
        stored = {key: self._stored(key, value) for key, value in evaluations.items()}
        write_json(path, {**self.heading, _EVALUATIONS: stored})

    def _stored(self, key: str, value: Any) -> Any:
        """An evaluation as JSON. A large array is saved to a file, whose name stands for it."""
        if isinstance(value, str) or value.size <= _LARGE:
            return value if isinstance(value, str) else value.tolist()
        path = self._beside(f"array-{hashlib.sha256(key.encode()).hexdigest()[:16]}.npz")
        if not path.exists():
            with atomic_file(path) as file:
                np.savez(file, stamp=key, array=value)
        return {"file": path.name}

    def remove_those_of_groups(self) -> None:
        for path in self._own_files("[0-9]*.json"):
            path.unlink()

    def remove(self) -> None:
        """Delete all files of the journal."""
        self.path.unlink(missing_ok=True)
        self.remove_those_of_groups()
        for path in self._own_files("array-*.npz"):
            path.unlink()

    def _beside(self, ending: str) -> Path:
        return self.path.with_name(f"{self.path.stem}-{ending}")

    def _own_files(self, ending: str) -> list[Path]:
        return sorted(filter(is_progress_file, self.path.parent.glob(self._beside(ending).name)))
