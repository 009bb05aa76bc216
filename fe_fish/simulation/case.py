"""A case: checked settings, and the laws that a user has replaced."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import Any

import tomli_w

from fe_fish import cases
from fe_fish.case.declare import Measure, in_lower_case, keyword
from fe_fish.case.laws import ReplacedLaws
from fe_fish.case.reading import override, read_entries, validate
from fe_fish.case.units import spell, to_si
from fe_fish.errors import InputError, blame, collecting_warnings, listing, suggest
from fe_fish.models.age_size import form as age_size
from fe_fish.models.cohort import form as cohort
from fe_fish.models.laws import Law
from fe_fish.models.observer.settings import Observer
from fe_fish.models.ocean_age import form as ocean_age
from fe_fish.models.ocean_size import form as ocean_size
from fe_fish.models.settings import Settings
from fe_fish.simulation.law_files import MODULE, functions_in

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
    _warnings: tuple[str, ...] = ()  # from making it, for the summary of any job

    def with_entries(self, changes: Mapping[str, Any]) -> "Case":
        """Change entries, each named as for `--set`: `{"parameters.swim_speed": "5 m/s"}`."""
        entries = override(self.settings.written(), changes)
        if entries["model"] != self.settings.model:
            raise InputError("model: a case keeps its model; load a case file of the other one")
        return dataclasses.replace(self, settings=validate(type(self.settings), entries, self._folder))

    def with_law(self, name: str, law: Law, **parameters: str | float) -> "Case":
        """Replace a law by a function, and give any new parameters that it asks for, which it gets in its units."""
        known, own, warnings = _replaceable(self), _own_parameters(self), []
        if name not in known:
            raise InputError(f"the model has no law '{name}'. {suggest(name, known)}")
        table = self.settings.laws.written() if self.settings.laws else ReplacedLaws().written()
        for key, written in parameters.items():
            with blame(key):
                value, unit = to_si(str(written), self.settings.model == "cohort")
            is_estimate = key in own and key in self.settings.estimate.parameters and name in _missing_laws(self)
            if is_estimate and not math.isclose(value, own[key][0], rel_tol=1e-4):
                warnings.append(
                    f"with_law has set {key} to {written}, in place of the case's {table['parameters'][key]}."
                )
            table["parameters"][key] = spell(value, unit)
        table["replaced"] = list(dict.fromkeys([*table["replaced"], name]))
        table["functions"].pop(name, None)
        if (function := getattr(law, "__name__", "")).isidentifier() and function != _function_name(name):
            table["functions"][name] = function
        changed = dataclasses.replace(
            self.with_entries({"laws": table}), _laws={**self._laws, name: law}, _warnings=(*self._warnings, *warnings)
        )
        if not _missing_laws(changed):
            build(changed)  # so that a faulty law fails here
        return changed

    def to_toml(self) -> str:
        """The case file with every default filled in and every path absolute."""
        return as_toml(self, {})


def load(
    case: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    folder: Path | None = None,
    laws: str | Path | None = None,
) -> Case:
    """Read a case file, or a bundled case by its name, with entries overridden as `--set` does.

    Paths in it are relative to the case file, or else to `folder`. `laws` is a Python file, as for `--laws`.
    """
    path = Path(case)
    if str(case) in cases.names() and not path.is_file():
        path = cases.locate(str(case))
    elif path.is_dir():
        path /= cases.CASE_FILE
    if not path.is_file():
        raise InputError(f"'{case}' is neither a case file nor a bundled case. {suggest(str(case), cases.names())}")
    with collecting_warnings() as warnings:
        entries, home = override(read_entries(path), overrides or {}), path.resolve().parent
    entries = in_lower_case(entries, ["model"])
    entries["model"] = keyword(entries.get("model"))
    if entries["model"] not in MODELS:
        raise InputError(f'model: the file must start with model = "...". {suggest(entries["model"], MODELS)}')
    name = str(case) if str(case) in cases.names() else home.name if path.name == cases.CASE_FILE else path.stem
    folder = Path(folder or home)
    loaded = Case(name, validate(MODELS[entries["model"]][0], entries, folder), folder, _warnings=tuple(warnings))
    return with_laws_from(loaded, Path(laws)) if laws else loaded


def with_laws_from(case: Case, path: Path) -> Case:
    """Supply the laws that a case names from a Python file. If it names none, take all that the file defines."""
    functions, known = functions_in(path), _replaceable(case)
    offered = [law for law in known if getattr(functions.get(_function_name(law)), "__module__", "") == MODULE]
    if not (wanted := laws_of(case) or offered):
        raise InputError(
            f"{path} has no function with the name of a law. The model's are: {', '.join(known) or 'none'}"
        )
    recorded = case.settings.laws.functions if case.settings.laws else {}
    case = case.with_entries({"laws.replaced": wanted})
    for law in wanted:
        names = [name for name in (recorded.get(law), _function_name(law)) if name]
        if not (found := [functions[name] for name in names if name in functions]):
            raise InputError(f"the case replaces the law '{law}', but {path} has no function {' or '.join(names)}")
        case = case.with_law(law, found[0])
    if unused := [law for law in offered if law not in wanted]:
        warning = f"{path.name} also has {listing(unused)}, which is not under laws.replaced and so replaces no law."
        return dataclasses.replace(case, _warnings=(*case._warnings, warning))
    return case


def _function_name(law: str) -> str:
    """The name that a file of laws gives a law's function: "fleets_net_selectivity" for "fleets.net.selectivity"."""
    return re.sub(r"\W", "_", law)


