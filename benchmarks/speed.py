"""Time fe_fish and the paper's compiled scheme in turn on the box basin, and score both."""

import statistics
import time

import xarray as xr

import fe_fish
from benchmarks import muscl, score

ROUNDS = 3


def main() -> None:
    reference, case = xr.open_dataset(score.REFERENCE), fe_fish.load("box-basin")
    muscl.run(1, 20, months=1)  # compile
    ratios = []
    for _ in range(ROUNDS):
        start = time.process_time()
        baseline = muscl.run(2, 40)
        theirs = time.process_time() - start
        result = fe_fish.run(case)
        ratios.append(result.summary["seconds"]["solve"] / theirs)
        print(f"baseline {theirs:.2f} s, fe_fish {result.summary['seconds']['solve']:.2f} s")
    for name, data in (("baseline", baseline), ("fe_fish", result.data)):
        print(name, *(f"{key} {error:.2%}" for key, error in score.errors(data, reference).items()))
    print(f"median ratio {statistics.median(ratios):.2f}")


if __name__ == "__main__":
    main()
