"""What `solver.accuracy` reaches against much finer runs, and what the whole command costs with its pilots.

usage: python -m benchmarks.accuracy [errors [CASE ...]] [time]
"""

import sys
import tempfile

from mpi4py import MPI

import fe_fish
from benchmarks import measure
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.simulation.accuracy.outcomes import QUANTITIES, Outcome, difference, errors_of
from fe_fish.simulation.meshes import ocean_of
from fe_fish.verification.convergence import outcome_of

CUT = {"domain": {"box": {"west": 150, "east": 182, "south": 12, "north": 36}}, "regions": {}}

CASES = {
    "basin": ("box-basin", {}),
    "warm": ("box-basin", {"parameters.swim_speed": "6 m/s", "parameters.temperature_threshold": "25 degC"}),
    "hungry": ("box-basin", {"parameters.swim_speed": "14 m/s", "parameters.forage_half_saturation": 2500}),
    "wandering": ("box-basin", {"parameters.diffusion_min": "4e4 m^2/s", "parameters.natural_mortality": "3 / year"}),
    "cool": ("box-basin", {"parameters.temperature_threshold": "18 degC", "parameters.diffusion_max": "5e4 m^2/s"}),
    "swift": (
        "box-basin",
        {
            "parameters.swim_speed": "12 m/s",
            "parameters.diffusion_min": "2e4 m^2/s",
            "parameters.forage_half_saturation": 500,
        },
    ),
    "indian-ocean": ("indian-ocean", {}),
    "ocean-age": ("layered-basin", CUT),
    "walled": ("layered-basin", CUT | {"domain.open": "wall"}),
}
ASKED = 0.1, 0.05, 0.03


def measured(case: fe_fish.Case) -> tuple[Outcome, dict]:
    """Run a case, and return its Outcome and the error estimates that solver.accuracy made for it, if any."""
    ocean = ocean_of(case, MPI.COMM_SELF)
    return outcome_of(case, MPI.COMM_SELF, ocean, lambda *_: None, ""), ocean.estimates


def converged(case: fe_fish.Case) -> Outcome:
    """Return a case's Outcome on a fine mesh, corrected by the effect of more size cells on a coarser one.

    The errors along the axes nearly add up, and refining all at once would take hours.
    """
    is_sized = isinstance(case.settings, SizedOcean)

    def run(nodes: int, cells: int, hours: int) -> Outcome:
        """Return the Outcome on an adapted mesh of so many nodes and size cells, with a time step of so many hours."""
        changes = {"domain.adapt_nodes": nodes, "time.step": f"{hours} hour", "solver.accuracy": None}
        changes |= {"spin_up.tolerance": 1e-3} if case.settings.spin_up.equilibrium else {}
        return measured(case.with_entries(changes | ({"size.cells": cells} if is_sized else {})))[0]

    if not is_sized:
        return run(50_000, 0, 12)
    return difference(run(40_000, 7, 12), difference(run(3000, 7, 24), run(3000, 95, 24)))


def print_errors(names: list[str]) -> None:
    """Print the errors that each of the named CASES (by default all) reaches at each accuracy that is ASKED."""
    for name in names or CASES:
        case = fe_fish.load(*CASES[name])
        truth = converged(case)
        for asked in ASKED:
            outcome, estimates = measured(case.with_entries({"solver.accuracy": asked}))
            reached = {
                quantity: error
                for quantity, error in errors_of(outcome, truth).items()
                if QUANTITIES[quantity].is_bounded
            }
            shown = ", ".join(
                f"{quantity} {error:.2%} ({estimates['quantities'][quantity]:.2%})"
                for quantity, error in reached.items()
            )
            print(
                f"{name} at {asked:.0%}: {max(reached.values()) / asked:.2f} of that, "
                f"with {estimates['nodes']:,} nodes, {estimates['cells']} cells and {estimates['step_days']:.2g} days; "
                f"reached (estimated): {shown}",
                flush=True,
            )


def print_times() -> None:
    """Print how long the whole command takes, pilots included, on two bundled cases."""
    with tempfile.TemporaryDirectory() as folder:
        measure.use_own_cache(folder)
        for _ in range(3):
            unit = measure.baseline(3, 40)
            for name, changes in (("box-basin", {"solver.accuracy": "3 %"}), ("indian-ocean", {})):
                summary = measure.run(name, changes, folder)
                parts = ", ".join(f"{task} {seconds:.1f}" for task, seconds in summary["seconds"].items())
                print(f"{name}: {summary['wall']:.1f} s = {summary['wall'] / unit:.2f} baselines ({parts})", flush=True)


if __name__ == "__main__":
    words = sys.argv[1:] or ["errors", "time"]
    if "errors" in words:
        print_errors([word for word in words if word in CASES])
    if "time" in words:
        print_times()
