"""The adjoint of a simulator's month: back through its end, the last pulse, the steps and the first pulse."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.forms.pointwise import added
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.stepping.fixed_point import fixed_point
from fe_fish.fem.stepping.stabilisation import OperatorWeights
from fe_fish.fishing.gears import Gears
from fe_fish.fishing.harvest import AT_START
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.simulator import Simulator

_MOST_OWED = 48  # operators and gears: those of the months of a year and of a leap year, and as many again


@dataclass(eq=False)
class MonthWeights:
    """The derivatives of a functional by what a month gives, from which the month's adjoint starts."""

    end: Array
    exposures: dict[int | str | None, Array] = field(default_factory=dict)  # by the `pulse` of a FleetCatch
    efforts: dict[int, Array] = field(default_factory=dict)  # (fleet of the quotas, cell), by pulse
    gears: Gears | None = None  # if they depend on any wanted symbol
    values: dict[str, Any] = field(default_factory=dict)  # by the symbols that `Simulator.differentiated` lists
    operator: OperatorWeights | None = None  # this and the next come from tagged fish, which share the stock's rates
    asked: dict[int, Array] = field(default_factory=dict)  # by pulse: the share of each node's fish


class Backlog:
    """Derivatives by operators and gears that several months share. Each sum is pulled back to the symbols once."""

    def __init__(self) -> None:
        self._owed: dict[Any, tuple[Any, Callable[[Any], dict[str, Any]]]] = {}
        self._settled: dict[str, Any] = {}

    def weights[W](self, shared: Any, zero: Callable[[], W], pull_back: Callable[[W], dict[str, Any]]) -> W:
        """The sum so far of the derivatives by something that is `shared`, to be added to."""
        if shared not in self._owed:
            if len(self._owed) == _MOST_OWED:
                weights, oldest = self._owed.pop(next(iter(self._owed)))
                self._settled = added([self._settled, oldest(weights)])
            self._owed[shared] = zero(), pull_back
        return self._owed[shared][0]

    def settle(self) -> dict[str, Any]:
        """This rank's share of the derivatives by symbols that have been put off. The backlog is then empty."""
        found = added([self._settled, *(pull_back(weights) for weights, pull_back in self._owed.values())])
        self._owed = {}
        self._settled = {}
        return found


