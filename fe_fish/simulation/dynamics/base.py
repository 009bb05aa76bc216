"""A population on its mesh: all that a fished model gives to the driver.

A density is an array (level, node) on this rank's part of the mesh.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.base_settings import Declared
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.laws import START
from fe_fish.case.months import Period
from fe_fish.case.varying import Varying
from fe_fish.errors import InputError
from fe_fish.fem.cells import bin_integrals
from fe_fish.fem.dolfinx_backend.densities import GivenDensity
from fe_fish.fem.forms.pointwise import Program, Values, remembered_law
from fe_fish.fem.forms.symbols import shown_name
from fe_fish.fem.layout import Layout
from fe_fish.fem.stepping.nonlinear_stepping import NonlinearStepper
from fe_fish.fem.stepping.slices import MeshSlices
from fe_fish.fem.stepping.time_stepping import Stepper
from fe_fish.fishing.effort import MonthlyTable
from fe_fish.fishing.grounds import Grounds
from fe_fish.fishing.harvest import Harvester
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.fishing.removal import NEARLY_ALL
from fe_fish.io.tables.tally import RowCounts
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import together
from fe_fish.population.formulation import Formulation
from fe_fish.population.integrals import FishField
from fe_fish.simulation.driver.clock import Clock
from fe_fish.simulation.driver.records import ParameterValues, Record
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.deviations import PlaceMap
from fe_fish.simulation.dynamics.fish_fields import FishFields, Quadrature
from fe_fish.simulation.stages.nonlinear_steps import NonlinearSteps
from fe_fish.simulation.stages.time_steps import TimeSteps
from fe_fish.simulation.zone_totals import ZoneTotals


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a model's Dynamics are made from."""

    settings: Any  # the model's own subclass of FishedSettings
    formulation: Formulation
    parameters: Declared  # each parameter's value in the case, and its Measure
    comm: MPI.Intracomm
    periods: Sequence[Period]  # those of the result
    spin_up_year: Sequence[Period]  # empty if there is neither a spin-up nor an unfished stock to find
    landings: Mapping[str, MonthlyTable]  # the reported catch of each fleet that is driven by its catch
    clock: Clock
    ocean: Ocean | None  # the mesh, for a model that has one
    places: Places  # further places in which catches will be asked for
    start: GivenDensity | None  # an initial density that takes the place of the law of the start
    replaces_start: bool  # whether the user has supplied a start, as a law or otherwise
    revisits: bool  # whether the periods will be simulated many times


def date_in(period: Period, share: float) -> dict[str, float]:
    """Return the date at a `share`, from 0 to 1, of the way through a period.

    The keys are "year", such as 2001.5, and "season", which is the fraction of the year that has passed.
    """
    season = (period.number - 1 + share * period.months) / 12
    return {"season": season, "year": period.year + season}


class Ages(NamedTuple):
    """The ages of a model's fish, in years."""

    years: Array  # the mean age of each of this rank's levels, or else of its nodes
    are_nodes: bool
    oldest: float  # on any rank


