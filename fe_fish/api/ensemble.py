"""An ensemble's job: the fits of its members, each in a folder of its own, and the files of their pooled result."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from fe_fish.advice.ensemble import pooling
from fe_fish.advice.ensemble.members import Member, described, ensemble_of, members_of, started_from
from fe_fish.api.advice import retrospective_in_folder
from fe_fish.api.estimation import fit_in_folder
from fe_fish.api.fit_files import STOCK_TABLE, write_case, write_stock_tables
from fe_fish.api.job import JobFiles, no_progress, resumable_job, work_unless_finished
from fe_fish.api.reports import write_missing_report
from fe_fish.case.base_settings import ManagedSettings
from fe_fish.errors import InputError, SolverError, collecting_warnings
from fe_fish.estimation.jobs import groups_for
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import FITTED_CASE, SUMMARY, ZONE_TABLE, write_json
from fe_fish.io.output.summaries import EnsembleSummary, MemberEntry, RetrospectiveSummary
from fe_fish.parallel import on_root, together
from fe_fish.simulation.case import Case, settings_of, with_whole_start
from fe_fish.simulation.loading import with_settings_from
from fe_fish.simulation.provenance import completed_summary, extent_of
from fe_fish.simulation.run import Progress

ENSEMBLE_CASE = "ensemble.toml"

_MEMBERS = "members"  # the folder of their fits
_OF_CENTRAL = "In the central member: "


class _Outcome(NamedTuple):
    """What one member's jobs have given."""

    summary: Any  # of its fit, or None if that could not be made
    retrospective: RetrospectiveSummary | None = None
    failure: str = ""  # why the member cannot be used


def _has_no_stock(case: Case) -> bool:
    """Return whether a case simulates only its tagged fish."""
    return settings_of(case, ManagedSettings).is_empty


@dataclasses.dataclass
class _Fits:
    """Fits a case's members in folders under `folder`. `force` and `resume` are the flags of the whole job."""

    case: Case
    folder: Path
    force: bool
    resume: bool
    progress: Progress

    def _outcome(self, member: Member, comm: MPI.Intracomm) -> _Outcome:
        """Fit one member on the ranks of `comm`, and make any retrospective analysis that its weight needs."""
        ensemble, folder = ensemble_of(self.case), self.folder / member.name

        def progress(label: str, done: int, total: int | None) -> None:
            """Pass on a step of the member's jobs, with the member's name."""
            self.progress(f"member {member.name}, {label}", done, total)

        summary = None
        try:
            with collecting_warnings():  # which the member's own summary has
                fit = fit_in_folder(member.case, False, folder, self.force, self.resume, comm, progress)
                summary = fit.summary
                if not (summary["converged"] and ("series" in summary or _has_no_stock(self.case))):
                    return _Outcome(
                        summary, failure="it gives no stock" if summary["converged"] else "it did not converge"
                    )
                if ensemble.weights != "hindcast":
                    return _Outcome(summary)
                flags = self.force, self.resume
                peeled = retrospective_in_folder(
                    fit.case, ensemble.peels, folder / "retrospective", *flags, comm, progress
                )
                return _Outcome(summary, peeled)
        except SolverError as error:
            return _Outcome(summary, failure=str(error))
        except InputError as error:
            raise InputError(f"ensemble, with {described(member.choices)}: {error}") from None

    def of(self, members: Sequence[Member], comm: MPI.Intracomm) -> list[_Outcome]:
        """Return every member's outcome on all ranks. Groups of ranks share each wave, after its neighbours' one."""
        outcomes: dict[int, _Outcome] = {}
        estimate = settings_of(self.case, ManagedSettings).estimate
        for wave in range(1 + max(member.wave for member in members)):
            numbers = [number for number, member in enumerate(members) if member.wave == wave]
            with groups_for(estimate, len(numbers), comm, None) as groups:
                found = {}
                with together(comm):
                    for number in groups.share(numbers):
                        member = members[number]
                        if member.neighbour is not None and not (near := outcomes[member.neighbour]).failure:
                            member = started_from(member, members[member.neighbour], near.summary["estimates"])
                        found[number] = self._outcome(member, groups.group)
                for of_group in groups.gathered(found):
                    outcomes |= of_group
        return [outcomes[number] for number in range(len(members))]


