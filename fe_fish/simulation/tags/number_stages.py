"""The stages in which tagged fish are released, are fished, move and die, and cease to be followed."""

from functools import partial

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fem.stepping.group_stepping import GroupRates, GroupStepper
from fe_fish.fishing.removal import Removal
from fe_fish.simulation.driver.records import ArrayOutput, Changes, Output, Record, State, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.stages.outputs import pulses_of
from fe_fish.simulation.tags.growth_stage import GrowingTags
from fe_fish.simulation.tags.rates import TAG_RATES, SamplingRates, add_to_rates
from fe_fish.simulation.tags.tagged_fish import TAGGED, TaggedFish

# The integral (group, place) of the numbers of tagged fish over the time of fishing. The key is the number of a pulse,
# or None for the fishing that goes on all the time, as in `FleetCatch.pulse`.
TAG_EXPOSURES: dict[int | None, ArrayOutput] = {pulse: Output(f"exposure of tags to {pulse}") for pulse in (None, 0, 1)}
LAST_NUMBERS: ArrayOutput = Output("last numbers of tags")  # (group, place) at a period's end, before any is dropped
_ARRIVALS: Output[tuple[Array, Array], None, None] = Output("arrivals of tags")  # as `TagReleases._arrivals` gives

_ARRAYS_KEPT = 8  # arrays (group, place) that a period keeps for its derivatives, besides two for each time step


class _AtLiberty(Stage):
    """A stage that acts in each period in which any group of tagged fish is at liberty."""

    def __init__(self, tagged: TaggedFish) -> None:
        self._tagged = tagged
        self._dynamics = tagged.fishery.dynamics

    def acts_in(self, record: Record) -> bool:
        """Whether any group is at liberty, as the record's TAG_RATES show."""
        return TAG_RATES in record

    def _steps(self, period: Period) -> tuple[int, float]:
        """Return the number of the stock's time steps in the whole period, and their length in seconds."""
        step = self._dynamics.time_steps(period)[1]
        return round(self._dynamics.seconds(period) / step), step


class TagReleases(_AtLiberty):
    """Adds a row to the state for each group released in the period, with the fish released at its very start."""

    def initial_state(self) -> State:
        """Return TAGGED as an array (0, place), since no group has been released yet."""
        return {TAGGED: np.empty((0, self._tagged.slices.count))}

    def state_bytes(self, period: Period) -> float:
        """Return the bytes of TAGGED for the groups that are at liberty in a period; zero in a spin-up."""
        return 0 if period.is_spin_up else 8 * len(self._tagged.at_liberty(period)) * self._tagged.slices.count

    def _arrivals(self, record: Record) -> tuple[Array, Array]:
        """Return the share of each group released at each time (time, group), and its released fish (group, place).

        The times are the period's start and the ends of its steps. A release is shared between the two nearest, so that
        its mean time is right. A group that was released in an earlier period has no share.
        """
        groups, at_liberty = self._tagged.groups, record[TAG_RATES].groups
        count = self._steps(record.period)[0]
        when = count * (groups.time[at_liberty] - record.period.index) / record.period.months
        shares = np.maximum(1 - abs(np.arange(count + 1)[:, None] - when), 0) * (when >= 0)
        return shares, groups.origins[at_liberty].toarray()

    def forward(self, record: Record) -> None:
        """Append the new groups to the state's TAGGED, and set _ARRIVALS for the releases later in the period."""
        shares, origins = record[_ARRIVALS] = self._arrivals(record)
        numbers = shares[0, :, None] * origins
        numbers[: len(record.state[TAGGED])] += record.state[TAGGED]
        record.state[TAGGED] = numbers

    def linearised(self, record: Record, changes: Changes) -> None:
        """Append zeros for the new groups to the changes of TAGGED, since releases are data."""
        new_groups = len(record[TAG_RATES].groups) - len(record.start[TAGGED])
        changes.state[TAGGED] = np.pad(changes.state[TAGGED], ((0, 0), (0, new_groups), (0, 0)))

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Remove the new groups' rows from the derivative by TAGGED."""
        weights.state[TAGGED] = weights.state[TAGGED][: len(record.start[TAGGED])]


