"""A case: checked settings, with the laws, the terms and the start that a user has supplied."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import tomli_w

from fe_fish.case.base_settings import Declared, EstimableSettings, ManagedSettings, Settings
from fe_fish.case.declare import Measure
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.formats import FORMAT_KEY, FORMAT_VERSION
from fe_fish.case.laws import KERNEL_SYMBOLS, START, TERM_SYMBOLS, ReplacedLaws
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.reading import override, validate
from fe_fish.case.stored_entries import stated_entries
from fe_fish.case.units import spell, to_si
from fe_fish.case.written_units import units_in
from fe_fish.errors import InputError, blame, listing, suggest
from fe_fish.population.model import Model
from fe_fish.population.registry import model_named

if TYPE_CHECKING:  # loading a case needs neither UFL nor DOLFINx
    from fe_fish.fem.dolfinx_backend.densities import GivenDensity
    from fe_fish.fem.forms.laws import Law
    from fe_fish.population.formulation import Formulation

TERM = "terms."  # the prefix of a term's name, where laws and terms are listed together
INTEGRAL = "integrals."  # the prefix of an integral's name there

# What a model must have for its settings to be of each class, as `settings_of` says in its error.
_FEATURE_OF_SETTINGS = {
    EstimableSettings: "parameters to estimate",
    ManagedSettings: "fleets",
    FishedSettings: "fleets that fish month by month",
    OceanSettings: "an ocean mesh",
}


@dataclass(frozen=True, eq=False)
class Case:
    """A simulation, ready to run. Get one from `load`; its methods return changed copies."""

    name: str
    settings: Settings  # an instance of the model's own subclass
    _folder: Path  # to which the paths in changed entries are relative
    _laws: Mapping[str, Law] = field(default_factory=dict)  # the user's laws and terms, named as by `laws_of`
    _warnings: tuple[str, ...] = ()  # given while the case was made, and repeated in the summary of any job
    _start: GivenDensity | None = None  # an initial density that was given on a mesh, or as a function of points
    _sources: tuple[Path, ...] = ()  # the case file and the file of laws that it was loaded from
    _units: Mapping[str, str] = field(default_factory=dict)  # in which entries were written, as `units_in` gives them
    _has_default_start: bool = False  # whether `load` chose the unfished start, which any given start then replaces

    def with_entries(self, changes: Mapping[str, Any]) -> Case:
        """Return a copy with some entries changed, each named as for `--set`: `{"parameters.swim_speed": "5 m/s"}`.

        An InputError is raised if the changed entries are invalid or name another model. A change under `initial` also
        removes the unfished start, if `load` supplied that by default. Setting one of `spin_up.years` and
        `spin_up.equilibrium` removes the other, and `solver.accuracy` is removed once the mesh, the size cells and the
        time step are all given.
        """
        if self._has_default_start and any(name.split(".")[0] == "initial" for name in changes):
            return without_default_start(self).with_entries(changes)
        entries = override(stated_entries(self.settings), changes)
        if entries["model"] != self.settings.model:
            raise InputError("model: a case keeps its model; load a case file of the other one")
        settings = validate(type(self.settings), entries, self._folder)
        return dataclasses.replace(self, settings=settings, _units={**self._units, **units_in(changes)})

    def with_law(self, name: str, law: Law, **parameters: str | float) -> Case:
        """Return a copy in which the function `law` replaces the model's law of this `name`.

        The function's arguments name what it needs. `parameters` are any new ones among those, each written with its
        unit. The function gets them converted to the units of the model's laws. If that changes a parameter that
        another law shares, or that a stored fit has estimated, the copy carries a warning. An InputError is raised if
        the model has no such law, if the function is faulty, or if a new parameter has a name that the model uses.

        Replacing the law of the start, "initial.density", also removes any density that was given to `with_start`, and
        the unfished start if `load` supplied that by default.
        """
        if name not in replaceable_laws(self):
            raise InputError(f"the model has no law '{name}'. {suggest(name, replaceable_laws(self))}")
        case = dataclasses.replace(without_default_start(self), _start=None) if name == START else self
        return _with_function(case, name, law, parameters)

    def with_term(self, name: str, term: Law, /, **parameters: str | float) -> Case:
        """Return a copy with a term added to the left side of the weak form, in place of any term of this `name`.

        The function `term` asks for what it needs by name, as a law does, and for `p`, `q`, `grad` and `d_length`. It
        returns an integrand, or an integrand times `dx` with a quadrature rule of its own. That must be linear in q,
        and may be nonlinear in p. `parameters` are as for `with_law`. On the left side, a positive term removes fish.
        An InputError is raised if the model takes no terms, if `name` is not a Python identifier, if a parameter's name
        is taken, or if the function is faulty.
        """
        settings_of(self, EstimableSettings, "a term")
        _check_names("a term", name, parameters, TERM_SYMBOLS)
        return _with_function(self, TERM + name, term, parameters)

    def with_integral(
        self, name: str, weight: Law, /, over: Literal["place", "sea"] = "place", **parameters: str | float
    ) -> Case:
        """Return a copy with an integral of the density, for which laws and terms can then ask by this `name`.

        It is the integral over length of `weight` times p, at each place and in each time step. With `over="sea"` it
        runs over the whole sea too. The function `weight` asks for what it needs by name, as a law does. If it also
        asks for `own_length`, or for `own`, which gives any law at that length, it is a kernel: there is then one
        integral for each own length. `parameters` are as for `with_law`. An InputError is raised if the model has no
        fleets, if `name` is taken or is not a Python identifier, or if the function is faulty.
        """
        settings_of(self, FishedSettings, "an integral")
        _check_names("an integral", name, parameters, KERNEL_SYMBOLS)
        listed = self.with_entries({"laws.integrals": {**law_table(self).integrals, name: over}})
        return _with_function(listed, INTEGRAL + name, weight, parameters)

    def with_start(self, start: Any, **parameters: str | float) -> Case:
        """Return a copy with another initial density: a DOLFINx Function, a UFL expression on a mesh, or a function.

        The function is a law, which asks for `lon`, `length` and the like by name, and for any new `parameters`. Or it
        has the one argument `x`, the array (3, point) of longitude, latitude and length, as in DOLFINx's `interpolate`.
        A start replaces the unfished one that `load` may have supplied by default, but is only a first guess if the
        case itself sets `spin_up.equilibrium`. An InputError is raised if the model has no fleets, or if it has no
        ocean and the start is not a law.
        """
        from fe_fish.fem.dolfinx_backend.densities import given_density

        settings_of(self, FishedSettings, "a start")
        if (given := given_density(start)) is None:
            return self.with_law(START, start, **parameters)
        settings_of(self, OceanSettings, "a start on a mesh")
        return dataclasses.replace(self.with_law(START, initial_density, **parameters), _start=given)

    def to_toml(self) -> str:
        """Return the text of the case file, with every default filled in and every path absolute."""
        return as_toml(self, {})


def _check_names(what: str, name: str, parameters: Mapping[str, Any], symbols: set[str]) -> None:
    """Raise InputError unless `name` is a Python identifier, and no parameter has the name of one of the `symbols`.

    `what`, such as "a term", says whose they are.
    """
    if not name.isidentifier():
        raise InputError(f"{what}'s name must be one that a Python function could have, which '{name}' is not")
    if taken := parameters.keys() & symbols:
        raise InputError(f"{min(taken)}: {what} gets a symbol of this name; give the parameter another")


def initial_density() -> float:
    """Return zero. This is the placeholder for the law of the start in a case whose start is a GivenDensity."""
    return 0.0


def model_of(case: Case) -> Model:
    """Return the Model that a case's entry `model` names."""
    return model_named(case.settings.model)


