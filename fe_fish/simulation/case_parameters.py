"""The parameters of a case by name: their values, and the units in which they were written."""

from collections.abc import Iterable, Mapping

from fe_fish.case.base_settings import Declared, ManagedSettings
from fe_fish.case.blocks import block_parameters
from fe_fish.case.units import spell
from fe_fish.case.written_units import respelled
from fe_fish.simulation.case import Case, units_of, user_parameters_of, with_units


def parameters_of(case: Case) -> Declared:
    """Return the value and the Measure of every parameter, the model's and the user's, by name.

    They include the values in any blocks of years.
    """
    settings = case.settings
    declared = settings.all_parameters() | user_parameters_of(case)
    return declared | (block_parameters(settings.blocks, declared) if isinstance(settings, ManagedSettings) else {})


def values_of(case: Case) -> dict[str, float]:
    """Return every parameter's value in its declared unit, by name."""
    return {name: value for name, (value, _) in parameters_of(case).items()}


def with_values(case: Case, values: Mapping[str, float]) -> Case:
    """Return a copy of a case with some parameters set to these `values`, each in its declared unit.

    The names are those of `parameters_of`. An InputError is raised if a value is out of bounds.
    """
    declared, entries = parameters_of(case), _entries_of(case, values)
    changed = case.with_entries({entries[name]: spell(value, declared[name][1].unit) for name, value in values.items()})
    return with_units(changed, units_of(case))


def _entries_of(case: Case, names: Iterable[str]) -> dict[str, str]:
    """Return the dotted name of the case file's entry that holds each of the parameters with these `names`."""
    user_parameters, biology = user_parameters_of(case), case.settings.written().get("parameters", {})
    return {
        name: ("laws.parameters." if name in user_parameters else "parameters." * (name.split(".")[0] in biology))
        + name
        for name in names
    }


def written_units(case: Case, names: Iterable[str]) -> dict[str, str]:
    """Return the unit in which a case was given each of the parameters with these `names`, if it was given one."""
    entries, units = _entries_of(case, names), units_of(case)
    return {name: units[entry.lower()] for name, entry in entries.items() if entry.lower() in units}


def in_written_units(case: Case) -> dict[str, str]:
    """Return the changes, by dotted name, that give a case's quantities in the units in which they were written."""
    return respelled(case.settings.written(), units_of(case))