class Dynamics(ABC):
    """A population on its mesh. By default a period consists only of implicit time steps of the model's equation.

    A density is an array (level, node) on this rank's part of the mesh. A subclass's constructor sets `layout`,
    `stepper`, `grounds` and `geometry`.
    """

    layout: Layout
    stepper: Stepper
    grounds: Grounds
    geometry: dict[str, Array]  # the values of the symbols that never change
    has_ages = False  # whether the model follows its fish by age, so that `ages` can be asked for
    removal_cap = NEARLY_ALL  # limits the share of a node's fish that one pulse of fishing can take

    def __init__(self, setup: Setup) -> None:
        self.settings: FishedSettings = setup.settings
        self.formulation = setup.formulation
        self.periods = setup.periods
        self.prelude: list[Period] = []  # periods that come once, before the spin-up's years
        self.row_counts: RowCounts = {}  # the rows used and left out, for each of the model's own tables

    def field_stages(self) -> list[Stage]:
        """Return the stages that compute fields from the fish at a period's start, before its rates are needed."""
        return []

    def step_stages(self) -> list[Stage]:
        """Return the stages that come between a period's two pulses of fishing.

        Those pulses take the fleets' quotas, half at the period's start and half at its end. By default there is one
        stage of time steps.
        """
        return [self.stage_of_time_steps()]

    def stage_of_time_steps(self, is_exposed: Array | None = None) -> Stage:
        """Return a new stage that takes the `time_steps` of the equation, whether that is linear or not.

        `is_exposed` marks the nodes whose fish count in the exposure, by default all.
        """
        equation = self.formulation.equation
        if equation.fish_inputs:
            return NonlinearSteps(
                NonlinearStepper(equation, self.stepper, self.fish_fields), self.time_steps, is_exposed
            )
        return TimeSteps(self.stepper, self.time_steps, equation.operator_inputs, is_exposed)

    @cached_property
    def fish_fields(self) -> FishFields:
        """What computes the fields that follow from the density and that a period needs, such as its integrals."""
        return self.computing(self.formulation.fish_fields)

    @cached_property
    def zones(self) -> ZoneTotals:
        """The zones for which fits and projections give their results, and the sums over them."""
        return ZoneTotals(self.grounds, self.layout)

    def computing(self, fields: Mapping[str, FishField]) -> FishFields:
        """Return what computes some fields from a density. They are by name, each after those that it needs."""
        areas = self.stepper.owned[0] * self.stepper.scheme.mass[0] / self.layout.widths[0]
        quadrature = Quadrature(self.layout, self.layout.widths * (self.mass > 0), areas, self.pooled)
        return FishFields(self.formulation.equation.space, fields, quadrature)

    def closing_stages(self, harvester: Harvester) -> list[Stage]:
        """Return the stages that come after all of a period's fishing, such as ageing and births."""
        return []

    @abstractmethod
    def key(self, period: Period) -> Hashable:
        """Return a cache key that is equal for periods with the same `fields`, apart from "year" and "season"."""

    @abstractmethod
    def fields(self, period: Period, warming: float = 0.0) -> Values:
        """Return the values of the symbols that change by period, with every temperature `warming` kelvins higher."""

    def seconds(self, period: Period) -> float:
        """Return the length of a period in seconds."""
        return period.seconds(self.settings.time.calendar)

    def time_steps(self, period: Period) -> tuple[int, float]:
        """Return the number of time steps that one stage of them takes in a period, and their length in seconds.

        The steps fill the period, and are about `time.step` long. There is at least one.
        """
        seconds = self.seconds(period)
        count = max(1, round(seconds / self.settings.time.step))
        return count, seconds / count

    @abstractmethod
    def start_values(self, parameters: ParameterValues) -> Values:
        """Return the values of the symbols that the law of the initial density may ask for."""

    @cached_property
    def start_law(self) -> Program:
        """The Program that evaluates the law of the initial density. Its result has the key 0."""
        return Program(self.formulation.equation.space, {0: self.formulation.law[START]})

    def initial(self, parameters: ParameterValues) -> Array:
        """Return the initial density (level, node), which comes before the prelude and the spin-up.

        It is zero if the case starts empty. An InputError is raised if the law of the start depends on the fish, or
        gives a density that is negative or not finite. All ranks must call this.
        """
        if self.settings.is_empty:
            return np.zeros(self.layout.shape)
        values = self.start_values(parameters)
        if unknown := self.start_law.inputs - values.keys():
            name = shown_name(min(unknown))
            raise InputError(f"the law '{START}' cannot depend on '{name}', which needs fish to be there")
        return self._checked_start(self.start_law(values)[0] * np.ones(self.layout.shape))

    def _checked_start(self, density: Array) -> Array:
        """Return an initial density unchanged, or raise an InputError if it is negative or not finite on any rank."""
        with together(self.layout.comm):
            if not (np.isfinite(density).all() and density.min() >= 0):
                raise InputError(f"{START}: the density at the start must be finite, and nowhere below zero")
        return density

    def guess_at_equilibrium(self) -> Array | None:
        """Return the equilibrium density (level, node) that a pilot run has found, or None if there is none."""
        return None

    @property
    def mass(self) -> Array:
        """The weights (level, node) that turn a density into fish; zero where fish have left the balance."""
        return self.stepper.scheme.mass

    @property
    def standing_mass(self) -> Array:
        """The weights (level, node) that turn the density of an instant between two periods into fish."""
        return self.mass

    @cached_property
    def spawning_law(self) -> Program:
        """The Program that evaluates the kg that one fish adds to the spawning output. Its result has the key 0."""
        return Program(self.formulation.equation.space, {0: self.formulation.spawning})

    @cached_property
    def _weight_laws(self) -> list[Callable[[Values], Any]]:
        """The functions from the symbols' values to a fish's mature weight, and to its whole weight."""
        formulation = self.formulation
        laws = formulation.spawning_weight, formulation.weight
        return [remembered_law(Program(formulation.equation.space, {0: law})) for law in laws]

    def mature_weight(self, record: Record) -> Array:
        """Return the kg (level, node) that a fish at a period's end adds to the spawning biomass.

        The array may have length one along an axis on which it does not vary.
        """
        return self._at_end(self._weight_laws[0], record)

    def whole_weight(self, record: Record) -> Array:
        """Return the kg (level, node) that a fish at a period's end adds to the biomass.

        The array may have length one along an axis on which it does not vary.
        """
        return self._at_end(self._weight_laws[1], record)

    def _at_end(self, law: Callable[[Values], Any], record: Record) -> Array:
        """Return a per-fish `law`, such as weight, evaluated at the end of a record's period.

        Its product with the scheme's mass and the final density sums to the law's total over all fish. A model whose
        fish are counted with other weights at that instant includes the ratio of the two here.
        """
        return law(self.values_at_end(record))

    def values_at_end(self, record: Record) -> Values:
        """Return the symbols' values at the end of a record's period. By default they hold for the whole period."""
        return record.values

    def pooled(self, by_node: Array) -> Array:
        """Return, at each node, the total of the amounts `by_node` over the whole spawning stock that it belongs to.

        `by_node` (..., node) has sums over this rank's levels. By default each node is a spawning stock by itself. All
        ranks must call this, and `by_node` may be overwritten.
        """
        return self.layout.sum_slabs(by_node)

    def places(self) -> tuple[Array, Any]:
        """Return, for each of this rank's nodes, the number of the place that it belongs to and that place's area.

        By default each node is a place, with an area in m^2. In a model without a map the places are regions.
        """
        return self.layout.node_numbers, self.mass[0] / self.layout.widths[0]

    @abstractmethod
    def slices(self) -> MeshSlices:
        """Return the mesh as slices of places, between which fish of one length and age move."""

    def level_lengths(self) -> Array:
        """Return the length in metres of the fish of each level, for the levels of all ranks."""
        return self.layout.all_levels

    def nursery(self, period: Period) -> Any:
        """Return where recruits enter: the density (level, node) added per second for a rate of recruitment of one.

        The result may be anything that broadcasts to that shape. By default it is 1 everywhere.
        """
        return 1.0

    def place_map(self, table: Varying) -> PlaceMap:
        """Return the places that have deviations for a parameter that varies by place, as its `table` declares.

        By default they are the regions, whose deviations are independent. An InputError is then raised if the table
        gives a `range` or a `spacing`.
        """
        if misplaced := table.changed("range", "spacing"):
            raise InputError(f"{misplaced[0]}: this model has no map, so its regions deviate independently; remove it")
        names = self.settings.region_names()
        return PlaceMap(self.grounds.to_nodes, {"region": names}, lambda: np.eye(len(names)))

    def ages(self) -> Ages:
        """Return the ages of this rank's fish. Raises InputError if the model does not follow them by age."""
        raise InputError("this model's fish have no ages; give their lengths or their mean sizes")

    def levels_of_sex(self, sexes: Iterable[str]) -> Array:
        """Return whether each of this rank's levels has fish of each of some sexes, as (sex, level).

        A sex that the case does not tell apart, such as "both", has all levels.
        """
        told_apart = self.settings.sexes()
        numbers = np.array([told_apart.index(sex) if sex in told_apart else -1 for sex in sexes])[:, None]
        return (numbers < 0) | (numbers == self.layout.component_of_level[self.layout.slab])

    def bin_weights(self, edges: Array) -> Array:
        """Return the matrix (bin, this rank's level) that integrates a density over bins of length.

        The bins' `edges` are in metres. Only the components that are in the stock count.
        """
        layout = self.layout
        in_stock = Program(self.formulation.equation.space, {0: self.formulation.in_stock})(layout.geometry())[0]
        of_one = bin_integrals(layout.all_levels[layout.component_of_level == 0], edges)
        return np.tile(of_one, layout.component_count)[:, layout.slab] * np.transpose(in_stock)
