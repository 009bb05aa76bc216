"""Filling in and leaving out the defaults of a case's written entries.

A job is resumed only if its entries are those that it stored. Keys may have been added since, so a key that is missing
must count as equal to a key that has its default.
"""

import copy
import inspect
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from fe_fish.case.declare import Table

type KeyPath = tuple[str | int, ...]  # the keys and list positions that lead to an entry, from the top of the case


class DeclaredKey(NamedTuple):
    """One declared key of one table of a case, such as `catchability` in `[fleets.net]`."""

    name: str
    table: Table
    table_path: KeyPath  # ("fleets", "net")
    table_key: str  # the declared key that holds the table: "fleets", or "" at the top of the case

    @property
    def is_stated(self) -> bool:
        """Whether the case gives this key, even if with its default value."""
        return self.name in self.table.model_fields_set

    @property
    def is_built_in(self) -> bool:
        """Whether fe_fish declares this key, and not a user's own model."""
        owner = next(base for base in type(self.table).__mro__ if self.name in inspect.get_annotations(base))
        return owner.__module__.startswith("fe_fish.")

    @property
    def dotted_name(self) -> str:
        """The key's name from the top of the case, such as "fleets.net.catchability"."""
        return ".".join(map(str, (*self.table_path, self.name)))

    def table_in(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return the dictionary in a case's nested `entries` that this key belongs in, or a new empty one if none.

        The dictionary is not a copy, so a change to it changes `entries`.
        """
        inner: Any = entries
        try:
            for step in self.table_path:
                inner = inner[step]
        except (LookupError, TypeError):
            return {}
        return inner if isinstance(inner, dict) else {}


def declared_keys(table: Table, path: KeyPath = (), table_key: str = "") -> Iterator[DeclaredKey]:
    """Yield each declared key of a table and of the tables inside it, with a table's key before the keys in it.

    `path` and `table_key` say where `table` is in its case, as in DeclaredKey.
    """
    for name, value in table:
        if name in type(table).model_fields:  # a further forcing field is not declared, but the keys in it are
            yield DeclaredKey(name, table, path, table_key)
        for inner_path, inner in _tables_in(value, (*path, name)):
            yield from declared_keys(inner, inner_path, name)


def _tables_in(value: Any, path: KeyPath) -> Iterable[tuple[KeyPath, Table]]:
    """Yield the outermost tables in the entry at `path`, which may be a table, a list or a dictionary, with paths."""
    if isinstance(value, Table):
        yield path, value
    elif isinstance(value, dict | list | tuple):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _tables_in(item, (*path, step))


def stated_entries(settings: Table) -> dict[str, Any]:
    """Return the entries that a case gives itself, as a case file has them. Reading them gives the same settings.

    Keys that the case leaves to their defaults are left out. A table whose default has entries is kept, so that a
    change to one of its keys does not lose the others.
    """
    entries = settings.written()
    for key in declared_keys(settings):
        if not key.is_stated and not (isinstance(default := key.table.written_default(key.name), dict) and default):
            key.table_in(entries).pop(key.name, None)
    return entries


def with_missing_keys(stored: Mapping[str, Any], present: Mapping[str, Any], settings: Table) -> dict[str, Any]:
    """Return a copy of a job's `stored` entries, with the default of each key that only the `present` entries have.

    `present` was written from `settings`. A key that follows from other keys gets its present value. Keys that
    `solver.accuracy` may choose, and keys without a default, stay missing.
    """
    filled = copy.deepcopy(dict(stored))
    for key in declared_keys(settings):
        now = key.table_in(present)
        if key.name in now and key.name not in key.table.accuracy_keys:  # whose absence is a choice
            value = now[key.name] if key.name in key.table.derived_keys else key.table.written_default(key.name)
            if value is not None:
                key.table_in(filled).setdefault(key.name, value)
    return filled


def without_defaults(entries: Mapping[str, Any], settings: Table) -> dict[str, Any]:
    """Return a copy of the `entries` written from `settings`, less those at their defaults or derived from others.

    A key is removed both from its nested table and from the top level of `entries`, if it stands there under its dotted
    name. Keys that `solver.accuracy` may choose are kept. So are all the keys of a user's own model, since their
    defaults can change without a new format.
    """
    kept = copy.deepcopy(dict(entries))
    for key in reversed(list(declared_keys(settings))):  # so that a table is emptied before it is compared
        if key.is_built_in and key.name not in key.table.accuracy_keys:
            default = key.table.written_default(key.name)
            for table, name in ((key.table_in(kept), key.name), (kept, key.dotted_name)):
                if name in table and (table[name] == default or key.name in key.table.derived_keys):
                    del table[name]
    return kept
