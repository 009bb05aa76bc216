"""Small synthetic stocks in an even sea, and tables for them."""

import os
import signal

import tomli_w
import ufl
from hypothesis import Phase, settings

import fe_fish

ON_A_MAP = {
    "model": "ocean-size",
    "domain": {"box": {"west": 50, "east": 80, "south": -15, "north": 15}, "resolution": "15 degree"},
    "forcing": {"temperature": "25 degC", "forage": 1000},
    "size": {"cells": 4},
    "time": {"start": "2001-01", "months": 24, "step": "1 month", "calendar": "360_day"},
    "spin_up": {"equilibrium": "unfished"},
    "output": {"grid": "30 degree", "size_bins": "20 cm"},
    "parameters": {
        "growth": {"law": "von-bertalanffy", "rate": "0.5 / year", "asymptote": "110 cm"},
        "natural_mortality": "0.8 / year",
    },
    "recruitment": {"unfished": "4e7 / year", "steepness": 0.75},
    "projection": {"years": 1, "draws": 0, "impact": False, "reference_points": False},
}
BY_AGE = {
    "model": "age-size",
    "regions": ["sea"],
    "size": {"range": ["10 cm", "80 cm"], "cells": 7},
    "age": {"max": "3 year"},
    "time": ON_A_MAP["time"],
    "spin_up": {"equilibrium": "unfished"},
    "output": {"size_bins": "10 cm"},
    "parameters": {
        "growth": {"law": "von-bertalanffy", "rate": "0.5 / year", "asymptote": "70 cm"},
        "dispersion": "10 cm^2 / year",
        "natural_mortality": "0.8 / year",
        "weight": {"law": "power", "value": "15 kg", "at": "100 cm", "exponent": 3},
        "maturity_length": "45 cm",
        "recruit_length": "20 cm",
    },
    "recruitment": ON_A_MAP["recruitment"],
    "projection": ON_A_MAP["projection"],
}
OF_ONE_KG = {"parameters.weight": "1 kg", "parameters.maturity": 1}  # so that only numbers matter


def examples(count):
    """Return the settings of a property test that runs whole jobs, and so cannot afford to shrink a failing example."""
    return settings(max_examples=count, phases=[Phase.generate])


def stock(folder, entries, changes=None):
    """Save the entries ON_A_MAP or BY_AGE in a folder, and return that case with some changes.

    Paths in the `changes` are relative to the folder.
    """
    (folder / "case.toml").write_text(tomli_w.dumps(entries))
    return fe_fish.load(folder / "case.toml", changes)


def write_table(path, header, rows):
    """Write a CSV file from a header line and rows of values, and return the file's name."""
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path.name


def yearly_catch(folder, tonnes):
    """Write a table of annual catches in tonnes from 2001 on into a folder, and return the file's name."""
    return write_table(folder / "landed.csv", "year,catch_t", enumerate(tonnes, 2001))


def stop_after(calls):
    """Return a job's `progress` function that sends this process SIGTERM once it has been called `calls` times."""
    labels = []

    def progress(label, done, total):
        labels.append(label)
        if len(labels) == calls:
            os.kill(os.getpid(), signal.SIGTERM)

    return progress


def bare(folder, changes=None, diffusion="0 m^2/s"):
    """Return a case whose fish weigh 1 kg, fill a metre of lengths evenly, and do nothing but diffuse within walls."""
    entries = {
        "model": "ocean-size",
        "domain": {"box": {"west": 0, "east": 4, "south": -2, "north": 2}, "resolution": "4 degree"},
        "forcing": {"temperature": "25 degC", "forage": 1000},
        "size": {"range": ["10 cm", "110 cm"], "cells": 2},
        "time": {"start": "2001-01", "months": 3, "step": "5 day", "calendar": "360_day"},
        "initial": {"density": "1 / m^3", "decay": "0 / m"},
        "parameters": {"recruitment_max": "0 / m^3 / s", "natural_mortality": "0 / s"},
        "output": {"grid": "4 degree", "size_bins": "1 m"},
    }
    case = stock(folder, entries, changes)
    for name, value in {"growth": 0.0, "dispersion": 0.0, "fecundity": 1.0, "weight": 1.0}.items():
        case = case.with_law(name, (lambda fixed: lambda: fixed)(value))
    case = case.with_law("velocity", lambda: ufl.as_vector([0.0, 0.0]))
    return case.with_law("diffusion", lambda spread: ufl.as_vector([spread, spread]), spread=diffusion)


def logistic_growth(p, q, increase, capacity):
    """Return the term of a density that grows logistically."""
    return -increase * p * (1 - p / capacity) * q
