"""The mesh of a case: even, read from a file, or chosen by pilot runs and kept for the next time."""

import dataclasses
import hashlib
import json
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from mpi4py import MPI

from fe_fish.case.settings import OceanSettings
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.errors import FishError, collecting_warnings, warn
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.output.folder import atomic_file, cache_folder, checksum, writing
from fe_fish.meshing.adaptation import adapt_surface
from fe_fish.meshing.cell_centres import ocean_of_centres
from fe_fish.meshing.coast import outline
from fe_fish.meshing.divided_cells import adapted_parts, ocean_of_divided_cells
from fe_fish.meshing.mesher import write_adapted
from fe_fish.meshing.ocean import Ocean, PilotDensity, build_ocean, check_memory, with_adapted_mesh
from fe_fish.meshing.surface import Surface
from fe_fish.parallel import on_root
from fe_fish.population.registry import registered_models
from fe_fish.simulation.accuracy.choice import ocean_for_accuracy
from fe_fish.simulation.accuracy.pilot import first_pilot
from fe_fish.simulation.case import Case, laws_of, model_of, settings_of, with_whole_start
from fe_fish.simulation.provenance import versions
from fe_fish.simulation.simulator import Simulator

MESH = "mesh.msh"
_NO_MATTER = ("title", "notes", "output", "solver", "estimate", "twin", "projection", "scenarios")
_PACKAGE = Path(__file__).parents[1]


@dataclasses.dataclass(frozen=True, eq=False)
class _StoredOcean(Ocean):
    """An ocean that pilot runs have made, with the warnings that every job on it must give."""

    warnings: tuple[str, ...] = ()


def simulator_of(
    case: Case, comm: MPI.Intracomm, places: Places | None = None, ocean: Ocean | None = None, revisits: bool = False
) -> Simulator:
    """A case's simulator, on its own mesh if it has one, unless `ocean` replaces that."""
    if not isinstance(case.settings, OceanSettings):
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
    is_open = [*case.settings.keys_left_to_accuracy(), "domain.adapt_nodes", "spin_up.tolerance"]
    chosen = {entry: value for entry, value in ocean.chosen.items() if entry in is_open}
    return case.with_entries(chosen | {"solver.accuracy": None})


def needs_pilots(case: Case) -> bool:
    """Whether pilot runs make the case's mesh, which may then differ from one machine to another."""
    settings = case.settings
    if not isinstance(settings, OceanSettings):
        return False
    return bool(settings.axes_to_choose() or (settings.is_adapted and not settings.domain.adapted))


def ocean_of(case: Case, comm: MPI.Intracomm) -> Ocean:
    """A case's mesh. It is made on one rank, pilots included, so that it does not depend on how many there are."""
    settings = settings_of(case, OceanSettings)
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    if needs_pilots(case):
        whole = with_whole_start(case)
        ocean = on_root(comm, lambda: _cached(whole, machines))  # perhaps by a job that had more memory
        on_root(comm, lambda: check_memory(len(ocean.surface.points), len(ocean.levels), machines))
        return ocean
    return on_root(comm, lambda: _without_pilots(settings, machines))


def _without_pilots(settings: OceanSettings, machines: int) -> Ocean:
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
    """The mesh that needs pilot runs, from the cache; or else make it, and keep it there.

    A new mesh is read back from its stored form too, so that a job cannot tell whether the cache had it.
    """
    if laws_of(case) or model_of(case) in registered_models():  # nothing tells whether a function has changed
        return stored_mesh(_made_by_pilots(case, machines))
    path = cache_folder() / "meshes" / f"{_cache_key(settings_of(case, OceanSettings))}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(path) as stored:
        return stored_mesh(stored)
    arrays = _made_by_pilots(case, machines)
    with suppress(OSError, FishError):  # without a cache the pilots just run again
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as file:
            np.savez(file, **arrays)
    return stored_mesh(arrays)


def _cache_key(settings: OceanSettings) -> str:
    """A hash of all that pilot runs depend on: the case's entries, its files, and the code that makes the mesh."""
    entries = {key: value for key, value in settings.written().items() if key not in _NO_MATTER}
    aims = (
        [settings.solver.accuracy, settings.output.grid, settings.output.size_bins] if settings.axes_to_choose() else []
    )
    # The checksum of a huge file is of its ends only.
    files = [(checksum(path), path.stat().st_mtime_ns) for path in settings.files()]
    code = [checksum(path) for path in sorted(_PACKAGE.rglob("*.py"))]
    return hashlib.sha256(json.dumps([entries, aims, files, code, versions()]).encode()).hexdigest()[:16]


def _made_by_pilots(case: Case, machines: int) -> dict[str, Any]:
    """The `mesh_arrays` of a new mesh. Its warnings are in those, and have not been given yet."""
    make = ocean_for_accuracy if settings_of(case, OceanSettings).axes_to_choose() else _adapted
    with collecting_warnings() as warnings:
        ocean = make(case, machines)
    return mesh_arrays(_StoredOcean(**vars(ocean), warnings=tuple(warnings)))


def mesh_arrays(ocean: Ocean) -> dict[str, Any]:
    """An ocean as arrays by name, to be stored, with the warnings that were given when pilot runs made it."""
    plain = json.dumps([ocean.bounds, ocean.sea and ocean.sea.wkb_hex, ocean.chosen, ocean.estimates])
    arrays = {"plain": plain, "points": ocean.surface.points, "triangles": ocean.surface.triangles}
    arrays |= {"warnings": np.array(ocean.warnings if isinstance(ocean, _StoredOcean) else (), str)}
    pilot = dataclasses.asdict(ocean.equilibrium) if ocean.equilibrium else {}
    return arrays | {"levels": ocean.levels} | {f"pilot {name}": array for name, array in pilot.items()}


def stored_mesh(arrays: Mapping[str, Any]) -> Ocean:
    """The ocean that `mesh_arrays` were of. This gives its warnings again."""
    bounds, sea, chosen, estimates = json.loads(str(arrays["plain"]))
    pilot = {name.removeprefix("pilot "): arrays[name] for name in arrays if name.startswith("pilot ")}
    surface = Surface(arrays["points"], arrays["triangles"])
    equilibrium = PilotDensity(**pilot) if pilot else None
    warnings = tuple(map(str, arrays.get("warnings", ())))  # which the checkpoints of earlier versions lack
    for warning in warnings:
        warn(warning)
    given = surface, arrays["levels"], tuple(bounds), shapely.from_wkb(sea), chosen, estimates, equilibrium
    return _StoredOcean(*given, warnings=warnings)


def _adapted(case: Case, machines: int) -> Ocean:
    """The mesh of `domain.adapt_nodes` that is fine where a rough run finds the fish."""
    settings = settings_of(case, OceanSettings)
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
