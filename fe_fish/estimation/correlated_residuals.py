"""How far residuals that are alike in nearby periods and places add to the errors of the estimates.

A likelihood takes its observations as independent. If their correlation matrix is R, the cost's gradient has the
variance J R J' in place of J J', where J is the weighted Jacobian. R is estimated from the residuals, as the identity
plus up to three *patterns*. A pattern falls off exponentially with time and with distance, and is used only if the
residuals show it significantly. A sample of lengths or ages counts as one observation, of its mean.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.io.sphere import distances
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.base import TINY, Likelihood

_SIGNIFICANT = 2.0  # standard errors, by which a pattern's share of the variance must exceed zero
_MOST_PATTERNS = 3
_LARGEST_RESIDUAL = 3.0  # so that two outliers side by side make no pattern
_MOST_BOXES = 50_000  # of a period and a tile
_MOST_TILES, _MOST_PERIODS = 400, 1000
_CONTROLS_AT_ONCE = 64  # to limit the memory
_RANGES = 0.0, 1.0, 3.0, 10.0, np.inf  # of the patterns, in units of the usual gap between neighbours


class _Pattern(NamedTuple):
    """A share of the residuals' variance, with its correlations between the periods and between the tiles."""

    share: float
    in_time: Array
    in_space: Array


class _Boxes(NamedTuple):
    """Observations sorted into boxes of one period and one tile, which is a place or a group of nearby places."""

    of_observations: sparse.csr_array  # (observation, period * tile): one where the observation is in the box
    gaps: tuple[Array, Array]  # between the periods, and between the tiles, in units of the usual gap

    def sums(self, values: Array) -> Array:
        """Return the sums (..., period, tile) of some values (..., observation)."""
        return (values @ self.of_observations).reshape(*values.shape[:-1], *map(len, self.gaps))

    def patterns(self) -> Iterator[tuple[Array, Array]]:
        """Yield each pattern, as its correlations between the periods and those between the tiles."""
        for in_time, in_space in itertools.product(*map(_correlations, self.gaps)):
            if not (in_time.min() == in_space.min() == 1):  # which only shifts all residuals
                yield in_time, in_space

    def correlated(self, values: Array, shown: Sequence[_Pattern]) -> Array:
        """Return some values (row, observation) times the sum of the `shown` patterns' correlation matrices."""
        sums = self.sums(values)
        return (
            np.reshape(sum(share * a @ sums @ b for share, a, b in shown), (len(values), -1)) @ self.of_observations.T
        )


def _correlations(gaps: Array) -> list[Array]:
    """Return a correlation matrix for each of the _RANGES, from a matrix of gaps."""
    ranges = _RANGES if len(gaps) > 1 else _RANGES[:1]
    return [np.exp(-gaps / reach) if 0 < reach < np.inf else 1.0 * (gaps <= reach) for reach in ranges]


def _in_usual_gaps(gaps: Array) -> Array:
    """Return a matrix of gaps, divided by the median gap to the nearest neighbour."""
    nearest = np.where(gaps > 0, gaps, np.inf).min(axis=1)
    return gaps / np.median(nearest[np.isfinite(nearest)]) if np.isfinite(nearest).any() else gaps


