"""The failures and the doubts that fe_fish explains to its users."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_entries: ContextVar[tuple[str, ...]] = ContextVar("entries", default=())  # those being blamed, outermost first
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
    """Put the name of a case-file entry in front of any InputError or warning from inside."""
    before = _entries.set((*_entries.get(), entry))
    try:
        yield
    except InputError as error:
        raise InputError(f"{entry}: {error}") from None
    finally:
        _entries.reset(before)


def warn(doubt: str) -> None:
    """Report a doubt that does not stop the work: in the job's summary, or outside a job as a Python warning."""
    text = ": ".join([*_entries.get(), doubt])
    collected = _collected.get()
    if collected is None:
        warnings.warn(text, stacklevel=2)
    elif text not in collected:
        collected.append(text)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather in a list what `warn` reports inside the block, each text once. An outer block hears none of it."""
    collected: list[str] = []
    before = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(before)


def warnings_so_far() -> list[str]:
    """What this rank has gathered in the innermost `collecting_warnings`."""
    return list(_collected.get() or ())


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them all."""
    names = list(known)
    close = get_close_matches(name.lower(), names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names)}."


def listing(texts: Iterable[object], most: int = 6) -> str:
    """The first few distinct texts, in quotes, for a message."""
    distinct = list(dict.fromkeys(map(str, texts)))
    shown = ", ".join(f"'{text}'" for text in distinct[:most])
    return shown + (f" and {len(distinct) - most:,} more" if len(distinct) > most else "")