def settings_of[S: Settings](case: Case, kind: type[S], purpose: str = "this") -> S:
    """Return a case's settings, typed as the class `kind`.

    If they are of another class, raise an InputError which says what `purpose`, such as "a term", needs of a model.
    """
    if not isinstance(case.settings, kind):
        needs = next(need for base, need in reversed(_FEATURE_OF_SETTINGS.items()) if issubclass(kind, base))
        raise InputError(f"model: {purpose} needs a model with {needs}, which '{case.settings.model}' is not")
    return case.settings


def law_table(case: Case) -> ReplacedLaws:
    """Return the case's table `[laws]`, or an empty one if it has none."""
    return (case.settings.laws if isinstance(case.settings, EstimableSettings) else None) or ReplacedLaws()


def _with_function(case: Case, name: str, function: Law, parameters: Mapping[str, str | float]) -> Case:
    """Return a copy of a case with the function of a law or a term, and with that function's new `parameters`.

    `name` is as `laws_of` lists it, so a term's has the prefix TERM. The copy carries a warning if a parameter that is
    estimated, or that another law shares, gets a different value. The name and the parameters are entered in the table
    `[laws]`. An InputError is raised if `function` is not callable or, once all listed laws have their functions, if
    `formulation_of` fails.
    """
    if not callable(function):
        raise InputError(f"'{name}' must be a function, whose arguments name what it needs")
    table = law_table(case).written()
    user_parameters = user_parameters_of(case)
    warnings = []
    estimated = settings_of(case, EstimableSettings).estimate.parameters
    for key, written in parameters.items():
        with blame(key):
            value, unit = to_si(str(written), model_of(case).in_cm_and_years)
        is_estimate = key in user_parameters and key in estimated and name in missing_laws(case)
        is_shared = key in user_parameters and any(
            key in signature(law).parameters for n, law in case._laws.items() if n != name
        )
        if (is_estimate or is_shared) and not math.isclose(value, user_parameters[key][0], rel_tol=1e-4):
            method = next((f"with_{each[:-2]}" for each in (TERM, INTEGRAL) if name.startswith(each)), "with_law")
            shared = ", for every law and term that asks for it" if is_shared else ""
            before = table["parameters"][key]
            warnings.append(f"{method} has set {key} to {written}, in place of the case's {before}{shared}.")
        table["parameters"][key] = spell(value, unit)
    if not name.startswith(INTEGRAL):  # which is listed already, with what it runs over
        list_key = "terms" if name.startswith(TERM) else "replaced"
        table[list_key] = list(dict.fromkeys([*table[list_key], name.removeprefix(TERM)]))
    table["functions"].pop(name, None)
    if (python_name := getattr(function, "__name__", "")).isidentifier() and python_name != function_name(name):
        table["functions"][name] = python_name
    changed = dataclasses.replace(
        case.with_entries({"laws": table}),
        _laws={**case._laws, name: function},
        _warnings=(*case._warnings, *warnings),
        _units={**case._units, **units_in({"laws.parameters": parameters})},
    )
    if not missing_laws(changed):
        formulation_of(changed)  # so that a faulty law fails here
    return changed


