"""A lognormal likelihood whose rows share a lasting error in each place, which is integrated out exactly.

A model never has the right density in every cell, and its error there comes back in each of the cell's rows. Taken as
independent, many rows would count that one error many times, and the fit would bend the fish's movement to mend it.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.amounts import LogNormal
from fe_fish.observations.likelihoods.base import Cost, Scatter


class WithPlaceEffects(LogNormal):
    """The logarithm of a row is off by its own error, and by its place's *effect*, which is normal with `place_sd`."""

    name = "lognormal, with an effect of each place"

    def __init__(self, dataset: Dataset, place_sd: float) -> None:
        super().__init__(dataset)
        self._place_sd = place_sd
        self._place = pd.factorize(dataset.rows["zone"])[0]
        rows = np.arange(len(self._place))
        self._by_place = sparse.csr_array((np.ones(len(rows)), (self._place, rows)))

    def _variances(self, weights: Array) -> Array:
        """Those that are left of the places' effects, once rows of these precisions have been seen."""
        return 1 / (self._by_place @ weights + self._place_sd**-2)

    def _effects(self, expected: Array, scatter: Scatter, is_seen: Array | bool = True) -> Array:
        """The likeliest effect of each place, going by the rows that are seen."""
        sd = self._sd(scatter)
        return self._variances(is_seen / sd**2) * (
            self._by_place @ (is_seen * super().standardised(expected, scatter) / sd)
        )

    def standardised(self, expected: Array, scatter: Scatter) -> Array:
        effects = self._effects(expected, scatter)[self._place]
        return super().standardised(expected, scatter) - effects / self._sd(scatter)

    def misfit(self, expected: Array, scatter: Scatter) -> Cost:
        sd = self._sd(scatter)
        stated_sd = self._sd(self._stated)
        effects = self._effects(expected, scatter)
        residuals = super().standardised(expected, scatter) - effects[self._place] / sd
        variances = self._variances(sd**-2)
        spread = np.log(sd / stated_sd).sum() - np.log(variances / self._variances(stated_sd**-2)).sum() / 2
        cost = (residuals @ residuals + effects @ effects / self._place_sd**2) / 2 + spread
        by_sd = scatter["sd"] * ((1 - residuals**2 - variances[self._place] / sd**2) / sd**2).sum()
        return cost, -residuals * self.precision_root(expected, scatter), {"sd": by_sd}

    def whitened(self, expected: Array, scatter: Scatter, changes: Array) -> Array:
        """What the changes of a place's rows have in common counts for less."""
        sd = self._sd(scatter)
        each = super().whitened(expected, scatter, changes)
        means = (self._by_place @ (each / sd).T).T / (self._by_place @ sd**-2)
        discount = 1 - np.sqrt(self._variances(sd**-2)) / self._place_sd
        return each - (discount * means)[:, self._place] / sd

    def with_lasting_errors(self, expected: Array, scatter: Scatter, is_seen: Array) -> Array:
        return expected * np.exp(self._effects(expected, scatter, is_seen))[self._place]

    def noisy(self, expected: Array, scatter: Scatter, random: np.random.Generator) -> Array:
        factors = random.lognormal(0, self._place_sd, self._by_place.shape[0])
        return super().noisy(expected * factors[self._place], scatter, random)
