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
from fe_fish.simulation.case import Case, laws_of, require_laws
from fe_fish.simulation.case_parameters import values_of
from fe_fish.simulation.case_warnings import case_warnings
from fe_fish.simulation.code_signature import signature_of_code

# The keys of `[estimate]` that say how far a fit goes, and what it computes besides the estimates.
_EXTENT_KEYS = "max_iterations", "profiles", "restarts", "hessian", "interval_runs"
# A stopped job can be resumed with these keys changed, since nothing that it has saved depends on them.
_CHANGEABLE_ON_RESUME = {
    "estimate": (*_EXTENT_KEYS, "memory", "ranks_each"),
    "solver": ("size_ranks", "cache", "backend"),
    "output": ("checkpoint_interval",),
    "projection": ("ranks_each",),
    "optimise": ("max_iterations",),
}


def versions() -> dict[str, str]:
    """Return the versions of fe_fish, of the main libraries that it uses, and of Python, by name."""
    return {
        "fe_fish": metadata.version("fe-fish"),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "gmsh": gmsh_version(),
        "numba": metadata.version("numba"),
        "python": platform.python_version(),
    }


def completed_summary(kind: SummaryKind, case: Case, summary: dict[str, Any], comm: MPI.Intracomm) -> Any:
    """Return a job's whole summary: the job's own entries in `summary`, its `kind`, and the keys that all jobs share.

    Those keys are the format's version, "model", "title", "warnings", "paper_defaults" and "versions". The result is a
    dict of the type in `io.output.summaries` that `kind` names. Its warnings include those of the case, and those that
    any rank of `comm` has given so far. All ranks must call this.
    """
    opening = {
        FORMAT_KEY: FORMAT_VERSION,
        "kind": kind,
        "model": case.settings.model,
        "title": case.settings.title or case.name,
    }
    job_warnings = [warning for of_rank in comm.allgather(warnings_so_far()) for warning in of_rank]
    # A scenario that reads a file again puts its own name in front of that file's warnings.
    job_warnings = [
        warning for warning in job_warnings if not any(warning.endswith(f": {other}") for other in job_warnings)
    ]
    warnings = list(dict.fromkeys([*summary.get("warnings", []), *case_warnings(case), *job_warnings]))
    closing = {
        "warnings": warnings,
        "paper_defaults": case.settings.paper_defaults(),
        "versions": on_root(comm, versions),
    }
    return opening | {"warnings": []} | summary | closing | {"kind": kind}


def attributes(case: Case) -> dict[str, str]:
    """Return the global attributes of a result's NetCDF file: the title, notes, versions and whole case file."""
    return {
        "title": case.settings.title or case.name,
        "comment": case.settings.notes,
        "source": ", ".join(f"{name} {version}" for name, version in versions().items()),
        "case": case.to_toml(),
    }


def extent_of(case: Case) -> dict[str, Any]:
    """Return, by dotted name, the entries that say how far a fit goes and what it computes besides the estimates.

    They change a fit's results, although a stopped fit can be resumed with other values of them.
    """
    estimate = case.settings.written().get("estimate", {})
    return {f"estimate.{key}": estimate.get(key) for key in _EXTENT_KEYS}


def identity_of(case: Case, command: str) -> dict[str, Any]:
    """Return what a resumed job must share with the stopped one: its command, entries, file checksums and code.

    The entries in _CHANGEABLE_ON_RESUME are left out, and the code is given by `signature_of_code`. An InputError is
    raised if a listed law or term has no function. If the start was given on a mesh, this rank must hold all of it: see
    `with_whole_start`.
    """
    require_laws(case)
    entries = case.settings.written()
    entries.pop("laws", None)  # the laws' names and parameters are added below; their functions' names do not matter
    for table, keys in _CHANGEABLE_ON_RESUME.items():
        for key in keys:
            entries.get(table, {}).pop(key, None)
    checksums = {str(path): checksum(path) for path in case.settings.files()}
    user_values = {name: value for name, value in values_of(case).items() if name not in case.settings.all_parameters()}
    entries |= {"command": command, "replaced laws": laws_of(case), "own parameters": user_values}
    return entries | {CODE: signature_of_code(case), "checksum": checksums}
