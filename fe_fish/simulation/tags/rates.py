"""The stage that gives each group of tagged fish the rates that the stock's fish have at the group's lengths.

Those are the rates of the stock's operator, the share of the fish that each pulse of fishing would take, and the
fleets' catchabilities. A *sample* is such a field of the stock, interpolated to the length and age of a kind of group.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.tagging import INITIAL_LOSS, OTHERS, SHEDDING, gear_path
from fe_fish.errors import InputError
from fe_fish.fem.forms.array_programs import summed_to
from fe_fish.fem.small_products import sums_by_row
from fe_fish.fem.stepping.group_stepping import GroupRates
from fe_fish.fem.stepping.slices import LevelWeights, SliceSampler
from fe_fish.fem.stepping.stabilisation import OperatorWeights
from fe_fish.fishing.gears import Gears
from fe_fish.simulation.driver.records import Changes, Output, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.stages.outputs import (
    CATCHES,
    EXPOSURE,
    GEARS,
    PULSES,
    SYSTEM,
    FleetCatch,
    gear_weights,
    pulses_of,
)
from fe_fish.simulation.tags.tagged_fish import TAGGED_LENGTHS, TaggedFish

# The keys are "loss" and "flows" as in `GroupRates`, a pulse's number for the share of the fish that it would take, and
# a `gear_path` for the rate at which a unit of a fleet's effort recaptures and reports them.
type Samples = dict[Hashable, Array]  # each (kind of group, place or flow)

RETENTION = "retention"  # a further key in the changes of Samples and the derivatives by them, for `TagRates.retention`


class TagRates:
    """The rates of the `groups` of tagged fish that are at liberty in a period.

    `samples` has the stock's rates, interpolated to the groups' lengths and ages. Groups with the same length and age
    are of one *kind*, and share a row of each sample; `kind` has each group's row. `retention` is the share of each
    group that still has its tags. `fishing` pairs each fleet that reports recaptures with each part of its catch that
    has any effort.
    """

    def __init__(self, tagged: TaggedFish, record: Record) -> None:
        """Find the groups, their retention and the fishing of a record's period. SamplingRates fills in `samples`."""
        period = record.period
        self.groups = tagged.at_liberty(period)
        self.kinds, self.kind = np.unique(tagged.kind[self.groups], return_inverse=True)
        mid_lengths = (record.start[TAGGED_LENGTHS] + record.state[TAGGED_LENGTHS])[self.kinds] / 2
        by_level = LevelWeights.of(mid_lengths, tagged.settings.length_sd, tagged.levels)
        ages = tagged.ages_in(period, self.kinds)
        self._samplers = [SliceSampler(tagged.slices, by_level, ages, of_flows) for of_flows in (False, True)]
        self.samples: Samples = {}
        self.slopes: Samples = {}  # the samples' derivatives by length, if the fish grow
        released = tagged.groups.time[self.groups]
        at_liberty = tagged.seconds_between(released, (period.end.index + np.maximum(released, period.index)) / 2)
        kept_at_first = 1 - record.values[INITIAL_LOSS]
        self.retention = kept_at_first * np.exp(-record.values[SHEDDING] * at_liberty)  # share still tagged
        self.retention_slopes = {INITIAL_LOSS: -self.retention / kept_at_first, SHEDDING: -self.retention * at_liberty}
        reporting = ((fleet, parts) for fleet, parts in record[CATCHES].items() if fleet in tagged.fleets)
        self.fishing = [(fleet, part) for fleet, parts in reporting for part in parts if part.effort.any()]
        if OTHERS in tagged.fleets:
            self.fishing.append((OTHERS, FleetCatch(np.ones(len(tagged.fishery.grounds.areas)), EXPOSURE)))

    def sampler(self, name: Hashable) -> SliceSampler:
        """Return the SliceSampler for the stock's field of this name, which is a key of Samples.

        It interpolates that field to each kind's length and age.
        """
        return self._samplers[name == "flows"]

    def by_group(self, samples: Array) -> Array:
        """Return samples (kind, ...) with a row for each group, or with one row for all."""
        return samples if len(samples) == 1 else samples[self.kind]

    def by_kind(self, by_group: Array) -> Array:
        """Return the sums (kind, place) of derivatives (group, place) over the groups of each kind."""
        return sums_by_row(self.kind, by_group, len(self.kinds))

    def gear(self, fleet: str) -> Array:
        """Return the rate (group or 1, place) at which a unit of a fleet's effort recaptures and reports a fish."""
        return self.by_group(self.samples[gear_path(fleet)])


