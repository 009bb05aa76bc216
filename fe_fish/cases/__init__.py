"""The bundled cases. Each is a folder here with a case file, whose first line describes it."""

import hashlib
import shutil
from importlib import import_module
from pathlib import Path
from typing import Any

from fe_fish.caches import cache_folder, filled_once
from fe_fish.errors import InputError, suggest

CASE_FILE = "case.toml"
_HERE = Path(__file__).parent
_GENERATORS = {  # the module that writes a case's synthetic data, by the case's name
    "box-basin": "basin",
    "box-basin-adapted": "basin",
    "layered-basin": "layers",
    "simulated-otoliths": "otoliths",
}


def names() -> list[str]:
    """Return the names of the bundled cases, in alphabetical order."""
    return sorted(path.parent.name for path in _HERE.glob(f"*/{CASE_FILE}"))


def describe(name: str) -> str:
    """Return the one-line description of a bundled case, whose name must be one of `names()`."""
    return (_HERE / name / CASE_FILE).read_text().splitlines()[0].lstrip("# ")


def _generator_path(name: str) -> Path | None:
    """Return the file of the module that writes a bundled case's synthetic data, or None if it has no such data."""
    module = _GENERATORS.get(name)
    return _HERE / f"{module}.py" if module else None


def _generator(name: str) -> Any:
    """Import and return the module that writes a bundled case's synthetic data. It has `FILE` and `write`."""
    return import_module(f"fe_fish.cases.{_GENERATORS[name]}")


def files(name: str) -> list[str]:
    """Return the names of the files that `copy` writes for a bundled case. Raises InputError for an unknown case."""
    if name not in names():
        raise InputError(f"there is no bundled case '{name}'. {suggest(name, names())}")
    file_names = [path.name for path in (_HERE / name).iterdir()]
    if name in _GENERATORS:
        file_names.append(_generator(name).FILE)
    return file_names


def holds(path: Path) -> bool:
    """Return whether a resolved path is a file of a bundled case, in the package or among its cached synthetic data."""
    is_cached = path.parent.parent == cache_folder().resolve() and path.parent.name.rpartition("-")[0] in _GENERATORS
    return is_cached or path.is_relative_to(_HERE.resolve())


def copy(name: str, folder: Path) -> None:
    """Put a bundled case's files, with any synthetic data, into an existing folder.

    Files of the same names are overwritten. The name must be one of `names()`.
    """
    for path in (_HERE / name).iterdir():
        shutil.copyfile(path, folder / path.name)
    if name in _GENERATORS:
        _generator(name).write(folder)


def locate(name: str) -> Path:
    """Return the path of a bundled case's file, with its data beside it.

    Synthetic data are written once, to the cache. Raises InputError if that cannot be written. The name is not checked,
    so the path of an unknown case does not exist.
    """
    if (generator := _generator_path(name)) is None:
        return _HERE / name / CASE_FILE
    sources = generator.read_bytes() + (_HERE / name / CASE_FILE).read_bytes()
    cached = f"{name}-{hashlib.sha256(sources).hexdigest()[:12]}"
    try:
        return filled_once(cached, lambda folder: copy(name, folder)) / CASE_FILE
    except OSError as error:
        cure = "set XDG_CACHE_HOME to another place"
        raise InputError(f"cannot write {cache_folder() / cached}: {error.strerror}; {cure}") from None
