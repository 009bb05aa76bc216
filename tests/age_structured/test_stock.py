"""The age-structured stock, against a plain loop over years and ages that shares no code with it."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import fe_fish
from tests.age_structured.synthetic import CATCH_T, FISH, OLDEST, R0, STEEPNESS, YEARS, M, plain_case

AGES = np.arange(OLDEST + 1)
SELECTED = special.expit((AGES - 2) / 0.5)
MATURE = special.expit((AGES - 3) / 0.5) * (AGES >= 1)


def weights(ages):
    """Return the mean kg of the plain case's fish at these ages, over its bins of 4 cm."""
    mean = 70 - 58 * np.exp(-0.35 * ages)
    cv = np.where(ages >= OLDEST, 0.08, 0.12 - 0.04 * (mean - 12) / 58)
    below = stats.norm.cdf([-np.inf, *range(4, 100, 4), np.inf], mean[:, None], (cv * mean)[:, None])
    return np.diff(below) @ (1e-5 * np.arange(2, 100, 4) ** 3)


def per_recruit(total):
    """Return the fish at each age in an equilibrium of one recruit a year, with this total mortality at age."""
    fish = np.exp(-np.cumsum([0, *total[:-1]]))
    return np.append(fish[:-1], fish[-1] / (1 - np.exp(-total[-1])))


def baranov(fish, apical, natural=M):
    """Return the kg that an apical F catches in a year."""
    total = natural + apical * SELECTED
    return weights(AGES + 0.5) @ (fish * apical * SELECTED / total * (1 - np.exp(-total)))


SPAWNING = MATURE * weights(AGES)
B0 = R0 * SPAWNING @ per_recruit(np.full(len(AGES), M))


def by_hand(natural=(M,) * 10, initial=0.0):
    """Return each year's SSB and apical F, and the fish after them, given each one's M and the F before the first."""
    fish, rows = R0 * per_recruit(M + initial * SELECTED), []
    fish[0] *= 4 * STEEPNESS / ((1 - STEEPNESS) * B0 / (SPAWNING @ fish) + 5 * STEEPNESS - 1)
    for catch, rate in zip(1e3 * CATCH_T, natural, strict=True):
        apical = optimize.brentq(lambda f, fish=fish, rate=rate, catch=catch: baranov(fish, f, rate) - catch, 0, 4)
        rows.append((SPAWNING @ fish, apical))
        survivors = fish * np.exp(-rate - apical * SELECTED)
        fish = np.array([0, *survivors[:-2], survivors[-2:].sum()])
        ssb = SPAWNING @ fish
        fish[0] = 4 * STEEPNESS * R0 * ssb / (B0 * (1 - STEEPNESS) + ssb * (5 * STEEPNESS - 1))
    return *np.transpose(rows), fish


LATER_M = {"blocks": {"groups.all.natural_mortality": {"years": [[2004, 2006]], "values": ["0.4 / year"]}}}


