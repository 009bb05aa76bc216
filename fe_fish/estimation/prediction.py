"""A fished population's predictions of its observations, month by month on the tape."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.case.settings import FishedSettings, Settings
from fe_fish.errors import InputError
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.tape.blocks import Taped, joined, record
from fe_fish.estimation.tape.packing import Packing
from fe_fish.estimation.tape.start import TapedStart
from fe_fish.estimation.tape.trajectory import Plan, TapedRun
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.tables.tally import GAPS, RowCounts, Tally
from fe_fish.meshing.ocean import Ocean
from fe_fish.meshing.surface import Surface
from fe_fish.observations.interface import Observations
from fe_fish.observations.kinds import kinds_by_entry
from fe_fish.observations.predictions import Predicting
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.driver.memory import density_bytes
from fe_fish.simulation.driver.records import STOCK, ParameterValues, Record
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.driver.start import unsettled
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.meshes import MESH, save_mesh, simulator_of, with_chosen_resolution
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.stock_series import StockSeries

_NOISE = 100  # times the tolerance of a time step, to which a whole year can be relied on
_ARRAYS_IN_A_DIRECTION = 25
_FEWEST_MONTHS = 12  # of a case whose stock is given year by year


def has_series(settings: Settings) -> bool:
    """Whether a fit of a case gives its stock year by year."""
    return isinstance(settings, FishedSettings) and settings.time.months >= _FEWEST_MONTHS and not settings.is_empty


class FisheryPredictor(Predictor):
    """With `everywhere`, or if the case has no observations, it predicts each place of the result that has effort."""

    def __init__(self, case: Case, comm: MPI.Intracomm, everywhere: bool = False, ocean: Ocean | None = None) -> None:
        settings = settings_of(case, FishedSettings)
        # Differences of costs need a tighter Picard iteration than a result does.
        tolerance = min(settings.solver.tolerance, settings.estimate.solver_tolerance)
        case = case.with_entries({"solver.tolerance": tolerance})
        kinds = kinds_by_entry(settings)
        read = {} if everywhere else on_root(comm, lambda: {e: kind.read(settings, e) for e, kind in kinds.items()})
        tables = {name: tally for of_entry in read.values() for name, tally in of_entry.items()}
        self.simulator = simulator = simulator_of(case, comm, Places(tables), ocean, revisits=True)
        self.unknowns = 0 if settings.is_empty else int(simulator.layout.total(np.ones(simulator.layout.shape)))
        self.synthetic = not tables
        self.deviations = simulator.variations.deviations
        self._observations: list[Observations] = []
        self.datasets = []
        for entry in (entry for entry in kinds if self.synthetic or read[entry]):
            if observations := kinds[entry].of(simulator.fishery, entry, read.get(entry, {}), self._count):
                self._observations.append(observations)
                self.datasets += observations.datasets
        if not self._observations:
            raise InputError("fleets: nothing is caught in the period, so there is nothing to compare")
        self._by_dataset = {dataset.name: each for each in self._observations for dataset in each.datasets}
        self.row_counts = self._row_counts(tables)

        self._predicting = Predicting(self._observations, simulator.periods, simulator.layout)
        self._further_stages = [stage for each in self._observations for stage in each.stages]
        self._is_fixed = settings.estimate.spin_up == "fixed"  # so that it is run once, and the tape starts at its end
        self._own_start = simulator.start(is_fixed=self._is_fixed)
        self.calibrated = self._calibrate()
        simulator.parameters = {**simulator.parameters, **self.calibrated}

    @property
    def _count(self) -> int:
        """The number of predictions."""
        return sum(len(dataset.rows) for dataset in self.datasets)

    def _row_counts(self, tables: Mapping[str, Tally]) -> RowCounts:
        """Return the rows used and left out of each table, whether it drives the model or is observed."""
        counts = dict(self.simulator.row_counts)
        for name, tally in tables.items():
            counts[name] = {key: count for key, count in counts.get(name, {}).items() if key == GAPS} | tally.counts()
        for observations in self._observations:
            counts |= observations.further_row_counts()
        return counts

    def _calibrate(self) -> dict[str, float]:
        """Return the factors that the case leaves out, each such that its predictions have the observations' sum."""
        wanting = {name: each for each in self._observations if (name := each.uncalibrated())}
        sums = dict.fromkeys(wanting, 0.0)
        for simulated in self.simulator.run(self._own_start) if wanting else ():
            for name, observations in wanting.items():
                if len(observations.slots(simulated.period)):
                    sums[name] += float(self.simulator.layout.sum(observations.predict(simulated).sum()))
        if empty := [name for name, total in sums.items() if not total > 0]:
            raise InputError(f"{empty[0]}: the model has no fish that this gear would count; check its selectivity")
        return {name: float(each.datasets[0].rows["value"].sum()) / sums[name] for name, each in wanting.items()}

    def predict(self, free: Packing, values: Taped) -> Taped:
        simulator = self.simulator
        settings = simulator.settings
        chain = simulator.chain.extended([*self._further_stages, self._predicting])
        periods = [*self._own_start.lead_in(), *simulator.periods]
        stock = density_bytes(simulator.layout)
        states = [stock + sum(stage.state_bytes(period) for stage in chain.stages) for period in periods]
        steps = [sum(stage.bytes_kept(period) for stage in chain.stages) for period in periods]
        budget = 1e6 * settings.estimate.memory
        self.directions_at_once = max(1, int(budget // (_ARRAYS_IN_A_DIRECTION * stock + 4 * (max(states) - stock))))
        of_equilibria = self._bytes_of_equilibria()
        keeps_equilibria = of_equilibria <= budget / 2
        self.plan = Plan.within(budget - of_equilibria * keeps_equilibria, states, steps)

        parameters = simulator.parameters | free.unpack(values.array)
        self._first_start = self._own_start.refined(parameters, _NOISE * settings.solver.tolerance)
        origin, output = record(TapedStart(self._first_start, simulator.parameters, free, keeps_equilibria), values)
        if len(output.array):
            free, values = free.with_list(UNFISHED_SPAWNERS, len(output.array)), joined(values, output)
        start = {STOCK: origin} | {name: Taped(array) for name, array in chain.initial_state().items()}
        run = TapedRun(chain, self._predicting, periods, simulator.parameters, free, simulator.layout)
        return run.taped(start, values, self.plan, self._count)

    def _bytes_of_equilibria(self) -> float:
        """Return the memory for the steps of the years whose equilibria are differentiated."""
        start, simulator = self._own_start, self.simulator
        years = {start.equilibrium, start.unfished.equilibrium if simulator.settings.recruitment else None} - {None}
        return 12 * len(years) * sum(stage.bytes_kept(simulator.periods[0]) for stage in simulator.chain.stages)

    @contextmanager
    def roughly(self) -> Iterator[None]:
        picard = self.simulator.dynamics.stepper.picard
        picard.rough_tangents = True
        try:
            yield
        finally:
            picard.rough_tangents = False

    def summary(self, tables: Mapping[str, pd.DataFrame], parameters: ParameterValues) -> dict[str, Any]:
        entries: dict[str, Any] = {"warnings": []}
        for observations in self._observations:
            entries |= observations.summary(self._fitted_run(parameters, observations.stages))
        return entries

    def _fitted_run(self, parameters: ParameterValues, stages: Sequence[Stage]) -> Iterator[Record]:
        """Yield the records of the case's periods with these parameters and further stages, as the tape has them."""
        yield from self.simulator.run(self._first_start.nearby(parameters), stages)

    def audit(self, parameters: ParameterValues) -> list[str]:
        start = self._first_start.nearby(parameters)
        balance = Balance(self.simulator.dynamics, checks_start=True)
        while not start.is_done:
            if lead_in := start.advance():
                balance.count(lead_in)
        for simulated in self.simulator.run(start):
            balance.count(simulated)
        balance.warn()
        return unsettled(self.simulator.settings.spin_up, start.changes)

    def hand_on(
        self, fitted: Case, free: Packing, covariance: Mapping[str, Any] | None, caveats: Sequence[str]
    ) -> Case:
        """A fixed spin-up hands on the values that it ran with, so that later jobs start from the same stock."""
        simulator = self.simulator
        if isinstance(simulator.dynamics, OceanDynamics):
            fitted = with_chosen_resolution(fitted, simulator.dynamics.ocean)
        values = {name: simulator.parameters[name] for name in free} | simulator.spin_up_values()
        fixed = {name: np.asarray(value).tolist() for name, value in values.items()} if self._is_fixed else None
        entries = {"projection.covariance": covariance, "projection.caveats": caveats, "estimate.spin_up_values": fixed}
        return fitted.with_entries(entries)

    def figures(self, name: str, table: pd.DataFrame, parameters: ParameterValues) -> list[Figure]:
        return self._by_dataset[name].figures(name, table)

    def stock_series(self, centre: ParameterValues) -> StockSeries | None:
        return StockSeries(self.simulator, centre, self._is_fixed) if has_series(self.simulator.settings) else None

    def efforts(self, name: str, table: pd.DataFrame) -> Array | None:
        return self._by_dataset[name].efforts(table)

    def coast(self) -> Surface | None:
        dynamics = self.simulator.dynamics
        return dynamics.ocean.surface if isinstance(dynamics, OceanDynamics) else None

    def file_entries(self) -> dict[str, str]:
        """An adapted mesh is kept, since the estimates belong with the mesh that they were fitted on."""
        dynamics = self.simulator.dynamics
        is_adapted = isinstance(dynamics, OceanDynamics) and dynamics.settings.is_adapted
        return {"domain.adapted": MESH} if is_adapted else {}

    def write_files(self, fitted: Case, folder: Path) -> None:
        if self.file_entries() and isinstance(dynamics := self.simulator.dynamics, OceanDynamics):
            save_mesh(dynamics.ocean, folder / MESH)
