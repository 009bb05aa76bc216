"""Simulated otoliths, drawn from the exact solution of the cohort equation rather than from our solver."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from fe_fish.arrays import Array

FILE = "otoliths.csv"


def exact_cohort(
    length: Array, age: Array, k: float, limit: float, alpha: float, mortality: float, egg: float = 0.1
) -> Array:
    """Return a cohort's density per cm at a `length` above zero (cm) and an `age` (years), from one fish.

    The fish starts at the length `egg`. Fish grow at k (limit - length), diffuse in length at alpha * length, and die
    at the rate mortality / length, all per year.
    """
    c = k / (alpha * -np.expm1(-k * age))
    u = c * egg * np.exp(-k * age)
    v = c * length
    nu = k * limit / alpha
    order = np.sqrt(nu**2 + 4 * mortality / alpha)
    # The Bessel function's series, since the function itself underflows for the old fish.
    log_first_term = order / 2 * np.log(u * v) - special.gammaln(order + 1)
    n = np.arange(1, 400)
    term_ratios = np.multiply.outer(u * v, 1 / (n * (order + n)))
    log_later_terms = np.cumsum(np.log(term_ratios), axis=-1)  # relative to the first
    log_series = np.logaddexp(0, special.logsumexp(log_later_terms, axis=-1))
    return c * np.exp(-u - v + nu / 2 * np.log(v / u) + log_first_term + log_series)


def write(folder: Path) -> None:
    """Write two surveys of 1,500 fish each into the folder, as FILE. They catch larger fish more readily."""
    random = np.random.default_rng(0)
    samples = []
    length = np.arange(8.0, 110)
    age = np.arange(0.11, 8, 0.02)
    cohort = exact_cohort(length[:, None] + 0.5, age, k=0.25, limit=110, alpha=0.4, mortality=12)
    for date in (0.2, 0.8):
        chance = length[:, None] ** 1.5 * cohort * np.exp(8 * np.cos(2 * np.pi * (date - age - 0.35)))
        drawn = random.multinomial(1500, chance.ravel() / chance.sum()).reshape(chance.shape)
        i, j = drawn.nonzero()
        rings = np.ceil(age[j] - date).astype(int)
        samples.append(pd.DataFrame({"date": date, "length": length[i], "rings": rings, "count": drawn[i, j]}))
    pd.concat(samples).groupby(["date", "length", "rings"]).sum().to_csv(folder / FILE)
