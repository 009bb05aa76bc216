"""The outcomes of thousands of draws, inferred from the runs of the first few.

A draw is made of standard normal numbers, its *scores*. An outcome is regressed on those, on the Box-Cox scale that
fits best. The regression's values are then mapped, rank by rank, onto the outcomes of the runs. So if it explains
nothing, or if there are very many runs, the result has the runs' own distribution.
"""

import numpy as np
from scipy import special

from fe_fish.arrays import Array

FEWEST_RUNS = 10  # so that the middles of so many equal strata include the ends of a 90% interval
MOST_SCORES = 200

_RUNS_PER_TERM = 1.5
_MOST_TERMS = 600
_POWERS = np.linspace(-1, 2, 7)  # of Box and Cox's transformation
_TIE = 1e-6  # outcomes that differ by this share of the largest are taken as equal


def terms_of(scores: Array, runs: int) -> Array:
    """Return as many of the regression's terms (draw, term) as so many runs can fit, from the scores (draw, score).

    First come the scores, then two exponentials of each, then their products. If there are too many scores, only the
    first ones are used. A single score needs no further terms, since it already ranks the draws.
    """
    terms, count = [np.ones((len(scores), 1)), scores], scores.shape[1]
    room = min(runs / _RUNS_PER_TERM, _MOST_TERMS) - 1
    if count > room or count == 1:
        return np.hstack(terms)[:, : 1 + runs // 8]
    terms += [np.exp(sign * scores / 2) for times, sign in ((2, 1), (3, -1)) if times * count <= room]
    if count * (count + 5) / 2 <= room:
        first, second = np.triu_indices(count, 1)
        terms.append(scores[:, first] * scores[:, second])
    return np.hstack(terms)


def fewest_runs(count: int) -> float:
    """Return how many runs it takes to fit a curve along each of so many scores."""
    return _RUNS_PER_TERM * (1 + 3 * count)


def _regressed(outcomes: Array, terms_of_runs: Array, terms: Array) -> Array:
    """Return the values (quantity, draw) of all draws, from positive `outcomes` (run, quantity) that all vary."""
    scale, inverse = np.exp(np.log(outcomes).mean(axis=0)), np.linalg.pinv(terms_of_runs, rcond=1e-9)
    by_power = special.boxcox(outcomes / scale, _POWERS[:, None, None])
    best = ((by_power - terms_of_runs @ (inverse @ by_power)) ** 2).sum(axis=1).argmin(axis=0)
    transformed, powers = by_power[best, :, np.arange(len(best))], _POWERS[best, None]
    coefficients = transformed @ inverse.T
    values = coefficients @ terms.T
    for row, fitted, found in zip(values, np.sort(coefficients @ terms_of_runs.T), np.sort(transformed), strict=True):
        row += np.interp(row, fitted, found - fitted)
    values /= np.maximum(-1.001 * powers * values, 1)  # into the transformation's range
    return scale[:, None] * special.inv_boxcox(values, powers)


def emulated(outcomes: Array, terms_of_runs: Array, terms: Array) -> Array:
    """Return the outcomes (draw, ...) of all draws, given those of the runs (run, ...) and the terms of each.

    If two runs share the lowest or the highest outcome, no draw goes beyond that. An outcome that is NaN in any run is
    not regressed, and its runs are only repeated.
    """
    flat = outcomes.reshape(len(outcomes), -1)
    values = flat.T[:, np.arange(len(terms)) % len(flat)]
    (lowest, low, high, highest), tie = np.sort(flat, axis=0)[[0, 1, -2, -1]], _TIE * abs(flat).max(axis=0)
    if terms.shape[1] > 1 and (varies := highest - lowest > tie).any():
        shifts = np.maximum(0.05 * (highest - lowest) - lowest, 0)[varies]  # so that zeros have a logarithm
        floors, ceilings = (
            np.where(low - lowest > tie, -np.inf, lowest),
            np.where(highest - high > tie, np.inf, highest),
        )
        regressed = _regressed(flat[:, varies] + shifts, terms_of_runs, terms) - shifts[:, None]
        values[varies] = np.clip(regressed, floors[varies, None], ceilings[varies, None])
    return values.T.reshape(len(terms), *outcomes.shape[1:])