class MonthAdjoint:
    """The adjoints of a simulator's months, for derivatives by the `wanted` symbols and deviations.

    With `defers`, none of these is a field of one month. The months' derivatives are then complete only
    with those of `settle`.
    """

    def __init__(self, simulator: Simulator, wanted: Collection[str], defers: bool = False) -> None:
        self._simulator = simulator
        self._wanted = [*simulator.variations.symbols(wanted), *simulator.censuses.symbols]
        self.symbols = simulator.differentiated(wanted)
        self._operator_inputs = simulator.formulation.equation.operator_inputs
        shared_inputs = self._operator_inputs | simulator.fleets.gears.inputs
        follows_the_fish = set(self.symbols) - set(self._wanted) or shared_inputs & set(simulator.censuses.symbols)
        self._defers = defers and not follows_the_fish  # since a month would then need its own derivatives at once
        self._backlog = Backlog()
        self.settle = self._backlog.settle

    def weights(self, result: MonthResult, by_end: Array) -> MonthWeights:
        """The weights of a month's end alone, to which observations can add theirs."""
        laws = self._simulator.fleets.gears
        if not laws.depend_on(self.symbols):
            return MonthWeights(by_end)
        gears = laws.at(result.values)
        if not self._defers:
            return MonthWeights(by_end, gears=gears.zeros())
        pull_back = partial(laws.pull_back, result.values, wanted=self.symbols)
        return MonthWeights(by_end, gears=self._deferred(result, gears, laws.inputs, gears.zeros, pull_back))

    def _deferred[W](
        self,
        result: MonthResult,
        shared: Any,
        inputs: Collection[str],
        zero: Callable[[], W],
        pull_back: Callable[[W], dict[str, Any]],
    ) -> W:
        """The weights of something that is `shared` by the months in which its `inputs` have the same deviations."""
        variations = self._simulator.variations
        to_deviations = partial(variations.pull_back, result.month, result.parameters)
        key = shared, variations.key(result.month, inputs)
        return self._backlog.weights(key, zero, lambda weights: to_deviations(pull_back(weights)))

    def __call__(self, result: MonthResult, weights: MonthWeights) -> tuple[Array, dict[str, Any]]:
        """This rank's share of the derivatives by a month's start and by what is wanted."""
        month = self._with_its_stock if self._simulator.formulation.depends_on_stock else self._month
        by_start, by_symbols = month(result, weights)
        if self._simulator.censuses.symbols:
            by_counted, by_symbols = self._simulator.censuses.pull_back(result, by_symbols, self._wanted)
            by_start = by_start + by_counted
        return by_start, self._simulator.variations.pull_back(result.month, result.parameters, by_symbols)

    def _with_its_stock(self, result: MonthResult, weights: MonthWeights) -> tuple[Array, dict[str, Any]]:
        """A month's laws get its mean spawning output, so its adjoint is a fixed point too."""
        layout = self._simulator.layout
        dynamics = self._simulator.dynamics
        solver = self._simulator.settings.solver
        per_second = layout.widths / dynamics.seconds(result.month)
        in_stock = per_second * dynamics.spawning_law(result.values)[0]

        def with_stock(by_stock: Array) -> tuple[Array, tuple[Array, dict[str, Any]]]:
            by_exposure = weights.exposures.get(None, 0.0) + layout.return_overlap(in_stock * by_stock)
            gears = weights.gears and Gears(weights.gears.catchability.copy(), weights.gears.weight.copy())
            exposures = {**weights.exposures, None: by_exposure + np.zeros(layout.shape)}
            by_start, found = self._month(result, replace(weights, exposures=exposures, gears=gears))
            again = dynamics.pooled(found.pop(SPAWNING_OUTPUT, 0.0) * np.ones(layout.shape[1]))
            by_spawning = {0: per_second * by_stock * result.exposure}
            through_spawning = dynamics.spawning_law.pull_back(result.values, by_spawning, self._wanted)
            return again, (by_start, added([found, through_spawning]))

        return fixed_point(with_stock, np.zeros(layout.shape[1]), layout, solver.tolerance, solver.max_iterations)

    def _month(self, result: MonthResult, weights: MonthWeights) -> tuple[Array, dict[str, Any]]:
        simulator = self._simulator
        dynamics = simulator.dynamics
        by_density, by_pulse_mortality, at_end = dynamics.adjoint_end_month(result, weights.end, self.symbols)
        by_density = self._through_pulse(result, weights, 1, by_density, by_pulse_mortality)
        by_density, in_steps = self._through_steps(result, weights, by_density)
        by_density = self._through_pulse(result, weights, 0, by_density, by_pulse_mortality)
        if AT_START in weights.exposures:
            by_density = by_density + dynamics.counting_time(result.month) * weights.exposures[AT_START]
        found = [weights.values, at_end, in_steps]
        if weights.gears and not self._defers:
            found.append(simulator.fleets.gears.pull_back(result.values, weights.gears, self.symbols))
        if not dynamics.state_symbols:
            return by_density, added(found)
        given = [name for name in self.symbols if name not in dynamics.state_symbols]
        by_state, by_given = dynamics.adjoint_with_state(result, added(found), given)
        return by_density + by_state, by_given

    def _through_steps(self, result: MonthResult, weights: MonthWeights, by_end: Array) -> tuple[Array, dict[str, Any]]:
        simulator = self._simulator
        by_exposure = weights.exposures.get(None, 0.0)
        system = simulator.systems.system(result.month, result.values)
        step_back = partial(simulator.dynamics.adjoint_step, system, result, by_end, by_exposure, self.symbols)
        if self._operator_inputs.isdisjoint(self.symbols):
            return step_back(None)
        zero = partial(OperatorWeights.zero, system.operator)
        pull_back = partial(simulator.dynamics.stepper.scheme.pull_back, system.operator, wanted=self.symbols)
        is_deferred = self._defers and simulator.systems.keeps(result.month)
        inputs = self._operator_inputs
        by_operator = self._deferred(result, system.operator, inputs, zero, pull_back) if is_deferred else zero()
        if weights.operator:
            by_operator.nodal += weights.operator.nodal
            by_operator.edges += weights.operator.edges
        by_start, found = step_back(by_operator)
        return by_start, found if is_deferred else added([found, pull_back(by_operator)])

    def _through_pulse(
        self, result: MonthResult, weights: MonthWeights, index: int, by_end: Array, by_mortality: Any
    ) -> Array:
        if not result.pulses:
            return by_end
        layout = self._simulator.layout
        harvester = self._simulator.fleets.harvester
        pulse = result.pulses[index]
        by_asked = weights.asked.get(index)
        if by_mortality is not None:
            through_deaths = layout.return_overlap(by_mortality) * harvester.mortality(pulse)[1]
            by_asked = through_deaths if by_asked is None else by_asked + through_deaths
        by_exposure = weights.exposures[index] if index in weights.exposures else np.zeros(layout.shape)
        by_efforts = weights.efforts.get(index, 0.0)
        return harvester.pull_back(
            pulse, layout.return_overlap(by_end), by_exposure, by_efforts, by_asked, weights.gears
        )
