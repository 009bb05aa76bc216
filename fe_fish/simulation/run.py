"""A forward run, from the case to the files of its result."""

import platform
import time
from collections.abc import Callable
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path
from typing import Any

import dolfinx
from mpi4py import MPI
from petsc4py import PETSc

from fe_fish.arrays import Array
from fe_fish.case.units import DAY
from fe_fish.io.fishery import EDGES, FisheryWriter
from fe_fish.io.folder import SUMMARY, write_json
from fe_fish.io.results import FORMAT_VERSION, RESULT, ResultWriter
from fe_fish.meshing.mesher import gmsh_version
from fe_fish.meshing.ocean import Ocean
from fe_fish.numerics.prisms import FieldWriter
from fe_fish.parallel import on_root, together
from fe_fish.simulation.accounts import Audit, Maps
from fe_fish.simulation.case import Case
from fe_fish.simulation.meshes import MESH, ocean_of, save_mesh
from fe_fish.simulation.observations import left_out
from fe_fish.simulation.simulator import Simulator

FIELD = "density.vtkhdf"
FILES = (SUMMARY, RESULT, FIELD, MESH, *FisheryWriter.FILES)
_SETTLED = 0.05  # change in a year

type Progress = Callable[[str, int, int | None], None]  # what has just been done, how much, and of how much if known


def versions() -> dict[str, str]:
    return {
        "fe_fish": metadata.version("fe-fish"),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "gmsh": gmsh_version(),
        "numba": metadata.version("numba"),
        "python": platform.python_version(),
    }


def simulate(case: Case, comm: MPI.Intracomm, folder: Path, progress: Progress, ocean: Ocean | None = None) -> None:
    began = time.perf_counter()
    simulator = Simulator(case, comm, ocean or ocean_of(case, comm))
    simulator.clock.add_earlier("mesh", began)
    if case.settings.domain.adapt_nodes:
        on_root(comm, lambda: save_mesh(simulator.ocean, folder / MESH))
    audit, plan = Audit(simulator), case.settings.spin_up
    density, changes = simulator.initial(), list[float]()
    for done, (passage, change) in enumerate(simulator.spin_up(simulator.parameters), 1):
        audit.count(passage)
        density = passage.stretch.end
        total = None if plan.tolerance else 12 * plan.years + len(simulator.months)
        progress(f"spin-up year {len(changes) + 1}", done, total)
        changes += [] if change is None else [change]
    spun = 12 * len(changes)
    _record(
        case,
        simulator,
        audit,
        density,
        folder,
        lambda label, n: progress(label, spun + n, spun + len(simulator.months)),
    )
    summary = _summary(case, simulator, audit)
    summary["warnings"] += left_out(simulator.environment.rows)
    summary["spin_up"] = {"years": len(changes), "changes": changes}
    if changes and changes[-1] > _SETTLED:
        summary["warnings"].append(
            f"The stock has not settled: the spin-up's last year changed it by {changes[-1]:.0%}. "
            "Set spin_up.tolerance to go on until the annual cycle repeats."
        )
    on_root(comm, lambda: write_json(folder / SUMMARY, summary))


def _record(
    case: Case, simulator: Simulator, audit: Audit, density: Array, folder: Path, done: Callable[[str, int], None]
) -> None:
    """Run the months of output, and write each as it ends so that memory does not grow."""
    comm, ocean, maps = simulator.layout.comm, simulator.ocean, Maps(simulator)
    writer, tables = None, None
    with ExitStack() as cleanup:
        with together(comm):
            if comm.rank == 0:
                mesh = {"nodes": ocean.surface.points, "triangles": ocean.surface.triangles, "levels": ocean.levels}
                writer = ResultWriter(folder / RESULT, simulator.axes, maps.sea_area, mesh, _attributes(case))
                cleanup.callback(writer.close)
                if case.settings.output.tables and case.settings.fleets:
                    tables = FisheryWriter(folder, maps.places(), ",".join(EDGES), simulator.axes.size)
        space, days = simulator.model.equation.space, 0.0
        field = FieldWriter(folder / FIELD, simulator.layout, space) if case.settings.output.field else None
        for index, passage in enumerate(simulator.march(simulator.months, density, simulator.parameters)):
            with simulator.clock.timing("output"):
                audit.count(passage)
                audit.inspect_mesh(passage)
                month = maps.of(passage)
                with together(comm):
                    if writer:
                        writer.write(index, month)
                    if tables:
                        tables.write(
                            simulator.axes.fleets, passage.month, month["effort"], month["catch"], month["counts"]
                        )
                days += passage.month.seconds(case.settings.time.calendar) / DAY
                if field:
                    field.write(passage.stretch.end, days)
            done(str(passage.month), index + 1)


def _attributes(case: Case) -> dict[str, str]:
    return {
        "title": case.settings.title or case.name,
        "comment": case.settings.notes,
        "source": ", ".join(f"{name} {version}" for name, version in versions().items()),
        "case": case.to_toml(),
    }


def _summary(case: Case, simulator: Simulator, audit: Audit) -> dict[str, Any]:
    comm, stepper, ocean = simulator.layout.comm, simulator.stepper, simulator.ocean
    nodes, levels = len(ocean.surface.points), len(ocean.levels)
    return {
        "format_version": FORMAT_VERSION,
        "model": case.settings.model,
        **audit.summary(),
        "rows": simulator.environment.rows,
        "mesh": {"nodes": nodes, "levels": levels, "unknowns": nodes * levels},
        "solver": {
            "ranks": comm.size,
            "size_ranks": simulator.layout.column.size,
            "steps": stepper.steps,
            "picard_passes_per_step": stepper.picard.passes / stepper.steps,
            "linear_iterations_per_pass": comm.allreduce(stepper.solver.iterations, MPI.MAX) / stepper.picard.passes,
        },
        "seconds": simulator.clock.seconds(),
        "versions": on_root(comm, versions),
    }
