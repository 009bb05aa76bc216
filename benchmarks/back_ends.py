"""The DOLFINx back end beside the structured one, and the structured one beside that of an earlier commit.

usage: python -m benchmarks.back_ends [cost] [ranks] [since COMMIT]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

import fe_fish
from benchmarks import measure

ROUNDS = 3
CASES = {
    "box-basin-adapted": {},
    "indian-ocean": {
        "spin_up": {},
        "time.months": 2,
        "solver": {},
        "domain.resolution": "0.8 degree",
        "size.cells": 23,
    },
    "layered-basin": {"spin_up.years": 0},
}
RANKS = 1, 4, 16
SPLIT = {"domain.resolution": "1 degree", "size.cells": 23, "time.months": 1, "time.step": "15 day"}

# Runs by the default solver and by multigrid, which any option for PETSc selects. It prints their summaries, and each
# rank's peak MB in the first run, beyond its libraries and a tiny run.
WITH_MEMORY = """
import json, resource, sys, fe_fish
from mpi4py import MPI
def peak(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
changes = json.loads(sys.argv[1])
tiny = {"domain.resolution": "9 degree", "size.cells": 3, "time.step": "30 day"}
fe_fish.run(fe_fish.load("box-basin", changes | tiny), comm=MPI.COMM_SELF)
before = peak()
default = fe_fish.run(fe_fish.load("box-basin", changes)).summary
memory = MPI.COMM_WORLD.gather(peak() - before)
multigrid = fe_fish.run(fe_fish.load("box-basin", changes | {"solver.petsc": {"ksp_type": "gmres"}})).summary
if memory: print(json.dumps([[default, multigrid], memory, before]))
"""


def gradient_seconds(case: fe_fish.Case) -> float:
    """Return the seconds that one evaluation of a case's cost and gradient takes, once its kernels are compiled."""
    functional = fe_fish.reduced_functional(case)
    for value in (1.01, 1.02):
        began = time.perf_counter()
        functional([value] * len(case.settings.estimate.parameters))
        functional.derivative()
    return time.perf_counter() - began


def cost(folder: str) -> None:
    """Print the seconds of a run and of a gradient on each back end, for each of the CASES. `folder` is for scratch."""
    for name, changes in CASES.items():
        case = fe_fish.load(name, changes)
        unknowns = fe_fish.run(case, folder, force=True).summary["mesh"]["unknowns"]
        fleet = next(iter(case.settings.fleets))
        free = ["swim_speed", f"fleets.{fleet}.catchability"]
        case = case.with_entries({f"fleets.{fleet}.catch": f"{folder}/catch.csv", "estimate": {"parameters": free}})
        both = [case.with_entries({"solver.backend": backend}) for backend in ("structured", "dolfinx")]
        runs = np.median(
            [[fe_fish.run(variant).summary["seconds"]["solve"] for variant in both] for _ in range(ROUNDS)], 0
        )
        for what, (fast, general) in (("solving", runs), ("cost and gradient", map(gradient_seconds, both))):
            print(
                f"{name}, {unknowns:,} unknowns, {what}: {fast:.2f} s and {general:.2f} s, {general / fast:.1f} times"
            )


def ranks(folder: str) -> None:
    """Print the DOLFINx back end's memory, and its two solvers' iterations, on 1 to 16 ranks. `folder` is unused."""
    iterations = defaultdict(list)  # by solver
    for count in RANKS:
        command = [measure.BIN / "mpirun", "-n", str(count), sys.executable, "-c", WITH_MEMORY]
        changes = json.dumps(SPLIT | {"solver.backend": "dolfinx"})
        printed = subprocess.run([*command, changes], stdout=subprocess.PIPE, check=True).stdout
        summaries, memory, libraries = json.loads(printed)
        print(
            f"{count} ranks, {summaries[0]['mesh']['unknowns']:,} unknowns: at most {max(memory):.0f} MB a rank "
            f"(median {np.median(memory):.0f}) beyond {libraries:.0f} MB of libraries"
        )
        for solver in (summary["solver"] for summary in summaries):
            iterations[solver["linear_solver"]].append(solver["linear_iterations_per_pass"])
            print(
                f"  {solver['linear_solver']}: {solver['linear_iterations_per_pass']:.2f} iterations a solve, "
                f"{solver['picard_passes_per_step']:.1f} passes a step",
                flush=True,
            )
    for name, counts in iterations.items():
        print(f"{name}: iterations grow {max(counts) / counts[0]:.2f} times")


def since(folder: str, commit: str) -> None:
    """Print the times of bundled cases as multiples of those at an earlier commit.

    The two versions run in turn, each from its own copy of the source.
    """
    root, earlier = Path(__file__).parents[1], Path(folder, "earlier")
    earlier.mkdir()
    archive = subprocess.run(["git", "-C", root, "archive", commit, "fe_fish"], stdout=subprocess.PIPE, check=True)
    subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)

    def seconds(source: Path, name: str, years: int) -> list[float]:
        """Return the seconds of solving and of the whole command, for a case with so many years of spin-up."""
        began = time.perf_counter()
        command = [sys.executable, "-m", "fe_fish", "run", name, "--out", f"{folder}/out", "--force"]
        command += ["--set", f"spin_up.years={years}"]
        subprocess.run(
            command, cwd=source, env=os.environ | {"PYTHONPATH": str(source)}, capture_output=True, check=True
        )
        whole = time.perf_counter() - began
        return [json.loads(Path(folder, "out/summary.json").read_text())["seconds"]["solve"], whole]

    for name, years in {"box-basin": 0, "box-basin-adapted": 0, "layered-basin": 2, "atlantic-bigeye": 15}.items():
        rounds = np.array([[seconds(source, name, years) for source in (earlier, root)] for _ in range(1 + ROUNDS)])[1:]
        solving, whole = (rounds[:, 1] / rounds[:, 0]).T
        print(f"{name}, over {commit}: solving {np.round(np.sort(solving), 2)}, whole {np.round(np.sort(whole), 2)}")


if __name__ == "__main__":
    words = iter(sys.argv[1:] or ["cost", "ranks"])
    with tempfile.TemporaryDirectory() as scratch:
        for word in words:
            if word == "since":
                since(scratch, next(words))
            else:
                {"cost": cost, "ranks": ranks}[word](scratch)
