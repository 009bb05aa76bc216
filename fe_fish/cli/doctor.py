"""Checks of an installation, each with its cure.

A check returns what it found, or raises. Each imports what it checks, so that any part may be broken.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from mpi4py import MPI

from fe_fish.caches import cache_folder
from fe_fish.errors import FishError
from fe_fish.io.output.summaries import FishedRunSummary
from fe_fish.parallel import check_launcher, on_root

_REINSTALL = "Install into a fresh environment, as docs/install.md says."


def _require(holds: object, problem: str) -> None:
    """Raise a FishError with `problem` unless `holds` is true."""
    if not holds:
        raise FishError(problem)


def _check_python() -> str:
    """Check that Python is 3.12 or later, and return its version and path."""
    _require(sys.version_info >= (3, 12), f"this is Python {sys.version.split()[0]}")
    return f"{sys.version.split()[0]} at {sys.executable}"


def _check_dolfinx() -> str:
    """Check that DOLFINx 0.11 imports, and return its version."""
    import dolfinx

    _require(dolfinx.__version__.startswith("0.11"), f"this is DOLFINx {dolfinx.__version__}")
    return str(dolfinx.__version__)


def _check_scalars() -> str:
    """Check that PETSc's scalars are real doubles, and return a phrase that says so."""
    import dolfinx  # noqa: F401 - the wheel's PETSc comes with it
    import numpy as np
    from petsc4py import PETSc

    _require(np.dtype(PETSc.ScalarType) == np.float64, f"PETSc's scalars are {np.dtype(PETSc.ScalarType)}")
    return "real, in double precision"


def _check_mpi() -> str:
    """Check that mpirun belongs to the MPI library in use, and return a description of both.

    The check passes if there is no mpirun.
    """
    check_launcher()
    vendor = MPI.get_vendor()[0]
    beside = Path(sys.executable).with_name("mpirun")
    if launcher := str(beside) if beside.exists() else shutil.which("mpirun"):
        banner = subprocess.run([launcher, "--version"], capture_output=True, text=True, timeout=30).stdout
        _require(("Open" in banner) == (vendor == "Open MPI"), f"{launcher} is not the launcher of {vendor}")
    return f"{vendor} on {MPI.COMM_WORLD.size} rank(s); " + (f"start jobs with {launcher}" if launcher else "no mpirun")


def _check_compiler() -> str:
    """Check that a C compiler and Python's headers are installed, and return the compiler's path."""
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    _require(shutil.which(compiler), f"there is no {compiler}")
    _require(Path(sysconfig.get_path("include"), "Python.h").exists(), "Python's headers are missing")
    return str(shutil.which(compiler))


def _check_gmsh() -> str:
    """Check that gmsh loads, and return its version."""
    from fe_fish.meshing.mesher import gmsh_version

    return gmsh_version()


def _check_cache() -> str:
    """Check that a megabyte can be written in the cache folder, and return the folder's path."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=cache_folder()) as file:
        file.write(bytes(1_000_000))
        file.flush()
    return str(cache_folder())


def _check_tiny_run() -> str:
    """Run one coarse month of the box basin, check that fish are conserved, and return a phrase with the error."""
    import fe_fish

    tiny = {
        "domain.resolution": "8 degree",
        "size.cells": 4 * MPI.COMM_WORLD.size,
        "time.months": 1,
        "output.grid": "10 degree",
    }
    load = fe_fish.load

    summary: FishedRunSummary = fe_fish.run(on_root(MPI.COMM_WORLD, lambda: load("box-basin", tiny))).summary
    _require(summary["balance_error"] < 1e-5 and summary["min_density"] >= 0, "fish are lost, or negative")
    return f"fish are conserved to {summary['balance_error']:.0e}"


_CHECKS: dict[str, tuple[Callable[[], str], str]] = {
    "Python": (_check_python, "Use Python 3.12 or later."),
    "DOLFINx": (_check_dolfinx, f"fe_fish needs DOLFINx 0.11. {_REINSTALL}"),
    "scalars": (_check_scalars, "Use the real build of PETSc; in the DOLFINx image, `source dolfinx-real-mode`."),
    "MPI": (_check_mpi, "Put the mpirun of that MPI first on the PATH, or load its module."),
    "compiler": (
        _check_compiler,
        "On Debian or Ubuntu: apt-get install gcc libc6-dev python3-dev. CC chooses another.",
    ),
    "gmsh": (
        _check_gmsh,
        "On Debian or Ubuntu: apt-get install libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 libgomp1",
    ),
    "cache": (_check_cache, "Set XDG_CACHE_HOME to a folder that you can write in, with some room."),
}


def _run_check(check: Callable[[], str], cure: str) -> tuple[bool, str]:
    """Run a check on every rank, and return whether it passed and what it found, or its error followed by `cure`.

    A failure on any rank is returned on all, since their machines may differ.
    """
    try:
        finding = True, check()
    except Exception as error:  # a broken installation can raise anything
        finding = False, f"{error}\n{'':20}{cure}"
    return min(MPI.COMM_WORLD.allgather(finding))


def examine() -> Iterator[tuple[str, bool, str]]:
    """Run the checks, and yield each one's name, whether it passed, and what it found. All ranks must call it.

    For a failed check, what it found is the error and its cure. A tiny run comes last, and only if all other checks
    pass.
    """
    healthy = True
    for name, (check, cure) in _CHECKS.items():
        passed, finding = _run_check(check, cure)
        healthy &= passed
        yield name, passed, finding
    if healthy:
        yield "a tiny run", *_run_check(_check_tiny_run, _REINSTALL)
