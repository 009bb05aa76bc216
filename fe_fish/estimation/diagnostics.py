"""Measures by which a review panel judges a fit."""

import numpy as np
import pandas as pd
from scipy import special

from fe_fish.arrays import Array
from fe_fish.observations.datasets import DataKind

_ROUNDING = 1e-9  # of a standardised residual, as where a fleet takes just the catch that drives it


def runs_test(table: pd.DataFrame, kind: DataKind) -> dict[str, float] | None:
    """Wald and Wolfowitz's test on the signs of each period's mean residual; for lengths, that of the mean length.

    `p` is the chance of so few runs, or fewer, were the signs in a random order. None if there is nothing to test.
    """
    if "first" not in table or (table["residual"].abs() < _ROUNDING).all():
        return None
    residuals = table["residual"]
    if kind.is_by_length:
        residuals = (table["shortest"] + table["longest"]) * (table["observed"] - table["predicted"])
    means = residuals.groupby(table["first"]).mean().to_numpy()
    signs = means[means != 0] > 0
    above = int(signs.sum())
    below = len(signs) - above
    if len(signs) < 2:
        return None
    runs = 1 + int((signs[1:] != signs[:-1]).sum())
    return {"periods": len(signs), "runs": runs, "p": _chance_of_at_most(runs, above, below)}


def _chance_of_at_most(runs: int, above: int, below: int) -> float:
    """Among all orders of so many signs. If they are all alike, it is the chance of that."""
    if not (above and below):
        return 0.5 ** (above + below - 1)

    def log_choose(n: int, k: Array) -> Array:
        return np.where((k >= 0) & (k <= n), -np.log(n + 1) - special.betaln(abs(n - k) + 1, abs(k) + 1), -np.inf)

    counts = np.arange(2, runs + 1)
    fewer, more = counts // 2, (counts + 1) // 2  # the runs of one sign, and of the other
    ways = [log_choose(above - 1, a - 1) + log_choose(below - 1, b - 1) for a, b in ((fewer, more), (more, fewer))]
    return float(min(1.0, np.exp(special.logsumexp(ways) - log_choose(above + below, np.array(above)))))


def mohns_rho(whole: Array, peeled: list[Array]) -> float:
    """The mean relative error of each peel's last year, against that year of the whole series."""
    return float(np.mean([each[-1] / whole[len(each) - 1] - 1 for each in peeled]))
