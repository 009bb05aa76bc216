"""Four regions, 120 monthly ages and 100 lengths over 30 years, beside the baseline as a measure of the machine."""

import time

import fe_fish
from benchmarks import muscl

if __name__ == "__main__":
    regions = ["north", "tropics", "south", "far"]
    changes = {
        "regions": regions,
        "size.cells": 99,
        "spin_up.years": 0,
        "time.months": 360,
        "parameters.recruitment_max.far": "1e5 / cm / year",
        "migration.south.far": "0.2 / year",
        "migration.far.south": "0.3 / year",
        "fleets.purse_seine.effort.far": 0,
        "fleets.longline.effort.far": 1,
    }
    case = fe_fish.load("atlantic-bigeye", changes)
    fe_fish.run(case.with_entries({"time.months": 1}))  # compile
    muscl.run(1, 20, months=1)
    start = time.process_time()
    muscl.run(2, 40)
    baseline, seconds = time.process_time() - start, fe_fish.run(case).summary["seconds"]
    print(
        f"{seconds['total']:.1f} s in all, {seconds['solve']:.1f} solving: {seconds['total'] / baseline:.1f} baselines"
    )
