"""The normal prior of one parameter's deviations, and how its sd and its mean follow from the data."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fe_fish.arrays import Array

_TUNINGS = 12  # of the priors, on one quadratic model of the cost
_MOST_CHANGE = 3.0  # times, of an sd on that model
LEAST_SD = 1e-3  # times the case's


@dataclass(frozen=True, eq=False)
class DeviationPrior:
    """All is in terms of the controls, among which the deviations are `where`."""

    name: str  # "varying.NAME"
    where: slice
    structure: Array  # the inverse of the covariance for an sd of 1
    first_sd: float  # the case's
    has_bias: bool  # whether they are logarithms of factors that have a mean
    estimates_sd: bool
    sd: float
    mean: Array
    most_sd: float = math.inf  # to which an estimate of it may go
    informed: float = math.nan  # how many of the deviations the data determine, in effect

    @property
    def precision(self) -> Array:
        return self.structure / self.sd**2

    def cost(self, k: Array) -> tuple[float, Array]:
        """Its cost at the controls k, and the gradient of that by its own."""
        excess = k[self.where] - self.mean
        slope = self.structure @ excess / self.sd**2
        return float(slope @ excess / 2), slope

    def draw(self, random: np.random.Generator) -> Array:
        """Deviations as nature would make them: their factors have a mean of 1."""
        root = linalg.cholesky(self.structure)
        drawn = self.sd * linalg.solve_triangular(root, random.standard_normal(len(root)))
        return drawn - self.has_bias * self.sd**2 / 2

    def tuned(self, k: Array, covariance: Array, start: float) -> "DeviationPrior":
        """The prior that suits the estimates k, which have this covariance. Its sd stays near `start`.

        The sd follows MacKay's (1992) iteration, whose fixed point is the top of Laplace's marginal likelihood. The
        mean is Methot and Taylor's (2011): it takes from each deviation as much of the lognormal bias as the data have
        taken from its variance.
        """
        own = covariance[self.where, self.where]
        informed = len(own) - float(np.sum(self.structure * own)) / self.sd**2
        sd = self.sd
        if self.estimates_sd and informed > 1e-6:
            sd *= math.sqrt(2 * self.cost(k)[0] / informed)
            sd = float(np.clip(sd, max(start / _MOST_CHANGE, LEAST_SD * self.first_sd), start * _MOST_CHANGE))
            sd = min(sd, self.most_sd)
        shares = np.clip(1 - own.diagonal() / self.sd**2, 0, 1)
        return dataclasses.replace(self, sd=sd, mean=-(sd**2) / 2 * shares * self.has_bias, informed=informed)


def costs(priors: Sequence[DeviationPrior], k: Array) -> tuple[float, Array]:
    """The sum of some priors' costs, and its gradient."""
    total = 0.0
    gradient = np.zeros(len(k))
    for prior in priors:
        cost, gradient[prior.where] = prior.cost(k)
        total += cost
    return total, gradient


def curvature(priors: Sequence[DeviationPrior], controls: int) -> Array:
    """The Hessian of that sum."""
    matrix = np.zeros((controls, controls))
    for prior in priors:
        matrix[prior.where, prior.where] = prior.precision
    return matrix


def with_least_curvature(matrix: Array, diagonal: Array) -> Array:
    """A symmetric matrix with its eigenvalues raised to just above zero, on the scale of a `diagonal` like its own."""
    size = np.sqrt(abs(diagonal) + 1e-12)
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    return (vectors * np.maximum(values, 1e-10)) @ vectors.T * np.outer(size, size)


def tuned(priors: Sequence[DeviationPrior], k: Array, gradient: Array, hessian: Array) -> list[DeviationPrior]:
    """The priors that agree with their own estimates, were the cost quadratic. Its derivatives at k include theirs."""
    others_gradient = gradient - costs(priors, k)[1]
    others_hessian = with_least_curvature(hessian - curvature(priors, len(k)), hessian.diagonal())
    found = list(priors)
    for _ in range(_TUNINGS):
        whole = others_hessian + curvature(found, len(k))
        covariance = linalg.cho_solve(linalg.cho_factor(whole), np.eye(len(k)))
        best = k - covariance @ (others_gradient + costs(found, k)[1])
        found = [prior.tuned(best, covariance, first.sd) for prior, first in zip(found, priors, strict=True)]
    return found
