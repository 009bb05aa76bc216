"""What the gears see of a stock: the selected fish of some occasions, by length or by age.

All datasets ask first, so that the fish of every occasion are then worked out in a few large products.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.samples import UNSEXED
from fe_fish.elementwise import exp, where_below
from fe_fish.io.fishery.samples import LENGTH, WEIGHT
from fe_fish.models.age_structured.arrays import Numbers, concatenate, einsum, stack
from fe_fish.models.age_structured.fishing import exposure
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.stock import Stock

FISH, LENGTH_SQUARED, WEIGHT_SQUARED = "fish", "length squared", "weight squared"
_SUMMED = [FISH, LENGTH, LENGTH_SQUARED, WEIGHT, WEIGHT_SQUARED]  # what each fish can add to a sum
_SIGHTING = ["moment", "step", "elapsed", "gear", "part"]


class View:
    """Sums over the fish that gears select, each for one row that has been asked for.

    A row's *sighting* says which fish those are, and its *bin* which of them it counts. A sighting at an instant sees
    numbers of fish. One of a whole season, whose `elapsed` is NaN, sees fish years.
    """

    further_columns: ClassVar[list[str]]  # of a sighting

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._asked: list[pd.DataFrame] = []
        self._bins: list[Array] = []

    def ask(self, rows: pd.DataFrame, bin_columns: list[str], shares_of: Callable[[pd.DataFrame], Array]) -> slice:
        """Add some rows to those that are summed, and return their place in the result of `sums`.

        The rows have the columns of a sighting, `sex`, and some `bin_columns`. `shares_of` takes the distinct bins, and
        returns the share (bin, length bin or class) of the fish that each counts.
        """
        groups = rows.groupby(["sex", *bin_columns], dropna=False)
        bins = groups.size().index.to_frame(index=False)
        of_sex = (bins[["sex"]].to_numpy() == self.layout.sexes) | (bins[["sex"]].to_numpy() == UNSEXED)
        first = sum(map(len, self._asked))
        numbers = groups.ngroup() + sum(map(len, self._bins))
        self._asked.append(rows[[*_SIGHTING, *self.further_columns]].assign(bin=numbers))
        self._bins.append((of_sex[:, :, None] * shares_of(bins)[:, None]).reshape(len(bins), -1))
        return slice(first, first + len(rows))

    def close(self) -> None:
        """Find the distinct sightings and bins, after the last call of `ask`."""
        if self._asked:
            asked = pd.concat(self._asked)
            groups = asked.groupby([*_SIGHTING, *self.further_columns], dropna=False)
            self._sightings = groups.size().index.to_frame(index=False)
            self._shares, number = np.unique(np.vstack(self._bins), axis=0, return_inverse=True)
            self._places = groups.ngroup().to_numpy(), number.ravel()[asked["bin"]]

    def sums(self, stock: Stock) -> Numbers:
        """Return the sum of each row that has been asked for."""
        if not self._asked:
            return np.zeros(0)
        by_moment = [self._seen(stock, each, int(moment)) for moment, each in self._sightings.groupby("moment")]
        return (concatenate(by_moment).reshape(len(self._sightings), -1) @ self._shares.T)[self._places]

    def _selected(self, stock: Stock, sightings: pd.DataFrame, moment: int) -> tuple[Numbers, Numbers]:
        """Return the fish (sighting, lineage, class) after selection by age, and their selectivity (..., bin)."""
        layout, history, gears = self.layout, stock.history, stock.gears
        steps, gear, elapsed = (sightings[column].to_numpy() for column in ("step", "gear", "elapsed"))
        numbers, mortality = (each[steps, layout.region_of[gear]] for each in (history.numbers, history.mortality))
        fish = numbers * exp(-mortality * np.nan_to_num(elapsed)[:, None, None])
        if (is_whole := np.isnan(elapsed)).any():
            fish_years = exposure(numbers, mortality, layout.durations[layout.season_of[steps], None, None])
            fish = where_below(0, is_whole[:, None, None], fish_years, fish)
        where = gears.number_of(sightings["part"].to_numpy()), gears.row_of[layout.year_of[steps], gear]
        by_age, by_length = (each[where][:, layout.sex_of] for each in (gears.by_age, gears.by_length))
        return fish * by_age * layout.has_settled[moment], by_length

    def _by_sex(self, by_lineage: Numbers) -> Numbers:
        """Return amounts (sighting, lineage, ...) added up as (sighting, sex, ...)."""
        sex_of = self.layout.sex_of
        return stack([by_lineage[:, np.flatnonzero(sex_of == sex)].sum(axis=1) for sex in np.unique(sex_of)], 1)

    def _seen(self, stock: Stock, sightings: pd.DataFrame, moment: int) -> Numbers:
        """Return the sums (sighting, sex, length bin or class) for some sightings at one moment of the year."""
        raise NotImplementedError


class LengthView(View):
    """The numbers of selected fish in ranges of length."""

    further_columns: ClassVar[list[str]] = []

    def _seen(self, stock: Stock, sightings: pd.DataFrame, moment: int) -> Numbers:
        fish, by_length = self._selected(stock, sightings, moment)
        return self._by_sex(by_length * einsum("iga,gal->igl", fish, stock.biology.length_shares[moment]))


class AgeView(View):
    """Sums by age over the selected fish from `shortest` to `longest`: of ones, sizes or squares, as `summed` says."""

    further_columns: ClassVar[list[str]] = ["shortest", "longest", "summed"]

    def _seen(self, stock: Stock, sightings: pd.DataFrame, moment: int) -> Numbers:
        layout = self.layout
        fish, by_length = self._selected(stock, sightings, moment)
        summed = sightings["summed"].map(_SUMMED.index).to_numpy()
        weight = stock.biology.weight_at_length
        if stated := stock.fishery.weights:
            power = np.maximum(summed - _SUMMED.index(WEIGHT) + 1, 0)
            fish = fish * stated.of_gears[sightings["step"], sightings["gear"]] ** power[:, None, None]
            weight = np.ones(weight.shape)
        of_length = stack([1.0, layout.lengths, layout.lengths**2, weight, weight**2])[summed]
        counted = of_length * layout.shares_of_bins(sightings["shortest"], sightings["longest"])[:, None]
        return self._by_sex(fish * einsum("igl,gal->iga", by_length * counted, stock.biology.length_shares[moment]))
