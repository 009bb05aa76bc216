"""Fit skipjack again under other assumptions, and with the stock's size held. Run assess.py first.

usage: python -m demos.indian-ocean-assessment.structures [STRUCTURE ...]
"""

import sys
from pathlib import Path
from typing import Any

import fe_fish

from . import assess

_R0 = "recruitment.unfished"
_FAST = "1e6 m^2/s"  # fish cross the ocean in about a year, which is near the IOTC's single area


def structures(fitted: fe_fish.Case) -> dict[str, dict[str, Any]]:
    """Return the changes to the fitted case that make each alternative structure, by the structure's name."""
    settings = fitted.settings
    ocean = {"file": str(settings.forcing.temperature.file), "mask": "indian_ocean"}
    return {
        "as-fitted": {},
        "half-the-size": {_R0: f"{settings.recruitment.unfished / 2} / s"},
        "twice-the-size": {_R0: f"{settings.recruitment.unfished * 2} / s"},
        "fast-mixing": {"parameters.immature_diffusion": _FAST, "parameters.mature_diffusion": _FAST},
        "no-dome": {"fleets.purse_seine.selectivity.floor": 1},
        "currents": {
            "forcing.current_east": ocean | {"variable": "u_annual"},
            "forcing.current_north": ocean | {"variable": "v_annual"},
        },
    }


def refit(fitted: fe_fish.Case, changes: dict[str, Any]) -> dict[str, Any]:
    """Fit again with some entries changed, and return the summary. A parameter that is changed is held fixed."""
    estimate = fitted.settings.estimate.written()
    held = {name.removeprefix("parameters.") for name in changes}
    estimate["parameters"] = [name for name in estimate["parameters"] if name not in held]
    estimate["priors"] = {name: prior for name, prior in estimate["priors"].items() if name not in held}
    without_errors = {"estimate": estimate | {"interval_runs": 0}, "projection.covariance": None}
    return fe_fish.fit(fitted.with_entries(changes | without_errors)).summary


def describe(summary: dict[str, Any]) -> str:
    """Return one line on a fit: B0, the final depletion, and the cost of each kind of data."""
    costs = dict.fromkeys(("tags", "lengths", "catch"), 0.0)
    for name, dataset in summary["datasets"].items():
        costs["tags" if name.startswith("tags.") else name.rpartition(".")[2]] += dataset["cost"]
    b0 = summary["series"]["unfished_spawning_biomass_t"]
    last = summary["series"]["mature_biomass_t"]["value"][-1]
    return (
        f"B0 {b0 / 1e6:.2f} Mt, and {last / b0:.0%} of it at the end. Cost {summary['cost']:.1f}: "
        + ", ".join(f"{kind} {cost:.1f}" for kind, cost in costs.items())
        + ("." if summary["converged"] else ". NOT converged.")
    )


def main(names: list[str], out: Path = assess.OUT) -> None:
    """Refit the named structures (by default all) from the fit in the folder `out`, and print a line on each."""
    fitted = fe_fish.load(out / "fit/fitted.toml")
    known = structures(fitted)
    if unknown := set(names) - set(known):
        raise SystemExit(f"There is no structure '{min(unknown)}'. Choose among: {', '.join(known)}.")
    for name in names or known:
        print(f"{name}: {describe(refit(fitted, known[name]))}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
