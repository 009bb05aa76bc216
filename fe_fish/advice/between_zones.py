"""How zones depend on each other: where their catch was recruited, and what fishing in one costs the others.

Both are found with the case's own parameters, and with every fleet at its last year's effort.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from fe_fish.advice.ledger import Ledger
from fe_fish.advice.measures import at_effort
from fe_fish.advice.study import Study
from fe_fish.advice.tasks import TaskResult, Tasks
from fe_fish.arrays import Array
from fe_fish.case.recruitment import MARK
from fe_fish.errors import warn
from fe_fish.fem.forms.symbols import Expr, held
from fe_fish.io.output.summaries import BetweenZonesEntry
from fe_fish.population.formulation import Formulation
from fe_fish.simulation.driver.chain import TangentSweep
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.output.totals import CatchTotals
from fe_fish.simulation.stock import ratio

_TOLERANCE = 1e-5  # of the tangents' time steps
_SETTLED = 1e-3  # the share of a zone's catch that a further year of recruits may add


def dependence(
    names: Sequence[str], tasks: Tasks, run: Callable[[int | None], Ledger], by_origin: Callable[[], TaskResult]
) -> BetweenZonesEntry:
    """Return each zone's last catch and its origins, and the catch and SSB that fishing in each costs every zone.

    `run(zone)` returns the ledger of a future without fishing in the zone of that number, or with all fishing if it is
    None. `by_origin()` returns a "catch" (zone of the catch, zone of recruitment). All ranks must call this.
    """
    usual, marked = tasks.run("zones", {"all fished": partial(run, None), "origins": by_origin}).values()
    catch = usual["zone_catch"][-1].sum(axis=1)
    closed = tasks.run("closed zones", {names[n]: partial(run, n) for n in np.flatnonzero(catch).tolist()})

    def by_zone(kg: Array) -> dict[str, float]:
        """Return the tonnes of some weights (zone,) by the zones' names."""
        return dict(zip(names, (kg / 1e3).tolist(), strict=True))

    return {
        "catch_t": by_zone(catch),
        "catch_cost_t": {name: by_zone(each["zone_catch"][-1].sum(axis=1) - catch) for name, each in closed.items()},
        "spawning_cost_t": {
            name: by_zone(each["zone_spawning"][-1] - usual["zone_spawning"][-1]) for name, each in closed.items()
        },
        "origin": {
            name: dict(zip(names, (row / row.sum()).tolist(), strict=True))
            for name, row in zip(names, np.maximum(marked["catch"], 0), strict=True)
            if row.any()
        },
    }


def between_zones(study: Study, tasks: Tasks) -> BetweenZonesEntry:
    """Return the origins of the catches in a study's zones, and their costs to each other. All ranks must call this."""
    names = study.past.dynamics.zones.names
    return dependence(names, tasks, partial(_run_without_zone, study), partial(_catch_by_origin, study))


def _run_without_zone(study: Study, zone: int | None) -> Ledger:
    """Return the ledger of the years to come at constant effort, without that of the zone with this number, if any."""
    past, future = study.history(0, fished=True), study.future()
    allowed = 1.0 if zone is None else np.tile(1 - future.dynamics.zones.of_cells[[zone]].toarray(), (12, 1))
    return study.run_future(future, at_effort(past.fishing.last_year, allowed), past.end)


def _with_marked_recruits(formulation: Formulation) -> Formulation:
    """Return a formulation in whose derivatives the recruits follow only the field MARK, and not their parents."""
    equation = formulation.equation

    def marked(recruits: Expr) -> Expr:
        """Return a rate of recruitment, as a constant times the mark."""
        return held(recruits) * equation.space.field(MARK)

    if "recruitment" in formulation.law:
        formulation.law.modify("recruitment", marked)
    rate = equation.rate if isinstance(equation.rate, float) else marked(equation.rate)
    return dataclasses.replace(formulation, equation=dataclasses.replace(equation, rate=rate))


def _catch_by_origin(study: Study) -> TaskResult:
    """Return as "catch" the kg (zone of the catch, zone of recruitment) that a repeated last year would give.

    The recruits of each zone are one direction of the tangent-linear model, which is taken through that year again and
    again, until the fish of all ages are marked. All ranks of the study must call this.
    """
    past = study.history(0, fished=True)
    future = study.new_future(None, "repeated", _with_marked_recruits)
    future.follow(at_effort(past.fishing.last_year))
    zones, layout = future.dynamics.zones, future.layout
    parameters: Mapping[str, Array] = {**study.parameters(future, 0), MARK: np.ones(layout.shape[1])}
    year = list(future.march(future.periods, past.end, parameters, keep=True))
    catches = CatchTotals(future.fishery, zones.of_cells.toarray())
    sweep = TangentSweep(future.chain, [MARK], [{MARK: shares} for shares in zones.of_nodes.toarray()])
    count = len(zones.names)
    marked, catch = {STOCK: np.zeros((count, *layout.shape))}, np.zeros((count, count))
    with future.dynamics.stepper.picard.derivatives_to(_TOLERANCE):
        for _ in range(future.settings.spin_up.max_years):
            totals = np.zeros((count, catches.count))
            for record in year:
                changes = sweep.through(record, marked)
                totals += sweep.in_all_directions(changes, catches.linearised(record, changes), (catches.count,))
                marked = sweep.end_of(record, changes)
            before, catch = catch, layout.sum(totals).reshape(count, -1, count).sum(axis=1).T
            if catch.any() and ratio(abs(catch - before).sum(axis=1), catch.sum(axis=1)).max() < _SETTLED:
                break
        else:
            warn("The origins of the zones' catches have not settled in spin_up.max_years, or nothing is recruited.")
    return {"catch": catch}
