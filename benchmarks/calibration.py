"""Simulation-based calibration of the sampler (Talts and others 2018), on a synthetic stock that only dies.

usage: python -m benchmarks.calibration [REPLICATES]

Each replicate draws a mortality and a catchability from their priors, makes an index from them, and samples the
posterior. If the sampler is right, the rank of the truth among the draws is uniform. Under `mpirun`, the
processes share the replicates.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from mpi4py import MPI
from scipy import stats

import fe_fish

MORTALITY, CATCHABILITY = "natural_mortality", "indices.survey.catchability"
PRIORS = {MORTALITY: stats.uniform(0.1, 2.9), CATCHABILITY: stats.lognorm(0.5, scale=1e-3)}  # of rates a year
INDEX_SD, FISH, MONTHS = 0.1, 1000, 2
CASE = f"""
model = "age-size"
regions = ["sea"]
size = {{ range = ["20 cm", "30 cm"], cells = 2 }}
age = {{ max = "1 year" }}
time = {{ start = "2000-01", months = {MONTHS}, step = "1 month" }}
initial.density = "{FISH / 10 * 12 / 13} / cm / year"  # twelve months of age, and the plus group
indices.survey = {{ file = "index.csv", unit = "fish", of = "abundance", sd = {INDEX_SD}, catchability = 1e-3 }}

[parameters]
growth = "1 cm / year"
dispersion = "1 cm^2 / year"
natural_mortality = "1.5 / year"
weight = "1 kg"
maturity = 1
recruit_length = "25 cm"
recruitment_max = "0 / cm / year"
spawning_half_saturation = "1 kg"

[estimate]
parameters = ["{MORTALITY}", "{CATCHABILITY}"]
priors.{MORTALITY} = {{ type = "beta", shapes = [1, 1], between = ["0.1 / year", "3 / year"] }}
priors."{CATCHABILITY}" = {{ type = "lognormal", sd = 0.5 }}
"""

_SECONDS_IN_A_YEAR = 365.25 * 86400
_RANKS, _THINNING, _BINS = 20, 3, 5


def expected_index(mortality: np.ndarray, catchability: np.ndarray) -> np.ndarray:
    """Return the index (..., month) that a mortality a year and a catchability give without noise."""
    loss = np.asarray(mortality)[..., None] / 12
    return np.asarray(catchability)[..., None] * FISH * np.exp(-loss * np.arange(MONTHS)) * -np.expm1(-loss) / loss


def case_with(index: np.ndarray, folder: Path) -> fe_fish.Case:
    """Return the case that has this index (month), after writing its files into a folder."""
    pd.DataFrame({"year": 2000, "month": 1 + np.arange(MONTHS), "index": index}).to_csv(
        folder / "index.csv", index=False
    )
    (folder / "case.toml").write_text(CASE)
    return fe_fish.load(folder / "case.toml")


def drawn(folder: Path) -> dict[str, np.ndarray]:
    """Return the draws (chain, draw) of the mortality a year and of the catchability, from a sampler's folder."""
    posterior = xr.load_dataset(folder / "posterior.nc", group="posterior")
    return {MORTALITY: _SECONDS_IN_A_YEAR * posterior[MORTALITY].values, CATCHABILITY: posterior[CATCHABILITY].values}


def ranks_of_truth(seed: int, folder: Path) -> list[int]:
    """Return the number of thinned draws that are below the true value, for each parameter of one replicate."""
    random = np.random.default_rng(seed)
    truth = {name: prior.rvs(random_state=random) for name, prior in PRIORS.items()}
    case = case_with(expected_index(*truth.values()) * random.lognormal(0, INDEX_SD, MONTHS), folder)
    settings = {"chains": 2, "warm_up": 25, "draws": _THINNING * _RANKS // 2, "acceptance": 0.8, "seed": seed}
    fitted = fe_fish.fit(case, comm=MPI.COMM_SELF).case.with_entries({"sample": settings})
    fe_fish.sample(fitted, folder / "out", force=True, report=False, comm=MPI.COMM_SELF)
    draws = drawn(folder / "out")
    return [int((draws[name].ravel()[::_THINNING][: _RANKS - 1] < value).sum()) for name, value in truth.items()]


def main(replicates: int) -> None:
    """Print the histogram of each parameter's ranks, and the chance of one so uneven under a right sampler."""
    comm = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as folder:
        own = [ranks_of_truth(seed, Path(folder)) for seed in range(comm.rank, replicates, comm.size)]
    ranks = np.array(comm.allreduce(own))
    if comm.rank:
        return
    for name, of_parameter in zip(PRIORS, ranks.T, strict=True):
        counts = np.bincount(of_parameter * _BINS // _RANKS, minlength=_BINS)
        print(f"{name}: ranks by fifths {counts.tolist()}, p = {stats.chisquare(counts).pvalue:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
