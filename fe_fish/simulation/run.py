"""A forward run, month by month, which can be stopped and resumed on any number of ranks."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.case.settings import FishedSettings, OceanSettings
from fe_fish.errors import InputError, Stopped
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import SUMMARY, write_json
from fe_fish.io.output.results import RESULT, write_dataset
from fe_fish.io.tables.tally import left_out
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, model_of, settings_of
from fe_fish.simulation.dynamics.base import ParameterValues
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.equilibrium import EquilibriumSearch
from fe_fish.simulation.meshes import mesh_arrays, needs_pilots, simulator_of, stored_mesh
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.output.recording import Recorder, has_former_spawning_biomass, save_with_densities
from fe_fish.simulation.provenance import attributes, framed
from fe_fish.simulation.spin_up import is_spun_up, relative_change, unsettled, with_virgin_stock
from fe_fish.simulation.tags.following import Following
from fe_fish.simulation.tags.recording import TagRecorder
from fe_fish.simulation.tags.releases import RELEASES, releases_of
from fe_fish.simulation.unfished import unfished_search, with_unfished_spawners

type Progress = Callable[[str, int, int | None], None]  # what has just been done, how much, and of how much if known

_MESH = "mesh"  # the checkpoint of one that pilot runs have made
_UNFISHED = "unfished"  # the array of the unfished spawners, in that of the state


class _Run:
    """A run under way, which its checkpoint restores."""

    def __init__(self, case: Case, comm: MPI.Intracomm, checkpoints: Checkpoints, ocean: Ocean | None) -> None:
        self._is_mesh_unsaved = needs_pilots(case)
        if checkpoints.resumed and on_root(comm, lambda: _MESH in checkpoints):
            ocean = on_root(comm, lambda: stored_mesh(checkpoints.load(_MESH)))
        if checkpoints.begun_by.startswith("0.1.") and isinstance(case.settings, OceanSettings):  # which could not wrap
            case = case.with_entries({"domain.wraps": False})
        settings = settings_of(case, FishedSettings)
        releases = {RELEASES: on_root(comm, lambda: releases_of(settings))} if settings.tags else {}
        self.simulator = simulator = simulator_of(case, comm, Places(releases), ocean)
        self.tags = None
        if releases:
            following = Following(simulator, releases[RELEASES])
            simulator.rows |= following.rows
            self.tags = TagRecorder(following, checkpoints)
        self.checkpoints = checkpoints
        self.balance = Balance(simulator, checks_start=True)
        self._fixed_values = simulator.spin_up_values()
        self.parameters: ParameterValues = simulator.parameters | self._fixed_values
        self.search = EquilibriumSearch(simulator, self.parameters) if simulator.equilibrium_year else None
        self.density = self.year_start = simulator.dynamics.initial(self.parameters)
        self.spun = 0 if self.search else -len(simulator.dynamics.prelude)  # months of spin-up that are done
        self.recorded = 0  # months of the result that are done
        self.changes: list[float] = []  # by each year of the spin-up
        if checkpoints.resumed and on_root(comm, lambda: has_former_spawning_biomass(checkpoints)):
            on_root(comm, checkpoints.clear)
        elif checkpoints.resumed:
            self._restore()
        self.recorder = Recorder(case, simulator, checkpoints, self.recorded)

    def _restore(self) -> None:
        layout = self.simulator.layout

        def read(name: str) -> Array:
            return layout.scatter_levels(self.checkpoints.rows("state", name))

        nodes = round(layout.total(np.ones(layout.shape)) / len(layout.all_levels))
        saved = on_root(layout.comm, lambda: [len(row) for row in self.checkpoints.rows("state", "density")])
        if saved != [nodes] * len(layout.all_levels):
            raise InputError(
                f"cannot resume, because the mesh has {nodes:,} nodes and had {saved[0]:,}; use the machine and the "
                "version of gmsh that began this run, or start again with --force"
            )
        position = on_root(layout.comm, lambda: json.loads(str(self.checkpoints.array("state", "position"))))
        self.spun, self.recorded, self.changes, balance, *search = position
        self.balance.restore(balance)
        self.parameters = self.simulator.parameters if self.recorded else self.parameters
        self.density = read("density")
        self.year_start = read("year_start")
        if self.search:
            self.search.restore(search[0], read)
        if self.tags:
            self.tags.restore("state")
        if self.simulator.virgin_year:
            unfished = on_root(layout.comm, lambda: self.checkpoints.array("state", _UNFISHED))
            if unfished.size:
                self._go_on_with({**self.parameters, UNFISHED_SPAWNERS: unfished})

    def _go_on_with(self, parameters: ParameterValues) -> None:
        self.parameters = parameters
        if self.search:
            self.search.parameters = parameters

    def _find_unfished(self) -> None:
        """Find the unfished spawners. The stock that has them is the start, or a guess at it."""
        simulator = self.simulator
        if self.search and simulator.starts_virgin:
            virgin = self.density
        else:
            virgin = unfished_search(simulator, self.parameters).solve()
        self._go_on_with(with_unfished_spawners(simulator, self.parameters, virgin))
        if self.search and not simulator.starts_virgin:
            self.search.begin_at(virgin)

    def _own_parameters(self) -> ParameterValues:
        """The case's parameters, which take over from those of a fixed spin-up at the first month."""
        return with_virgin_stock(self.simulator, self.simulator.parameters)[0]

    def save(self) -> None:
        dynamics = self.simulator.dynamics
        if self._is_mesh_unsaved and isinstance(dynamics, OceanDynamics):
            on_root(dynamics.layout.comm, lambda: self.checkpoints.save(_MESH, mesh_arrays(dynamics.ocean), False))
            self._is_mesh_unsaved = False
        self.recorder.save()
        position = [self.spun, self.recorded, self.changes, self.balance.saved()]
        densities = {"density": self.density, "year_start": self.year_start}
        if self.search:
            plain, fields = self.search.saved()
            position.append(plain)
            densities |= fields
        arrays = {"position": json.dumps(position), _UNFISHED: self.parameters.get(UNFISHED_SPAWNERS, np.empty(0))}
        arrays |= self.tags.saved() if self.tags else {}
        save_with_densities(self.checkpoints, self.simulator.layout, "state", arrays, densities)

    def step(self, progress: Progress) -> None:
        """One year of the search for an equilibrium, or else one month."""
        is_searching = self.search and not self.search.is_done
        lacks_unfished = self.simulator.virgin_year and UNFISHED_SPAWNERS not in self.parameters
        if lacks_unfished and not (is_searching and self.simulator.starts_virgin):
            self._find_unfished()
        if not self.search or self.search.is_done:
            return self._month(progress)
        self.search.advance()
        self.density = self.year_start = self.search.density
        errors = self.search.errors
        return progress(f"seeking the equilibrium: {errors[-1]:.1%} to go", len(errors), None)

    def _month(self, progress: Progress) -> None:
        """One month: of the prelude, of the spin-up, or of the result."""
        simulator = self.simulator
        plan = self.simulator.settings.spin_up
        is_spinning = self.spun < 0 or self.spun % 12 or not is_spun_up(plan, self.changes)
        if not is_spinning:
            month = simulator.months[self.recorded]
        elif self.spun < 0:
            month = simulator.dynamics.prelude[self.spun]
        else:
            month = simulator.spin_up_year[self.spun % 12]
        is_first = not is_spinning and not self.recorded
        parameters = self._own_parameters() if is_first and self._fixed_values else self.parameters
        (result,) = simulator.march([month], self.density, parameters)
        self.parameters = parameters
        with simulator.clock.timing("output"):
            self.balance.count(result)
            if not is_spinning:
                self.recorder.keep(result)
        if self.tags and not is_spinning:
            with simulator.clock.timing("solve"):
                self.tags.keep(result)
        self.density = result.end
        if not is_spinning:
            self.recorded += 1
            return progress(str(month), self.spun + self.recorded, self.spun + len(simulator.months))
        self.spun += 1
        label = f"spin-up year {len(self.changes) + 1}" if self.spun > 0 else "climatological start"
        if self.spun >= 0 and self.spun % 12 == 0:
            if self.spun:
                self.changes.append(relative_change(simulator.dynamics, self.year_start, self.density))
            self.year_start = self.density
        return progress(label, max(0, self.spun), None if plan.tolerance else 12 * plan.years + len(simulator.months))

    def summary(self, own: dict[str, Any]) -> dict[str, Any]:
        """The run's summary, with the model's `own` part."""
        simulator = self.simulator
        stepper = self.simulator.dynamics.stepper
        comm = simulator.layout.comm
        balance = self.balance.summary()
        passes = max(1, stepper.picard.passes)
        warnings = [
            *own["warnings"],
            *balance["warnings"],
            *left_out(simulator.rows),
            *unsettled(simulator.settings.spin_up, self.changes),
        ]
        spin_up: dict[str, Any] = {"years": len(self.changes), "changes": self.changes}
        if self.search:
            kind = simulator.settings.spin_up.equilibrium
            spin_up["equilibrium"] = {"kind": kind, "years": len(self.search.errors), "error": self.search.errors[-1]}
        return balance | own | {
            "warnings": warnings,
            "rows": simulator.rows,
            "spin_up": spin_up,
            "resumed": self.checkpoints.resumed,  # then the figures below are those since
            "solver": {
                "backend": stepper.backend.name,
                "ranks": comm.size,
                "steps": stepper.steps,
                "picard_passes_per_step": passes / max(1, stepper.steps),
                "linear_iterations_per_pass": comm.allreduce(stepper.solver.iterations, MPI.MAX) / passes,
            },
            "seconds": {"solve": 0.0} | simulator.clock.seconds(),
        }  # fmt: skip


