"""An age-structured case, put on a map in which its fish mix quickly."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fe_fish
from tests.age_structured.synthetic import CATCH_T, GROWTH, R0, YEARS, M, observed_case, plain_case, predicted

BOX = 40, 70, -10, 10
BY_LENGTH = {
    "size": {"range": ["8 cm", "98 cm"], "cells": 30},
    "age.max": "20 year",
    "groups.all.maturity": {"type": "logistic", "midpoint": "45 cm", "width": "4 cm"},
    "groups.all.first_mature_age": "0 year",
    "groups.all.growth": GROWTH | {"shape": 1.5},
}


def yearly_spawners(result):
    return result.data["spawning_biomass"].to_numpy().reshape(len(YEARS), 12, -1).sum(axis=2).mean(axis=1)


def test_unfished_fish_on_the_map_have_the_lengths_at_age_of_their_source(tmp_path):
    case = plain_case(tmp_path, BY_LENGTH, catch={"year": YEARS, "catch": 0})
    result = fe_fish.run(fe_fish.onto_map(case, tmp_path / "map", BOX).with_entries({"output.size_bins": "10 cm"}))

    ages, lengths = np.arange(0.005, 40, 0.01)[:, None], np.arange(0.05, 110, 0.1)
    mean = (70**1.5 + (12**1.5 - 70**1.5) * np.exp(-0.35 * ages)) ** (1 / 1.5)
    fish = 0.001 * (
        R0 * np.exp(-M * ages) * stats.norm.pdf(lengths, mean, mean * (0.12 - 0.04 * (mean - 12) / 58))
    ).sum(0)
    spawners = fish @ (1e-5 * lengths**3 / (1 + np.exp((45 - lengths) / 4)))
    assert yearly_spawners(result)[0] == pytest.approx(spawners, rel=0.02)
    found = result.data["numbers"].to_numpy().reshape(120, -1, result.data.sizes["size"])[:12].sum(axis=1).mean(axis=0)
    expected = np.histogram(lengths, np.arange(22, 83, 10), weights=fish)[0]
    np.testing.assert_allclose(found[1:7], expected, rtol=0.06)


def test_only_the_recruits_that_live_to_the_first_cell_enter_the_map(tmp_path):
    case = plain_case(tmp_path, BY_LENGTH | {"size": {"range": ["38 cm", "98 cm"], "cells": 15}})
    age_at_40_cm = np.log((70**1.5 - 12**1.5) / (70**1.5 - 40**1.5)) / 0.35
    recruits = fe_fish.onto_map(case, tmp_path / "map", BOX).settings.recruitment.unfished
    assert recruits * 365.25 * 86400 == pytest.approx(R0 * np.exp(-M * age_at_40_cm), rel=1e-4)


def test_a_stock_on_the_map_is_depleted_as_its_source_is_on_two_ranks(tmp_path, command):
    late = {"settlements.young": {"month": 4, "age": "1 year"}, "time.spawning_month": 7}
    deviations = {"varying.recruitment.unfished": {"by": "year", "sd": 0.6, "values": [0, -1.5, 1, *[0] * 7]}}
    case = plain_case(tmp_path, BY_LENGTH | late | deviations, catch={"year": YEARS, "catch": 2 * CATCH_T})
    (tmp_path / "source.toml").write_text(case.to_toml())
    command("convert", tmp_path / "source.toml", tmp_path / "map", "--box", *BOX, ranks=2)
    result = fe_fish.run(fe_fish.load(tmp_path / "map/case.toml"))
    source = predicted(case)[1].history.spawning_output.sum(axis=1)
    assert source.min() < 0.8 * source[0]
    np.testing.assert_allclose(yearly_spawners(result), source, rtol=0.05)
    assert float(result.data["catch"].sum()) == pytest.approx(2e3 * CATCH_T.sum())


def test_every_table_is_carried_onto_the_map_or_listed(tmp_path):
    names = [
        "recruitment.unfished",
        "groups.males.natural_mortality",
        "blocks.fleets.trawl.retention.midpoint.values.0",
    ]
    case = observed_case(tmp_path).with_entries({"estimate.parameters": names})
    on_map = fe_fish.onto_map(case, tmp_path / "map", BOX)
    assert on_map.settings.estimate.parameters == (names[0], names[2])
    left_out = (tmp_path / "map/left_out.txt").read_text()
    assert all(name in left_out for name in ("surveys.spring.ages", "surveys.spring.sizes_at_age", names[1], "sexes"))

    tables = fe_fish.fit(on_map.with_entries({"estimate.max_iterations": 0, "estimate.interval_runs": 0})).tables
    assert tables["fleets.trawl.discards"]["observed"].tolist() == [8e3] * 3
    assert tables["fleets.trawl.mean_sizes"]["observed"].tolist() == [1.2] * 3
    assert tables["tags.counts"]["observed"].sum() == 160
    lengths, index = (pd.read_csv(tmp_path / f"map/{name}.csv") for name in ("lengths", "indices"))
    assert lengths.groupby(["year", "month", "last_month"])["count"].sum().to_dict() == {
        (year, 1, 5): 420 for year in YEARS[1::3]
    }
    assert index[["month", "last_month", "index"]].drop_duplicates().to_numpy().tolist() == [[9, 9, 9e5]]


def test_the_sexes_the_initial_catch_and_the_spawning_month_are_carried_onto_the_map(tmp_path):
    males = {"groups.males.natural_mortality": "0.6 / year", "groups.males.growth.old": "50 cm"}
    changes = BY_LENGTH | {"tags": None, "fleets.trawl.initial_fishing": ["0.3 / year", "0 / year"]} | males
    changes = {key.replace(".all.", ".females."): value for key, value in changes.items()}
    case = observed_case(tmp_path).with_entries(changes | {"recruitment.initial_follows_curve": True})
    stock = predicted(case)[1]
    on_map = fe_fish.onto_map(case, tmp_path / "map", BOX).with_entries({"time.months": 12})
    spawners = fe_fish.run(on_map).data["spawning_biomass"].sum(["lat", "lon"])
    assert stock.initial_spawning_output < 0.8 * stock.unfished.spawning_output * stock.unfished_recruits
    assert float(spawners[1]) == pytest.approx(float(stock.history.spawning_output[0].sum()), rel=0.05)
    assert on_map.settings.time.spawning_month == 3
    assert set(pd.read_csv(tmp_path / "map/lengths.csv")["sex"]) == {"female", "male"}


@pytest.mark.parametrize(
    ("changes", "box", "message"),
    [
        ({"time.seasons": [11.5, 0.5]}, BOX, "whole months"),
        ({"time.seasons": [3]}, BOX, "must make 12"),
        ({"size.range": ["80 cm", "100 cm"]}, BOX, "do not grow"),
        ({}, (40, 70, 10, -10), "box: "),
        ({}, BOX[:3], "four edges"),
    ],
)
def test_a_case_that_has_no_meaning_on_a_map_is_refused_and_nothing_is_written(tmp_path, changes, box, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.onto_map(plain_case(tmp_path, changes), tmp_path / "map", box)
    assert not (tmp_path / "map").exists()


def test_a_case_with_stated_weights_at_age_is_refused(tmp_path):
    rows = [{"year": 2001, "of": of, "age": age, "weight": 1} for of in ("stock", "spawning") for age in range(21)]
    case = plain_case(tmp_path, BY_LENGTH | {"weights_at_age": "weights.csv"}, weights=pd.DataFrame(rows))
    with pytest.raises(fe_fish.InputError, match="weight of their length"):
        fe_fish.onto_map(case, tmp_path / "map", BOX)


def test_a_case_that_has_a_map_already_is_refused(tmp_path):
    with pytest.raises(fe_fish.InputError, match="cannot be put on a map"):
        fe_fish.onto_map(fe_fish.load("box-basin"), tmp_path, BOX)
