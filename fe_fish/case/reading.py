"""From a TOML file and overrides to checked tables, with one message for whatever is wrong."""

import copy
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import ValidationError

from fe_fish.case.declare import Table
from fe_fish.case.laws import laws_in_comments
from fe_fish.case.nesting import check_depth, refusing_deep_nesting
from fe_fish.case.text import decode, read_bytes
from fe_fish.errors import InputError, suggest, warn

# The two kinds of spin-up exclude each other, so an override of one removes the other.
_RIVALS = {"spin_up.years": "spin_up.equilibrium", "spin_up.equilibrium": "spin_up.years"}


def read_entries(path: Path) -> dict[str, Any]:
    """Return the entries of a case file as nested dictionaries, not yet checked.

    A file that is not Unicode may name its code page in a first key, `encoding`, which is no entry of the case. Raises
    InputError if the file cannot be read or is not TOML. For a file of fe_fish 0.1, the table `laws` is rebuilt from
    its comments.
    """
    raw = read_bytes(path)
    stated = re.search(rb"(?mi)^encoding *= *[\"']([-\w]+)[\"']", raw.split(b"\n[")[0])
    text, guess = decode(raw, path, stated[1].decode() if stated else None)
    if guess:
        warn(f'{path.name} is not UTF-8, and is read as {guess}; if that is wrong, start it with encoding = "...".')
    try:
        with refusing_deep_nesting(path):
            entries = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        is_repeated = re.search("twice|overwrite", str(error))
        cure = "Merge the two." if is_repeated else 'Quantities go in quotes, like "40 cm".'
        raise InputError(f"{path} is not valid TOML: {error}. {cure}") from None
    check_depth(entries, path)
    if stated:
        entries = {key: value for key, value in entries.items() if key.lower() != "encoding"}
    if "laws" not in entries and (laws := laws_in_comments(text)):
        entries["laws"] = laws
    return entries


def parse_override(text: str) -> tuple[str, Any]:
    """Return the dotted name and the value of `table.key=value`. A value that is not TOML is taken as plain text.

    Raises InputError if the text has no key or no equals sign.
    """
    key, sign, value = text.partition("=")
    if not sign or not key.strip():
        raise InputError(f"--set {text}: write it as table.key=value")
    try:
        with refusing_deep_nesting(f"--set {key.strip()}"):
            return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


