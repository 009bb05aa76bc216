"""What made a result: the versions, the case, and the files that it read."""

import platform
from importlib import metadata
from typing import Any

import dolfinx
from mpi4py import MPI
from petsc4py import PETSc

from fe_fish.io.folder import checksum
from fe_fish.io.results import FORMAT_VERSION
from fe_fish.meshing.mesher import gmsh_version
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, laws_of, values_of

# A stopped job can be resumed with these changed, since nothing that it has saved depends on them.
_FREE = {
    "estimate": ("max_iterations", "profiles", "restarts", "hessian", "memory"),
    "solver": ("size_ranks", "cache"),
    "output": ("checkpoint_interval",),
    "projection": ("ranks_each",),
}


def versions() -> dict[str, str]:
    return {
        "fe_fish": metadata.version("fe-fish"),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "gmsh": gmsh_version(),
        "numba": metadata.version("numba"),
        "python": platform.python_version(),
    }


def framed(case: Case, summary: dict[str, Any], comm: MPI.Intracomm) -> dict[str, Any]:
    """A summary with what every summary has."""
    opening = {
        "format_version": FORMAT_VERSION,
        "model": case.settings.model,
        "title": case.settings.title or case.name,
    }
    return opening | {"warnings": []} | summary | {"versions": on_root(comm, versions)}


def attributes(case: Case) -> dict[str, str]:
    return {
        "title": case.settings.title or case.name,
        "comment": case.settings.notes,
        "source": ", ".join(f"{name} {version}" for name, version in versions().items()),
        "case": case.to_toml(),
    }


def identity_of(case: Case, command: str) -> dict[str, Any]:
    """What a resumed job must share with the one that was stopped."""
    entries = case.settings.written()
    for table, keys in _FREE.items():
        for key in keys:
            entries.get(table, {}).pop(key, None)
    contents = {str(path): checksum(path) for path in case.settings.files()}
    own = {name: value for name, value in values_of(case).items() if name not in case.settings.all_parameters()}
    return entries | {"command": command, "replaced laws": laws_of(case), "own parameters": own, "checksum": contents}
