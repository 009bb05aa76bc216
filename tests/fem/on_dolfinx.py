"""Runs a case on the DOLFINx back end, on any ranks, and saves the gradient of its cost beside the result.

usage: python -m tests.fem.on_dolfinx CASE OUT [PETSC_OPTIONS_IN_JSON]
"""

import json
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fe_fish


def gradient(case):
    """Return the gradient of a case's cost at 1.05 times its parameters. At the case's own values it would vanish."""
    cost = fe_fish.reduced_functional(case)
    cost([1.05] * len(case.settings.estimate.parameters))
    return np.array(cost.derivative(), float)


if __name__ == "__main__":
    options = json.loads(sys.argv[3]) if sys.argv[3:] else {}
    case = fe_fish.load(sys.argv[1], {"solver.backend": "dolfinx", "solver.petsc": options})
    fe_fish.run(case, sys.argv[2])
    found = gradient(case)
    if MPI.COMM_WORLD.rank == 0:
        np.save(Path(sys.argv[2], "gradient.npy"), found)
