"""A fit's cost, or a user's own objective of a run, as a function of a case's controls on pyadjoint's tape."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Period
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.errors import InputError, SolverError, suggest
from fe_fish.estimation.jobs import check_controls, controls_to_fit, problem_of
from fe_fish.estimation.problem import Problem, Recording
from fe_fish.estimation.run_predictor import RunPredictor, for_derivatives
from fe_fish.estimation.tape.users_tape import Functional, ModelBlock, require_whole_tape
from fe_fish.fem.forms.laws import Law
from fe_fish.fem.forms.symbols import DENSITY, Expr, Space
from fe_fish.meshing.ocean import Ocean
from fe_fish.population.formulation import Formulation
from fe_fish.simulation.case import Case, formulation_of, settings_of
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.meshes import ocean_of, simulator_of
from fe_fish.simulation.output.totals import CatchTotals, FinalTotals, Totals, weighed

_BIOMASS, _SPAWNING_BIOMASS = 1, 2  # the numbers of those Totals, after that of the catch


class _Cost:
    """The VectorFunction whose one value is a problem's cost."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def values(self, k: Array) -> Array:
        return np.array([self._problem.cost(k)])

    def linearised(self, k: Array, direction: Array) -> Array:
        self._problem.cost(k)
        return np.array([self._problem.functional.tlm(direction.tolist())], float)

    def pull_back(self, k: Array, weights: Array) -> Array:
        return weights[0] * self._problem.gradient(k)


def cost_functional(case: Case, comm: MPI.Intracomm) -> Functional:
    """Return the cost that a fit of a case minimises, as a function of its controls. All ranks must call this.

    Dispersions that the case does not state keep their best values for the start. If they followed the controls, as in
    a fit, the cost would be concave away from its minimum, and lead general optimisers far astray.
    """
    problem = problem_of(case, comm)[0]
    problem.hold_dispersions()
    block = ModelBlock(_Cost(problem), problem.controls, comm)
    return block.functional(lambda: block.outputs([0])[0])


class _Monthly:
    """Makes some Totals Predictable in each of the `periods`. Its `all_slots` (total, period) begin at `first_slot`."""

    def __init__(self, totals: Totals, periods: Sequence[Period], first_slot: int) -> None:
        self._numbers = {period: number for number, period in enumerate(periods)}
        self._totals = totals
        self.all_slots = first_slot + np.arange(totals.count * len(periods)).reshape(totals.count, len(periods))
        self.predict: Callable[[Record], Array] = totals.of
        self.linearised: Callable[[Record, Changes], Array] = totals.linearised

    def slots(self, period: Period) -> Array:
        """Return the slots of a period's totals."""
        return self.all_slots[:, self._numbers[period]]

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        """Add to a period's weights from the derivatives by its totals, unless those are all zero."""
        if by_predictions.any():
            self._totals.pull_back(record, by_predictions, weights)


class _RunTotals:
    """The VectorFunction of a run's monthly totals, in the whole sea and then in each region.

    `slots` has the entries (total, month) of each fleet's catch, of the biomass, of the spawning biomass, and then of
    the integral of each of the user's `integrands`. `controls` are those of the case's table `[estimate]`.
    """

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean | None, integrands: Sequence[Law]) -> None:
        """Run the case once, on the mesh `ocean` if it needs one. All ranks must call this."""
        formulation = formulation_of(case)
        expressions = [_integrand_of(formulation, each) for each in integrands]  # first, for any slopes of the forcing
        simulator = simulator_of(for_derivatives(case), comm, None, ocean, True, formulation)
        dynamics, grounds, regions = simulator.dynamics, simulator.dynamics.grounds, simulator.settings.region_names()
        zones = np.vstack([np.ones(len(grounds.areas)), *(grounds.named(regions).toarray() if regions else ())])
        all_totals: list[Totals] = [CatchTotals(simulator.fishery, zones)]
        all_totals += [weighed(dynamics, weight, zones) for weight in (formulation.weight, formulation.spawning_weight)]
        all_totals += [FinalTotals(dynamics, expression, zones) for expression in expressions]
        self.months = [str(period) for period in simulator.periods]
        firsts = len(self.months) * np.cumsum([0, *(totals.count for totals in all_totals)])
        predicted = [_Monthly(each, simulator.periods, first) for each, first in zip(all_totals, firsts, strict=False)]
        self.slots = [each.all_slots for each in predicted]
        predictor = RunPredictor(simulator, predicted, firsts[-1])
        self.controls = controls_to_fit(case, predictor)
        self._recording = Recording(predictor, self.controls)
        self._weights = np.zeros(firsts[-1])
        self._weighted_sum = self._recording.functional(
            lambda totals, k: (float(self._weights @ totals), self._weights, 0 * k)
        )

    def values(self, k: Array) -> Array:
        """Return all totals at the controls k. Raises SolverError if one is not finite."""
        self._weighted_sum(k.tolist())  # the tape skips a run whose controls have not changed
        if not np.isfinite(self._recording.predictions).all():
            raise SolverError("an integral of the objective is NaN or infinite")
        return self._recording.predictions

    def linearised(self, k: Array, direction: Array) -> Array:
        self.values(k)
        return self._recording.linearised(direction[None])[0]

    def pull_back(self, k: Array, weights: Array) -> Array:
        """Return the gradient of the weighted totals. Raises SolverError if it is not finite."""
        self._weights = np.pad(weights, (0, len(self._weights) - len(weights)))
        self.values(k)
        if not np.isfinite(gradient := np.array(self._weighted_sum.derivative(), float)).all():
            raise SolverError("the gradient is NaN or infinite; a law or an integrand has no derivative here")
        return gradient


