"""The user's folder for files that can be made again."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Return the user's folder for files that can be made again, such as meshes. XDG_CACHE_HOME moves it."""
    return platformdirs.user_cache_path("fe_fish")


def filled_once(name: str, fill: Callable[[Path], object]) -> Path:
    """Return the folder of this name in the cache. If it is missing, `fill` first writes its files into an empty one.

    `fill` is called with that empty folder's path. The folder appears whole or not at all, even if several jobs fill it
    at once. Raises OSError if it cannot be made.
    """
    folder = cache_folder() / name
    try:
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                Path(scratch, name).mkdir()
                fill(Path(scratch, name))
                Path(scratch, name).rename(folder)
    except OSError:
        if not folder.exists():  # else another job got there first
            raise
    return folder
