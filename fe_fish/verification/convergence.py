"""The discretisation error of a user's own case, by refining space, size and time one at a time."""

import dataclasses
import tempfile
from pathlib import Path

from mpi4py import MPI

from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.case.units import DAY, spell
from fe_fish.errors import collecting_warnings
from fe_fish.io.output.folder import SUMMARY
from fe_fish.io.output.stored_summaries import read_summary
from fe_fish.io.output.summaries import ConvergenceSummary, FishedRunSummary
from fe_fish.meshing.ocean import Ocean, check_memory
from fe_fish.parallel import on_root
from fe_fish.simulation.accuracy.outcomes import Measurement, Outcome, errors_of
from fe_fish.simulation.accuracy.resolution import halved
from fe_fish.simulation.case import Case, formulation_of, settings_of
from fe_fish.simulation.meshes import ocean_of, with_chosen_resolution
from fe_fish.simulation.output.ocean_outputs import FIRST_ORDER
from fe_fish.simulation.provenance import completed_summary
from fe_fish.simulation.run import Progress, simulate

_REMEDIES = {
    "space": "refine domain.resolution, or set or raise domain.adapt_nodes",
    "size": "raise size.cells or size.grading",
    "time": "shorten time.step",
}
_MONTHLY_MEANS = (
    "A selectivity, or a monthly law of the age classes, asks for an integral of the density and gets its mean over "
    "the month. The error of that is not among these, since time.step does not shorten a month."
)
_ROUGH = 0.15  # an error above which Richardson's estimate is doubtful


@collecting_warnings()  # the warnings are dropped, since they may be true of a refined mesh only
def outcome_of(case: Case, comm: MPI.Intracomm, ocean: Ocean, progress: Progress, label: str) -> Outcome:
    """Run a case on the mesh `ocean`, and return the quantities by which accuracy is judged, as an Outcome.

    Those are the QUANTITIES of `simulation.accuracy.outcomes`. `label` names the run in the calls of `progress`. No
    files are written, and warnings are dropped. All ranks of `comm` must call this.
    """
    measurement = Measurement(with_chosen_resolution(case, ocean), comm, ocean)
    simulator = measurement.simulator
    for done, _ in enumerate(measurement.run(), 1):
        progress(label, done, len(simulator.periods))
    return measurement.outcome


def _summary_of_run(case: Case, comm: MPI.Intracomm, ocean: Ocean, progress: Progress) -> FishedRunSummary:
    """Run a case on this mesh in a temporary folder, and return its summary on every rank. All ranks must call this."""
    with tempfile.TemporaryDirectory() as scratch:  # only rank 0 writes in it
        simulate(case, comm, Path(scratch), progress, ocean)
        return on_root(comm, lambda: read_summary(Path(scratch, SUMMARY)))


def discretisation_errors(case: Case, comm: MPI.Intracomm, progress: Progress) -> ConvergenceSummary:
    """Return the summary of `fe-fish converge`: each quantity's relative error from space, from size and from time.

    The case is compared with runs on a mesh twice as fine, with twice the size cells, and with a quarter of the time
    step. Each error is Richardson's estimate: at order n, it is the change on refining r times, divided by 1 - r^-n.
    The summary has these "errors" by axis and quantity, "advice" on the largest, and a warning if that is over 15%.

    Raises InputError unless the case is of an ocean model with a stock. One of age classes has no error from size. The
    case is run up to five times, and all ranks of `comm` must call this.
    """
    settings_of(case, OceanSettings).require_stock("the discretisation error")
    case = case.with_entries({"output.tables": False, "output.field": False})
    ocean = ocean_of(case, comm)
    case = with_chosen_resolution(case, ocean)
    time = settings_of(case, OceanSettings).time
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    on_root(comm, lambda: check_memory(4 * len(ocean.surface.points), len(ocean.levels), machines))
    run = _summary_of_run(case, comm, ocean, progress)
    shorter = case.with_entries({"time.step": spell(max(1.0, min(time.step, 30 * DAY) / 4), "s")})
    refinements = {
        "space": (case, ocean.refined(), 1 - 2.0 ** (-1 if run["added_diffusion"] > FIRST_ORDER else -2)),
        "size": (case, dataclasses.replace(ocean, levels=halved(ocean.levels)), 1 - 2.0**-2),
        "time": (shorter, ocean, 1 - 4.0 ** (-2 if time.scheme == "midpoint" else -1)),
    }
    if not isinstance(case.settings, SizedOcean):
        del refinements["size"]  # age classes are part of the model
    unrefined = outcome_of(case, comm, ocean, progress, "as given")
    errors = {}
    for axis, (variant, mesh, share) in refinements.items():
        finer = outcome_of(variant, comm, mesh, progress, f"finer in {axis}")
        errors[axis] = {name: change / share for name, change in errors_of(unrefined, finer).items()}
    largest = {axis: max(by_quantity.values(), default=0.0) for axis, by_quantity in errors.items()}
    worst = max(largest, key=largest.__getitem__)
    too_coarse = ["The case is too coarse for these estimates to hold; its errors may well be larger."]
    monthly = [_MONTHLY_MEANS] * formulation_of(case).needs_period_means
    summary = {
        "errors": errors,
        "advice": f"The largest error is in {worst}: {_REMEDIES[worst]}.",
        "warnings": too_coarse * (largest[worst] > _ROUGH) + monthly + run["warnings"],
    }
    return completed_summary("convergence", case, summary, comm)
