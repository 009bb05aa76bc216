"""Forecasts of catch that use no population model, and the score by which all forecasts are judged."""

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import kl_div

_USUAL_DAYS = 100  # in a cell and month


def deviance(cells: pd.DataFrame, forecast: np.ndarray | pd.Series) -> float:
    """Return the Poisson deviance (kt) of the cells' catches, after scaling the forecast to each month's total."""
    months = cells.assign(forecast=np.asarray(forecast)).groupby(["year", "month"])
    expected = np.asarray(forecast) * months["tonnes"].transform("sum") / months["forecast"].transform("sum")
    return float(2 * kl_div(cells["tonnes"], expected).sum() / 1e3)


def effective_days(cells: pd.DataFrame, exponent: float) -> pd.Series:
    """Return each cell's days of fishing raised to a power, and scaled so that 100 days stay 100.

    Boats gather where the fishing is good, so a day in a busy cell catches more.
    """
    return _USUAL_DAYS * (cells["days"] / _USUAL_DAYS) ** exponent


def with_map(fitted: pd.DataFrame, cells: pd.DataFrame, exponent: float = 1) -> np.ndarray:
    """Forecast the tonnes of each row of `cells` as its effective days times its catch rate in the `fitted` rows.

    A cell that was never fished has the mean rate.
    """
    place = ["west", "south"]
    totals = fitted.assign(effort=effective_days(fitted, exponent)).groupby(place)[["tonnes", "effort"]].sum()
    rates = (totals["tonnes"] / totals["effort"]).rename("rate")
    mean_rate = totals["tonnes"].sum() / totals["effort"].sum()
    return (cells.join(rates[rates > 0], place)["rate"].fillna(mean_rate) * effective_days(cells, exponent)).to_numpy()


def best_exponent(fitted: pd.DataFrame) -> float:
    """Return the power of days that gives `with_map` the least deviance on the fitted years."""
    optimum = optimize.minimize_scalar(lambda power: deviance(fitted, with_map(fitted, fitted, power)), bounds=(0.5, 2))
    return float(optimum.x)


def scores(fitted: pd.DataFrame, held_out: pd.DataFrame) -> dict[str, float]:
    """Return the deviance of each rival's forecast of the held-out cells, by the rival's name."""
    return {
        "days": deviance(held_out, held_out["days"]),
        "days times a map": deviance(held_out, with_map(fitted, held_out)),
        "a power of days times a map": deviance(held_out, with_map(fitted, held_out, best_exponent(fitted))),
    }
