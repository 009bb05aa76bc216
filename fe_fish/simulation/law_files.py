"""Laws from a Python file that the user has named. This is the only way in which a command runs a user's code."""

import inspect
import runpy
import sys
from pathlib import Path

from fe_fish.errors import InputError
from fe_fish.models.laws import Law

MODULE = "fe_fish_laws"  # the name of the module that such a file becomes


def functions_in(path: Path) -> dict[str, Law]:
    """Run a file, and give the functions that it then has, by name. It can import the modules beside it."""
    if not path.is_file():
        raise InputError(f"there is no file of laws {path}")
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        names = runpy.run_path(str(path), run_name=MODULE)
    except (Exception, SystemExit) as error:  # the file can raise anything
        raise InputError(f"{path} cannot be run: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    return {name: value for name, value in names.items() if callable(value) and not inspect.isclass(value)}
