"""The age-size model, stepped along its characteristics in age and time.

A *line* is the density along length of the fish of one age and region. There is one at each age 0, d, 2d, ... In a step
of d, each line is advanced with the coefficients of its mid age and moves on to the next age, and a new one is born.
Ranks split the ages. The oldest line is a plus group, which keeps its fish and takes in the next line's, unless the
case truncates the ages.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any, Literal

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month, Period, single_months
from fe_fish.case.recruitment import MARK
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.fem.backend import check_laws
from fe_fish.fem.backends import stepper_on_lines
from fe_fish.fem.forms.pointwise import Program, Values, remembered_law, remembering
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.layout import Layout
from fe_fish.fem.small_products import QuickMatrix
from fe_fish.fem.stepping.slices import MeshSlices
from fe_fish.fem.stepping.time_stepping import Stretch, System
from fe_fish.io.fishery.coefficients import CoefficientTable
from fe_fish.io.memory import total_memory
from fe_fish.meshing.partition import slab
from fe_fish.models.age_size.grounds import RegionalGrounds
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.parallel import on_root
from fe_fish.simulation.driver.records import ParameterValues, Record
from fe_fish.simulation.dynamics.base import Ages, Dynamics, Setup, date_in

type WhichAges = Literal["now", "mid", "newborn"]  # at which fields are evaluated: see `AgeLines.instant`
type _TableKeys = tuple[tuple[Hashable, ...], ...]  # for each coefficient table, the keys of a period's months


class AgeLines(Dynamics):
    """Dynamics in which each node is a line, and the levels are lengths.

    A line is the density along length of the fish of one age and region. `age_index` has the age of each of this rank's
    lines, in steps of `age_step` seconds, and `region` has the number of its region. The lines are ordered by age and
    then by region, so rank 0 begins with the newborn.
    """

    settings: AgeSize
    has_ages = True

    def __init__(self, setup: Setup) -> None:
        """Split the ages over the ranks, compile the laws and read the coefficients' tables. All ranks must call this.

        Raises InputError if there are more ranks than ages, or if the mesh would not fit in memory.
        """
        super().__init__(setup)
        settings = self.settings
        comm = setup.comm
        equation = self.formulation.equation
        law = self.formulation.law
        self.region_count = len(settings.regions)
        self.age_step = settings.time.seasons[0] * YEAR / 12 / settings.age.steps_per_month  # s
        self.oldest = max(1, round(settings.age.max / self.age_step))  # the oldest line's `age_index`
        if settings.time.months % settings.time.seasons[0]:
            raise InputError("time.months: a season is a step in age here, so the case must have whole seasons")
        if self.oldest + 1 < comm.size:
            raise InputError(f"age.max: {self.oldest + 1} ages cannot be split over {comm.size} ranks; use fewer")
        if 8e2 * (self.oldest + 1) * self.region_count * settings.size.cells > total_memory(comm):
            raise InputError("age and size.cells: so many ages and lengths would not fit in memory")
        ages = np.array(slab(self.oldest + 1, comm.size, comm.rank))
        self.age_index = np.repeat(ages, self.region_count)
        self.region = np.tile(np.arange(self.region_count), len(ages))
        self._pairs = pairs = np.array(list(combinations(range(self.region_count), 2)), int).reshape(-1, 2)
        edges = (pairs + self.region_count * np.arange(len(ages))[:, None, None]).reshape(-1, 2)
        numbers = self.region_count * self.age_index + self.region
        self.layout = Layout(comm, settings.size.levels(), np.full(len(numbers), self.age_step), edges, numbers)
        self.stepper = stepper_on_lines(equation, self.layout, settings.solver, settings.time.scheme)
        self.geometry = self.layout.geometry()
        self.has_plus_group = settings.age.plus_group
        # Without a plus group, the oldest line only closes the integrals over age.
        self.is_alive = (self.age_index < self.oldest) | self.has_plus_group
        self.by_region = sparse.csr_array((np.ones(len(numbers)), (self.region, np.arange(len(numbers)))))
        # The weights of the trapezoidal rule over age.
        self.trapezoid = self.age_step * np.where((self.age_index == 0) | ~self.is_alive, 0.5, 1.0)  # s, of each line
        self._summed_by_region = QuickMatrix(self.by_region)
        self.recruitment_law = Program(equation.space, {0: law["recruitment"]})
        self.recruit_sizes_law = Program(equation.space, {0: law["recruit_sizes"]})
        self.recruit_sizes_at = remembering(
            self.recruit_sizes_law, lambda law_values: law_values[0] * np.ones((len(self.mass), self.region_count))
        )
        self.spawning_at = remembered_law(self.spawning_law)  # from the symbols' values to a fish's spawning output
        self._efforts = Program(equation.space, {name: law[f"fleets.{name}.effort"] for name in settings.fleets})
        self._by_place = {*settings.varying_by_place(), *settings.census_symbols(), MARK}
        self._case_values = {name: value for name, (value, _) in setup.parameters.items()}
        self._tables = on_root(comm, lambda: self._read_tables(single_months([*setup.spin_up_year, *setup.periods])))
        self._fields = lru_cache(maxsize=36)(self._sample)
        self.row_counts = {path: table.counts for path, table in self._tables.items()}
        self.grounds = RegionalGrounds(settings.regions, self.by_region, self.age_step, self._mean_effort)

    def _read_tables(self, months: Sequence[Month]) -> dict[str, CoefficientTable]:
        """Read the tables that give the case's coefficients in these months, and return them by their dotted names."""
        tables = {}
        for coefficient in self.settings.coefficients().values():
            for path, (source, measure) in coefficient.tables.items():
                with blame(path):
                    tables[path] = CoefficientTable(source, measure, self.settings.regions, list(months))
        return tables

    def ages(self) -> Ages:
        """Return the age of each of this rank's lines, halfway through a step in age."""
        return Ages((self.age_index + 0.5) * self.age_step / YEAR, True, self.settings.age.max / YEAR)

    def key(self, period: Period) -> _TableKeys:
        """Return each coefficient table's keys for a period's months. They are equal for periods with equal values."""
        return tuple(tuple(map(table.key, period.each_month())) for table in self._tables.values())

    def _sample(self, keys: _TableKeys, which: WhichAges) -> dict[str, Array]:
        """Return "age", "region" and each tabled coefficient on the lines, at the ages that `which` selects.

        `which` is "now" for each line's own age, "mid" for half a step older, or "newborn" for age zero, with one value
        per region in place of one per line. `keys` is from `key`, and each coefficient is the mean over its months.
        """
        age = self.age_step * (self.age_index + 0.5 * (which == "mid"))
        region = self.region
        if which == "newborn":
            age = np.zeros(self.region_count)
            region = np.arange(self.region_count)
        tabled = zip(self._tables.items(), keys, strict=True)
        sampled = {
            path: np.mean([table.sample(key, region, age, self.layout.all_levels) for key in of_months], axis=0)
            for (path, table), of_months in tabled
        }
        return sampled | {"age": age, "region": region.astype(float)}

    def _fields_at(self, period: Period, which: WhichAges, share: float) -> dict[str, Any]:
        """Return the fields at the ages that `which` selects, and the date at the fraction `share` of a period.

        The fields are "age", "region" and each tabled coefficient, and the date is "year" and "season". `which` is as
        for `instant`.
        """
        return self._fields(self.key(period), which) | date_in(period, share)

    def fields(self, period: Period, warming: float = 0.0) -> Values:
        """Return "age", "region" and each tabled coefficient half a step in age on, with the date of mid-period.

        `warming` is ignored, since this model has no temperature.
        """
        return self._fields_at(period, "mid", 0.5)

    def instant(
        self, period: Period, parameters: ParameterValues, share: float = 1.0, which: WhichAges = "now"
    ) -> dict[str, Any]:
        """Return the values of all symbols at a `share`, from 0 to 1, of the way through a period.

        `which` selects the ages: "now" for each line's own age, "mid" for half a step older, or "newborn" for age zero.
        For "newborn", arrays have one value per region, in place of one per line.
        """
        selected = self.of_newborn(parameters) if which == "newborn" else parameters
        return {**selected, **self._fields_at(period, which, share), **self.geometry}

    def of_newborn(self, parameters: ParameterValues) -> dict[str, Any]:
        """Return parameters, or changes of them, with any that is an array by line cut to one value per region.

        The values kept are those of this rank's youngest lines, which on rank 0 are the newborn.
        """
        return {
            **parameters,
            **{name: parameters[name][: self.region_count] for name in parameters.keys() & self._by_place},
        }

    def start_values(self, parameters: ParameterValues) -> Values:
        """Return the values of all symbols at the start of the case's first period, at each line's present age."""
        return self.instant(self.periods[0], parameters, 0.0)

    def _mean_effort(self, month: Month, fleet: str) -> Array:
        """Return a fleet's effort in each region, averaged over ages and lengths, times the months of a period.

        It is the plain mean of the fleet's law of effort at mid-period, with the case's own parameter values. All ranks
        must call this.
        """
        period = Period(month.year, month.number, len(month.each_month()))
        effort = self._efforts(self.instant(period, self._case_values, 0.5, "mid"))[fleet] * np.ones(self.layout.shape)
        return period.months * self.layout.sum(self.by_region @ effort.mean(axis=0)) / (self.oldest + 1)

    def _at_end(self, law: Callable[[Values], Any], record: Record) -> Array:
        """Return a per-fish `law` (level, line) at a period's end, times each line's trapezoidal weight in age.

        `law` takes the symbols' values. The weight is 1/2 at age zero and at an oldest age that is no plus group, and
        otherwise 1.
        """
        return law(self.values_at_end(record)) * self.trapezoid / self.age_step

    def values_at_end(self, record: Record) -> Values:
        """Return the symbols' values at the end of a record's period, at each line's age then."""
        return self.instant(record.period, record.parameters)

    def pooled(self, by_node: Array) -> Array:
        """Return, for each line, the integral over age of the amounts `by_node` in its region.

        The last axis of `by_node` is over this rank's lines. All ranks must call this.
        """
        return self.age_step * self.in_regions(by_node)[..., self.region]

    def in_regions(self, by_line: Array) -> Array:
        """Return the sum in each region, over all ranks, of some amounts on this rank's lines.

        All ranks must call this.
        """
        return self.layout.sum(self._summed_by_region.of(by_line))

    def places(self) -> tuple[Array, Any]:
        """Return the number of the region of each of this rank's lines, and 1.0 as the area of every region."""
        return self.region, 1.0

    def slices(self) -> MeshSlices:
        """Return the mesh as slices of one length and age, whose places are the regions. All ranks must call this.

        Every two regions count as neighbours.
        """
        return MeshSlices(self.layout, self.region, self._pairs, ages=self.age_index, age_step=self.age_step)

    def nursery(self, period: Period) -> Array:
        """Return, for each line, the density added per second by a unit rate of recruitment: zero but at age zero."""
        return (self.age_index == 0) / self.trapezoid

    def seconds(self, period: Period) -> float:
        """Return the length of a period in seconds. Every month is a twelfth of a year, whatever the calendar."""
        return period.months * YEAR / 12

    @cached_property
    def mass(self) -> Array:
        """The weights (level, line) that turn a density into fish; zero at the oldest age unless it is a plus group."""
        return self.stepper.scheme.mass * self.is_alive

    @cached_property
    def standing_mass(self) -> Array:
        """The weights (level, line) that turn an instant's density into fish, by the trapezoidal rule in age.

        Age zero counts half, and so does an oldest age that is no plus group.
        """
        return self.layout.widths * self.trapezoid

    def time_steps(self, period: Period) -> tuple[int, float]:
        """Return the number of time steps in one step in age, and their length in seconds.

        Both are the same in every `period`.
        """
        count = max(1, round(self.age_step / self.settings.time.step))
        return count, self.age_step / count

    def shift(self, lines: Array, way: int) -> Array:
        """Return the `lines` (level, line) moved on to the next age if `way` is 1, or the transpose of that if -1.

        A line that nothing moves into is left empty. A plus group also keeps its own fish. All ranks must call this.
        """
        comm = self.layout.comm
        cut = -way * self.region_count
        staying, leaving = (lines[:, :cut], lines[:, cut:])[::way]
        arrived = np.zeros(leaving.shape)
        if comm.size > 1:
            to, source = (r if 0 <= r < comm.size else MPI.PROC_NULL for r in (comm.rank + way, comm.rank - way))
            comm.Sendrecv(leaving.copy(), to, recvbuf=arrived, source=source)
        moved = np.concatenate((arrived, staying)[::way], axis=1)
        if self.has_plus_group and comm.rank == comm.size - 1:
            moved[:, -self.region_count :] += lines[:, -self.region_count :]
        return moved

    def spawning_output(self, lines: Array, now: Values) -> Array:
        """Return each region's spawning output in kg, by equation (5). All ranks must call this.

        `lines` is the density (level, line), and `now` has the symbols' values at that instant.
        """
        return self.in_regions((self.spawning_weights(now) * lines).sum(axis=0))

    def spawning_weights(self, now: Values) -> Array:
        """Return the weights (level, line) that sum a density into spawning output, given the symbols' values `now`."""
        return self.spawning_at(now) * self.standing_mass

    def newborn(self, spawning_output: Array, at_birth: Values) -> Array:
        """Return the density (level, region) at age zero, by equation (6), for each region's `spawning_output` in kg.

        `at_birth` has the symbols' values at age zero.
        """
        return self.recruit_sizes_at(at_birth) * self.recruitment_law({**at_birth, SPAWNING_OUTPUT: spawning_output})[0]

    def newborn_weights(self, at_birth: Values) -> Array:
        """Return the weights (level, region) with which the density of the newborn adds to the spawning output.

        `at_birth` has the symbols' values at age zero.
        """
        return self.age_step / 2 * self.layout.widths * self.spawning_at(at_birth)

    def give_birth(self, lines: Array, now: Values, at_birth: Values) -> Array:
        """Fill in age zero of `lines` in place, and return each region's spawning output that gave those births.

        The newborn count in that output themselves, so it is found by Picard iteration. `now` and `at_birth` are the
        symbols' values that `birth_values` returns. Age zero must be empty beforehand, as `shift` leaves it. All ranks
        must call this. Raises SolverError if the iteration does not converge.
        """
        older = self.spawning_output(lines, now)
        weights = self.newborn_weights(at_birth)
        settings = self.settings.solver
        output = older
        for _ in range(settings.max_iterations):
            born = self.newborn(output, at_birth)
            check_laws(self.layout, {0: born, 1: output}, (0, 1), "spawning output or recruitment")
            output, before = older + (weights * born).sum(axis=0), output
            if abs(output - before).sum() <= settings.tolerance * output.sum():
                if self.layout.comm.rank == 0:
                    lines[:, : self.region_count] = born
                return before
        raise SolverError("Picard iteration on recruitment does not converge; raise age.steps_per_month")

    def advance_one_age(
        self, system: System, lines: Array, keep: bool = False, source: Callable[[Array], Array] | None = None
    ) -> Stretch:
        """Return the time steps that take the density `lines` through one step in age, without the `shift` at its end.

        `system` is the factored system of one time step, and the result's `end` is the final density. `keep` keeps the
        steps for derivatives, and `source` adds a source term, as for `Stepper.advance`.
        """
        return self.stepper.advance(system, lines, self.time_steps(self.periods[0])[0], source, keep)

    def birth_values(self, period: Period, parameters: ParameterValues, step: int) -> list[dict[str, Any]]:
        """Return the symbols' values for all lines, and for the newborn, at the end of a period's `step` in age.

        The steps are numbered from 0.
        """
        share = (step + 1) / self.settings.age.steps_per_month
        return [self.instant(period, parameters, share, "now"), self.instant(period, parameters, share, "newborn")]
