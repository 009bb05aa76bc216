"""What `solver.accuracy` reaches against much finer runs, and what the whole command costs with its pilots.

usage: python -m benchmarks.accuracy [errors [CASE ...]] [time]
"""

import sys
import tempfile

import fe_fish
from benchmarks import measure
from fe_fish.verification.convergence import differences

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
}
ASKED = 0.1, 0.05, 0.03, 0.01


def converged(case: fe_fish.Case):
    """The result on a fine mesh with 7 size cells, corrected by the effect of 47 cells on a coarser one.

    The errors in space and in size nearly add up, and all at once would not fit in memory.
    """

    def run(nodes: int, cells: int, hours: int):
        changes = {"domain.adapt_nodes": nodes, "size.cells": cells, "time.step": f"{hours} hour"}
        return fe_fish.run(case.with_entries(changes | {"solver.accuracy": None, "output.tables": False})).data

    fine, few, many = run(70_000, 7, 8), run(5000, 7, 24), run(5000, 47, 24)
    return fine.assign(biomass=fine["biomass"] + many["biomass"] - few["biomass"])


def errors(names: list[str]) -> None:
    for name in names or CASES:
        case = fe_fish.load(*CASES[name])
        truth = converged(case)
        for asked in ASKED:
            result = fe_fish.run(case.with_entries({"solver.accuracy": asked}))
            error = differences(result.data, truth)["map"]
            found = result.summary["accuracy"]
            estimates = ", ".join(f"{axis} {each:.2%}" for axis, each in found["errors"].items())
            print(
                f"{name} at {asked:.0%}: {error:.2%} = {error / asked:.2f} of that, with {found['nodes']:,} nodes, "
                f"{found['cells']} cells and {found['step_days']:.2g} days; estimated {estimates}",
                flush=True,
            )


def time() -> None:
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
        errors([word for word in words if word in CASES])
    if "time" in words:
        time()
