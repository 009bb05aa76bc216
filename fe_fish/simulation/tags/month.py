"""One month of tagged fish, beside that month of the stock, with its tangent and its adjoint.

A group takes the rates of the stock's own operator at its mean length, and loses to each pulse of fishing the same
share as the stock's fish of that length do.
"""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.tagging import INITIAL_LOSS, OTHERS, SHEDDING, gear_path
from fe_fish.errors import InputError
from fe_fish.fem.backend import Operator
from fe_fish.fem.forms.array_programs import summed_to
from fe_fish.fem.forms.pointwise import Linear, added
from fe_fish.fem.stepping.group_stepping import GroupRates, GroupStepper
from fe_fish.fem.stepping.slices import LevelInterpolation, SliceSampler
from fe_fish.fem.stepping.stabilisation import OperatorWeights
from fe_fish.fishing.harvest import Removal
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.month_adjoint import MonthWeights
from fe_fish.simulation.month_tangent import MonthChange
from fe_fish.simulation.tags.following import Following, TagState
from fe_fish.simulation.tags.growth import grow

type Part = int | None  # of a month's fishing: the number of a pulse, or None for what is continuous
type Fields = dict[Any, Array]  # by the names of GroupRates, by a pulse's number for what it asks, and by `gear_path`


class Fishing(NamedTuple):
    """One part of a fleet's fishing in a month."""

    fleet: str
    part: Part
    effort: Array  # in each cell


class TagChange(NamedTuple):
    """One direction's changes of a TagMonth. Those that are left out, or None, are zero."""

    end: TagState
    exposures: dict[Part, Array]
    gears: Fields
    retention: Array | None


