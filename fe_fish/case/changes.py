"""Tables of changes to a case's other entries, as scenarios and ensembles have them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fe_fish.case.declare import is_data
from fe_fish.case.tables import files_matching


def by_dotted_name(written: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return some written changes by dotted name, with the names of files in a `folder` as absolute paths."""
    return dict(_leaves(_with_absolute_paths(written, folder)))


def _with_absolute_paths(value: Any, folder: Path, key: str = "") -> Any:
    """Return an entry with its file names, relative to `folder`, as absolute paths. `key` is the entry's own key.

    The case can then be saved elsewhere. Only a text that names an existing file is changed. A name with `*` becomes
    the list of the files that match, inside a table { file = [...] } unless `key` is "file".
    """
    if isinstance(value, dict):
        return {key: _with_absolute_paths(inner, folder, key.split(".")[-1]) for key, inner in value.items()}
    if isinstance(value, str) and "*" in value and (series := files_matching(value, folder)):
        return series if key == "file" else {"file": series}
    if isinstance(value, list):
        return [_with_absolute_paths(inner, folder) for inner in value]
    if isinstance(value, str) and value and is_data(folder / value):
        return (folder / value).resolve()
    return value


def _leaves(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted name, after `prefix`, and the value of each entry in nested tables.

    A table with a key `file`, `law` or `type` counts as one value, and is not entered.
    """
    for key, value in table.items():
        if isinstance(value, dict) and not value.keys() & {"file", "law", "type"}:  # those replace an entry whole
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
