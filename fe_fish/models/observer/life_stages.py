"""The stage-structured model (1), in the form (7): x(k+1) = A(k) x(k) + D r, y(k) = C(k) x(k)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq

from fe_fish.arrays import Array

# The paper's six recruitment functions, of the number of newborn x and of three parameters.
RECRUITMENT: dict[str, Callable[[float, float, float, float], float]] = {
    "beverton-holt": lambda x, alpha, beta, gamma: alpha * x / (1 + beta * x),
    "ricker": lambda x, alpha, beta, gamma: alpha * x * np.exp(-beta * x),
    "power": lambda x, alpha, beta, gamma: alpha * x ** (1 - beta) if x > 0 else 0.0,
    "shepherd": lambda x, alpha, beta, gamma: alpha * x / (1 + beta * x**gamma),
    "deriso-schnute": lambda x, alpha, beta, gamma: alpha * x * max(0.0, 1 - beta * x) ** (1 / gamma),
    "saila-lorda": lambda x, alpha, beta, gamma: alpha * x**gamma * np.exp(-beta * x),
}


def caught_share(fishing: Array, natural: Array, season: float) -> Array:
    """Return the share of the stock that is caught for each unit of fishing mortality, by Baranov's equation (5).

    It is (1 - exp(-Z season)) / Z, where Z = fishing + natural. Both mortalities are per year, and `season` is the
    share of the year that is fished.
    """
    total = np.maximum(fishing + natural, 1e-300)
    return -np.expm1(-total * season) / total


def instantaneous(harvest: Array, natural: Array, season: float) -> Array:
    """Return the fishing mortalities (per year) that catch the shares `harvest` of the stock, each below one.

    `harvest` is (year, stage), `natural` is each stage's mortality per year, and `season` is the fraction of the year
    that is fished.
    """

    def solve(share: float, mortality: float) -> float:
        """Return the fishing mortality that catches this `share` of a stock with this natural `mortality`."""
        return brentq(
            lambda f: f * caught_share(f, np.array(mortality), season) - share, 0, 1e18, xtol=1e-14, maxiter=500
        )

    return np.vectorize(solve, otypes=[float])(harvest, natural)


def transitions(fishing: Array, natural: Array, transfer: Sequence[float], season: float, all_year: bool) -> Array:
    """Return the matrices A (year, stage, stage) of survival and transfer, for fishing mortalities (year, stage).

    `transfer` is the share of each life stage but the last that moves on. Fishing acts for the share `season` of the
    year, and so does `natural` mortality unless it acts `all_year`.
    """
    survival = np.exp(-natural * (1 if all_year else season) - fishing * season)
    return (np.diag(1 - np.append(transfer, 0)) + np.diag(transfer, -1)) * survival[:, None, :]


def simulate(transition: Array, start: Sequence[float], recruits: Callable[[Array], float]) -> Array:
    """Return the stock (year, stage) of model (7) from `start`. `recruits` gives a year's recruits from its stock.

    `transition` (year, stage, stage) takes each year's stock to the next, and the recruits join the first stage. The
    first row is `start`, so the last year's transition is not used.
    """
    stock = [np.array(start, float)]
    for matrix in transition[:-1]:
        stock.append(matrix @ stock[-1] + recruits(stock[-1]) * np.eye(len(start))[0])
    return np.array(stock)
