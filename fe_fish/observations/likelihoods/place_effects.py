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
from fe_fish.observations.likelihoods.base import CostAndDerivatives, Dispersion


class WithPlaceEffects(LogNormal):
    """A row's logarithm has an independent error, plus its place's *effect*, which is normal with sd `place_sd`.

    Rows are of one place if they have the same `zone`.
    """

    name = "lognormal, with an effect of each place"

    def __init__(self, dataset: Dataset, place_sd: float) -> None:
        super().__init__(dataset)
        self._place_sd = place_sd
        self._place = pd.factorize(dataset.rows["zone"])[0]
        rows = np.arange(len(self._place))
        self._by_place = sparse.csr_array((np.ones(len(rows)), (self._place, rows)))

    def _effect_variances(self, precisions: Array) -> Array:
        """Return the posterior variance (place,) of each effect, given the precision (row,) of each observation."""
        return 1 / (self._by_place @ precisions + self._place_sd**-2)

    def _effects(self, expected: Array, dispersion: Dispersion, is_seen: Array | bool = True) -> Array:
        """Return the most likely effect (place,) on the log scale, given the rows for which `is_seen` is true."""
        sd = self._sd(dispersion)
        return self._effect_variances(is_seen / sd**2) * (
            self._by_place @ (is_seen * super().standardised(expected, dispersion) / sd)
        )

    def standardised(self, expected: Array, dispersion: Dispersion) -> Array:
        """Return the standardised residuals (row,) of the logarithms, after removing each place's likeliest effect."""
        effects = self._effects(expected, dispersion)[self._place]
        return super().standardised(expected, dispersion) - effects / self._sd(dispersion)

    def misfit(self, expected: Array, dispersion: Dispersion) -> CostAndDerivatives:
        """Return the unweighted cost with the effects integrated out, and its derivatives by `expected` and by "sd"."""
        sd = self._sd(dispersion)
        stated_sd = self._sd(self._stated)
        effects = self._effects(expected, dispersion)
        residuals = super().standardised(expected, dispersion) - effects[self._place] / sd
        variances = self._effect_variances(sd**-2)
        normalisation = (
            np.log(sd / stated_sd).sum() - np.log(variances / self._effect_variances(stated_sd**-2)).sum() / 2
        )
        cost = (residuals @ residuals + effects @ effects / self._place_sd**2) / 2 + normalisation
        by_sd = dispersion["sd"] * ((1 - residuals**2 - variances[self._place] / sd**2) / sd**2).sum()
        return cost, -residuals * self.precision_root(expected, dispersion), {"sd": by_sd}

    def whitened(self, expected: Array, dispersion: Dispersion, changes: Array) -> Array:
        """Return the changes weighted by their precision. A change that all rows of a place share counts for less."""
        sd = self._sd(dispersion)
        as_independent = super().whitened(expected, dispersion, changes)
        means = (self._by_place @ (as_independent / sd).T).T / (self._by_place @ sd**-2)
        discount = 1 - np.sqrt(self._effect_variances(sd**-2)) / self._place_sd
        return as_independent - (discount * means)[:, self._place] / sd

    def with_lasting_errors(self, expected: Array, dispersion: Dispersion, is_seen: Array) -> Array:
        """Return each expected value times the factor of its place's effect, as estimated from the rows `is_seen`.

        A place without such rows has the factor 1.
        """
        return expected * np.exp(self._effects(expected, dispersion, is_seen))[self._place]

    def noisy(self, expected: Array, dispersion: Dispersion, random: np.random.Generator) -> Array:
        """Draw an effect for each place, and then amounts (row,) with those effects and their independent errors."""
        factors = random.lognormal(0, self._place_sd, self._by_place.shape[0])
        return super().noisy(expected * factors[self._place], dispersion, random)
