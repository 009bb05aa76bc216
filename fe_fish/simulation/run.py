"""A forward run, period by period, which can be stopped and resumed on any number of ranks."""

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.errors import Stopped
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import SUMMARY, write_json
from fe_fish.io.output.results import RESULT, write_dataset
from fe_fish.io.tables.tally import left_out
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, model_of, settings_of
from fe_fish.simulation.driver.records import STOCK, State
from fe_fish.simulation.driver.start import unsettled
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.meshes import mesh_arrays, needs_pilots, simulator_of, stored_mesh
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.output.recording import Recorder, has_former_spawning_biomass
from fe_fish.simulation.output.saved_runs import STATE, SavedRun, read_run, write_run
from fe_fish.simulation.provenance import attributes, completed_summary
from fe_fish.simulation.tags.recording import TagRecorder
from fe_fish.simulation.tags.releases import RELEASES, releases_of
from fe_fish.simulation.tags.tagged_fish import TaggedFish

# It is called with a label for the step just done, the number of steps done in the present batch, and their
# total. That may be an estimate, which changes from call to call, or None if it is unknown.
type Progress = Callable[[str, int, int | None], None]

_MESH = "mesh"  # the checkpoint of a mesh that pilot runs have made
_USUAL_FACTOR, _SLOWEST_FACTOR = 0.5, 0.9  # by which a year multiplies the error of a search


def expected_years(errors: Sequence[float], tolerance: float, most: int) -> int:
    """Estimate how many years in all, up to `most`, a search will take to bring its error within a `tolerance`.

    `errors` has the relative error after each year so far, and their number is returned if the last is small enough.
    Otherwise the error is taken to go on falling by the mean factor of the last three years, but at least by
    _SLOWEST_FACTOR. While too few errors are below 1 to show a factor, it is _USUAL_FACTOR.
    """
    latest = errors[-1] if errors else 1.0
    if latest <= tolerance:
        return len(errors)
    recent = [error for error in errors[-4:] if 0 < error < 1]  # an error of 1 or more tells nothing of the rate
    factor = (recent[-1] / recent[0]) ** (1 / (len(recent) - 1)) if len(recent) > 1 else _USUAL_FACTOR
    to_come = math.log(tolerance / min(latest, 1.0)) / math.log(min(factor, _SLOWEST_FACTOR))
    return min(len(errors) + math.ceil(to_come), most)


