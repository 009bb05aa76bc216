"""The course of an age-structured case's projection: its scenarios, its draws and its reference points."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from mpi4py import MPI

from fe_fish.advice.between_zones import dependence
from fe_fish.advice.draws import draws_of
from fe_fish.advice.findings import Findings
from fe_fish.advice.place_data import PlaceData
from fe_fish.advice.reference import YieldCurve
from fe_fish.advice.status import ReferencePoints
from fe_fish.advice.tasks import AT_MSY, TaskResult, Tasks
from fe_fish.case.projection import STATUS_QUO, UNFISHED
from fe_fish.errors import blame
from fe_fish.io.output.summaries import MsyEntry
from fe_fish.models.age_structured.futures import DrawnStock, Futures
from fe_fish.models.age_structured.reference import LongRun
from fe_fish.parallel import Groups, together
from fe_fish.simulation.case import Case

_MOST_DRAWS_BY_DEFAULT = 320
_EFFORTS = np.linspace(0, 3, 31)  # of the yield curve, over that at MSY


def project(case: Case, comm: MPI.Intracomm, make_tasks: Callable[..., Tasks]) -> Findings:
    """Run a case's scenarios and reference points, and return their findings on all ranks, which share the runs.

    `make_tasks(groups, expected=count)` returns the runner of those tasks.
    """
    with together(comm):
        futures, draws = Futures(case), draws_of(case, _MOST_DRAWS_BY_DEFAULT)
        settings = futures.settings
        for name in settings.all_scenarios():
            with blame(f"scenarios.{name}"):
                futures.fishery(name)
    draw = lru_cache(2)(lambda number: DrawnStock(futures, draws.may_run[number]))

    def run(name: str, number: int) -> TaskResult:
        """Return the ledger of a scenario in one draw, or that draw's totals at MSY."""
        if name == AT_MSY:
            peak = draw(number).long_run.at_msy()
            totals = (peak.catch, peak.spawning_output, peak.fishing_mortality, peak.effort) if peak else [np.nan] * 4
            return dict(zip(("catch", "spawning", "fishing_mortality", "effort"), map(np.array, totals), strict=True))
        with blame(f"scenarios.{name}"):
            return (
                draw(number).unfished()
                if name == UNFISHED
                else draw(number).scenario(None if name == STATUS_QUO else name)
            )

    scenarios = [STATUS_QUO, *settings.all_scenarios(), UNFISHED]
    names = scenarios + [AT_MSY] * settings.projection.reference_points
    with Groups(comm, 1) as groups:
        tasks = make_tasks(groups, expected=len(names) * (1 + min(draws.counts, default=0)))
        central = tasks.run("scenarios", {name: partial(run, name, 0) for name in names})
        by_name, spread = tasks.run_draws(draws, {name: partial(run, name) for name in names}, central)
        layout = futures.past.layout
        between = None
        if layout.zones and settings.fleets and settings.projection.between_zones:
            between = dependence(layout.zones, tasks, draw(0).without_zone, draw(0).catch_by_origin)

    places = PlaceData({"region": np.array(layout.regions, object)}, ("region",), np.zeros(len(layout.regions), bool))
    counts = {f"{path}.catch": tally.counts() for path, tally in zip(layout.gears, futures.catches, strict=False)}
    findings = Findings(case, places, counts, layout.zones)
    findings.spread = spread
    if between:
        findings.add_between_zones(between)
    findings.add_runs({name: by_name[name] for name in scenarios})
    if AT_MSY in by_name:
        curve = _yield_curve(draw(0).long_run, by_name[AT_MSY][0])
        points = curve.msy and ReferencePoints.of(curve.msy, by_name[AT_MSY])
        findings.add_reference_points(curve, layout.years[draw(0).long_run.effort_years].tolist(), points)
    return findings


def _yield_curve(long_run: LongRun, at_msy: TaskResult) -> YieldCurve:
    """Return the yield curve of some equilibria, given their totals `at_msy`, which are NaN if they have no MSY."""
    catch, spawning, mortality, effort = (
        float(at_msy[key]) for key in ("catch", "spawning", "fishing_mortality", "effort")
    )
    efforts = _EFFORTS * np.nan_to_num(effort, nan=1.0)
    equilibria = list(map(long_run.at, efforts))
    points = {"effort": efforts, "catch": np.array([each.catch for each in equilibria])}
    points["spawning"] = np.array([each.spawning_output for each in equilibria])
    if np.isnan(catch):
        return YieldCurve(points, None, ["There is no MSY: nothing is fished, or the yield has no peak."])
    return YieldCurve(
        points,
        MsyEntry(yield_t=catch / 1e3, effort=effort, spawning_biomass_t=spawning / 1e3, harvest_rate=mortality),
        [],
    )
