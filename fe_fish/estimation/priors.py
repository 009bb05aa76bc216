"""The normal prior of one parameter's deviations, and how its sd and its mean follow from the data."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fe_fish.arrays import Array

_TUNING_PASSES = 12  # of the fixed-point iteration for the priors, on one quadratic model of the cost
_MAX_SD_FACTOR = 3.0  # by which an sd may rise or fall on one such model
MIN_SD_SHARE = 1e-3  # the smallest estimate of an sd, as a share of its value in the case


@dataclass(frozen=True, eq=False)
class DeviationPrior:
    """The multivariate normal prior of one parameter's deviations. All its values are on the scale of the controls."""

    name: str  # "varying.NAME"
    where: slice  # the positions of the deviations among the controls
    unit_precision: Array  # the inverse of the covariance for an sd of 1
    case_sd: float  # the sd that the case gives
    has_bias: bool  # whether the deviations are logarithms of stationary factors, and so need a bias correction
    estimates_sd: bool  # whether the fit estimates `sd`
    sd: float
    mean: Array
    bias_shares: Array | None = None  # each deviation's share of the bias correction, if the case states it
    max_sd: float = math.inf  # the upper limit of an estimate of `sd`
    n_informed: float = math.nan  # the effective number of deviations that the data determine

    @property
    def precision(self) -> Array:
        """The inverse of the prior's covariance matrix."""
        return self.unit_precision / self.sd**2

    def cost(self, k: Array) -> tuple[float, Array]:
        """Return the prior's cost at the controls k, and its gradient by this parameter's deviations alone."""
        excess = k[self.where] - self.mean
        slope = self.unit_precision @ excess / self.sd**2
        return float(slope @ excess / 2), slope

    def draw(self, random: np.random.Generator) -> Array:
        """Draw one set of deviations. With `has_bias` they are lowered by sd^2 / 2, so that their factors average 1."""
        root = linalg.cholesky(self.unit_precision)
        drawn = self.sd * linalg.solve_triangular(root, random.standard_normal(len(root)))
        return drawn - self.has_bias * self.sd**2 / 2

    def tuned(self, k: Array, covariance: Array, initial_sd: float) -> "DeviationPrior":
        """Return the prior with its sd and mean updated for the estimates k, which have this covariance.

        The sd takes one step of MacKay's (1992) iteration, whose fixed point maximises Laplace's approximation of the
        marginal likelihood. It stays within a factor of `_MAX_SD_FACTOR` of `initial_sd`, and between `MIN_SD_SHARE` of
        the case's sd and `max_sd`. The mean is Methot and Taylor's (2011): each deviation gets the same share of the
        lognormal bias correction as the data have removed from its variance, unless there are `bias_shares`. `k` and
        `covariance` cover all controls. The sd changes only with `estimates_sd`, and the mean is zero without
        `has_bias`. The result also has a new `n_informed`.
        """
        block = covariance[self.where, self.where]
        n_informed = len(block) - float(np.sum(self.unit_precision * block)) / self.sd**2
        shares = np.clip(1 - block.diagonal() / self.sd**2, 0, 1) if self.bias_shares is None else self.bias_shares
        sd = self.sd
        if self.estimates_sd and n_informed > 1e-6:
            sd *= math.sqrt(2 * self.cost(k)[0] / n_informed)
            sd = float(
                np.clip(sd, max(initial_sd / _MAX_SD_FACTOR, MIN_SD_SHARE * self.case_sd), initial_sd * _MAX_SD_FACTOR)
            )
            sd = min(sd, self.max_sd)
        return dataclasses.replace(self, sd=sd, mean=-(sd**2) / 2 * shares * self.has_bias, n_informed=n_informed)


def total_cost(priors: Sequence[DeviationPrior], k: Array) -> tuple[float, Array]:
    """Return the sum of the priors' costs at the controls k, and its gradient by all controls."""
    total = 0.0
    gradient = np.zeros(len(k))
    for prior in priors:
        cost, gradient[prior.where] = prior.cost(k)
        total += cost
    return total, gradient


def total_hessian(priors: Sequence[DeviationPrior], n_controls: int) -> Array:
    """Return the Hessian (control, control) of the sum of the priors' costs."""
    matrix = np.zeros((n_controls, n_controls))
    for prior in priors:
        matrix[prior.where, prior.where] = prior.precision
    return matrix


def positive_definite(matrix: Array, diagonal: Array) -> Array:
    """Return a symmetric matrix with its eigenvalues raised to just above zero.

    The eigenvalues are taken after scaling rows and columns by the square root of `diagonal`, which should have the
    magnitudes of the matrix's diagonal.
    """
    size = np.sqrt(abs(diagonal) + 1e-12)
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    return (vectors * np.maximum(values, 1e-10)) @ vectors.T * np.outer(size, size)


def tuned(priors: Sequence[DeviationPrior], k: Array, gradient: Array, hessian: Array) -> list[DeviationPrior]:
    """Return the priors on deviations with their sd and mean adjusted to the estimates that they would lead to.

    The cost is taken as quadratic: `gradient` and `hessian` are its derivatives at the controls k, with the given
    `priors` included. An sd changes only in a prior that `estimates_sd`, and within limits. A mean is the lognormal
    bias correction, which is zero unless the prior `has_bias`. The adjustment is repeated 12 times, and the caller
    judges whether it has converged.
    """
    others_gradient = gradient - total_cost(priors, k)[1]
    others_hessian = positive_definite(hessian - total_hessian(priors, len(k)), hessian.diagonal())
    current = list(priors)
    for _ in range(_TUNING_PASSES):
        full_hessian = others_hessian + total_hessian(current, len(k))
        covariance = linalg.cho_solve(linalg.cho_factor(full_hessian), np.eye(len(k)))
        best = k - covariance @ (others_gradient + total_cost(current, k)[1])
        current = [prior.tuned(best, covariance, first.sd) for prior, first in zip(current, priors, strict=True)]
    return current
