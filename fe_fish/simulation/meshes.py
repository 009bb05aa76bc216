"""The mesh of a case: even, read from a file, or adapted to a pilot run and kept for the next time."""

import dataclasses
import hashlib
import json
import os
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fe_fish.case.units import DAY, spell
from fe_fish.errors import FishError, InputError, SolverError
from fe_fish.io.folder import cache_folder, checksum, writing
from fe_fish.meshing.adaptation import adapt_levels, adapt_surface
from fe_fish.meshing.coast import outline
from fe_fish.meshing.mesher import read_adapted, write_adapted
from fe_fish.meshing.ocean import Ocean, build_ocean
from fe_fish.models.ocean_age.settings import OceanAge
from fe_fish.models.settings import InOcean
from fe_fish.numerics.pointwise import Program
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, laws_of
from fe_fish.simulation.ocean import OceanSimulator, OceanSizeSimulator, Places
from fe_fish.simulation.ocean_age import OceanAgeSimulator

MESH = "mesh.msh"
_PILOT_STEP, _PILOT_LEVELS = 6 * DAY, 32


def ocean_of(case: Case, comm: MPI.Intracomm) -> Ocean:
    """Made on one rank, pilot included, so that the mesh does not depend on how many there are."""
    if not isinstance(case.settings, InOcean):
        raise InputError(f"model: this needs a model with an ocean mesh, which '{case.settings.model}' is not")
    domain, machines = case.settings.domain, len(set(comm.allgather(MPI.Get_processor_name())))

    def make() -> Ocean:
        ocean = build_ocean(domain, case.settings.levels(), machines)
        return _cached(case, ocean) if domain.adapt_nodes and not domain.adapted else ocean

    return on_root(comm, make)


def simulator_on(case: Case, comm: MPI.Intracomm, ocean: Ocean, places: Places | None = None) -> OceanSimulator:
    return (OceanAgeSimulator if isinstance(case.settings, OceanAge) else OceanSizeSimulator)(
        case, comm, ocean, places or Places()
    )


def save_mesh(ocean: Ocean, path: Path) -> None:
    with writing(path):
        write_adapted(path, ocean.surface, ocean.levels)


def _cached(case: Case, pilot: Ocean) -> Ocean:
    if laws_of(case):  # nothing tells whether a function has changed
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


_NO_MATTER = ("title", "notes", "output", "solver", "estimate", "twin", "projection", "scenarios")


def _adapted(case: Case, pilot: Ocean) -> Ocean:
    settings = case.settings
    step = (
        settings.time.step if getattr(settings, "boundary", "") == "neumann" else max(settings.time.step, _PILOT_STEP)
    )
    rough = {"time.step": spell(step, "s"), "solver": {"tolerance": 1e-3}, "output": {"grid": "360 degree"}}
    levels, has_sizes = pilot.levels, not isinstance(settings, OceanAge)
    if has_sizes:
        pilot = dataclasses.replace(pilot, levels=np.linspace(levels[0], levels[-1], _PILOT_LEVELS))
    simulator = simulator_on(case.with_entries(rough), MPI.COMM_SELF, pilot)
    mass, weight = (
        simulator.stepper.assembler.mass,
        Program(simulator.model.equation.space, {0: simulator.model.law["weight"]}),
    )
    areas, widths = mass.sum(axis=0), simulator.layout.widths[:, 0]
    crowding, sizes = np.zeros(len(areas)), []
    try:
        start = simulator.spin_up(simulator.parameters)[0]
        for passage in simulator.march(simulator.months, start, simulator.parameters):
            fish = mass * passage.end
            biomass = weight(passage.values)[0] * fish
            crowding = np.maximum(crowding, biomass.sum(axis=0) / areas * areas.sum() / (biomass.sum() or 1))
            sizes += [fish.sum(axis=1) / widths, biomass.sum(axis=1) / widths]
    except SolverError as error:
        raise SolverError(f"the pilot run of domain.adapt_nodes failed: {error}") from None
    surface = adapt_surface(
        outline(settings.domain).shape, pilot.surface, crowding, int(settings.domain.adapt_nodes or 0)
    )
    if has_sizes and not settings.size.grading:
        levels = adapt_levels(pilot.levels, np.array(sizes), len(levels) - 1)
    return dataclasses.replace(pilot, surface=surface, levels=levels)
