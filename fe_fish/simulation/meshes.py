"""The mesh of a case: even, read from a file, or chosen by pilot runs and kept for the next time."""

import dataclasses
import hashlib
import json
import os
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from mpi4py import MPI

from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.folder import cache_folder, checksum, writing
from fe_fish.meshing.adaptation import adapt_surface
from fe_fish.meshing.cell_centres import ocean_of_centres
from fe_fish.meshing.coast import outline
from fe_fish.meshing.divided_cells import adapted_parts, ocean_of_divided_cells
from fe_fish.meshing.mesher import write_adapted
from fe_fish.meshing.ocean import Ocean, PilotDensity, build_ocean, with_adapted_mesh
from fe_fish.meshing.surface import Surface
from fe_fish.models.registry import registered_models
from fe_fish.models.settings import InOcean
from fe_fish.models.sized_ocean import SizedOcean
from fe_fish.parallel import on_root
from fe_fish.simulation.accuracy import ocean_for_accuracy
from fe_fish.simulation.case import Case, laws_of, model_of, settings_of, with_whole_start
from fe_fish.simulation.pilot import first_pilot
from fe_fish.simulation.simulator import Simulator

MESH = "mesh.msh"
_NO_MATTER = ("title", "notes", "output", "solver", "estimate", "twin", "projection", "scenarios")


def simulator_of(
    case: Case, comm: MPI.Intracomm, places: Places | None = None, ocean: Ocean | None = None, revisits: bool = False
) -> Simulator:
    """A case's simulator, on its own mesh if it has one, unless `ocean` replaces that."""
    if not isinstance(case.settings, InOcean):
        return Simulator(case, comm, None, places, revisits)
    began = time.perf_counter()
    mesh = ocean or ocean_of(case, comm)
    simulator = Simulator(as_chosen(case, mesh), comm, mesh, places, revisits)
    if not ocean:
        simulator.clock.add_earlier("mesh", began)
    return simulator


def as_chosen(case: Case, ocean: Ocean) -> Case:
    """The case with the entries that `solver.accuracy` has chosen for an ocean, in place of that key."""
    if not ocean.chosen:
        return case
    is_open = [*case.settings.left_open(), "domain.adapt_nodes", "spin_up.tolerance"]
    chosen = {entry: value for entry, value in ocean.chosen.items() if entry in is_open}
    return case.with_entries(chosen | {"solver.accuracy": None})


def needs_pilots(case: Case) -> bool:
    """Whether pilot runs make the case's mesh, which may then differ from one machine to another."""
    settings = case.settings
    if not isinstance(settings, InOcean):
        return False
    return bool(settings.to_choose() or (settings.is_adapted and not settings.domain.adapted))


def ocean_of(case: Case, comm: MPI.Intracomm) -> Ocean:
    """A case's mesh. It is made on one rank, pilots included, so that it does not depend on how many there are."""
    settings = settings_of(case, InOcean)
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    if needs_pilots(case):
        whole = with_whole_start(case)
        return on_root(comm, lambda: _cached(whole, machines))
    return on_root(comm, lambda: _without_pilots(settings, machines))


def _without_pilots(settings: InOcean, machines: int) -> Ocean:
    given = settings.domain, settings.levels(), machines
    if settings.on_cell_centres:
        return ocean_of_centres(*given)
    if not settings.on_divided_cells:
        return build_ocean(*given)
    ocean = ocean_of_divided_cells(*given)
    return with_adapted_mesh(ocean, settings.domain) if settings.domain.adapted else ocean


def save_mesh(ocean: Ocean, path: Path) -> None:
    with writing(path):
        write_adapted(path, ocean.surface, ocean.levels)


def _cached(case: Case, machines: int) -> Ocean:
    """The mesh that needs pilot runs, from the cache; or else make it, and keep it there."""
    settings = settings_of(case, InOcean)
    make = ocean_for_accuracy if settings.to_choose() else _adapted
    if laws_of(case) or model_of(case) in registered_models():  # nothing tells whether a function has changed
        return make(case, machines)
    entries = {key: value for key, value in settings.written().items() if key not in _NO_MATTER}
    aims = [settings.solver.accuracy, settings.output.grid] if settings.to_choose() else []
    recipe = json.dumps([entries, aims, list(map(checksum, settings.files())), metadata.version("fe-fish")])
    path = cache_folder() / "meshes" / f"{hashlib.sha256(recipe.encode()).hexdigest()[:16]}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(path) as arrays:
        return stored_mesh(arrays)
    ocean = make(case, machines)
    with suppress(OSError):  # without a cache the pilots just run again
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = path.with_stem(f"partial-{os.getpid()}")
        np.savez(scratch, **mesh_arrays(ocean))
        scratch.replace(path)
    return ocean


def mesh_arrays(ocean: Ocean) -> dict[str, Any]:
    """An ocean as arrays by name, to be stored."""
    plain = json.dumps([ocean.bounds, ocean.sea and ocean.sea.wkb_hex, ocean.chosen, ocean.estimates])
    arrays = {"plain": plain, "points": ocean.surface.points, "triangles": ocean.surface.triangles}
    pilot = dataclasses.asdict(ocean.equilibrium) if ocean.equilibrium else {}
    return arrays | {"levels": ocean.levels} | {f"pilot {name}": array for name, array in pilot.items()}


def stored_mesh(arrays: Mapping[str, Any]) -> Ocean:
    """The ocean that `mesh_arrays` were of."""
    bounds, sea, chosen, estimates = json.loads(str(arrays["plain"]))
    pilot = {name.removeprefix("pilot "): arrays[name] for name in arrays if name.startswith("pilot ")}
    surface = Surface(arrays["points"], arrays["triangles"])
    equilibrium = PilotDensity(**pilot) if pilot else None
    return Ocean(surface, arrays["levels"], tuple(bounds), shapely.from_wkb(sea), chosen, estimates, equilibrium)


def _adapted(case: Case, machines: int) -> Ocean:
    """The mesh of `domain.adapt_nodes` that is fine where a rough run finds the fish."""
    settings = settings_of(case, InOcean)
    domain = settings.domain
    build = ocean_of_divided_cells if settings.on_divided_cells else build_ocean
    even = build(domain, settings.levels(), machines)
    pilot = first_pilot(case, even)
    nodes = int(domain.adapt_nodes or 0)
    if settings.on_divided_cells:
        parts = adapted_parts(domain, even.surface, pilot.crowding, nodes)
        surface = ocean_of_divided_cells(domain, even.levels, machines, parts).surface
    else:
        surface = adapt_surface(outline(domain).shape, even.surface, pilot.crowding.max(axis=0), nodes)
    adapts_levels = isinstance(settings, SizedOcean) and not settings.size.grading
    levels = pilot.adapted_levels(len(even.levels) - 1) if adapts_levels else even.levels
    equilibrium = pilot.start if settings.spin_up.equilibrium else None
    return dataclasses.replace(even, surface=surface, levels=levels, equilibrium=equilibrium)
