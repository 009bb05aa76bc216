"""The discretisation error of a user's own case, by refining space, size and time one at a time."""

import dataclasses
import json
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from mpi4py import MPI

from fe_fish.case.units import spell
from fe_fish.io.folder import SUMMARY
from fe_fish.io.results import read_result
from fe_fish.meshing.ocean import Ocean, check_memory
from fe_fish.models.settings import InOcean
from fe_fish.models.sized_ocean import SizedOcean
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.meshes import as_chosen, ocean_of
from fe_fish.simulation.provenance import framed
from fe_fish.simulation.run import Progress, simulate

_CURES = {
    "space": "refine domain.resolution, or set or raise domain.adapt_nodes",
    "size": "raise size.cells or size.grading",
    "time": "shorten time.step",
}


def differences(coarse: xr.Dataset, fine: xr.Dataset) -> dict[str, float]:
    """Relative L1 differences: the mean over months for the biomass map, the last month's sizes, and the catch."""

    def relative(a: Any, b: Any) -> float:
        return float(np.nansum(abs(a.values - b.values)) / (np.nansum(b.values) or 1))

    maps = [relative(coarse["biomass"][month], fine["biomass"][month]) for month in range(fine.sizes["time"])]
    return {
        "map": float(np.mean(maps)),
        "sizes": relative(coarse["numbers"][-1], fine["numbers"][-1]),
        "catch": relative(coarse["catch"].sum(), fine["catch"].sum()),
        "catch_map": relative(coarse["catch"], fine["catch"]),
    }


def discretisation_errors(case: Case, comm: MPI.Intracomm, progress: Progress) -> dict[str, Any]:
    """Richardson's estimate: an error of order n is the change on refining r times, over 1 - r^-n."""
    settings_of(case, InOcean).require_stock("the discretisation error")
    case = case.with_entries({"output.tables": False, "output.field": False})
    ocean = ocean_of(case, comm)
    case = as_chosen(case, ocean)
    time = settings_of(case, InOcean).time
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    on_root(comm, lambda: check_memory(4 * len(ocean.surface.points), len(ocean.levels), machines))
    halves = np.interp(np.arange(2 * len(ocean.levels) - 1) / 2, np.arange(len(ocean.levels)), ocean.levels)
    shorter = case.with_entries({"time.step": spell(max(1.0, min(time.step, 30 * 86400.0) / 4), "s")})
    refinements = {
        "space": (case, ocean.refined(), 1 - 2.0**-2),
        "size": (case, dataclasses.replace(ocean, levels=halves), 1 - 2.0**-2),
        "time": (shorter, ocean, 1 - 4.0 ** (-2 if time.scheme == "midpoint" else -1)),
    }
    if not isinstance(case.settings, SizedOcean):
        del refinements["size"]  # age classes are part of the model
    with tempfile.TemporaryDirectory() as scratch:

        def run(label: str, variant: Case, mesh: Ocean) -> Path:
            (folder := Path(scratch, label)).mkdir()  # only rank 0 writes in it
            simulate(variant, comm, folder, lambda month, *count: progress(f"{label}: {month}", *count), mesh)
            return folder

        def compare(folder: Path) -> dict[str, float]:
            with read_result(given).data as coarse, read_result(folder).data as fine:
                return differences(coarse, fine)

        given = run("as given", case, ocean)
        errors = {}
        for axis, (variant, mesh, share) in refinements.items():
            folder = run(f"finer in {axis}", variant, mesh)
            errors[axis] = {name: change / share for name, change in on_root(comm, partial(compare, folder)).items()}
        doubts = on_root(comm, lambda: json.loads((given / SUMMARY).read_text())["warnings"])
    worst = max(errors, key=lambda axis: max(errors[axis].values()))
    rough = max(errors[worst].values()) > 0.15
    summary = {
        "errors": errors,
        "advice": f"The largest error is in {worst}: {_CURES[worst]}.",
        "warnings": ["The case is too coarse for these estimates to hold; its errors may well be larger."] * rough
        + doubts,
    }
    return framed(case, summary, comm)