def _boxes_of(rows: pd.DataFrame) -> _Boxes:
    """Return the boxes of some observations. Those of different regions, or of different releases, are far apart."""
    firsts = rows["first"].to_numpy(float)
    months, period = np.unique(firsts // (1 + np.ptp(firsts) // _MOST_PERIODS), return_inverse=True)
    edges = rows.reindex(columns=["west", "east", "south", "north"]).to_numpy(float)
    centres = np.nan_to_num(edges.reshape(-1, 2, 2).mean(axis=2))
    labels = rows.reindex(columns=["region", "event"]).groupby(["region", "event"], dropna=False).ngroup().to_numpy()
    places, most = np.column_stack([centres + 360, labels]), np.clip(_MOST_BOXES // len(months), 1, _MOST_TILES)
    for side in 2.0 ** np.arange(-6, 30):  # of a tile, in degrees or in labels
        _, first, tile = np.unique(places // side, axis=0, return_index=True, return_inverse=True)
        if len(first) <= most:
            break
    apart = np.where(labels[first, None] == labels[first], distances(centres[first, None], centres[first]), np.inf)
    np.fill_diagonal(apart, 0)
    in_box = np.ones(len(rows)), (np.arange(len(rows)), period * len(first) + tile)
    matrix = sparse.csr_array(in_box, shape=(len(rows), len(months) * len(first)))
    return _Boxes(matrix, (_in_usual_gaps(abs(months[:, None] - months)), _in_usual_gaps(apart)))


def _shown_patterns(boxes: _Boxes, residuals: Array) -> list[_Pattern]:
    """Return the patterns that some residuals show.

    The shares are fitted by least squares to the products of all pairs of residuals, the most significant pattern
    first. Residuals that are smaller than their likelihood says count against its variance, and not their own.
    """
    residuals = residuals - residuals.mean()
    residuals = np.clip(residuals / max(residuals.std(), 1), -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    sums, counts = boxes.sums(residuals), boxes.sums(np.ones(len(residuals)))
    patterns = list(boxes.patterns())

    def overlaps(chosen: list[tuple[Array, Array]]) -> Array:
        """Return for each pattern the sum, over all pairs of observations, of its product with the one `chosen`."""
        pairs = zip(patterns, chosen, strict=True)
        return np.array([(counts * (a * c @ counts @ (b * d))).sum() - counts.sum() for (a, b), (c, d) in pairs])

    unexplained = np.array([(sums * (a @ sums @ b)).sum() - residuals @ residuals for a, b in patterns])
    norms = np.maximum(overlaps(patterns), 1)
    shown: list[_Pattern] = []
    while (
        patterns and len(shown) < _MOST_PATTERNS and (scores := unexplained / np.sqrt(2 * norms)).max() > _SIGNIFICANT
    ):
        best = int(scores.argmax())
        share = min(unexplained[best] / norms[best], 1 - sum(each.share for each in shown))
        shown.append(_Pattern(share, *patterns[best]))
        unexplained -= share * overlaps([patterns[best]] * len(patterns))
    return shown


def _of_sample_means(dataset: Dataset, expected: Array, precision_root: Array) -> sparse.csr_array:
    """Return the matrix (row, sample) that takes weighted errors of shares to those of each sample's mean class."""
    rows = dataset.rows
    classes = rows["shortest" if dataset.kind.is_by_length else "youngest"].to_numpy(float)
    sample = np.unique(rows["sample"], return_inverse=True)[1]
    loadings = (classes - np.bincount(sample, expected * classes)[sample]) * expected * precision_root
    loadings /= np.sqrt(np.bincount(sample, loadings**2) + TINY)[sample]
    return sparse.csr_array((loadings, (np.arange(len(rows)), sample)))


def excess_variance(
    dataset: Dataset, likelihood: Likelihood, predicted: Array, parameters: Mapping[str, Any], root: Array
) -> tuple[float, Array | float]:
    """Return the share of a dataset's variance that its observations have in common, and what that adds to J J'.

    `root` (control, column) is the dataset's weighted Jacobian J. The addition has the shape (control, control). It is
    less if the case has already given the dataset a weight below 1. Both results are zero if the residuals show no
    pattern, or have no dates.
    """
    rows, has_means = dataset.rows, dataset.kind.is_by_length or dataset.kind.is_by_age
    if "first" not in rows or not (dataset.has_noise and likelihood.weight) or dataset.is_composition != has_means:
        return 0.0, 0.0
    root, residuals = likelihood.loadings(predicted, parameters, root), likelihood.residuals(predicted, parameters)
    if has_means:
        expected = likelihood.expected(predicted, parameters)
        precision_root = likelihood.precision_root(expected, likelihood.dispersion_parameters(parameters))
        means = _of_sample_means(dataset, expected, precision_root)
        root, residuals = root @ means, ((likelihood.observed - expected) * precision_root) @ means
        rows = rows.iloc[np.unique(rows["sample"], return_index=True)[1]]
    boxes = _boxes_of(rows)
    if not (shown := _shown_patterns(boxes, residuals)):
        return 0.0, 0.0
    parts = np.array_split(root, 1 + len(root) // _CONTROLS_AT_ONCE)
    in_common = np.vstack([boxes.correlated(part, shown) @ root.T for part in parts])
    shared, weight = sum(each.share for each in shown), min(likelihood.weight, 1)
    return float(shared), weight * in_common + (weight * (1 - shared) - 1) * root @ root.T
