"""What an earlier job has left in a folder: whether it is the same job, and whether it was stopped or has finished."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_fish.case.formats import FORMAT_KEY, has_former_defaults
from fe_fish.case.reading import override
from fe_fish.errors import InputError, listing, warn
from fe_fish.io.output.checkpoints import (
    CODE,
    is_of_this_version,
    must_resume,
    read_stopped_job,
    require_same_job,
    with_file_checksums,
)
from fe_fish.io.output.folder import SUMMARY, write_json
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, former_defaults_warning, with_whole_start, without_default_start
from fe_fish.simulation.provenance import identity_of

FINGERPRINT = "fingerprint"  # its key in a summary

_NO_CODE = [None]  # what the fingerprint of a case without a user's code is taken of


@dataclass(frozen=True, eq=False)
class JobPlan:
    """How a job is to begin in its folder."""

    case: Case  # to work on: with the former defaults, if an earlier release began the job
    identity: dict[str, Any]  # to be saved with its progress
    fingerprint: dict[str, str]  # to be saved with its results
    stopped: dict[str, Any] | None = None  # what the job that it resumes has saved
    finished: dict[str, Any] | None = None  # the summary, if the job has nothing left to do
    replaces: bool = False  # whether it may replace the files of an earlier job


def plan_job(
    case: Case, command: str, marker: Path, folder: Path, resume: bool, force: bool, comm: MPI.Intracomm, **options: Any
) -> JobPlan:
    """Decide whether a job starts, resumes or has finished. One that differs from the job in its folder is refused.

    `marker` is the file that the job leaves when it is stopped. `options` are what else its results depend on.
    """
    whole = with_whole_start(case)
    identity = on_root(comm, lambda: identity_of(whole, command))
    fingerprint = _fingerprint(identity | options)
    if not on_root(comm, lambda: must_resume(marker, folder, resume, force)):
        finished = on_root(comm, lambda: _finished(case, identity | options, folder)) if resume and not force else None
        return JobPlan(case, identity, fingerprint, finished=finished, replaces=force)
    stopped = on_root(comm, lambda: read_stopped_job(marker))
    earlier, now = stopped, identity
    if has_former_defaults(stopped[FORMAT_KEY]):
        case = without_default_start(case)
        identity = on_root(comm, lambda: identity_of(with_whole_start(case), command))
        former = case.settings.former_defaults
        now = override(identity, case.settings.formerly_written(identity) | former(identity))
        earlier = stopped | {"identity": override(stopped["identity"], former(stopped["identity"]))}
        case = case.with_entries(case.settings.formerly_written(identity) | former(identity))
        if pinned := former(identity):
            warn(former_defaults_warning(pinned))
    require_same_job(earlier, now)
    if not is_of_this_version(stopped):
        unchecked = " It cannot tell whether the code of the laws is still the same." * bool(identity[CODE])
        warn(f"Another version of fe_fish began this job, and its readings hold for the part that it did.{unchecked}")
    return JobPlan(case, identity, fingerprint, stopped=stopped, replaces=True)


def _fingerprint(identity: Mapping[str, Any]) -> dict[str, str]:
    """A short hash of each part of a job's identity."""
    parts = with_file_checksums(identity, identity["checksum"]) | {CODE: identity[CODE] or _NO_CODE}
    return {
        name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:12] for name, part in parts.items()
    }


def sign(folder: Path, fingerprint: Mapping[str, str]) -> None:
    """Add a job's fingerprint to the summary in a folder."""
    write_json(folder / SUMMARY, json.loads((folder / SUMMARY).read_text()) | {FINGERPRINT: fingerprint})


def _finished(case: Case, identity: Mapping[str, Any], folder: Path) -> dict[str, Any] | None:
    """The summary that this job has left in a folder, or None if there is none. That of another job is refused."""
    try:
        summary = dict(json.loads((folder / SUMMARY).read_text()))
        earlier = dict(summary[FINGERPRINT])
        is_of_earlier_release = has_former_defaults(summary[FORMAT_KEY])
    except (OSError, ValueError, KeyError, TypeError):
        return None  # any files there are refused when the job begins
    if is_of_earlier_release:
        identity = override(identity, case.settings.formerly_written(identity))
        if pinned := case.settings.former_defaults(identity):
            summary["warnings"] = [*summary["warnings"], former_defaults_warning(pinned)]
    fingerprint = _fingerprint(identity)
    if changed := [name for name in {**earlier, **fingerprint} if earlier.get(name) != fingerprint.get(name)]:
        raise InputError(
            f"{folder} already holds the results of a job that differs from this one in {listing(changed)}; "
            "choose another folder, or replace them with --force"
        )
    return summary