def override(entries: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of nested `entries` with the `changes` made, each of which goes by its dotted name.

    A number in a name is a position in a list, from 0. A change to None removes an entry from its table. Failing that
    it is stored, and validation takes it as a key left out, or refuses its name. Missing tables are created, and a name
    that leads through a value raises InputError. Setting `spin_up.years` or `spin_up.equilibrium` removes the other,
    and with it `spin_up.tolerance`, unless the changes set those too. A change after which the mesh, the size cells and
    the time step are all given removes `solver.accuracy`.
    """
    changed = copy.deepcopy(dict(entries))
    for key, value in changes.items():
        check_depth(value, f"the change to '{key[:60]}'", key.count("."))
        table, last = _holder_of(changed, key)
        if value is None and "." in key and isinstance(table, dict) and last in table:
            del table[last]
        else:
            table[last] = copy.deepcopy(value)
        if (rival := _RIVALS.get(key)) and rival not in changes and value is not None:
            had_rival = table.pop(rival.rpartition(".")[2], None)
            if had_rival and "spin_up.tolerance" not in changes:  # the tolerance was for the other kind
                table.pop("tolerance", None)
    has_accuracy = _has(entries, "solver.accuracy") and _has(changed, "solver.accuracy")
    if has_accuracy and _gives_its_resolution(changed) and not _gives_its_resolution(entries):
        del changed["solver"]["accuracy"]  # it has nothing left to choose
    return changed


def _holder_of(entries: dict[str, Any], key: str) -> tuple[Any, str | int]:
    """Return the table or the list that holds the entry with the dotted name `key`, and its key or position there.

    A key that holds dots itself, as those of `[blocks]` do, is taken whole. Missing tables are created in `entries`.
    Raises InputError if the name leads through a value, or past the end of a list.
    """
    holder: Any = entries
    name, *rest = key.split(".")
    while True:
        place: str | int = name
        if isinstance(holder, list):
            if (place := int(name)) >= len(holder):
                raise InputError(f"{key}: the list has {len(holder)} items, which are numbered from 0")
        elif joined := [n for n in range(1, len(rest) + 1) if ".".join([name, *rest[:n]]) in holder]:
            place, rest = ".".join([name, *rest[: joined[-1]]]), rest[joined[-1] :]
        if not rest:
            return holder, place
        holder = holder[int(place)] if isinstance(holder, list) else holder.setdefault(place, {})
        name, *rest = rest
        if not (isinstance(holder, dict) or (isinstance(holder, list) and name.isdecimal())):
            raise InputError(f"{key}: '{place}' is a value, not a table; set it whole")


def _gives_its_resolution(entries: Mapping[str, Any]) -> bool:
    """Return whether a case's entries give the mesh, the size cells and the time step."""
    has_mesh = any(_has(entries, f"domain.{key}") for key in ("resolution", "adapt_nodes", "adapted", "mesh"))
    return has_mesh and _has(entries, "size.cells") and _has(entries, "time.step")


def _has(entries: Mapping[str, Any], name: str) -> bool:
    """Return whether nested entries have a value under a name of the form "table.key"."""
    table, key = name.split(".")
    return isinstance(entries.get(table), dict) and entries[table].get(key) is not None


def validate[T: Table](schema: type[T], entries: Mapping[str, Any], folder: Path) -> T:
    """Return the entries as a table of type `schema`, with paths relative to `folder`. Raises InputError if invalid."""
    try:
        return schema.model_validate(entries, context={"folder": folder})
    except ValidationError as error:
        # A mistyped key also leaves the right one missing, and is the more useful of the two to hear of.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_explain(schema, first)) from None


def declared(schema: type[Table], prefix: str = "") -> Iterator[tuple[str, type[Table], str]]:
    """Yield the dotted name, the table's class and the key of each entry that `schema` declares, at any depth.

    Each dotted name starts with `prefix`. In it, NAME stands for a name that the user chooses, such as a fleet's.
    """
    for key, field in schema.model_fields.items():
        yield prefix + key, schema, key
        for inner, named in _tables(field.annotation):
            placeholder = "NAME." if named else ""
            yield from declared(inner, f"{prefix}{key}.{placeholder}")


def _tables(annotation: Any, named: bool = False) -> Iterator[tuple[type[Table], bool]]:
    """Yield each Table class that a type admits, and whether it is inside a dictionary of user-chosen names.

    `named` says that `annotation` itself is inside one. Aliases, such as that of a coefficient, are not looked into.
    """
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation, named
    for argument in get_args(annotation):
        yield from _tables(argument, named or get_origin(annotation) is dict)


def _explain(schema: type[Table], problem: Any) -> str:
    """Return a message in the case file's terms for one of pydantic's errors in validating `schema`.

    `problem` is one item of `ValidationError.errors()`.
    """
    path = [str(part) for part in problem["loc"] if isinstance(part, str) and not part.startswith(("<", "["))]
    where = ".".join(path) or "case"
    if problem["type"] == "extra_forbidden":
        return f"{where}: unknown key. {_advice(schema, path)}"
    if problem["type"] == "missing":
        return f"{where}: this is required; add it to the case file"
    if problem["type"] == "less_than_equal":
        return f"{where}: should be at most {problem['ctx']['le']:,}, but is {problem['input']!r}"
    if problem["type"] == "value_error":
        return f"{where}: {problem['ctx']['error']}"
    if problem["type"] in ("model_type", "dict_type"):
        return f"{where}: should be a table, like {{ key = value }}, but is {problem['input']!r}"
    return f"{where}: {problem['msg'].removeprefix('Input ')}, but is {problem['input']!r}"


def _advice(schema: type[Table], path: list[str]) -> str:
    """Return a sentence on the unknown key at `path`: the table that it belongs in, or the known key most like it.

    `path` is the key's dotted name split at its dots, and `schema` the class of the case's settings. The result is ""
    if there is nothing to suggest.
    """
    known = [name.split(".") for name, _, _ in declared(schema)]
    siblings = [
        name[-1]
        for name in known
        if len(name) == len(path) and all(a in (b, "NAME") for a, b in zip(name[:-1], path, strict=False))
    ]
    homes = [name[:-1] for name in known if name[-1] == path[-1]]
    if len(set(map(tuple, homes))) == 1 and homes[0] != path[:-1]:
        return f"It belongs in [{'.'.join(homes[0])}]." if homes[0] else "It belongs at the top, before any table."
    return suggest(path[-1], dict.fromkeys(siblings)) if siblings else ""


def differences(before: Any, after: Any, path: str = "") -> list[str]:
    """Return a phrase for each entry that differs between two nested tables. An empty entry equals a missing one.

    A phrase is like "time.months was 12 and is now 24". `path` is the dotted name of the two tables, with a leading
    dot.
    """
    if isinstance(before, dict) and isinstance(after, dict):
        keys = before | after
        return [line for key in keys for line in differences(before.get(key), after.get(key), f"{path}.{key}")]
    are_empty = all(value in (None, [], {}) for value in (before, after))
    return [] if before == after or are_empty else [f"{path[1:]} was {before!r} and is now {after!r}"]
