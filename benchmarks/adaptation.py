"""What adaptation gains over an even mesh, each against the case's own answer on a much finer adapted mesh."""

import numpy as np

import fe_fish
from benchmarks import score

BASIN = {"size.cells": 7, "size.grading": 4, "time.step": "2 day"}
CASES = {
    "box basin": ("box-basin", BASIN),
    "slower, warmth-loving fish": (
        "box-basin",
        BASIN | {"parameters.swim_speed": "6 m/s", "parameters.temperature_threshold": "25 degC"},
    ),
    "faster, hungrier fish": (
        "box-basin",
        BASIN | {"parameters.swim_speed": "14 m/s", "parameters.forage_half_saturation": 2500},
    ),
    "Indian Ocean": ("indian-ocean", BASIN | {"spin_up": {"years": 1}, "solver": {}, "output.grid": "2 degree"}),
}

if __name__ == "__main__":
    for title, (name, changes) in CASES.items():
        case = fe_fish.load(name, changes)
        truth = fe_fish.run(case.with_entries({"domain.adapt_nodes": 25_000})).data
        meshes = [{"domain.adapt_nodes": 1600}, *({"domain.resolution": f"{side} degree"} for side in (1.6, 0.9, 0.5))]
        runs = [fe_fish.run(case.with_entries(mesh)) for mesh in meshes]
        nodes = np.array([run.summary["mesh"]["nodes"] for run in runs])
        errors = np.array([score.errors(run.data, truth)["map"] for run in runs])
        equal = np.exp(np.interp(-np.log(errors[0]), -np.log(errors[1:]), np.log(nodes[1:])))
        shown = ", ".join(f"{error:.1%} at {count:,}" for error, count in zip(errors, nodes, strict=True))
        print(
            f"{title}: adapted, then even: {shown} nodes; even needs {equal / nodes[0]:.1f} times as many", flush=True
        )
