"""Randomised quantile residuals of counts (Dunn and Smyth 1996), which are standard normal under the right model.

A count's residual is the normal quantile of a chance that is drawn between that of a smaller count and that of one no
larger. Counts need not be whole, since samples are often scaled.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from fe_fish.arrays import Array

type Cumulative = Callable[[Array], Array]  # from whole counts (row,), none negative, to the chance of no more

_LEAST_CHANCE = 1e-15  # so that no residual exceeds 8


def as_normal(chances: Array) -> Array:
    """Return the standard normal quantiles of some chances."""
    return special.ndtri(np.clip(chances, _LEAST_CHANCE, 1 - _LEAST_CHANCE))


def drawn_chances(counts: Array, cumulative: Cumulative, random: np.random.Generator) -> Array:
    """Draw a chance (row,) for each count. The chances are uniform if the counts have this distribution."""
    whole, share = np.divmod(np.maximum(counts, 0) + random.random(len(counts)), 1)
    return (1 - share) * np.where(whole > 0, cumulative(np.maximum(whole - 1, 0)), 0) + share * cumulative(whole)


def negative_binomial(mean: Array, size: Array | float) -> Cumulative:
    """Return the distribution of counts with these means (row,), and the variance mean + mean^2 / size."""
    return lambda counts: special.betainc(size, counts + 1, size / (size + mean))


def binomial(trials: Array, chance: Array) -> Cumulative:
    """Return the distribution of the successes in a whole number of `trials` (row,), each with this `chance`."""
    failure = np.clip(1 - chance, 0, 1)
    return lambda counts: np.where(
        counts < trials, special.betainc(np.maximum(trials - counts, 1), counts + 1, failure), 1
    )


def beta_binomial(trials: Array, alpha: Array, beta: Array) -> Cumulative:
    """Return the distribution of the successes in some `trials` (row,) whose chance has a beta distribution."""

    def cumulative(counts: Array) -> Array:
        """Return the sum of the chances of 0 to so many successes."""
        totals, rows = np.zeros(len(counts)), np.arange(len(counts))
        log_chances = special.betaln(alpha, trials + beta) - special.betaln(alpha, beta)
        for count in range(int(counts.max()) + 1):
            totals[rows] += np.exp(log_chances[rows])
            rows = rows[(counts[rows] > count) & (trials[rows] > count)]
            left = trials[rows] - count
            log_chances[rows] += np.log(left * (alpha[rows] + count) / ((count + 1) * (beta[rows] + (left - 1))))
        return totals

    return cumulative