class TagMonth:
    """The month of a `result` that still has its operator, for the `groups` that are at liberty in it.

    `exposures` has the integral (group, place) of their numbers over each part of the month's fishing.
    """

    def __init__(self, following: Following, result: MonthResult, start: TagState) -> None:
        assert result.operator is not None
        self._following = following
        self._simulator = simulator = following.simulator
        self.result = result.without_operator()
        self.groups = following.at_liberty(result.month)
        self._seconds = simulator.dynamics.seconds(result.month)
        lengths = self._grow(start.lengths)
        self.exposures: dict[Part, Array] = {}
        if not len(self.groups):
            self.end = TagState(start.numbers[:0], lengths)
            return
        self._kinds, self._kind = np.unique(following.kind[self.groups], return_inverse=True)
        between = LevelInterpolation.of((start.lengths + lengths)[self._kinds] / 2, following.levels)
        ages = following.ages_in(result.month, self._kinds)
        self._samplers = [SliceSampler(following.sheets, between, ages, of_flows) for of_flows in (False, True)]
        fields = self._fields(result.operator)
        self.samples = {name: self._sampler(name).of(field) for name, field in fields.items()}
        self._slopes = {name: self._sampler(name).slopes(field) for name, field in fields.items() if following.growth}
        self._carried = len(start.numbers)
        self.numbers = self._advance(self._padded(start.numbers), result.operator.step)  # at its end, of all groups
        self._stays = following.last[self.groups] > result.month.index
        self.end = TagState(self.numbers[self._stays], lengths)

    def _grow(self, lengths: Array) -> Array:
        following = self._following
        index = self.result.month.index
        share = np.minimum(following.growers.end, index + 1) - np.maximum(following.growers.start, index)
        self._growing = growing = np.flatnonzero(share > 0)
        self._growth = following.growth if len(growing) else None
        if not self._growth:
            return lengths
        ages = following.ages_in(self.result.month, growing)
        table = self._growth.table(self.result.values)
        self._grown = grow(lengths[growing], ages, share[growing] * self._seconds, table, following.levels)
        self._table_shape = table.shape
        return _with(lengths, growing, self._grown.lengths)

    @property
    def is_idle(self) -> bool:
        """Whether no fish is at liberty, or is followed as it grows."""
        return not len(self.groups) and self._growth is None

    def _sampler(self, name: Any) -> SliceSampler:
        return self._samplers[name == "flows"]

    def _padded(self, numbers: Array) -> Array:
        """With a row of zeros for each group that is released in this month."""
        return np.pad(numbers, ((0, len(self.groups) - len(numbers)), (0, 0)))

    @cached_property
    def _masses(self) -> tuple[Array, Array]:
        """The weights that turn the stock's density into fish: at each node, and at the start of each flow."""
        mass = self._simulator.dynamics.stepper.scheme.mass
        return mass, mass[:, self._following.sheets.flow_starts]

    def _per_fish(self, reaction: Any, edges: Any) -> Fields:
        """The GroupRates on the stock's mesh, from the parts of its operator, or from any changes of those."""
        at_nodes, at_flows = self._masses
        found = {} if reaction is None else {"loss": reaction / at_nodes}
        return found | ({} if edges is None else {"flows": np.concatenate(edges).T / at_flows})

    def _fields(self, operator: Operator) -> Fields:
        if not self._simulator.layout.everywhere(operator.remainder is None or not operator.remainder.data.any()):
            raise InputError("tags cannot follow a term that joins different places and sizes at once")
        fleets = self._simulator.fleets
        found = self._per_fish(operator.reaction, (operator.across.forward, operator.across.backward))
        found["loss"] += self._following.multiplying(self.result.values)[0]
        found |= {number: fleets.harvester.asked(pulse) for number, pulse in enumerate(self.result.pulses)}
        return found | self._of_gears(fleets.gears.at(self.result.values).catchability)

    def _of_gears(self, catchability: Array) -> Fields:
        numbers = self._simulator.fleets.gears.numbers
        return {path: catchability[numbers[path]] for path in dict.fromkeys(gear_path(f) for f, _, _ in self.fishing)}

    @cached_property
    def fishing(self) -> list[Fishing]:
        """The parts of the month's fishing that have any effort, by the fleets that report tags."""
        parts = [(fleet, each) for fleet, each in self.result.catches.items() if fleet in self._following.fleets]
        found = [
            Fishing(fleet, part if isinstance(part, int) else None, effort)
            for fleet, each in parts
            for part, effort, _ in each
            if effort.any()
        ]
        everywhere = np.ones(len(self._simulator.grounds.areas))
        return [*found, Fishing(OTHERS, None, everywhere)] if OTHERS in self._following.fleets else found

    def _advance(self, numbers: Array, step: float) -> Array:
        """A release is shared between the two nearest ends of steps, so that its mean time is right."""
        following = self._following
        count = round(self._seconds / step)
        when = count * (following.groups.time[self.groups] - self.result.month.index)
        arrivals = np.maximum(1 - abs(np.arange(count + 1)[:, None] - when), 0) * (when >= 0)
        origins = following.groups.origins[self.groups].toarray()
        rates = GroupRates(*(self.samples[name] for name in GroupRates._fields))
        self._stepper = GroupStepper(following.scheme, rates, self._kind, step)
        self._removals: list[Removal] = []
        numbers = self._through_pulse(0, numbers + arrivals[0, :, None] * origins)
        arrivals[0] = 0.0
        self._steps = self._stepper.advance(numbers, origins, arrivals[:-1])
        self.exposures[None] = self._steps.exposure
        return self._through_pulse(1, self._steps.end) + arrivals[-1, :, None] * origins

    def _through_pulse(self, number: int, numbers: Array) -> Array:
        if not self.result.pulses:
            return numbers
        cap = self._simulator.fleets.harvester.cap
        self._removals.append(Removal(self.samples[number][self._kind], numbers, self._seconds / 2, cap))
        self.exposures[number] = self._removals[-1].exposure
        return self._removals[-1].end

    def deaths(self) -> Array:
        """The fish (group, place) that die or leave the domain in the month."""
        taken = sum(removal.start - removal.end for removal in self._removals)
        return np.maximum(self.by_group(self.samples["loss"]), 0) * self.exposures[None] + taken

    def by_group(self, samples: Array) -> Array:
        """Samples (kind, ...) with a row for each group, or one for all."""
        return samples if len(samples) == 1 else samples[self._kind]

    def gear(self, fleet: str) -> Array:
        """The rate at which a unit of a fleet's effort recaptures and reports the groups' fish in each place."""
        return self.by_group(self.samples[gear_path(fleet)])

    @cached_property
    def _seconds_at_liberty(self) -> Array:
        """Of each group, in the middle of its part of the month."""
        index = self.result.month.index
        released = self._following.groups.time[self.groups]
        return self._following.seconds_between(released, (index + 1 + np.maximum(released, index)) / 2)

    @cached_property
    def retention(self) -> Array:
        """The share of each group's fish that still have their tags."""
        values = self.result.values
        return (1 - values[INITIAL_LOSS]) * np.exp(-values[SHEDDING] * self._seconds_at_liberty)

    def _retention_slopes(self) -> Iterator[tuple[str, Array]]:
        yield INITIAL_LOSS, -self.retention / (1 - self.result.values[INITIAL_LOSS])
        yield SHEDDING, -self.retention * self._seconds_at_liberty

    @cached_property
    def _growth_law(self) -> Any:
        return self._growth and self._growth.linearised(self.result.values)

    @cached_property
    def _multiplying(self) -> Linear[dict[Any, Any]]:
        return self._following.multiplying.linearised(self.result.values)

    def tangent(self, start: TagState, stock: MonthChange | None, asked: Fields) -> TagChange:
        """For one direction's changes of the start, of the `stock`'s month, and of what its pulses ask."""
        values = stock.values if stock else {}
        lengths = start.lengths
        if self._growth_law:
            lengths = _with(
                lengths, self._growing, self._grown.change(lengths[self._growing], self._growth_law(values))
            )
        if not len(self.groups):
            return TagChange(TagState(start.numbers[:0], lengths), {}, {}, None)
        fields = dict(asked)
        if stock and stock.operator:
            fields |= self._per_fish(stock.operator.reaction, stock.operator.edges)
            if untagged := self._multiplying(values):
                fields["loss"] = fields.get("loss", 0.0) + untagged[0]
        if stock and stock.gears:
            changed = self._of_gears(stock.gears.catchability)
            is_changed = self._simulator.layout.sum([each.any() for each in changed.values()])
            fields |= {path: changed[path] for path, chosen in zip(changed, is_changed, strict=True) if chosen}
        more = {name: self._sampler(name).of(field) for name, field in fields.items()}
        if (longer := (start.lengths + lengths)[self._kinds, None] / 2).any():
            more = added([more, {name: longer * slopes for name, slopes in self._slopes.items()}])
        gears = {name: more.pop(name) for name in list(more) if name not in (*GroupRates._fields, 0, 1)}
        retention = [values[name] * slope for name, slope in self._retention_slopes() if name in values]
        numbers = self._padded(start.numbers)
        exposures: dict[Part, Array] = {}
        if more or numbers.any():
            for number, removal in enumerate(self._removals[:1]):
                numbers, exposures[0] = removal.change(self._asked_change(more, number), numbers)
            numbers, exposures[None] = self._stepper.tangent(self._steps, numbers, more)
            for removal in self._removals[1:]:
                numbers, exposures[1] = removal.change(self._asked_change(more, 1), numbers)
        end = TagState(numbers[self._stays], lengths)
        return TagChange(end, exposures, gears, np.sum(retention, axis=0) if retention else None)

    def _asked_change(self, more: Fields, number: int) -> Array:
        return more[number][self._kind] if number in more else np.zeros(self.numbers.shape)

    def adjoint(self, by: TagChange, operator: Operator, weights: MonthWeights, wanted: Collection[str]) -> TagState:
        """The transpose of `tangent`. It adds to the stock's `weights`, and returns the derivatives by the start.

        The derivatives `by` the gears have a row for each group.
        """
        by_lengths = by.end.lengths.copy()
        by_start = by.end.numbers
        through_rates = np.zeros(len(by_lengths))
        if len(self.groups):
            by_start, by_samples = self._back_through_steps(by)
            by_fields = {name: self._sampler(name).pull_back(each) for name, each in by_samples.items()}
            by_symbols = self._following.multiplying.pull_back(self.result.values, {0: by_fields["loss"]}, wanted)
            weights.values = added([weights.values, by_symbols])
            self._add_to_stock(by_fields, operator, weights)
            if by.retention is not None and self._simulator.layout.comm.rank == 0:
                found = {name: float(slope @ by.retention) for name, slope in self._retention_slopes()}
                weights.values = added([weights.values, found])
            for name in self._slopes.keys() & by_samples.keys():
                through_rates[self._kinds] += (self._slopes[name] * by_samples[name]).sum(axis=1) / 2
        by_lengths += through_rates
        if growth := self._growth:
            by_table = np.zeros(self._table_shape)
            by_lengths[self._growing] = self._grown.pull_back(by_lengths[self._growing], by_table)
            weights.values = added([weights.values, growth.pull_back(self.result.values, by_table, wanted)])
        return TagState(by_start, by_lengths + through_rates)

    def _back_through_steps(self, by: TagChange) -> tuple[Array, Fields]:
        """The derivatives by the numbers at the start, and by the samples."""
        none = np.zeros(self.numbers.shape)
        by_numbers = _with(none, self._stays, by.end.numbers)
        by_groups = dict(by.gears)
        for removal in self._removals[1:]:
            by_numbers, by_groups[1] = removal.pull_back(by_numbers, by.exposures.get(1, none))
        by_numbers, by_rates = self._stepper.adjoint(self._steps, by_numbers, by.exposures.get(None, none))
        for removal in self._removals[:1]:
            by_numbers, by_groups[0] = removal.pull_back(by_numbers, by.exposures.get(0, none))
        by_kinds = {name: self._stepper.by_kind(each) for name, each in by_groups.items()}
        return by_numbers[: self._carried], by_rates._asdict() | by_kinds

    def _add_to_stock(self, by_fields: Fields, operator: Operator, weights: MonthWeights) -> None:
        at_nodes, at_flows = self._masses
        weights.operator = by_operator = OperatorWeights.zero(operator)
        by_operator.nodal[0] = by_fields.pop("loss") / at_nodes
        by_operator.edges[:] = (by_fields.pop("flows") / at_flows).T.reshape(by_operator.edges.shape)
        weights.asked = {number: by_fields.pop(number) for number in range(len(self.result.pulses))}
        if weights.gears:
            for path, each in by_fields.items():
                total = weights.gears.catchability[self._simulator.fleets.gears.numbers[path]]
                total += summed_to(each, total.shape)


def _with(array: Array, where: Array, values: Array) -> Array:
    """A copy of an array, with other values in some places."""
    changed = array.copy()
    changed[where] = values
    return changed