def _member_entries(members: Sequence[Member], outcomes: Sequence[_Outcome]) -> list[MemberEntry]:
    """Return each member's entry in the summary, with its weight. Raises SolverError if all have failed."""
    usable = [number for number, outcome in enumerate(outcomes) if not outcome.failure]
    if not usable:
        raise SolverError(f"no member of the ensemble can be used. Of the first: {outcomes[0].failure}")
    retrospectives = [each for number in usable if (each := outcomes[number].retrospective)]
    errors = dict(zip(usable, pooling.mean_errors(retrospectives), strict=True)) if retrospectives else {}
    weights = {number: members[number].weight / errors.get(number, 1.0) for number in usable}
    return [
        {
            "folder": f"{_MEMBERS}/{member.name}",
            "choices": member.choices,
            "weight": weights.get(number, 0.0) / sum(weights.values()),
            "failure": outcome.failure or None,
            "cost": outcome.summary and outcome.summary["cost"],
            "mase": errors.get(number),
            "series": None
            if outcome.failure or "series" not in outcome.summary
            else {key: each for key, each in outcome.summary["series"].items() if key not in ("by_month", "zones")},
            "estimates": {
                name: estimate
                for name, estimate in ({} if outcome.failure else outcome.summary["estimates"]).items()
                if not isinstance(estimate["value"], list)
            },
        }
        for number, (member, outcome) in enumerate(zip(members, outcomes, strict=True))
    ]


def _summary_entries(members: list[MemberEntry], outcomes: Sequence[_Outcome]) -> dict[str, Any]:
    """Return the entries of an EnsembleSummary that follow from its members' entries and outcomes."""
    warnings = [
        f"The member with {described(member['choices'])} is left out: {member['failure']}."
        for member in members
        if member["failure"]
    ]
    if not (usable := [member for member in members if member["series"]]):
        return {"members": members, "warnings": warnings}
    summaries = [outcome.summary for outcome in outcomes if not outcome.failure]
    series = [summary["series"] for summary in summaries]
    weights, choices = np.array([member["weight"] for member in usable]), [member["choices"] for member in usable]
    pooled = pooling.pooled_series(series, weights)
    central = pooling.central_member(series, pooled)
    if exact := sum(each["mature_biomass_t"]["lower"] is None for each in series):
        warnings.append(f"{exact} of the members have no errors of their own, so the intervals are too narrow.")
    return {
        "members": members,
        "central": usable[central]["folder"],
        "series": pooled,
        "shares_of_variance": {
            name: pooling.shares_of_variance(series, choices, weights, name, pooled["year"][-1])
            for name in ("mature_biomass_t", "b_over_b0")
            if name in pooled
        },
        "warnings": warnings + [_OF_CENTRAL + warning for warning in summaries[central]["warnings"]],
    }


def _write_files(case: Case, summary: EnsembleSummary, scratch: Path, folder: Path) -> None:
    """Write an ensemble's summary, its table of the stock, and its case into a `scratch` folder, bound for `folder`.

    That case is the central member's, with a list of all the usable ones. Without a stock there is only the summary.
    """
    write_json(scratch / SUMMARY, summary)
    if "series" not in summary:
        return
    members = [
        {"case": f"{member['folder']}/{FITTED_CASE}", "weight": member["weight"]}
        for member in summary["members"]
        if member["weight"]
    ]
    # A member's own case repeats its warnings.
    caveats = [warning for warning in summary["warnings"] if not warning.startswith(_OF_CENTRAL)]
    entries = {"projection.covariance": None, "projection.caveats": caveats, "projection.impact": False}
    central = with_settings_from(case, folder / summary["central"] / FITTED_CASE).with_entries(entries)
    write_case(central, {"projection.members": members}, scratch / ENSEMBLE_CASE, folder)
    write_stock_tables(scratch, summary["series"])


def ensemble(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> EnsembleSummary:
    """Fit every member of a case's `[ensemble]`, and return the summary, whose "series" pool them with their errors.

    With `out`, each member's fit has a folder under `members`, and `ensemble.toml` is a case whose projections pool the
    members too. A member that fails gets no weight, and a warning. The other arguments are as in `run`. A resumed
    ensemble keeps the members that have finished, and goes on with the others from their last evaluations.
    """

    def work(case: Case, scratch: Path, checkpoints: Checkpoints) -> None:
        """Fit the members, and write the ensemble's own files into the folder `scratch` on rank 0."""
        case = with_whole_start(case)
        with together(comm):
            members = members_of(case)
        on_root(comm, checkpoints.begin)
        outcomes = _Fits(case, folder / _MEMBERS, force, resume, progress).of(members, comm)
        entries = _summary_entries(_member_entries(members, outcomes), outcomes)
        summary = completed_summary("ensemble", case, entries, comm)
        on_root(comm, lambda: _write_files(case, summary, scratch, folder))

    ensemble_of(case)
    of_stock = [STOCK_TABLE, ZONE_TABLE, ENSEMBLE_CASE]
    files = JobFiles([SUMMARY], of_stock) if _has_no_stock(case) else JobFiles([SUMMARY, *of_stock])
    with resumable_job(comm, out, wall_time) as folder:
        summary = work_unless_finished(case, "ensemble", files, work, folder, force, resume, comm, **extent_of(case))
        if out is not None and report:
            write_missing_report(comm, folder)
        return summary
