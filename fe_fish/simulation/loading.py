"""From a case file, and a file of laws if there is one, to a Case."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fe_fish import cases
from fe_fish.case.declare import in_lower_case, keyword
from fe_fish.case.formats import FORMAT_KEY, has_former_defaults, version_of_case
from fe_fish.case.laws import START
from fe_fish.case.reading import override, read_entries, validate
from fe_fish.case.written_units import units_in
from fe_fish.errors import InputError, collecting_warnings, listing, suggest, warn
from fe_fish.population.registry import foreign_entries, registered_models, settings_class
from fe_fish.simulation.case import (
    INTEGRAL,
    TERM,
    Case,
    function_name,
    law_table,
    laws_of,
    model_of,
    replaceable_laws,
    with_source,
    with_warning,
)
from fe_fish.simulation.case_warnings import former_defaults_warning
from fe_fish.simulation.law_files import LawFile, run_law_file


def load(
    case: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    folder: Path | None = None,
    laws: str | Path | None = None,
) -> Case:
    """Return the Case of a case file, of a parameter file of SEAPODYM, or of the name of a bundled case.

    `overrides` change entries as `--set` does. Paths in the case are relative to `folder`, which is by default that of
    the case file. `laws` is a Python file of laws, terms or models, as for `--laws`. A case with `[recruitment]` but
    neither `[initial]` nor `[spin_up]` is set to start from the unfished equilibrium. An InputError is raised if the
    case is missing or invalid.
    """
    law_file = run_law_file(Path(laws)) if laws else None  # first, since it may register the case's model
    path = _locate(case)
    home = path.resolve().parent
    with collecting_warnings() as warnings:
        entries = foreign_entries(path) or _in_present_format(read_entries(path), path)
        entries = in_lower_case(override(entries, overrides or {}), ["model"])
    if "model" not in entries:
        raise InputError('model: the file must start with model = "..."; docs/case-file.md lists the models')
    entries["model"] = keyword(entries["model"])
    name = str(case) if str(case) in cases.names() else home.name if path.name == cases.CASE_FILE else path.stem
    folder = Path(folder or home)
    # R0 sets the size of the stock, so a case that gives no other start begins unfished, not at the paper's density.
    starts_unfished = {"recruitment", "initial", "spin_up"} & set(map(str.lower, entries)) == {"recruitment"}
    starts_unfished &= "spin_up" in settings_class(entries["model"]).model_fields
    entries |= {"spin_up": {"equilibrium": "unfished"}} if starts_unfished else {}
    settings = validate(settings_class(entries["model"]), entries, folder)
    loaded = Case(
        name,
        settings,
        folder,
        _warnings=tuple(warnings),
        _sources=(path.resolve(),),
        _units=units_in(entries),
        _has_default_start=starts_unfished,
    )
    return with_laws_from(loaded, law_file) if law_file else loaded


def with_settings_from(case: Case, path: Path) -> Case:
    """Return a case that has the entries of the file at `path`, and the Python functions of another `case`.

    Raises InputError if that file is invalid, or is of another model.
    """
    other = load(path)
    if other.settings.model != case.settings.model:
        raise InputError(f"{path} is of another model than {case.settings.model}")
    return dataclasses.replace(
        case, settings=other.settings, _units=other._units, _has_default_start=other._has_default_start
    )


def _in_present_format(entries: dict[str, Any], path: Path) -> dict[str, Any]:
    """Return the entries of the case file at `path`, without the one that gives its format version.

    If an earlier release stored the file, entries are added that keep that release's defaults, with a warning.
    """
    version = version_of_case(entries, path)
    entries = {key: value for key, value in entries.items() if key != FORMAT_KEY}
    if not has_former_defaults(version) or "model" not in entries:
        return entries
    if pinned := settings_class(keyword(entries["model"])).former_defaults(entries):
        warn(former_defaults_warning(pinned))
    return override(entries, pinned)


def _locate(case: str | Path) -> Path:
    """Return the path of the case file that `case` stands for: a file, a folder, or the name of a bundled case.

    An InputError is raised if there is no such file.
    """
    path = Path(case)
    if str(case) in cases.names() and not path.is_file():
        path = cases.locate(str(case))
    elif path.is_dir():
        path = _case_file_in(path)
    if not path.is_file():
        raise InputError(f"'{case}' is neither a case file nor a bundled case. {suggest(str(case), cases.names())}")
    return path


def _case_file_in(folder: Path) -> Path:
    """Return the path of a folder's case.toml. If there is none, raise an InputError that suggests its other cases."""
    if (folder / cases.CASE_FILE).is_file():
        return folder / cases.CASE_FILE
    others = " or ".join(map(str, sorted(folder.glob("*.toml"))))
    advice = f" Did you mean {others}?" if others else ""
    raise InputError(f"the folder '{folder}' has no {cases.CASE_FILE}.{advice}")


def with_laws_from(case: Case, file: LawFile) -> Case:
    """Return a case with the functions from a `file` for the laws, integrals and terms that it lists under `[laws]`.

    If it lists none, each function that the file defines under the name of a law replaces that law. An InputError is
    raised if a listed function is missing, or if there is nothing to take from the file, not even the model. A law of
    the file's that the case's list omits adds a warning. The file becomes one of the case's inputs, and a law of the
    start is set by `with_start`.
    """
    case = with_source(case, file.path)
    known = replaceable_laws(case)
    table = law_table(case)
    offered = [law for law in known if function_name(law) in file.defined]
    if not laws_of(case):
        if not offered and model_of(case) in registered_models():
            return case  # the file is there for its model
        if not offered:
            raise InputError(
                f"{file.path} has no function with the name of a law. The model's are: {', '.join(known) or 'none'}. "
                "A term must be named under laws.terms, and an integral under laws.integrals"
            )
        case = case.with_entries({"laws.replaced": offered})
    wanted = laws_of(case)
    for law in wanted:
        names = [name for name in (table.functions.get(law), function_name(law)) if name]
        functions = [file.functions[name] for name in names if name in file.functions]
        if not functions:
            added = [
                f"adds the {each[:-2]} '{function_name(law)}'" for each in (TERM, INTEGRAL) if law.startswith(each)
            ]
            role = added[0] if added else f"replaces the law '{law}'"
            raise InputError(f"the case {role}, but {file.path} has no function {' or '.join(names)}")
        if law.startswith(TERM):
            case = case.with_term(function_name(law), functions[0])
        elif law.startswith(INTEGRAL):
            case = case.with_integral(function_name(law), functions[0], table.integrals[function_name(law)])
        else:
            case = case.with_start(functions[0]) if law == START else case.with_law(law, functions[0])
    if unused := [law for law in offered if law not in wanted]:
        return with_warning(
            case,
            f"{file.path.name} also has {listing(unused)}, which is not under laws.replaced and so replaces no law.",
        )
    return case
