"""The observer (14), which estimates the stock from catches without knowing recruitment, and its guarantees.

`transition` is the paper's A (year, stage, stage), and `output` its C (year, series, stage). A stage here is a life
stage, and a series is one series of yearly catches.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fe_fish.arrays import Array

_SINGULAR = 1e-10  # ratio of a Gramian's least to its largest eigenvalue


def _injection(output: Array) -> Array:
    """Return D (C D)^+ (year, stage, series): the map from a year's catches to the first life stage that gave them.

    With several series, the inverse is the left one. `output` is C (year, series, stage), the map from the stock to the
    catches.
    """
    injection = np.zeros(output.transpose(0, 2, 1).shape)
    injection[:, 0] = output[:, :, 0] / (output[:, :, 0] ** 2).sum(axis=1, keepdims=True)
    return injection


def reduced_transition(transition: Array, output: Array) -> Array:
    """Return the paper's A-bar (year - 1, stage, stage): the transitions, with recruitment eliminated by the catch.

    `transition` is A (year, stage, stage), and `output` is C (year, series, stage), the map from stock to catches.
    """
    return (np.eye(output.shape[2]) - _injection(output)[1:] @ output[1:]) @ transition[:-1]


def gramian_gain(transition: Array, output: Array) -> tuple[Array, int] | None:
    """Return the gain (13), of shape (year - 1, stage, series), and the number of years in its window.

    The window is the shortest that passes the observability test (12), and the gain is zero until it has passed. Return
    None if no window passes, as always with one series, since C(k+1) A-bar(k) = 0. `transition` is A (year, stage,
    stage), and `output` is C (year, series, stage), the map from stock to catches.
    """
    bar = reduced_transition(transition, output)
    (years, series, n) = output.shape
    for window in range(1, min(2 * n, years - 2) + 1):
        gain = np.zeros((years - 1, n, series))
        for k in range(window, years - 1):
            flows = [np.eye(n)]
            for matrix in bar[k - window : k]:
                flows.append(matrix @ flows[-1])
            seen = output[k - window : k + 1] @ flows
            gramian = np.einsum("tsi,tsj->ij", seen, seen)
            if np.linalg.eigvalsh(gramian)[0] <= _SINGULAR * np.linalg.norm(gramian, 2):
                break
            gain[k] = bar[k] @ flows[-1] @ np.linalg.solve(gramian, seen[-1].T)
        else:
            return gain, window
    return None


@dataclass(frozen=True, eq=False)
class StockEstimate:
    """The observer's estimate of the stock, and how its errors propagate."""

    stock: Array  # (year, stage)
    sd: Array  # of the stock, for catches with independent errors of 100%
    recruits: Array  # (year - 1): the recruits that arrive in each year after the first
    error_maps: Array  # (year - 1, stage, stage): takes one year's error to the next year's

    def contraction(self) -> dict[str, float]:
        """Return bounds in the 1-norm on the factor by which an error grows.

        "worst_year" is the largest factor of any year, "overall" the factor over all n years, and "mean" the nth root
        of that. Below one, the error shrinks.
        """
        whole = reduce(lambda product, matrix: matrix @ product, self.error_maps)
        left = float(np.linalg.norm(whole, 1))
        worst = float(np.linalg.norm(self.error_maps, 1, axis=(1, 2)).max())
        return {"worst_year": worst, "mean": left ** (1 / len(self.error_maps)), "overall": left}


def observe(transition: Array, output: Array, catch: Array, start: Array, gain: Array | None = None) -> StockEstimate:
    """Run the observer on the catches (year, series) from a first guess at its state (stage); return its estimate.

    `start` is the paper's state z, to which the first year's catches add a part in the first life stage. `gain` (year -
    1, stage, series) is that of `gramian_gain`, and is zero by default. `transition` is A (year, stage, stage), and
    `output` is C (year, series, stage), the map from stock to catches. The estimates may be negative.
    """
    (years, series, n) = output.shape
    injection = _injection(output)
    gain = np.zeros((years - 1, n, series)) if gain is None else gain
    error_maps = reduced_transition(transition, output) - gain @ output[:-1]
    # The estimate is linear in the start and the catches: carry each one's part in a column of its own.
    inputs = np.hstack([np.zeros((catch.size, 1)), np.diag(catch.ravel())]).reshape(years, series, -1)
    z = np.pad(start[:, None], ((0, 0), (0, catch.size)))
    parts = []
    for k in range(years):
        parts.append(z + injection[k] @ inputs[k])
        if k < years - 1:
            z = error_maps[k] @ parts[-1] + gain[k] @ inputs[k]
    stock = np.sum(parts, axis=2)
    recruits = stock[1:, 0] - (transition[:-1, 0] * stock[:-1]).sum(axis=1)
    return StockEstimate(stock, np.linalg.norm(np.array(parts)[:, :, 1:], axis=2), recruits, error_maps)


def propositions(fishing: Array, natural: Array, season: float) -> dict[str, dict[str, Any]]:
    """Return Propositions "2" and "3": whether each "applies", its bound "delta", and whether it "holds".

    Delta bounds the yearly factor on the error, for the total catch and a gain of zero, and must be below one.
    `fishing` (year, stage) and `natural` (stage) are mortalities per year, and `season` is the share of the year that
    is fished. The proofs use q_i E(k) only as a whole, so they need no separate effort. "delta" is None for a
    proposition that does not apply.
    """
    ratio = (fishing / fishing[:, :1]).max()
    least = max(natural.min() + fishing.min(), 1e-12)
    second = (natural.max() * ratio / least + 1 / -np.expm1(-least * season) + 1) * np.exp(-least * season)
    applies = bool(np.ptp(natural) == 0 and (fishing >= fishing[:, :1]).all())
    third = float((ratio + 1) * np.exp(-least * season))
    return {
        "2": {"applies": True, "delta": float(second), "holds": bool(second < 1)},
        "3": {"applies": applies, "delta": third if applies else None, "holds": applies and third < 1},
    }
