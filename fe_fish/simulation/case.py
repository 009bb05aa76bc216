"""A case: checked settings, with the laws, the terms and the start that a user has supplied."""

import dataclasses
import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import Any

import tomli_w

from fe_fish.case.declare import Measure
from fe_fish.case.formats import FORMAT_KEY, FORMAT_VERSION
from fe_fish.case.laws import START, ReplacedLaws
from fe_fish.case.reading import override, validate
from fe_fish.case.settings import Declared, EstimableSettings, FishedSettings, OceanSettings, Settings
from fe_fish.case.stored_entries import stated_entries
from fe_fish.case.units import spell, to_si
from fe_fish.errors import InputError, blame, listing, suggest
from fe_fish.fem.dolfinx_backend.densities import GivenDensity, given_density
from fe_fish.fem.forms.laws import Law
from fe_fish.fem.forms.terms import TERM_SYMBOLS
from fe_fish.population.formulation import Formulation
from fe_fish.population.model import Model
from fe_fish.population.registry import model_named

TERM = "terms."  # in front of a term's name, where laws and terms are listed together

_NEEDS = {EstimableSettings: "parameters to estimate", FishedSettings: "fleets", OceanSettings: "an ocean mesh"}


@dataclass(frozen=True, eq=False)
class Case:
    """A simulation, ready to run. Get one from `load`; its methods return changed copies."""

    name: str
    settings: Settings  # of the subclass that its model has
    _folder: Path
    _laws: Mapping[str, Law] = field(default_factory=dict)  # and terms, by the names that `laws_of` gives
    _warnings: tuple[str, ...] = ()  # from making it, for the summary of any job
    _start: GivenDensity | None = None
    _sources: tuple[Path, ...] = ()  # the case file and the file of laws that it was loaded from
    _has_default_start: bool = False  # whether `load` chose the unfished start, which any given start then replaces

    def with_entries(self, changes: Mapping[str, Any]) -> "Case":
        """Change entries, each named as for `--set`: `{"parameters.swim_speed": "5 m/s"}`."""
        if self._has_default_start and any(name.split(".")[0] == "initial" for name in changes):
            return without_default_start(self).with_entries(changes)
        entries = override(stated_entries(self.settings), changes)
        if entries["model"] != self.settings.model:
            raise InputError("model: a case keeps its model; load a case file of the other one")
        return dataclasses.replace(self, settings=validate(type(self.settings), entries, self._folder))

    def with_law(self, name: str, law: Law, **parameters: str | float) -> "Case":
        """Replace a law by a function, and give any new parameters that it asks for, which it gets in its units."""
        if name not in replaceable_laws(self):
            raise InputError(f"the model has no law '{name}'. {suggest(name, replaceable_laws(self))}")
        case = dataclasses.replace(without_default_start(self), _start=None) if name == START else self
        return _supplied(case, name, law, parameters)

    def with_term(self, name: str, term: Law, /, **parameters: str | float) -> "Case":
        """Add a term to the left side of the weak form, or replace the one of that name.

        The function asks for what it needs by name, as a law does, and for `p`, `q`, `grad` and `d_length`. It returns
        an integrand, or an integrand times `dx` with a quadrature rule of its own.
        """
        settings_of(self, EstimableSettings, "a term")
        if not name.isidentifier():
            raise InputError(f"a term's name must be one that a Python function could have, which '{name}' is not")
        if taken := parameters.keys() & TERM_SYMBOLS:
            raise InputError(f"{min(taken)}: a term gets a symbol of this name; give the parameter another")
        return _supplied(self, TERM + name, term, parameters)

    def with_start(self, start: Any, **parameters: str | float) -> "Case":
        """Start from another density: a DOLFINx Function, a UFL expression on a mesh, or a function.

        The function is a law, which asks for `lon`, `length` and the like by name. Or it has the one argument `x`,
        the array (3, point) of longitude, latitude and length, as DOLFINx's `interpolate` has it.
        """
        settings_of(self, FishedSettings, "a start")
        if (given := given_density(start)) is None:
            return self.with_law(START, start, **parameters)
        settings_of(self, OceanSettings, "a start on a mesh")
        return dataclasses.replace(self.with_law(START, initial_density, **parameters), _start=given)

    def to_toml(self) -> str:
        """The case file with every default filled in and every path absolute."""
        return as_toml(self, {})


def initial_density() -> float:
    """Stands for the law of the start while a GivenDensity takes its place."""
    return 0.0


def model_of(case: Case) -> Model:
    return model_named(case.settings.model)


def settings_of[S: Settings](case: Case, kind: type[S], purpose: str = "this") -> S:
    """A case's settings, if they are of the kind that some purpose needs."""
    if not isinstance(case.settings, kind):
        needs = next(need for base, need in reversed(_NEEDS.items()) if issubclass(kind, base))
        raise InputError(f"model: {purpose} needs a model with {needs}, which '{case.settings.model}' is not")
    return case.settings


