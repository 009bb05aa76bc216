"""A forward run, from the case to the files of its result."""

import platform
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
from fe_fish.io.fishery import FisheryWriter
from fe_fish.io.folder import SUMMARY, write_json
from fe_fish.io.results import FORMAT_VERSION, RESULT, ResultWriter
from fe_fish.meshing.mesher import gmsh_version
from fe_fish.meshing.ocean import Ocean
from fe_fish.numerics.prisms import FieldWriter
from fe_fish.parallel import on_root, together
from fe_fish.simulation.accounts import Balance, Catches
from fe_fish.simulation.case import Case
from fe_fish.simulation.kinds import simulator_of
from fe_fish.simulation.marching import Simulator
from fe_fish.simulation.meshes import MESH, save_mesh
from fe_fish.simulation.observations import left_out
from fe_fish.simulation.ocean import OceanSimulator
from fe_fish.simulation.outputs import outputs_of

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


def simulate(case: Case, comm: MPI.Intracomm, folder: Path, progress: Progress, ocean: Ocean | None = None) -> None:
    simulator = simulator_of(case, comm, ocean=ocean)
    balance, plan, density, changes = Balance(simulator), simulator.settings.spin_up, simulator.initial(), list[float]()
    total = None if plan.tolerance else 12 * plan.years + len(simulator.months)
    for passage in simulator.march(simulator.prelude, density, simulator.parameters):
        balance.count(passage)
        density = passage.end
        progress("climatological start", 0, total)
    while not simulator.spun_up(changes):
        start = density
        for done, passage in enumerate(simulator.march(simulator.spin_up_year, start, simulator.parameters), 1):
            balance.count(passage)
            density = passage.end
            progress(f"spin-up year {len(changes) + 1}", 12 * len(changes) + done, total)
        changes.append(simulator.change(start, density))
    spun = 12 * len(changes)
    own = _record(
        case,
        simulator,
        balance,
        density,
        folder,
        lambda label, n: progress(label, spun + n, spun + len(simulator.months)),
    )
    stepper, summary = simulator.stepper, balance.summary()
    warnings = [*own["warnings"], *summary["warnings"], *left_out(simulator.rows)]
    if changes and changes[-1] > _SETTLED:
        warnings.append(
            f"The stock has not settled: the spin-up's last year changed it by {changes[-1]:.0%}. "
            "Set spin_up.tolerance to go on until the annual cycle repeats."
        )
    passes = max(1, stepper.picard.passes)
    summary |= own | {
        "warnings": warnings,
        "rows": simulator.rows,
        "spin_up": {"years": len(changes), "changes": changes},
        "solver": {
            "ranks": comm.size,
            "steps": stepper.steps,
            "picard_passes_per_step": passes / max(1, stepper.steps),
            "linear_iterations_per_pass": comm.allreduce(stepper.solver.iterations, MPI.MAX) / passes,
        },
        "seconds": simulator.clock.seconds(),
    }
    summary = framed(case, summary, comm)
    on_root(comm, lambda: write_json(folder / SUMMARY, summary))


def _record(
    case: Case, simulator: Simulator, balance: Balance, density: Array, folder: Path, done: Callable[[str, int], None]
) -> dict[str, Any]:
    """Run the months of output, and write each as it ends so that memory does not grow."""
    comm, settings, catches, outputs = (
        simulator.layout.comm,
        simulator.settings,
        Catches(simulator),
        outputs_of(simulator),
    )
    writer, tables, field, fleets, totals = None, None, None, list(settings.fleets), dict[str, Any]()
    if isinstance(simulator, OceanSimulator):
        if simulator.settings.domain.adapt_nodes:
            on_root(comm, lambda: save_mesh(simulator.ocean, folder / MESH))
        if simulator.settings.output.field:
            field = FieldWriter(folder / FIELD, simulator.layout, simulator.model.equation.space)
    with ExitStack() as cleanup:
        with together(comm):
            if comm.rank == 0:
                axes = simulator.months, settings.time.calendar, fleets, simulator.size_bins()
                writer = ResultWriter(folder / RESULT, *axes, outputs.contents, attributes(case))
                cleanup.callback(writer.close)
                if settings.output.tables and fleets:
                    tables = FisheryWriter(folder, catches.places, simulator.size_bins())
        for index, passage in enumerate(simulator.march(simulator.months, density, simulator.parameters)):
            with simulator.clock.timing("output"):
                balance.count(passage)
                month = catches.of(passage)
                month |= outputs.of(passage, month)
                totals = {name: totals.get(name, 0) + month[name] for name in month.keys() & {"roughness"}}
                with together(comm):
                    if writer:
                        writer.write(index, month)
                    if tables:
                        tables.write(fleets, passage.month, month["effort"], month["catch"], month["counts"])
                if field:
                    days = sum(each.seconds(settings.time.calendar) for each in simulator.months[: index + 1]) / DAY
                    field.write(passage.end, days)
            done(str(passage.month), index + 1)
    return outputs.summary(totals)
