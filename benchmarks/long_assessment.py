"""A run and a gradient of 64 years with seven fleets, in units of the baseline's time at `2 40`.

The catches are those of NOAA and NIWA's yellowfin experiment, which are simulated, at 8 kg a fish.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fe_fish
from benchmarks import measure
from demos.real_data import find

ROUNDS = 3


def write_case(folder: Path) -> Path:
    """Write the case file, its catches and its forcing into a folder, and return the case file's path."""
    rows = pd.read_csv(find("yellowfin-experiment/cells/catch.csv", "the experiment's catches by cell"))
    year, quarter = np.divmod(rows["step"] - 1, 4)
    when = {"year": 1952 + year, "quarter": 1 + quarter}
    where = {
        "west": rows["lon"] - 2.5,
        "east": rows["lon"] + 2.5,
        "south": rows["lat"] - 2.5,
        "north": rows["lat"] + 2.5,
    }
    table = pd.DataFrame({"fleet": rows["gear"], **when, **where, "catch_kg": 8 * rows["fish"]})
    table.to_csv(folder / "catch.csv", index=False)
    shutil.copy(find("indian-ocean/forcing_1deg.nc", "see docs/data.md"), folder)
    return Path(shutil.copy(Path(__file__).with_suffix(".toml"), folder))


def main(folder: Path) -> None:
    """Print the times of a gradient, of solving and of output in each round. `folder` is for scratch."""
    case = fe_fish.load(write_case(folder))
    cost = fe_fish.reduced_functional(case)
    cost.derivative()
    for number in range(1, ROUNDS + 1):
        unit = measure.baseline(2, 40)
        began = time.perf_counter()
        cost([1 + 0.01 * number] * 2)
        cost.derivative()
        gradient = time.perf_counter() - began
        seconds = fe_fish.run(case, folder / "out", force=True).summary["seconds"]
        print(
            f"baseline {unit:.2f} s; cost and gradient {gradient:.2f} s = {gradient / unit:.2f} baselines; "
            f"solving {seconds['solve']:.2f} s, output {seconds['output']:.2f} s = "
            f"{seconds['output'] / seconds['solve']:.2f} of that"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
