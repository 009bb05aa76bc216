"""What made a result: the versions, the case, and the files that it read."""

import platform
from importlib import metadata
from typing import Any

import dolfinx
from mpi4py import MPI
from petsc4py import PETSc

from fe_fish.case.formats import FORMAT_KEY, FORMAT_VERSION
from fe_fish.errors import warnings_so_far
from fe_fish.io.output.checkpoints import CODE
from fe_fish.io.output.folder import checksum
from fe_fish.io.output.summaries import SummaryKind
from fe_fish.meshing.mesher import gmsh_version
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, doubts_of, laws_of, require_laws, values_of
from fe_fish.simulation.code_signature import signature_of_code

_EXTENT = "max_iterations", "profiles", "restarts", "hessian", "interval_runs"  # how much a fit works out
# A stopped job can be resumed with these changed, since nothing that it has saved depends on them.
_FREE = {
    "estimate": (*_EXTENT, "memory", "ranks_each"),
    "solver": ("size_ranks", "cache", "backend"),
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


def framed(kind: SummaryKind, case: Case, summary: dict[str, Any], comm: MPI.Intracomm) -> Any:
    """Return a job's whole summary: the job's own entries in `summary`, its `kind`, and the keys that all jobs share.

    The result is a dict of the type in `io.output.summaries` that `kind` names. Its warnings include those of the case,
    and those that any rank of `comm` has given so far.
    """
    opening = {
        FORMAT_KEY: FORMAT_VERSION,
        "kind": kind,
        "model": case.settings.model,
        "title": case.settings.title or case.name,
    }
    heard = [warning for of_rank in comm.allgather(warnings_so_far()) for warning in of_rank]
    # A scenario that reads a file again puts its own name in front of that file's warnings.
    heard = [warning for warning in heard if not any(warning.endswith(f": {other}") for other in heard)]
    warnings = list(dict.fromkeys([*summary.get("warnings", []), *doubts_of(case), *heard]))
    closing = {
        "warnings": warnings,
        "paper_defaults": case.settings.paper_defaults(),
        "versions": on_root(comm, versions),
    }
    return opening | {"warnings": []} | summary | closing | {"kind": kind}


def attributes(case: Case) -> dict[str, str]:
    """The global attributes of a result's NetCDF file."""
    return {
        "title": case.settings.title or case.name,
        "comment": case.settings.notes,
        "source": ", ".join(f"{name} {version}" for name, version in versions().items()),
        "case": case.to_toml(),
    }


def extent_of(case: Case) -> dict[str, Any]:
    """The entries of `[estimate]` that change a fit's results, though a stopped fit can go on with others."""
    estimate = case.settings.written().get("estimate", {})
    return {f"estimate.{key}": estimate.get(key) for key in _EXTENT}


def identity_of(case: Case, command: str) -> dict[str, Any]:
    """What a resumed job must share with the one that was stopped: its entries, its files' contents and its code.

    A start that was given on a mesh must be whole on this rank: see `with_whole_start`.
    """
    require_laws(case)
    entries = case.settings.written()
    entries.pop("laws", None)  # their names and values follow, and the names of their functions do not matter
    for table, keys in _FREE.items():
        for key in keys:
            entries.get(table, {}).pop(key, None)
    contents = {str(path): checksum(path) for path in case.settings.files()}
    own = {name: value for name, value in values_of(case).items() if name not in case.settings.all_parameters()}
    entries |= {"command": command, "replaced laws": laws_of(case), "own parameters": own}
    return entries | {CODE: signature_of_code(case), "checksum": contents}
