"""Knowing the results of the very same job, so that resuming a job that has ended succeeds at once."""

import hashlib
import inspect
import json
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fe_fish.errors import InputError, listing
from fe_fish.io.checkpoints import by_contents
from fe_fish.io.folder import SUMMARY, checksum, write_json
from fe_fish.models.registry import registered_models
from fe_fish.simulation.case import Case, model_of, start_of, supplied_functions

FINGERPRINT = "fingerprint"  # its key in a summary


def fingerprint_of(case: Case, identity: Mapping[str, Any]) -> dict[str, str]:
    """A short hash of each thing on which a job's results depend: the parts of its `identity`, and the user's code."""
    parts = by_contents(identity, identity["checksum"])
    functions = list(supplied_functions(case))
    if (model := model_of(case)) in registered_models():
        functions += model.laws.values()
    parts["code"] = [*map(_code_of, functions), start_of(case) and _unknown()]
    return {
        name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:12] for name, part in parts.items()
    }


def _unknown() -> str:
    """Stands for what cannot be compared, and so equals nothing."""
    return uuid.uuid4().hex


def _code_of(function: Callable[..., Any]) -> list[Any]:
    """A function's file, its place there, and the values that it takes from around it."""
    try:
        file = checksum(Path(inspect.getfile(function)))
        around = inspect.getclosurevars(function)
    except (TypeError, OSError):  # no plain function, or one typed at a prompt
        return [_unknown()]
    taken = [*(function.__defaults__ or ()), *around.nonlocals.values(), *around.globals.values()]
    return [file, function.__code__.co_firstlineno, *map(_spelled, taken)]


def _spelled(value: Any) -> str:
    if inspect.ismodule(value) or inspect.isroutine(value) or inspect.isclass(value):
        return getattr(value, "__qualname__", value.__name__)
    return repr(value) if isinstance(value, int | float | str | None) else _unknown()


def sign(folder: Path, fingerprint: Mapping[str, str]) -> None:
    """Add a job's fingerprint to the summary in a folder."""
    write_json(folder / SUMMARY, json.loads((folder / SUMMARY).read_text()) | {FINGERPRINT: fingerprint})


def finished_summary(folder: Path, fingerprint: Mapping[str, str]) -> dict[str, Any] | None:
    """The summary that this job has left in a folder, if it has. Those of other jobs are refused."""
    try:
        summary = dict(json.loads((folder / SUMMARY).read_text()))
        earlier = dict(summary[FINGERPRINT])
    except (OSError, ValueError, KeyError, TypeError):
        return None  # any files there are refused when the job begins
    if changed := [name for name in {**earlier, **fingerprint} if earlier.get(name) != fingerprint.get(name)]:
        raise InputError(
            f"{folder} already holds the results of a job that differs from this one in {listing(changed)}; "
            "choose another folder, or replace them with --force"
        )
    return summary
