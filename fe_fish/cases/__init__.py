"""The bundled cases. Each is a folder here with a case file, whose first line describes it."""

import hashlib
import shutil
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from fe_fish.errors import InputError, suggest
from fe_fish.io.folder import cache_folder

CASE_FILE = "case.toml"
_HERE = Path(__file__).parent
_RECIPES = {
    "box-basin": "basin",
    "box-basin-adapted": "basin",
    "layered-basin": "layers",
    "simulated-otoliths": "otoliths",
}


def names() -> list[str]:
    return sorted(path.parent.name for path in _HERE.glob(f"*/{CASE_FILE}"))


def describe(name: str) -> str:
    return (_HERE / name / CASE_FILE).read_text().splitlines()[0].lstrip("# ")


def _recipe(name: str) -> Path | None:
    """Synthetic data are a formula, and are written out when needed rather than shipped."""
    module = _RECIPES.get(name)
    return _HERE / f"{module}.py" if module else None


def _module(name: str) -> Any:
    return import_module(f"fe_fish.cases.{_RECIPES[name]}")


def files(name: str) -> list[str]:
    if name not in names():
        raise InputError(f"there is no bundled case '{name}'. {suggest(name, names())}")
    return [path.name for path in (_HERE / name).iterdir()] + ([_module(name).FILE] if name in _RECIPES else [])


def holds(path: Path) -> bool:
    """Whether a file is one of a bundled case's own."""
    made_here = path.parent.parent == cache_folder().resolve() and path.parent.name.rpartition("-")[0] in _RECIPES
    return made_here or path.is_relative_to(_HERE.resolve())


def copy(name: str, folder: Path) -> None:
    for path in (_HERE / name).iterdir():
        shutil.copyfile(path, folder / path.name)
    if name in _RECIPES:
        _module(name).write(folder)


def locate(name: str) -> Path:
    """The case file, with its data beside it."""
    if (formula := _recipe(name)) is None:
        return _HERE / name / CASE_FILE
    recipe = formula.read_bytes() + (_HERE / name / CASE_FILE).read_bytes()
    folder = cache_folder() / f"{name}-{hashlib.sha256(recipe).hexdigest()[:12]}"
    try:
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                Path(scratch, name).mkdir()
                copy(name, Path(scratch, name))
                Path(scratch, name).rename(folder)
    except OSError as error:
        if not folder.exists():  # else another job got there first
            raise InputError(f"cannot write {folder}: {error.strerror}; set XDG_CACHE_HOME to another place") from None
    return folder / CASE_FILE
