"""Synthetic age-structured cases: a plain one, and one with every kind of observation."""

import numpy as np
import pandas as pd
import tomli_w

import fe_fish
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.observations import Observations
from fe_fish.models.age_structured.stock import Stock

YEARS = np.arange(2001, 2011)
CATCH_T = np.array([20, 60, 110, 150, 180, 170, 140, 100, 0, 70])
M, R0, STEEPNESS, OLDEST = 0.3, 1e6, 0.7, 8
GROWTH = {"young": "12 cm", "old": "70 cm", "rate": "0.35 / year", "young_cv": 0.12, "old_cv": 0.08}
FISH = {
    "natural_mortality": f"{M} / year",
    "growth": GROWTH | {"plus_group": "none"},
    "weight_coefficient": "1e-5 kg",
    "maturity": {"type": "logistic", "by": "age", "midpoint": "3 year", "width": "0.5 year"},
    "first_mature_age": "1 year",
}
PLAIN = {
    "model": "age-structured",
    "time": {"years": [2001, 2010]},
    "age": {"max": f"{OLDEST} year"},
    "size": {"range": ["0 cm", "100 cm"], "cells": 25},
    "groups": {"all": FISH},
    "recruitment": {"unfished": f"{R0} / year", "steepness": STEEPNESS},
    "fleets": {
        "trawl": {
            "catch": {"file": "catch.csv", "unit": "t"},
            "age_selectivity": {"type": "logistic", "midpoint": "2 year", "width": "0.5 year"},
        }
    },
}


def plain_case(folder, changes=None, **tables):
    """Return the plain case with some changes, saved in a folder with its catch and any other `tables` by name."""
    tables.setdefault("catch", pd.DataFrame({"year": YEARS, "season": 1, "catch": CATCH_T}))
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)
    (folder / "case.toml").write_text(tomli_w.dumps(PLAIN))
    return fe_fish.load(folder / "case.toml", changes or {})


def predicted(case):
    """Return each dataset of a case with its predictions, by its name, and the stock that they are of."""
    observations = Observations(Layout(case.settings))
    stock = Stock(observations.fishery, observations.fishery.schedule.case_values)
    predictions = observations.predict(stock)
    return {dataset.name: (dataset, predictions[dataset.slots]) for dataset in observations.datasets}, stock


def crossed(**columns):
    """Return a table with a row for each combination of the columns' values."""
    return pd.MultiIndex.from_product(list(map(np.atleast_1d, columns.values())), names=list(columns)).to_frame(False)


def observed_case(folder):
    """Return a case with two sexes, uneven seasons, and made-up data of every kind."""
    when, sexes = {"year": YEARS[1::3], "season": 1}, ["female", "male"]
    tables = {
        "lengths": crossed(**when, sex=sexes, length=range(16, 72, 8), count=30),
        "ages": crossed(year=2006, month=9, length=range(20, 70, 10), age=range(1, 7), count=20),
        "errors": {"age": [0, 8], "sd": [0.2, 0.7]},
        "means": crossed(**when, mean_weight=1.2, sd=0.1),
        "at_age": crossed(year=2004, month=9, sex=sexes, age=range(1, 5), mean_length=45, fish=20),
        "index": crossed(year=YEARS, month=9, index=900, sd=0.1),
        "discards": crossed(**when, discards=8, sd=0.2),
        "releases": {"event": ["a", "b"], "year": [2003, 2005], "season": 1, "age": [2, 3], "tags": 3000},
        "recaptures": crossed(event=["a", "b"], year=[2005, 2006], season=1, fleet="trawl", tags=40),
    }
    males = FISH | {"sex": "male", "maturity": None, "first_mature_age": None}
    changes = {
        "time": {"years": [2001, 2010], "seasons": [5, 7], "spawning_month": 3},
        "groups": {
            "females": FISH | {"sex": "female", "growth": GROWTH | {"shape": 1.3}},
            "males": {key: value for key, value in males.items() if value},
        },
        "fleets.trawl": {
            "catch": {"file": "catch.csv", "unit": "t"},
            "initial_fishing": ["0.05 / year", "0 / year"],
            "selectivity": {"type": "spline", "knots": ["20 cm", "40 cm", "70 cm"], "values": [-3, 0.1, -0.5]},
            "retention": {"type": "logistic", "midpoint": "30 cm", "width": "4 cm"},
            "discard_mortality": 0.5,
            "discards": {"file": "discards.csv", "unit": "t"},
            "lengths": "lengths.csv",
            "length_likelihood": "multinomial",
            "mean_sizes": "means.csv",
        },
        "surveys.spring": {
            "index": {"file": "index.csv", "unit": "t"},
            "ages": "ages.csv",
            "sizes_at_age": "at_age.csv",
            "ageing_error": "errors.csv",
        },
        "tags": {"file": "releases.csv", "recaptures": "recaptures.csv", "shedding": "0.1 / year"},
        "blocks": {"fleets.trawl.retention.midpoint": {"years": [[2006, 2010]], "values": ["36 cm"]}},
    }
    return plain_case(folder, changes, **tables)
