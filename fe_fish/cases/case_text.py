"""A case's entries as TOML that people can read, with short tables on one line."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_WIDTH = 120
_OF_TABLES = (
    "groups",
    "settlements",
    "migration",
    "fleets",
    "surveys",
    "indices",
    "varying",
    "blocks",
)  # each has a heading


def as_text(entries: Mapping[str, Any]) -> str:
    """Return the TOML text of a case's entries."""
    return "\n".join(_lines(entries, [])).lstrip() + "\n"


def _lines(table: Mapping[str, Any], path: list[str]) -> Iterator[str]:
    """Yield the lines of the table at this `path` of keys: its heading, its short entries, and then its long tables."""
    has_headings = not path or (len(path) == 1 and path[0] in _OF_TABLES)
    lines = {key: f"{_key(key)} = {_inline(value)}" for key, value in table.items()}
    inner = [
        key for key, value in table.items() if isinstance(value, dict) and (has_headings or len(lines[key]) > _WIDTH)
    ]
    if path and (len(inner) < len(table) or not table):
        yield f"\n[{'.'.join(map(_key, path))}]"
    for key, value in table.items():
        if key not in inner:
            yield _as_column(key, value) if isinstance(value, list) and len(lines[key]) > _WIDTH else lines[key]
    for key in inner:
        yield from _lines(table[key], [*path, key])


def _as_column(key: str, items: list[Any]) -> str:
    """Return a list that is too long for one line, with as many items on each line as fit."""
    words = ", ".join(_inline(item).replace(" ", "\0") for item in items).replace(",\0", ", ") + ","
    lines = textwrap.wrap(
        words, _WIDTH, initial_indent="    ", subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join([f"{_key(key)} = [", *lines, "]"]).replace("\0", " ")


def _key(key: str) -> str:
    """Return a key as TOML has it, in quotes unless it is bare."""
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key)


def _inline(value: Any) -> str:
    """Return a value as TOML on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return f"{value:.15g}" if abs(value) < 1e15 else repr(value)
    return json.dumps(value, ensure_ascii=False)
