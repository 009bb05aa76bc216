"""Whole commands on one core, in baselines: the CPU time of `muscl.py 3 40`, which is timed in the same run.

usage: python -m benchmarks.commands [load] [demo] [tutorial] [starts] [yellowfin]

Without arguments it does all but `yellowfin`, which needs that experiment's data.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import BIN, baseline, use_own_cache
from tests.manual.pages import TUTORIALS, blocks

ROOT = Path(__file__).parents[1]
FIRST_GUESSES = "3e8 / year", "5e8 / year", "3e9 / year", "1e10 / year"  # of R0, besides the tutorial's own


def cpu_seconds_and_memory(command: Sequence[str | Path], folder: Path) -> tuple[float, float]:
    """Run a command in a folder, and return the seconds of CPU that it takes and its peak memory in MB."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as job:
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def write_tutorial(folder: Path) -> None:
    """Write the files of the first tutorial into `mine` in a folder, and compile the kernels that its jobs need."""
    subprocess.run([BIN / "fe-fish", "init", "indian-ocean", "mine"], cwd=folder, check=True, capture_output=True)
    for _, name, text in blocks(TUTORIALS[0]):
        if name:
            (folder / name).write_text(text)
    short = ["--set=time.months=24", "--set=projection.years=1", "--set=projection.draws=1"]
    cpu_seconds_and_memory([BIN / "fe-fish", "fit", "mine/case.toml", "--out", "short", *short], folder)
    cpu_seconds_and_memory([BIN / "fe-fish", "project", "short/fitted.toml", "--out", "shorter"], folder)


def main(parts: Sequence[str], folder: Path) -> None:
    """Time the commands of these parts in an empty folder, and print a line for each."""
    use_own_cache(str(folder))
    unit = baseline(3, 40)
    print(f"a baseline is {unit:.1f} s")

    def show(label: str, *command: str | Path, repeats: int = 1) -> None:
        """Run a command so many times, and print its least time."""
        seconds, memory = min(cpu_seconds_and_memory(command, folder) for _ in range(repeats))
        print(f"{label:44}{seconds:7.1f} s{seconds / unit:7.2f} baselines{memory:7.0f} MB", flush=True)

    fe_fish = BIN / "fe-fish"
    if "load" in parts:
        show("import and load", sys.executable, "-c", "import fe_fish; fe_fish.load('indian-ocean')", repeats=3)
    if "demo" in parts:
        cpu_seconds_and_memory([fe_fish, "run", "indian-ocean", "--out", "rough", "--set=solver.accuracy=0.3"], folder)
        show("run indian-ocean, choosing its mesh", fe_fish, "run", "indian-ocean", "--out", "demo")
    if {"tutorial", "starts"} & set(parts):
        write_tutorial(folder)
    if "tutorial" in parts:
        show("the tutorial's fit", fe_fish, "fit", "mine/case.toml", "--out", "fit")
        show("its projection", fe_fish, "project", "fit/fitted.toml", "--out", "advice")
        show("its best effort", fe_fish, "optimise", "fit/fitted.toml", "--out", "optimum")
    for guess in FIRST_GUESSES if "starts" in parts else ():
        change = f"--set=recruitment.unfished={guess}"
        show(f"the fit from R0 = {guess}", fe_fish, "fit", "mine/case.toml", "--out", "other", "--force", change)
        summary = json.loads((folder / "other/summary.json").read_text())
        print(f"  {summary['iterations']} iterations, to a cost of {summary['cost']:.4f}")
    if "yellowfin" in parts:
        show("demos.yellowfin.assess", sys.executable, "-m", "demos.yellowfin.assess")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1:] or ["load", "demo", "tutorial", "starts"], Path(scratch))
