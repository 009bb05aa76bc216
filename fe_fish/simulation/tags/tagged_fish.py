"""A case's groups of tagged fish through time: which are at liberty, and the length and age of their fish."""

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
TAGGED_LENGTHS = "lengths of tagged fish"  # the length in metres of each of `TaggedFish.growers`


class Growers(NamedTuple):
    """Fish whose growth is followed, from a `length` and an `age` at the time `start` until the time `end`.

    Each array has one entry per fish. Times are in months from January of year 0.
    """

    length: Array  # m
    age: Array  # s
    start: Array
    end: Array


class TaggedFish:
    """The `groups` of a fishery's releases, and all else that the stages of tagged fish need and that never changes.

    `fleets` are those that report recaptures, and may end with OTHERS. Groups with the same length and age at all times
    are of one kind, and `kind` has each group's. The `growers` are one fish of each kind, and then any added later.
    """

    def __init__(self, fishery: Fishery, releases: Tally) -> None:
        """Form the groups from the table of `releases`, and drop its unusable rows. All ranks must call this.

        An InputError is raised if no row can be used, if a group's length is unknown, or if the boundary is "neumann".
        """
        assert fishery.settings.tags is not None
        self.fishery = fishery
        self.settings = tags = fishery.settings.tags
        dynamics = fishery.dynamics
        self.slices = slices = dynamics.slices()
        self.levels = dynamics.level_lengths()
        self.shares = cell_shares(fishery.grounds, slices)  # (cell, place)
        factoriser = Factoriser(slices.surface, 0.0) if slices.surface else None
        self.scheme = GroupScheme(slices.edges, dynamics.stepper.scheme.is_centred, factoriser)
        # The rate per fish at which "same" edges bring in more fish. Those have no tags, so groups must not gain them.
        self.multiplying = Program(dynamics.formulation.equation.space, {0: dynamics.formulation.multiplying})
        self._elapsed_seconds = np.cumsum([0, *map(dynamics.seconds, fishery.periods)])  # at the periods' edges
        self._edges = np.array([fishery.periods[0].index, *(period.end.index for period in fishery.periods)])
        estimated = fishery.settings.estimate.parameters
        silent = [f for f, share in tags.reporting.items() if share == 0 and f"tags.reporting.{f}" not in estimated]
        self.fleets = [*(f for f in fishery.fleets.names if f not in silent), *[OTHERS] * bool(tags.other_fleets)]
        with blame(RELEASES):
            if getattr(fishery.settings, "boundary", "") == "neumann":
                raise InputError('boundary = "neumann" creates fish, and would create tags; use "closed"')
            self.groups = groups = groups_of(releases, fishery.grounds, slices, self.shares)
            has_no_size = tags.length is None and bool(np.isnan([groups.length, groups.age]).all())
            self.growth = MeanGrowth(dynamics, slices) if tags.grows and not has_no_size else None
            length, age = self._lengths_and_ages(has_no_size)
        self.row_counts = {RELEASES: releases.counts()}
        self.mixing = np.nan_to_num(groups.mixing, nan=tags.mixing).astype(int)  # each group's months of mixing
        # The index of each group's last month, which ends a period. Groups leave in the order in which they came.
        leaving = np.minimum(groups.month + (tags.follow or np.inf), self._edges[-1])
        self.last = self._edges[np.searchsorted(self._edges, leaving)] - 1
        has_history = bool(self.growth) or slices.oldest > 0
        kinds = np.column_stack([length, age, groups.time * has_history])
        kinds, kind = np.unique(kinds, axis=0, return_inverse=True)
        self.kind = kind.ravel()
        length, age, start = kinds.T
        self.growers = Growers(length, age, start, start + ((tags.follow or np.inf) if has_history else np.inf))

    def _lengths_and_ages(self, has_no_size: bool) -> tuple[Array, Array]:
        """Return each group's length in metres and age in seconds at release.

        In a model with ages, a missing one follows from the other by mean growth; in any other, the ages are zero. With
        `has_no_size`, no release has a length or an age, and all get the middle of the model's range of lengths. That
        gives a warning, as do lengths beyond the range. Otherwise a length that is still missing is `tags.length`, or
        raises an InputError without that.
        """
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
        """Return the model's ages in seconds, and the mean recruit's length in metres at each of them.

        The recruit grows at the rates of the case's first period. An InputError is raised if those depend on the fish.
        All ranks must call this.
        """
        fishery = self.fishery
        values = fishery.first_values()
        formulation = fishery.dynamics.formulation
        law = Program(formulation.equation.space, {0: formulation.law["recruit_sizes"]})
        growth = MeanGrowth(fishery.dynamics, self.slices)
        if unknown := (law.inputs | growth.inputs) - values.keys():
            raise InputError(f"growth depends on '{min(unknown)}', so ages at release cannot follow from it")
        born = fishery.layout.widths * fishery.dynamics.nursery(fishery.periods[0]) * law(values)[0]
        lengths = [fishery.layout.total(self.levels[:, None] * born) / fishery.layout.total(born)]
        step = np.array([self.slices.age_step])
        for age in range(self.slices.oldest):
            grown = grow(np.array(lengths[-1:]), np.array([age]), step, growth.table(values), self.levels)
            lengths += grown.lengths.tolist()
        return step * np.arange(len(lengths)), np.maximum.accumulate(lengths)

    def age_at(self, lengths: Array) -> Array:
        """Return the age in seconds at which fish reach these `lengths` in metres; zero in a model without ages.

        Lengths beyond those of a mean recruit's life get the first or the last age. All ranks must call this.
        """
        return np.interp(lengths, *self._length_at_age()[::-1]) if self.slices.oldest else np.zeros(len(lengths))

    def add_growers(self, fish: Growers) -> Array:
        """Add some more `fish` whose growth is to be followed, and return their indices among the `growers`.

        It must be called before the initial state is made.
        """
        numbers = len(self.growers.length) + np.arange(len(fish.length))
        self.growers = Growers(*map(np.concatenate, zip(self.growers, fish, strict=True)))
        return numbers

    def follow_growth_only(self) -> None:
        """Stop following the numbers of all groups, so that only the lengths of the `growers` are simulated."""
        self.last = self.period_start(self.groups.month) - 1

    def flattened(self, state: State) -> Array:
        """Return the numbers and the lengths of the tagged fish of a state as one vector, for a checkpoint."""
        return np.concatenate([state[TAGGED].ravel(), state[TAGGED_LENGTHS]])

    def unflattened(self, vector: Array) -> State:
        """Return the tagged fish's components of the state, from the vector that `flattened` returned."""
        numbers, lengths = np.split(vector, [len(vector) - len(self.growers.length)])
        return {TAGGED: numbers.reshape(-1, self.slices.count), TAGGED_LENGTHS: lengths}

    def period_start(self, months: Array) -> Array:
        """Return the first month of the period that holds each of the case's `months`. Both count from year 0."""
        return self._edges[np.searchsorted(self._edges, months, "right") - 1]

    def at_liberty(self, period: Period) -> Array:
        """Return the indices of the groups that have been released by a period's end, and are still followed in it."""
        return np.flatnonzero((self.groups.month < period.end.index) & (period.index <= self.last))

    def seconds_between(self, start: Array, end: Array) -> Array:
        """Return the seconds from each `start` to each `end`, which are both in months from January of year 0.

        Times outside the case's periods are clamped to the start of the first or the end of the last.
        """
        return np.interp(end, self._edges, self._elapsed_seconds) - np.interp(start, self._edges, self._elapsed_seconds)

    def ages_in(self, period: Period, growers: Array) -> Array:
        """Return the index of the model's age that each of some `growers`, given by index, has in a period's middle.

        It is clamped to the model's ages, so is zero in a model without any.
        """
        periods = (period.index - self.growers.start[growers]) / period.months + 0.5
        ages = self.growers.age[growers] + periods * self.fishery.dynamics.seconds(period)
        return np.clip(ages // self.slices.age_step, 0, self.slices.oldest).astype(int)
