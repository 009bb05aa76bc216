"""The course of a projection: its scenarios, then its impact map and closure, and then its reference points."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.advice import impact
from fe_fish.advice.draws import draws_of
from fe_fish.advice.findings import Findings
from fe_fish.advice.ledger import Ledger
from fe_fish.advice.long_run import YearTotals
from fe_fish.advice.reference import msy_near, yield_curve
from fe_fish.advice.status import ReferencePoints
from fe_fish.advice.study import Study
from fe_fish.advice.tasks import Tasks, tasks_of_projection
from fe_fish.advice.temperatures import check_temperatures
from fe_fish.case.projection import AT_EFFORT, PROPOSED, STATUS_QUO, UNFISHED
from fe_fish.case.settings import FishedSettings, OceanSettings
from fe_fish.errors import InputError, blame
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.summaries import MsyEntry
from fe_fish.parallel import Groups, on_root, together
from fe_fish.simulation.case import Case, with_whole_start
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.run import Progress


def project(case: Case, comm: MPI.Intracomm, folder: Path, checkpoints: Checkpoints, progress: Progress) -> None:
    """Run a case's scenarios, impact map and reference points, and write their files into `folder`.

    Groups of the ranks of `comm` share the runs, and save each one in the `checkpoints`. All ranks must call this, and
    rank 0 writes. Raises InputError unless the case has a fished stock and at least twelve months.
    """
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
    case_for_groups = case if settings.ranks_each >= comm.size else with_whole_start(case)
    with blame("projection.ranks_each"):
        groups = Groups(comm, settings.ranks_each)
    tasks = Tasks(groups, checkpoints, progress, tasks_of_projection(case.settings, draws))
    with groups:
        with together(comm):
            study = Study(case_for_groups, groups.group, ocean, draws)
        findings = Findings(case, study.past.fishery, study.past.row_counts)
        with together(comm):
            findings.add_warnings(check_temperatures(study))
        runs: dict[str, Callable[[int], Ledger]] = {STATUS_QUO: partial(study.scenario, None)}
        runs |= {name: partial(study.scenario, name) for name in study.scenarios} | {UNFISHED: study.unfished}
        findings.add_runs(_run_with_draws(tasks, "scenarios", runs, len(draws)))
        if settings.impact and case.settings.fleets:
            _propose_closure(study, tasks, findings, len(draws))
        if settings.reference_points:
            curve = yield_curve(partial(_equilibria, study, tasks))
            points = _reference_points_of_draws(study, tasks, curve.msy, draws) if curve.msy else None
            findings.add_reference_points(curve, study.pattern_years.of(case.settings.fleets), points)
        on_root(comm, lambda: findings.write(folder))


def _run_with_draws(
    tasks: Tasks, label: str, runs: Mapping[str, Callable[[int], Ledger]], draw_count: int
) -> dict[str, list[Ledger]]:
    """Call each of the named `runs` with each draw's number, and return each run's list of ledgers by its name.

    `draw_count` includes draw 0, which has the case's own parameters. `label` names this batch of tasks.
    """
    endings = ["draw 0", *(f"draw {n} of {draw_count - 1}" for n in range(1, draw_count))]
    named = {f"{name}, {ending}": partial(run, n) for n, ending in enumerate(endings) for name, run in runs.items()}
    ledgers = tasks.run(label, named)
    return {name: [ledgers[f"{name}, {ending}"] for ending in endings] for name in runs}


def _equilibria(study: Study, tasks: Tasks, multiples: Sequence[float]) -> list[YearTotals]:
    """Return the annual totals at equilibrium for each of some multiples of the usual effort, found as shared tasks."""
    runs = {f"{multiple} times the effort": partial(study.equilibrium, multiple) for multiple in multiples}
    return list(tasks.run("yield curve", runs).values())


def _reference_points_of_draws(
    study: Study, tasks: Tasks, msy: MsyEntry, draws: Sequence[Mapping[str, Any]]
) -> ReferencePoints:
    """Find the MSY of each draw that replaces any parameter, and return the reference points of all `draws`.

    `msy` is that of the case's own parameters. The searches begin at its effort, and the other draws share it.
    """
    runs = {
        f"draw {draw}": partial(msy_near, partial(study.equilibrium, draw=draw), msy["effort"])
        for draw, parameters in enumerate(draws)
        if parameters
    }
    totals = tasks.run("reference points", runs)
    return ReferencePoints.of(msy, [totals.get(f"draw {draw}") for draw in range(len(draws))])


def _propose_closure(study: Study, tasks: Tasks, findings: Findings, draw_count: int) -> None:
    """Find the impact map and the best closure that it suggests, simulate that closure, and add both to the findings.

    The proposed closure is run in all `draw_count` draws. Any random closures are run in draw 0 only. If nothing is
    caught, only the impact map is added.
    """
    settings = study.settings
    random = np.random.default_rng(study.settings.seed)
    (maps,) = tasks.run("impact", {"adjoint": partial(impact.impact_maps, study)}).values()
    findings.add_impact(maps["impact"], maps["catch"])
    if not maps["catch"].any():
        return
    closed = impact.best_closure(maps, settings.catch_loss)
    comparisons = {"no closure": 0 * closed}
    comparisons |= {
        f"random {n}": impact.random_closure(maps, settings.catch_loss, random) for n in range(settings.random_closures)
    }
    runs = {PROPOSED: partial(impact.run_with_closure, study, closed)}
    holds_catch = settings.hold == "catch" or (settings.hold is None and study.past.fleets.landings)
    if holds_catch:  # the closure is run at constant effort, so the status quo would be no fair comparison
        runs = {AT_EFFORT: partial(impact.run_with_closure, study, 0 * closed)} | runs
    proposed = _run_with_draws(tasks, "proposal", runs, draw_count)
    compared = tasks.run(
        "closures", {name: partial(impact.run_with_closure, study, shares) for name, shares in comparisons.items()}
    )
    findings.add_runs(proposed)
    findings.add_proposal(closed, float((closed * maps["gain"]).sum()), proposed[PROPOSED][0], *compared.values())
