"""The refusal of input that is nested too deeply for the recursive code that parses, copies and checks it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fe_fish.errors import InputError

_DEEPEST = 50  # levels of tables and lists; a case needs fewer than ten


def _too_deep(name: object) -> InputError:
    """Return the error for the file or the option with this name, which is nested too deeply."""
    return InputError(f"{name} is nested too deeply to be read; check its brackets and its keys")


@contextmanager
def refusing_deep_nesting(name: object) -> Iterator[None]:
    """Turn a RecursionError in the block into an InputError about the file or the option with this name."""
    try:
        yield
    except RecursionError:
        raise _too_deep(name) from None


def check_depth(value: Any, name: object, levels_above: int = 0) -> None:
    """Raise InputError if the dictionaries and lists in `value` are nested 50 levels deep or more.

    TOML's dotted keys can nest them so. `name` is what the message calls it, and `levels_above` counts the tables that
    it is nested in.
    """
    level = [value]
    for _ in range(levels_above, _DEEPEST):
        containers = [
            each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list)
        ]
        if not (level := [item for container in containers for item in container]):
            return
    raise _too_deep(name)
