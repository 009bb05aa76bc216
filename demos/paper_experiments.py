"""Sections 5.3 to 6.3 of Faugeras and Maury (2005), repeated on the bundled Indian Ocean at the paper's resolution.

usage: python -m demos.paper_experiments [taylor | sensitivity | 1 | 2] [SEEDS]
"""

import sys
import tempfile
from typing import Any

import numpy as np
from mpi4py import MPI

import fe_fish

PAPER = {
    "domain.resolution": "2 degree",
    "domain.open": "wall",
    "fleets.purse_seine.catch_likelihood": {"centre": "median", "sd": 0.1},
    "fleets.purse_seine.length_likelihood": {"sd": 0.01},
    "size.cells": 20,
    "time.step": "1 day",
    "spin_up": {"years": 6},
    "solver.accuracy": None,
    "output.grid": "2 degree",
}
CATCHABILITY = "fleets.purse_seine.catchability"
FIRST = ["recruitment_max", "spawning_half_saturation", "natural_mortality", CATCHABILITY]
MOVEMENT = [
    "gradient_half_saturation",
    "temperature_exponent",
    "forage_exponent",
    "temperature_slope",
    "temperature_threshold",
    "forage_half_saturation",
    "swim_speed",
]
EXPERIMENTS = {"1": (FIRST, 0.5), "2": (MOVEMENT + FIRST, 0.2)}


def taylor_table(case: fe_fish.Case) -> list[float]:
    """Print and return Table 5: the ratio (46) of the cost's change to the change that the gradient predicts.

    There is one ratio for each step from 1e-1 to 1e-10, and it must tend to 1 until rounding takes over.
    """
    with tempfile.TemporaryDirectory() as own_folder:
        folder = MPI.COMM_WORLD.bcast(own_folder)
        # A run writes its catches and lengths in the form that a fit reads.
        fe_fish.run(case, folder).data.close()
        data = {f"fleets.purse_seine.{kind}": f"{folder}/{kind}.csv" for kind in ("catch", "lengths")}
        cost = fe_fish.reduced_functional(case.with_entries(data | {"estimate.parameters": MOVEMENT + FIRST}))
    k, direction = 1 + 0.1 * np.random.default_rng(0).uniform(-1, 1, (2, 11))
    here, slope = float(cost(k.tolist())), np.array(cost.derivative(), float) @ direction
    ratios = []
    for power in range(1, 11):
        ratios.append((float(cost((k + 10.0**-power * direction).tolist())) - here) / (10.0**-power * slope))
        print(f"1e-{power:<3} {ratios[-1]:.9f}", flush=True)
    return ratios


def sensitivities(case: fe_fish.Case) -> None:
    """Print Table 6: the relative sensitivity of the catches and of the lengths to each parameter."""
    by_kind = fe_fish.sensitivity(case)["sensitivity"]
    for name in by_kind["catch"]:
        print(f"{name:34}{by_kind['catch'][name]:>11.3g}{by_kind['lengths'][name]:>11.3g}")


def experiment(case: fe_fish.Case, number: str, seeds: int) -> list[dict[str, Any]]:
    """Run the paper's twin experiment "1" or "2" once for each of `seeds` random starts, and return the summaries.

    The first recovers 4 parameters from starts up to 50% off, and the second 11 from starts up to 20% off.
    """
    parameters, perturbation = EXPERIMENTS[number]
    case = case.with_entries({"estimate.parameters": parameters, "twin.perturbation": perturbation})
    summaries = []
    for seed in range(seeds):
        summaries.append(summary := fe_fish.twin(case.with_entries({"twin.seed": seed})).summary)
        print(
            f"experiment {number}, seed {seed}: {summary['iterations']} iterations, largest error "
            f"{summary['largest_error']:.1e}, {summary['seconds']['total']:.0f} s",
            flush=True,
        )
    return summaries


if __name__ == "__main__":
    ocean = fe_fish.load("indian-ocean", PAPER)
    for part in sys.argv[1:2] or ["taylor", "sensitivity", *EXPERIMENTS]:
        if part in EXPERIMENTS:
            experiment(ocean, part, int(sys.argv[2]) if len(sys.argv) > 2 else 1)
        else:
            {"taylor": taylor_table, "sensitivity": sensitivities}[part](ocean)
