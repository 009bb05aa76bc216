"""The errors and the warnings that fe_fish gives its users."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

# The entries named by the enclosing `blame` blocks, outermost first, and the list of `collecting_warnings`.
_entries: ContextVar[tuple[str, ...]] = ContextVar("entries", default=())
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class FishError(Exception):
    """A failure whose message is all that the user needs."""


class InputError(FishError):
    """A case, a file or an argument cannot be used."""


class SolverError(FishError):
    """The numerical method failed."""


class Stopped(FishError):
    """A signal or the wall-time limit has ended a job, which can be resumed."""


@contextmanager
def blame(entry: str) -> Iterator[None]:
    """Put the name of a case-file entry in front of any InputError or warning that arises inside the block."""
    before = _entries.set((*_entries.get(), entry))
    try:
        yield
    except InputError as error:
        raise InputError(f"{entry}: {error}") from None
    finally:
        _entries.reset(before)


def warn(message: str) -> None:
    """Give a warning that does not stop the work: in the job's summary, or outside a job as a Python warning.

    The names of any enclosing `blame` blocks are put in front. A job keeps each distinct text only once.
    """
    text = ": ".join([*_entries.get(), message])
    collected = _collected.get()
    if collected is None:
        warnings.warn(text, stacklevel=2)
    elif text not in collected:
        collected.append(text)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather in a list what `warn` reports inside the block, each text once. An enclosing block gets none of it."""
    collected: list[str] = []
    before = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(before)


def warnings_so_far() -> list[str]:
    """Return the warnings that this rank has gathered in the innermost `collecting_warnings` block.

    Outside such a block the list is empty.
    """
    return list(_collected.get() or ())


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the `known` name nearest to a mistyped `name`, or else lists them all."""
    names = list(known)
    if not names:
        return "There are none."
    close = get_close_matches(name.lower(), names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names)}."


def listing(texts: Iterable[object], most: int = 6) -> str:
    """Return up to `most` distinct texts in quotes, with a count of any others, for a message."""
    distinct = list(dict.fromkeys(map(str, texts)))
    shown = ", ".join(f"'{text}'" for text in distinct[:most])
    return shown + (f" and {len(distinct) - most:,} more" if len(distinct) > most else "")
