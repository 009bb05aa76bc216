"""Fits of the 100 simulated stocks of Li and others (2021), beside their truth and the estimates of four programs.

A number on the command line limits the fits to the first so many stocks.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import fe_fish
from demos.real_data import find

YEAR_ZERO = 2000
SURVEY_SD = 0.198  # of the logarithm, for the CV of 0.2 that the programs were told
SAMPLE_SIZE = 200


def write_case(observed: pd.DataFrame, biology: pd.DataFrame, folder: Path) -> Path:
    """Write the case and the tables of one stock's `observed` rows into a folder, and return the case file's path."""
    observed = observed.assign(year=observed["year"] + YEAR_ZERO).set_index("year")
    observed["landings_t"].rename("catch").to_csv(folder / "catch.csv")
    pd.DataFrame({"month": 1, "index": observed["survey_index"], "sd": SURVEY_SD}).to_csv(folder / "index.csv")
    samples = [
        pd.DataFrame({"fleet": gear, "month": month, "age": age, "count": SAMPLE_SIZE * observed[f"{column}_p{age}"]})
        for gear, column, month in (("fishery", "catch", None), ("survey", "survey", 1))
        for age in biology["age"]
    ]
    pd.concat(samples).to_csv(folder / "ages.csv")
    weights = biology.set_index("age")["weight_kg"]
    spawning = weights * (biology["maturity"] * biology["female"]).to_numpy()
    pd.concat({"stock": weights, "spawning": spawning}, names=["of"]).rename("weight").to_csv(folder / "weights.csv")
    return Path(shutil.copy(Path(__file__).with_suffix(".toml"), folder / "case.toml"))


def fitted_series(observed: pd.DataFrame, biology: pd.DataFrame) -> pd.DataFrame:
    """Fit one stock, and return its `ssb_t` by `year`, with its `msy_t` and whether the fit has `converged`."""
    with tempfile.TemporaryDirectory() as folder:
        summary = fe_fish.fit(fe_fish.load(write_case(observed, biology, Path(folder))), report=False).summary
    series = summary["series"]
    return pd.DataFrame(
        {
            "year": [year - YEAR_ZERO for year in series["year"]],
            "ssb_t": series["mature_biomass_t"]["value"],
            "msy_t": summary["reference_points"]["msy_t"],
            "converged": summary["converged"],
        }
    )


def errors(count: int) -> pd.DataFrame:
    """Return each program's median absolute relative error of SSB over the first `count` stocks: in all, and last."""
    folder = find("age-structured/biology.csv", "the simulated stocks of Li and others (2021)").parent
    biology, observed = pd.read_csv(folder / "biology.csv"), pd.read_csv(folder / "observations.csv.gz")
    chosen = observed["replicate"].unique()[:count]  # their numbers have gaps
    ours = pd.concat(
        fitted_series(rows, biology).assign(model="fe_fish", replicate=number)
        for number, rows in observed[observed["replicate"].isin(chosen)].groupby("replicate")
    )
    print(f"{ours.groupby('replicate')['converged'].all().sum()} of {len(chosen)} fits converged.")
    estimates = pd.concat([ours, pd.read_csv(folder / "answer/rival_estimates.csv.gz")])
    truth = pd.read_csv(folder / "answer/series.csv.gz")
    both = estimates.merge(truth[truth["replicate"].isin(chosen)], on=["replicate", "year"], suffixes=("", "_true"))
    both["error"] = (both["ssb_t"] / both["ssb_t_true"] - 1).abs()
    spans = {"all years": both, "last year": both[both["year"] == both["year"].max()]}
    return pd.DataFrame({name: rows.groupby("model")["error"].median() for name, rows in spans.items()})


if __name__ == "__main__":
    print(errors(int(sys.argv[1]) if sys.argv[1:] else 100).to_string(float_format="{:.2%}".format))