def _integrand_of(formulation: Formulation, function: Law) -> Expr:
    """Return the expression that a user's `function` gives for the density. Raises InputError if it is no scalar."""
    space = formulation.equation.space
    symbols = {"p": space.field(DENSITY)} | ({"grad": space.grad} if isinstance(space, Space) else {})
    result = formulation.law.call("the objective's integrand", function, symbols)
    if isinstance(result, ufl.Form) or result.ufl_shape or result.ufl_free_indices:
        raise InputError("the objective's integrand must be a scalar, without dx; join vectors with ufl.dot")
    return result


class Run:
    """A case's run, as an objective gets it. Each series is an array of taped numbers, one for each of the `months`.

    Catches are the kg landed during a month. Biomasses, in kg, and integrals are those at its end. A `region` is one of
    the case's `[regions]`, and by default the whole sea counts.
    """

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        """Run the case once, and put it on the working tape. All ranks of `comm` must call this."""
        settings = settings_of(case, FishedSettings, "an objective of your own")
        check_controls(case)
        ocean = ocean_of(case, comm) if isinstance(settings, OceanSettings) else None
        self._fleets, self._regions = list(settings.fleets), settings.region_names()
        self._integrands: list[Law] = []
        self._run_again = lambda: _RunTotals(case, comm, ocean, self._integrands)
        self._totals = self._run_again()
        self._block = ModelBlock(self._totals, self._totals.controls, comm)
        self.months: list[str] = self._totals.months
        self._handed_out: list[float] = []  # the values of all taped numbers so far
        self._stand_ins: Iterator[Any] | None = None

    def _taped(self, count: int, fetch: Callable[[], list[Any]]) -> Array:
        """Return the `count` taped numbers that `fetch` gives as an array of objects, or else the next stand-ins."""
        if self._stand_ins is not None:
            return np.array([next(self._stand_ins, 1.0) for _ in range(count)], object)
        numbers = fetch()
        self._handed_out += map(float, numbers)
        return np.array(numbers, object)

    def _with_stand_ins(self, numbers: list[Any]) -> "Run":
        """Return a copy that hands out these `numbers` in turn, in place of the run's own."""
        other = copy.copy(self)
        for name in ("controls", "catch", "biomass", "spawning_biomass"):
            vars(other).pop(name, None)
        other._stand_ins = iter(numbers)
        return other

    @cached_property
    def controls(self) -> dict[str, Any]:
        """The taped controls by their names in `estimate.parameters`: a number that starts at 1, or deviations."""
        taped = self._taped(len(self._block.controls), lambda: [control.control for control in self._block.controls])
        return {name: taped[place] for name, place in self._totals.controls.packing.places.items()}

    def _series(self, totals: int | Law, region: str | None, fleet: int = 0) -> Array:
        """Return the taped series of the Totals with this number or integrand, in a region or the whole sea."""
        if region is not None and region not in self._regions:
            raise InputError(f"the case has no region '{region}'. {suggest(region, self._regions)}")
        row = fleet * (1 + len(self._regions)) + [None, *self._regions].index(region)

        def fetch() -> list[Any]:
            """Return the series as new outputs of the model's block."""
            number = totals if isinstance(totals, int) else self._number_of(totals)
            return self._block.outputs(self._totals.slots[number][row].tolist())

        return self._taped(len(self.months), fetch)

    def _number_of(self, integrand: Law) -> int:
        """Return the number of an integrand's Totals. If it is a new one, the case is run again with it."""
        if integrand not in self._integrands:
            self._integrands.append(integrand)
            self._totals = self._block.function = self._run_again()
        return _SPAWNING_BIOMASS + 1 + self._integrands.index(integrand)

    def catch_of(self, fleet: str | None = None, region: str | None = None) -> Array:
        """Return the catch of one fleet, by default of all, in a region."""
        if fleet is not None and fleet not in self._fleets:
            raise InputError(f"the case has no fleet '{fleet}'. {suggest(fleet, self._fleets)}")
        if not self._fleets:
            raise InputError("fleets: the case has none, so there is no catch")
        by_fleet = [self._series(0, region, self._fleets.index(name)) for name in ([fleet] if fleet else self._fleets)]
        return sum(by_fleet[1:], by_fleet[0])

    def biomass_in(self, region: str | None) -> Array:
        """Return the biomass in a region."""
        return self._series(_BIOMASS, region)

    def spawning_biomass_in(self, region: str | None) -> Array:
        """Return the weight of the mature fish in a region."""
        return self._series(_SPAWNING_BIOMASS, region)

    @cached_property
    def catch(self) -> Array:
        """The catch of all fleets in the whole sea."""
        return self.catch_of()

    @cached_property
    def biomass(self) -> Array:
        """The biomass in the whole sea."""
        return self.biomass_in(None)

    @cached_property
    def spawning_biomass(self) -> Array:
        """The weight of the mature fish in the whole sea."""
        return self.spawning_biomass_in(None)

    def integral(self, integrand: Law, region: str | None = None) -> Array:
        """Return the integral of a UFL expression of the density, over m of length and m^2 of a region.

        The function `integrand` asks for what it needs by name, as a law does, and for the density `p` and the function
        `grad`. The case is run once more for each new function.
        """
        return self._series(integrand, region)


def objective_functional(case: Case, objective: Callable[[Run], Any], comm: MPI.Intracomm) -> Functional:
    """Return a user's `objective` of a case's Run, as a function of the case's controls. All ranks must call this.

    The objective is called again with other numbers, and InputError is raised if the tape misses a part of it.
    """
    run = Run(case, comm)
    functional = run._block.functional(lambda: objective(run))
    require_whole_tape(lambda numbers: objective(run._with_stand_ins(numbers)), run._handed_out)
    return functional
