"""What a table of single sets costs, each with its own position, as it grows. The sets are synthetic."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import fe_fish
from benchmarks import measure

TABLE = {"cell": "0.1 degree"}
BASIN = {"domain.resolution": "2 degree", "size.cells": 10, "time.step": "5 day", "scenarios": {}}


def write_sets(path: Path, count: int) -> None:
    """Write a CSV table of `count` fishing sets at random places, whose effort and catch have fixed totals."""
    random = np.random.default_rng(0)
    columns = {"lon": random.uniform(31, 109, count), "lat": random.uniform(-34, 14, count), "effort": 1e3 / count}
    sets = pd.DataFrame({"year": 2000, "month": 1 + np.arange(count) % 12, **columns, "catch_t": 1e6 / count})
    sets.round(4).to_csv(path, index=False)


def main(folder: Path) -> None:
    """Print the time and memory of runs and fits with 1,000 to 100,000 sets. `folder` is for scratch."""
    table = TABLE | {"file": str(folder / "sets.csv")}
    uses = {
        "effort": ("run", {"effort": table}),
        "catch": ("run", {"catch": table}),
        "both, fitted": ("fit", {"effort": table, "catch": table}),
    }
    for use, (command, fleet) in uses.items():
        costs = {}
        for count in (1_000, 1_000, 10_000, 100_000):  # the first also compiles
            write_sets(folder / "sets.csv", count)
            changes = {"fleets": {"a": fleet}, "estimate.parameters": ["fleets.a.catchability"]}
            (folder / "case.toml").write_text(fe_fish.load("box-basin", BASIN | changes).to_toml())
            arguments = [command, folder / "case.toml", "--out", folder / "out", "--force"]
            costs[count] = measure.peak_memory([sys.executable, "-m", "fe_fish", *arguments])
        for count, (seconds, memory) in costs.items():
            ratios = np.divide((seconds, memory), costs[1_000])
            print(f"{use}, {count:,} sets: {seconds:.1f} s, {memory:.0f} MB; {np.round(ratios, 1)} times that of 1,000")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
