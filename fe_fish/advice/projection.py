"""A projection: the runs that it needs, in the order in which they depend on each other."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.advice import impact
from fe_fish.advice.draws import draws_of
from fe_fish.advice.findings import Findings
from fe_fish.advice.ledger import Ledger
from fe_fish.advice.reference import top_near, yield_curve
from fe_fish.advice.status import ReferencePoints
from fe_fish.advice.study import Study
from fe_fish.advice.tasks import Tasks
from fe_fish.advice.temperatures import check_temperatures
from fe_fish.case.projection import AT_EFFORT, PROPOSED, STATUS_QUO, UNFISHED
from fe_fish.case.settings import FishedSettings, OceanSettings
from fe_fish.errors import InputError, blame
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.parallel import Groups, on_root, together
from fe_fish.simulation.case import Case, with_whole_start
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.run import Progress


def project(case: Case, comm: MPI.Intracomm, folder: Path, checkpoints: Checkpoints, progress: Progress) -> None:
    """Run a case's scenarios, impact map and reference points, and write their files into `folder`."""
    if not isinstance(case.settings, FishedSettings):
        raise InputError(
            f"model: '{case.settings.model}' has no fleets to manage; projections need a fished population"
        )
    case.settings.require_stock("a projection")
    if case.settings.time.months < 12:
        raise InputError("time.months: a projection goes on from the case's last year, so it needs at least 12")
    settings = case.settings.projection
    draws = [{}, *draws_of(case)]
    ocean = ocean_of(case, comm) if isinstance(case.settings, OceanSettings) else None
    in_groups = case if settings.ranks_each >= comm.size else with_whole_start(case)
    with blame("projection.ranks_each"):
        groups = Groups(comm, settings.ranks_each)
    tasks = Tasks(groups, checkpoints, progress)
    with groups:
        with together(comm):
            study = Study(in_groups, groups.group, ocean, draws)
        findings = Findings(case, study.past)
        with together(comm):
            findings.add_warnings(check_temperatures(study))
        runs: dict[str, Callable[[int], Ledger]] = {STATUS_QUO: partial(study.scenario, None)}
        runs |= {name: partial(study.scenario, name) for name in study.scenarios} | {UNFISHED: study.unfished}
        findings.add_runs(_with_draws(tasks, "scenarios", runs, len(draws)))
        if settings.impact and case.settings.fleets:
            _propose(study, tasks, findings, len(draws))
        if settings.reference_points:
            curve, summary = yield_curve(partial(_equilibria, study, tasks))
            summary["pattern_years"] = study.pattern_years.of(case.settings.fleets)
            points = _points_of_draws(study, tasks, summary["msy"], draws) if summary["msy"] else None
            findings.add_reference_points(curve, summary, points)
        on_root(comm, lambda: findings.write(folder))


def _with_draws(tasks: Tasks, label: str, runs: dict[str, Any], draws: int) -> dict[str, list[Ledger]]:
    """Each run's ledgers: first with the case's own values, and then with each draw."""
    endings = ["draw 0", *(f"draw {n} of {draws - 1}" for n in range(1, draws))]
    named = {f"{name}, {ending}": partial(run, n) for n, ending in enumerate(endings) for name, run in runs.items()}
    done = tasks.run(label, named)
    return {name: [done[f"{name}, {ending}"] for ending in endings] for name in runs}


def _equilibria(study: Study, tasks: Tasks, multiples: Sequence[float]) -> list[Ledger]:
    runs = {f"{multiple} times the effort": partial(study.equilibrium, multiple) for multiple in multiples}
    return list(tasks.run("yield curve", runs).values())


def _points_of_draws(study: Study, tasks: Tasks, msy: dict[str, Any], draws: Sequence[Any]) -> ReferencePoints:
    """The reference points of the estimates, which have this `msy`, and of each draw with parameters of its own."""
    runs = {
        f"draw {draw}": partial(top_near, partial(study.equilibrium, draw=draw), msy["effort"])
        for draw, drawn in enumerate(draws)
        if drawn
    }
    done = tasks.run("reference points", runs)
    return ReferencePoints.of(msy, [done.get(f"draw {draw}") for draw in range(len(draws))])


def _propose(study: Study, tasks: Tasks, findings: Findings, draws: int) -> None:
    """Find the impact map and the best closure that it suggests, and run that beside random closures."""
    settings = study.settings
    random = np.random.default_rng(study.settings.seed)
    (found,) = tasks.run("impact", {"adjoint": partial(impact.impact, study)}).values()
    findings.add_impact(found["impact"], found["catch"])
    if not found["catch"].any():
        return
    closed = impact.best_closure(found, settings.catch_loss)
    others = {"no closure": 0 * closed}
    others |= {
        f"random {n}": impact.random_closure(found, settings.catch_loss, random)
        for n in range(settings.random_closures)
    }
    runs = {PROPOSED: partial(impact.with_closure, study, closed)}
    holds_catch = settings.hold == "catch" or (settings.hold is None and study.past.fleets.landings)
    if holds_catch:  # so the status quo is no fair rival
        runs = {AT_EFFORT: partial(impact.with_closure, study, 0 * closed)} | runs
    proposed = _with_draws(tasks, "proposal", runs, draws)
    rivals = tasks.run("closures", {name: partial(impact.with_closure, study, each) for name, each in others.items()})
    findings.add_runs(proposed)
    findings.add_proposal(closed, float((closed * found["gain"]).sum()), proposed[PROPOSED][0], *rivals.values())
