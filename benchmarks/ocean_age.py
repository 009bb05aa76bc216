"""The ocean-age model at SEAPODYM's skipjack size, in units of the baseline's CPU time at `2 40`."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fe_fish
from benchmarks import measure, muscl, score
from fe_fish.io.foreign.dym import Dym

SIZE = {
    "domain.resolution": "1.43 degree",
    "ages": {"months": [1] * 37, "plus_group": True},
    "time.months": 60,
    "time.step": "15 day",
    "spin_up.years": 0,
    "regions": {},
    "output": {"grid": "5 degree", "size_bins": "10 cm", "tables": False},
    "estimate": {"parameters": ["swim_speed", "spawning_temperature", "predation_decline", "fleets.f0.catchability"]},
    "fleets": {
        f"f{n}": {
            "catchability": "0.002 / month",
            "effort": 1,
            "selectivity": {"type": "dome", "peak": f"{40 + 2 * n} cm", "width": "9 cm"},
        }
        for n in range(15)
    },
}
GRADIENT = """
import sys, time, fe_fish
cost = fe_fish.reduced_functional(fe_fish.load(sys.argv[1]))
cost.derivative()
start = time.process_time()
cost([1.01] * 4), cost.derivative()
open(sys.argv[2], "w").write(str(time.process_time() - start))
"""


def main(folder: Path) -> None:
    """Print the time step's error, and the times of a run and of a gradient. `folder` is for scratch."""
    lon, lat = np.meshgrid([130.0, 230], [44.0, -20])
    start = 100 * np.exp(-0.25 * np.arange(37))[:, None, None] * np.ones((2, 2))  # fish per km^2
    Dym(lon, lat, np.arange(1, 38), np.ones((2, 2)), start).write(folder / "start.dym")
    case = fe_fish.load("layered-basin", SIZE | {"initial.file": str(folder / "start.dym")})
    year = case.with_entries({"time.months": 12, "output.tables": True})
    error = score.errors(fe_fish.run(year, folder).data, fe_fish.run(year.with_entries({"time.step": "1 day"})).data)
    muscl.run(1, 20, months=1)
    began = time.process_time()
    muscl.run(2, 40)
    unit, summary = time.process_time() - began, fe_fish.run(case).summary
    observed = case.with_entries({f"fleets.{name}.catch": str(folder / "catch.csv") for name in case.settings.fleets})
    (folder / "case.toml").write_text(
        observed.with_entries({"estimate.memory": "110 MB", "estimate.solver_tolerance": 1e-7}).to_toml()
    )
    memory = measure.peak_memory([sys.executable, "-c", GRADIENT, folder / "case.toml", folder / "seconds"])[1]
    gradient, forward = float((folder / "seconds").read_text()), summary["seconds"]["solve"]
    print(f"{summary['mesh']}; time-step error of the map {error['map']:.1%}; baseline {unit:.2f} s")
    print(f"forward {forward:.1f} s = {forward / unit:.2f} baselines")
    print(f"cost and gradient {gradient:.1f} s = {gradient / unit:.2f} baselines, {memory:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
