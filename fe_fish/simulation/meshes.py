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

from fe_fish.caches import cache_folder
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.errors import FishError, collecting_warnings, warn
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.grids.files import keeping_files_open
from fe_fish.io.output.folder import atomic_file, checksum, writing
from fe_fish.io.reuse import reusing_inputs
from fe_fish.meshing.adaptation import adapt_surface
from fe_fish.meshing.cell_centres import ocean_of_centres
from fe_fish.meshing.coast import outline
from fe_fish.meshing.divided_cells import adapted_parts, ocean_of_divided_cells
from fe_fish.meshing.mesher import write_adapted
from fe_fish.meshing.ocean import Ocean, PilotDensity, build_ocean, check_memory, with_adapted_mesh
from fe_fish.meshing.surface import Surface
from fe_fish.parallel import on_root
from fe_fish.population.formulation import Formulation
from fe_fish.population.registry import registered_models
from fe_fish.simulation.accuracy.choice import ocean_for_accuracy
from fe_fish.simulation.accuracy.pilot import PilotRunner
from fe_fish.simulation.case import Case, laws_of, model_of, settings_of, with_whole_start
from fe_fish.simulation.provenance import versions
from fe_fish.simulation.simulator import Simulator

MESH = "mesh.msh"
# The entries of a case that are left out of the key of its cached mesh.
_NOT_IN_CACHE_KEY = ("title", "notes", "output", "solver", "estimate", "twin", "projection", "scenarios", "optimise")
_PACKAGE = Path(__file__).parents[1]


@dataclasses.dataclass(frozen=True, eq=False)
class _StoredOcean(Ocean):
    """An ocean that pilot runs have made, with the warnings that every job on it must give."""

    warnings: tuple[str, ...] = ()


def simulator_of(
    case: Case,
    comm: MPI.Intracomm,
    places: Places | None = None,
    ocean: Ocean | None = None,
    revisits: bool = False,
    formulation: Formulation | None = None,
) -> Simulator:
    """Return a case's Simulator, after making its mesh if it needs one and no `ocean` is given.

    `places` says where catches will be asked for besides the result's cells, as for observations. With `revisits`, the
    periods will be simulated many times, so more is kept in memory. If pilot runs have chosen the resolution, the
    simulator's `case` has their choices. All ranks must call this. A model without an ocean ignores `ocean`. The
    case's `formulation` may be given if it has been made already.
    """
    if not isinstance(case.settings, OceanSettings):
        return Simulator(case, comm, None, places, revisits, formulation)
    began = time.perf_counter()
    mesh = ocean or ocean_of(case, comm)
    simulator = Simulator(with_chosen_resolution(case, mesh), comm, mesh, places, revisits, formulation)
    if not ocean:
        simulator.clock.add_earlier("mesh", began)
    return simulator


def with_chosen_resolution(case: Case, ocean: Ocean) -> Case:
    """Return the case with `solver.accuracy` replaced by the resolution and tolerance that were chosen for `ocean`.

    The case is unchanged if nothing was chosen, and so are the entries that it gives itself.
    """
    if not ocean.chosen:
        return case
    open_entries = [*case.settings.keys_left_to_accuracy(), "domain.adapt_nodes", "spin_up.tolerance"]
    chosen = {entry: value for entry, value in ocean.chosen.items() if entry in open_entries}
    return case.with_entries(chosen | {"solver.accuracy": None})


def needs_pilots(case: Case) -> bool:
    """Whether pilot runs make the case's mesh, which may then differ from one machine to another."""
    settings = case.settings
    if not isinstance(settings, OceanSettings):
        return False
    return bool(settings.axes_to_choose() or (settings.is_adapted and not settings.domain.adapted))


def ocean_of(case: Case, comm: MPI.Intracomm) -> Ocean:
    """Return a case's mesh on every rank.

    One rank makes it and any pilot runs, so that it does not depend on the number of ranks. The result of pilot runs is
    cached on disk. An InputError is raised if the model has no ocean, or if the mesh would not fit in memory. All ranks
    must call this.
    """
    settings = settings_of(case, OceanSettings)
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    if needs_pilots(case):
        whole = with_whole_start(case)
        ocean = on_root(comm, lambda: _cached_ocean(whole, machines))
        # A cached mesh may have been made by a job that had more memory than this one.
        on_root(comm, lambda: check_memory(len(ocean.surface.points), len(ocean.levels), machines))
        return ocean
    return on_root(comm, lambda: _ocean_without_pilots(settings, machines))


def _ocean_without_pilots(settings: OceanSettings, machines: int) -> Ocean:
    """Return the mesh that the settings describe in full, so that no pilot run is needed.

    An InputError is raised if it would not fit in the memory of this number of `machines`.
    """
    arguments = settings.domain, settings.levels(), machines
    if settings.on_cell_centres:
        return ocean_of_centres(*arguments)
    if not settings.on_divided_cells:
        return build_ocean(*arguments)
    ocean = ocean_of_divided_cells(*arguments)
    return with_adapted_mesh(ocean, settings.domain) if settings.domain.adapted else ocean


