"""A case: checked settings, and the laws that a user has replaced."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from fe_fish import cases
from fe_fish.case.declare import Measure, in_lower_case
from fe_fish.case.reading import override, read_entries, validate
from fe_fish.case.units import spell, to_si
from fe_fish.errors import InputError, blame, suggest
from fe_fish.models.age_size import form as age_size
from fe_fish.models.cohort import form as cohort
from fe_fish.models.laws import Law
from fe_fish.models.observer.settings import Observer
from fe_fish.models.ocean_age import form as ocean_age
from fe_fish.models.ocean_size import form as ocean_size
from fe_fish.models.settings import Settings

# Each model's case file, and the module that has its LAWS and its build_model.
MODELS: dict[str, tuple[type[Settings], Any]] = {
    "ocean-size": (ocean_size.OceanSize, ocean_size),
    "ocean-age": (ocean_age.OceanAge, ocean_age),
    "age-size": (age_size.AgeSize, age_size),
    "cohort": (cohort.Cohort, cohort),
    "observer": (Observer, None),
}


@dataclass(frozen=True, eq=False)
class Case:
    """A simulation, ready to run. Get one from `load`; its methods return changed copies."""

    name: str
    settings: Any  # the model's own Settings
    _folder: Path
    _laws: Mapping[str, Law] = field(default_factory=dict)
    _own_parameters: Mapping[str, tuple[float, Measure]] = field(default_factory=dict)

    def with_entries(self, changes: Mapping[str, Any]) -> "Case":
        """Change entries, each named as for `--set`: `{"parameters.swim_speed": "5 m/s"}`."""
        entries = override(self.settings.written(), changes)
        if entries["model"] != self.settings.model:
            raise InputError("model: a case keeps its model; load a case file of the other one")
        return dataclasses.replace(self, settings=validate(type(self.settings), entries, self._folder))

    def with_law(self, name: str, law: Law, **parameters: str | float) -> "Case":
        """Replace a law by a function, and give any new parameters that it asks for, which it gets in its units."""
        known = [*getattr(MODELS[self.settings.model][1], "LAWS", ()), *self.settings.coefficient_laws()]
        if name not in known:
            raise InputError(f"the model has no law '{name}'. {suggest(name, known)}")
        own = dict(self._own_parameters)
        for key, written in parameters.items():
            with blame(key):
                if key in self.settings.all_parameters() or key in known:
                    raise InputError("the model already has this name; set a parameter of its own with with_entries")
                value, unit = to_si(written, self.settings.model == "cohort")
            own[key] = value, Measure(unit)
        changed = dataclasses.replace(self, _laws={**self._laws, name: law}, _own_parameters=own)
        build(changed)  # so that a faulty law fails here
        return changed

    def to_toml(self) -> str:
        """The case file with every default filled in and every path absolute."""
        return as_toml(self, {})


def load(case: str | Path, overrides: Mapping[str, Any] | None = None, *, folder: Path | None = None) -> Case:
    """Read a case file, or a bundled case by its name, with entries overridden as `--set` does.

    Paths in it are relative to the case file, or else to `folder`.
    """
    path = Path(case)
    if str(case) in cases.names() and not path.is_file():
        path = cases.locate(str(case))
    elif path.is_dir():
        path /= cases.CASE_FILE
    if not path.is_file():
        raise InputError(f"'{case}' is neither a case file nor a bundled case. {suggest(str(case), cases.names())}")
    entries, home = override(read_entries(path), overrides or {}), path.resolve().parent
    entries = in_lower_case(entries, ["model"])
    entries["model"] = str(entries.get("model")).strip().lower()
    if entries["model"] not in MODELS:
        raise InputError(f'model: the file must start with model = "...". {suggest(entries["model"], MODELS)}')
    name = str(case) if str(case) in cases.names() else home.name if path.name == cases.CASE_FILE else path.stem
    folder = Path(folder or home)
    return Case(name, validate(MODELS[entries["model"]][0], entries, folder), folder)


def as_toml(case: Case, changes: Mapping[str, Any]) -> str:
    notes = [f"# The law '{name}' is replaced in Python.\n" for name in case._laws]
    notes += [f"# {name} = {value!r} {how.unit}\n" for name, (value, how) in case._own_parameters.items()]
    return "".join(notes) + tomli_w.dumps(override(case.settings.written(), changes))


def laws_of(case: Case) -> list[str]:
    """The names of those that Python has replaced."""
    return sorted(case._laws)


def build(case: Case) -> Any:
    return MODELS[case.settings.model][1].build_model(case.settings, case._laws, case._own_parameters)


def parameters_of(case: Case) -> dict[str, tuple[float, Measure]]:
    """Every parameter's value and declaration, by name."""
    return case.settings.all_parameters() | dict(case._own_parameters)


def values_of(case: Case) -> dict[str, float]:
    return {name: value for name, (value, _) in parameters_of(case).items()}


def with_values(case: Case, values: Mapping[str, float]) -> Case:
    """The case with parameters set, each in its declared unit."""
    declared, own, changes = parameters_of(case), dict(case._own_parameters), {}
    for name, value in values.items():
        if name in own:
            own[name] = value, own[name][1]
        else:
            changes[f"parameters.{name}" if name.split(".")[0] in dict(case.settings.parameters) else name] = spell(
                value, declared[name][1].unit
            )
    return dataclasses.replace(case.with_entries(changes), _own_parameters=own)
