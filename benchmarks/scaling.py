"""How time and memory grow with ranks, unknowns and months.

usage: python -m benchmarks.scaling [ranks] [iterations] [unknowns] [months]
"""

import sys
import tempfile

import numpy as np

from benchmarks import measure

LARGE = {"domain.resolution": "0.66 degree", "size.cells": 47, "time.months": 4}  # half a million unknowns


def ranks(folder):
    """Print how much faster two ranks solve a large case than one."""
    rounds = [[measure.run("box-basin", LARGE, folder, n) for n in (1, 2)] for _ in range(3)]
    gains = [one["seconds"]["solve"] / two["seconds"]["solve"] for one, two in rounds]
    print(f"{rounds[0][0]['mesh']['unknowns']:,} unknowns: two ranks are faster than one by", *np.round(gains, 2))


def iterations(folder):
    """Print the solver's iterations on 1 to 8 ranks, with and without splitting the sizes among them."""
    short = {"domain.resolution": "1 degree", "size.cells": 23, "time.months": 1, "time.step": "3 day"}
    for count, split in [(1, {}), (2, {}), (4, {}), (8, {}), *((n, {"solver.size_ranks": 1}) for n in (2, 4, 8))]:
        summary = measure.run("box-basin", short | split, folder, count)
        print(summary["mesh"]["slabs"], "slabs:", summary["solver"])


def unknowns(folder):
    """Print how time and memory grow with ten times the nodes, and with ten times the levels."""
    for label, small, large in (
        ("nodes", {"domain.resolution": "1.58 degree"}, {"domain.resolution": "0.49 degree"}),
        ("levels", {"size.cells": 15}, {"size.cells": 159}),
    ):
        base = {"domain.resolution": "1 degree", "size.cells": 23, "time.months": 3}
        runs = [[measure.run("box-basin", base | changes, folder) for changes in (small, large)] for _ in range(3)]
        times = np.round([b["seconds"]["solve"] / a["seconds"]["solve"] for a, b in runs], 1)
        a, b = runs[0]
        print(
            f"{b['mesh']['unknowns'] / a['mesh']['unknowns']:.1f} times the {label} ({b['mesh']['unknowns']:,} "
            f"unknowns, {b['seconds']['solve'] / 90:.3f} s a step): time by {times}, "
            f"memory {a['memory']:.0f} to {b['memory']:.0f} MB"
        )


def months(folder):
    """Print how time and memory grow with ten times the months, with and without the solver's cache."""
    changes = {"domain.resolution": "2 degree", "size.cells": 23}
    for cache in ("0 MB", "500 MB"):
        a, b = (
            measure.run("box-basin", changes | {"time.months": n, "solver.cache": cache}, folder) for n in (24, 240)
        )
        ratio = b["seconds"]["solve"] / a["seconds"]["solve"]
        print(
            f"10 times the months, cache {cache}: time by {ratio:.1f}, memory {a['memory']:.0f} to {b['memory']:.0f} MB"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ranks, iterations, unknowns, months)}
    with tempfile.TemporaryDirectory() as scratch:
        measure.use_own_cache(scratch)
        for name in sys.argv[1:] or parts:
            parts[name](scratch)
