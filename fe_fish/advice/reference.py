"""Equilibria under multiples of the last year's effort: the yield curve, and its top."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from fe_fish.advice.ledger import Ledger, by_year, ledger_of
from fe_fish.advice.measures import at_effort
from fe_fish.advice.study import Study
from fe_fish.arrays import Array

_MOST_YEARS, _WIDEST = 150, 256.0
_CLOSE = 1.15  # the factor between the efforts that are tried around the top


def equilibrium(study: Study, multiple: float) -> Ledger:
    """A year's totals once it repeats. When only the slowest mode is left, its geometric series is summed at once."""
    past = study.history(0, True)
    future = study.future(forcing="repeated")
    future.follow(at_effort(past.patterns, multiple))
    parameters = study.parameters(future, 0)
    density = past.end
    total = future.layout.total
    before = None
    for _ in range(_MOST_YEARS):
        ledger, year = ledger_of(future, future.march(future.months, density, parameters))
        weight = future.dynamics.stepper.scheme.mass * future.fleets.gears.at(year[-1].values).weight
        change = year[-1].end - density
        density = year[-1].end
        scale = max(total(weight * density), 0.01 * total(weight * past.end))  # so that a collapse can end
        if settled := total(weight * abs(change)) <= study.settings.tolerance * scale:
            break
        if before is not None:
            ratio = total(weight * change * np.sign(before)) / total(weight * abs(before))
            if 0 < ratio < 0.98 and total(weight * abs(change - ratio * before)) < 0.1 * total(weight * abs(change)):
                density = np.maximum(density + ratio / (1 - ratio) * change, density / 10)
                before = None
                continue
        before = change
    annual = by_year(ledger)
    return {name: annual[name].sum() for name in ("spawning", "biomass", "catch")} | {"settled": np.array(settled)}


def yield_curve(equilibria: Callable[[Sequence[float]], list[Ledger]]) -> tuple[dict[str, Array], dict[str, Any]]:
    """The curve by `effort`, and the summary. `equilibria` may find several at once."""
    known: dict[float, Ledger] = {}

    def tried(*multiples: float) -> dict[str, Array]:
        new = [m for m in (float(f"{m:.4g}") for m in multiples) if all(abs(m - old) > 0.02 * m for old in known)]
        known.update(zip(new, equilibria(new), strict=True))
        return {"effort": np.array(sorted(known))} | {
            name: np.array([known[m][name] for m in sorted(known)]) for name in known[0.0]
        }

    curve = tried(0, 0.25, 0.5, 1, 2, 4)
    top = None
    while curve["catch"].any() and top is None:
        effort = curve["effort"]
        best = curve["catch"].argmax()
        if 1 < best < len(effort) - 1:
            top = effort[best]
        elif best == 1 and effort[1] > 1 / _WIDEST:
            curve = tried(effort[1] / 2, effort[1] / 4)
        elif best > 1 and effort[-1] < _WIDEST:
            curve = tried(2 * effort[-1], 4 * effort[-1])
        else:
            break
    summary: dict[str, Any] = {
        "unfished_spawning_biomass_t": float(curve["spawning"][0] / 1e3),
        "msy": None,
        "warnings": [],
    }
    if top is None:
        reason = "nothing is caught in the last year"
        if curve["catch"].any():
            reason = f"the yield has no peak between 1/{_WIDEST:g} and {_WIDEST:g} times the last year's effort"
        summary["warnings"].append(f"There is no MSY: {reason}.")
    else:
        for _ in range(2):
            top = _top(curve)
            curve = tried(top / _CLOSE, top, top * _CLOSE)
        top = _top(curve)
        at_top = {name: float(_spline(curve, name)(np.log(top))) for name in ("catch", "spawning", "biomass")}
        summary["msy"] = {
            "yield_t": at_top["catch"] / 1e3,
            "effort": top,
            "spawning_biomass_t": at_top["spawning"] / 1e3,
            "harvest_rate": at_top["catch"] / at_top["biomass"],
        }
    if not curve["settled"].all():
        unsettled = ", ".join(f"{m:g}" for m in curve["effort"][~curve["settled"]])
        summary["warnings"].append(
            f"At {unsettled} times the last year's effort the stock still changes after {_MOST_YEARS} years, so the "
            "yield curve is not to be trusted there."
        )
    return curve, summary


def _spline(curve: dict[str, Array], name: str) -> Any:
    return CubicSpline(np.log(curve["effort"][1:]), curve[name][1:])


def _top(curve: dict[str, Array]) -> float:
    best = int(np.clip(curve["catch"].argmax(), 2, len(curve["effort"]) - 2))
    efforts = np.geomspace(curve["effort"][best - 1], curve["effort"][best + 1], 2001)
    return float(efforts[_spline(curve, "catch")(np.log(efforts)).argmax()])
