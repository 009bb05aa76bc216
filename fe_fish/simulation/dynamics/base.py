"""What a fished model does in a month, as the simulator needs to know it: its start, its step, and their
tangents and adjoints.

A density is an array (level, node) on a rank's part of the mesh. Derivatives are that rank's share: see `fem.layout`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.laws import START
from fe_fish.case.months import Month
from fe_fish.case.settings import Declared, Fished
from fe_fish.case.varying import Varying
from fe_fish.errors import InputError
from fe_fish.fem.backend import Operator
from fe_fish.fem.cells import bin_integrals
from fe_fish.fem.dolfinx_backend.densities import GivenDensity
from fe_fish.fem.forms.pointwise import Linear, Program, Values, remembered_law
from fe_fish.fem.layout import Layout
from fe_fish.fem.stepping.adjoint import adjoint_steps
from fe_fish.fem.stepping.slices import MeshSlices
from fe_fish.fem.stepping.stabilisation import OperatorWeights
from fe_fish.fem.stepping.tangent import Tangent, tangent_steps
from fe_fish.fem.stepping.time_stepping import Stepper, System
from fe_fish.fishing.effort import MonthlyTable
from fe_fish.fishing.grounds import Grounds
from fe_fish.fishing.harvest import NEARLY_ALL, FleetCatch, Pulse
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.tables.tally import RowCounts
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import together
from fe_fish.population.formulation import Formulation
from fe_fish.simulation.dynamics.deviations import PlaceMap
from fe_fish.simulation.output.clock import Clock

type ParameterValues = Mapping[str, Any]  # by name, each in its declared unit; see `variations` for the arrays


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a model's Dynamics are made from."""

    settings: Any  # the model's own subclass of Fished
    formulation: Formulation
    parameters: Declared  # with the case's own values
    comm: MPI.Intracomm
    months: Sequence[Month]  # those of the result
    spin_up_year: Sequence[Month]  # empty if there is neither a spin-up nor an unfished stock to find
    landings: Mapping[str, MonthlyTable]  # the catch of each fleet that its catch drives
    clock: Clock
    ocean: Ocean | None  # for a model that has one
    places: Places
    start: GivenDensity | None  # which takes the place of the law of the start
    replaces_start: bool  # whether the user has supplied a start, as a law or otherwise
    revisits: bool  # whether the months will be gone through many times


class MonthResult(NamedTuple):
    """A month that has been simulated."""

    month: Month
    parameters: ParameterValues  # as they held in it
    values: Values  # the parameters, fields and geometry that held in it
    start: Array
    end: Array
    exposure: Array  # the density's integral over the month
    lowest: float  # density, on this rank
    fish: dict[str, float]  # this rank's "recruits", and other terms of the balance that no rate of loss gives
    kept: Any  # what `Dynamics.adjoint_step` needs, if that was asked for
    operator: Operator | None = None
    pulses: tuple[Pulse, ...] = ()  # at its start and its end, if any fleet is driven by its catch
    catches: Mapping[str, list[FleetCatch]] = MappingProxyType({})  # by fleet
    ending: Any = None  # what `Dynamics.adjoint_end_month` needs

    @classmethod
    def begun(cls, month: Month, parameters: ParameterValues, values: Values, start: Array) -> "MonthResult":
        """A month in which no time has passed yet."""
        return cls(month, parameters, values, start, start, np.zeros(()), np.inf, {}, None)

    def without_operator(self) -> "MonthResult":
        """A copy that is cheap to keep."""
        return self._replace(operator=None)


def date_in(month: Month, share: float) -> dict[str, float]:
    """The values of `year`, such as 2001.5, and of `season`, its fraction, at that share of the way through a month."""
    season = (month.number - 1 + share) / 12
    return {"season": season, "year": month.year + season}


