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
    """The density on lengths above zero, from a pulse at `egg`, in centimetres and years."""
    c = k / (alpha * -np.expm1(-k * age))
    u, v, nu = c * egg * np.exp(-k * age), c * length, k * limit / alpha
    order = np.sqrt(nu**2 + 4 * mortality / alpha)
    # The Bessel function's series, since the function itself underflows for the old fish.
    bessel = order / 2 * np.log(u * v) - special.gammaln(order + 1)
    terms = np.cumsum(np.log(np.multiply.outer(u * v, 1 / (np.arange(1, 400) * (order + np.arange(1, 400))))), axis=-1)
    return c * np.exp(-u - v + nu / 2 * np.log(v / u) + bessel + np.logaddexp(0, special.logsumexp(terms, axis=-1)))


def write(folder: Path) -> None:
    """Two surveys of 1,500 fish each, which catch larger fish more readily."""
    random, samples = np.random.default_rng(0), []
    length, age = np.arange(8.0, 110), np.arange(0.11, 8, 0.02)
    cohort = exact_cohort(length[:, None] + 0.5, age, k=0.25, limit=110, alpha=0.4, mortality=12)
    for date in (0.2, 0.8):
        chance = length[:, None] ** 1.5 * cohort * np.exp(8 * np.cos(2 * np.pi * (date - age - 0.35)))
        drawn = random.multinomial(1500, chance.ravel() / chance.sum()).reshape(chance.shape)
        i, j = drawn.nonzero()
        samples.append(
            pd.DataFrame(
                {"date": date, "length": length[i], "rings": np.ceil(age[j] - date).astype(int), "count": drawn[i, j]}
            )
        )
    pd.concat(samples).groupby(["date", "length", "rings"]).sum().to_csv(folder / FILE)
