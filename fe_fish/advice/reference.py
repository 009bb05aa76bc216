"""Equilibria under multiples of the fleets' usual effort: the yield curve, and its top."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from fe_fish.advice.ledger import Ledger
from fe_fish.advice.long_run import TOTALS
from fe_fish.arrays import Array

_WIDEST = 256.0  # factor from the first guess, within which the top is sought
_LIGHT, _MODERATE = 0.01, 0.25  # fishing mortalities a year. Below the first, the search begins near the second.
_CLOSE = 1.15  # the factor between the efforts that are tried around the top
_APART = 1.35  # the same for a draw, whose top may lie elsewhere


def yield_curve(equilibria: Callable[[Sequence[float]], list[Ledger]]) -> tuple[dict[str, Array], dict[str, Any]]:
    """The curve by `effort`, and the summary. `equilibria` may find several at once."""
    known: dict[float, Ledger] = {}

    def tried(*multiples: float) -> dict[str, Array]:
        new = [m for m in (float(f"{m:.4g}") for m in multiples) if all(abs(m - old) > 0.02 * m for old in known)]
        known.update(zip(new, equilibria(new), strict=True))
        return {"effort": np.array(sorted(known))} | {
            name: np.array([known[m][name] for m in sorted(known)]) for name in known[0.0]
        }

    usual = tried(0, 1)["fishing_mortality"][1]
    guess = 2.0 ** np.round(np.log2(_MODERATE / usual)) if 0 < usual < _LIGHT else 1.0
    curve = tried(*guess * np.array([0.25, 0.5, 1, 2, 4]))
    top = None
    while curve["catch"].any() and top is None:
        effort = curve["effort"]
        best = curve["catch"].argmax()
        if 1 < best < len(effort) - 1:
            top = effort[best]
        elif best == 1 and effort[1] > 1 / _WIDEST:
            curve = tried(effort[1] / 2, effort[1] / 4)
        elif best > 1 and effort[-1] < guess * _WIDEST:
            curve = tried(2 * effort[-1], 4 * effort[-1])
        else:
            break
    summary: dict[str, Any] = {"msy": None, "warnings": []}
    if top is None:
        reason = "nothing is caught in the years that give the pattern of fishing"
        if curve["catch"].any():
            reason = f"the yield has no peak between 1/{_WIDEST:g} and {guess * _WIDEST:g} times the usual effort"
        summary["warnings"].append(f"There is no MSY: {reason}.")
    else:
        for _ in range(2):
            top = _top(curve)
            curve = tried(top / _CLOSE, top, top * _CLOSE)
        top = _top(curve)
        at_top = {name: float(_spline(curve, name)(np.log(top))) for name in TOTALS}
        summary["msy"] = {
            "yield_t": at_top["catch"] / 1e3,
            "effort": top,
            "spawning_biomass_t": at_top["spawning"] / 1e3,
            "harvest_rate": at_top["fishing_mortality"],
        }
    if not curve["settled"].all():
        unsettled = ", ".join(f"{m:g}" for m in curve["effort"][~curve["settled"]])
        summary["warnings"].append(
            f"At {unsettled} times the usual effort the stock does not settle, so the yield curve is not to be "
            "trusted there. Raise spin_up.max_years."
        )
    return curve, summary


def top_near(equilibrium: Callable[[float], Ledger], guess: float) -> Ledger:
    """A draw's TOTALS at MSY, by parabolas through three efforts around it; or else NaN."""
    efforts = [guess / _APART, guess, guess * _APART]
    years = [equilibrium(effort) for effort in efforts]
    while (best := int(np.argmax([year["catch"] for year in years]))) != 1:
        effort = efforts[0] / _APART if best == 0 else efforts[2] * _APART
        if not 1 / _WIDEST <= effort / guess <= _WIDEST:
            return dict.fromkeys(TOTALS, np.array(np.nan))
        efforts = [effort, *efforts[:2]] if best == 0 else [*efforts[1:], effort]
        years = [equilibrium(effort), *years[:2]] if best == 0 else [*years[1:], equilibrium(effort)]
    parabolas = {name: np.polyfit([-1, 0, 1], [year[name] for year in years], 2) for name in TOTALS}
    top = -parabolas["catch"][1] / (2 * parabolas["catch"][0])
    return {name: np.array(np.polyval(parabola, top)) for name, parabola in parabolas.items()}


def _spline(curve: dict[str, Array], name: str) -> Any:
    return CubicSpline(np.log(curve["effort"][1:]), curve[name][1:])


def _top(curve: dict[str, Array]) -> float:
    best = int(np.clip(curve["catch"].argmax(), 2, len(curve["effort"]) - 2))
    efforts = np.geomspace(curve["effort"][best - 1], curve["effort"][best + 1], 2001)
    return float(efforts[_spline(curve, "catch")(np.log(efforts)).argmax()])
