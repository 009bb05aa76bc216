"""The list of the built-in models, and of those that users register or install."""

from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from fe_fish.case.declare import keyword
from fe_fish.errors import InputError, suggest
from fe_fish.population.model import Model

ENTRY_POINTS = "fe_fish.models"  # the group under which an installed package lists its models

# The module that defines each model's MODEL, which is imported on first use.
_BUILT_IN = {
    "ocean-size": "fe_fish.models.ocean_size.model",
    "ocean-age": "fe_fish.models.ocean_age.model",
    "seapodym-4": "fe_fish.models.seapodym_4.model",
    "age-size": "fe_fish.models.age_size.model",
    "cohort": "fe_fish.models.cohort.model",
    "observer": "fe_fish.models.observer.model",
}
_BY_SUFFIX = {".xml": "seapodym-4"}  # the model that reads another program's files as cases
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
    """Return the case entries that another program's file stands for, or None if no model reads such files."""
    name = _BY_SUFFIX.get(path.suffix.lower())
    read = model_named(name).entries_of if name else None
    return read(path) if read else None


def registered_models() -> list[Model]:
    """Return the models that `register_model` has been given."""
    return list(_registered.values())


def built_in_models() -> list[Model]:
    """Import and return all the models that come with fe_fish."""
    return [model_named(name) for name in _BUILT_IN]


def model_named(name: str) -> Model:
    """Return the built-in, registered or installed model with this name. Raises InputError if there is none."""
    if name in _BUILT_IN:
        return import_module(_BUILT_IN[name]).MODEL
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
