"""Rivals of the model that know of no fish, and the score by which all are judged."""

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import kl_div

from fe_fish.arrays import Array

_USUAL_DAYS = 100  # in a cell and month


def deviance(cells: pd.DataFrame, forecast: Array | pd.Series) -> float:
    """The Poisson deviance of the cells' catches in kt, once the forecast has been scaled to each month's total."""
    months = cells.assign(forecast=np.asarray(forecast)).groupby(["year", "month"])
    expected = np.asarray(forecast) * months["tonnes"].transform("sum") / months["forecast"].transform("sum")
    return float(2 * kl_div(cells["tonnes"], expected).sum() / 1e3)


def effective_days(cells: pd.DataFrame, exponent: float) -> pd.Series:
    """Boats gather where the fishing is good, so a day in a busy cell catches more: catch goes as a power of days."""
    return _USUAL_DAYS * (cells["days"] / _USUAL_DAYS) ** exponent


def with_map(fitted: pd.DataFrame, cells: pd.DataFrame, exponent: float = 1) -> Array:
    """Effort times each cell's catch rate in the fitted years. A cell that was never fished has the mean rate."""
    place = ["west", "south"]
    totals = fitted.assign(effort=effective_days(fitted, exponent)).groupby(place)[["tonnes", "effort"]].sum()
    rates = (totals["tonnes"] / totals["effort"]).rename("rate")
    mean_rate = totals["tonnes"].sum() / totals["effort"].sum()
    return (cells.join(rates[rates > 0], place)["rate"].fillna(mean_rate) * effective_days(cells, exponent)).to_numpy()


def best_exponent(fitted: pd.DataFrame) -> float:
    """The power of days that, with a map, suits the fitted years best."""
    found = optimize.minimize_scalar(lambda power: deviance(fitted, with_map(fitted, fitted, power)), bounds=(0.5, 2))
    return float(found.x)


def scores(fitted: pd.DataFrame, held_out: pd.DataFrame) -> dict[str, float]:
    """Each rival's deviance."""
    return {
        "days": deviance(held_out, held_out["days"]),
        "days times a map": deviance(held_out, with_map(fitted, held_out)),
        "a power of days times a map": deviance(held_out, with_map(fitted, held_out, best_exponent(fitted))),
    }
