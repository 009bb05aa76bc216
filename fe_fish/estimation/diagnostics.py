"""Measures by which a review panel judges a fit."""

import numpy as np
import pandas as pd
from scipy import special

from fe_fish.arrays import Array
from fe_fish.estimation.summary_entries import RunsTestEntry
from fe_fish.observations.datasets import DataKind

# Standardised residuals below this are rounding errors, as where a fleet takes exactly the catch that drives it.
_ROUNDING = 1e-9


def runs_test(table: pd.DataFrame, kind: DataKind) -> RunsTestEntry | None:
    """Return Wald and Wolfowitz's runs test on the signs of each period's mean residual, or None if there is no test.

    `table` has a dataset's rows with `observed`, `predicted` and `residual`. Frequencies are tested by the
    residual of their mean length or age. There is no test without dates, with under two periods, or for a perfect fit.
    """
    if "first" not in table or (table["residual"].abs() < _ROUNDING).all():
        return None
    residuals = table["residual"]
    if kind.is_by_length:
        residuals = (table["shortest"] + table["longest"]) * (table["observed"] - table["predicted"])
    if kind.is_by_age:
        residuals = table["youngest"] * (table["observed"] - table["predicted"])
    means = residuals.groupby(table["first"]).mean().to_numpy()
    signs = means[abs(means) > 0] > 0
    above = int(signs.sum())
    below = len(signs) - above
    if len(signs) < 2:
        return None
    runs = 1 + int((signs[1:] != signs[:-1]).sum())
    return {"periods": len(signs), "runs": runs, "p": _chance_of_so_few_runs(runs, above, below)}


def _chance_of_so_few_runs(runs: int, above: int, below: int) -> float:
    """Return the chance that a random order of `above` plus signs and `below` minus signs has at most so many `runs`.

    If all signs are alike, return the chance that so many fair coins would all fall alike.
    """
    if not (above and below):
        return 0.5 ** (above + below - 1)

    def log_choose(n: int, k: Array) -> Array:
        """Return the logarithm of the binomial coefficient (n, k), which is -inf where k is out of range."""
        return np.where((k >= 0) & (k <= n), -np.log(n + 1) - special.betaln(abs(n - k) + 1, abs(k) + 1), -np.inf)

    counts = np.arange(2, runs + 1)
    fewer, more = counts // 2, (counts + 1) // 2  # the runs of one sign, and of the other
    ways = [log_choose(above - 1, a - 1) + log_choose(below - 1, b - 1) for a, b in ((fewer, more), (more, fewer))]
    return float(min(1.0, np.exp(special.logsumexp(ways) - log_choose(above + below, np.array(above)))))


def mohns_rho(whole: Array, peeled: list[Array]) -> float:
    """Return Mohn's rho: the mean relative difference of each peel's last year from that year of the whole series.

    `whole` is a yearly series from the fit to all data, and `peeled` has that series from each fit without some last
    years. All the series begin in the same year.
    """
    return float(np.mean([peel[-1] / whole[len(peel) - 1] - 1 for peel in peeled]))
