"""The failures that fe_fish explains to its users."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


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
    """Put the name of a case-file entry in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{entry}: {error}") from None


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them all."""
    names = list(known)
    close = get_close_matches(name.lower(), names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names)}."
