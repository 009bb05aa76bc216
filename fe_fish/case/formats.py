"""The version of the files that fe_fish stores, and how to recognise those of earlier releases.

Format 1 is that of fe_fish 0.1, and format 2 that of 0.2. Format 3 changed some defaults. What was stored before it is
given the former defaults as explicit entries, which each model's settings list in `former_defaults`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fe_fish.errors import InputError

FORMAT_VERSION = 3
FORMAT_KEY = "format_version"


def checked_version(version: Any, path: str | Path) -> int:
    """Return `version`, the format version that the file at `path` states.

    Raises InputError unless it is an integer from 1 to this release's FORMAT_VERSION.
    """
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{path}: {FORMAT_KEY} must be a whole number from 1, but is {version!r}")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} was written by a later version of fe_fish; upgrade to read it")
    return version


def has_former_defaults(version: int) -> bool:
    """Return whether a file of this format version was made before the defaults changed, which was in format 3."""
    return version < 3


def version_of_case(entries: Mapping[str, Any], path: Path) -> int:
    """Return the format version of the case file at `path`, given its unchecked entries.

    Releases before format 3 recorded none, but they wrote out every default. A file without a version that has those
    defaults gives 2, even if it is of format 1. Any other was written by a person, and gives FORMAT_VERSION. A stated
    version that this release cannot read raises InputError.
    """
    if FORMAT_KEY in entries:
        return checked_version(entries[FORMAT_KEY], path)
    always_written = {"twin": {"perturbation", "noise", "seed"}, "estimate": {"jitter", "memory", "solver_tolerance"}}
    is_stored = "notes" in entries and all(
        isinstance(entries.get(table), dict) and keys <= entries[table].keys() for table, keys in always_written.items()
    )
    return 2 if is_stored else FORMAT_VERSION
