"""What an earlier job has left in a folder: whether it is the same job, and whether it was stopped or has finished."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_fish.case.formats import FORMAT_KEY, has_former_defaults
from fe_fish.case.former_defaults import as_format_2, without_empty_thresholds, without_former_defaults
from fe_fish.case.reading import override
from fe_fish.case.stored_entries import with_missing_keys, without_defaults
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
from fe_fish.io.output.stored_summaries import read_summary
from fe_fish.io.output.summaries import CommonSummary
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, with_whole_start, without_default_start
from fe_fish.simulation.case_warnings import former_defaults_warning
from fe_fish.simulation.provenance import identity_of

_NO_CODE = [None]  # hashed in place of the code of a case that has none from its user


@dataclass(frozen=True, eq=False)
class JobPlan:
    """How a job is to begin in its folder."""

    case: Case  # the case to work on, with the former defaults if an earlier release began the job
    identity: dict[str, Any]  # to be saved with its progress
    fingerprint: dict[str, str]  # to be saved with its results
    stopped: dict[str, Any] | None = None  # what the job that it resumes has saved
    finished: Any = None  # the stored summary, of the job's own kind, if the job has nothing left to do
    replaces: bool = False  # whether it may replace the files of an earlier job


def plan_job(
    case: Case, command: str, marker: Path, folder: Path, resume: bool, force: bool, comm: MPI.Intracomm, **options: Any
) -> JobPlan:
    """Decide whether a job starts, resumes or has finished. One that differs from the job in its folder is refused.

    `command` is the job's name, such as "run", and `marker` the file that the job leaves when it is stopped. `resume`
    and `force` are the command's flags. `options` are any further values that the results depend on. All ranks of
    `comm` must call this together.
    """
    identity = _identity(case, command, comm)
    fingerprint = _fingerprint(without_defaults(identity | options, case.settings))
    if not on_root(comm, lambda: must_resume(marker, folder, resume, force)):
        finished = on_root(comm, lambda: _finished_summary(folder)) if resume and not force else None
        if finished and has_former_defaults(finished["format_version"]):
            former_case = without_default_start(case)
            finished = _accept_format_2(finished, former_case, _identity(former_case, command, comm) | options, folder)
        elif finished:
            _require_fingerprint(finished, [fingerprint], folder)
        return JobPlan(case, identity, fingerprint, finished=finished, replaces=force)
    stopped = on_root(comm, lambda: read_stopped_job(marker))
    stored = stopped["identity"]
    if has_former_defaults(stopped[FORMAT_KEY]):
        stored = without_empty_thresholds(override(stored, case.settings.former_defaults(stored)))
        case = _with_former_defaults(without_default_start(case))
        identity = _identity(case, command, comm)
    require_same_job(stopped | {"identity": with_missing_keys(stored, identity, case.settings)}, identity)
    if not is_of_this_version(stopped):
        unchecked = " It cannot tell whether the code of the laws is still the same." * bool(identity[CODE])
        warn(f"Another version of fe_fish began this job, and its readings hold for the part that it did.{unchecked}")
    return JobPlan(case, identity, fingerprint, stopped=stopped, replaces=True)


def _identity(case: Case, command: str, comm: MPI.Intracomm) -> dict[str, Any]:
    """Return on all ranks what identifies a job: its command, its case's entries, its files' contents and its code.

    All ranks of `comm` must call this.
    """
    whole = with_whole_start(case)
    return on_root(comm, lambda: identity_of(whole, command))


def _with_former_defaults(case: Case) -> Case:
    """Return the case with the defaults from before format 3 for the keys that it leaves out, and warn of them."""
    settings = case.settings
    entries = as_format_2(settings.written(), settings)
    entries.pop("laws", None)  # as in a stored identity, so that both are given the same defaults
    if pinned := settings.former_defaults(entries):
        warn(former_defaults_warning(pinned))
    return case.with_entries(settings.formerly_written(entries) | pinned)


def _fingerprint(identity: Mapping[str, Any]) -> dict[str, str]:
    """Return a short hash of each top-level part of a job's identity, by the part's name."""
    parts = with_file_checksums(identity, identity["checksum"]) | {CODE: identity[CODE] or _NO_CODE}
    return {
        name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:12] for name, part in parts.items()
    }


def add_fingerprint(folder: Path, fingerprint: Mapping[str, str]) -> None:
    """Add a job's fingerprint to the summary file in a folder."""
    write_json(folder / SUMMARY, read_summary(folder / SUMMARY) | {"fingerprint": fingerprint})


def _finished_summary(folder: Path) -> CommonSummary | None:
    """Return the summary of the finished job in a folder, or None if there is none with a fingerprint."""
    try:
        summary = read_summary(folder / SUMMARY)
        return summary | {"fingerprint": dict(summary["fingerprint"]), FORMAT_KEY: int(summary[FORMAT_KEY])}
    except (OSError, ValueError, KeyError, TypeError):
        return None  # any files there are refused when the job begins


def _accept_format_2(summary: CommonSummary, case: Case, identity: Mapping[str, Any], folder: Path) -> CommonSummary:
    """Return the `summary` of a job that finished in format 2, with a warning of the former defaults that it had.

    It is refused unless it is that of the job with this case and `identity`. `folder` is named in the message.
    """
    settings = case.settings
    entries = as_format_2(identity, settings)
    entries = override(entries, settings.formerly_written(entries))
    # A fitted case of that release was given the former defaults when it was read, after the job took its fingerprint.
    unpinned = without_former_defaults(entries, settings.former_defaults)
    _require_fingerprint(summary, [_fingerprint(entries), _fingerprint(unpinned)], folder)
    if pinned := settings.former_defaults(entries):
        return summary | {"warnings": [*summary["warnings"], former_defaults_warning(pinned)]}
    return summary


def _require_fingerprint(summary: CommonSummary, accepted: Sequence[Mapping[str, str]], folder: Path) -> None:
    """Refuse the finished job in a folder unless each part of its fingerprint is in one of the `accepted` ones."""
    stored = summary["fingerprint"]
    parts = {**stored, **accepted[0]}
    if changed := [name for name in parts if all(stored.get(name) != hashes.get(name) for hashes in accepted)]:
        raise InputError(
            f"{folder} already holds the results of a job that differs from this one in {listing(changed)}; "
            "choose another folder, or replace them with --force"
        )
