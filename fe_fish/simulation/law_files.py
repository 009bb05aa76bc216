"""Laws, terms and models from a Python file that the user has named.

Apart from installed packages' models, this is the only way in which a command runs a user's code.
"""

import inspect
import sys
from dataclasses import dataclass
from importlib import machinery, util
from pathlib import Path

from fe_fish.errors import FishError, InputError
from fe_fish.fem.forms.laws import Law
from fe_fish.population.registry import registered_models

MODULE = "fe_fish_laws"  # the name of the module that such a file becomes


@dataclass(frozen=True)
class LawFile:
    """A file that has been run."""

    path: Path
    functions: dict[str, Law]  # all that it defines or imports, by name
    defined: set[str]  # the names of those that it defines itself, other than as the laws of its own models


def run_law_file(path: Path) -> LawFile:
    """Run a file as a module. It can import the modules beside it."""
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
    of_models = [law for model in registered_models() for law in model.laws.values()]
    is_own = {
        name: getattr(law, "__module__", "") == MODULE and law not in of_models for name, law in functions.items()
    }
    return LawFile(path, functions, {name for name, own in is_own.items() if own})
