"""One season's fishing: Baranov's catch equation, and the rates at which fleets take given catches."""

from typing import NamedTuple

from fe_fish.arrays import Array
from fe_fish.elementwise import exp, library_of, maximum
from fe_fish.models.age_structured.arrays import Numbers, einsum, log

_ITERATIONS = 4  # they bring a catch to about 1e-6 of its target at an F of 1 a season
_LEAST_ELASTICITY = 0.2  # of catch to F, that an iteration allows for
_SHARPNESS = 20  # of the bend by which F approaches its ceiling
TINY = 1e-30


def exposure(numbers: Numbers, mortality: Numbers, duration: Numbers) -> Numbers:
    """Return the integral over a season, in fish years, of the survivors of some `numbers` at this total mortality."""
    return numbers * (1 - exp(-mortality * duration)) / mortality


class Grounds(NamedTuple):
    """The fish and the fleets of one season. Rates are per year."""

    numbers: Numbers  # (region, lineage, class), at the season's start
    natural_mortality: Numbers  # (lineage, class)
    killed: Numbers  # (fleet, lineage, class): the fishing mortality for an apical F of 1
    landed: Numbers  # (fleet, lineage, class): the rate of landing for an apical F of 1, in each fleet's unit per fish
    in_region: Array  # (fleet, region): 1 where the fleet fishes
    duration: Numbers  # years

    def fishing_mortality(self, apical: Numbers) -> Numbers:
        """Return the fishing mortality (region, lineage, class), given each fleet's `apical` F."""
        return ((apical[:, None] * self.in_region)[:, :, None, None] * self.killed[:, None]).sum(axis=0)

    def landings_per_unit(self, fish_years: Numbers) -> Numbers:
        """Return what each fleet would land from an exposure (region, lineage, class) with an apical F of 1."""
        return (self.landed * fish_years[self.in_region.argmax(axis=1)]).sum(axis=(1, 2))

    def rates_to_take(self, catch: Numbers, ceiling: float, given: Numbers = 0.0) -> Numbers:
        """Return the apical F with which each fleet lands its `catch`, plus any F that it is `given`.

        F approaches the `ceiling` smoothly, and a catch that needs more is not taken in full. The first guess is
        Pope's. Each iteration corrects every fleet for its own miss, and for the competition that the mean
        correction in its region adds.
        """
        middle = self.numbers * exp(-self.natural_mortality * self.duration / 2)
        per_catch = 1 / (self.duration * (self.landings_per_unit(middle) + catch / 2) + TINY)
        for _ in range(_ITERATIONS):
            apical = per_catch * catch
            fishing = self.fishing_mortality(apical + given)
            total = self.natural_mortality + fishing
            fish_years = exposure(self.numbers, total, self.duration)
            available = self.landings_per_unit(fish_years) + TINY
            survivors = self.numbers - fish_years * total
            loss = self.landings_per_unit((fish_years - self.duration * survivors) * fishing / total) / available
            miss = -log(per_catch * available)
            mean_miss = einsum("f,fr->r", apical * miss, self.in_region) / (apical @ self.in_region + TINY)
            step = miss + (self.in_region @ mean_miss) * loss / maximum(1 - loss, _LEAST_ELASTICITY)
            excess = log(apical / ceiling + TINY) + step
            per_catch = per_catch * exp(step - library_of(excess).logaddexp(0, _SHARPNESS * excess) / _SHARPNESS)
        return per_catch * catch + given
