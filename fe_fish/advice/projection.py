"""The course of a projection: its scenarios, impact map, closure and reference points, and then its draws."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fe_fish.advice import impact
from fe_fish.advice.between_zones import between_zones
from fe_fish.advice.draws import DrawPlan, draws_of
from fe_fish.advice.ensemble.projection import pooled_findings
from fe_fish.advice.findings import Findings
from fe_fish.advice.ledger import Ledger
from fe_fish.advice.long_run import YearTotals
from fe_fish.advice.place_data import PlaceData
from fe_fish.advice.projection_files import ProjectionFiles
from fe_fish.advice.reference import msy_near, yield_curve
from fe_fish.advice.status import ReferencePoints
from fe_fish.advice.study import Study
from fe_fish.advice.tasks import AT_MSY, Tasks, tasks_of_projection
from fe_fish.advice.temperatures import check_temperatures
from fe_fish.arrays import Array
from fe_fish.case.base_settings import ManagedSettings
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.projection import AT_EFFORT, PROPOSED, STATUS_QUO, UNFISHED
from fe_fish.errors import InputError, blame
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.parallel import Groups, on_root, together
from fe_fish.simulation.case import Case, model_of, with_whole_start
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.run import Progress

type Runs = dict[str, Callable[[int], Ledger]]  # by a scenario's name: the function from a draw's number to its ledger


def project(case: Case, comm: MPI.Intracomm, folder: Path, checkpoints: Checkpoints, progress: Progress) -> None:
    """Run a case's scenarios, impact map and reference points, and write their files into `folder`.

    Groups of the ranks of `comm` share the runs, and save each one in the `checkpoints`. All ranks must call this, and
    rank 0 writes. Raises InputError unless the case has a fished stock and at least twelve months.
    """

    def findings_of(case: Case, scope: str) -> Findings:
        """Return the findings of one case, whose saved runs have this scope."""
        return (model_of(case).project or _findings_of)(
            case, comm, partial(Tasks, checkpoints=checkpoints, progress=progress, scope=scope)
        )

    is_ensemble = isinstance(case.settings, ManagedSettings) and case.settings.projection.members
    findings = pooled_findings(case, findings_of) if is_ensemble else findings_of(case, "")
    on_root(comm, lambda: ProjectionFiles(findings).write(folder))


def _findings_of(case: Case, comm: MPI.Intracomm, make_tasks: Callable[..., Tasks]) -> Findings:
    """Run the projection of a model that goes month by month, and return its findings on all ranks.

    `make_tasks(groups, expected=count)` returns the runner of its tasks.
    """
    if not isinstance(case.settings, FishedSettings):
        raise InputError(
            f"model: '{case.settings.model}' has no fleets to manage; projections need a fished population"
        )
    case.settings.require_stock("a projection")
    if case.settings.time.months < 12:
        raise InputError("time.months: a projection goes on from the case's last year, so it needs at least 12")
    settings = case.settings.projection
    draws = draws_of(case)
    ocean = ocean_of(case, comm) if isinstance(case.settings, OceanSettings) else None
    case_for_groups = case if settings.ranks_each >= comm.size else with_whole_start(case)
    with blame("projection.ranks_each"):
        groups = Groups(comm, settings.ranks_each)
    tasks = make_tasks(groups, expected=tasks_of_projection(case.settings, draws))
    with groups:
        with together(comm):
            study = Study(case_for_groups, groups.group, ocean, draws.may_run)
        findings = Findings(
            case, PlaceData.of(case, study.past.fishery), study.past.row_counts, study.past.dynamics.zones.names
        )
        with together(comm):
            findings.add_warnings(check_temperatures(study))
        _find_all(study, tasks, findings, draws)
    return findings


class _Proposal(NamedTuple):
    """The impact maps, the closure that they suggest, and the runs by which that is judged."""

    maps: impact.ImpactMaps
    closed: Array  # the share (calendar month, place) to close
    runs: Runs  # of the closure and of any comparison at constant effort; empty if nothing is caught
    compared: list[Ledger]  # in draw 0: the run without a closure, and those with random ones


def _find_all(study: Study, tasks: Tasks, findings: Findings, draws: DrawPlan) -> None:
    """Run all that a projection asks for, and add it to the `findings`.

    The case's own parameters come first, since they give the closure and the effort at MSY. Each draw then does all its
    work at once, and so goes through its past only once. All ranks must call this.
    """
    settings, fleets = study.settings, study.past.settings.fleets
    scenarios: Runs = {STATUS_QUO: partial(study.scenario, None)}
    scenarios |= {name: partial(study.scenario, name) for name in study.scenarios} | {UNFISHED: study.unfished}
    central = tasks.run("scenarios", {name: partial(run, 0) for name, run in scenarios.items()})
    proposal = _proposal(study, tasks) if settings.impact and fleets else None
    closures = proposal.runs if proposal else {}
    central |= tasks.run("proposal", {name: partial(run, 0) for name, run in closures.items()})
    if settings.between_zones and fleets and len(study.past.dynamics.zones.names) > 1:
        findings.add_between_zones(between_zones(study, tasks))
    curve = yield_curve(partial(_equilibria, study, tasks)) if settings.reference_points else None
    msy = curve.msy if curve else None

    runs = scenarios | closures
    if msy and draws.may_run[-1].values:  # draws that replace no parameter have the central MSY
        runs[AT_MSY] = lambda draw: msy_near(partial(study.equilibrium, draw=draw), msy["effort"])
    ledgers, findings.spread = tasks.run_draws(draws, runs, central | {AT_MSY: {}})

    findings.add_runs({name: ledgers[name] for name in scenarios})
    if proposal:
        findings.add_impact(proposal.maps["impact"], proposal.maps["catch"])
    if proposal and closures:
        findings.add_runs({name: ledgers[name] for name in closures})
        gain = float((proposal.closed * proposal.maps["gain"]).sum())
        findings.add_proposal(proposal.closed, gain, central[PROPOSED], *proposal.compared)
    if curve:
        points = msy and ReferencePoints.of(msy, ledgers.get(AT_MSY, [{}] * len(ledgers[STATUS_QUO])))
        findings.add_reference_points(curve, study.pattern_years.of(fleets), points)


def _equilibria(study: Study, tasks: Tasks, multiples: Sequence[float]) -> list[YearTotals]:
    """Return the annual totals at equilibrium for each of some multiples of the usual effort, found as shared tasks."""
    runs = {f"{multiple} times the effort": partial(study.equilibrium, multiple) for multiple in multiples}
    return list(tasks.run("yield curve", runs).values())


def _proposal(study: Study, tasks: Tasks) -> _Proposal:
    """Find the impact maps and the best closure that they suggest, and run any random closures to compare it with.

    The run without any closure is made too. If nothing is caught there are no runs. All ranks must call this.
    """
    settings = study.settings
    random = np.random.default_rng(study.settings.seed)
    (maps,) = tasks.run("impact", {"adjoint": partial(impact.impact_maps, study)}).values()
    closed = impact.best_closure(maps, settings.catch_loss)
    if not maps["catch"].any():
        return _Proposal(maps, closed, {}, [])
    comparisons = {"no closure": 0 * closed}
    comparisons |= {
        f"random {n}": impact.random_closure(maps, settings.catch_loss, random) for n in range(settings.random_closures)
    }
    runs: Runs = {PROPOSED: partial(impact.run_with_closure, study, closed)}
    holds_catch = settings.hold == "catch" or (settings.hold is None and study.past.fleets.landings)
    if holds_catch:  # the closure is run at constant effort, so the status quo would be no fair comparison
        runs = {AT_EFFORT: partial(impact.run_with_closure, study, 0 * closed)} | runs
    compared = tasks.run(
        "closures", {name: partial(impact.run_with_closure, study, shares) for name, shares in comparisons.items()}
    )
    return _Proposal(maps, closed, runs, list(compared.values()))