def without_default_start(case: Case) -> Case:
    """Return the case without the unfished equilibrium start if `load` supplied that by default, or else unchanged."""
    if not case._has_default_start:
        return case
    return dataclasses.replace(case, _has_default_start=False).with_entries({"spin_up": None})


def with_warning(case: Case, warning: str) -> Case:
    """Return a copy of a case that adds a warning to the summary of any job that uses it."""
    return dataclasses.replace(case, _warnings=(*case._warnings, warning))


def given_warnings(case: Case) -> tuple[str, ...]:
    """Return the warnings that were given while a case was made."""
    return case._warnings


def units_of(case: Case) -> Mapping[str, str]:
    """Return the units in which a case's quantities were written, by their dotted names in lower case."""
    return case._units


def with_units(case: Case, units: Mapping[str, str]) -> Case:
    """Return a copy of a case whose quantities count as written in these `units`, by dotted name in lower case."""
    return dataclasses.replace(case, _units=units)


def with_source(case: Case, path: Path) -> Case:
    """Return a copy of a case that lists `path` among the files that it was made from."""
    return dataclasses.replace(case, _sources=(*case._sources, path.resolve()))


def inputs_of(case: Case) -> list[Path]:
    """Return every file that a case was made from or that it reads. No job may replace or delete one of them."""
    return [*case._sources, *case.settings.files()]


def function_name(law: str) -> str:
    """Return the name of a law's function in a file of laws: "fleets_net_selectivity" for "fleets.net.selectivity"."""
    return re.sub(r"\W", "_", law.removeprefix(TERM).removeprefix(INTEGRAL))


def replaceable_laws(case: Case) -> list[str]:
    """Return the names of the laws that a user may replace: the model's, and those of the case's coefficients."""
    return [*model_of(case).laws, *case.settings.coefficient_laws()]


def as_toml(case: Case, changes: Mapping[str, Any], spell_path: Callable[[Path], str] = str) -> str:
    """Return the text of the case file with some entries changed, and with its paths written by `spell_path`.

    `changes` has the new entries by dotted name. They are not validated.
    """
    return tomli_w.dumps({FORMAT_KEY: FORMAT_VERSION} | override(case.settings.written(spell_path), changes))


