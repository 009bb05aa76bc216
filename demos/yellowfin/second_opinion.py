"""A second opinion on the simulated yellowfin: the age-size model in four areas, from the Stock Synthesis data file.

It is a check, and not the answer, which is that of assess.py. This script does what a user would do by hand: it runs
`fe-fish convert`, and then puts the stock's own values in place of the guesses in the case that this has written.

usage: python -m demos.yellowfin.second_opinion
"""

import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

import fe_fish
from demos.yellowfin import assess, stock, tables

_GEARS = {"ll": "longline", "ps": "purse_seine", "gi": "gillnet", "hd": "handline", "bb": "baitboat", "trol": "troll"}
_NEIGHBOURS = (1, 2), (2, 3), (3, 4), (4, 1)
_LABELS_TOO_LONG = 5  # cm: the file labels each class of length by its upper limit
_NEWBORN = 12  # cm
_FEWEST_TAGS = 20  # in a release that is fitted
_TAGS = {"follow": 48, "shedding": "0.00914 / quarter", "likelihood": "negative-binomial", "dispersion": 5}
_REPORTING = {"purse_seine": 0.9}  # and none by other gears


def mend_tables(folder: Path) -> None:
    """Correct the lengths' labels, give the four indices one catchability, and leave out small releases of tags."""
    lengths = pd.read_csv(folder / "lengths.csv")
    lengths[["length_cm", "length_to_cm"]] -= _LABELS_TOO_LONG
    releases = pd.read_csv(folder / "releases.csv").query(f"tags >= {_FEWEST_TAGS}")
    recaptures = pd.read_csv(folder / "recaptures.csv")
    mended = {
        "lengths": lengths,
        "indices": pd.read_csv(folder / "indices.csv").assign(fleet="longline"),
        "releases": releases,
        "recaptures": recaptures[recaptures["event"].isin(releases["event"])],
    }
    for name, table in mended.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def write_biology(folder: Path) -> None:
    """Write biology.csv and growth.csv, both by age, into a folder.

    A fish that the experiment calls one quarter old is a quarter and a half old in the Stock Synthesis file.
    """
    stated = tables.at_mean_lengths(pd.read_csv(stock.experiment() / "biology.csv"))
    by_age = stated.assign(age_quarters=stated["age_quarters"] + 0.5)
    by_age.drop(columns="length_cm").to_csv(folder / "biology.csv", index=False)
    growth = {"age_quarters": [0, *by_age["age_quarters"]], "length_cm": [_NEWBORN, *by_age["length_cm"]]}
    pd.DataFrame(growth).to_csv(folder / "growth.csv", index=False)


def entries_of(case_file: Path) -> dict[str, Any]:
    """Return the entries of a case file as they are written, without any defaults."""
    return tomllib.loads(case_file.read_text())


def gear_of(fleet: str) -> str:
    """Return the name in case.toml of the gear of a Stock Synthesis fleet, such as "longline" for "fishing_ll_2"."""
    return _GEARS.get(fleet.split("_")[1], "other")


def edits(fleets: list[str], main_case: dict[str, Any]) -> dict[str, Any]:
    """Return the changes that turn the converted case into the second opinion.

    `fleets` are the converted case's fleets. `main_case` has the entries of case.toml, from which the biology and the
    selectivities are copied.
    """
    first = {gear_of(fleet): fleet for fleet in reversed(fleets)}  # whose selectivity the rest of a gear share
    routes = [f"migration.area_{a}.area_{b}" for pair in _NEIGHBOURS for a, b in (pair, pair[::-1])]
    changes: dict[str, Any] = {
        "title": "Simulated Indian Ocean yellowfin in four areas: a second opinion",
        "notes": "Synthetic data: replicate 4 of NOAA and NIWA's blinded experiment (Goethel et al. 2024).",
        "size": {"range": ["10 cm", "144 cm"], "cells": 14},
        "age.max": "11 year",
        "time.step": "1 month",
        "parameters": {
            key: main_case["parameters"][key]
            for key in ("growth", "dispersion", "natural_mortality", "maturity", "weight")
        },
        "parameters.recruit_length": f"{_NEWBORN + 2} cm",
        "recruitment.unfished": "7e8 / year",
        "varying": {"recruitment.unfished": {"by": "quarter", "sd": 0.6}, "recruitment.map": {"by": "place", "sd": 1}},
        "indices": {"longline": {"file": "indices.csv", "unit": "fish", "of": "abundance", "sd": 0.01}},
        "indices.longline.selectivity": {"same_as": first["longline"]},
        "tags.reporting": {fleet: _REPORTING.get(gear_of(fleet), 0) for fleet in fleets},
        **{f"tags.{key}": value for key, value in _TAGS.items()},
        **dict.fromkeys(routes, "0.1 / year"),
    }
    estimated = [*routes]
    for fleet in fleets:
        gear = gear_of(fleet)
        selectivity = main_case["fleets"][gear]["selectivity"]
        changes[f"fleets.{fleet}.selectivity"] = selectivity if first[gear] == fleet else {"same_as": first[gear]}
        if first[gear] == fleet:
            estimated += [f"fleets.{fleet}.selectivity.{key}" for key in selectivity if key not in ("type", "by")]
    priors = {name: {"type": "lognormal", "sd": 1} for name in estimated}
    estimated += ["recruitment.unfished", "varying.recruitment.unfished", "varying.recruitment.map", "tags.dispersion"]
    shared = {key: main_case["estimate"][key] for key in ("interval_runs", "memory", "solver_tolerance")}
    return changes | {"estimate": {"parameters": estimated, "priors": priors, **shared}}


def load(folder: Path) -> fe_fish.Case:
    """Convert the Stock Synthesis file into a folder, correct its tables, and return the edited case."""
    convert = ["convert", stock.experiment() / "ss3/data.ss", folder, "--first-year", str(stock.FIRST_YEAR), "--force"]
    subprocess.run([sys.executable, "-m", "fe_fish", *convert], check=True, stdout=subprocess.DEVNULL)
    mend_tables(folder)
    write_biology(folder)
    fleets = entries_of(folder / "case.toml")["fleets"]
    sampled = [name for name, fleet in fleets.items() if "lengths" in fleet]
    likelihoods = {
        f"fleets.{name}.length_likelihood": {"type": "multinomial", "cv": tables.LENGTH_CV} for name in sampled
    }
    return fe_fish.load(folder / "case.toml", edits(list(fleets), entries_of(assess.CASE)) | likelihoods)


def main(out: Path = assess.OUT / "second-opinion", changes: dict[str, Any] | None = None) -> pd.DataFrame:
    """Fit the second opinion with any changes to its entries, and return its table of spawning biomass."""
    fit = fe_fish.fit(load(out / "tables").with_entries(changes or {}), out, force=True, progress=assess.show_progress)
    return assess.write_result(fit.summary, out)


if __name__ == "__main__":
    main()
