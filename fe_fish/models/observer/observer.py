"""The observer (14), which estimates the stock from catches without knowing recruitment, and its guarantees.

`transition` is A (year, stage, stage), and `output` is C (year, series, stage).
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fe_fish.arrays import Array

_SINGULAR = 1e-10  # ratio of a Gramian's least to its largest eigenvalue


def _injection(output: Array) -> Array:
    """D (C D)^+, with the left inverse where there are several series: (year, stage, series)."""
    injection = np.zeros(output.transpose(0, 2, 1).shape)
    injection[:, 0] = output[:, :, 0] / (output[:, :, 0] ** 2).sum(axis=1, keepdims=True)
    return injection


def reduced(transition: Array, output: Array) -> Array:
    """A-bar(k), from which recruitment has been eliminated."""
    return (np.eye(output.shape[2]) - _injection(output)[1:] @ output[1:]) @ transition[:-1]


def gramian_gain(transition: Array, output: Array) -> tuple[Array, int] | None:
    """The gain (13) and the shortest window of years that passes the test (12); None if none does.

    It is zero until a window has passed. With one series none does, since C(k+1) A-bar(k) = 0.
    """
    bar = reduced(transition, output)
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
class Observation:
    """What the observer finds of the stock."""

    stock: Array  # (year, stage)
    sd: Array  # of the stock, for catches with independent errors of 100%
    recruits: Array  # those that arrive in each year after the first
    error_maps: Array  # (year - 1, stage, stage): e(k+1) = this e(k)

    def contraction(self) -> dict[str, float]:
        """In the 1-norm: the worst year's, the mean over all years, and what is left of the first error."""
        whole = reduce(lambda product, matrix: matrix @ product, self.error_maps)
        left = float(np.linalg.norm(whole, 1))
        worst = float(np.linalg.norm(self.error_maps, 1, axis=(1, 2)).max())
        return {"worst_year": worst, "mean": left ** (1 / len(self.error_maps)), "overall": left}


def observe(transition: Array, output: Array, catch: Array, start: Array, gain: Array | None = None) -> Observation:
    """Run the observer on the catches (year, series) from a first guess at the stock (stage)."""
    (years, series, n) = output.shape
    injection = _injection(output)
    gain = np.zeros((years - 1, n, series)) if gain is None else gain
    error_maps = reduced(transition, output) - gain @ output[:-1]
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
    return Observation(stock, np.linalg.norm(np.array(parts)[:, :, 1:], axis=2), recruits, error_maps)


def propositions(fishing: Array, natural: Array, season: float) -> dict[str, dict[str, Any]]:
    """The bounds delta of Propositions 2 and 3 on the yearly contraction, for the total catch and L = 0.

    Their proofs use q_i E(k) only as a whole, so they are stated for fishing mortalities (year, stage).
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
