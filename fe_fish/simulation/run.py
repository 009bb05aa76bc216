"""A forward run, month by month, which can be stopped and resumed on any number of ranks."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_fish.errors import Stopped
from fe_fish.io.checkpoints import Checkpoints
from fe_fish.io.folder import SUMMARY, write_json
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import on_root
from fe_fish.simulation.accounts import Balance, Catches, unsettled
from fe_fish.simulation.case import Case
from fe_fish.simulation.kinds import simulator_of
from fe_fish.simulation.observations import left_out
from fe_fish.simulation.outputs import outputs_of
from fe_fish.simulation.provenance import framed
from fe_fish.simulation.recording import Recorder

type Progress = Callable[[str, int, int | None], None]  # what has just been done, how much, and of how much if known


class _Run:
    def __init__(self, case: Case, comm: MPI.Intracomm, checkpoints: Checkpoints, ocean: Ocean | None) -> None:
        self.simulator = simulator = simulator_of(case, comm, ocean=ocean)
        self.comm, self.checkpoints, self.balance = comm, checkpoints, Balance(simulator)
        self.recorder = Recorder(case, simulator, Catches(simulator), outputs_of(simulator), checkpoints)
        self.density = self.year_start = simulator.initial()
        self.spun = -len(simulator.prelude)  # months of spin-up that are done
        self.recorded, self.changes = 0, list[float]()
        if checkpoints.resumed:
            saved = on_root(comm, lambda: checkpoints.load("state"))
            self.density, self.year_start = simulator.part(saved["density"]), simulator.part(saved["year_start"])
            self.spun, self.recorded, self.changes, balance = json.loads(str(saved["position"]))
            self.balance.restore(balance)

    def save(self) -> None:
        state = {"density": self.simulator.whole(self.density), "year_start": self.simulator.whole(self.year_start)}
        position = json.dumps([self.spun, self.recorded, self.changes, self.balance.saved()])
        on_root(self.comm, lambda: self.checkpoints.save("state", {**state, "position": position}))

    def step(self, progress: Progress) -> None:
        """One month: of the prelude, of the spin-up, or of the result."""
        simulator, plan = self.simulator, self.simulator.settings.spin_up
        spinning = self.spun < 0 or self.spun % 12 or not simulator.spun_up(self.changes)
        if spinning:
            month = simulator.prelude[self.spun] if self.spun < 0 else simulator.spin_up_year[self.spun % 12]
        else:
            month = simulator.months[self.recorded]
        (passage,) = simulator.march([month], self.density, simulator.parameters)
        with simulator.clock.timing("output"):
            self.balance.count(passage)
            if not spinning:
                self.recorder.keep(self.recorded, passage)
        self.density = passage.end
        if not spinning:
            self.recorded += 1
            return progress(str(month), self.spun + self.recorded, self.spun + len(simulator.months))
        self.spun += 1
        label = f"spin-up year {len(self.changes) + 1}" if self.spun > 0 else "climatological start"
        if self.spun >= 0 and self.spun % 12 == 0:
            self.changes += [simulator.change(self.year_start, self.density)] if self.spun else []
            self.year_start = self.density
        return progress(label, max(0, self.spun), None if plan.tolerance else 12 * plan.years + len(simulator.months))

    def summary(self, own: dict[str, Any]) -> dict[str, Any]:
        simulator, stepper, changes = self.simulator, self.simulator.stepper, self.changes
        summary, passes = self.balance.summary(), max(1, stepper.picard.passes)
        warnings = [*own["warnings"], *summary["warnings"], *left_out(simulator.rows), *unsettled(changes)]
        return summary | own | {
            "warnings": warnings,
            "rows": simulator.rows,
            "spin_up": {"years": len(changes), "changes": changes},
            "resumed": self.checkpoints.resumed,  # then the figures below are those since
            "solver": {
                "ranks": self.comm.size,
                "steps": stepper.steps,
                "picard_passes_per_step": passes / max(1, stepper.steps),
                "linear_iterations_per_pass": self.comm.allreduce(stepper.solver.iterations, MPI.MAX) / passes,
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
    run = _Run(case, comm, checkpoints or on_root(comm, lambda: Checkpoints(folder, {}, force=True)), ocean)
    saved = time.monotonic()
    while run.recorded < len(run.simulator.months):
        try:
            run.step(progress)
        except Stopped:  # which comes between months only
            run.save()
            raise
        if comm.bcast(time.monotonic() - saved >= case.settings.output.checkpoint_interval):
            run.save()
            saved = time.monotonic()
    with run.simulator.clock.timing("output"):
        own = run.recorder.write(folder)
    summary = framed(case, run.summary(own), comm)
    on_root(comm, lambda: write_json(folder / SUMMARY, summary))