def simulate(
    case: Case,
    comm: MPI.Intracomm,
    folder: Path,
    progress: Progress,
    ocean: Ocean | None = None,
    checkpoints: Checkpoints | None = None,
) -> None:
    """Simulate a fished population into `folder`. `ocean` replaces the case's own mesh."""
    run = _Run(case, comm, checkpoints or on_root(comm, lambda: Checkpoints(folder, {})), ocean)
    saved = time.monotonic()
    while run.recorded < len(run.simulator.months):
        try:
            run.step(progress)
        except Stopped:  # which comes between months only
            run.save()
            raise
        if comm.bcast(time.monotonic() - saved >= run.simulator.settings.output.checkpoint_interval):
            run.save()
            saved = time.monotonic()
    with run.simulator.clock.timing("output"):
        own = run.recorder.write(folder, run.density) | (run.tags.write(folder) if run.tags else {})
    summary = framed(case, run.summary(own), comm)
    on_root(comm, lambda: write_json(folder / SUMMARY, summary))


def solve_whole(case: Case, comm: MPI.Intracomm, folder: Path) -> None:
    """Run into `folder` a model that has no months, and that one rank solves at once."""

    def work() -> None:
        began = time.perf_counter()
        solve = model_of(case).solve
        assert solve is not None
        data, summary = solve(case, folder)
        write_dataset(folder / RESULT, data.assign_attrs(attributes(case)))
        summary |= {"seconds": {"total": time.perf_counter() - began}}
        write_json(folder / SUMMARY, framed(case, summary, MPI.COMM_SELF))

    on_root(comm, work)
