"""The checks that need no theory of an equation, for cases with terms, integrals or a model of the user's own."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.fem.structured.assembly import StructuredBackend
from fe_fish.simulation.case import Case
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.simulator import Simulator
from fe_fish.verification.backends import simulators_agree
from fe_fish.verification.check import Check
from fe_fish.verification.coarse import on_coarse_ocean
from fe_fish.verification.theory import CheckTask

type Variant = Callable[[Mapping[str, Any]], Simulator]  # from changes of a case's entries to its simulator

_ENTRIES = {"time.months": 1, "solver": {"tolerance": 1e-11, "max_iterations": 2000}, "spin_up": {}}
_MONTHS = 3
_ROUNDING = 1e-8  # what the iterations' tolerance leaves of an exact zero
_STEPS = 3.0, 1.5, 0.75  # days, for the order in time


def _months(simulator: Simulator, factor: Array | float = 1.0, count: int = _MONTHS) -> list[Record]:
    """Return the records of the first month, repeated `count` times, from the initial density times a `factor`."""
    start = simulator.start()
    return list(simulator.march(simulator.periods * count, factor * start.density(), start.parameters))


def positivity(variant: Variant) -> list[Check]:
    """Check that the density stays non-negative from the case's start, from a rough one, and from a single node."""
    simulator = variant({})
    shape = simulator.layout.shape
    single = np.zeros(shape)
    single[shape[0] // 2, shape[1] // 2] = 1
    starts = {"the case's": 1.0, "rough": np.random.default_rng(0).random(shape) > 0.8, "one node": single}
    lowest = {}
    for label, factor in starts.items():
        records = _months(simulator, factor)
        scale = max(max(record.start[STOCK].max(), record.end[STOCK].max()) for record in records) or 1.0
        lowest[label] = range(1, _MONTHS + 1), [record.lowest_density / scale for record in records]
    statement = "The solution is non-negative, without clipping, from the case's start and from rough ones."
    measured = min(min(values) for _, values in lowest.values())
    return [
        Check("positivity", statement, measured, -_ROUNDING, True, ("month", "least density, relative", ""), lowest)
    ]


def conservation(variant: Variant) -> list[Check]:
    """Check that the fish at the start, the recruits, the losses and each term's fish add up to those at the end."""
    simulator = variant({})
    balance, errors = Balance(simulator.dynamics), []
    for record in _months(simulator):
        balance.count(record)
        errors.append(balance.error())
    statement = "Start + recruits - deaths - catch - outflow - each term's losses - end is zero."
    curves = {"measured": (range(1, _MONTHS + 1), errors)}
    return [Check("conservation", statement, max(errors), _ROUNDING, axes=("month", "error", ""), curves=curves)]


def order_in_time(variant: Variant) -> list[Check]:
    """Measure, without a bound, the order at which the first month's end converges as the time step is halved."""
    ends = []
    for days in _STEPS:
        simulator = variant({"time.step": f"{days} day", "time.calendar": "360_day"})
        ends.append(simulator.dynamics.mass * _months(simulator, count=1)[0].end[STOCK])
    coarse, fine = abs(np.diff(ends, axis=0)).sum(axis=(1, 2)) / (ends[-1].sum() or 1.0)
    statement = (
        f"From steps of {_STEPS[0]:g} days, halved twice. The scheme has order 2, which falls towards 1 where a "
        "step is long beside a rate, or fronts are sharp."
    )
    return [Check("order in time", statement, math.log2(coarse / fine), None)] if fine > _ROUNDING else []


def agreement(variant: Variant) -> list[Check]:
    """Check that both back ends give the same density and gradient, unless only DOLFINx can assemble the form."""
    fast = variant({})
    if not isinstance(fast.dynamics.stepper.backend, StructuredBackend):
        return []
    return simulators_agree(fast, variant({"solver.backend": "dolfinx"}))


def tasks_for(case: Case) -> list[CheckTask]:
    """Return the tasks that check a case's first month, repeated from its initial density, with a map made coarse."""
    case = case.with_entries(_ENTRIES)
    has_map = isinstance(case.settings, SizedOcean)
    on_mesh = cache(lambda: on_coarse_ocean(case) if has_map else (case, None))

    def variant(changes: Mapping[str, Any]) -> Simulator:
        """Return the simulator of the coarse case with some entries changed."""
        coarse, ocean = on_mesh()
        return Simulator(coarse.with_entries(changes), MPI.COMM_SELF, ocean)

    return [partial(check, variant) for check in [positivity, conservation, *[order_in_time, agreement] * has_map]]