TAG_RATES: Output[TagRates, list[Samples], Samples] = Output("rates of tagged fish")


class SamplingRates(Stage):
    """Computes the TAG_RATES of each period in which any group is at liberty.

    A *sample* is one of the stock's rates, interpolated to the length and age of a group. The stage raises an
    InputError if the equation has a term that joins different places and sizes at once.
    """

    def __init__(self, tagged: TaggedFish) -> None:
        self._tagged = tagged
        dynamics = tagged.fishery.dynamics
        self._layout = dynamics.layout
        self._harvester = tagged.fishery.fleets.harvester
        self._operator_inputs = dynamics.formulation.equation.operator_inputs
        self._mass = dynamics.stepper.scheme.mass
        self._mass_at_flows = self._mass[:, tagged.slices.flow_starts]

    def acts_in(self, record: Record) -> bool:
        """Whether any group is at liberty in the record's period. In a spin-up none is."""
        return not record.period.is_spin_up and len(self._tagged.at_liberty(record.period)) > 0

    def _per_fish(self, reaction: Array | None, edges: Any) -> dict[Hashable, Array]:
        """Return the rates per fish "loss" (level, node) and "flows" (level, flow) of the stock's operator.

        `reaction` and `edges`, the forward and backward flows, are parts of that operator or changes of them. The rate
        of a part that is None is left out.
        """
        fields: dict[Hashable, Array] = {} if reaction is None else {"loss": reaction / self._mass}
        return fields | ({} if edges is None else {"flows": np.concatenate(edges).T / self._mass_at_flows})

    def _gears(self, rates: TagRates, gears: Gears) -> dict[Hashable, Array]:
        """Return, by `gear_path`, the rate of reported recaptures per unit of effort of each fleet that is at work.

        Each is a field (level, node or 1) from `gears`, which may also be changes. The fleets are those of
        `rates.fishing`.
        """
        numbers = self._harvester.gears.numbers
        return {gear_path(fleet): gears.catchability[numbers[gear_path(fleet)]] for fleet, _ in rates.fishing}

    def forward(self, record: Record) -> None:
        """Set the record's TAG_RATES, with samples of the losses, the flows, the pulses' shares and the fleets' gears.

        If the fish grow, the samples' slopes by length are kept too.
        """
        operator = record[SYSTEM]().operator
        if not self._layout.everywhere(operator.remainder is None or not operator.remainder.data.any()):
            raise InputError("tags cannot follow a term that joins different places and sizes at once")
        rates = record[TAG_RATES] = TagRates(self._tagged, record)
        fields = self._per_fish(operator.reaction, (operator.across.forward, operator.across.backward))
        fields["loss"] += self._tagged.multiplying(record.values)[0]
        fields |= {number: self._harvester.asked(pulse) for number, pulse in enumerate(pulses_of(record))}
        for name, field in (fields | self._gears(rates, record[GEARS])).items():
            rates.samples[name] = rates.sampler(name).of(field)
            if self._tagged.growth:
                rates.slopes[name] = rates.sampler(name).slopes(field)

    def linearised(self, record: Record, changes: Changes) -> None:
        """Set `changes[TAG_RATES]` to each direction's changes of the samples, and of the tags' RETENTION.

        They follow from the changes of the stock's rates and of the fish's lengths. What is missing is zero.
        """
        rates = record[TAG_RATES]
        multiplying = self._tagged.multiplying.linearised(record.values)
        longer = (changes.start[TAGGED_LENGTHS] + changes.state[TAGGED_LENGTHS])[:, rates.kinds, None] / 2
        changes[TAG_RATES] = []
        for row, values in enumerate(changes.values):
            fields = self._field_changes(record, changes, row)
            if changes[SYSTEM][row] and (untagged := multiplying(values)):
                fields["loss"] = fields.get("loss", 0.0) + untagged[0]
            samples = {name: rates.sampler(name).of(field) for name, field in fields.items()}
            for name, slopes in rates.slopes.items() if longer[row].any() else ():
                samples[name] = samples.get(name, 0.0) + longer[row] * slopes
            if retention := [values[name] * slope for name, slope in rates.retention_slopes.items() if name in values]:
                samples[RETENTION] = np.sum(retention, axis=0)
            changes[TAG_RATES].append(samples)

    def _field_changes(self, record: Record, changes: Changes, row: int) -> dict[Hashable, Array]:
        """Return the changes in direction `row` of the stock's fields that are sampled, without those that are zero."""
        fields: dict[Hashable, Array] = {}
        for number, outputs in enumerate(PULSES[: len(pulses_of(record))]):
            fields[number] = changes[outputs.shares][row]
        if operator := changes[SYSTEM][row]:
            fields |= self._per_fish(operator.reaction, operator.edges)
        if gears := changes[GEARS][row]:
            of_gears = self._gears(record[TAG_RATES], gears)
            is_changed = self._layout.sum([field.any() for field in of_gears.values()])
            fields |= {path: of_gears[path] for path, chosen in zip(of_gears, is_changed, strict=True) if chosen}
        return fields

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Pass the derivatives by the TAG_RATES on to those by the SYSTEM, the GEARS, the pulses' shares and symbols.

        This also adds to the derivatives by TAGGED_LENGTHS, both at the period's start and after its growth.
        """
        rates = record[TAG_RATES]
        by_samples = dict(weights.get(TAG_RATES) or {})
        by_retention = by_samples.pop(RETENTION, None)
        if by_retention is not None and self._layout.comm.rank == 0:
            weights.add_values({name: float(slope @ by_retention) for name, slope in rates.retention_slopes.items()})
        by_lengths = np.zeros(len(record.start[TAGGED_LENGTHS]))
        for name, by_sample in by_samples.items():
            self._add_to_stock(record, weights, name, rates.sampler(name).pull_back(by_sample))
            if name in rates.slopes:
                by_lengths[rates.kinds] += (rates.slopes[name] * by_sample).sum(axis=1) / 2
        weights.add_state(TAGGED_LENGTHS, by_lengths)
        weights.add_start(TAGGED_LENGTHS, by_lengths)

    def _add_to_stock(self, record: Record, weights: Weights, name: Hashable, by_field: Array) -> None:
        """Add `by_field`, the derivative by the sampled field `name`, to the weights of the stock's own outputs."""
        if isinstance(name, int):
            weights.total(PULSES[name].shares, partial(np.zeros, self._layout.shape))[:] += by_field
        elif name not in GroupRates._fields:
            if by_gears := gear_weights(self._harvester.gears, record, weights):
                total = by_gears.catchability[self._harvester.gears.numbers[str(name)]]
                total += summed_to(by_field, total.shape)
        elif not self._operator_inputs.isdisjoint(weights.symbols):
            by_operator = weights.total(SYSTEM, lambda: OperatorWeights.zero(record[SYSTEM]().operator))
            if name == "flows":
                by_operator.edges += (by_field / self._mass_at_flows).T.reshape(by_operator.edges.shape)
            else:
                by_operator.nodal[0] += by_field / self._mass
                weights.add_values(self._tagged.multiplying.pull_back(record.values, {0: by_field}, weights.symbols))

    def bytes_kept(self, period: Period) -> float:
        tagged = self._tagged
        kinds = 0 if period.is_spin_up else len(set(tagged.kind[tagged.at_liberty(period)]))
        return 16 * kinds * (2 * len(tagged.slices.edges) + (4 + len(tagged.fleets)) * tagged.slices.count)


def add_to_rates(weights: Weights, by_samples: Samples) -> None:
    """Add some derivatives by the samples of the groups' rates to the derivative by TAG_RATES in `weights`."""
    total = weights.total(TAG_RATES, dict)
    for name, by_sample in by_samples.items():
        total[name] = total.get(name, 0.0) + by_sample
