"""The biology of all lineages at one set of parameters: size, spawning output, mortality, settlement and migration."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.units import YEAR
from fe_fish.elementwise import exp, maximum
from fe_fish.models.age_structured.arrays import Numbers, einsum, log, stack
from fe_fish.models.age_structured.growth import lengths_of
from fe_fish.models.age_structured.layout import Layout, Lineage
from fe_fish.models.age_structured.schedule import Parameters, Schedule
from fe_fish.population.selectivity import selected_share, within_range


class ByEpoch(NamedTuple):
    """Values that may differ between years, with one row for each set of years in which they are alike."""

    values: Numbers  # (epoch, ...)
    epoch_of: Array  # (year)

    def mean_over(self, years: Array) -> Numbers:
        """Return the mean of the values over the years with these indices."""
        weights = np.bincount(self.epoch_of[years], minlength=len(self.values)) / len(years)
        return einsum("e,e...->...", weights, self.values)


class Biology:
    """The rates and sizes of a case's fish. Lengths are in m, weights in kg, and rates per year."""

    def __init__(self, layout: Layout, schedule: Schedule, parameters: Parameters) -> None:
        self._layout, self._schedule, self._parameters = layout, schedule, parameters
        self._groups = [layout.settings.groups[lineage.group] for lineage in layout.lineages]
        self.lengths = [
            lengths_of(layout, number, self._groups[number].growth, lambda key, n=number: self._of(n, f"growth.{key}"))  # type: ignore[misc]
            for number in range(len(self._groups))
        ]
        self.mean_length = stack([each.mean for each in self.lengths], 1)  # (moment, lineage, class)
        self.length_shares = stack([each.shares for each in self.lengths], 1)  # (moment, lineage, class, bin)
        self.weight_at_length = stack([self._weight_at(n, layout.lengths) for n in range(len(self._groups))])

    def _weight_at(self, lineage: int, lengths: Array) -> Numbers:
        """Return the weight of a fish of each of some `lengths`, in the lineage with this number."""
        return self._of(lineage, "weight_coefficient") * (100 * lengths) ** self._of(lineage, "weight_exponent")

    def _of(self, lineage: int, key: str) -> Numbers:
        """Return the constant parameter with this dotted key in the group of the lineage with this number."""
        return self._schedule.constant(self._parameters, f"groups.{self._layout.lineages[lineage].group}.{key}")

    @cached_property
    def middle_weight(self) -> Numbers:
        """The mean weight (season, lineage, class) in the middle of each season."""
        return einsum("sgal,gl->sga", self.length_shares[self._layout.middle_moments], self.weight_at_length)

    @cached_property
    def spawning_output(self) -> Numbers:
        """What one fish (lineage, class) adds to the spawning output, at the time of spawning."""
        return stack([self._output_of(number) for number in range(len(self._groups))])

    @property
    def spawning_share(self) -> Numbers:
        """The share (lineage) of the mature fish that count as spawners."""
        return stack([self._of(number, "spawning_share") for number in range(len(self._groups))])

    def _output_of(self, lineage: int) -> Numbers:
        """Return the spawning output (class) of one fish of the lineage with this number."""
        layout = self._layout
        by_length = self.output_of_one(lineage, layout.lengths, layout.ages[:, None])
        return (self.length_shares[layout.spawning_moment, lineage] * by_length).sum(axis=1)

    def output_of_one(self, lineage: int, lengths: Array, ages: Array) -> Numbers:
        """Return the spawning output of a lineage's fish of some `lengths`, in classes of some `ages`.

        The result has the shape to which those two arrays broadcast.
        """
        group = self._groups[lineage]
        if not group.maturity:
            return 0 * lengths * ages
        size = self._weight_at(lineage, lengths) if group.fecundity.by == "weight" else 100 * lengths
        constant, coefficient, exponent, square = (
            self._of(lineage, f"fecundity.{key}") for key in ("constant", "coefficient", "exponent", "square")
        )
        fecundity = maximum(constant + coefficient * size**exponent + square * size**2, 0.0)
        return self.maturity(lineage, lengths, ages) * fecundity * self._of(lineage, "spawning_share")

    def maturity(self, lineage: int, lengths: Array, ages: Array) -> Numbers:
        """Return the mature share of a lineage's fish of some `lengths` and `ages`, which broadcast together."""
        group = self._groups[lineage]
        if not (curve := group.maturity):
            return 0 * lengths * ages
        x = lengths if curve.by == "length" else YEAR * ages.ravel()
        shape = {key: self._of(lineage, f"maturity.{key}") for key in curve.parameters()}
        mature = within_range(curve, x, selected_share(curve, x, shape)) * np.ones(len(x))
        mature = mature if curve.by == "length" else mature.reshape(ages.shape)
        return mature * (ages > group.first_mature_age - 1e-6)

    @cached_property
    def mortality(self) -> ByEpoch:
        """The rate of natural death (epoch, season, lineage, class)."""
        layout, schedule = self._layout, self._schedule
        keys = "natural_mortality", "mortality_values"
        names = [schedule.names_under(*(f"groups.{each.group}.{key}" for key in keys)) for each in layout.lineages]
        periods, epoch_of = schedule.epochs((name for of_one in names for name in of_one), layout.annual_periods)
        by_lineage = []
        for number, of_one in enumerate(names):
            rates = stack([schedule.at(self._parameters, name, periods) * np.ones(len(periods)) for name in of_one])
            by_lineage.append(einsum("ke,ksa->esa", rates, self._mortality_shapes(number)))
        return ByEpoch(stack(by_lineage, 2), epoch_of)

    def _mortality_shapes(self, lineage: int) -> Numbers:
        """Return the mortality (parameter, season, class) of a lineage for a value of 1 of each of its parameters."""
        layout, group = self._layout, self._groups[lineage]
        ages = layout.ages + np.zeros((layout.n_seasons, 1))
        if group.mortality_values:
            if group.mortality_by == "age":
                ages = ages + layout.starts[:, None] - layout.lineages[lineage].birth
            return np.array([np.interp(ages, group.mortality_ages, unit) for unit in np.eye(len(group.mortality_ages))])
        if not group.lorenzen_ages:
            return np.ones((1, *ages.shape))
        lengths = self.lengths[lineage]
        middle = lengths.mean[layout.middle_moments]
        shape = log(1 + lengths.asymptote * (exp(lengths.last_rate * layout.cycle) - 1) / middle)
        chosen = layout.classes_between(np.minimum(group.lorenzen_ages, layout.ages[-1]).tolist())
        return (shape / shape[0, np.flatnonzero(chosen)].mean())[None]

    @cached_property
    def settlement(self) -> ByEpoch:
        """The share (epoch, region, lineage) of a year's recruits that settles in each region and lineage."""
        layout, schedule = self._layout, self._schedule
        names = schedule.names_under("settlements.", *(f"groups.{name}.share" for name in layout.settings.groups))
        periods, epoch_of = schedule.epochs(names, layout.annual_periods)

        def shares_of(lineage: Lineage) -> Numbers:
            """Return numbers (epoch, region) to which a lineage's recruits are in proportion."""
            total = np.zeros((len(periods), 1))
            for name, each in lineage.settlements.items():
                share = schedule.column(self._parameters, f"settlements.{name}.share", periods) if name else 1.0
                total = total + share * np.array([each.region in (None, region) for region in layout.regions])
            return total * schedule.column(self._parameters, f"groups.{lineage.group}.share", periods)

        shares = stack(list(map(shares_of, layout.lineages)), 2)
        return ByEpoch(shares / shares.sum(axis=(1, 2), keepdims=True), epoch_of)

    @cached_property
    def migration(self) -> ByEpoch | None:
        """The share (epoch, season, lineage, class, destination, origin) that moves at a season's end, if any does."""
        layout, schedule = self._layout, self._schedule
        if not (routes := layout.settings.migration):
            return None
        periods, epoch_of = schedule.epochs(schedule.names_under("migration."), layout.annual_periods)
        regions = np.eye(len(layout.regions))
        odds_by_route, where = [], []
        for name, route in routes.items():
            odds = schedule.column(self._parameters, f"migration.{name}.young", periods)
            if route.ages:
                old = schedule.column(self._parameters, f"migration.{name}.old", periods)
                odds = odds * (old / odds) ** np.interp(layout.ages, route.ages, [0, 1])
            odds_by_route.append(odds * np.outer(np.ones(len(periods)), layout.ages > route.first_age - 1e-6))
            seasons = [route.season in (None, season + 1) for season in range(layout.n_seasons)]
            lineages = [route.morph in (None, group.morph) for group in self._groups]
            ends = (regions[layout.regions.index(region)] for region in (route.destination, route.origin))
            where.append(np.einsum("s,g,d,o->sgdo", seasons, lineages, *ends))
        odds = einsum("kea,ksgdo->esgado", stack(odds_by_route), np.array(where)) + regions
        return ByEpoch(odds / odds.sum(axis=-2, keepdims=True), epoch_of)
