"""The run of a fished population on the tape, from its start to whatever it is to predict."""

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.tape.blocks import Taped, joined, record
from fe_fish.estimation.tape.factors import with_factors, without
from fe_fish.estimation.tape.packing import Packing
from fe_fish.estimation.tape.start import TapedStart
from fe_fish.estimation.tape.trajectory import CheckpointPlan, TapedRun
from fe_fish.observations.predictions import Predictable, Predicting
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.driver.memory import density_bytes
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.simulator import Simulator

# Equilibria are sought to this multiple of a time step's tolerance, since a whole year is no more accurate than that.
_EQUILIBRIUM_TOLERANCE_FACTOR = 100
_DENSITIES_PER_DIRECTION = 25  # the memory of one direction of the tangent-linear model, in arrays of the stock's size


class RunPredictor(Predictor):
    """A Predictor that simulates a fished population period by period, on its own `simulator`."""

    def __init__(
        self, simulator: Simulator, predicted: Collection[Predictable], count: int, stages: Sequence[Stage] = ()
    ) -> None:
        """The things that are `predicted` have `count` slots in all, and need the further `stages` in each period."""
        self.simulator = simulator
        self.deviations = simulator.variations.deviations
        self._n_predictions = count
        self._predicting = Predicting(predicted, simulator.periods, simulator.layout)
        self._further_stages = stages
        # A fixed spin-up is run only once, and the tape starts at its end.
        self._has_fixed_spin_up = simulator.settings.estimate.spin_up == "fixed"
        self._case_start = simulator.start(is_fixed=self._has_fixed_spin_up)

    def predict(self, free: Packing, values: Taped) -> Taped:
        """Record the start and all periods on the working tape, and return the taped vector of all predictions.

        `values` has the free parameters in their declared units, packed by `free`. The parameters in `after_the_run` do
        not enter the run, and any `factors` among them scale its predictions afterwards. This also sets the
        checkpoints' `plan` and `directions_at_once` from `estimate.memory`, and raises InputError if that is too
        little. All ranks must call this.
        """
        simulator = self.simulator
        settings = simulator.settings
        chain = simulator.chain.extended([*self._further_stages, self._predicting])
        periods = [*self._case_start.lead_in(), *simulator.periods]
        stock_bytes = density_bytes(simulator.layout)
        state_bytes = [stock_bytes + sum(stage.state_bytes(period) for stage in chain.stages) for period in periods]
        step_bytes = [sum(stage.bytes_kept(period) for stage in chain.stages) for period in periods]
        budget = 1e6 * settings.estimate.memory
        direction_bytes = _DENSITIES_PER_DIRECTION * stock_bytes + 4 * (max(state_bytes) - stock_bytes)
        self.directions_at_once = max(1, int(budget // direction_bytes))
        equilibrium_bytes = self._bytes_of_equilibria()
        keeps_equilibria = equilibrium_bytes <= budget / 2
        self.plan = CheckpointPlan.within(budget - equilibrium_bytes * keeps_equilibria, state_bytes, step_bytes)

        all_free, all_values = free, values
        free, values = without(free, values, self.after_the_run)
        parameters = simulator.parameters | free.unpack(values.array)
        tolerance = _EQUILIBRIUM_TOLERANCE_FACTOR * simulator.dynamics.stepper.picard.tolerance
        self._first_start = self._case_start.refined(parameters, tolerance)
        taped_start = TapedStart(self._first_start, simulator.parameters, free, keeps_equilibria)
        origin, unfished_output = record(taped_start, values)
        if len(unfished_output.array):  # it depends on the free parameters, so the run must treat it as one more
            free = free.with_list(UNFISHED_SPAWNERS, len(unfished_output.array))
            values = joined(values, unfished_output)
        start = {STOCK: origin} | {name: Taped(array) for name, array in chain.initial_state().items()}
        run = TapedRun(chain, self._predicting, periods, simulator.parameters, free, simulator.layout)
        return with_factors(
            run.taped(start, values, self.plan, self._n_predictions), self.factors, all_free, all_values
        )

    def _bytes_of_equilibria(self) -> float:
        """Return the bytes that it takes to keep the time steps of the equilibrium years that are differentiated."""
        start, simulator = self._case_start, self.simulator
        years = {start.equilibrium, start.unfished.equilibrium if simulator.settings.recruitment else None} - {None}
        kept = (stage.bytes_kept(period) for period in start.plan.years.fished for stage in simulator.chain.stages)
        return len(years) * sum(kept)

    def derivatives_to(self, tolerance: float) -> AbstractContextManager[None]:
        """Return a context in which the derivatives of time steps and of equilibria have only this tolerance."""
        return self.simulator.dynamics.stepper.picard.derivatives_to(tolerance)


def for_derivatives(case: Case) -> Case:
    """Return a case whose Picard iteration has `estimate.solver_tolerance`, if that is tighter than its own.

    Differences of costs need more digits than a result does.
    """
    settings = settings_of(case, FishedSettings)
    return case.with_entries({"solver.tolerance": min(settings.solver.tolerance, settings.estimate.solver_tolerance)})
