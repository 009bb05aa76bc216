"""The stage-structured model (1), in the form (7): x(k+1) = A(k) x(k) + D r, y(k) = C(k) x(k)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq

from fe_fish.arrays import Array

RECRUITMENT: dict[str, Callable[[float, float, float, float], float]] = {
    "beverton-holt": lambda x, alpha, beta, gamma: alpha * x / (1 + beta * x),
    "ricker": lambda x, alpha, beta, gamma: alpha * x * np.exp(-beta * x),
    "power": lambda x, alpha, beta, gamma: alpha * x ** (1 - beta) if x > 0 else 0.0,
    "shepherd": lambda x, alpha, beta, gamma: alpha * x / (1 + beta * x**gamma),
    "deriso-schnute": lambda x, alpha, beta, gamma: alpha * x * max(0.0, 1 - beta * x) ** (1 / gamma),
    "saila-lorda": lambda x, alpha, beta, gamma: alpha * x**gamma * np.exp(-beta * x),
}


def caught_share(fishing: Array, natural: Array, season: float) -> Array:
    """C_i of (5), for each unit of fishing mortality."""
    total = np.maximum(fishing + natural, 1e-300)
    return -np.expm1(-total * season) / total


def instantaneous(harvest: Array, natural: Array, season: float) -> Array:
    """The fishing mortalities that take these shares of the stock, which must be below one."""

    def solve(share: float, mortality: float) -> float:
        return brentq(
            lambda f: f * caught_share(f, np.array(mortality), season) - share, 0, 1e18, xtol=1e-14, maxiter=500
        )

    return np.vectorize(solve, otypes=[float])(harvest, natural)


def transitions(fishing: Array, natural: Array, transfer: Sequence[float], season: float, all_year: bool) -> Array:
    """A(k) for each year, from fishing mortalities (year, stage)."""
    survival = np.exp(-natural * (1 if all_year else season) - fishing * season)
    return (np.diag(1 - np.append(transfer, 0)) + np.diag(transfer, -1)) * survival[:, None, :]


def simulate(transition: Array, start: Sequence[float], recruits: Callable[[Array], float]) -> Array:
    """The stock (year, stage)."""
    stock = [np.array(start, float)]
    for matrix in transition[:-1]:
        stock.append(matrix @ stock[-1] + recruits(stock[-1]) * np.eye(len(start))[0])
    return np.array(stock)
