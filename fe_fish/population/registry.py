"""The list of the built-in models, and of those that users register or install.

A built-in model's package is imported a module at a time, as each is needed: `settings` to load a case, `model` to
compute, `figures` to draw, and `theory` to verify. So a job pays only for the libraries that it uses.
"""

from importlib import import_module, metadata, util
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from fe_fish.case.base_settings import Settings
from fe_fish.case.declare import keyword
from fe_fish.errors import InputError, suggest
from fe_fish.population.model import Model

ENTRY_POINTS = "fe_fish.models"  # the group under which an installed package lists its models

# The package of each model under `models`, and the class of its settings.
_BUILT_IN = {
    "ocean-size": ("ocean_size", "OceanSize"),
    "ocean-age": ("ocean_age", "OceanAge"),
    "seapodym-4": ("seapodym_4", "Seapodym"),
    "age-size": ("age_size", "AgeSize"),
    "age-structured": ("age_structured", "AgeStructured"),
    "cohort": ("cohort", "Cohort"),
    "observer": ("observer", "Observer"),
}
# The function that reads another program's file as a case's entries, by the file's suffix.
_READERS = {".xml": "fe_fish.models.seapodym_4.parfile.reading:entries_of"}
_registered: dict[str, Model] = {}


def register_model(model: Model) -> Model:
    """Let case files name a model of your own, and return it. It replaces any registered under the same name.

    Raises InputError unless it is a Model whose name is in lower case, and is not that of a built-in one.
    """
    if not isinstance(model, Model):
        raise InputError("register_model takes a Model, such as fe_fish.modelling.sized_ocean_model makes")
    if model.name in _BUILT_IN or model.name != keyword(model.name):
        raise InputError(f"'{model.name}' cannot name a model: write it in lower case, and unlike the built-in ones")
    _registered[model.name] = model
    return model


def foreign_entries(path: Path) -> dict[str, Any] | None:
    """Return the case entries that another program's file stands for, or None if no model reads such files.

    The suffix decides: so far only ".xml" is read, as a parameter file of SEAPODYM. The entries are nested like a case
    file's tables. A malformed file raises InputError.
    """
    reader = _READERS.get(path.suffix.lower())
    return resolve_name(reader)(path) if reader else None


def registered_models() -> list[Model]:
    """Return the models that `register_model` has been given."""
    return list(_registered.values())


def built_in_models() -> list[Model]:
    """Import and return all the models that come with fe_fish."""
    return [model_named(name) for name in _BUILT_IN]


def module_of(name: str, module: str) -> Any:
    """Import and return a module, such as "figures", of the package of the built-in model with this name.

    Return None if the model has no such module, or is not built in.
    """
    if name not in _BUILT_IN:
        return None
    path = f"fe_fish.models.{_BUILT_IN[name][0]}.{module}"
    return import_module(path) if util.find_spec(path) else None


def theories() -> dict[str, Any]:
    """Import and return the Theory of each built-in model that has one, by the model's name."""
    return {name: module.THEORY for name in _BUILT_IN if (module := module_of(name, "theory"))}


def settings_class(name: str) -> type[Settings]:
    """Return the class that declares the named model's case file. Raises InputError if there is no such model."""
    if name in _BUILT_IN:
        return getattr(module_of(name, "settings"), _BUILT_IN[name][1])
    return model_named(name).settings


def model_named(name: str) -> Model:
    """Return the built-in, registered or installed model with this name. Raises InputError if there is none.

    An installed model is imported and registered when it is first asked for.
    """
    if name in _BUILT_IN:
        return module_of(name, "model").MODEL
    if name not in _registered:
        installed = metadata.entry_points(group=ENTRY_POINTS)
        if name not in installed.names:
            raise InputError(
                f"model: there is no model '{name}'. {suggest(name, [*_BUILT_IN, *_registered, *installed.names])} "
                "A model of your own needs --laws FILE.py, or an import that registers it"
            )
        _load(installed[name])
    return _registered[name]


def _load(entry: metadata.EntryPoint) -> None:
    """Import an installed package's entry point, which is a Model or a module that registers one, and register it.

    Raises InputError if the import fails, or gives no model of the entry point's name.
    """
    try:
        loaded = entry.load()
    except Exception as error:  # the package can raise anything
        raise InputError(f"model: {entry.value} cannot be imported: {type(error).__name__}: {error}") from error
    if isinstance(loaded, Model):
        register_model(loaded)
    if entry.name not in _registered:
        raise InputError(f"model: {entry.value} is listed for '{entry.name}', but has no model of that name")
