"""The yield curve, from equilibria under multiples of the fleets' usual effort, and the maximum sustainable yield."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fe_fish.advice.long_run import TOTALS, YearTotals
from fe_fish.arrays import Array
from fe_fish.io.output.summaries import MsyEntry

_SEARCH_RANGE = 256.0  # the peak is sought within this factor of the first guess at its effort
# Fishing mortalities per year. If the usual effort gives less than the first, the search begins near the second.
_LIGHT_FISHING, _MODERATE_FISHING = 0.01, 0.25
_SPACING = 1.15  # the factor between the efforts that are tried around the peak
_SPACING_FOR_DRAWS = 1.35  # a wider factor for a draw, whose peak may lie further from the guess


class YieldCurve(NamedTuple):
    """The equilibria under several multiples of the usual effort, and the peak of their yield."""

    points: dict[str, Array]  # the rising multiples ("effort") from 0, their TOTALS, and whether each has "settled"
    msy: MsyEntry | None  # None if the yield has no peak
    warnings: list[str]


def yield_curve(equilibria: Callable[[Sequence[float]], list[YearTotals]]) -> YieldCurve:
    """Find the yield curve and its peak, by widening the range of efforts until it holds a peak and then refining.

    `equilibria` returns the totals at equilibrium for each of some multiples of the usual effort. Those are the
    "spawning" biomass and "catch" in kg, the "fishing_mortality", and whether the stock has "settled". A missing peak,
    or an unsettled stock, gives a warning in the result.
    """
    known: dict[float, YearTotals] = {}

    def curve_with(*multiples: float) -> dict[str, Array]:
        """Return the curve's points after adding these multiples of effort, except any within 2% of a known one."""
        new = [
            multiple
            for multiple in (float(f"{multiple:.4g}") for multiple in multiples)
            if all(abs(multiple - old) > 0.02 * multiple for old in known)
        ]
        known.update(zip(new, equilibria(new), strict=True))
        return {"effort": np.array(sorted(known))} | {
            name: np.array([known[multiple][name] for multiple in sorted(known)]) for name in known[0.0]
        }

    usual_mortality = curve_with(0, 1)["fishing_mortality"][1]
    guess = (
        2.0 ** np.round(np.log2(_MODERATE_FISHING / usual_mortality)) if 0 < usual_mortality < _LIGHT_FISHING else 1.0
    )
    curve = curve_with(*guess * np.array([0.25, 0.5, 1, 2, 4]))
    peak = None
    while curve["catch"].any() and peak is None:
        effort = curve["effort"]
        best = curve["catch"].argmax()
        if 1 < best < len(effort) - 1:
            peak = effort[best]
        elif best == 1 and effort[1] > 1 / _SEARCH_RANGE:
            curve = curve_with(effort[1] / 2, effort[1] / 4)
        elif best > 1 and effort[-1] < guess * _SEARCH_RANGE:
            curve = curve_with(2 * effort[-1], 4 * effort[-1])
        else:
            break
    msy: MsyEntry | None = None
    warnings = []
    if peak is None:
        reason = "nothing is caught in the years that give the pattern of fishing"
        if curve["catch"].any():
            searched = f"1/{_SEARCH_RANGE:g} and {guess * _SEARCH_RANGE:g}"
            reason = f"the yield has no peak between {searched} times the usual effort"
        warnings.append(f"There is no MSY: {reason}.")
    else:
        for _ in range(2):
            peak = _effort_at_peak(curve)
            curve = curve_with(peak / _SPACING, peak, peak * _SPACING)
        peak = _effort_at_peak(curve)
        at_peak = {name: float(_spline_in_log_effort(curve, name)(np.log(peak))) for name in TOTALS}
        msy = {
            "yield_t": at_peak["catch"] / 1e3,
            "effort": peak,
            "spawning_biomass_t": at_peak["spawning"] / 1e3,
            "harvest_rate": at_peak["fishing_mortality"],
        }
    if not curve["settled"].all():
        unsettled = ", ".join(f"{multiple:g}" for multiple in curve["effort"][~curve["settled"]])
        warnings.append(
            f"At {unsettled} times the usual effort the stock does not settle, so the yield curve is not to be "
            "trusted there. Raise spin_up.max_years."
        )
    return YieldCurve(curve, msy, warnings)


def msy_near(equilibrium: Callable[[float], YearTotals], guess: float) -> YearTotals:
    """Return the totals at MSY, from parabolas in log effort through three equilibria that enclose the peak.

    `equilibrium` returns the totals for a multiple of the usual effort, and the search begins at the multiple `guess`.
    The totals are the "spawning" biomass and the "catch" in kg, and the "fishing_mortality" per year. They are NaN if
    no peak lies within a factor of 256 of the guess.
    """
    efforts = [guess / _SPACING_FOR_DRAWS, guess, guess * _SPACING_FOR_DRAWS]
    years = [equilibrium(effort) for effort in efforts]
    while (best := int(np.argmax([year["catch"] for year in years]))) != 1:
        effort = efforts[0] / _SPACING_FOR_DRAWS if best == 0 else efforts[2] * _SPACING_FOR_DRAWS
        if not 1 / _SEARCH_RANGE <= effort / guess <= _SEARCH_RANGE:
            return dict.fromkeys(TOTALS, np.array(np.nan))
        efforts = [effort, *efforts[:2]] if best == 0 else [*efforts[1:], effort]
        years = [equilibrium(effort), *years[:2]] if best == 0 else [*years[1:], equilibrium(effort)]
    parabolas = {name: np.polyfit([-1, 0, 1], [year[name] for year in years], 2) for name in TOTALS}
    peak = -parabolas["catch"][1] / (2 * parabolas["catch"][0])
    return {name: np.array(np.polyval(parabola, peak)) for name, parabola in parabolas.items()}


def _spline_in_log_effort(curve: dict[str, Array], name: str) -> Any:
    """Return a cubic spline of a yield curve's total `name` against the logarithm of effort, without zero effort."""
    return CubicSpline(np.log(curve["effort"][1:]), curve[name][1:])


def _effort_at_peak(curve: dict[str, Array]) -> float:
    """Return the multiple of effort at which the spline of the catch peaks, near the curve's highest point."""
    best = int(np.clip(curve["catch"].argmax(), 2, len(curve["effort"]) - 2))
    efforts = np.geomspace(curve["effort"][best - 1], curve["effort"][best + 1], 2001)
    return float(efforts[_spline_in_log_effort(curve, "catch")(np.log(efforts)).argmax()])