class Dynamics(ABC):
    """A population on its mesh. By default a month is some implicit steps of the model's equation, and nothing else."""

    layout: Layout
    stepper: Stepper
    grounds: Grounds
    geometry: dict[str, Array]  # the values of the symbols that never change
    state_symbols: tuple[str, ...] = ()  # those that `with_state` adds
    needs_pulse_mortality = False  # whether `end_month` has a use for it
    counted_at_start: Collection[str] = ()  # fleets whose effort's catch is reckoned from the fish of a month's start
    removal_cap = NEARLY_ALL  # on what the fleets that their catch drives can take of a node's fish in half a month

    def __init__(self, setup: Setup) -> None:
        self.settings: Fished = setup.settings
        self.formulation = setup.formulation
        self.first_month = setup.months[0]
        self.prelude: list[Month] = []  # months that come once, before the spin-up's years
        self.rows: RowCounts = {}  # what became of the rows of the model's own tables

    @abstractmethod
    def key(self, month: Month) -> Hashable:
        """Equal for months whose fields are the same, but for `year` and `season`."""

    @abstractmethod
    def fields(self, month: Month, warming: float = 0.0) -> Values:
        """The values of the symbols that change by month, with every temperature so many kelvins higher."""

    @abstractmethod
    def start_values(self, parameters: ParameterValues) -> Values:
        """The values of the symbols that the law of the start may ask for."""

    @cached_property
    def start_law(self) -> Program:
        """The program that gives the density at the start, by the key 0."""
        return Program(self.formulation.equation.space, {0: self.formulation.law[START]})

    def initial(self, parameters: ParameterValues) -> Array:
        """The density before the prelude and the spin-up."""
        if self.settings.is_empty:
            return np.zeros(self.layout.shape)
        values = self.start_values(parameters)
        if unknown := self.start_law.inputs - values.keys():
            raise InputError(f"the law '{START}' cannot depend on '{min(unknown)}', which needs fish to be there")
        return self.checked_start(self.start_law(values)[0] * np.ones(self.layout.shape))

    def guess_at_equilibrium(self) -> Array | None:
        """The density that a pilot run has found for the start of the year that repeats, if there was one."""
        return None

    def linearised_initial(self, parameters: ParameterValues) -> Linear[Array]:
        """The map from changes of parameters to that of `initial`."""
        law = self.start_law.linearised(self.start_values(parameters))
        return lambda changes: np.zeros(self.layout.shape) + law(changes).get(0, 0.0)

    def checked_start(self, density: Array) -> Array:
        with together(self.layout.comm):
            if not (np.isfinite(density).all() and density.min() >= 0):
                raise InputError(f"{START}: the density at the start must be finite, and nowhere below zero")
        return density

    def with_state(self, given: Values, start: Array) -> Values:
        """The `given` values, with those that follow from the fish at the month's start."""
        return given

    def linearised_with_state(self, result: MonthResult) -> Callable[[Tangent], None]:
        """What adds to a tangent's values the changes of those that `with_state` adds."""
        return lambda tangent: None

    def adjoint_with_state(
        self, result: MonthResult, found: dict[str, Any], wanted: Collection[str]
    ) -> tuple[Any, dict[str, Any]]:
        """From the derivatives `found` by the values of `with_state`, to those by the start and by the given values."""
        return 0.0, found

    def step(self, system: System, begun: MonthResult, keep: bool) -> MonthResult:
        """Take a month that has `begun` through its time steps. With `keep` the result has what the adjoint needs."""
        done = self.stepper.advance(system, begun.start, self.time_steps(begun.month)[0], keep=keep)
        fish = {"recruits": done.recruits}
        return begun._replace(
            end=done.end,
            exposure=done.exposure,
            lowest=done.lowest,
            fish=fish,
            kept=done,
            operator=system.operator,
        )

    def tangent_step(self, system: System, result: MonthResult, tangents: Sequence[Tangent]) -> None:
        """Take some tangents through `step`."""
        tangent_steps(self.stepper, system, result.kept, tangents)

    def adjoint_step(
        self,
        system: System,
        result: MonthResult,
        by_end: Array,
        by_exposure: Any,
        wanted: Collection[str],
        by_operator: OperatorWeights | None,
    ) -> tuple[Array, dict[str, Any]]:
        """From the derivatives by the end and the exposure of `step`, to those by its start and by wanted symbols.

        What comes through the operator is left out of the latter, and added to `by_operator` if that is given.
        """
        return adjoint_steps(self.stepper, system, result.kept, by_end, by_exposure, wanted, by_operator)

    def end_month(self, result: MonthResult, pulse_mortality: Any) -> MonthResult:
        """The month with the ageing and the births that come at its end, after all its fishing.

        `pulse_mortality` is the steady rate that would have killed what the fleets that their catch drives have taken.
        """
        return result

    def linearised_end_month(self, result: MonthResult) -> Callable[[Tangent, Any], None]:
        """What takes a tangent through `end_month`, given the change of `pulse_mortality`."""
        return lambda tangent, pulse_mortality: None

    def adjoint_end_month(
        self, result: MonthResult, by_end: Array, wanted: Collection[str]
    ) -> tuple[Array, Any, dict[str, Any]]:
        """The derivatives by the fish before `end_month`, by `pulse_mortality` (None for none), and by symbols."""
        return by_end, None, {}

    def counting_time(self, month: Month) -> Any:
        """The seconds for which the fleets that are `counted_at_start` are taken to fish that density."""
        return self.seconds(month)

    def seconds(self, month: Month) -> float:
        """The length of a month."""
        return month.seconds(self.settings.time.calendar)

    def time_steps(self, month: Month) -> tuple[int, float]:
        """The number of steps that one call of the stepper takes, and their length in seconds."""
        seconds = self.seconds(month)
        count = max(1, round(seconds / self.settings.time.step))
        return count, seconds / count

    def states_kept(self, month: Month) -> tuple[int, int]:
        """How many arrays of a density's size a MonthResult keeps for derivatives: others, and those of its steps."""
        return 2, self.time_steps(month)[0]

    @property
    def mass(self) -> Array:
        """The weights (level, node) that turn a density into fish; zero where fish have left the balance."""
        return self.stepper.scheme.mass

    @property
    def standing_mass(self) -> Array:
        """The weights that count the fish of an instant between two months."""
        return self.mass

    @cached_property
    def spawning_law(self) -> Program:
        """The program that gives what one fish adds to the spawning output, in kg, by the key 0."""
        return Program(self.formulation.equation.space, {0: self.formulation.spawning})

    @cached_property
    def spawning_at(self) -> Callable[[Values], Any]:
        """The function from the symbols' values to what one fish adds to the spawning output, in kg."""
        return remembered_law(self.spawning_law)

    @cached_property
    def _weight_laws(self) -> list[Callable[[Values], Any]]:
        """The functions from the symbols' values to a fish's mature weight, and to its whole weight."""
        formulation = self.formulation
        mature = formulation.spawning if formulation.mature_weight is None else formulation.mature_weight
        laws = mature, formulation.law["weight"]
        return [remembered_law(Program(formulation.equation.space, {0: law})) for law in laws]

    def mature_weight(self, result: MonthResult) -> Array:
        """The kg (level, node) that a fish at the month's end adds to the spawning biomass."""
        return self.at_end(self._weight_laws[0], result)

    def whole_weight(self, result: MonthResult) -> Array:
        """The kg (level, node) that a fish at the month's end adds to the biomass."""
        return self.at_end(self._weight_laws[1], result)

    def at_end(self, law: Callable[[Values], Any], result: MonthResult) -> Array:
        """The weights that sum a law over the fish at a month's end, beside the scheme's mass."""
        return law(result.values)

    def pooled(self, by_node: Array) -> Array:
        """At each node, the total of these amounts over the nodes whose fish are one spawning stock with its own."""
        return self.layout.sum_slabs(by_node)

    def places(self) -> tuple[Array, Any]:
        """The number of each node's place, and the area of that. By default a place is a node, with its m^2."""
        return self.layout.node_numbers, self.mass[0] / self.layout.widths[0]

    @abstractmethod
    def sheets(self) -> MeshSlices:
        """The mesh as sheets of places, between which fish of one length and age move."""

    def level_lengths(self) -> Array:
        """The length of the fish of each level, in metres."""
        return self.layout.all_levels

    def nursery(self, month: Month) -> Any:
        """The density that is added in a second where the product of the laws of recruitment is one."""
        return 1.0

    def place_map(self, table: Varying) -> PlaceMap:
        """The places of a parameter's deviations. By default they are the regions, and independent of each other."""
        if misplaced := table.changed("range", "spacing"):
            raise InputError(f"{misplaced[0]}: this model has no map, so its regions deviate independently; remove it")
        names = self.settings.region_names()
        return PlaceMap(self.grounds.to_nodes, {"region": names}, lambda: np.eye(len(names)))

    def bin_weights(self, edges: Array) -> Array:
        """The matrix (bin, own level) that integrates over length between these edges, which are in metres."""
        return bin_integrals(self.layout.all_levels, edges)[:, self.layout.slab]