def law_table(case: Case) -> ReplacedLaws:
    """The case's table `[laws]`, or an empty one."""
    return (case.settings.laws if isinstance(case.settings, EstimableSettings) else None) or ReplacedLaws()


def _supplied(case: Case, name: str, function: Law, parameters: Mapping[str, str | float]) -> Case:
    """The case with a law or a term, by the name that `laws_of` gives it, and with its parameters."""
    if not callable(function):
        raise InputError(f"'{name}' must be a function, whose arguments name what it needs")
    table = law_table(case).written()
    own = _own_parameters(case)
    warnings = []
    estimated = settings_of(case, EstimableSettings).estimate.parameters
    for key, written in parameters.items():
        with blame(key):
            value, unit = to_si(str(written), model_of(case).in_cm_and_years)
        is_estimate = key in own and key in estimated and name in _missing_laws(case)
        is_shared = key in own and any(key in signature(law).parameters for n, law in case._laws.items() if n != name)
        if (is_estimate or is_shared) and not math.isclose(value, own[key][0], rel_tol=1e-4):
            method = "with_term" if name.startswith(TERM) else "with_law"
            shared = ", for every law and term that asks for it" if is_shared else ""
            before = table["parameters"][key]
            warnings.append(f"{method} has set {key} to {written}, in place of the case's {before}{shared}.")
        table["parameters"][key] = spell(value, unit)
    listed = "terms" if name.startswith(TERM) else "replaced"
    table[listed] = list(dict.fromkeys([*table[listed], name.removeprefix(TERM)]))
    table["functions"].pop(name, None)
    if (own_name := getattr(function, "__name__", "")).isidentifier() and own_name != function_name(name):
        table["functions"][name] = own_name
    changed = dataclasses.replace(
        case.with_entries({"laws": table}), _laws={**case._laws, name: function}, _warnings=(*case._warnings, *warnings)
    )
    if not _missing_laws(changed):
        formulation_of(changed)  # so that a faulty law fails here
    return changed


def without_default_start(case: Case) -> Case:
    """The case without the unfished start, if that was not its own choice."""
    if not case._has_default_start:
        return case
    return dataclasses.replace(case, _has_default_start=False).with_entries({"spin_up.equilibrium": None})


def with_warning(case: Case, warning: str) -> Case:
    """The case with a sentence that the summary of any job on it will have."""
    return dataclasses.replace(case, _warnings=(*case._warnings, warning))


def with_source(case: Case, path: Path) -> Case:
    """The case with one more file that it was made from."""
    return dataclasses.replace(case, _sources=(*case._sources, path.resolve()))


def inputs_of(case: Case) -> list[Path]:
    """Every file that a case was made from or that it reads. No job may replace or delete one of them."""
    return [*case._sources, *case.settings.files()]


def former_defaults_warning(pinned: Mapping[str, Any]) -> str:
    """The warning for a case or a job of an earlier release, given the entries that keep that release's defaults."""
    entries = ", ".join(f"{name} = {json.dumps(value)}" for name, value in pinned.items())
    return (
        f"This was stored by an earlier release of fe_fish, so it keeps that release's defaults: {entries}. "
        "Run or fit the original case again to get the present ones."
    )


def function_name(law: str) -> str:
    """The name that a file of laws gives a law's function: "fleets_net_selectivity" for "fleets.net.selectivity"."""
    return re.sub(r"\W", "_", law.removeprefix(TERM))


def replaceable_laws(case: Case) -> list[str]:
    return [*model_of(case).laws, *case.settings.coefficient_laws()]


def as_toml(case: Case, changes: Mapping[str, Any], spell_path: Callable[[Path], str] = str) -> str:
    """The case file with some entries changed, and with its paths written by `spell_path`."""
    return tomli_w.dumps({FORMAT_KEY: FORMAT_VERSION} | override(case.settings.written(spell_path), changes))


def laws_of(case: Case) -> list[str]:
    """The names of the laws that the case replaces, then of its terms, whether or not Python has supplied them yet."""
    table = law_table(case)
    return [*sorted(table.replaced), *(TERM + name for name in table.terms)]


def supplied_functions(case: Case) -> list[Law]:
    """The functions that Python has supplied for the case's laws and terms."""
    return [case._laws[name] for name in laws_of(case) if name in case._laws]


def _missing_laws(case: Case) -> list[str]:
    return [name for name in laws_of(case) if name not in case._laws]


