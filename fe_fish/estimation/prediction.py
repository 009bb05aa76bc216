"""A fished population's predictions of its observations, month by month on the tape."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.case.settings import FishedSettings, Settings
from fe_fish.errors import InputError
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.tape.blocks import Linearised, Taped, apply, joined, record
from fe_fish.estimation.tape.packing import Packing
from fe_fish.estimation.tape.trajectory import Plan, record_run
from fe_fish.estimation.taped_equilibrium import TapedEquilibrium
from fe_fish.estimation.taped_months import ObservedMonths, VirginMonths
from fe_fish.estimation.taped_tags import TaggedMonths
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.tables.tally import GAPS, Tally
from fe_fish.meshing.ocean import Ocean
from fe_fish.meshing.surface import Surface
from fe_fish.observations.interface import Observations
from fe_fish.observations.kinds import kinds_by_entry
from fe_fish.observations.tags.datasets import RecaptureData
from fe_fish.observations.tags.figures import tag_figures
from fe_fish.observations.tags.rows import RECAPTURED, recaptures_of
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.dynamics.base import ParameterValues
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.meshes import MESH, as_chosen, save_mesh, simulator_of
from fe_fish.simulation.output.balance import audited
from fe_fish.simulation.spin_up import relative_change, spin_up, unsettled
from fe_fish.simulation.stages.systems import state_bytes
from fe_fish.simulation.stock_series import StockSeries
from fe_fish.simulation.tags.following import Following
from fe_fish.simulation.tags.releases import RELEASES, releases_of
from fe_fish.simulation.unfished import with_unfished_spawners

_ARRAYS_IN_PULSES = 3  # each of a density's size, which a month keeps if catches drive any fleet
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
        tallies = {entry: tally for entry, tally in read.items() if tally}
        of_tags = {}
        if settings.tags and not everywhere:
            of_tags = on_root(comm, lambda: {RELEASES: releases_of(settings), RECAPTURED: recaptures_of(settings)})
        self.simulator = simulator = simulator_of(case, comm, Places(tallies | of_tags), ocean, revisits=True)
        self.unknowns = 0 if settings.is_empty else int(simulator.layout.total(np.ones(simulator.layout.shape)))
        self.synthetic = not (tallies or of_tags)
        self.deviations = simulator.variations.deviations
        self.rows = dict(simulator.rows)
        self._observations: dict[str, Observations] = {}
        self._count = 0  # of predictions
        for entry in kinds if self.synthetic else tallies:
            if found := kinds[entry].of(simulator, entry, tallies.get(entry), self._count):
                self._observations[entry] = found
                self._count += len(found.dataset.rows)
        for entry, tally in tallies.items():
            gaps = {key: count for key, count in self.rows.get(entry, {}).items() if key == GAPS}
            self.rows[entry] = gaps | tally.counts()
        if not (self._observations or of_tags):
            raise InputError("fleets: nothing is caught in the period, so there is nothing to compare")
        self.datasets = [each.dataset for each in self._observations.values()]

        # A fixed spin-up is run once, here, and the tape starts at its end.
        self._is_fixed = settings.estimate.spin_up == "fixed"
        self._spun_up = cache(lambda: spin_up(simulator, simulator.parameters))
        if self._is_fixed:
            before: list[Month] = []
        elif simulator.equilibrium_year:
            before = simulator.spin_up_year * settings.spin_up.years
        else:
            years = len(self._spun_up().changes) if settings.spin_up.tolerance else settings.spin_up.years
            before = [*simulator.dynamics.prelude, *simulator.spin_up_year * years]
        self._taped = ObservedMonths(simulator, before, self._observations.values())
        self._months = self._taped.months
        self._tagged = self._with_tags(*of_tags.values()) if of_tags else None

        self.calibrated = self._calibrate()
        simulator.parameters.update(self.calibrated)

    def _with_tags(self, releases: Tally, recaptures: Tally) -> TaggedMonths:
        """The months with their tagged fish, whose datasets are added to the others."""
        following = Following(self.simulator, releases)
        data = RecaptureData(following, recaptures, self._count)
        self.datasets += data.datasets
        self.rows |= following.rows | data.rows
        self._count += sum(len(dataset.rows) for dataset in data.datasets)
        return TaggedMonths(self._taped, following, data)

    def _calibrate(self) -> dict[str, float]:
        """The factors that the case leaves out, each such that a run's predictions have the observations' sum."""
        simulator = self.simulator
        wanting = {name: each for each in self._observations.values() if (name := each.uncalibrated())}
        if not wanting:
            return {}
        sums = dict.fromkeys(wanting, 0.0)
        start, _, parameters, _ = self._spun_up()
        for result in simulator.march(simulator.months, start, parameters):
            for name, each in wanting.items():
                if len(each.slots(result.month)):
                    sums[name] += float(simulator.layout.sum(each.predict(result).sum()))
        if empty := [name for name, total in sums.items() if not total > 0]:
            raise InputError(f"{empty[0]}: the model has no fish that this gear would count; check its selectivity")
        return {name: float(each.dataset.rows["value"].sum()) / sums[name] for name, each in wanting.items()}

    def _start(self, parameters: ParameterValues) -> Array:
        """The density from which the tape's months start."""
        if self._is_fixed:
            return self._spun_up().density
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
        tags_state, tags_kept = self._tagged.bytes() if self._tagged else (0, 0)
        self.directions_at_once = max(1, int(budget // (_ARRAYS_IN_A_DIRECTION * state + 2 * tags_state)))
        settles = bool(simulator.equilibrium_year) and not self._is_fixed
        years = 2 * bool(simulator.virgin_year) + (settles and not simulator.starts_virgin)  # that repeat or are virgin
        keeps_years = 12 * years * kept <= budget / 2
        budget -= 12 * years * kept * keeps_years
        fixed = simulator.parameters
        if simulator.virgin_year:
            self._virgin = TapedEquilibrium(simulator, simulator.virgin_year, free, values.array, keeps_years)
            (virgin,) = record(self._virgin, values)
            count = 12 * simulator.censuses.spawners.count
            plan = Plan(1, 12 * keeps_years)
            spawners = record_run(VirginMonths(simulator), range(12), plan, joined(virgin), fixed, free, values, count)
            free, values = free.with_list(UNFISHED_SPAWNERS, count), joined(values, spawners)
        if settles and simulator.starts_virgin:
            self._equilibrium, start = self._virgin, joined(virgin)
        elif settles:
            self._equilibrium = TapedEquilibrium(simulator, simulator.equilibrium_year, free, values.array, keeps_years)
            (start,) = record(self._equilibrium, values)
        else:
            start = self._taped_start(free, values)
        self.plan = Plan.within(budget, len(periods), state + tags_state, kept + tags_kept)
        if self._tagged:  # who may be at liberty for few of the months
            whole = len(periods) * (state + kept) + self._tagged.busy_months() * (tags_state + tags_kept)
            self.plan = Plan(1, len(periods)) if whole + 2 * (kept + tags_kept) <= budget else self.plan
        start = self._tagged.with_tags(start) if self._tagged else start
        return record_run(self._tagged or self._taped, periods, self.plan, start, fixed, free, values, self._count)

    @contextmanager
    def roughly(self) -> Iterator[None]:
        picard = self.simulator.dynamics.stepper.picard
        picard.rough_tangents = True
        try:
            yield
        finally:
            picard.rough_tangents = False

    def _completed(self, parameters: ParameterValues) -> ParameterValues:
        """With the unfished spawners, if the case's recruitment needs those."""
        if not self.simulator.virgin_year:
            return parameters
        return with_unfished_spawners(self.simulator, parameters, self._virgin.search.nearby(parameters).solve())

    def summary(self, tables: Mapping[str, pd.DataFrame], parameters: ParameterValues) -> dict[str, Any]:
        if not self._tagged:
            return {"warnings": []}
        parameters = self._completed(parameters)
        return {"warnings": [], "tags": self._tagged.summary(self._start(parameters), parameters)}

    def audit(self, parameters: ParameterValues) -> list[str]:
        """Run with these parameters, warn if the fish do not balance, and return any doubt of the spin-up."""
        simulator = self.simulator
        parameters = self._completed(parameters)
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
        return unsettled(simulator.settings.spin_up, self._spun_up().changes if self._is_fixed else changes)

    def hand_on(
        self, fitted: Case, free: Packing, covariance: Mapping[str, Any] | None, caveats: Sequence[str]
    ) -> Case:
        """A fixed spin-up hands on the values that it ran with, so that later jobs start from the same stock."""
        simulator = self.simulator
        if isinstance(simulator.dynamics, OceanDynamics):
            fitted = as_chosen(fitted, simulator.dynamics.ocean)
        values = {name: simulator.parameters[name] for name in free} | simulator.spin_up_values()
        fixed = {name: np.asarray(value).tolist() for name, value in values.items()} if self._is_fixed else None
        entries = {"projection.covariance": covariance, "projection.caveats": caveats, "estimate.spin_up_values": fixed}
        return fitted.with_entries(entries)

    def figures(self, name: str, table: pd.DataFrame, parameters: ParameterValues) -> list[Figure]:
        return self._observations[name].figures(table) if name in self._observations else tag_figures(name, table)

    def stock_series(self) -> StockSeries | None:
        return StockSeries(self.simulator, self._is_fixed) if has_series(self.simulator.settings) else None

    def efforts(self, name: str, table: pd.DataFrame) -> Array | None:
        return self._observations[name].efforts(table)

    def is_forecast(self, name: str) -> bool:
        driving = [f"fleets.{fleet}.catch" for fleet in self.simulator.fleets.landings]
        return name in self._observations and name not in driving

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