class _Run:
    """A forward run in progress. `recorded` is the number of the result's periods that have been simulated.

    All ranks must make it, and call its methods, together.
    """

    def __init__(self, case: Case, comm: MPI.Intracomm, checkpoints: Checkpoints, ocean: Ocean | None) -> None:
        """Set up a run, and restore it if the `checkpoints` are those of a stopped one. `ocean` replaces its mesh.

        A stopped run for which `has_former_spawning_biomass` holds is cleared, and starts again. A mesh that was saved
        in the checkpoints takes precedence over `ocean`.
        """
        self._is_mesh_unsaved = needs_pilots(case)
        if checkpoints.resumed and on_root(comm, lambda: _MESH in checkpoints):
            ocean = on_root(comm, lambda: stored_mesh(checkpoints.load(_MESH)))
        # In release 0.1 no mesh wrapped round the globe.
        if checkpoints.begun_by.startswith("0.1.") and isinstance(case.settings, OceanSettings):
            case = case.with_entries({"domain.wraps": False})
        settings = settings_of(case, FishedSettings)
        releases = {RELEASES: on_root(comm, lambda: releases_of(settings))} if settings.tags else {}
        self.simulator = simulator = simulator_of(case, comm, Places(releases), ocean)
        self.tags = TagRecorder(TaggedFish(simulator.fishery, releases[RELEASES]), checkpoints) if releases else None
        self._chain = simulator.chain.extended(self.tags.stages if self.tags else ())
        self.checkpoints = checkpoints
        self.balance = Balance(simulator.dynamics, checks_start=True)
        self.start = simulator.start()
        self.state: State = {}  # empty until the result's first period has been simulated
        self.recorded = 0
        if checkpoints.resumed and on_root(comm, lambda: has_former_spawning_biomass(checkpoints)):
            on_root(comm, checkpoints.clear)
        elif checkpoints.resumed:
            self._restore(read_run(checkpoints, simulator.layout))
        self.recorder = Recorder(case, simulator.fishery, checkpoints, self.recorded)

    def _restore(self, saved: SavedRun) -> None:
        """Take up the progress, the balance of fish and the state of a saved run."""
        self.recorded = saved.recorded
        self.balance.restore(saved.balance)
        self.start.restore(saved.start)
        if saved.density is not None:
            self.state = {STOCK: saved.density, **(self.tags.restored(STATE) if self.tags else {})}

    def save(self) -> None:
        """Write a checkpoint of the run's state, and of the output that waits in memory.

        The first call also saves the mesh, if pilot runs have made it.
        """
        dynamics = self.simulator.dynamics
        if self._is_mesh_unsaved and isinstance(dynamics, OceanDynamics):
            on_root(dynamics.layout.comm, lambda: self.checkpoints.save(_MESH, mesh_arrays(dynamics.ocean), False))
            self._is_mesh_unsaved = False
        self.recorder.save()
        saved = SavedRun(self.recorded, self.balance.saved(), self.start.saved(), self.state.get(STOCK))
        write_run(
            self.checkpoints, dynamics.layout, saved, self.tags.saved(self.state) if self.tags and self.state else {}
        )

    def step(self, progress: Progress) -> None:
        """Simulate the next part of the spin-up, or else the result's next period, and report it to `progress`.

        A period is added to the balance of fish. One of the result is also recorded, and advances `state` and
        `recorded`.
        """
        simulator, start = self.simulator, self.start
        if not self.recorded and not start.is_done:
            return self._step_of_start(progress)
        state = self.state or {STOCK: start.density(), **self._chain.initial_state()}
        record = self._chain.advance(simulator.periods[self.recorded], state, start.parameters)
        with simulator.clock.timing("output"):
            self.balance.count(record)
            self.recorder.keep(record)
            if self.tags:
                self.tags.keep(record)
        self.state = record.end
        self.recorded += 1
        periods_before = (start.fixed or start).periods_done
        return progress(str(record.period), periods_before + self.recorded, periods_before + len(simulator.periods))

    def _step_of_start(self, progress: Progress) -> None:
        """Simulate one year of the search for an equilibrium, or one period of the prelude or the spin-up.

        The step is reported to `progress`, and a period is counted in the balance of fish.
        """
        search, years = self.start.search, len(self.start.changes)
        record = self.start.advance()
        if record is None:
            assert search is not None
            expected = expected_years(search.errors, search.tolerance, search.most_years)
            return progress(f"seeking the equilibrium: {search.errors[-1]:.1%} to go", len(search.errors), expected)
        with self.simulator.clock.timing("output"):
            self.balance.count(record)
        spin_up = self.simulator.settings.spin_up
        done = (self.start.fixed or self.start).periods_done
        label = f"spin-up year {years + 1}" if done > 0 else "climatological start"
        all_years = spin_up.years
        if spin_up.tolerance and not spin_up.equilibrium:
            all_years = max(all_years, expected_years(self.start.changes, spin_up.tolerance, spin_up.max_years))
        return progress(
            label, max(0, done), self.simulator.settings.time.periods_per_year * all_years + len(self.simulator.periods)
        )

    def summary(self, of_outputs: dict[str, Any]) -> dict[str, Any]:
        """Return the run's summary, given the entries and the "warnings" that its outputs contribute.

        It adds the balance of fish, the counts of tables' rows, the spin-up's yearly changes, the solver's statistics
        and the seconds by task, with their warnings.
        """
        simulator = self.simulator
        stepper = self.simulator.dynamics.stepper
        comm = simulator.layout.comm
        balance = self.balance.summary()
        start = self.start.fixed or self.start
        row_counts = simulator.row_counts | (self.tags.row_counts if self.tags else {})
        passes = max(1, stepper.picard.passes)
        warnings = [
            *of_outputs["warnings"],
            *balance["warnings"],
            *left_out(row_counts),
            *unsettled(simulator.settings.spin_up, start.changes),
        ]
        spin_up: dict[str, Any] = {"years": len(start.changes), "changes": start.changes}
        if search := start.equilibrium:
            kind = simulator.settings.spin_up.equilibrium
            spin_up["equilibrium"] = {"kind": kind, "years": len(search.errors), "error": search.errors[-1]}
        return balance | of_outputs | {
            "warnings": warnings,
            "rows": row_counts,
            "spin_up": spin_up,
            "resumed": self.checkpoints.resumed,  # if so, the figures below count only the work since resuming
            "solver": {
                "backend": stepper.backend.name,
                "linear_solver": stepper.solver.name,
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
    """Simulate a fished population, and write its result and its summary into `folder`.

    `ocean` replaces the case's own mesh. The run saves its progress in `checkpoints`, and resumes from them if they are
    those of a stopped run. By default they are new ones in `folder`. `progress(label, done, total)` is called after
    each period, and after each year of a search for an equilibrium. Until the result's periods begin, `total` may be an
    estimate. If the job is asked to stop, a checkpoint is saved and Stopped is raised. All ranks must call this.
    """
    run = _Run(case, comm, checkpoints or on_root(comm, lambda: Checkpoints(folder, {})), ocean)
    last_saved = time.monotonic()
    while run.recorded < len(run.simulator.periods):
        try:
            run.step(progress)
        except Stopped:  # raised only between periods, so the state is consistent
            run.save()
            raise
        if comm.bcast(time.monotonic() - last_saved >= run.simulator.settings.output.checkpoint_interval):
            run.save()
            last_saved = time.monotonic()
    with run.simulator.clock.timing("output"):
        own = run.recorder.write(folder, run.state[STOCK]) | (run.tags.write(folder) if run.tags else {})
    summary = completed_summary("run", case, run.summary(own), comm)
    on_root(comm, lambda: write_json(folder / SUMMARY, summary))


def solve_without_periods(case: Case, comm: MPI.Intracomm, folder: Path) -> None:
    """Run a model that is solved at once and not period by period, and write its result and summary into `folder`.

    All ranks must call this, but rank 0 does all the work.
    """

    def solve_and_write() -> None:
        began = time.perf_counter()
        solve = model_of(case).solve
        assert solve is not None
        data, summary = solve(case, folder)
        write_dataset(folder / RESULT, data.assign_attrs(attributes(case)))
        summary |= {"seconds": {"total": time.perf_counter() - began}}
        write_json(folder / SUMMARY, completed_summary("run", case, summary, MPI.COMM_SELF))

    on_root(comm, solve_and_write)
