"""Take the IOTC's model of Indian Ocean skipjack onto a map, one change at a time, and compare the steps.

usage: python -m demos.skipjack.assess [--out DIR] [--peels N]

A study that has been stopped goes on where it was.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from mpi4py import MPI

import fe_fish
from demos.real_data import find

from . import places

OUT = Path("results/skipjack")
BOX = 30, 115, -36, 26
INDICES = {"PL_CPUE": "pole-and-line", "PSLS_CPUE_LONG": "purse seine"}

_SOURCE = "the IOTC's model of 2020 for Stock Synthesis, as L. Kell's sstruth keeps it"
_SIZES = {"size.range": ["20 cm", "86 cm"], "size.cells": 22}  # the same cells, without those that have no fish
_FIT = {
    "time.seasons": [3],  # as in the bridged model
    "estimate.deviations": "fitted",  # as in the bridged model
    "estimate.memory": "2 GB",
    "estimate.solver_tolerance": 1e-8,
    "estimate.interval_runs": 12,
}
_ONLY_MSY = {"projection.years": 1, "projection.draws": 0, "projection.impact": False}
_DIFFUSIONS = "immature_diffusion", "mature_diffusion"


def with_estimated_movement(case: fe_fish.Case) -> fe_fish.Case:
    """Return a case whose fit also estimates the diffusion of the fish, under a vague prior."""
    estimate = case.settings.estimate.written()
    prior = {"type": "lognormal", "mean": "1e5 m^2/s", "sd": 2}
    estimate["parameters"] += _DIFFUSIONS
    estimate["priors"] |= dict.fromkeys(_DIFFUSIONS, prior)
    return case.with_entries({"estimate": estimate, **{f"parameters.{name}": "5e5 m^2/s" for name in _DIFFUSIONS}})


def with_platoons(case: fe_fish.Case) -> fe_fish.Case:
    """Return the bridged case with slow, average and fast growers, whose lengths together are spread as before.

    Two thirds of the variance of old fish lies between the three, as is usual for Stock Synthesis's platoons. Fishing
    then removes the fast growers first, as it does on the map.
    """
    settings = case.settings.written()
    fish, growth = settings["groups"]["all"], case.settings.groups["all"].growth
    between = growth.old_cv * (2 / 3) ** 0.5
    within = {key: (getattr(growth, key) ** 2 - between**2) ** 0.5 for key in ("young_cv", "old_cv")}
    groups = {}
    for name, distance, share in (("slow", -(3**0.5), 1), ("average", 0, 4), ("fast", 3**0.5, 1)):
        lengths = {key: f"{getattr(growth, key) * (1 + distance * between)} m" for key in ("young", "old")}
        groups[name] = fish | {"morph": name, "share": share, "growth": fish["growth"] | lengths | within}
    return case.with_entries({"groups": groups, "ties": {}, "estimate.phases": [], "projection": {}})


def fits(out: Path) -> Iterator[tuple[str, fe_fish.Fit]]:
    """Yield the name and the fit of each step. Each starts from the estimates of the one that it changes."""

    def fitted(name: str, case: fe_fish.Case) -> fe_fish.Fit:
        """Return the fit of a step's case, which is kept in the step's folder."""
        return fe_fish.fit(case, out / name / "fit", resume=True)

    starter = find("stock-synthesis/skj-io/starter.ss", _SOURCE)
    fit = fitted("bridged", fe_fish.from_stock_synthesis(starter, out / "bridged/case", force=True))
    yield "bridged", fit
    yield "platoons", fitted("platoons", with_platoons(fit.case))

    fit = fitted("mixed", fe_fish.onto_map(fit.case, out / "mixed/case", BOX, force=True).with_entries(_SIZES | _FIT))
    yield "mixed", fit

    entries = places.write(out / "mixed/case", out / "placed/case") if MPI.COMM_WORLD.rank == 0 else None
    fit = fitted("placed", fit.case.with_entries(MPI.COMM_WORLD.bcast(entries)))
    yield "placed", fit

    yield "moving", fitted("moving", with_estimated_movement(fit.case))


def figures_of(fit: fe_fish.Fit, folder: Path, peels: int) -> dict[str, Any]:
    """Return a step's row of the table. Its projection and its retrospective analysis are kept in a `folder`."""
    series = fit.summary["series"]
    status = fe_fish.project(fit.case.with_entries(_ONLY_MSY), folder / "msy", resume=True).summary["status"]
    hindcast = fe_fish.retrospective(fit.case, folder / "retrospective", peels=peels, resume=True)["hindcast"]
    skills = {label: skill for name, skill in hindcast.items() for index, label in INDICES.items() if index in name}
    return {
        "B0 (kt)": round(series["unfished_spawning_biomass_t"] / 1e3),
        "SSB/B0 in 2019": round(series["b_over_b0"]["value"][-1], 3),
        "MSY (kt a year)": round(status["msy_t"]["value"] / 1e3),
        **{f"MASE, {label}": round(skill["mase"], 2) for label, skill in skills.items()},
        "cost": round(fit.summary["cost"], 1),
        "converged": fit.summary["converged"],
    }


def main(out: Path = OUT, peels: int = 5) -> None:
    """Fit and check each step, and print their table, which is also written to steps.csv in the folder `out`."""
    table = pd.DataFrame({name: figures_of(fit, out / name, peels) for name, fit in fits(out)}).T
    if MPI.COMM_WORLD.rank == 0:
        table.to_csv(out / "steps.csv", index_label="step")
        print(table.to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=OUT)
    parser.add_argument("--peels", type=int, default=5)
    main(**vars(parser.parse_args()))