@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({}, {}),
        ({"fleets.trawl.initial_fishing": ["0.1 / year"]}, {"initial": 0.1}),
        (LATER_M, {"natural": [M] * 3 + [0.4] * 3 + [M] * 4}),
    ],
    ids=["plain", "initial F", "a block"],
)
def test_a_run_follows_baranov_and_beverton_and_holt(tmp_path, changes, arguments):
    data = fe_fish.run(plain_case(tmp_path, changes)).data
    ssb, apical, _ = by_hand(**arguments)
    assert ssb.min() < 0.85 * B0
    np.testing.assert_allclose(data["spawning_biomass"][:, 0], ssb, rtol=1e-5)
    np.testing.assert_allclose(data["apical_fishing_mortality"][:, 0], apical, rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(data["catch"][:, 0], 1e3 * CATCH_T, rtol=1e-5)


def test_msy_is_the_peak_of_the_yield_per_recruit_times_the_recruits(tmp_path):
    def sustained(apical):
        fish = per_recruit(M + apical * SELECTED)
        ratio = R0 * SPAWNING @ fish / B0
        return R0 * (4 * STEEPNESS * ratio - 1 + STEEPNESS) / ((5 * STEEPNESS - 1) * ratio) * baranov(fish, apical)

    peak = -optimize.minimize_scalar(lambda f: -sustained(f), bounds=(0, 1), method="bounded").fun
    points = fe_fish.run(plain_case(tmp_path)).summary["reference_points"]
    assert (points["b0_t"], points["msy_t"]) == pytest.approx((B0 / 1e3, peak / 1e3), rel=1e-6)


def test_uneven_seasons_leave_an_unfished_stock_at_b0_and_a_later_spawning_has_fewer_fish(tmp_path):
    idle = pd.DataFrame({"year": YEARS, "season": 1, "catch": 0})
    seasonal = fe_fish.run(plain_case(tmp_path, {"time.seasons": [1, 4, 7]}, catch=idle)).data
    np.testing.assert_allclose(seasonal["spawning_biomass"], B0, rtol=1e-6)
    july = {"time.spawning_month": 7, "settlements.next": {"age": "1 year"}}
    late = fe_fish.run(plain_case(tmp_path, july, catch=idle)).data
    fish = late["numbers_at_age"][0, 0, 0].to_numpy()
    np.testing.assert_allclose(late["spawning_biomass"], np.exp(-M / 2) * fish @ late["spawning_output_at_age"][0].data)


def test_only_the_females_of_two_sexes_spawn(tmp_path):
    males = {key: FISH[key] for key in ("natural_mortality", "growth", "weight_coefficient")}
    groups = {"females": FISH | {"sex": "female"}, "males": males | {"sex": "male"}}
    data = fe_fish.run(plain_case(tmp_path, {"groups": groups})).data
    np.testing.assert_allclose(data["spawning_biomass"][:, 0], by_hand()[0] / 2, rtol=1e-5)


def test_richards_growth_is_schnutes_curve(tmp_path):
    growth = {"groups.all.growth.shape": 0.4, "groups.all.growth.old_age": "6 year"}
    progress = (1 - np.exp(-0.35 * AGES)) / (1 - np.exp(-0.35 * 6))
    expected = (0.12**0.4 + (0.7**0.4 - 0.12**0.4) * progress) ** (1 / 0.4)
    np.testing.assert_allclose(fe_fish.run(plain_case(tmp_path, growth)).data["mean_length"][0], expected)


def test_stated_weights_replace_those_of_growth_from_their_year_on(tmp_path):
    rows = [
        pd.DataFrame({"of": of, "year": year, "age": AGES, "weight": factor * each})
        for of, each, years in (("stock", weights(AGES + 0.5), [2001]), ("spawning", SPAWNING, [2001, 2010]))
        for year, factor in zip(years, (1, 2), strict=False)
    ]
    changes = {"weights_at_age": "weights.csv", "groups.all.weight_coefficient": "1 kg"}
    data = fe_fish.run(plain_case(tmp_path, changes, weights=pd.concat(rows))).data
    np.testing.assert_allclose(data["spawning_biomass"][:, 0], by_hand()[0] * (1 + (YEARS == 2010)), rtol=1e-5)


def test_a_catch_that_the_stock_cannot_give_is_named_in_a_warning(tmp_path):
    summary = fe_fish.run(plain_case(tmp_path, {"recruitment.unfished": "1e5 / year"})).summary
    assert any("fleets.trawl" in each and "too small for its catch" in each for each in summary["warnings"])


def test_a_projection_takes_its_quota_and_halves_f_on_one_rank_as_on_two(tmp_path, saved, command):
    scenarios = {"quota": {"quota": "90 t"}, "half": {"effort": 0.5}}
    case = plain_case(tmp_path, {"scenarios": scenarios, "projection.years": 3})
    fe_fish.project(case, tmp_path / "one", report=False)
    command("project", saved(case, "projected.toml"), "--out", tmp_path / "two", "--no-report", ranks=2)
    one, two = (pd.read_csv(tmp_path / name / "scenarios.csv") for name in ("one", "two"))
    pd.testing.assert_frame_equal(one, two)
    future = one[one["year"] > 2010].set_index(["scenario", "year"])
    np.testing.assert_allclose(future["catch_t"]["quota"], 90, rtol=1e-5)
    np.testing.assert_allclose(future["catch_t"]["status quo"], CATCH_T[-1], rtol=1e-5)
    _, apical, fish = by_hand()
    assert 1e3 * future["catch_t"]["half", 2011] == pytest.approx(baranov(fish, apical[-1] / 2), rel=1e-5)


def test_a_scenario_that_changes_a_parameter_ends_its_block(tmp_path):
    blocks = {"groups.all.natural_mortality": {"years": [[2010, 2010]], "values": ["0.4 / year"]}}
    scenarios = {"less": {"changes": {"groups.all.natural_mortality": "0.2 / year"}}}
    case = plain_case(tmp_path, {"blocks": blocks, "scenarios": scenarios, "projection.years": 2})
    last = fe_fish.project(case).data["spawning_biomass"].isel(draw=0, year=-1)
    assert last.sel(scenario="less") / last.sel(scenario="status quo") == pytest.approx(np.exp(0.2), rel=0.02)
