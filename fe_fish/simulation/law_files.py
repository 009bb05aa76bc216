"""Laws, terms and models from a Python file that the user has named.

Apart from installed packages' models, this is the only way in which a command runs a user's code.
"""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import machinery, util
from pathlib import Path
from typing import Any

from fe_fish.errors import FishError, InputError
from fe_fish.population.registry import registered_models

MODULE = "fe_fish_laws"  # the name of the module that such a file becomes


@dataclass(frozen=True)
class LawFile:
    """The functions of a user's Python file that has been executed."""

    path: Path
    functions: dict[str, Callable[..., Any]]  # all functions that it defines or imports, by name
    defined: set[str]  # the names of the functions that it defines itself, except the laws of models that it registers


def run_law_file(path: Path) -> LawFile:
    """Execute a Python file as a module, and return its functions. The file can import the modules beside it.

    An InputError is raised if the file is missing or fails. Any models that it registers stay registered. The module is
    entered in `sys.modules` as MODULE, in place of any earlier file's.
    """
    if not path.is_file():
        raise InputError(f"there is no file of laws {path}")
    folder = str(path.resolve().parent)
    loader = machinery.SourceFileLoader(MODULE, str(path))
    module = util.module_from_spec(machinery.ModuleSpec(MODULE, loader))
    module.__file__ = str(path)
    sys.modules[MODULE] = module  # so that the settings of a model in it can be sent to other ranks
    sys.path.insert(0, folder)
    try:
        exec(loader.source_to_code(path.read_bytes(), str(path)), vars(module))
    except FishError:
        raise
    except (Exception, SystemExit) as error:  # the file can raise anything
        raise InputError(f"{path} cannot be run: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    functions = {name: value for name, value in vars(module).items() if callable(value) and not inspect.isclass(value)}
    laws_of_models = [law for model in registered_models() for law in model.laws.values()]
    defined = {
        name
        for name, law in functions.items()
        if getattr(law, "__module__", "") == MODULE and law not in laws_of_models
    }
    return LawFile(path, functions, defined)