def _replaceable(case: Case) -> list[str]:
    return [*getattr(MODELS[case.settings.model][1], "LAWS", ()), *case.settings.coefficient_laws()]


def as_toml(case: Case, changes: Mapping[str, Any], spell_path: Callable[[Path], str] = str) -> str:
    return tomli_w.dumps(override(case.settings.written(spell_path), changes))


def laws_of(case: Case) -> list[str]:
    """The names of the laws that the case replaces, whether or not Python has supplied them yet."""
    table = getattr(case.settings, "laws", None)
    return sorted(table.replaced) if table else []


def _missing_laws(case: Case) -> list[str]:
    return [name for name in laws_of(case) if name not in case._laws]


def require_laws(case: Case) -> None:
    """Refuse a case that would run with the model's own law in place of one that it names."""
    if missing := _missing_laws(case):
        raise InputError(
            f"laws.replaced: the case replaces {listing(missing, most=99)}, whose code a case file does not hold. "
            "Supply it with --laws FILE.py, or from Python with with_law"
        )


def build(case: Case) -> Any:
    require_laws(case)
    own, taken = _own_parameters(case), {*case.settings.all_parameters(), *_replaceable(case)}
    if clashing := own.keys() & taken:
        raise InputError(
            f"{min(clashing)}: the model already has this name; set a parameter of its own with with_entries"
        )
    replaced = {name: case._laws[name] for name in laws_of(case)}
    return MODELS[case.settings.model][1].build_model(case.settings, replaced, own)


def doubts_of(case: Case) -> list[str]:
    """Warnings of keys that have no effect, of implausible values, and from reading the case."""
    asked_for = {name for law in laws_of(case) if law in case._laws for name in signature(case._laws[law]).parameters}
    unused = [name for name in _own_parameters(case) if name not in asked_for]
    idle = [f"laws.parameters.{name} has no effect: no replaced law asks for it." for name in unused]
    return [*case._warnings, *case.settings.doubts(), *idle]


def _own_parameters(case: Case) -> dict[str, tuple[float, Measure]]:
    """Those of the replaced laws, in the units that laws get."""
    table = getattr(case.settings, "laws", None)
    found = (
        {name: to_si(value, case.settings.model == "cohort") for name, value in table.parameters.items()}
        if table
        else {}
    )
    return {name: (value, Measure(unit)) for name, (value, unit) in found.items()}


def parameters_of(case: Case) -> dict[str, tuple[float, Measure]]:
    """Every parameter's value and declaration, by name."""
    return case.settings.all_parameters() | _own_parameters(case)


def values_of(case: Case) -> dict[str, float]:
    return {name: value for name, (value, _) in parameters_of(case).items()}


def with_values(case: Case, values: Mapping[str, float]) -> Case:
    """The case with parameters set, each in its declared unit."""
    declared, own = parameters_of(case), _own_parameters(case)

    def entry(name: str) -> str:
        if name in own:
            return f"laws.parameters.{name}"
        return f"parameters.{name}" if name.split(".")[0] in dict(case.settings.parameters) else name

    return case.with_entries({entry(name): spell(value, declared[name][1].unit) for name, value in values.items()})