class TagPulse(_AtLiberty):
    """Removes from each group the share that the stock's fishing pulse of this `number` takes at the same length.

    The pulse is 0 at the period's start and 1 at its end. The stage gives `TAG_EXPOSURES[number]`.
    """

    def __init__(self, tagged: TaggedFish, number: int) -> None:
        super().__init__(tagged)
        self._number = number
        self._exposure = TAG_EXPOSURES[number]

    def acts_in(self, record: Record) -> bool:
        """Whether any group is at liberty and the record's period has this pulse."""
        return super().acts_in(record) and self._number < len(pulses_of(record))

    def forward(self, record: Record) -> None:
        """Remove the caught fish from the state's TAGGED, and set the tags' exposure to the pulse."""
        rates = record[TAG_RATES]
        seconds = pulses_of(record)[self._number].seconds
        cap = self._tagged.fishery.fleets.harvester.cap
        removal = record.kept[self] = Removal(
            rates.samples[self._number][rates.kind], record.state[TAGGED], seconds, cap
        )
        record.state[TAGGED], record[self._exposure] = removal.end, removal.exposure

    def linearised(self, record: Record, changes: Changes) -> None:
        """Update the changes of TAGGED, and set those of the tags' exposure to the pulse."""
        kind = record[TAG_RATES].kind
        shares = np.array([samples[self._number][kind] for samples in changes[TAG_RATES]])
        changes.state[TAGGED], changes[self._exposure] = record.kept[self].linearised(shares, changes.state[TAGGED])

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Take the derivative by TAGGED back to before the pulse, and add to that by the TAG_RATES."""
        by_end = weights.state[TAGGED]
        by_exposure = weights.total(self._exposure, partial(np.zeros, by_end.shape))
        weights.state[TAGGED], by_shares = record.kept[self].pull_back(by_end, by_exposure)
        add_to_rates(weights, {self._number: record[TAG_RATES].by_kind(by_shares)})


class TagSteps(_AtLiberty):
    """Lets the groups move and die in the stock's time steps, with the releases that fall between those.

    It gives `TAG_EXPOSURES[None]`, the integral (group, place) of their numbers over the period.
    """

    def forward(self, record: Record) -> None:
        """Advance the state's TAGGED through the period's time steps, and set `TAG_EXPOSURES[None]`."""
        rates = record[TAG_RATES]
        shares, origins = record[_ARRIVALS]
        of_the_operator = GroupRates(*(rates.samples[name] for name in GroupRates._fields))
        stepper = GroupStepper(self._tagged.scheme, of_the_operator, rates.kind, self._steps(record.period)[1])
        between_steps = np.vstack([0 * shares[:1], shares[1:-1]])
        steps = stepper.advance(record.state[TAGGED], origins, between_steps)
        record.state[TAGGED], record[TAG_EXPOSURES[None]] = steps.end, steps.exposure
        record.kept[self] = stepper, steps

    def linearised(self, record: Record, changes: Changes) -> None:
        """Advance the changes of TAGGED, given those of the TAG_RATES, and set those of `TAG_EXPOSURES[None]`."""
        stepper, steps = record.kept[self]
        ends, exposures = np.zeros((2, *changes.state[TAGGED].shape))
        for row, (start, samples) in enumerate(zip(changes.state[TAGGED], changes[TAG_RATES], strict=True)):
            rates = {name: samples[name] for name in GroupRates._fields if name in samples}
            if rates or start.any():
                ends[row], exposures[row] = stepper.tangent(steps, start, rates)
        changes.state[TAGGED], changes[TAG_EXPOSURES[None]] = ends, exposures

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Take the derivative by TAGGED back to before the steps, and add to those by the rates of loss and flow."""
        stepper, steps = record.kept[self]
        by_exposure = weights.total(TAG_EXPOSURES[None], partial(np.zeros, steps.end.shape))
        weights.state[TAGGED], by_rates = stepper.adjoint(steps, weights.state[TAGGED], by_exposure)
        add_to_rates(weights, by_rates._asdict())

    def bytes_kept(self, period: Period) -> float:
        tagged = self._tagged
        groups = tagged.at_liberty(period)
        if period.is_spin_up or not len(groups):
            return 0.0
        factoriser = tagged.scheme.factoriser
        factors = factoriser.bytes(len(groups) if len(set(tagged.kind[groups])) > 1 else 1) if factoriser else 0
        return factors + (_ARRAYS_KEPT + 2 * self._steps(period)[0]) * 8 * len(groups) * tagged.slices.count


class TagDepartures(_AtLiberty):
    """Adds the fish that are released at the period's very end, and drops the groups that are followed no further.

    It gives LAST_NUMBERS, the numbers before any group is dropped.
    """

    def _stays(self, record: Record) -> Array:
        """Return whether each group of a period is still followed in the next."""
        return self._tagged.last[record[TAG_RATES].groups] >= record.period.end.index

    def forward(self, record: Record) -> None:
        """Set LAST_NUMBERS, and leave in the state's TAGGED only the groups that are followed in the next period."""
        shares, origins = record[_ARRIVALS]
        record[LAST_NUMBERS] = record.state[TAGGED] + shares[-1, :, None] * origins
        record.state[TAGGED] = record[LAST_NUMBERS][self._stays(record)]

    def linearised(self, record: Record, changes: Changes) -> None:
        """Remove the dropped groups from the changes of TAGGED. LAST_NUMBERS gets no changes."""
        changes.state[TAGGED] = changes.state[TAGGED][:, self._stays(record)]

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Put rows of zeros for the dropped groups back into the derivative by TAGGED."""
        by_numbers = np.zeros(record[LAST_NUMBERS].shape)
        by_numbers[self._stays(record)] = weights.state[TAGGED]
        weights.state[TAGGED] = by_numbers


def tag_stages(tagged: TaggedFish) -> list[Stage]:
    """Return the stages of the tagged fish, which come after all those of the stock."""
    return [
        GrowingTags(tagged),
        SamplingRates(tagged),
        TagReleases(tagged),
        TagPulse(tagged, 0),
        TagSteps(tagged),
        TagPulse(tagged, 1),
        TagDepartures(tagged),
    ]


def tag_losses(record: Record) -> Array:
    """Return the tagged fish (group, place) that die or leave the domain in a period.

    They include those that are caught. Some group must be at liberty in the record's period.
    """
    rates = record[TAG_RATES]
    removals = (kept for kept in record.kept.values() if isinstance(kept, Removal))
    caught = sum(removal.start - removal.end for removal in removals)
    return np.maximum(rates.by_group(rates.samples["loss"]), 0) * record[TAG_EXPOSURES[None]] + caught