def save_mesh(ocean: Ocean, path: Path) -> None:
    """Write an ocean's surface and levels to a gmsh file, which a case can name as `domain.adapted`.

    Only one rank should call this.
    """
    with writing(path):
        write_adapted(path, ocean.surface, ocean.levels)


def _cached_ocean(case: Case, machines: int) -> Ocean:
    """Return the mesh that pilot runs choose for a case: from the cache, or else newly made and added to the cache.

    A new mesh is read back from its stored form too, so that a job cannot tell whether the cache had it. The mesh must
    fit in the memory of this number of `machines`. A case with a user's laws, terms or model is never cached. The
    pilots' warnings are given in either case.
    """
    if laws_of(case) or model_of(case) in registered_models():  # the key cannot tell if a user's code has changed
        return stored_mesh(_arrays_from_pilots(case, machines))
    path = cache_folder() / "meshes" / f"{_cache_key(settings_of(case, OceanSettings))}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(path) as stored:
        return stored_mesh(stored)
    arrays = _arrays_from_pilots(case, machines)
    with suppress(OSError, FishError):  # without a cache the pilots just run again
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as file:
            np.savez(file, **arrays)
    return stored_mesh(arrays)


def _cache_key(settings: OceanSettings) -> str:
    """Return a hash of all that pilot runs depend on: the case's entries, its files, and the package's code."""
    entries = {key: value for key, value in settings.written().items() if key not in _NOT_IN_CACHE_KEY}
    accuracy_entries = (
        [settings.solver.accuracy, settings.output.grid, settings.output.size_bins] if settings.axes_to_choose() else []
    )
    # The checksum of a huge file covers only its ends, so the time of its last change is included too.
    files = [(checksum(path), path.stat().st_mtime_ns) for path in settings.files()]
    code = [checksum(path) for path in sorted(_PACKAGE.rglob("*.py"))]
    return hashlib.sha256(json.dumps([entries, accuracy_entries, files, code, versions()]).encode()).hexdigest()[:16]


def _arrays_from_pilots(case: Case, machines: int) -> dict[str, Any]:
    """Make a case's mesh by pilot runs, and return its `mesh_arrays`.

    The warnings that arise are stored in those arrays, and are not given until `stored_mesh` reads them. The mesh must
    fit in the memory of this number of `machines`.
    """
    make = ocean_for_accuracy if settings_of(case, OceanSettings).axes_to_choose() else _adapted_ocean
    with collecting_warnings() as warnings, keeping_files_open(), reusing_inputs():
        ocean = make(case, machines)
    return mesh_arrays(_StoredOcean(**vars(ocean), warnings=tuple(warnings)))


def mesh_arrays(ocean: Ocean) -> dict[str, Any]:
    """Return an ocean as arrays by name, to be stored.

    They are the mesh's "points", "triangles" and "levels", the "warnings" of the pilot runs that made it, and any
    equilibrium of a pilot under names that start with "pilot". "plain" is JSON text with the bounds, the coast, the
    chosen mesh and its estimated errors.
    """
    plain = json.dumps([ocean.bounds, ocean.sea and ocean.sea.wkb_hex, ocean.chosen, ocean.estimates])
    arrays = {"plain": plain, "points": ocean.surface.points, "triangles": ocean.surface.triangles}
    arrays |= {"warnings": np.array(ocean.warnings if isinstance(ocean, _StoredOcean) else (), str)}
    pilot = dataclasses.asdict(ocean.equilibrium) if ocean.equilibrium else {}
    return arrays | {"levels": ocean.levels} | {f"pilot {name}": array for name, array in pilot.items()}


def stored_mesh(arrays: Mapping[str, Any]) -> Ocean:
    """Rebuild an ocean from its `mesh_arrays`, and give the warnings that were stored with it."""
    bounds, sea, chosen, estimates = json.loads(str(arrays["plain"]))
    pilot = {name.removeprefix("pilot "): arrays[name] for name in arrays if name.startswith("pilot ")}
    surface = Surface(arrays["points"], arrays["triangles"])
    equilibrium = PilotDensity(**pilot) if pilot else None
    warnings = tuple(map(str, arrays.get("warnings", ())))  # checkpoints of earlier versions have none
    for warning in warnings:
        warn(warning)
    fields = surface, arrays["levels"], tuple(bounds), shapely.from_wkb(sea), chosen, estimates, equilibrium
    return _StoredOcean(*fields, warnings=warnings)


def _adapted_ocean(case: Case, machines: int) -> Ocean:
    """Return a mesh of about `domain.adapt_nodes` nodes that is finest where a pilot run finds the most fish.

    The size levels are adapted too, unless the case grades them itself. If the case starts from an equilibrium, the
    pilot's is kept as a first guess. The mesh must fit in the memory of this number of `machines`.
    """
    settings = settings_of(case, OceanSettings)
    domain = settings.domain
    build = ocean_of_divided_cells if settings.on_divided_cells else build_ocean
    even = build(domain, settings.levels(), machines)
    pilot = PilotRunner(case).run_first(even)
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
