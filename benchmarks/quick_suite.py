"""How many baselines `make test` takes. Its kernels must be in their caches, as after an earlier run."""

import subprocess
import time
from pathlib import Path

from benchmarks import measure

ROOT = Path(__file__).parents[1]


def main() -> None:
    """Run `make test`, and print its time in seconds and in baselines."""
    before = measure.baseline(3, 40)
    began = time.perf_counter()
    subprocess.run(["make", "test"], cwd=ROOT, check=True)
    seconds = time.perf_counter() - began
    baseline = (before + measure.baseline(3, 40)) / 2
    print(f"The quick suite took {seconds:.0f} s, which is {seconds / baseline:.1f} baselines of {baseline:.1f} s.")


if __name__ == "__main__":
    main()
