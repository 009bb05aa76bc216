"""A fished population's predictions of its observations, month by month on the tape."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.taped_equilibrium import TapedEquilibrium
from fe_fish.fem.packing import Packing
from fe_fish.fem.pointwise import added
from fe_fish.fem.tape import Linearised, Taped, apply, record
from fe_fish.fem.trajectory import Plan, record_run
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.tally import GAPS
from fe_fish.meshing.ocean import Ocean
from fe_fish.meshing.surface import Surface
from fe_fish.models.settings import Fished
from fe_fish.observations.interface import Observations
from fe_fish.observations.kinds import kinds_by_entry
from fe_fish.parallel import on_root
from fe_fish.simulation.balance import audited
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.dynamics import MonthResult, ParameterValues
from fe_fish.simulation.meshes import MESH, as_chosen, save_mesh, simulator_of
from fe_fish.simulation.month_adjoint import MonthAdjoint
from fe_fish.simulation.month_tangent import MonthTangent
from fe_fish.simulation.ocean import OceanDynamics
from fe_fish.simulation.spin_up import relative_change, spin_up, unsettled
from fe_fish.simulation.stock_series import StockSeries
from fe_fish.simulation.systems import state_bytes

_ARRAYS_IN_PULSES = 3  # each of a density's size, which a month keeps if catches drive any fleet
_ARRAYS_IN_A_DIRECTION = 25
_FEWEST_MONTHS = 24  # of a case whose stock is given year by year


class FisheryPredictor(Predictor):
    """With `everywhere`, or if the case has no observations, it predicts each place of the result that has effort."""

    def __init__(self, case: Case, comm: MPI.Intracomm, everywhere: bool = False, ocean: Ocean | None = None) -> None:
        settings = settings_of(case, Fished)
        # Differences of costs need a tighter Picard iteration than a result does.
        tolerance = min(settings.solver.tolerance, settings.estimate.solver_tolerance)
        case = case.with_entries({"solver.tolerance": tolerance})
        kinds = kinds_by_entry(settings)
        read = {} if everywhere else on_root(comm, lambda: {e: kind.read(settings, e) for e, kind in kinds.items()})
        tallies = {entry: tally for entry, tally in read.items() if tally}
        self.simulator = simulator = simulator_of(case, comm, Places(tallies), ocean, revisits=True)
        self.synthetic = not tallies
        self.deviations = simulator.variations.deviations
        self.rows = dict(simulator.rows)
        self._observations: dict[str, Observations] = {}
        self._count = 0  # of predictions
        for entry in tallies or kinds:
            if found := kinds[entry].of(simulator, entry, tallies.get(entry), self._count):
                self._observations[entry] = found
                self._count += len(found.dataset.rows)
        for entry, tally in tallies.items():
            gaps = {key: count for key, count in self.rows.get(entry, {}).items() if key == GAPS}
            self.rows[entry] = gaps | tally.counts()
        if not self._observations:
            raise InputError("fleets: nothing is caught in the period, so there is nothing to compare")
        self.datasets = [each.dataset for each in self._observations.values()]

        self._observed_in = {}  # by the month's place among the result's, counted back from -1
        for place, month in enumerate(simulator.months, -len(simulator.months)):
            slots = [(each, each.slots(month)) for each in self._observations.values()]
            self._observed_in[place] = [pair for pair in slots if len(pair[1])]

        # A fixed spin-up is run once, here, and the tape starts at its end.
        self._is_fixed = settings.estimate.spin_up == "fixed"
        self._months = list(simulator.months)  # those on the tape
        if self._is_fixed:
            self._fixed_start, self._fixed_changes = spin_up(simulator, simulator.parameters)
        elif simulator.equilibrium_year:
            self._months[:0] = simulator.spin_up_year * settings.spin_up.years
        else:
            years = settings.spin_up.years
            if settings.spin_up.tolerance:
                years = len(spin_up(simulator, simulator.parameters)[1])
            self._months[:0] = [*simulator.dynamics.prelude, *simulator.spin_up_year * years]

        self.calibrated = self._calibrate()
        simulator.parameters.update(self.calibrated)

    def _calibrate(self) -> dict[str, float]:
        """The factors that the case leaves out, each such that a run's predictions have the observations' sum."""
        simulator = self.simulator
        wanting = {name: each for each in self._observations.values() if (name := each.uncalibrated())}
        if not wanting:
            return {}
        sums = dict.fromkeys(wanting, 0.0)
        start = self._fixed_start if self._is_fixed else spin_up(simulator, simulator.parameters)[0]
        for result in simulator.march(simulator.months, start, simulator.parameters):
            for name, each in wanting.items():
                if len(each.slots(result.month)):
                    sums[name] += float(simulator.layout.sum(each.predict(result).sum()))
        if empty := [name for name, total in sums.items() if not total > 0]:
            raise InputError(f"{empty[0]}: the model has no fish that this gear would count; check its selectivity")
        return {name: float(each.dataset.rows["value"].sum()) / sums[name] for name, each in wanting.items()}

    def _start(self, parameters: ParameterValues) -> Array:
        """The density from which the tape's months start."""
        if self._is_fixed:
            return self._fixed_start
        if self.simulator.equilibrium_year:
            return self._equilibrium.search.nearby(parameters).solve()
        return self.simulator.dynamics.initial(parameters)

    def _taped_start(self, free: Packing, values: Taped) -> Taped:
        """The density from which the tape starts, as a function of the free parameters."""
        simulator = self.simulator
        law = self.simulator.dynamics.start_law
        if self._is_fixed or not law.inputs & set(free):
            return Taped(self._start(simulator.parameters))

        def start(numbers: Array) -> Linearised:
            parameters = simulator.parameters | free.unpack(numbers)

            def push_forward(changes: Array) -> Array:
                return np.array(list(map(simulator.dynamics.linearised_initial(parameters), free.directions(changes))))

            def pull_back(by_start: Array) -> list[Array]:
                found = law.pull_back(simulator.dynamics.start_values(parameters), {0: by_start}, free)
                return [simulator.layout.sum(free.pack(found))]

            return Linearised(self._start(parameters), push_forward, pull_back)

        return apply(start, values)

    def predict(self, free: Packing, values: Taped) -> Taped:
        simulator = self.simulator
        state = state_bytes(simulator.layout)
        ends, steps = max(map(simulator.dynamics.states_kept, self._months))
        ends += _ARRAYS_IN_PULSES if simulator.fleets.landings else 0
        kept = ends * state + steps * state_bytes(simulator.layout, with_halo=True)
        periods = range(len(self._months))
        budget = 1e6 * simulator.settings.estimate.memory
        self.directions_at_once = max(1, int(budget // (_ARRAYS_IN_A_DIRECTION * state)))
        if simulator.equilibrium_year and not self._is_fixed:
            keeps_steps = 12 * kept <= budget / 2
            budget -= 12 * kept * keeps_steps
            self._equilibrium = TapedEquilibrium(simulator, free, keeps_steps)
            (start,) = record(self._equilibrium, values)
        else:
            start = self._taped_start(free, values)
        self.plan = Plan.within(budget, len(periods), state, kept)
        return record_run(self, periods, self.plan, start, simulator.parameters, free, values, self._count)

    def _observed(self, period: int) -> list[tuple[Observations, Array]]:
        """The observations to which a period of the tape adds, each with the numbers of those predictions."""
        return self._observed_in.get(period - len(self._months), [])

    def slots(self, period: int) -> Array:
        return np.concatenate([np.empty(0, np.int32), *(slots for _, slots in self._observed(period))])

    def step(self, period: int, state: Array, parameters: ParameterValues, keep: bool) -> tuple[Array, Array, Any]:
        (result,) = self.simulator.march([self._months[period]], state, parameters, keep)
        shares = np.concatenate([np.empty(0), *(each.predict(result) for each, _ in self._observed(period))])
        return result.end, self.simulator.layout.sum(shares), result.without_operator()

    def tangent_step(
        self, period: int, kept: MonthResult, states: Array, values: Array, free: Packing
    ) -> tuple[Array, Array]:
        if period == 0:
            self._tangent = MonthTangent(self.simulator, free, free.directions(values))
        ends = np.zeros_like(states)
        shares = np.zeros((len(states), len(self.slots(period))))
        if changes := self._tangent(kept, list(states)):
            ends[list(changes)] = [change.density for change in changes.values()]
            parts = [each.tangent(kept, list(changes.values())) for each, _ in self._observed(period)]
            shares[list(changes)] = np.hstack([np.empty((len(changes), 0)), *parts])
        return ends, self.simulator.layout.sum(shares)

    def adjoint_step(
        self,
        period: int,
        kept: MonthResult,
        parameters: ParameterValues,
        weights: Sequence[Array],
        wanted: Packing,
    ) -> tuple[Array, Array]:
        if period == len(self._months) - 1:
            self._adjoint = MonthAdjoint(self.simulator, wanted, defers=True)
        by_end, by_predictions = weights
        by_month = self._adjoint.weights(kept, by_end)
        first = 0
        for each, slots in self._observed(period):
            own = by_predictions[first : first + len(slots)]
            first += len(slots)
            if by_values := each.adjoint(kept, own, by_month, self._adjoint.symbols):
                by_month.values = added([by_month.values, by_values])
        by_state, found = self._adjoint(kept, by_month)
        if period == 0:
            found = added([found, self._adjoint.settle()])
        return by_state, self.simulator.layout.sum(wanted.pack(found))

    def audit(self, parameters: ParameterValues) -> list[str]:
        """Run with these parameters, warn if the fish do not balance, and return any doubt of the spin-up."""
        simulator = self.simulator
        year_start = self._start(parameters)
        first = 0 if self._is_fixed or simulator.equilibrium_year else len(simulator.dynamics.prelude)
        year_ends = range(first, len(self._months) - len(simulator.months) + 1, 12)
        changes = []
        results = audited(simulator, simulator.march(self._months, year_start, parameters), checks_start=True)
        for done, result in enumerate(results, 1):
            if done in year_ends:
                if done > first:
                    changes.append(relative_change(simulator.dynamics, year_start, result.end))
                year_start = result.end
        return unsettled(simulator.settings.spin_up, self._fixed_changes if self._is_fixed else changes)

    def hand_on(self, fitted: Case, covariance: Mapping[str, Any] | None, caveats: Sequence[str]) -> Case:
        caveats = list(caveats)
        if self._is_fixed and (self.simulator.spin_up_year or self.simulator.dynamics.prelude):
            caveats.append("Its spin-up was fixed at the starting values, so it began from another stock than this.")
        if isinstance(dynamics := self.simulator.dynamics, OceanDynamics):
            fitted = as_chosen(fitted, dynamics.ocean)
        return fitted.with_entries({"projection.covariance": covariance, "projection.caveats": caveats})

    def figures(self, name: str, table: pd.DataFrame, parameters: ParameterValues) -> list[Figure]:
        return self._observations[name].figures(table)

    def stock_series(self) -> StockSeries | None:
        return StockSeries(self.simulator, self._is_fixed) if len(self.simulator.months) >= _FEWEST_MONTHS else None

    def efforts(self, name: str, table: pd.DataFrame) -> Array | None:
        return self._observations[name].efforts(table)

    def is_given(self, name: str) -> bool:
        return name in (f"fleets.{fleet}.catch" for fleet in self.simulator.fleets.landings)

    def coast(self) -> Surface | None:
        dynamics = self.simulator.dynamics
        return dynamics.ocean.surface if isinstance(dynamics, OceanDynamics) else None

    def file_entries(self) -> dict[str, str]:
        """An adapted mesh is kept, since the estimates belong with the mesh that they were fitted on."""
        dynamics = self.simulator.dynamics
        is_adapted = isinstance(dynamics, OceanDynamics) and dynamics.settings.domain.adapt_nodes
        return {"domain.adapted": MESH} if is_adapted else {}

    def write_files(self, fitted: Case, folder: Path) -> None:
        if self.file_entries() and isinstance(dynamics := self.simulator.dynamics, OceanDynamics):
            save_mesh(dynamics.ocean, folder / MESH)