def laws_of(case: Case) -> list[str]:
    """Return the names of the laws that a case replaces, and of its integrals and terms with their prefixes.

    A name is listed whether or not its function has been supplied yet.
    """
    table = law_table(case)
    return [
        *sorted(table.replaced),
        *(INTEGRAL + name for name in table.integrals),
        *(TERM + name for name in table.terms),
    ]


def supplied_functions(case: Case) -> dict[str, Law]:
    """Return the Python functions that have been supplied so far for a case's laws, integrals and terms.

    The name of an integral or a term has its prefix.
    """
    return {name: case._laws[name] for name in laws_of(case) if name in case._laws}


def missing_laws(case: Case) -> list[str]:
    """Return the names of the replaced laws and the terms that a case lists, but for which it has no function."""
    return [name for name in laws_of(case) if name not in case._laws]


def require_laws(case: Case) -> None:
    """Raise an InputError if a case lists a replaced law or a term whose function has not been supplied."""
    missing = missing_laws(case)
    for key, prefix, verb, method in (
        ("replaced", "", "replaces", "with_law"),
        ("integrals", INTEGRAL, "integrates", "with_integral"),
        ("terms", TERM, "adds", "with_term"),
    ):
        if names := [name for name in getattr(law_table(case), key) if prefix + name in missing]:
            raise InputError(
                f"laws.{key}: the case {verb} {listing(sorted(names), most=99)}, whose code a case file does not hold. "
                f"Supply it with --laws FILE.py, or from Python with {method}"
            )


def formulation_of(case: Case) -> Formulation:
    """Return a case's equation and laws, with the user's laws, integrals and terms, its indices and its open edges.

    They are derived anew in each call. An InputError is raised if a listed law or term has no function or is faulty, if
    the model has no weak form, or if a user's parameter has a name that the model already uses.
    """
    require_laws(case)
    user_parameters = user_parameters_of(case)
    table = law_table(case)
    formulate = model_of(case).formulate
    if formulate is None:
        raise InputError(f"model: '{case.settings.model}' has no weak form")
    if user_parameters or table.integrals:
        built_in = formulate(case.settings.model_copy(update={"laws": None}), {}, ())
        taken = {*built_in.law.names(), *built_in.equation.space.symbols, *replaceable_laws(case)}
        taken |= case.settings.all_parameters().keys()
        if clashing := table.integrals.keys() & {*taken, *user_parameters, *TERM_SYMBOLS, *KERNEL_SYMBOLS}:
            raise InputError(f"laws.integrals: the model already has the name '{min(clashing)}'; choose another")
        if clashing := user_parameters.keys() & taken:
            raise InputError(
                f"{min(clashing)}: the model already has this name; choose another, or set a parameter of the model's "
                "own with with_entries"
            )
    replaced = {name: case._laws[name] for name in table.replaced}
    formulation = formulate(case.settings, replaced, user_parameters)
    if isinstance(case.settings, FishedSettings) and (case.settings.indices or case.settings.tags):
        formulation = formulation.with_indices(case.settings, replaced)
    if isinstance(case.settings, OceanSettings) and case.settings.domain.open:
        formulation = formulation.with_open_edges(case.settings, replaced)
    weights = {name: case._laws[INTEGRAL + name] for name in table.integrals}
    formulation = formulation.with_integrals(weights, [name for name, over in table.integrals.items() if over == "sea"])
    formulation = formulation.with_terms({name: case._laws[TERM + name] for name in table.terms})
    formulation.fish_fields  # noqa: B018 - so that integrals which need each other in a circle are refused here
    return formulation


def start_of(case: Case) -> GivenDensity | None:
    """Return the initial density that was given on a mesh or as a function of points, or None if there is none."""
    return case._start if START in laws_of(case) else None


def with_whole_start(case: Case) -> Case:
    """Return a case in which every rank holds all of any initial density that was given on a distributed mesh.

    Any group of ranks can then run the case by itself. All ranks that share that mesh must call this.
    """
    return dataclasses.replace(case, _start=case._start.whole()) if case._start else case


def user_parameters_of(case: Case) -> Declared:
    """Return the value and the Measure of each parameter of the user's laws and terms, in the units that laws get."""
    in_cm_and_years = model_of(case).in_cm_and_years
    converted = {name: to_si(written, in_cm_and_years) for name, written in law_table(case).parameters.items()}
    return {name: (value, Measure(unit)) for name, (value, unit) in converted.items()}
