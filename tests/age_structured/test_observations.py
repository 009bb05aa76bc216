"""The predictions of an age-structured case's samples, their derivatives, and a twin that fits them all."""

import json

import numpy as np
import pytest
from scipy import stats

import fe_fish
from tests.age_structured.synthetic import OLDEST, R0, YEARS, M, crossed, observed_case, plain_case, predicted
from tests.derivatives import check_derivatives

AGES = np.arange(OLDEST + 1)
# The unfished stock on 1 July of the first year, in which nothing is caught here.
FISH = R0 * np.exp(-M * (AGES + 0.5)) / np.where(AGES == OLDEST, 1 - np.exp(-M), 1)
MEAN = 70 - 58 * np.exp(-0.35 * (AGES + 0.5))
SD = MEAN * np.where(AGES == OLDEST, 0.08, 0.12 - 0.04 * (MEAN - 12) / 58)
IN_BINS = np.diff(stats.norm.cdf([-np.inf, *range(4, 100, 4), np.inf], MEAN[:, None], SD[:, None]))  # (age, bin)
MIDDLES = np.arange(0.02, 1, 0.04)
JULY = {"year": 2001, "month": 7}


def survey_predictions(folder, key, table, errors=None):
    """Return the predictions of a table of a flat survey of the unfished stock."""
    survey = {key: "sample.csv"} | ({"ageing_error": "errors.csv"} if errors else {})
    tables = {"sample": table, "catch": {"year": YEARS, "catch": 0}, "errors": errors or {}}
    return predicted(plain_case(folder, {"surveys.all": survey}, **tables))[0][f"surveys.all.{key}"][1]


def test_a_surveys_lengths_are_those_of_the_fish_at_its_instant(tmp_path):
    table = crossed(**JULY, length=range(0, 100, 4), count=1)
    np.testing.assert_allclose(survey_predictions(tmp_path, "lengths", table), FISH @ IN_BINS, rtol=1e-6, atol=1e-3)


def test_ages_at_length_are_blurred_by_the_ageing_error(tmp_path):
    table = crossed(**JULY, length=40, length_to=52, age=range(1, 6), count=1)
    found = survey_predictions(tmp_path, "ages", table, {"age": [0, 8], "sd": [0.2, 1.0]})
    read_as = np.diff(stats.norm.cdf([-np.inf, 2, 3, 4, 5, np.inf], AGES[:, None] + 0.5, 0.2 + 0.1 * AGES[:, None]))
    np.testing.assert_allclose(found, FISH * IN_BINS[:, 10:13].sum(axis=1) @ read_as, rtol=1e-6)


def test_mean_sizes_are_over_all_fish_or_those_of_one_age(tmp_path):
    fish, total, _ = survey_predictions(tmp_path, "mean_sizes", crossed(**JULY, mean_weight=1, sd=0.1))
    assert total / fish == pytest.approx(FISH @ IN_BINS @ (10 * MIDDLES**3) / FISH.sum())
    table = crossed(**JULY, age=3, age_to=4, mean_length=50, fish=10)
    fish, total, _ = survey_predictions(tmp_path, "sizes_at_age", table)
    assert total / fish == pytest.approx(IN_BINS[3] @ MIDDLES)


def test_a_month_outside_its_season_is_refused_with_its_line(tmp_path):
    survey = {"surveys.all.index": {"file": "index.csv", "unit": "t"}, "time.seasons": [6, 6]}
    case = plain_case(tmp_path, survey, index=crossed(year=2002, season=1, month=[3, 9], index=1, sd=0.1))
    with pytest.raises(fe_fish.InputError, match=r"index\.csv, line 3.*not that of its month"):
        predicted(case)


GROWTH = [f"groups.females.growth.{key}" for key in ("young", "old", "rate", "shape", "old_cv")]
GEAR = ["fleets.trawl.selectivity.values.0", "blocks.fleets.trawl.retention.midpoint.values.0"]


@pytest.mark.slow
def test_the_cost_of_every_kind_of_observation_has_exact_derivatives(tmp_path):
    names = [*GROWTH, *GEAR, "recruitment.unfished", "fleets.trawl.initial_fishing.0", "tags.shedding"]
    case = observed_case(tmp_path).with_entries({"estimate.parameters": [*names, "groups.males.natural_mortality"]})
    kinds = {dataset.kind.name for dataset, _ in predicted(case)[0].values()}
    assert kinds >= {"lengths", "ages", "mean sizes", "sizes at age", "index", "discards", "catch"}
    check_derivatives(case, away=0.02)


@pytest.mark.slow
def test_a_twin_on_two_ranks_recovers_growth_from_otoliths_lengths_and_tags(tmp_path, saved, command):
    names = [*GROWTH, "recruitment.unfished", "tags.shedding"]
    # The errors of mean sizes at age go by the estimated CV, which data without noise would therefore lower.
    case = observed_case(tmp_path).with_entries({"estimate.parameters": names, "surveys.spring.sizes_at_age": None})
    command("twin", saved(case, "twin.toml"), "--out", tmp_path / "twin", "--no-report", ranks=2)
    summary = json.loads((tmp_path / "twin/summary.json").read_text())
    assert summary["converged"]
    for name in GROWTH:
        estimate = summary["estimates"][name]
        assert abs(estimate["value"] - estimate["truth"]) < 0.1 * estimate["sd"], name
        assert estimate["start"] != pytest.approx(estimate["truth"], rel=0.01)
