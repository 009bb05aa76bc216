"""A case's release groups from month to month: which are at liberty, how long their fish are, and at what age."""

from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.tagging import OTHERS
from fe_fish.errors import InputError, blame, warn
from fe_fish.fem.forms.pointwise import Program
from fe_fish.fem.stepping.group_stepping import GroupScheme
from fe_fish.fem.structured.factors import Factoriser
from fe_fish.io.tables.tally import Tally
from fe_fish.simulation.driver.records import State
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.tags.growth import MeanGrowth, grow
from fe_fish.simulation.tags.releases import RELEASES, cell_shares, groups_of

# The components of the state. They, their changes and the derivatives by them are whole on every rank.
TAGGED = "tagged fish"  # (group that is at liberty, place), as if no tag had been lost
TAGGED_LENGTHS = "lengths of tagged fish"  # in metres, of each of the `growers`


class Growers(NamedTuple):
    """Fish that grow from a length and an age, between two times that count months from January of year 0."""

    length: Array
    age: Array  # s
    start: Array
    end: Array


class TaggedFish:
    """The `groups` of a fishery's releases. `fleets` are those that report any, and may end with OTHERS.

    Groups with the same length and age at all times are of one kind. The `growers` are the kinds, then any other fish.
    """

    def __init__(self, fishery: Fishery, releases: Tally) -> None:
        assert fishery.settings.tags is not None
        self.fishery = fishery
        self.settings = tags = fishery.settings.tags
        dynamics = fishery.dynamics
        self.slices = slices = dynamics.slices()
        self.levels = dynamics.level_lengths()
        self.shares = cell_shares(fishery.grounds, slices)
        factoriser = Factoriser(slices.surface, 0.0) if slices.surface else None
        self.scheme = GroupScheme(slices.edges, dynamics.stepper.scheme.is_centred, factoriser)
        self.multiplying = Program(
            fishery.dynamics.formulation.equation.space, {0: fishery.dynamics.formulation.multiplying}
        )
        self._clock = np.cumsum([0, *map(dynamics.seconds, fishery.periods)])  # at the months' ends
        estimated = fishery.settings.estimate.parameters
        silent = [f for f, share in tags.reporting.items() if share == 0 and f"tags.reporting.{f}" not in estimated]
        self.fleets = [*(f for f in fishery.fleets.names if f not in silent), *[OTHERS] * bool(tags.other_fleets)]
        with blame(RELEASES):
            if getattr(fishery.settings, "boundary", "") == "neumann":
                raise InputError('boundary = "neumann" creates fish, and would create tags; use "closed"')
            self.groups = groups = groups_of(releases, fishery.grounds, slices, self.shares)
            has_no_size = tags.length is None and bool(np.isnan([groups.length, groups.age]).all())
            self.growth = MeanGrowth(dynamics, slices) if tags.grows and not has_no_size else None
            length, age = self._sizes(has_no_size)
        self.row_counts = {RELEASES: releases.counts()}
        self.mixing = np.nan_to_num(groups.mixing, nan=tags.mixing).astype(int)  # each group's months of it
        # The index of each group's last month. Groups leave in the order in which they came.
        self.last = np.minimum(groups.month + (tags.follow or np.inf) - 1, fishery.periods[-1].index).astype(int)
        has_history = bool(self.growth) or slices.oldest > 0
        kinds = np.column_stack([length, age, groups.time * has_history])
        kinds, kind = np.unique(kinds, axis=0, return_inverse=True)
        self.kind = kind.ravel()
        length, age, start = kinds.T
        self.growers = Growers(length, age, start, start + ((tags.follow or np.inf) if has_history else np.inf))

    def _sizes(self, has_no_size: bool) -> tuple[Array, Array]:
        """Each group's length and age at release. A model with ages takes either from the other, by mean growth."""
        groups = self.groups
        length, age = groups.length, groups.age
        if has_no_size:
            length = np.full(len(age), self.levels[[0, -1]].mean())
            warn(f"the releases have no lengths, so their fish stay {100 * length[0]:.3g} cm long. Give tags.length.")
        if self.slices.oldest:
            length = np.where(np.isnan(length), np.interp(age, *self._length_at_age()), length)
        length = np.where(np.isnan(length), self.settings.length or np.nan, length)
        if np.isnan(length).any():
            raise InputError(f"the event {groups.events[np.isnan(length)][0]} has no length; give tags.length for such")
        if outside := int(((length < self.levels[0] - 1e-9) | (length > self.levels[-1] + 1e-9)).sum()):
            warn(f"{outside:,} event(s) have a mean length beyond the model's, and get the rates of its nearest end.")
        return length, np.where(np.isnan(age), self.age_at(length), age) if self.slices.oldest else np.zeros(len(age))

    def _length_at_age(self) -> tuple[Array, Array]:
        """Ages, and the lengths to which a recruit of mean length grows at the first month's rates."""
        fishery = self.fishery
        values = fishery.first_values()
        law = Program(
            fishery.dynamics.formulation.equation.space, {0: fishery.dynamics.formulation.law["recruit_sizes"]}
        )
        growth = MeanGrowth(fishery.dynamics, self.slices)
        if unknown := (law.inputs | growth.inputs) - values.keys():
            raise InputError(f"growth depends on '{min(unknown)}', so ages at release cannot follow from it")
        born = fishery.layout.widths * fishery.dynamics.nursery(fishery.periods[0]) * law(values)[0]
        lengths = [fishery.layout.total(self.levels[:, None] * born) / fishery.layout.total(born)]
        step = np.array([self.slices.age_step])
        for age in range(self.slices.oldest):
            lengths += grow(np.array(lengths[-1:]), np.array([age]), step, growth.table(values), self.levels)[
                0
            ].tolist()
        return step * np.arange(len(lengths)), np.maximum.accumulate(lengths)

    def age_at(self, lengths: Array) -> Array:
        """The age in seconds of fish that are so long, which is zero in a model without ages."""
        return np.interp(lengths, *self._length_at_age()[::-1]) if self.slices.oldest else np.zeros(len(lengths))

    def add_growers(self, fish: Growers) -> Array:
        """Follow the growth of some more fish, and return their numbers among the growers."""
        numbers = len(self.growers.length) + np.arange(len(fish.length))
        self.growers = Growers(*map(np.concatenate, zip(self.growers, fish, strict=True)))
        return numbers

    def follow_growth_only(self) -> None:
        """Let no group be at liberty."""
        self.last = self.groups.month - 1

    def flattened(self, state: State) -> Array:
        """Return the tagged fish of a state as one vector."""
        return np.concatenate([state[TAGGED].ravel(), state[TAGGED_LENGTHS]])

    def unflattened(self, vector: Array) -> State:
        """Return the components of the state that were `flattened` into a vector."""
        numbers, lengths = np.split(vector, [len(vector) - len(self.growers.length)])
        return {TAGGED: numbers.reshape(-1, self.slices.count), TAGGED_LENGTHS: lengths}

    def at_liberty(self, month: Period) -> Array:
        """The numbers of the groups that are followed in a month."""
        return np.flatnonzero((self.groups.month <= month.index) & (month.index <= self.last))

    def seconds_between(self, start: Array, end: Array) -> Array:
        """From some times to others, all of which count months from January of year 0."""
        months = self.fishery.periods[0].index + np.arange(len(self._clock))
        return np.interp(end, months, self._clock) - np.interp(start, months, self._clock)

    def ages_in(self, month: Period, growers: Array) -> Array:
        """The number of the age that some growers have in the middle of a month."""
        months = month.index + 0.5 - self.growers.start[growers]
        ages = self.growers.age[growers] + months * self.fishery.dynamics.seconds(month)
        return np.clip(ages // self.slices.age_step, 0, self.slices.oldest).astype(int)
