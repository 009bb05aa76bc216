"""Fill the caches of Numba, FFCx and matplotlib with tiny jobs of the bundled models, and copy them to a folder.

usage: python compile_kernels.py FOLDER
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import fe_fish

OCEAN = {"domain.resolution": "8 degree", "time.step": "15 day", "output.grid": "10 degree"}
SHORT = {"time.months": 2, "spin_up.years": 0, "estimate.max_iterations": 1}
ADVICE = {"time.months": 12, "projection": {"years": 1, "reference_points": False}}


def exercise(case: fe_fish.Case) -> None:
    """A run, and a step of a fit by the tangent and by the adjoint."""
    fe_fish.run(case)
    for method in ("gauss-newton", "l-bfgs-b"):
        fe_fish.twin(case.with_entries({"estimate.method": method}))


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as out:
        fe_fish.run(fe_fish.load("indian-ocean"), out)
    basin = fe_fish.load("box-basin", OCEAN | SHORT | {"size.cells": 6, "estimate.parameters": ["natural_mortality"]})
    exercise(basin)
    fe_fish.project(basin.with_entries(ADVICE))
    fe_fish.run(fe_fish.load("indian-ocean", OCEAN | {"spin_up.years": 0, "solver": {"backend": "dolfinx"}}))
    exercise(fe_fish.load("layered-basin", OCEAN | SHORT))
    exercise(fe_fish.load("atlantic-bigeye", SHORT | {"size.cells": 8}))
    for cache in ("numba", "fenics", "matplotlib"):
        shutil.copytree(Path(os.environ["XDG_CACHE_HOME"], cache), folder / cache, ignore=shutil.ignore_patterns("*.o"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