def require_laws(case: Case) -> None:
    """Refuse a case that would run without a law or a term that it names."""
    missing = _missing_laws(case)
    if laws := [name for name in missing if not name.startswith(TERM)]:
        raise InputError(
            f"laws.replaced: the case replaces {listing(laws, most=99)}, whose code a case file does not hold. "
            "Supply it with --laws FILE.py, or from Python with with_law"
        )
    if terms := [name.removeprefix(TERM) for name in missing]:
        raise InputError(
            f"laws.terms: the case adds {listing(terms, most=99)}, whose code a case file does not hold. "
            "Supply it with --laws FILE.py, or from Python with with_term"
        )


def formulation_of(case: Case) -> Formulation:
    """The case's equation and laws, with those that the user has supplied."""
    require_laws(case)
    own = _own_parameters(case)
    table = law_table(case)
    formulate = model_of(case).formulate
    if formulate is None:
        raise InputError(f"model: '{case.settings.model}' has no weak form")
    if own:
        plain = formulate(case.settings, {}, ())
        taken = {*plain.law.names(), *plain.equation.space.symbols, *replaceable_laws(case)}
        if clashing := own.keys() & {*taken, *case.settings.all_parameters()}:
            raise InputError(
                f"{min(clashing)}: the model already has this name; choose another, or set a parameter of the model's "
                "own with with_entries"
            )
    replaced = {name: case._laws[name] for name in table.replaced}
    formulation = formulate(case.settings, replaced, own)
    if isinstance(case.settings, FishedSettings) and (case.settings.indices or case.settings.tags):
        formulation = formulation.with_indices(case.settings, replaced)
    if isinstance(case.settings, OceanSettings) and case.settings.domain.open:
        formulation = formulation.with_open_edges(case.settings, replaced)
    return formulation.with_terms({name: case._laws[TERM + name] for name in table.terms})


def _asking_for_spawning_biomass(case: Case) -> list[str]:
    """A warning for each of a user's laws that gets the spawning output under the papers' name, if the two differ."""
    asking = [name for name, law in case._laws.items() if "spawning_biomass" in signature(law).parameters]
    if not asking or _missing_laws(case) or not formulation_of(case).weighs_by_fecundity:
        return []
    return [
        f"'{name.removeprefix(TERM)}' asks for spawning_biomass and gets the spawning output, the mature weight times "
        "fecundity. Results give the mature weight alone. Ask for spawning_output, which is the same number."
        for name in asking
    ]


def start_of(case: Case) -> GivenDensity | None:
    """The density from which the case starts, if it was given on a mesh or by NumPy."""
    return case._start if START in laws_of(case) else None


def with_whole_start(case: Case) -> Case:
    """A case that any group of ranks can run by itself: each holds all of a start that was given on a mesh."""
    return dataclasses.replace(case, _start=case._start.whole()) if case._start else case


def doubts_of(case: Case) -> list[str]:
    """Warnings of keys that have no effect, of implausible values, and from reading the case."""
    laws = *supplied_functions(case), *model_of(case).laws.values()
    asked_for = {name for law in laws for name in signature(law).parameters}
    unused = [name for name in _own_parameters(case) if name not in asked_for]
    idle = [f"laws.parameters.{name} has no effect: no replaced law asks for it." for name in unused]
    further = case.settings.forcing.further() if isinstance(case.settings, OceanSettings) else {}
    if isinstance(case.settings, FishedSettings) and case.settings.recruitment:
        asked_for.add(str(case.settings.recruitment.spread))
    idle += [f"forcing.{name} has no effect: no law or term asks for it." for name in further if name not in asked_for]
    if START in laws_of(case) and isinstance(case.settings, FishedSettings) and case.settings.spin_up.equilibrium:
        idle.append("The start that was given is only a first guess, since spin_up.equilibrium is set.")
    return [*case._warnings, *case.settings.entry_warnings(), *idle, *_asking_for_spawning_biomass(case)]


def _own_parameters(case: Case) -> Declared:
    """The parameters of the replaced laws and the terms, in the units that laws get."""
    in_cm_and_years = model_of(case).in_cm_and_years
    found = {name: to_si(written, in_cm_and_years) for name, written in law_table(case).parameters.items()}
    return {name: (value, Measure(unit)) for name, (value, unit) in found.items()}


def parameters_of(case: Case) -> Declared:
    """Every parameter's value and declaration, by name."""
    return case.settings.all_parameters() | _own_parameters(case)


def values_of(case: Case) -> dict[str, float]:
    """Every parameter's value in its declared unit, by name."""
    return {name: value for name, (value, _) in parameters_of(case).items()}


def with_values(case: Case, values: Mapping[str, float]) -> Case:
    """The case with parameters set, each in its declared unit."""
    declared = parameters_of(case)
    own = _own_parameters(case)
    biology = case.settings.written().get("parameters", {})

    def entry(name: str) -> str:
        if name in own:
            return f"laws.parameters.{name}"
        return f"parameters.{name}" if name.split(".")[0] in biology else name

    return case.with_entries({entry(name): spell(value, declared[name][1].unit) for name, value in values.items()})
