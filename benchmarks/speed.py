"""Run fe_fish and the paper's compiled scheme in turn on the box basin, and draw error against time.

usage: python -m benchmarks.speed [PICTURE.png]
"""

import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import fe_fish
from benchmarks import measure, muscl, score

ROUNDS = 3
BASELINES = [(1, 20), (2, 40), (3, 40)]
OURS = {
    ("even", "2 degree"): ("box-basin", {"domain.resolution": "2 degree", "size.cells": 20}),
    ("even", "box-basin"): ("box-basin", {}),
    ("adapted", "500"): ("box-basin-adapted", {"domain.adapt_nodes": 500, "time.step": "3 day"}),
    ("adapted", "box-basin-adapted"): ("box-basin-adapted", {}),
    ("adapted", "5000"): ("box-basin-adapted", {"domain.adapt_nodes": 5000, "size.cells": 23, "time.step": "1 day"}),
}


def main(folder: str, picture: Path) -> None:
    """Print each run's errors and seconds, and save the plot of one against the other as `picture`."""
    reference, seconds, walls, errors = xr.open_dataset(score.REFERENCE), defaultdict(list), defaultdict(list), {}
    muscl.run(1, 20, months=1)  # compile
    measure.use_own_cache(folder)
    for _ in range(ROUNDS):
        for key, (case, changes) in OURS.items():
            summary = measure.run(case, changes, folder)
            seconds[key].append(summary["seconds"]["solve"])
            walls[key].append(summary["wall"])
            with fe_fish.open_result(folder).data as data:
                errors[key] = score.errors(data, reference)
        for refine, sizes in BASELINES:
            key, start = ("baseline", f"{refine} {sizes}"), time.process_time()
            errors[key] = score.errors(muscl.run(refine, sizes), reference)
            seconds[key].append(time.process_time() - start)
    for key, times in seconds.items():
        whole = f", whole command {np.median(walls[key]):.2f} s" if key in walls else ""
        print(*key, *(f"{name} {error:.2%}" for name, error in errors[key].items()), f"{np.median(times):.2f} s{whole}")
    for label, ours, theirs in (
        ("box-basin, solve", seconds["even", "box-basin"], "2 40"),
        ("box-basin-adapted, solve", seconds["adapted", "box-basin-adapted"], "3 40"),
        ("box-basin-adapted, whole command", walls["adapted", "box-basin-adapted"], "3 40"),
    ):
        print(f"{label}, over baseline {theirs}:", *(f"{r:.3f}" for r in np.divide(ours, seconds["baseline", theirs])))

    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="seconds of solving, one core", ylabel="error of the biomass map (%)")
    for kind, label in (("baseline", "the paper's scheme"), ("even", "fe_fish, even"), ("adapted", "fe_fish, adapted")):
        keys = [key for key in seconds if key[0] == kind]
        axes.loglog([np.median(seconds[k]) for k in keys], [100 * errors[k]["map"] for k in keys], "o-", label=label)
    axes.legend()
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch, Path(sys.argv[1] if len(sys.argv) > 1 else "results/speed.png"))
