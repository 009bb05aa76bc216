"""The oldest class of the age-size model keeps its survivors, unless the case asks for the paper's truncation."""

import numpy as np
import pytest

import fe_fish
from tests.derivatives import check_derivatives
from tests.stocks import BY_AGE, OF_ONE_KG, stock, write_table, yearly_catch

LONG_LIVED = {"parameters.natural_mortality": "0.1 / year", "spin_up.tolerance": 1e-6, "time.months": 1}


def unfished_tonnes(folder, changes):
    """Return the unfished spawning biomass (t) of a long-lived stock, with some changes to its case."""
    return float(fe_fish.run(stock(folder, BY_AGE, LONG_LIVED | changes)).data["spawning_biomass"].sum()) / 1e3


def test_b0_is_r0_over_m_with_the_plus_group_and_less_without(tmp_path):
    whole = 4e7 / 0.1 / 1e3
    assert unfished_tonnes(tmp_path, OF_ONE_KG) == pytest.approx(whole, rel=1e-4)
    truncated = unfished_tonnes(tmp_path, OF_ONE_KG | {"age.plus_group": False})
    assert truncated == pytest.approx(whole * -np.expm1(-0.1 * 3), rel=0.02)  # its last class is a month wide


def test_fish_go_on_growing_in_the_plus_group(tmp_path):
    """A fish of two years has half its final weight. The limiter along length needs fine cells to be nearly linear."""
    young, old = (unfished_tonnes(tmp_path, {"age.max": age, "size.cells": 28}) for age in ("2 year", "8 year"))
    assert young == pytest.approx(old, rel=5e-3)


def test_derivatives_pass_through_the_plus_group(tmp_path):
    index = write_table(tmp_path / "index.csv", "year,index", [(2001, 1.0), (2002, 0.7)])
    changes = {
        "age.max": "1 year",
        "fleets.net.catch": yearly_catch(tmp_path, [3000, 6000]),
        "indices.survey": {"file": index, "unit": "t", "sd": 0.3},
        "estimate.parameters": ["natural_mortality", "growth.rate", "recruitment.unfished"],
    }
    check_derivatives(stock(tmp_path, BY_AGE, changes), away=0.02)


def test_tagged_fish_alone_need_no_recruitment_and_outlive_the_oldest_age(tmp_path):
    releases = write_table(tmp_path / "tags.csv", "event,date,region,age,tags", [("A", "2001-01-01", "sea", 2.5, 1000)])
    changes = {"recruitment": None, "spin_up": {}, "tags": {"file": releases, "alone": True}}
    case = stock(tmp_path, BY_AGE, changes | {"fleets.net": {"effort": 1, "catchability": "0.3 / year"}})
    fe_fish.run(case, tmp_path / "out").data.close()
    recaptured = np.genfromtxt(tmp_path / "out/recaptures.csv", delimiter=",", names=True)["expected"].sum()
    assert recaptured == pytest.approx(1000 * 0.3 / 1.1 * -np.expm1(-1.1 * 2), rel=2e-3)
