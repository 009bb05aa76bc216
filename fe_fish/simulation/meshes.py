"""The mesh of a case: even, read from a file, or adapted to a pilot run and kept for the next time."""

import dataclasses
import hashlib
import json
import os
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fe_fish.case.units import DAY, spell
from fe_fish.errors import FishError, SolverError
from fe_fish.fem.pointwise import Program
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.folder import cache_folder, checksum, writing
from fe_fish.meshing.adaptation import adapt_levels, adapt_surface
from fe_fish.meshing.coast import outline
from fe_fish.meshing.mesher import read_adapted, write_adapted
from fe_fish.meshing.ocean import Ocean, build_ocean
from fe_fish.models.registry import registered_models
from fe_fish.models.settings import InOcean
from fe_fish.models.sized_ocean import SizedOcean
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, laws_of, model_of, settings_of, with_whole_start
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.spin_up import spin_up

MESH = "mesh.msh"
_PILOT_STEP = 6 * DAY
_PILOT_LEVELS = 32
_NO_MATTER = ("title", "notes", "output", "solver", "estimate", "twin", "projection", "scenarios")


def simulator_of(
    case: Case, comm: MPI.Intracomm, places: Places | None = None, ocean: Ocean | None = None
) -> Simulator:
    """A case's simulator, on its own mesh if it has one, unless `ocean` replaces that."""
    if ocean or not isinstance(case.settings, InOcean):
        return Simulator(case, comm, ocean, places)
    began = time.perf_counter()
    simulator = Simulator(case, comm, ocean_of(case, comm), places)
    simulator.clock.add_earlier("mesh", began)
    return simulator


def ocean_of(case: Case, comm: MPI.Intracomm) -> Ocean:
    """A case's mesh. It is made on one rank, pilot included, so that it does not depend on how many there are."""
    settings = settings_of(case, InOcean)
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    adapts = settings.domain.adapt_nodes and not settings.domain.adapted
    case = with_whole_start(case) if adapts else case

    def make() -> Ocean:
        ocean = build_ocean(settings.domain, settings.levels(), machines)
        return _cached(case, ocean) if adapts else ocean

    return on_root(comm, make)


def save_mesh(ocean: Ocean, path: Path) -> None:
    with writing(path):
        write_adapted(path, ocean.surface, ocean.levels)


def _cached(case: Case, pilot: Ocean) -> Ocean:
    """The adapted mesh from the cache; or else make it, and keep it there."""
    if laws_of(case) or model_of(case) in registered_models():  # nothing tells whether a function has changed
        return _adapted(case, pilot)
    entries = {key: value for key, value in case.settings.written().items() if key not in _NO_MATTER}
    recipe = json.dumps([entries, list(map(checksum, case.settings.files())), metadata.version("fe-fish")])
    path = cache_folder() / "meshes" / f"{hashlib.sha256(recipe.encode()).hexdigest()[:16]}.msh"
    with suppress(OSError, FishError):
        surface, levels = read_adapted(path)
        return dataclasses.replace(pilot, surface=surface, levels=levels)
    ocean = _adapted(case, pilot)
    with suppress(OSError, FishError):  # without a cache the pilot just runs again
        path.parent.mkdir(parents=True, exist_ok=True)
        save_mesh(ocean, scratch := path.with_stem(f"partial-{os.getpid()}"))
        scratch.replace(path)
    return ocean


def _adapted(case: Case, pilot: Ocean) -> Ocean:
    """The mesh that is fine where a rough run on the `pilot` mesh finds the fish."""
    settings = settings_of(case, InOcean)
    is_open = getattr(settings, "boundary", "") == "neumann"  # where fish enter, long steps do not stay positive
    step = settings.time.step if is_open else max(settings.time.step, _PILOT_STEP)
    rough = {"time.step": spell(step, "s"), "solver": {"tolerance": 1e-3}, "output": {"grid": "360 degree"}}
    levels = pilot.levels
    if isinstance(settings, SizedOcean):
        pilot = dataclasses.replace(pilot, levels=np.linspace(levels[0], levels[-1], _PILOT_LEVELS))
    simulator = Simulator(case.with_entries(rough), MPI.COMM_SELF, pilot)
    mass = simulator.dynamics.mass
    weight = Program(simulator.formulation.equation.space, {0: simulator.formulation.law["weight"]})
    areas = mass.sum(axis=0)
    widths = simulator.layout.widths[:, 0]
    crowding = np.zeros(len(areas))
    sizes = []
    try:
        start = spin_up(simulator, simulator.parameters)[0]
        for result in simulator.march(simulator.months, start, simulator.parameters):
            fish = mass * result.end
            biomass = weight(result.values)[0] * fish
            crowding = np.maximum(crowding, biomass.sum(axis=0) / areas * areas.sum() / (biomass.sum() or 1))
            sizes += [fish.sum(axis=1) / widths, biomass.sum(axis=1) / widths]
    except SolverError as error:
        raise SolverError(f"the pilot run of domain.adapt_nodes failed: {error}") from None
    nodes = int(settings.domain.adapt_nodes or 0)
    surface = adapt_surface(outline(settings.domain).shape, pilot.surface, crowding, nodes)
    if isinstance(settings, SizedOcean) and not settings.size.grading:
        levels = adapt_levels(pilot.levels, np.array(sizes), len(levels) - 1)
    return dataclasses.replace(pilot, surface=surface, levels=levels)
