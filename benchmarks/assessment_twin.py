"""Noisy twins of an assessment: 160 quarterly recruitments, an index, lengths, and two fleets that their catches drive.

All data are synthetic. Each replicate draws new recruitments and new noise.

usage: python -m benchmarks.assessment_twin [REPLICATES [FIRST_SEED]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from mpi4py import MPI

import fe_fish

YEARS = 40
DEVIATIONS = "varying.recruitment_max"
CASE = f"""
model = "age-size"
title = "A synthetic stock"
regions = ["sea"]
size = {{ range = ["20 cm", "140 cm"], cells = 16 }}
age = {{ max = "6 year" }}
time = {{ start = "1980-01", months = {12 * YEARS}, step = "1 month" }}
spin_up = {{ equilibrium = "unfished" }}
twin = {{ noise = true }}

[parameters]
growth = {{ law = "von-bertalanffy", rate = "0.45 / year", asymptote = "135 cm" }}
dispersion = "60 cm^2 / year"
natural_mortality = "0.7 / year"
weight = {{ law = "power", value = "20 kg", at = "100 cm", exponent = 3 }}
maturity_length = "80 cm"
recruit_length = "35 cm"
recruitment_max = "1e6 / cm / year"
spawning_half_saturation = "5000 t"

[{DEVIATIONS}]
by = "quarter"
sd = 0.6

[fleets.seine]
catch = "catch.csv"
lengths = "lengths.csv"
length_likelihood = "multinomial"
selectivity = {{ type = "dome", peak = "55 cm", width = "20 cm" }}

[fleets.longline]
catch = "catch.csv"
lengths = "lengths.csv"
length_likelihood = "multinomial"
selectivity = {{ type = "logistic", midpoint = "90 cm", width = "8 cm" }}

[indices.longline]
file = "index.csv"
unit = "fish"
sd = 0.15
selectivity = {{ same_as = "longline" }}

[estimate]
parameters = [
    "recruitment_max",
    "fleets.seine.selectivity.peak",
    "fleets.longline.selectivity.midpoint",
    "{DEVIATIONS}",
    "{DEVIATIONS}.sd",
]
solver_tolerance = 1e-8
interval_runs = 12
"""


def write_case(folder: Path) -> Path:
    """Write the case file and its tables into a folder, and return the case file's path.

    The values of the index and the lengths only say where and how much a twin observes.
    """
    when = pd.DataFrame({"year": np.repeat(1980 + np.arange(YEARS), 4), "quarter": np.tile([1, 2, 3, 4], YEARS)})
    rising = np.minimum(np.arange(len(when)) / 100, 1) + 0.05
    catches = [when.assign(fleet=name, catch_t=most * rising) for name, most in (("seine", 2000), ("longline", 4000))]
    pd.concat(catches).to_csv(folder / "catch.csv", index=False)
    when.assign(index=1.0).to_csv(folder / "index.csv", index=False)
    bins = pd.DataFrame({"length": np.arange(20, 140, 10), "count": 10})
    samples = pd.concat([when.assign(fleet=name) for name in ("seine", "longline")])
    samples.merge(bins, how="cross").to_csv(folder / "lengths.csv", index=False)
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


def replicate(case: fe_fish.Case, seed: int) -> dict[str, float]:
    """Run one twin experiment, and return its measures by name.

    "error" is the mean relative error of the spawning biomass, "covered" the share of years whose interval holds the
    truth, and "sd" the estimated standard deviation of recruitment.
    """
    summary = fe_fish.twin(case.with_entries({"twin.seed": seed}), comm=MPI.COMM_SELF).summary
    biomass = {key: np.array(values, float) for key, values in summary["series"]["mature_biomass_t"].items()}
    truth = biomass["truth"]
    return {
        "converged": summary["converged"],
        "error": np.mean(biomass["value"] / truth - 1),
        "covered": np.mean((biomass["lower"] <= truth) & (truth <= biomass["upper"])),
        "sd": summary["estimates"][f"{DEVIATIONS}.sd"]["value"],
        "iterations": summary["iterations"],
        "seconds": summary["seconds"]["total"],
    }


def main(replicates: int = 200, first: int = 0) -> None:
    """Run so many replicates from the seed `first`, shared among the ranks, and print their statistics."""
    comm = MPI.COMM_WORLD
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        case = fe_fish.load(write_case(Path(folder)))
        for seed in range(first + comm.rank, first + replicates, comm.size):
            rows.append(replicate(case, seed))
            print(f"seed {seed}:", *(f"{key} {value:.3g}" for key, value in rows[-1].items()), flush=True)
    if gathered := comm.gather(rows):
        print(pd.DataFrame([row for part in gathered for row in part]).agg(["mean", "sem", "min", "max"]).T)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
