"""Running the command as a user does, and measuring it."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

from benchmarks import muscl

BIN = Path(sys.executable).parent


def peak_memory(command: list) -> tuple[float, float]:
    """Run a command, and return the seconds that it takes and its peak resident memory in MB."""
    start, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as job:
        status = Path(f"/proc/{job.pid}/status")
        while job.poll() is None:
            lines = [line for line in status.read_text().splitlines() if line.startswith("VmHWM")]
            peak = max([peak, *(int(line.split()[1]) for line in lines)])
            time.sleep(0.02)
    if job.returncode:
        raise SystemExit(f"failed: {command}")
    return time.perf_counter() - start, peak / 1e3


def run(case: str, changes: dict, folder: str, ranks: int = 1, report: bool = True) -> dict:
    """Run `fe-fish run` on a case with these changes into a folder, and return its summary.

    The summary also gets the `wall` seconds and the peak `memory` in MB, which is right on one rank only. Cached meshes
    are deleted first, so call `use_own_cache` before this. Without `report`, the command gets --no-report.
    """
    for mesh in Path(os.environ["XDG_CACHE_HOME"]).glob("fe_fish/meshes/*"):
        mesh.unlink()
    launcher = [BIN / "mpirun", "-n", str(ranks)] if ranks > 1 else []
    settings = [f"--set={key}={value}" for key, value in changes.items()] + ["--no-report"] * (not report)
    wall, memory = peak_memory([*launcher, BIN / "fe-fish", "run", case, "--out", folder, "--force", *settings])
    return json.loads(Path(folder, "summary.json").read_text()) | {"wall": wall, "memory": memory}


def use_own_cache(folder: str) -> None:
    """Point the cache into a folder, so that `run` may delete its meshes, and fill it with compiled forms."""
    os.environ["XDG_CACHE_HOME"] = f"{folder}/cache"
    run("box-basin-adapted", {}, folder)


def baseline(refine: int, sizes: int) -> float:
    """Return the seconds that the paper's compiled scheme takes for a year of the box basin: see `muscl.run`."""
    muscl.run(1, 20, months=1)  # compile
    began = time.perf_counter()
    muscl.run(refine, sizes)
    return time.perf_counter() - began
